"""Where the samples of each run of each group lie in a long table."""

from typing import NamedTuple

import numpy as np

# Up to this many samples of padding cost less than analysing groups of different lengths in turn.
_CHEAP_PADDING = 2**16


class RunRows(NamedTuple):
    """The row numbers of all runs, one run after the other, and the `sizes` (group, run)."""

    positions: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of_codes(cls, codes: np.ndarray, groups: int, runs: int = 1) -> "RunRows":
        """Sort rows that have the codes ``group * runs + run``; code -1 is in no group."""
        counts = np.bincount(codes + 1, minlength=groups * runs + 1)
        # NumPy sorts 16-bit integers by their digits, in linear time.
        keys = codes.astype(np.int16) if groups * runs <= 2**15 else codes
        positions, sizes = np.argsort(keys, kind="stable")[counts[0] :], counts[1:]
        return cls(positions, sizes.reshape(groups, runs))

    @property
    def length(self) -> int:
        """The number of rows in the longest run."""
        return int(self.sizes.max(initial=0))

    def run_numbers(self) -> np.ndarray:
        """Return the code of each of the `positions`."""
        return np.repeat(np.arange(self.sizes.size), self.sizes.ravel())

    def places(self) -> np.ndarray:
        """Return the place of each of the `positions` within its run."""
        sizes = self.sizes.ravel()
        return np.arange(len(self.positions)) - np.repeat(np.cumsum(sizes) - sizes, sizes)

    def each_run(self) -> list[np.ndarray]:
        """Return the row numbers of each run."""
        return np.split(self.positions, np.cumsum(self.sizes)[:-1])

    def at(self, places: np.ndarray) -> "RunRows":
        """Keep only these places of each run, which rise."""
        kept = self.positions[np.isin(self.places(), places)]
        return RunRows(kept, np.searchsorted(places, self.sizes))

    def padded(self) -> np.ndarray:
        """Return the row numbers (group, run, time), padded with -1."""
        rows = pad_groups(self.positions, self.sizes.ravel())
        return rows.reshape(*self.sizes.shape, self.length)

    def of_groups(self, groups: np.ndarray) -> "RunRows":
        """Return the rows of some groups, whose numbers rise."""
        chosen = np.zeros(len(self.sizes), dtype=bool)
        chosen[groups] = True
        return RunRows(self.positions[chosen.repeat(self.sizes.sum(axis=1))], self.sizes[groups])

    def similar_lengths(self) -> list[np.ndarray]:
        """Sort the groups into sets within which padding at most doubles the longest runs.

        Returns no set if all the groups can as well be padded to one length.
        """
        longest = self.sizes.max(axis=1, initial=0)
        padding = (self.length - longest).sum()
        if padding <= longest.sum() or padding * self.sizes.shape[1] <= _CHEAP_PADDING:
            return []
        octave = np.ceil(np.log2(np.maximum(longest, 1)))
        return [np.flatnonzero(octave == own) for own in np.unique(octave)]


def pad_groups(positions: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Give each group its `count` of the positions in turn, padded with -1."""
    padded = np.full((len(count), count.max(initial=0)), -1)
    padded[np.arange(padded.shape[1]) < count[:, None]] = positions
    return padded
