"""Empirical Bayes on a grid: many units share a prior that is fitted to them all.

The prior has no set form, so a few very poor units among many sound ones keep their own rates.
"""

import numpy as np

from kininfer.arrays import Array

# The gain in log likelihood that shows units to differ. Sound panels reach 3 or 4 by chance.
UNEVEN = 8.0
# A stratum's prior leans on that of all strata as if it had this many more units.
_BORROWED_UNITS = 10
_STEPS = 60


def shrink(log_likelihood: Array, strata: Array | None = None) -> tuple[Array, float]:
    """Posteriors, shape (units, grid), and the gain over one grid point for all units."""
    relative = log_likelihood - log_likelihood.max(axis=1, keepdims=True)
    likelihood = np.exp(np.maximum(relative, -200))
    prior = np.full(likelihood.shape[1], 1 / likelihood.shape[1])
    for _ in range(_STEPS):
        prior = np.maximum(prior * ((1 / (likelihood @ prior)) @ likelihood), 1e-50)
        prior /= prior.sum()
    gain = np.log(likelihood @ prior).sum() - relative.sum(axis=0).max()
    posterior = as_shares(likelihood * prior)
    if strata is not None and gain > UNEVEN:
        strata = np.unique(strata, return_inverse=True)[1]
        blocks = [likelihood[strata == label] for label in range(strata.max() + 1)]
        priors = np.tile(prior, (len(blocks), 1))
        for _ in range(_STEPS // 6):
            totals = [p * ((1 / (own @ p)) @ own) for own, p in zip(blocks, priors, strict=True)]
            priors = _borrowing(np.array(totals))
        posterior = as_shares(likelihood * priors[strata])
    return posterior, float(gain)


def stratum_priors(posterior: Array, strata: Array, wanted: Array) -> Array:
    """For each `wanted` stratum, the mean posterior of its units, shrunk toward that of all."""
    totals = np.column_stack([np.bincount(strata, each, wanted.max() + 1) for each in posterior.T])
    return np.asarray(_borrowing(totals)[wanted])


def _borrowing(totals: Array) -> Array:
    """The strata's priors, from the sums of their units' posteriors."""
    return as_shares(totals + _BORROWED_UNITS * as_shares(totals.sum(axis=0)) + 1e-50)


def as_shares(weights: Array) -> Array:
    """Scale the last axis to sum to 1."""
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def normal(values: Array, mean: Array, error: Array) -> Array:
    """The log density, less its constant."""
    return np.asarray(-(((values - mean) / error) ** 2) / 2 - np.log(error))
