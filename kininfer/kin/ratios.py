"""The likelihood of two calls at one locus, as ratios against unrelated.

R1 and R2 are the ratios when the two share one or two alleles by descent, so that any class of kin
has the ratio k0 + k1 R1 + k2 R2. They allow for null alleles and dropout but not for the error
rate, which only shrinks k1 and k2 (see `sharing.with_errors`).
"""

from typing import Any, NamedTuple

import numpy as np

from kininfer.arrays import Array
from kininfer.jit import inline_kernel, kernel

# The columns of `PairModel.layout`, `.loci` and `.alleles`.
FIRST_ALLELE, VISIBLE, WIDTH, TABLE_AT = range(4)
NULL, HALF_DROPOUT, CALLED_1, CALLED_2 = range(4)
OF_FIRST, OF_SECOND, OF_SHARED = range(3)

# Values of WIDTH for loci without a table.
DIRECT, SOFT = 0, -1

FROM_PHRED = 10 ** (-np.arange(256) / 10)


class PairModel(NamedTuple):
    """The marker model for comparing a sample of one stock with a sample of another (or the same).

    Attributes:
        layout: int64, (loci, 4): the locus's first row in `alleles`, its number of visible alleles,
            and the side and first row of its square in `table`.
        loci: (loci, 4): null frequency, half the dropout rate, and the factors that make R1 and R2
            conditional on both samples having a call.
        alleles: (alleles, 3): frequency in either sample's stock, and among shared alleles.
        decode: (codes, 2): the alleles of each code.
        table: (entries, 2): R1 and R2 for every two codes, at loci with few alleles.
    """

    layout: Array
    loci: Array
    alleles: Array
    decode: Array
    table: Array


@inline_kernel
def _evidence(
    a: int, b: int, visible: int, pa: float, pb: float, null: float, drop: float
) -> tuple[float, float, float, float, float]:
    """How much likelier the call a/b is when one allele is known to be a, b, null or another.

    The fifth value is the chance of the call.
    """
    if a == visible:
        return 0.0, 0.0, 1 / null, 0.0, null * null
    if a != b:
        return 0.5 / pa, 0.5 / pb, 0.0, 0.0, 2 * pa * pb
    rest = 1 - pa - null
    chance = pa * (pa + 2 * null + 2 * drop * rest)
    own = (pa + null + drop * rest) / chance
    return own, own, pa / chance, drop * pa / chance, chance


@kernel
def call_ratios(model: PairModel, locus: int, first: int, second: int) -> tuple[float, float]:
    """R1 and R2 for the codes `first` and `second`."""
    if first == 0 or second == 0:
        return 1.0, 1.0
    at, visible = model.layout[locus, FIRST_ALLELE], model.layout[locus, VISIBLE]
    null, drop = model.loci[locus, NULL], model.loci[locus, HALF_DROPOUT]
    a, b = model.decode[first, 0], model.decode[first, 1]
    c, d = model.decode[second, 0], model.decode[second, 1]
    if null == 0 and max(b, d) >= visible:
        return 1.0, 1.0
    # A double null has no row of its own; its frequencies are never used.
    last = visible - 1
    ra, rb, rc, rd = at + min(a, last), at + min(b, last), at + min(c, last), at + min(d, last)
    p = model.alleles
    ia, ib, i_null, i_other, i_chance = _evidence(
        a, b, visible, p[ra, OF_FIRST], p[rb, OF_FIRST], null, drop
    )
    jc, jd, j_null, j_other, j_chance = _evidence(
        c, d, visible, p[rc, OF_SECOND], p[rd, OF_SECOND], null, drop
    )
    if a == visible or c == visible:
        return null * i_null * j_null, 1 / i_chance if a == c else 0.0
    sa, sb, sc, sd = p[ra, OF_SHARED], p[rb, OF_SHARED], p[rc, OF_SHARED], p[rd, OF_SHARED]

    one = null * i_null * j_null + (1 - null) * i_other * j_other
    one += sa * (ia - i_other) * (jc if a == c else jd if a == d else j_other)
    if b != a:
        one += sb * (ib - i_other) * (jc if b == c else jd if b == d else j_other)
    one += i_other * (sc * (jc - j_other) + (sd * (jd - j_other) if d != c else 0.0))

    if a != b and c != d:
        two = 2 * sa * sb if first == second else 0.0
    elif a != b:
        two = 2 * sa * sb * drop if c == a or c == b else 0.0  # noqa: SIM109
    elif c != d:
        two = 2 * sc * sd * drop if a == c or a == d else 0.0  # noqa: SIM109
    elif a == c:
        two = sa * (sa + 2 * null + 2 * drop * drop * (1 - sa - null))
    else:
        two = 2 * sa * sc * drop * drop
    two /= i_chance * j_chance
    return one * model.loci[locus, CALLED_1], two * model.loci[locus, CALLED_2]


@inline_kernel
def _soft_ratios(
    p: Array, at: int, phred: Array, i: int, j: int, locus: int
) -> tuple[float, float]:
    """R1 and R2 from the genotype likelihoods of samples `i` and `j` at a locus of two alleles."""
    i0, i1, i2 = phred[i, locus, 0], phred[i, locus, 1], phred[i, locus, 2]
    j0, j1, j2 = phred[j, locus, 0], phred[j, locus, 1], phred[j, locus, 2]
    if (i0 | i1 | i2) == 0 or (j0 | j1 | j2) == 0:
        return 1.0, 1.0
    u0, u1, u2 = FROM_PHRED[i0], FROM_PHRED[i1], FROM_PHRED[i2]
    v0, v1, v2 = FROM_PHRED[j0], FROM_PHRED[j1], FROM_PHRED[j2]
    pi, qi, pj, qj = p[at, OF_FIRST], p[at + 1, OF_FIRST], p[at, OF_SECOND], p[at + 1, OF_SECOND]
    ps, qs = p[at, OF_SHARED], p[at + 1, OF_SHARED]
    i_ref, i_alt = pi * u0 + qi * u1, pi * u1 + qi * u2
    j_ref, j_alt = pj * v0 + qj * v1, pj * v1 + qj * v2
    scale = 1 / ((pi * i_ref + qi * i_alt) * (pj * j_ref + qj * j_alt))
    one = ps * i_ref * j_ref + qs * i_alt * j_alt
    two = ps * ps * u0 * v0 + 2 * ps * qs * u1 * v1 + qs * qs * u2 * v2
    return one * scale, two * scale


@kernel
def fill_table(model: PairModel) -> None:
    for locus in range(len(model.layout)):
        width, at = model.layout[locus, WIDTH], model.layout[locus, TABLE_AT]
        for first in range(width):
            for second in range(width):
                row = at + first * width + second
                model.table[row, 0], model.table[row, 1] = call_ratios(model, locus, first, second)


@kernel
def fill_ratios(
    model: PairModel, codes: Array, phred: Array, i: int, j: int, one: Array, two: Array
) -> None:
    """Write R1 and R2 of samples `i` and `j` at every locus into `one` and `two`."""
    layout, table, alleles = model.layout, model.table, model.alleles
    untabled = False
    for locus in range(len(layout)):
        width = layout[locus, WIDTH]
        if width > 0:
            row = np.uint64(layout[locus, TABLE_AT] + codes[i, locus] * width + codes[j, locus])
            one[locus], two[locus] = table[row, 0], table[row, 1]
        else:
            untabled = True
    if not untabled:
        return
    for locus in range(len(layout)):
        if layout[locus, WIDTH] == SOFT:
            at = layout[locus, FIRST_ALLELE]
            one[locus], two[locus] = _soft_ratios(alleles, at, phred, i, j, locus)
        elif layout[locus, WIDTH] == DIRECT:
            first: Any = np.int64(codes[i, locus])
            second: Any = np.int64(codes[j, locus])
            one[locus], two[locus] = call_ratios(model, locus, first, second)
