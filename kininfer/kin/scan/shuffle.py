"""The screen's inner loops: byte shuffles that look up a term for many samples at once.

No plain loop makes LLVM emit a shuffle by a variable index, so this writes the loops in LLVM's own
language, with the widest shuffle that the CPU has.
"""

import re
from collections.abc import Callable
from functools import cache, reduce
from typing import Any, cast

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# Samples in a block, and the terms that are added up in bytes before the sums are widened.
BLOCK, PASS = 256, 64
# The sums of this many vectors of samples stay in registers for a whole pass.
_VECTORS = 8
# A table's entries, and the most columns that it covers.
ENTRIES, TERMS = 16, 4
# Entries are added this many at a time, within a byte, and only then to a sum that saturates: a
# plain sum runs on more of the CPU's ports.
AT_ONCE = 4
# Weights have this many binary places, and entries at most this size.
PLACES, LARGEST = 7, 127 // AT_ONCE

_BYTE, _SHORT, _INDEX = ir.IntType(8), ir.IntType(16), ir.IntType(32)
# By register: the shuffle that fills it, and its bytes.
_SHUFFLES = {
    "%zmm": ("llvm.x86.avx512.pshuf.b.512", 64),
    "%ymm": ("llvm.x86.avx2.pshuf.b", 32),
    "%xmm": ("llvm.x86.ssse3.pshuf.b.128", 16),
    "v": ("llvm.aarch64.neon.tbl1.v16i8", 16),
}


@cache
def widest_shuffle(triple: str, cpu: str, features: str) -> tuple[str, int]:
    """The shuffle that LLVM itself picks for a fixed order of bytes; "" if the CPU has none.

    The list of features cannot tell: it is empty when `NUMBA_CPU_NAME` names the CPU.
    """
    wide, module = ir.VectorType(_BYTE, 64), ir.Module()
    probe = ir.Function(module, ir.FunctionType(wide, [wide]), "probe")
    builder = ir.IRBuilder(probe.append_basic_block())
    order = ir.VectorType(_INDEX, 64)([lane // 16 * 16 + lane * 7 % 16 for lane in range(64)])
    builder.ret(builder.shuffle_vector(probe.args[0], probe.args[0], order))
    machine = binding.Target.from_triple(triple).create_target_machine(cpu, features)
    code = machine.emit_assembly(binding.parse_assembly(str(module)))
    found = re.search(r"pshufb\s.*(%[xyz]mm)|tbl\S*\s+(v)", code)
    return _SHUFFLES[found[1] or found[2]] if found else ("", 16)


def _call(builder: Any, name: str, left: Any, right: Any) -> Any:
    signature = ir.FunctionType(left.type, [left.type, right.type])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, [left, right])


def _lanewise(builder: Any, name: str, left: Any, right: Any) -> Any:
    return _call(builder, f"llvm.{name}.v{left.type.count}{left.type.element}", left, right)


def _repeat(builder: Any, vector: Any, period: int, count: int) -> Any:
    order = ir.VectorType(_INDEX, count)([lane % period for lane in range(count)])
    return builder.shuffle_vector(vector, vector, order)


def _starts(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """For arguments that are each an array and an index, the addresses."""
    return [
        builder.gep(context.make_array(kind)(context, builder, array).data, [start])
        for kind, array, start in zip(kinds[::2], values[::2], values[1::2], strict=True)
    ]


def _at(builder: Any, base: Any, offset: int, count: int) -> Any:
    """The address of a vector of `count` elements."""
    kind = ir.VectorType(base.type.pointee, count)
    return builder.bitcast(builder.gep(base, [cgutils.intp_t(offset)]), kind.as_pointer())


def _look_up(builder: Any, instruction: str, table: Any, indices: Any) -> Any:
    """`table[indices]`, for a table of 16 bytes."""
    width = indices.type.count
    if instruction:
        return _call(builder, instruction, _repeat(builder, table, ENTRIES, width), indices)
    found = indices
    for lane in map(_INDEX, range(width)):
        entry = builder.extract_element(table, builder.extract_element(indices, lane))
        found = builder.insert_element(found, entry, lane)
    return found


def _emit_pass(context: Any, builder: Any, signature: Any, values: Any) -> None:
    instruction, width = widest_shuffle(*context.codegen().magic_tuple())
    totals, tables, nibbles = _starts(context, builder, signature.args, values)
    zero, sweep = ir.VectorType(_BYTE, width)(None), min(_VECTORS * width, BLOCK)

    def moved(base: Any, loop: Any, step: int) -> Any:
        return builder.gep(base, [builder.mul(loop.index, cgutils.intp_t(step))])

    def term(ours: Any, theirs: Any, group: int, at: int) -> Any:
        table = builder.load(_at(builder, ours, group * ENTRIES, ENTRIES), align=1)
        indices = builder.load(_at(builder, theirs, group * BLOCK + at, width), align=1)
        return _look_up(builder, instruction, table, indices)

    with cgutils.for_range(builder, cgutils.intp_t(BLOCK // sweep)) as part:
        sums = {at: cgutils.alloca_once_value(builder, zero) for at in range(0, sweep, width)}
        with cgutils.for_range(builder, cgutils.intp_t(PASS // AT_ONCE)) as loop:
            ours = moved(tables, loop, AT_ONCE * ENTRIES)
            theirs = moved(moved(nibbles, part, sweep), loop, AT_ONCE * BLOCK)
            for at, total in sums.items():
                some = reduce(builder.add, [term(ours, theirs, g, at) for g in range(AT_ONCE)])
                builder.store(_lanewise(builder, "sadd.sat", builder.load(total), some), total)
        for at, total in sums.items():
            target = _at(builder, moved(totals, part, sweep), at, width)
            widened = builder.sext(builder.load(total), ir.VectorType(_SHORT, width))
            added = _lanewise(builder, "sadd.sat", builder.load(target, align=2), widened)
            builder.store(added, target, align=2)


def _add_pass(
    _: Any, totals: Any, at: Any, tables: Any, table: Any, nibbles: Any, block: Any
) -> Any:
    """For each j below BLOCK, add to `totals[at + j]` the sum over g below PASS of

        tables[table + ENTRIES g + nibbles[block + BLOCK g + j]]

    Sums saturate. The arrays are flat, of int16, int8 and uint8; bounds are not checked.
    """
    return types.void(totals, types.intp, tables, types.intp, nibbles, types.intp), _emit_pass


def _emit_table(context: Any, builder: Any, signature: Any, values: Any) -> None:
    table, weights = _starts(context, builder, signature.args[:-1], values[:-1])
    wide = ir.VectorType(_SHORT, ENTRIES)
    *rows, total = (
        builder.load(_at(builder, weights, row * ENTRIES, ENTRIES), align=2)
        for row in range(TERMS + 1)
    )
    for row, score in zip(rows, cgutils.unpack_tuple(builder, values[-1]), strict=True):
        alone = builder.insert_element(wide(None), builder.sext(score, _SHORT), _INDEX(0))
        total = builder.add(total, builder.mul(row, _repeat(builder, alone, 1, ENTRIES)))
    total = builder.ashr(total, wide([PLACES] * ENTRIES))
    for name, limit in (("smin", LARGEST), ("smax", -LARGEST)):
        total = _lanewise(builder, name, total, wide([limit] * ENTRIES))
    narrow = builder.trunc(total, ir.VectorType(_BYTE, ENTRIES))
    builder.store(narrow, _at(builder, table, 0, ENTRIES), align=1)


def _make_table(_: Any, tables: Any, at: Any, weights: Any, start: Any, scores: Any) -> Any:
    """Fill the table at `tables[at]` with `([*scores, 1] @ W) >> PLACES`, clipped to LARGEST.

    `scores` is a tuple of TERMS int8, and W the int16 at `weights[start]`, a row to a score.
    """
    return types.void(tables, types.intp, weights, types.intp, scores), _emit_table


add_pass = cast(Callable[..., None], intrinsic(_add_pass))
make_table = cast(Callable[..., None], intrinsic(_make_table))
