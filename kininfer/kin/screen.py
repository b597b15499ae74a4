"""The screen: a cheap estimate of relatedness that rules most comparisons out.

It is the covariance of two samples' allele dosages, counted on bit planes. Its bar is set for each
study, so far below the cut of the exact score that a pair above that cut almost never fails it.
"""

from dataclasses import dataclass
from math import erfc

import numpy as np

from kininfer.arrays import Array
from kininfer.genotypes import code_alleles
from kininfer.kin.background import Background
from kininfer.kin.panel import Panel
from kininfer.kin.reference import simulate_pairs
from kininfer.kin.screen_kernels import (
    BLOCK,
    COLUMNS_A_PASS,
    DOSE_UNIT,
    WORDS_A_PASS,
    pack_block,
    pair_agreement,
    popcount_tile,
)
from kininfer.parallel import chunks, thread_map

# Standard deviations between the bar and a pair that is exactly at the cut.
_MARGIN = 4.5
# This many free columns part kin from unrelated pairs as well as any larger number would.
_ENOUGH_COLUMNS = 6144
# Rarer alleles give the covariance heavy tails.
_LEAST_VARIANCE = 0.04
_FEWEST_PAIRS = 200


@dataclass(frozen=True, eq=False)
class _Columns:
    """The alleles that the screen counts, the most variable first.

    Attributes:
        locus, allele, starts: shape (columns,); `starts` points into a row of `expected`.
        frequency: shape (stocks, columns): half the mean dosage.
        expected: shape (stocks, entries): dosage by code, in `DOSE_UNIT`s.
        weights: shape (passes,): whole numbers, inverse to the variance of the pass's columns.
    """

    locus: Array
    allele: Array
    starts: Array
    frequency: Array
    expected: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Planes:
    """Samples packed for the screen. Each stock starts a new block.

    Attributes:
        bits: shape (blocks, words, 2, BLOCK).
        weights: shape (passes,).
        place: shape (samples,): where each sample sits among the blocks' columns.
        offsets: shape (samples, stocks): the sample's part of what centres its agreement with a
            sample of that stock.
        typed: shape (samples,): the share of the screen's information that its calls carry.
    """

    bits: Array
    weights: Array
    place: Array
    offsets: Array
    typed: Array

    def covariance(self, stock: Array, first: Array, second: Array) -> Array:
        agreement = pair_agreement(self.bits, self.weights, self.place[first], self.place[second])
        centre = self.offsets[first, stock[second]] + self.offsets[second, stock[first]]
        covariance: Array = agreement - centre
        return covariance


@dataclass(frozen=True, eq=False)
class Screen:
    """Planes with their bars: a pair passes when its covariance reaches the sum of its two.

    Attributes:
        bars: shape (samples,).
        pass_rate: the share of unrelated pairs expected to pass.
    """

    planes: Planes
    bars: Array
    pass_rate: float

    def passes(self, stock: Array, rows: Array, columns: Array) -> Array:
        """Flags for two runs of samples, each of one stock and starting at a block's edge."""
        planes = self.planes

        def side(ours: Array, other: int) -> tuple[Array, Array]:
            start = planes.place[ours[0]] // BLOCK
            bars = self.bars[ours] + planes.offsets[ours, stock[other]]
            return planes.bits[start : start - (-len(ours) // BLOCK)], bars.astype(np.int64) - 1

        (ours, row_bars), (theirs, column_bars) = side(rows, columns[0]), side(columns, rows[0])
        return popcount_tile(ours, theirs, planes.weights, row_bars, column_bars)


def stock_runs(stock: Array, members: Array) -> list[Array]:
    """`members`, split by stock."""
    return [members[stock[members] == label] for label in np.unique(stock[members])]


def build_screen(
    panel: Panel,
    members: Array,
    background: Background,
    gate: Array,
    cut: float,
    rng: np.random.Generator,
) -> Screen | None:
    """A screen for log ratios above `cut` at the sharing `gate`; None if the study is too small."""
    columns = _choose_columns(panel, members, background.inflation)
    if len(columns.locus) < COLUMNS_A_PASS or len(background.first) < _FEWEST_PAIRS:
        return None
    planes = _pack(panel, members, columns)

    # Both scores rise in a line with k1. Simulated pairs at 0 and at the gate fix the two lines.
    count = int(np.clip(500_000 // panel.n_loci, 24, 400))
    simulated = simulate_pairs(panel, members, np.repeat([[1, 0, 0], gate], count, axis=0), rng)
    first = np.arange(0, 4 * count, 2)
    packed = _pack(simulated, np.arange(4 * count), columns)
    rough = packed.covariance(simulated.model.stock, first, first + 1)[count:]
    exact = simulated.log_ratios(first, first + 1, gate[None])[:, 0]
    loci = simulated.count_loci(first, first + 1)[:, 0]
    if min(loci[:count].sum(), loci[count:].sum()) == 0:
        return None
    floor = exact[:count].sum() / loci[:count].sum()  # for each locus shared
    excess = (exact - floor * loci)[count:]
    slope = rough.sum() / excess.sum()

    real_rough = planes.covariance(panel.model.stock, background.first, background.second)
    real_exact = panel.log_ratios(background.first, background.second, gate[None])[:, 0]
    unrelated = real_exact <= cut
    if not slope > 0 or unrelated.sum() < _FEWEST_PAIRS // 2:
        return None
    real_error = (real_rough - slope * (real_exact - floor * background.n_loci))[unrelated]
    error_variance = max(np.mean(real_error**2), np.var(rough - slope * excess))
    variance = np.var(real_rough[unrelated])

    # Two samples share at least `typed + typed - 1` of the loci. Fewer shared loci lower the signal
    # and add noise; the tangent to that noise keeps the bar a sum of one part for each sample.
    usual = planes.typed[members].mean()
    lost = np.maximum(usual - planes.typed, 0) / usual**2 + (1 - usual) ** 2 / (2 * usual**2)
    touch = 2 * np.quantile(lost[members], 0.75)
    deviation = np.sqrt(error_variance + variance * touch)
    noise = deviation + variance * (2 * lost - touch) / (2 * deviation)
    at_cut = slope * (cut - floor * background.n_loci.mean() * (1 - 2 * lost))
    bars = (at_cut - _MARGIN * noise) / 2
    heights = (bars[background.first] + bars[background.second]) / np.sqrt(2 * variance)
    return Screen(planes, bars, float(np.mean([erfc(height) for height in heights]) / 2))


def _choose_columns(panel: Panel, members: Array, inflation: float) -> _Columns:
    model = panel.model
    visible = np.diff(model.offsets)
    locus = np.repeat(np.arange(panel.n_loci), visible)
    allele = np.arange(len(locus)) - model.offsets[locus]
    apparent = model.frequencies / (1 - model.null[locus])
    sizes = np.bincount(model.stock[members], minlength=len(apparent)) / len(members)
    variance = sizes @ (2 * apparent * (1 - apparent))
    # The two alleles of a SNP say the same thing.
    useful = np.flatnonzero((variance > _LEAST_VARIANCE) & ((visible[locus] > 2) | (allele == 1)))
    most = int(_ENOUGH_COLUMNS * inflation) // COLUMNS_A_PASS * COLUMNS_A_PASS
    chosen = useful[np.argsort(-variance[useful], kind="stable")][:most]
    locus, allele, frequency = locus[chosen], allele[chosen], apparent[:, chosen]

    states = visible[locus] + model.nulls_called
    widths = states * (states + 1) // 2 + 1
    starts = widths.cumsum() - widths
    column = np.repeat(np.arange(len(chosen)), widths)
    called = code_alleles(int(states.max(initial=0)))[np.arange(len(column)) - starts[column]]
    known = (called[:, 0] >= 0) & (called[:, 1] < visible[locus][column])
    dosage = np.where(known, (called == allele[column, None]).sum(axis=1), 2 * frequency[:, column])
    weights = [16 / variance[chosen[part]].mean() for part in chunks(len(chosen), COLUMNS_A_PASS)]
    expected = np.rint(DOSE_UNIT * dosage).astype(np.uint8, order="C")
    return _Columns(locus, allele, starts, frequency, expected, np.rint(weights).astype(np.int64))


def _pack(panel: Panel, members: Array, columns: _Columns) -> Planes:
    stock, n_columns = panel.model.stock, len(columns.locus)
    n_stocks, width = len(columns.frequency), len(columns.weights) * COLUMNS_A_PASS
    weight = np.repeat(columns.weights, COLUMNS_A_PASS)[:n_columns]
    mean = 2 * columns.frequency - 1
    centres, information = np.zeros((n_stocks, width), np.float32), np.zeros(width, np.float32)
    centres[:, :n_columns] = weight * mean
    information[:n_columns] = 1 / n_columns
    soft = np.where(np.diff(panel.model.offsets)[columns.locus] == 2, columns.frequency, 0)
    loci, starts = columns.locus.astype(np.uint32), columns.starts.astype(np.uint32)

    blocks = [run[part] for run in stock_runs(stock, members) for part in chunks(len(run), BLOCK)]
    bits = np.zeros((len(blocks), len(columns.weights) * WORDS_A_PASS, 2, BLOCK), np.int64)
    place, sums = np.zeros(len(stock), np.int64), np.zeros((len(stock), n_stocks + 1))

    def work(block: int) -> None:
        rows = blocks[block]
        ours, out = stock[rows[0]], np.empty((len(rows), n_stocks + 1))
        layout = (loci, starts, columns.expected[ours], np.ascontiguousarray(soft[ours]))
        pack_block((panel.codes, panel.phred, rows), layout, centres, information, bits[block], out)
        place[rows], sums[rows] = block * BLOCK + np.arange(len(rows)), out

    for _ in thread_map(work, range(len(blocks)), panel.threads):
        pass
    offsets = sums[:, :-1] - ((weight * mean) @ mean.T)[stock] / 2
    return Planes(bits, columns.weights, place, offsets, 1 - sums[:, -1])
