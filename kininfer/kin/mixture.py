"""How common each class is among the comparisons, and so each pair's posterior.

Only the pairs that the scan kept are seen. They form a Poisson process: a class contributes its
share of the comparisons times the chance, known from the reference pairs, that the scan keeps it.
Shares are fitted by EM for each kind of comparison apart.
"""

from dataclasses import dataclass

import numpy as np

from kininfer.arrays import Array
from kininfer.kin import sharing
from kininfer.kin.reference import Reference
from kininfer.kin.sharing import CLASSES, FOURTH, PO, SECOND, THIRD, UNRELATED, Curves

# Each share has a gamma prior worth this many pairs. Weak panels cannot see how common the third
# and fourth degrees are, and would let them drift to zero, so they lean on demography instead.
_PRIOR_PAIRS = np.array([0.5, 0.5, 0.5, 0.5, 20, 20, 50])
_THIRD_PER_SECOND = 2.0
_FOURTH_PER_THIRD = 1.5
# Where ages rule parenthood out, only a wrong age allows it.
_WRONG_AGES = 0.01

_VARIANCE_STEPS = np.linspace(-1.2, 1.6, 8)  # in ln(variance)
_VARIANCE_SPREAD = 0.4
_PAIRS_FOR_VARIANCE = 6000
# Where markers measure k1 less precisely than this, the variance of realised k1 is lost in their noise.
_MOST_NOISE = 0.09


@dataclass(frozen=True, eq=False)
class Mixture:
    """The fitted model.

    Attributes:
        shares: shape (kinds, classes): the share of the comparisons of a kind that are of a class.
        variance: that of realised k1 among second-degree pairs.
    """

    shares: Array
    variance: float

    def posterior(self, curves: Curves, kinds: Array | int) -> Array:
        """Shape (pairs, classes)."""
        joint: Array = curves.average(sharing.state_shares(self.variance)) * self.shares[kinds]
        joint /= np.maximum(joint.sum(axis=1, keepdims=True), 1e-300)
        return joint


def fit_mixture(
    curves: Curves,
    kinds: Array,
    comparisons: Array,
    po_ruled_out: Array,
    reference: Reference,
    *,
    variance: float = sharing.USUAL_VARIANCE,
    fit_variance: bool = True,
) -> Mixture:
    """Fit to the pairs kept. `comparisons` and `po_ruled_out` have an entry for each kind."""

    def problem(variance: float, stride: int = 1) -> _Problem:
        kept = reference.weights(variance)[reference.kept].sum(axis=0)
        some = Curves(curves.values[::stride])
        likelihood = some.average(sharing.state_shares(variance))
        blocks = [likelihood[kinds[::stride] == kind] for kind in range(len(comparisons))]
        return _Problem(blocks, np.outer(comparisons / stride, kept), po_ruled_out)

    start = np.full(
        (len(comparisons), len(CLASSES)), (len(kinds) + 1) / (comparisons.sum() + 1) / 7
    )
    start[:, UNRELATED] = 1
    shares = problem(variance).solve(start)
    if fit_variance and reference.k1_noise() < _MOST_NOISE:
        stride = len(kinds) // _PAIRS_FOR_VARIANCE + 1
        heights = []
        for step in _VARIANCE_STEPS:
            trial = problem(variance * np.exp(step), stride)
            height = stride * trial.log_likelihood(trial.solve(shares, 12))
            heights.append(height - step**2 / (2 * _VARIANCE_SPREAD**2))
        variance *= float(np.exp(_peak(_VARIANCE_STEPS, np.array(heights))))
        shares = problem(variance).solve(shares)
    return Mixture(shares, variance)


def _peak(places: Array, heights: Array) -> float:
    """The top of the parabola through the highest point and its neighbours."""
    top = int(heights.argmax())
    if top in (0, len(places) - 1):
        return float(places[top])
    left, middle, right = heights[top - 1 : top + 2]
    shift = (right - left) / (2 * (2 * middle - left - right))
    return float(places[top] + shift * (places[1] - places[0]))


@dataclass(frozen=True, eq=False)
class _Problem:
    """The fit at one variance.

    Attributes:
        likelihoods: for each kind, shape (pairs, classes).
        exposure: shape (kinds, classes): the pairs kept if every comparison were of that class.
    """

    likelihoods: list[Array]
    exposure: Array
    po_ruled_out: Array

    def solve(self, shares: Array, most_steps: int = 1000) -> Array:
        for _ in range(most_steps):
            found = np.zeros_like(shares)
            for kind, likelihood in enumerate(self.likelihoods):
                if len(likelihood):
                    found[kind] = shares[kind] * ((1 / (likelihood @ shares[kind])) @ likelihood)
            before, shares = shares, self._best_shares(found)
            if abs(np.log(shares / before)).max() < 2e-4:
                break
        return shares

    def log_likelihood(self, shares: Array) -> float:
        seen = sum(
            np.log(block @ row).sum() for block, row in zip(self.likelihoods, shares, strict=True)
        )
        return float(seen - (self.exposure * shares).sum())

    def _best_shares(self, found: Array) -> Array:
        def shrink(column: int | slice, mean: Array | float) -> Array:
            prior = _PRIOR_PAIRS[column]
            shares: Array = (found[:, column] + prior) / (self.exposure[:, column] + prior / mean)
            return shares

        close = slice(0, THIRD)
        pooled = (found[:, close].sum(axis=0) + 0.5) / (self.exposure[:, close].sum(axis=0) + 50)
        mean = np.tile(pooled, (len(found), 1))
        mean[self.po_ruled_out, PO] *= _WRONG_AGES
        shares = np.empty_like(found)
        shares[:, close] = shrink(close, mean)
        shares[:, THIRD] = shrink(THIRD, np.minimum(_THIRD_PER_SECOND * shares[:, SECOND], 1))
        shares[:, FOURTH] = shrink(FOURTH, np.minimum(_FOURTH_PER_THIRD * shares[:, THIRD], 1))
        shares[:, UNRELATED] = shrink(UNRELATED, 1.0)
        return shares
