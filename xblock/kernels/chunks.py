"""Raw samples, with the axes (cell, run, time) in any memory layout.

A *row* is one run of one cell. Every result in this package starts with the axes (cell, run).
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

#: The elements in a piece that stays in the cache.
TILE = 2**18
#: From this length on, a Python loop over the rows beats NumPy's slower routines for many rows.
LONG_ROW = 2**10


class Chunk(NamedTuple):
    """Raw samples, and weights (or their logarithms) of the same shape."""

    values: np.ndarray
    weights: np.ndarray | None = None
    log: bool = False

    def cut(self, index: Any) -> "Chunk":
        """Index the samples and the weights alike."""
        weights = None if self.weights is None else self.weights[index]
        return Chunk(self.values[index], weights, self.log)

    def pieces(self, elements: int) -> Iterator["Chunk"]:
        """Cut along time into views of about this many elements, a power of two long."""
        cells, runs, length = self.values.shape
        wanted = max(elements // max(cells * runs, 1), 16)
        step = 2 ** (wanted.bit_length() - 1)
        for start in range(0, max(length, 1), step):
            yield self.cut(np.s_[..., start : start + step])

    def measured(self) -> np.ndarray:
        """Mark the samples that are not NaN and whose weight is not."""
        # With few rows, NumPy's inner loop must run along time, whatever the layout.
        order: Any = "C" if math.prod(self.values.shape[:-1]) < 16 else "K"
        measured = np.equal(self.values, self.values, order=order)
        if self.weights is not None:
            measured &= self.weights == self.weights
        return measured


def as_double(array: np.ndarray) -> np.ndarray:
    """Return the array in double precision."""
    return array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)


def count_measured(measured: np.ndarray) -> np.ndarray:
    """Count the marks in each row."""
    if measured.shape[-1] < LONG_ROW or not measured.flags.c_contiguous:
        narrow = np.uint16 if measured.shape[-1] < 2**16 else np.int64  # which adds up faster
        return measured.sum(axis=-1, dtype=narrow).astype(np.int64)
    rows = measured.reshape(-1, measured.shape[-1])  # counting is ten times faster without an axis
    return np.array([np.count_nonzero(row) for row in rows], np.int64).reshape(measured.shape[:-1])


def ceil_div(numerator: Any, denominator: Any) -> Any:
    """Divide integers, rounding up."""
    return -(-numerator // denominator)
