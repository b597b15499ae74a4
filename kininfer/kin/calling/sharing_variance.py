"""The variance of realised sharing, which depends on the species' chromosomes.

It is fitted to each pair's estimate of k1, taken as normal around the truth. The mixture's own
likelihood would serve, but its chance of being kept comes from simulated pairs, and their noise
alone moves this variance by a fifth.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import ndtr

from kininfer.kin.calling.mixture import Problem
from kininfer.kin.likelihood import sharing
from kininfer.kin.likelihood.sharing import GRID, ON_GRID, STATES, Curves

_STEPS = np.linspace(-1.2, 1.6, 15)  # in ln(variance)
_PRIOR_SPREAD = 0.4
_FEWEST_PAIRS, _MOST_PAIRS = 30, 10_000
# Where markers measure k1 less precisely than this, the variance is lost in their noise.
_MOST_NOISE = 0.09
# The scan's cut is not sharp in k1, so this share of the lowest estimates is left out.
_NEAR_THE_CUT = 0.2


def fit_variance(
    curves: Curves, comparisons: float, expected: float, background: float = 0.0
) -> float:
    """The variance of k1 among second-degree pairs, under a prior around `expected`."""
    stride = len(curves.values) // _MOST_PAIRS + 1
    values = curves.values[::stride]
    # A pair whose curve is far below its peak, or still high at its end, is closer kin.
    on_grid = values[:, ON_GRID]
    on_grid = on_grid[(on_grid.max(axis=1) > 0.02) & (on_grid.argmax(axis=1) < len(GRID) - 1)]
    if len(on_grid) < _FEWEST_PAIRS:
        return expected
    weights = on_grid / on_grid.sum(axis=1, keepdims=True)
    estimates = weights @ GRID
    noise = weights @ GRID**2 - estimates**2
    least = np.quantile(estimates, _NEAR_THE_CUT)
    noise, estimates = noise[estimates > least], estimates[estimates > least]
    if len(estimates) < _FEWEST_PAIRS // 2 or np.median(noise) > _MOST_NOISE**2:
        return expected

    k1 = STATES[:, 1]
    line = np.polynomial.Polynomial.fit(estimates, noise, 1)
    usual = line(k1).clip(noise.mean() / 2, noise.mean() * 2)
    factor = noise / line(estimates).clip(noise.mean() / 2, noise.mean() * 2)  # poor samples
    one_sided = np.arange(len(k1)) >= ON_GRID.start
    deviation = np.sqrt(factor[:, None] * usual + 1e-4)
    density = np.exp(-(((estimates[:, None] - k1) / deviation) ** 2).clip(max=400) / 2) / deviation
    typical = np.sqrt(np.quantile(factor, np.linspace(0.1, 0.9, 5))[:, None] * usual + 1e-4)
    seen = ndtr((k1 - least) / typical).mean(axis=0)

    @cache
    def height(place: int) -> float:
        step = _STEPS[place]
        states = sharing.state_shares(expected * np.exp(step), background) * one_sided[:, None]
        exposure = (comparisons / stride * seen @ states)[None]
        problem = Problem([density @ states], exposure, np.array([False]))
        shares = problem.solve(problem.start(comparisons / stride), 60)
        return float(problem.log_likelihood(shares) - step**2 / (2 * _PRIOR_SPREAD**2))

    return expected * float(np.exp(_peak(height)))


def _peak(height: Callable[[int], float]) -> float:
    """Climb `_STEPS` from the prior's centre; the top of the parabola through the highest three."""
    top = int(np.abs(_STEPS).argmin())
    while 0 < top < len(_STEPS) - 1:
        left, middle, right = map(height, (top - 1, top, top + 1))
        if not max(left, right) > middle:
            shift = (right - left) / (2 * (2 * middle - left - right))
            return float(_STEPS[top] + shift * (_STEPS[1] - _STEPS[0]))
        top += 1 if right > left else -1
    return float(_STEPS[top])
