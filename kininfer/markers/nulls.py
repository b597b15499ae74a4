"""Null-allele frequencies, by EM, at the loci where a test finds one."""

import numpy as np
from scipy.special import ndtr, xlog1py, xlogy

from kininfer.arrays import Array
from kininfer.markers.hardy_weinberg import Heterozygotes, Homozygotes, retained_by
from kininfer.markers.tally import Tally, ratio

# Rarer nulls change no call, and the error rate covers them.
MIN_NULL = 0.01

_EM_STEPS = 60
_START_RANGE = (0.005, 0.9)
_CANDIDATE_Z = 1.0
_MAX_P = 0.05


def fit_nulls(
    tally: Tally, counts: Heterozygotes, background: float, nulls_called: bool
) -> tuple[Array, Array]:
    """Each locus's null frequency, and the z-score of its likelihood ratio against none.

    `background` is the deficit of heterozygotes that all loci share. Calls go missing for many
    reasons, so they cannot raise the estimate; but there cannot be more double nulls than missing
    calls, so they can lower it. Called double nulls count in full.
    """
    z = counts.deficit_z(1 - background)
    blanks = (tally.double_null if nulls_called else tally.missing).sum(axis=0)
    chosen = (z > _CANDIDATE_Z) | (nulls_called & (blanks > 0))
    homozygotes = Homozygotes.of(tally, chosen)
    calls, blanks = counts.calls[chosen], blanks[chosen]

    retained = ratio(counts.observed, counts.expected * (1 - background), 1.0)[chosen]
    null = np.clip(retained_by(retained), *_START_RANGE)  # the function is its own inverse
    for _ in range(_EM_STEPS):
        retained = retained_by(null)
        odds = 1 / homozygotes.chance(retained * (1 - background))
        carriers = (1 - retained) * homozygotes.total(odds)
        doubles = blanks if nulls_called else np.minimum(blanks, calls * null**2 / (1 - null**2))
        null = np.minimum(ratio(carriers + 2 * doubles, 2 * (calls + doubles)), _START_RANGE[1])

    def log_likelihood(null: Array) -> Array:
        share = null**2 if nulls_called else np.maximum(null**2, ratio(blanks, blanks + calls))
        shown = homozygotes.log_likelihood(retained_by(null) * (1 - background))
        return np.asarray(shown + xlogy(blanks, share) + xlog1py(calls, -share))

    gain = log_likelihood(null) - log_likelihood(np.zeros_like(null))
    z[chosen] = np.sqrt(2 * np.maximum(gain, 0))
    frequencies = np.zeros(len(z))
    frequencies[chosen] = null
    return frequencies, z


def discoveries(z: Array, fdr: float) -> Array:
    """Flags for the one-sided tests that pass Benjamini and Hochberg's rule.

    As Storey proposed, the rule eases when most hypotheses are false.
    """
    p = ndtr(-z)
    true_count = min(len(p), 2 * (1 + np.count_nonzero(p > 0.5)))
    ordered = np.sort(p)
    passing = ordered[ordered * true_count < fdr * np.arange(1, len(p) + 1)]
    return np.asarray(p <= min(passing.max(initial=-1), _MAX_P))


def missing_misfit(tally: Tally, null: Array, loci: Array) -> float:
    """How poorly double nulls, over a rate that all share, predict these loci's missing calls."""
    residual = (1 - tally.call_rate - null**2)[loci]
    return float(np.mean(np.abs(residual - max(np.median(residual), 0))))


def missing_as_predicted(tally: Tally, null: Array, usable: Array) -> Array:
    """Flags for loci that lack more calls than most, by about as many as their double nulls."""
    missing = tally.missing.sum(axis=0)
    total = missing + tally.called.sum(axis=0)
    usual = total * np.median(ratio(missing, total)[usable])
    return np.asarray(missing - usual > np.maximum(total * null**2 / 2, 3 * np.sqrt(usual + 1)))
