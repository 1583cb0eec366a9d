"""Rows of block sums that differ in length, held as one array for each length.

A test costs about as much for one short row as for a hundred. Rows that become equally long when
they are coarsened are therefore joined, and tested in one call.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from xblock.kernels.sums import coarsen, group_by_value, whole_blocks

Index = slice | np.ndarray


class UnevenRows(NamedTuple):
    """Arrays (row, block), each with the places of its rows among all `n_rows`."""

    pieces: list[tuple[Index, np.ndarray]]
    n_rows: int

    @classmethod
    def of_lengths(cls, sums: np.ndarray, lengths: np.ndarray) -> "UnevenRows":
        """Take the `whole_blocks` of each row. Rows of fewer than two blocks are left out."""
        pieces = [
            (index, whole_blocks(sums[index, : length + 1], length))
            for length, index in group_by_value(lengths)
            if length >= 2
        ]
        return cls(pieces, len(sums))

    def changed(self, function: Callable[[Index, np.ndarray], np.ndarray]) -> "UnevenRows":
        """Return ``function(index, rows)`` of each piece, with pieces of equal lengths joined."""
        alike = defaultdict(list)
        for index, rows in self.pieces:
            result = function(index, rows)
            alike[result.shape[1]].append((index, result))
        pieces: list[Any] = [
            own[0] if len(own) == 1 else tuple(map(np.concatenate, zip(*own, strict=True)))
            for own in alike.values()
        ]
        return UnevenRows(pieces, self.n_rows)

    def at_least(self, length: int) -> "UnevenRows":
        """Leave out the rows that are shorter."""
        return UnevenRows([own for own in self.pieces if own[1].shape[1] >= length], self.n_rows)

    def coarsened(self, most: int) -> "UnevenRows":
        """Add neighbouring blocks, to leave at most `most` in each row."""
        return self.changed(lambda _, rows: coarsen(rows, most))

    def each(
        self, function: Callable[..., np.ndarray], *per_row: np.ndarray, dtype: type = bool
    ) -> np.ndarray:
        """Return the one result a row of ``function(rows, *per_row)``, and 0 for a row left out."""
        found: np.ndarray = np.zeros(self.n_rows, dtype)
        for index, rows in self.pieces:
            found[index] = function(rows, *(array[index] for array in per_row))
        return found
