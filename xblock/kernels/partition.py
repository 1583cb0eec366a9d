"""Which jackknife block each sample belongs to. Means, statistics and reweighting all ask here."""

import numpy as np

from xblock.kernels.job import resize_last
from xblock.kernels.sums import SumBlocks


class Partition:
    """The runs of each cell, of the lengths `length` (cell, run), cut into `n_blocks` blocks.

    Samples are counted without NaN. Each run gets blocks in proportion to its length, and at least
    one. With more runs than blocks the numbering wraps around, so a block holds several whole runs.
    With a `block_size`, each run has as many blocks as fit into it, and the others stay empty.
    """

    def __init__(self, length: np.ndarray, n_blocks: int, block_size: int | None = None) -> None:
        self.length, self.n_blocks = length, n_blocks
        present = length > 0
        if block_size is not None:
            self._shares = np.maximum(length // block_size, present)
        elif length.shape[1] == 1:
            self._shares = n_blocks * present
        else:
            self._shares = present + _spare_blocks(length, n_blocks)
        #: The number of each cell's blocks that hold samples.
        self.filled = np.minimum(np.minimum(self._shares, length).sum(axis=1), n_blocks)
        self._first = np.cumsum(self._shares, axis=1) - self._shares
        #: Sums each run over its own blocks, for `line_up`.
        self.kernel = SumBlocks(length, self._shares)

    def line_up(self, sums: np.ndarray) -> np.ndarray:
        """Turn the kernel's sums (cell, run, block of the run) into (cell, block)."""
        if sums.shape[1] == 1:
            return resize_last(sums[:, 0], self.n_blocks)
        block = (self._first[..., None] + np.arange(sums.shape[-1])) % self.n_blocks
        pooled = np.zeros((len(sums), self.n_blocks), sums.dtype)
        np.add.at(pooled, (np.arange(len(sums))[:, None, None], block), sums)
        return pooled

    def blocks(self, cell: int, run: int, start: int, stop: int) -> np.ndarray:
        """Return the block of each sample from `start` to `stop` of one run."""
        own = np.arange(self._shares[cell, run] + 1)
        edges = self.kernel.edges(own, (cell, run)).clip(start, stop)
        return np.repeat((self._first[cell, run] + own[:-1]) % self.n_blocks, np.diff(edges))

    def all_blocks(self) -> np.ndarray:
        """Return the block of every sample, run after run and cell after cell."""
        runs = (self.blocks(cell, run, 0, n) for (cell, run), n in np.ndenumerate(self.length))
        return np.concatenate([np.zeros(0, int), *runs])


def _spare_blocks(length: np.ndarray, n_blocks: int) -> np.ndarray:
    """Share out the blocks that are left when each run has one."""
    spare = np.maximum(n_blocks - np.count_nonzero(length, axis=1, keepdims=True), 0)
    # A run's claim on the spare blocks is what its fair share exceeds one block by.
    claim = np.cumsum((length * n_blocks - length.sum(axis=1, keepdims=True)).clip(0), axis=1)
    ends = np.rint(spare * (claim / np.maximum(claim[:, -1:], 1))).astype(int)
    return np.diff(ends, prepend=0)
