"""How often unrelated pairs score as high as a given pair."""

import numpy as np

from kininfer.arrays import Array
from kininfer.kin.panel import Panel


def p_unrelated(
    panel: Panel, first: Array, second: Array, sharing: Array, llr: Array, inflation: float
) -> Array:
    """For each pair, the chance that an unrelated pair typed at the same loci reaches `llr`.

    `sharing` is the one row (k0, k1, k2), allowing for errors, at which `llr` was scored.
    This is Markov's upper bound.
    """
    bound: Array = np.exp(-np.maximum(llr, 0) / inflation)
    return bound
