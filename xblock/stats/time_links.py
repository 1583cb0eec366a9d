"""Which cells, measured at different times, are correlated where both were measured."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xblock.kernels.chunks import ceil_div

_THINNED = 2**13  # times of all runs together, on which the correlation is judged
_MAX_THINNED = 2**24  # the same for all cells together
_MAX_CELLS = 2048  # compared at a time
_ROWS = 32  # of the table of pairs that are worked out at a time, so that they stay in the cache
_SLOW = 16  # samples whose sums show a correlation of the slow parts
_SIGNIFICANT = 3.0  # standard errors beyond the largest correlation that chance gives any pair
_MIN_CORRELATION = 0.1  # between two means; less changes an error by under 5%
_MIN_BLOCKS = 2  # of the shared blocks, which a cell must fill to have an error at all
_MOSTLY = 0.5  # the share of their samples that two cells must have in common to be "mostly" alike


class Pattern(NamedTuple):
    """Some of the samples (cell, run, time) of cells, NaN where they were not measured."""

    values: np.ndarray
    kind: np.ndarray  # equal for cells that were measured at just the same times
    n: np.ndarray  # the number of all their samples


def thinned_times(length: int, runs: int, cells: int) -> np.ndarray:
    """Choose evenly spaced positions in time."""
    wanted = max(min(_THINNED, _MAX_THINNED // cells) // runs, 16)
    # An odd step meets every phase of a cell that is measured at every 2nd, 4th, ... time.
    return np.arange(0, length, ceil_div(length, wanted) | 1)


def comparable_lengths(n: np.ndarray) -> list[np.ndarray]:
    """Split cells of `n` samples into sets between which no correlation of the means can matter.

    That correlation is at most the root of the ratio of two cells' lengths.
    """
    lengths = np.unique(n)
    starts = lengths[1:][lengths[:-1] < _MIN_CORRELATION**2 * lengths[1:]]
    number = np.searchsorted(starts, n, side="right")
    return [np.flatnonzero(number == own) for own in range(len(starts) + 1)]


@np.errstate(all="ignore")
def in_step_groups(pattern: Pattern, n_blocks: int, generous: bool) -> list[np.ndarray]:
    """Return the groups of cells that must share blocks.

    A cell that would fill hardly any of them keeps its own. Its correlation with the long cells is
    then about as small as the noise of one from `n_blocks` blocks.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    pairs = []
    for start in range(0, len(pattern.n), _MAX_CELLS):
        batch = slice(start, start + _MAX_CELLS)
        present, kind = np.unique(pattern.kind[batch], return_inverse=True)
        pairs.append(present[np.argwhere(_linked_kinds(pattern.values[batch], kind, generous))])
    ends, kinds = np.vstack(pairs).T, pattern.kind.max() + 1
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), (kinds, kinds))
    label = connected_components(graph, directed=False)[1][pattern.kind]
    groups, least = [], min(_MIN_BLOCKS / n_blocks, _MOSTLY)
    for cells in (np.flatnonzero(label == own) for own in np.unique(label)):
        cells = cells[pattern.n[cells] >= least * pattern.n[cells].max()]
        if np.ptp(pattern.kind[cells]):
            groups.append(cells)
    return groups


@np.errstate(all="ignore")
def shared_times(values: np.ndarray, measured: np.ndarray, n_blocks: int) -> np.ndarray:
    """Mark the times (cell, run, time) from which each cell's blocks are cut.

    `values` has one more first axis, for variables, whose sum stands for them all here.
    """
    span, n = measured.copy(), measured.sum(axis=(1, 2))
    cells = np.flatnonzero(n)
    if len(cells) > 1 and (measured[cells] != measured[cells[0]]).any():
        times = thinned_times(measured.shape[2], measured.shape[1], len(cells))
        some = values[:, cells][..., times]
        size = np.fmax.reduce(abs(some), axis=(2, 3), keepdims=True)
        total = np.where(measured[cells][..., times], np.nansum(some / size, axis=0), np.nan)
        packed = np.packbits(measured[cells].reshape(len(cells), -1), axis=1)
        kind = np.unique(packed, axis=0, return_inverse=True)[1].ravel()
        for group in in_step_groups(Pattern(total, kind, n[cells]), n_blocks, False):
            span[cells[group]] = measured[cells[group]].any(axis=0)
    return span


def _linked_kinds(values: np.ndarray, kind: np.ndarray, generous: bool) -> np.ndarray:
    """Mark enough pairs of kinds to join all those that hold cells with correlated means."""
    values = values.reshape(len(values), -1)
    times = ~np.isnan(values[np.unique(kind, return_index=True)[1]])
    fast = _overlap(times)
    # Cells that are measured by turns have no sample in common, but they do have longer sums.
    slow = np.fmax(fast, _overlap(_sums(times, _SLOW) > 0))
    linked = np.eye(len(times), dtype=bool) | generous & (slow >= np.sqrt(_MOSTLY))
    if len(hubs := np.flatnonzero(linked.all(axis=1))):  # no correlation could join any more
        return np.broadcast_to(np.arange(len(times)) == hubs[0], linked.shape)
    measured = np.isfinite(values)
    centred = np.where(measured, values, 0)
    centred = np.where(measured, centred - (centred.sum(1) / measured.sum(1))[:, None], 0)
    centred /= abs(centred).max(axis=1, keepdims=True, initial=np.finfo(float).tiny)
    # Samples show a correlation of the fast parts, and their sums one of the slow parts. The steps
    # from one to the next are nearly independent even where the samples are not.
    for size, overlap in ((1, fast), (_SLOW, slow)):
        sums, held = _sums(centred, size), _sums(measured, size) > 0
        steps = np.zeros_like(sums)
        steps[:, 1:] = np.diff(sums) * held[:, 1:] * held[:, :-1]
        for series, present in ((sums, held), (steps, steps != 0)):
            for first, second, correlation in _significant_pairs(series, present * 1.0):
                pair = kind[first], kind[second]
                matters = correlation * overlap[pair] > _MIN_CORRELATION
                linked[pair[0][matters], pair[1][matters]] = True
    return linked


def _sums(rows: np.ndarray, size: int) -> np.ndarray:
    return np.add.reduceat(rows, np.arange(0, rows.shape[1], size), axis=1) if size > 1 else rows


def _overlap(marks: np.ndarray) -> np.ndarray:
    """Return the marks that two rows share, over the geometric mean of their numbers."""
    shared = (marks * 1.0) @ marks.T
    return shared / np.sqrt(np.outer(shared.diagonal(), shared.diagonal()))


def _significant_pairs(series: np.ndarray, present: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield pairs of rows, and their correlation where both are `present`, if it is no chance."""
    limit = np.sqrt(4 * np.log(len(series))) + _SIGNIFICANT
    squares, conjugate, count = abs(series) ** 2, series.conj(), present.sum(axis=1)
    lag_1 = np.vecdot(series[:, 1:], series[:, :-1]).real / np.vecdot(series, series).real
    for start in range(0, len(series), _ROWS):
        some, later = slice(start, start + _ROWS), slice(start, None)
        norms = (squares[some] @ present[later].T) * (present[some] @ squares[later].T)
        squared = abs(series[some] @ conjugate[later].T) ** 2 / norms
        # Bartlett's variance of a chance correlation, for exponential autocorrelations.
        both = np.outer(lag_1[some], lag_1[later]).clip(0, 0.999)
        efficiency = (1 - both) / (1 + both)
        # Most pairs fail a quicker test, since arctanh(r)^2 is at most r^2 / (1 - r^2).
        i, j = np.nonzero(squared * (efficiency * count[some, None] + limit**2) > limit**2)
        partners, place = np.unique(j, return_inverse=True)
        independent = (present[some] @ present[start + partners].T)[i, place] * efficiency[i, j]
        correlation = np.sqrt(squared[i, j])
        # Fisher's transformation shows an exact relation among few samples too.
        score = np.arctanh(correlation.clip(0, 1 - 1e-12)) * np.sqrt((independent - 3).clip(0))
        yield start + i[score > limit], start + j[score > limit], correlation[score > limit]
