"""The calls as the checks see them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri, stdtr

from kininfer.arrays import Array
from kininfer.kin.calling.pair_evidence import Evidence
from kininfer.kin.calling.verdicts import Verdicts
from kininfer.kin.calls import CallRates
from kininfer.kin.likelihood import sharing
from kininfer.kin.likelihood.sharing import GRID, ON_GRID, SECOND

# A check scores a random sample of its pairs: as many as hold this many calls, within these limits.
_CALLS_SCORED = 9_000_000
_FEWEST_PAIRS, _MOST_PAIRS = 1500, 10_000
# A shift in k1 that moves detection by about three points at most.
_LEAST_SHIFT = 0.01


@dataclass(frozen=True, eq=False)
class Called:
    """The calls, with the evidence behind them.

    Attributes:
        sample_table, locus_table: as in `KinCalls`.
        sheet: a row for each individual.
        verdicts, duplicates: on the pairs of individuals, and on the pairs of samples.
        row_of: each sample's row in `sheet`.
        comparisons: the number of each kind.
    """

    sample_table: pd.DataFrame
    locus_table: pd.DataFrame
    sheet: pd.DataFrame
    rates: CallRates
    verdicts: Verdicts
    duplicates: Verdicts
    row_of: Array
    comparisons: Array
    rng: np.random.Generator

    @cached_property
    def kinds(self) -> Array:
        """Of the pairs of `verdicts`."""
        evidence = self.verdicts.evidence
        rows = self.row_of[evidence.first], self.row_of[evidence.second]
        return np.asarray(self.rates.kind_of(*rows) % len(self.comparisons))

    @cached_property
    def _affordable(self) -> int:
        pairs = _CALLS_SCORED // self.verdicts.evidence.panel.n_loci
        return min(max(pairs, _FEWEST_PAIRS), _MOST_PAIRS)

    def some(self, rows: Array, share: float = 1.0) -> Array:
        """As many of `rows` as a check can afford to score, or that `share` of so many."""
        most = int(share * self._affordable)
        return rows if len(rows) <= most else np.sort(self.rng.choice(rows, most, replace=False))

    def weighted(self, interest: Array) -> tuple[Array, Array]:
        """About as many pairs, drawn by their `interest`, and the number that each stands for."""
        chance = (interest * self._affordable / max(interest.sum(), 1e-300)).clip(max=1)
        rows = np.flatnonzero(self.rng.random(len(chance)) < chance)
        return rows, 1 / chance[rows]

    @cached_property
    def samples(self) -> Array:
        """The sample under which each individual goes."""
        ids = self.sheet["id"]
        return np.asarray(pd.Index(self.sample_table["id"]).get_indexer(pd.Index(ids)))

    def members(self, most: int) -> Array:
        """Some of `samples`, spread evenly."""
        count = len(self.samples)
        return np.asarray(self.samples[np.linspace(0, count - 1, min(most, count)).astype(int)])

    def scores(self, rows: Array, loci: Array, states: Array) -> Array:
        """Log ratios of some pairs on some loci, for rows (k0, k1, k2) of `states`."""
        evidence = self.verdicts.evidence
        samples, ends = np.unique(
            [evidence.first[rows], evidence.second[rows]], return_inverse=True
        )
        first, second = ends.reshape(2, -1)
        apparent = sharing.with_errors(states, evidence.error.rate)
        return evidence.panel.select(samples, loci).log_ratios(first, second, apparent)

    def second_degree_bias(self, shift: float) -> float:
        """The change in ln(pairs found) if second-degree pairs share `shift` more than is thought.

        Their estimates of k1 are taken as normal, and cut where the stated detection puts it.
        """
        verdicts = self.verdicts
        accepted = verdicts.decisions[SECOND].accepted[:_FEWEST_PAIRS]
        if not len(accepted) or abs(shift) < _LEAST_SHIFT:
            return 0.0
        weights = verdicts.evidence.curves.values[accepted][:, ON_GRID].astype(float)
        weights /= weights.sum(axis=1, keepdims=True)
        noise = np.median(weights @ GRID**2 - (weights @ GRID) ** 2)
        step = shift / math.sqrt(verdicts.mixture.variance + noise)
        cut = ndtri(min(verdicts.decisions[SECOND].overall_detection, 0.99))
        bias = log_ndtr(cut + step) - log_ndtr(cut)
        if shift > 0:  # third-degree pairs, a quarter lower, then pass as well
            pairs = self.comparisons @ verdicts.mixture.shares
            third = cut - 0.25 / math.sqrt(verdicts.mixture.variance + noise)
            added = np.exp(log_ndtr(third + step)) - np.exp(log_ndtr(third))
            bias += np.log1p(pairs[sharing.THIRD] / pairs[SECOND] * added / np.exp(log_ndtr(cut)))
        return float(bias)


def mean_is_zero(evidence: Evidence, rows: Array, residuals: Array) -> float:
    """The two-sided p-value of Student's test on the pairs `rows`.

    Pairs that share a sample vary together, so their products count toward the variance.
    """
    if len(residuals) < 3 or not residuals.std():
        return 1.0
    centred = residuals - residuals.mean()
    by_sample = np.bincount(
        np.append(evidence.first[rows], evidence.second[rows]), np.tile(centred, 2)
    )
    variance = max(by_sample @ by_sample - centred @ centred, centred @ centred)
    t = abs(residuals.sum()) / math.sqrt(variance * len(rows) / (len(rows) - 1))
    return float(2 * stdtr(len(rows) - 1, -t))
