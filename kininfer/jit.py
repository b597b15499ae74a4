"""The one place that sets numba's options.

Kernels compile on first use, are cached on disk and release the GIL, so threads come from
`kininfer.parallel` and not from numba.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from kininfer import progress
from kininfer.compiling.compilers import InnerCompiler, OuterCompiler
from kininfer.compiling.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])


_REORDER = {"reassoc", "contract", "nsz", "arcp"}


def _jit(function: F, **options: Any) -> Any:
    return numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)


def _cached(function: F, **options: Any) -> F:
    compiled = _jit(function, pipeline_class=OuterCompiler, **options)
    name = f"{function.__module__}.{function.__qualname__}"
    # The cache's key covers this package's source, and not the values that a closure holds.
    if name.startswith("kininfer.") and "<" not in name:
        compiled._cache = KernelCache(name)
    return cast(F, compiled)


def _inner(function: F, **options: Any) -> F:
    return cast(F, _jit(function, no_cpython_wrapper=True, pipeline_class=InnerCompiler, **options))


def kernel(function: F) -> F:
    """Compile `function` with strict floating-point rules."""
    return _cached(function)


def vector_kernel(function: F) -> F:
    """Compile `function`, letting sums and products be reordered so that they vectorise."""
    return _cached(function, fastmath=_REORDER)


def inner_kernel(function: F) -> F:
    """A `vector_kernel` that Python must not call, and that allocates nothing.

    It counts no references, which for a tuple of many arrays would cost more than its work.
    """
    return _inner(function, fastmath=_REORDER, _nrt=False)


def inline_kernel(function: F) -> F:
    """Compile a small `function` into the kernels that call it; Python must not call it."""
    return _inner(function, forceinline=True)


class _CompileListener(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        progress.compiling()

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _CompileListener())
