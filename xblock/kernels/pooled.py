"""Finish the kernels' sums: pool the runs of each cell, and centre everything on its mean.

Weighted or not, a cell becomes the series z = w (x - mean) / (mean weight * unit), whose mean is 0
and whose error, times `unit`, is that of the cell's mean. For weights this is the linearised ratio,
so numerator and denominator are blocked together.
"""

from typing import NamedTuple

import numpy as np

from xblock.kernels import job
from xblock.kernels.levels import Levels


class Table(NamedTuple):
    """Moments of the block means of z about their own mean, with the axes (cell, level)."""

    n_blocks: np.ndarray
    squares: np.ndarray
    neighbours: np.ndarray


def abs2(array: np.ndarray) -> np.ndarray:
    """Return the squared magnitude."""
    return array.real**2 + array.imag**2 if array.dtype.kind == "c" else array * array


class Pooled:
    """The cells of a `Reduced`, as series z. Arrays have the axes (cell,) or (cell, run, ...)."""

    def __init__(self, reduced: job.Reduced) -> None:
        frame, self._kernels, self._states = reduced.frame, reduced.kernels, reduced.states
        self.count = frame.count
        self.n = frame.count.sum(axis=1)
        totals = reduced.totals()
        self.weighted = totals.shape[-1] == 2
        weight = totals[..., 1] if self.weighted else self.count

        peak = frame.log_peak.max(axis=1, keepdims=True)
        # Each run was summed in its own frame. Bring all to that of the heaviest sample.
        factor = np.exp(frame.log_peak - np.where(np.isfinite(peak), peak, 0))
        total_weight = (factor * weight).sum(axis=1, keepdims=True)
        share = factor / total_weight
        base = frame.centre[np.arange(len(peak)), frame.log_peak.argmax(axis=1), None]
        scale, offset = frame.scale, frame.centre - base
        shift = (share * (totals[..., 0] * scale + offset * weight)).sum(axis=1, keepdims=True)
        unit = np.where(self.count, scale, 0).max(axis=1, keepdims=True)

        self.finite = frame.finite.all(axis=1)
        self.usable = self.finite & np.isfinite(shift[:, 0])
        self.mean = np.where(self.usable, (base + shift)[:, 0], np.nan)
        self.unit = unit[:, 0]
        # Per row: w / (mean weight) = _weight * w', and z = _gain * u' + _bias * w', where u' and
        # w' are the channels of the tiles.
        live = self.usable[:, None] & (self.count > 0)
        self._weight = np.where(live, factor * (self.n[:, None] / total_weight), 0)
        self._gain = np.where(live, self._weight * (scale / unit), 0)
        self._bias = np.where(live, self._weight * ((offset - shift) / unit), 0)
        self._plain = bool((self._gain == 1).all())
        self.run_sums = self._project(totals[..., None], self.count[..., None])[..., 0]
        self.run_weights = self._clean(self._weight * weight)

        products = job.squares(self._states)
        if self.weighted:
            squares = self._quadratic(products[..., None])[..., 0]
            self.varies = products[..., 0, 0].real > 0
            self.weight_squares = self._clean(abs2(self._weight) * products[..., 1, 1].real)
        else:
            own = products[..., 0, 0].real - abs2(totals[..., 0]) / np.maximum(self.count, 1)
            squares = self._gain**2 * own + abs2(self.run_sums) / np.maximum(self.count, 1)
            self.varies = own > 0
            self.weight_squares = self.count
        #: The sum of |z|^2 of each run, and of each cell.
        self.run_squares = self._clean(squares)
        self.squares = np.maximum(self.run_squares.sum(axis=1), 0)

    @property
    def size(self) -> np.ndarray:
        """The size of the blocks that summarise each cell."""
        return self._kernels["blocks"].span[:, 0]

    def _clean(self, array: np.ndarray) -> np.ndarray:
        """Zero the cells that have no mean, so that NaN does not reach the statistics."""
        if self.usable.all():
            return array
        return np.where(self.usable.reshape(-1, *[1] * (array.ndim - 1)), array, 0)

    def _project(self, sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Turn sums of the channels over `sizes` samples into sums of z."""
        weights = sums[:, :, 1] if self.weighted else sizes
        scaled = sums[:, :, 0] if self._plain else self._gain[..., None] * sums[:, :, 0]
        return self._clean(scaled + self._bias[..., None] * weights)

    def _quadratic(self, products: np.ndarray) -> np.ndarray:
        """Turn products of the channels into those of z; without weights, less its constant."""
        vector = np.stack([self._gain, self._bias], axis=-1)[..., : products.shape[2]]
        return self._clean(np.einsum("cri,crijl,crj->crl", vector.conj(), products, vector).real)

    def sizes(self, name: str = "blocks") -> np.ndarray:
        """Return the number of samples in each block of a `SumBlocks` kernel."""
        kernel, blocks = self._kernels[name], np.arange(self._states[name].sums.shape[-1] + 1)
        edges = kernel.edges(blocks, (0, 0) if kernel.shared else ...)
        return np.diff(np.minimum(edges, self.count[..., None]))

    def sums(self, name: str = "blocks") -> np.ndarray:
        """Return the sum of z over each block of a `SumBlocks` kernel."""
        full = self.weighted or (name == "blocks" and self._all_blocks_whole())
        sizes = self.size[:, None, None] if full else self.sizes(name)
        return self._project(self._states[name].sums, sizes)

    def uncentred_sums(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Return `sums` less a constant for each cell, and that constant, if this spares a copy."""
        plain = self._plain and not self.weighted and self.count.shape[1] == 1
        if not plain or not self._all_blocks_whole():
            return self.sums(), None
        return self._states["blocks"].sums[:, :, 0], self._bias[:, 0] * self.size

    def _all_blocks_whole(self) -> bool:
        width = self._states["blocks"].sums.shape[-1]
        return bool((self.count == self.size[:, None] * width).all())

    def weights(self, name: str = "blocks") -> np.ndarray:
        """Return the weight of each block, such that a cell's weights add up to its `n`."""
        if not self.weighted:
            return self.sizes(name)
        return self._clean(self._weight[..., None] * self._states[name].sums[:, :, 1])

    def table(self) -> Table:
        """Finish the `SumLevels` kernel."""
        levels: Levels = self._states["levels"]
        size = 2 ** np.arange(levels.head.shape[-1])
        count = self.count[..., None] // size
        none = np.zeros(1)
        total = self._project(np.where(count[:, :, None], levels.total - levels.tail, 0), none)
        first, last = self._project(levels.first, none), self._project(levels.last, none)
        constant = 0 if self.weighted else self._bias[..., None] * size
        n_blocks = count.sum(axis=1)
        mean = (total + count * constant).sum(axis=1) / np.maximum(n_blocks, 1)
        centre = mean[:, None] - constant
        squares = self._quadratic(levels.squares) - 2 * (centre.conj() * total).real
        squares += count * abs2(centre)
        inner = 2 * total - first - last
        neighbours = self._quadratic(levels.neighbours) - (centre.conj() * inner).real
        neighbours += np.maximum(count - 1, 0) * abs2(centre)
        area = size.astype(float) ** 2
        return Table(n_blocks, squares.sum(axis=1).clip(0) / area, neighbours.sum(axis=1) / area)
