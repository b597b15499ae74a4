"""Groups of samples that lie close together on the principal components."""

from collections.abc import Iterator

import numpy as np

from kininfer.arrays import Array

_ROUNDS = 30


def nearest(places: Array, centres: Array) -> Array:
    """The number of the centre that is closest to each place."""
    return np.asarray(((centres**2).sum(axis=1) - 2 * places @ centres.T).argmin(axis=1))


def divide(places: Array) -> Iterator[Array]:
    """Centres of 1, 2, 3... groups, by k-means: each time, the group that gains most is halved."""
    centres = places.mean(axis=0, keepdims=True)
    while True:
        yield centres
        group = nearest(places, centres)
        splits = [_halve(places[group == number]) for number in range(len(centres))]
        best = int(np.argmax([gain for gain, _ in splits]))
        if splits[best][0] <= 0:
            return
        centres = _settle(places, np.vstack([np.delete(centres, best, axis=0), splits[best][1]]))


def _halve(places: Array) -> tuple[float, Array]:
    """The fall in the sum of squares from the best cut across the longest axis, and two centres."""
    if len(places) < 2 or not places.shape[1]:
        return 0.0, places
    centred = places - places.mean(axis=0)
    along = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]
    order, below = np.argsort(along, kind="stable"), np.arange(1, len(places))
    gains = along[order].cumsum()[:-1] ** 2 * len(places) / (below * below[::-1])
    sides = np.split(places[order], [gains.argmax() + 1])
    return float(gains.max()), np.array([side.mean(axis=0) for side in sides])


def _settle(places: Array, centres: Array) -> Array:
    for _ in range(_ROUNDS):
        members = nearest(places, centres) == np.arange(len(centres))[:, None]
        sizes = members.sum(axis=1, keepdims=True)
        before, centres = centres, np.where(sizes, members @ places / sizes.clip(1), centres)
        if np.array_equal(before, centres):
            break
    return centres
