"""The likelihood of two calls at one locus, as ratios against unrelated.

R1 and R2 are the ratios when the two share one or two alleles by descent, so that any class of kin
has the ratio k0 + k1 R1 + k2 R2. They allow for all of the marker model but its base error rate,
which only shrinks k1 and k2 (see `sharing.with_errors`).
"""

from typing import Any, NamedTuple

import numpy as np

from kininfer.arrays import Array, aligned_zeros
from kininfer.jit import inline_kernel, inner_kernel, kernel
from kininfer.kin.likelihood.snp_ratios import (
    BESIDE_FIRST,
    BESIDE_SECOND,
    BLOCK,
    OF_FIRST,
    OF_SECOND,
    ONE,
    OURS,
    POOLED,
    SHARED,
    THEIRS,
    TWO,
    WORK_ROWS,
    fill_block,
)
from kininfer.markers.marker_model import BATCH, CONTAMINATION, DROPOUT, ERROR, INBREEDING

# The columns of `PairModel.layout` and `.loci`; those of `.alleles` are the first rows of `.snps`.
FIRST_ALLELE, VISIBLE = range(2)
NULL, HALF_DROPOUT, CALLED_1, CALLED_2, KEPT = range(5)
# The rows of `PairModel.squares`.
WIDTH, TABLE_AT = range(2)

DIRECT = 0  # the WIDTH of a locus without a table

FROM_PHRED = 10 ** (-np.arange(256) / 10)

# R1 and R2 by locus; then room to work in, and for each locus's row of the table.
Buffers = tuple[Array, Array, Array, Array]


class PairModel(NamedTuple):
    """The marker model for comparing a sample of one stock with a sample of another (or the same).

    Attributes:
        layout: int64, (loci, 2): the locus's first row in `alleles`, and its visible alleles.
        squares: uint32, (2, loci): the side and the first row of its square in `table`.
        loci: (loci, 5): null frequency, half the dropout rate, the factors that make R1 and R2
            conditional on both samples having a call, and the chance that both calls escape the
            locus's own errors.
        alleles: (alleles, 6): see `panel.pair_frequencies`. Within a stock all six are equal.
        decode: (codes, 2): the alleles of each code.
        table: (entries, 2): R1 and R2 for every two codes, at loci with few alleles, for two
            samples without faults. A last row is spare.
        snps: the first allele of each locus and `loci`, as `snp_ratios.in_blocks` lays them out.
        faults, batch_dropout: as in `MarkerModel`.
    """

    layout: Array
    squares: Array
    loci: Array
    alleles: Array
    decode: Array
    table: Array
    snps: Array
    faults: Array
    batch_dropout: Array


@inline_kernel
def _chance(a: int, b: int, pa: float, pb: float, null: float, drop: float) -> float:
    """The chance of the call a/b, of visible alleles; for a heterozygote, before dropout."""
    return 2 * pa * pb if a != b else pa * (pa + 2 * null + 2 * drop * (1 - pa - null))


@inline_kernel
def _given_one(
    a: int, b: int, qa: float, qb: float, null: float, drop: float
) -> tuple[float, float, float, float]:
    """That chance when one allele is a, b, null or another; `q` is the other allele's frequency."""
    if a != b:
        return qb, qa, 0.0, 0.0
    own = qa + null + drop * (1 - qa - null)
    return own, own, qa, drop * qa


@inner_kernel
def call_ratios(model: PairModel, locus: int, first: int, second: int) -> tuple[float, float]:
    """R1 and R2 for the codes `first` and `second`, of samples without faults."""
    drop, kept = model.loci[locus, HALF_DROPOUT], model.loci[locus, KEPT]
    one, two = _any_ratios(model, locus, first, second, drop, drop)
    return one * kept + (1 - kept), two * kept + (1 - kept)


@inner_kernel
def _any_ratios(
    model: PairModel, locus: int, first: int, second: int, ours: float, theirs: float
) -> tuple[float, float]:
    """R1 and R2 at any locus; `ours` and `theirs` are half the dropout of each call."""
    if first == 0 or second == 0:
        return 1.0, 1.0
    at, visible = model.layout[locus, FIRST_ALLELE], model.layout[locus, VISIBLE]
    null = model.loci[locus, NULL]
    a, b = model.decode[first, 0], model.decode[first, 1]
    c, d = model.decode[second, 0], model.decode[second, 1]
    if (a == visible) | (c == visible):  # a double null, which has no row of frequencies
        if null == 0:
            return 1.0, 1.0
        if a == c:
            return 1 / null, 1 / (null * null)
        own, unshared = (OF_FIRST, BESIDE_FIRST) if a < c else (OF_SECOND, BESIDE_SECOND)
        a, b, drop = (a, b, ours) if a < c else (c, d, theirs)
        chance = _chance(a, a, model.alleles[at + a, own], 0.0, null, drop)
        return (a == b) * model.alleles[at + a, unshared] / chance, 0.0

    p = model.alleles
    ra, rb, rc, rd = at + a, at + b, at + c, at + d
    ia, ib, i_null, i_other = _given_one(a, b, p[ra, BESIDE_FIRST], p[rb, BESIDE_FIRST], null, ours)
    jc, jd, j_null, j_other = _given_one(
        c, d, p[rc, BESIDE_SECOND], p[rd, BESIDE_SECOND], null, theirs
    )
    one = null * i_null * j_null + (1 - null) * i_other * j_other
    one += p[ra, SHARED] * (ia - i_other) * (jc if a == c else jd if a == d else j_other)
    if b != a:
        one += p[rb, SHARED] * (ib - i_other) * (jc if b == c else jd if b == d else j_other)
    one += i_other * p[rc, SHARED] * (jc - j_other)
    if d != c:
        one += i_other * p[rd, SHARED] * (jd - j_other)
    one /= _chance(a, b, p[ra, OF_FIRST], p[rb, OF_FIRST], null, ours)
    one /= _chance(c, d, p[rc, OF_SECOND], p[rd, OF_SECOND], null, theirs)

    pa, pb, pc, pd = p[ra, POOLED], p[rb, POOLED], p[rc, POOLED], p[rd, POOLED]
    if a != b and c != d:
        two = 2 * pa * pb * (first == second)
    elif a != b:
        two = 2 * pa * pb * theirs * ((c == a) | (c == b))
    elif c != d:
        two = 2 * pc * pd * ours * ((a == c) | (a == d))
    elif a == c:
        two = pa * (pa + 2 * null + 2 * ours * theirs * (1 - pa - null))
    else:
        two = 2 * pa * pc * ours * theirs
    two /= _chance(a, b, pa, pb, null, ours) * _chance(c, d, pc, pd, null, theirs)
    return one * model.loci[locus, CALLED_1], two * model.loci[locus, CALLED_2]


@kernel
def fill_table(model: PairModel) -> None:
    for locus in range(len(model.layout)):
        width, at = np.int64(model.squares[WIDTH, locus]), np.int64(model.squares[TABLE_AT, locus])
        for first in range(width):
            for second in range(width):
                row = at + first * width + second
                model.table[row, 0], model.table[row, 1] = call_ratios(model, locus, first, second)


@inner_kernel
def _fill_snps(
    model: PairModel, codes: Array, phred: Array, i: int, j: int, start: Any, out: Buffers
) -> None:
    """As `fill_ratios`, but right only where both have a call of two visible alleles."""
    faults, (one, two, work, _) = model.faults, out
    foreign = faults[i, CONTAMINATION], faults[j, CONTAMINATION]
    inbred = faults[i, INBREEDING], faults[j, INBREEDING]
    for done in range(0, len(one), BLOCK):
        locus, size = start + done, min(BLOCK, len(one) - done)
        for sample, row in ((i, OURS), (j, THEIRS)):
            ours, calls = work[row * BLOCK :], codes[sample, locus:]
            batch, spared = (
                model.batch_dropout[np.int64(faults[sample, BATCH]), locus:],
                1 - faults[sample, DROPOUT],
            )
            for at in range(size):
                ours[3 * BLOCK + at] = spared * (1 - batch[at])
            if len(phred):
                for at in range(size):
                    for dosage in range(3):
                        ours[dosage * BLOCK + at] = FROM_PHRED[
                            phred[sample, np.uint64(locus + at), dosage]
                        ]
            else:
                for at in range(size):
                    for dosage in range(3):
                        ours[dosage * BLOCK + at] = calls[at] == dosage + 1
        fill_block(model.snps[locus // BLOCK], work, foreign, inbred)
        ones, twos = one[done:], two[done:]
        for at in range(size):
            ones[at], twos[at] = work[ONE * BLOCK + at], work[TWO * BLOCK + at]


def buffers(loci: int) -> Buffers:
    one, two, work = (aligned_zeros(size, float) for size in (loci, loci, WORK_ROWS * BLOCK))
    work += 1
    return one, two, work, np.empty(loci, np.uint32)


@inner_kernel
def fill_ratios(
    model: PairModel, codes: Array, phred: Array, i: int, j: int, start: Any, out: Buffers
) -> None:
    """Fill `out` with R1 and R2 of samples `i` and `j`, at the loci from `start` on.

    `start` is a multiple of `BLOCK`. Kernels pass `np.int64(0)`, because a bare 0 would make numba
    compile this a second time.
    """
    layout, table, faults = model.layout[start:], model.table, model.faults
    widths, corners = model.squares[WIDTH, start:], model.squares[TABLE_AT, start:]
    ours, theirs, (one, two, _, rows) = codes[i, start:], codes[j, start:], out
    faulty, untabled = len(phred) > 0, False  # no table serves genotype likelihoods either
    for column in range(DROPOUT, BATCH + 1):
        faulty |= faults[i, column] != 0 or faults[j, column] != 0
    # The rows first, in a loop that vectorises. A locus without a table reads any row.
    for offset in range(0 if faulty else len(one)):
        tabled = widths[offset] != DIRECT
        rows[offset] = corners[offset] + ours[offset] * widths[offset] + theirs[offset] * tabled
        untabled |= not tabled
    for offset in range(0 if faulty else len(one)):
        one[offset], two[offset] = table[rows[offset], 0], table[rows[offset], 1]

    if faulty:
        _fill_snps(model, codes, phred, i, j, start, out)
    our_batch = model.batch_dropout[np.int64(faults[i, BATCH]), start:]
    their_batch = model.batch_dropout[np.int64(faults[j, BATCH]), start:]
    loci = model.loci[start:]
    for offset in range(len(one) if faulty or untabled else 0):
        first: Any = np.int64(ours[offset])
        second: Any = np.int64(theirs[offset])
        if layout[offset, VISIBLE] == 2 and (first | second) <= 3:
            if first == 0 or second == 0:
                one[offset] = two[offset] = 1.0
        elif faulty or widths[offset] == DIRECT:
            spared, kept = 0.5 - loci[offset, HALF_DROPOUT], loci[offset, KEPT]
            our_drop = max(0.5 - spared * (1 - faults[i, DROPOUT]) * (1 - our_batch[offset]), 0.0)
            their_drop = max(
                0.5 - spared * (1 - faults[j, DROPOUT]) * (1 - their_batch[offset]), 0.0
            )
            r1, r2 = _any_ratios(model, start + offset, first, second, our_drop, their_drop)
            one[offset], two[offset] = r1 * kept + (1 - kept), r2 * kept + (1 - kept)

    kept = (1 - faults[i, ERROR]) * (1 - faults[j, ERROR])
    for offset in range(len(one) if kept < 1 else 0):
        one[offset], two[offset] = one[offset] * kept + (1 - kept), two[offset] * kept + (1 - kept)
