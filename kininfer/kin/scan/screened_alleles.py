"""Which alleles the screen counts, and how their dosages become bytes and half-bytes (nibbles)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from kininfer.arrays import Array
from kininfer.genotypes import code_alleles
from kininfer.kin.likelihood.panel import Panel
from kininfer.kin.scan.shuffle import ENTRIES, PASS, PLACES, TERMS
from kininfer.parallel import chunks

# A shared rare allele raises a log ratio far less than it raises a covariance, so the weights
# 1 / variance are damped by this.
_DAMPING = 0.08
# Rarer alleles would give the sums of the nibbles heavy tails.
_LEAST_VARIANCE = 0.04
# By the columns in a nibble, the steps of a table entry for a unit of product. The sum of a pass
# then has a standard deviation near 20 among unrelated pairs: it fits a byte, and rounding adds 1%.
_STEPS = {2: 2.0, 4: 1.6}
# A score for a standardised dosage of 1. The largest then just fits a byte.
_SCORE_UNIT = 63 * np.sqrt(_DAMPING)


@dataclass(frozen=True, eq=False)
class Columns:
    """The alleles that the screen counts, roughly the commonest first.

    Attributes:
        locus, starts, weight, scale: shape (columns,). `starts` points into a row of `tables`, and
            `scale` turns a centred dosage into a score that fits a byte. Its sign makes the
            rarer allele's score positive.
        frequency: shape (stocks, columns): half the mean dosage.
        tables: int8, shape (stocks, entries): the score of each code, 0 only for a missing call.
    """

    locus: Array
    starts: Array
    weight: Array
    scale: Array
    frequency: Array
    tables: Array

    @classmethod
    def choose(cls, panel: Panel, members: Array, most: int) -> Self:
        model = panel.model
        visible = np.diff(model.offsets)
        locus = np.repeat(np.arange(panel.n_loci), visible)
        allele = np.arange(len(locus)) - model.offsets[locus]
        apparent = model.frequencies / (1 - model.null[locus])
        sizes = np.bincount(model.stock[members], minlength=len(apparent)) / len(members)
        variance = sizes @ (2 * apparent * (1 - apparent))
        # The two alleles of a SNP say the same thing.
        useful = np.flatnonzero((visible[locus] > 2) | (allele == 1))
        # At a locus with more alleles, each is a column, and the ratio weighs it by 1 / frequency.
        weight = np.where(visible[locus] > 2, 1 - sizes @ apparent, 1) / (variance + _DAMPING)
        # Loci in LD have like weights. Side by side in one pass, their sum would overflow.
        jitter = np.random.default_rng(0).uniform(1, 1.2, len(useful))
        chosen = useful[np.argsort(weight[useful] * jitter)][:most]
        locus, allele, weight = locus[chosen], allele[chosen], weight[chosen]
        frequency = apparent[:, chosen]
        scale = np.copysign(_SCORE_UNIT * np.sqrt(weight), 0.5 - sizes @ frequency)

        states = visible[locus] + model.nulls_called
        widths = states * (states + 1) // 2 + 1
        starts = widths.cumsum() - widths
        column = np.repeat(np.arange(len(chosen)), widths)
        called = code_alleles(int(states.max(initial=0)))[np.arange(len(column)) - starts[column]]
        known = (called[:, 0] >= 0) & (called[:, 1] < visible[locus][column])
        centred = (called == allele[column, None]).sum(axis=1) - 2 * frequency[:, column]
        tables = np.ascontiguousarray(_as_scores(scale[column] * centred) * known)
        return cls(
            locus.astype(np.uint32), starts.astype(np.uint32), weight, scale, frequency, tables
        )

    @property
    def n_common(self) -> int:
        """How many columns, from the first, suit the nibbles."""
        return int((self.weight < 1 / (_LEAST_VARIANCE + _DAMPING)).sum())


def _as_scores(values: Array) -> Array:
    return np.asarray(np.copysign(np.maximum(np.rint(abs(values)), 1), values), np.int8)


@dataclass(frozen=True, eq=False)
class Levels:
    """How the first columns go into nibbles. Group g holds the columns g, g + `n_groups` and so on.

    Two columns get two bits each: missing, or the nearest dosage. Four get one bit each, the
    score's sign. That keeps 2/3 of the variance of the commonest alleles, and more of the rarer.

    Attributes:
        edges: int8, shape (stocks, levels - 2, columns): the scores between two dosages.
        values: int8, shape (stocks, levels, columns): the mean score of each level, as a weight.
        retained: shape (columns,): the share of the variance that the levels keep.
    """

    together: int
    edges: Array
    values: Array
    retained: Array

    @classmethod
    def of(cls, columns: Columns, together: int, count: int) -> Self:
        """With at least `count` columns, if there are so many."""
        count = -(-count // (together * PASS)) * together * PASS
        p, scale = columns.frequency[:, None, :count], columns.scale[:count]
        p = np.where(scale < 0, 1 - p, p)
        points = abs(scale) * (np.arange(3)[:, None] - 2 * p)
        shares = np.concatenate([(1 - p) ** 2, 2 * p * (1 - p), p**2], axis=1) + 1e-9
        edges = ((points[:, :-1] + points[:, 1:]) / 2)[:, : 2 * (together == 2)]
        sides = [points <= 0, points > 0] if together == 4 else np.eye(4)[:, 1:, None]
        inside = np.stack([shares * side for side in sides], axis=1)
        sizes = inside.sum(axis=2)
        means = (inside * points[:, None]).sum(axis=2) / np.maximum(sizes, 1e-12)
        retained = (sizes * means**2).sum(axis=(0, 1)) / (shares * points**2).sum(axis=(0, 1))
        most = 2**15 // (130 * together)  # so that a table's sums fit 16 bits
        values = (means * _STEPS[together] * 2**PLACES / _SCORE_UNIT**2).round().clip(-most, most)
        return cls(together, np.floor(edges).astype(np.int8), values.astype(np.int8), retained)

    @property
    def n_groups(self) -> int:
        return -(-len(self.retained) // (self.together * PASS)) * PASS

    def of_scores(self, scores: Array, stock: int) -> Array:
        """uint8, shape (samples, columns)."""
        scores = scores[:, : len(self.retained)]
        if self.together == 4:
            return np.asarray((scores > 0).view(np.uint8))
        low, high = self.edges[stock]
        return np.asarray((np.uint8(1) + (scores > low) + (scores > high)) * (scores != 0))

    def nibbles(self, scores: Array, stock: int) -> Array:
        """Shape (samples, groups)."""
        levels, joined = self.of_scores(scores, stock), np.zeros((len(scores), self.n_groups), "u1")
        for place, part in enumerate(chunks(levels.shape[1], self.n_groups)):
            factor = np.uint8(self.values.shape[1] ** place)
            joined[:, : part.stop - part.start] += levels[:, part] * factor
        return joined

    @cached_property
    def weights(self) -> Array:
        """int16, shape (stocks, groups, TERMS + 1, ENTRIES): each column's value in each nibble.

        The last row is noise. Like columns have like entries, whose rounding errors would add up.
        """
        n_stocks, n_levels, count = self.values.shape
        weights = np.zeros((n_stocks, self.n_groups, TERMS + 1, ENTRIES), np.int16)
        noise = np.random.default_rng(0).integers(2**PLACES, size=(self.n_groups, ENTRIES))
        weights[:, :, -1] = noise
        for place, part in enumerate(chunks(count, self.n_groups)):
            level = np.arange(ENTRIES) // n_levels**place % n_levels
            weights[:, : part.stop - part.start, place] = self.values[:, level, part].swapaxes(1, 2)
        return weights
