"""The default error bar and the status of each cell, from its `Pooled` sums."""

import numpy as np

from xblock.kernels.pooled import Pooled
from xblock.stats.spectral.error_bar import (
    MIN_INDEPENDENT,
    ErrorBar,
    assess_sums,
)
from xblock.stats.spectral.single_runs import with_slope_of_a_run, with_widths_of_runs
from xblock.status import Status

#: Weights are poor if they leave fewer effective samples than this, and under a quarter of all.
MIN_WEIGHTED = 50


def assess(cells: Pooled) -> ErrorBar:
    """Return the default error bar of z and the status of each cell."""
    testable = (cells.count >= 10) & (cells.run_weights != 0)
    (sums, level), flat = cells.uncentred_sums(), testable & ~cells.varies
    bar = assess_sums(sums, cells.count, cells.size, cells.squares, flat, level)
    if cells.count.shape[1] > 1:
        bar = with_slope_of_a_run(cells, with_widths_of_runs(cells, bar))
    status = np.where(cells.squares == 0, Status.CONSTANT, bar.status)
    status = np.where(cells.n < 2, Status.TOO_SHORT, status)
    if cells.weighted:
        status = np.where(_poor_weights(cells, bar), Status.POOR_OVERLAP, status)
    return bar._replace(status=np.maximum(status, data_status(cells)))


def data_status(cells: Pooled) -> np.ndarray:
    """Return the status of the cells that have no mean, and the lowest status for the others."""
    status = np.where(cells.usable, min(Status), Status.POOR_OVERLAP)
    return np.where(cells.n == 0, Status.NO_DATA, np.where(cells.finite, status, Status.NON_FINITE))


def _poor_weights(cells: Pooled, bar: ErrorBar) -> np.ndarray:
    """Whether few samples carry the weight, or signed weights have a mean within 3 errors of 0."""
    n, squares = cells.n.astype(float), cells.weight_squares.sum(axis=1)
    carrying, inefficiency = n * n / squares, (n * bar.error) ** 2 / cells.squares
    few = (carrying < MIN_WEIGHTED) | (carrying < MIN_INDEPENDENT * inefficiency)
    poor, weights = few & (carrying < n / 4), cells.weights()
    if (signed := (weights.real < 0).any(axis=(1, 2))).any():
        excess = weights - cells.sizes()
        error = assess_sums(excess, cells.count, cells.size, np.maximum(squares - n, 0)).error
        poor |= signed & (error > 1 / 3)
    return poor
