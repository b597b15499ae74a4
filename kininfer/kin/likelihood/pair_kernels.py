"""Compiled loops over a list of pairs: likelihood ratios, shared loci, and the best k0, k1, k2."""

import numpy as np

from kininfer.arrays import Array
from kininfer.jit import inner_kernel, kernel
from kininfer.kin.likelihood.ratios import VISIBLE, Buffers, PairModel, fill_ratios

# Loci whose ratios are multiplied at a go: at first, and at least.
_MOST_FACTORS, _FEWEST_FACTORS = 512, 2
_SAFE = 1e150
# Loci whose table of ratios stays in the cache while one pair after another reads it.
STRETCH = 1024


@inner_kernel
def _log_ratios(one: Array, two: Array, sharing: Array, out: Array, running: Array) -> None:
    """Add ln(k0 + k1 R1 + k2 R2) over loci to `out` + ln `running`, for each row of `sharing`."""
    for row in range(len(sharing)):
        k0, k1, k2 = sharing[row, 0], sharing[row, 1], sharing[row, 2]
        start, step = 0, _MOST_FACTORS
        while start < len(one) and out[row] > -np.inf:
            product = 1.0
            for at in range(min(step, len(one) - start)):
                locus = np.uint64(start + at)
                product *= k0 + k1 * one[locus] + k2 * two[locus]
            if step > _FEWEST_FACTORS and not 1 / _SAFE < product < _SAFE:
                step >>= 2
                continue
            running[row] *= product
            if not 1 / _SAFE < running[row] < _SAFE:
                out[row] += np.log(running[row])
                running[row] = 1.0
            start += step


@kernel
def score_pairs(
    model: PairModel,
    codes: Array,
    phred: Array,
    pairs: tuple[Array, Array],
    sharing: Array,
    room: Buffers,
    sums: Array,
    by_locus: Array,
) -> None:
    """Add log ratios to `sums[0] + ln sums[1]`, shape (pairs, rows of `sharing`).

    `by_locus`, shape (pairs, 2, loci), takes R1 and R2, unless it is empty. One kernel serves both
    ends, since each that calls `fill_ratios` takes a second to compile.
    """
    (first, second), out, running = pairs, sums[0], sums[1]
    for start in range(0, codes.shape[1], STRETCH):
        size = min(STRETCH, codes.shape[1] - start)
        one, two = room[0][:size], room[1][:size]
        filled = one, two, room[2], room[3]
        for pair in range(len(first)):
            fill_ratios(model, codes, phred, first[pair], second[pair], start, filled)
            _log_ratios(one, two, sharing, out[pair], running[pair])
            for at in range(size if len(by_locus) else 0):
                locus = np.uint64(start + at)
                by_locus[pair, 0, locus], by_locus[pair, 1, locus] = one[at], two[at]


@kernel
def count_loci(
    decode: Array, layout: Array, codes: Array, first: Array, second: Array, snps: bool, out: Array
) -> None:
    """For each pair, the loci called in both and those among them with no allele in common."""
    for pair in range(len(first)):
        ours, theirs = codes[first[pair]], codes[second[pair]]
        shared = excluded = 0
        for locus in range(len(ours)):
            shared += (ours[locus] != 0) & (theirs[locus] != 0)
            excluded += ours[locus] * theirs[locus] == 3  # codes 1 and 3: opposite homozygotes
        if not snps:
            excluded = 0
            for locus in range(len(ours)):
                a, b = decode[ours[locus], 0], decode[ours[locus], 1]
                c, d = decode[theirs[locus], 0], decode[theirs[locus], 1]
                if a < 0 or c < 0:
                    continue
                null = layout[locus, VISIBLE]
                if a == null or c == null:  # any homozygote may carry it
                    excluded += (a != b) | (c != d)
                else:
                    excluded += (a != c) & (a != d) & (b != c) & (b != d)
        out[pair, 0], out[pair, 1] = shared, excluded


@inner_kernel
def _slopes(
    one: Array, two: Array, k1: float, k2: float, kept: float
) -> tuple[float, float, float, float, float]:
    """The gradient and the negative Hessian of the log ratio in (k1, k2)."""
    g1 = g2 = h11 = h12 = h22 = 0.0
    for locus in range(len(one)):
        d1, d2 = kept * (one[locus] - 1), kept * (two[locus] - 1)
        scale = 1 / (1 + k1 * d1 + k2 * d2)
        d1, d2 = d1 * scale, d2 * scale
        g1, g2 = g1 + d1, g2 + d2
        h11, h12, h22 = h11 + d1 * d1, h12 + d1 * d2, h22 + d2 * d2
    return g1, g2, h11 + 1e-9, h12, h22 + 1e-9


@inner_kernel
def _peak_in_triangle(
    b1: float, b2: float, h11: float, h12: float, h22: float
) -> tuple[float, float]:
    """Where b.k - k'Hk/2 is highest, for k1, k2 >= 0 and k1 + k2 <= 1."""
    det = h11 * h22 - h12 * h12
    k1, k2 = (h22 * b1 - h12 * b2) / det, (h11 * b2 - h12 * b1) / det
    if k1 >= 0 and k2 >= 0 and k1 + k2 <= 1:
        return k1, k2
    along = min(max((b1 - b2 + h22 - h12) / (h11 - 2 * h12 + h22), 0.0), 1.0)
    edges = (
        (min(max(b1 / h11, 0.0), 1.0), 0.0),
        (0.0, min(max(b2 / h22, 0.0), 1.0)),
        (along, 1 - along),
    )
    best, k1, k2 = -np.inf, 0.0, 0.0
    for x, y in edges:
        height = b1 * x + b2 * y - (h11 * x * x + 2 * h12 * x * y + h22 * y * y) / 2
        if height > best:
            best, k1, k2 = height, x, y
    return k1, k2


@kernel
def best_sharing(ratios: Array, kept: float, sharing: Array) -> None:
    """Move each pair's row (k1, k2) of `sharing` to its maximum likelihood, by Newton steps.

    `ratios` has the shape (pairs, 2, loci). `kept`, below 1, is the chance that neither call is an
    error. The log ratio is concave in (k1, k2), so its peak is unique. A general optimiser would
    cost a Python call for each step.
    """
    for pair in range(len(ratios)):
        one, two, k1, k2 = ratios[pair, 0], ratios[pair, 1], sharing[pair, 0], sharing[pair, 1]
        for _step in range(200):
            g1, g2, h11, h12, h22 = _slopes(one, two, k1, k2, kept)
            b1, b2 = g1 + h11 * k1 + h12 * k2, g2 + h12 * k1 + h22 * k2
            to1, to2 = _peak_in_triangle(b1, b2, h11, h12, h22)
            d1, d2 = to1 - k1, to2 - k2
            # The step's length in standard errors. Below 1 it cannot reach a ratio of zero.
            length = np.sqrt(max(h11 * d1 * d1 + 2 * h12 * d1 * d2 + h22 * d2 * d2, 0.0))
            step = 1.0 if length < 0.5 else 0.75
            k1, k2 = k1 + step * d1, k2 + step * d2
            if length < 0.02:
                break
        sharing[pair, 0], sharing[pair, 1] = k1, k2
