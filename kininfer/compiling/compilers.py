"""numba's compiler, less the steps that lengthen a first run and leave the kernels no faster."""

from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler


class _OuterLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A kernel that Python calls. It is optimised once, whole, and its wrapper not at all."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith("_ZN7cpython") and function.blocks:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout


class _InnerLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A function that only kernels call: it becomes machine code only inside its callers.

    numba would optimise it anew at every level of callers above it, which doubles a first run.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Keep the code for the callers, and load only the variable that numba then sets."""
        self._finalized = True
        self._get_module_for_linking()
        names = (each.name for each in self._final_module.global_variables)
        stub = "".join(f'@"{name}" = common global i64 0\n' for name in names if "NumbaEnv" in name)
        self._final_module: Any = binding.parse_assembly(stub)
        super()._finalize_final_module()


class OuterCompiler(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
        library = _OuterLibrary(target.codegen(), "outer")
        library.enable_object_caching()
        super().__init__(typing, target, library, *rest)


class InnerCompiler(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
        super().__init__(typing, target, _InnerLibrary(target.codegen(), "inner"), *rest)
