"""The compiled passes over the codes. Loci with two alleles take loops that vectorise.

`columns` are ascending sample indices, at least one; a `buffer` has room for their codes. A code
beyond a locus's genotypes is a called double null.
"""

import numpy as np

from kininfer.arrays import Array
from kininfer.jit import inline_kernel, kernel, vector_kernel

# What `recode` may find in place of an allele's new index.
REMOVED = -1
NULL = -2

_EM_STEPS = 200
_EM_TOLERANCE = 1e-6


@inline_kernel
def _gather(row: Array, columns: Array, buffer: Array) -> Array:
    """`row[columns]`, without a copy when the columns adjoin."""
    first, count = columns[0], len(columns)
    if columns[count - 1] - first + 1 == count:
        return row[first : first + count]
    for i in range(count):
        buffer[i] = row[np.uint64(columns[i])]
    return buffer[:count]


@kernel
def count_calls(
    codes: Array,
    start: int,
    stop: int,
    columns: Array,
    offsets: Array,
    decode: Array,
    by_allele: Array,
    by_locus: Array,
    buffer: Array,
) -> None:
    """Fill `by_allele` (homozygous, heterozygous) and `by_locus` (missing, double null)."""
    for locus in range(start, stop):
        row = _gather(codes[locus], columns, buffer)
        first = offsets[locus]
        n_alleles = offsets[locus + 1] - first
        if n_alleles == 2:
            none = low = mixed = high = np.int32(0)
            for i in range(len(row)):
                code = row[i]
                none = np.int32(none + (code == 0))
                low = np.int32(low + (code == 1))
                mixed = np.int32(mixed + (code == 2))
                high = np.int32(high + (code == 3))
            by_allele[0, first], by_allele[0, first + 1] = low, high
            by_allele[1, first], by_allele[1, first + 1] = mixed, mixed
            by_locus[0, locus] = none
            by_locus[1, locus] = len(row) - none - low - mixed - high
            continue
        last_code = n_alleles * (n_alleles + 1) // 2
        for i in range(len(row)):
            code = row[i]
            if code == 0:
                by_locus[0, locus] += 1
            elif code > last_code:
                by_locus[1, locus] += 1
            elif decode[code, 0] == decode[code, 1]:
                by_allele[0, first + decode[code, 0]] += 1
            else:
                by_allele[1, first + decode[code, 0]] += 1
                by_allele[1, first + decode[code, 1]] += 1


@vector_kernel
def expect_calls(
    codes: Array,
    phred: Array,
    start: int,
    stop: int,
    columns: Array,
    offsets: Array,
    by_allele: Array,
    by_locus: Array,
) -> None:
    """At loci with two alleles, replace the counts by their expectations, from EM."""
    linear = np.empty(256)
    for score in range(256):
        linear[score] = 10.0 ** (-score / 10)
    chance = np.empty((3, len(columns)))
    for locus in range(start, stop):
        first = offsets[locus]
        if offsets[locus + 1] - first != 2:
            continue
        count = 0
        for column in columns:
            scores, code = phred[locus, column], codes[locus, column]
            scored = scores[0] > 0 or scores[1] > 0 or scores[2] > 0
            if scored or 0 < code <= 3:
                for dosage in range(3):
                    called = 1.0 if code == dosage + 1 else 0.0
                    chance[dosage, count] = linear[scores[dosage]] if scored else called
                count += 1
        if count == 0:
            continue
        p, mixed, high = 0.3, 0.0, 0.0
        for _ in range(_EM_STEPS):
            mixed = high = 0.0
            for i in range(count):
                one, two = chance[1, i] * 2 * p * (1 - p), chance[2, i] * p * p
                scale = 1 / (chance[0, i] * (1 - p) ** 2 + one + two)
                mixed += one * scale
                high += two * scale
            before, p = p, (mixed / 2 + high) / count
            if abs(p - before) < _EM_TOLERANCE:
                break
        by_allele[0, first], by_allele[0, first + 1] = max(count - mixed - high, 0.0), high
        by_allele[1, first], by_allele[1, first + 1] = mixed, mixed
        by_locus[0, locus] = max(len(columns) - count - by_locus[1, locus], 0.0)


def sum_calls(codes: Array, loci: Array, columns: Array, *tables: Array) -> Array:
    """Shape (5, columns); see `_sum_calls`, also for the `tables`."""
    sums, buffer = np.zeros((5, len(columns)), np.float32), np.empty(len(columns), codes.dtype)
    _sum_calls(codes, loci, columns, tables, buffer, sums)
    return sums


@kernel
def _sum_calls(
    codes: Array, loci: Array, columns: Array, tables: tuple[Array, ...], buffer: Array, sums: Array
) -> None:
    """Sum over `loci` for each sample: its calls, its heterozygous calls, the `diversity` of the
    loci at which it shows alleles, the `rarity` of those alleles, and those loci's `entropy`.

    It is quicker where `entropy` is NaN, and only the second and third sums are then right.
    """
    size, (offsets, decode, diversity, rarity, entropy) = len(columns), tables
    calls, mixed, due_mixed, rare, due_rare = sums[0], sums[1], sums[2], sums[3], sums[4]
    for locus in loci:
        row = _gather(codes[locus], columns, buffer)
        first = offsets[locus]
        n_alleles = offsets[locus + 1] - first
        locus_diversity, locus_entropy = diversity[locus], entropy[locus]
        if n_alleles == 2 and np.isnan(locus_entropy):
            for i in range(size):
                mixed[i] += np.float32(row[i] == 2)
                due_mixed[i] += np.float32((row[i] != 0) & (row[i] <= 3)) * locus_diversity
            continue
        if n_alleles == 2:
            step = rarity[first + 1] - rarity[first]
            base = rarity[first] + rarity[first] - step
            for i in range(size):
                code = row[i]
                shown = np.float32((code != 0) & (code <= 3))
                calls[i] += np.float32(code != 0)
                mixed[i] += np.float32(code == 2)
                due_mixed[i] += shown * locus_diversity
                rare[i] += shown * (base + step * np.float32(code))
                due_rare[i] += shown * locus_entropy
            continue
        last_code = n_alleles * (n_alleles + 1) // 2
        for i in range(size):
            code = row[i]
            calls[i] += code != 0
            if 0 < code <= last_code:
                low, high = decode[code, 0], decode[code, 1]
                mixed[i] += low != high
                due_mixed[i] += locus_diversity
                rare[i] += rarity[first + low] + rarity[first + high]
                due_rare[i] += locus_entropy


@kernel
def recode(
    codes: Array, loci: Array, offsets: Array, new_index: Array, double_null: Array, out: Array
) -> None:
    """Write the codes of `loci` to `out` under new allele indices.

    A call with one `NULL` allele becomes a homozygote, and one with two becomes its row's entry
    of `double_null`. A call with a `REMOVED` allele becomes missing.
    """
    for row in range(len(loci)):
        first = offsets[loci[row]]
        n_alleles = offsets[loci[row] + 1] - first
        table = np.zeros((n_alleles + 1) * (n_alleles + 2) // 2 + 1, out.dtype)
        table[-1] = double_null[row]
        code = 0
        for second in range(n_alleles):
            for other in range(second + 1):
                code += 1
                a, b = new_index[first + other], new_index[first + second]
                low, high = min(a, b), max(a, b)
                if high == NULL:
                    table[code] = double_null[row]
                elif a != REMOVED and b != REMOVED:
                    table[code] = high * (high + 1) // 2 + (high if low == NULL else low) + 1
        source = codes[loci[row]]
        for i in range(len(source)):
            out[row, i] = table[source[i]]
