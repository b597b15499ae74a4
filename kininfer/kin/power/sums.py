"""The upper tail of a score that is a sum over independent loci.

Both methods tilt the distribution by exp(tilt x score) until the threshold lies in its bulk, so a
chance of 1e-100 is as accurate as one of 0.1. Convolution is exact but for its bins; the
saddlepoint costs far less, and becomes exact as the loci grow in number.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from kininfer.arrays import Array

# A log ratio has the distribution of the rival at tilt 0, and that of the kin themselves at 1.
TILTS = np.concatenate(
    [
        [-16, -8, -4, -2, -1.25, -0.75, -0.4, -0.15, 0, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1],
        [1.15, 1.35, 1.6, 2, 2.6, 3.5, 5, 8, 16],
    ]
)
_UNTILTED = int(np.flatnonzero(TILTS == 0)[0])
_LARGEST_EXPONENT = 600
_BINS = 4096
# A convolution serves every threshold at which its tilt is within this of the best, in ln(chance).
_NEAR_ENOUGH = 3


@dataclass(frozen=True, eq=False)
class Terms:
    """What each locus may add to the score; entries are in the order of their loci.

    Attributes:
        value: finite. An exclusion has no chance here, so a locus's chances may sum to under 1.
        chance: shape (entries,); for `moments` alone, also (distributions, entries).
    """

    locus: Array
    value: Array
    chance: Array

    @classmethod
    def of(cls, locus: Array, value: Array, chance: Array) -> Self:
        """Leave out the values that are not finite."""
        finite = np.isfinite(value)
        return cls(locus, np.where(finite, value, 0), chance * finite)

    @property
    def starts(self) -> Array:
        return np.flatnonzero(np.diff(self.locus, prepend=-1))

    def tilted(self, tilt: float) -> Array:
        weights: Array = self.chance * np.exp(np.minimum(tilt * self.value, _LARGEST_EXPONENT))
        return weights

    def moments(self) -> Array:
        """Shape (3, tilts, ..., loci): the generating function and its first two derivatives."""
        starts = self.starts
        out = np.empty((3, len(TILTS), *self.chance.shape[:-1], len(starts)))
        for row, tilt in enumerate(TILTS):
            weights = self.tilted(tilt)
            for order in range(3):
                out[order, row] = np.add.reduceat(weights, starts, axis=-1)
                weights *= self.value
        return out


def cumulants(moments: Array) -> Array:
    """From `Terms.moments`, in its shape: the log of the total, the mean and the variance."""
    total = np.maximum(moments[0], 1e-300)
    mean = moments[1] / total
    return np.stack([np.log(total), mean, np.maximum(moments[2] / total - mean**2, 0)])


def saddlepoint_tail(summed: Array, thresholds: Array, share: Array | float = 1.0) -> Array:
    """P(score >= threshold), from `cumulants` summed over loci, shape (3, tilts).

    The score is that of `share` times as many loci. This is Barndorff-Nielsen's r* formula.
    """
    log_total, mean, variance = summed
    log_finite = log_total[_UNTILTED]
    rate = TILTS * mean - log_total + log_finite
    usable = (TILTS != 0) & (rate > 1e-12) & (variance > 1e-5 * variance[_UNTILTED])
    usable[1:] &= mean[1:] > np.maximum.accumulate(mean)[:-1]
    score = thresholds / share
    tail: Array = np.ones(len(thresholds))
    if usable.sum() > 1:
        tilt, mean = TILTS[usable], mean[usable]
        root = np.sign(tilt) * np.sqrt(2 * rate[usable])
        skew = np.log(tilt * np.sqrt(variance[usable]) / root) / root
        deviate = _cubic(score.clip(mean[0], mean[-1]), mean, root, tilt / root) * np.sqrt(share)
        deviate += np.interp(score, mean, skew) / np.sqrt(share)
        tail = np.where(score < mean[0], 1, ndtr(-deviate))
    # Chernoff's bounds take over beyond the last tilt.
    bound = (log_total[_UNTILTED:, None] - TILTS[_UNTILTED:, None] * score).min(axis=0)
    chance: Array = np.minimum(tail * np.exp(share * log_finite), np.exp(share * bound)).clip(0, 1)
    return chance


def _cubic(at: Array, knots: Array, values: Array, slopes: Array) -> Array:
    """Hermite interpolation; importing scipy.interpolate would slow the start of every run."""
    left = (np.searchsorted(knots, at) - 1).clip(0, len(knots) - 2)
    width, rise = knots[left + 1] - knots[left], values[left + 1] - values[left]
    t = (at - knots[left]) / width
    bend = (1 - t) * (slopes[left] * width - rise) - t * (slopes[left + 1] * width - rise)
    curve: Array = values[left] + t * rise + t * (1 - t) * bend
    return curve


class _Spectra(NamedTuple):
    """The Fourier transform of each locus's tilted terms, shape (loci, frequencies)."""

    step: float
    transforms: Array


class Convolution:
    """Tails of the sum over all of the loci, or over some."""

    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        self._cumulants = cumulants(terms.moments())
        self._spectra: dict[int, _Spectra] = {}
        possible = terms.chance > 0
        self._highest = np.maximum.reduceat(np.where(possible, terms.value, -1e9), terms.starts)
        self._lowest = np.minimum.reduceat(np.where(possible, terms.value, 1e9), terms.starts)

    def tail(self, thresholds: Array, loci: Array | slice = slice(None)) -> Array:
        """P(the sum over `loci` >= threshold)."""
        log_total, mean, _ = self._cumulants[:, :, loci].sum(axis=2)
        tail = np.zeros(len(thresholds))
        certain = thresholds <= self._lowest[loci].sum()
        tail[certain] = np.exp(log_total[_UNTILTED])
        waiting = np.flatnonzero(~certain & (thresholds <= self._highest[loci].sum() + 1e-9))
        bounds = log_total[:, None] - TILTS[:, None] * thresholds[waiting]
        bounds[:_UNTILTED] = np.inf
        suits = bounds <= bounds.min(axis=0) + _NEAR_ENOUGH
        while len(waiting):
            row = int(suits.sum(axis=1).argmax())
            now = waiting[suits[row]]
            tail[now] = self._tilted_tail(row, loci, thresholds[now], log_total[row], mean[row])
            waiting, suits = waiting[~suits[row]], suits[:, ~suits[row]]
        return tail.clip(0, 1)

    def _tilted_tail(
        self, row: int, loci: Array | slice, thresholds: Array, log_total: float, mean: float
    ) -> Array:
        step, transforms = self._spectra.get(row) or self._transform(row)
        # The convolution is circular: unroll it around the tilted mean.
        bins = round(mean / step) + np.arange(-_BINS // 2, _BINS // 2)
        mass = np.fft.irfft(transforms[loci].prod(axis=0), _BINS)[bins % _BINS].clip(min=0)
        scale = log_total - TILTS[row] * thresholds.min()
        exponent = -TILTS[row] * (bins * step - thresholds.min())
        above = np.cumsum((mass * np.exp(np.minimum(exponent, 50)))[::-1])[::-1]
        tail: Array = np.interp(thresholds, (bins - 0.5) * step, above, right=0) * np.exp(scale)
        return tail

    def _transform(self, row: int) -> _Spectra:
        terms, spans = self._terms, (self._highest - self._lowest).clip(min=1e-6)
        reach = 9 * np.sqrt(self._cumulants[2, row].sum()) + 2 * spans.max()
        step = 2 * min(reach, 1.01 * spans.sum()) / _BINS
        weights = terms.tilted(TILTS[row]) / np.exp(self._cumulants[0, row])[terms.locus]
        # Each value is split between its two bins, which keeps the tilted mean exact.
        below, part = np.divmod(terms.value / step, 1)
        binned = np.zeros(len(spans) * _BINS)
        for shift, share in ((0, 1 - part), (1, part)):
            cells = terms.locus * _BINS + (below.astype(np.int64) + shift) % _BINS
            np.add.at(binned, cells, weights * share)
        self._spectra[row] = _Spectra(step, np.fft.rfft(binned.reshape(-1, _BINS)))
        return self._spectra[row]
