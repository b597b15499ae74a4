"""The array type used in signatures, whose shapes docstrings give; and two helpers for arrays."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]


def aligned_zeros(size: int, dtype: DTypeLike) -> Array:
    """Zeros that start a cache line, so that no vector load straddles two."""
    count = size * np.dtype(dtype).itemsize
    spare = np.zeros(count + 64, np.uint8)
    start = -spare.ctypes.data % 64
    return spare[start : start + count].view(dtype)


def distinct_rows(table: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
    """The distinct rows in sorted order, and the number of each row among them."""
    number = np.zeros(len(table), np.int64)
    for _, column in table.items():
        codes, values = pd.factorize(column, sort=True)
        number = number * (len(values) + 1) + codes % (len(values) + 1)  # missing sorts last
        if number.max(initial=0) > 2**40:
            number = np.unique(number, return_inverse=True)[1]
    _, first, number = np.unique(number, return_index=True, return_inverse=True)
    return table.take(first).reset_index(drop=True), number
