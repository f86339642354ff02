"""Join the results of many drops into one array."""

from typing import Any

import numpy as np


def stack_padded(rows: dict[int, Any], shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """An array of `shape` with each of `rows` at its index on the first axis, and zeros elsewhere.

    The other axes grow to fit the largest row, as drops differ in their number of sensing beams.
    """
    lengths = map(max, zip(shape[1:], *map(np.shape, rows.values()), strict=True))
    stack: np.ndarray = np.zeros((shape[0], *lengths), dtype)
    for index, row in rows.items():
        stack[index, ...][tuple(map(slice, np.shape(row)))] = row
    return stack
