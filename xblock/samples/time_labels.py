"""Where each cell was measured in time, and which cells must share their blocks for that reason.

Blocks are counted in measured samples. Cells that were cut, or have holes, in different places
would so be blocked out of step, and lose their correlation. Such cells share the blocks of all the
times at which any of them was measured. Cells that show no correlation keep their own blocks, so a
short run is not left with a few blocks of a long one.
"""

from copy import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xblock.kernels import lazy
from xblock.kernels.chunks import Chunk
from xblock.kernels.job import Fields
from xblock.samples.from_pandas import PandasSamples
from xblock.samples.grouping import column_or_level
from xblock.samples.samples import Samples
from xblock.stats.time_links import Pattern, comparable_lengths, in_step_groups, thinned_times

_MAX_GROWTH = 8  # of a long table's padded size, when its groups are put on one time axis


def on_one_time_axis(samples: Samples) -> tuple[Samples, pd.Index]:
    """Return samples in which equal positions have equal chain and time labels, and those times.

    Only the groups of a long table can differ in that. If they share no label, as when the rows are
    merely numbered, they stay paired by position.
    """
    positions = pd.RangeIndex(samples.length)
    if samples.run_rows is None or not samples.length:
        return samples, positions if samples.times is None else samples.times
    if not isinstance(samples, PandasSamples):
        return samples, positions
    grouping, rows = samples.grouping, samples.run_rows
    own_run, position = rows.run_numbers(), rows.places()
    time, labels = grouping.times.factorize(sort=grouping.times.dtype != object)
    if (
        len(labels) == len(time)
        or (time < 0).any()
        or (np.diff(time[rows.positions])[position[1:] > 0] <= 0).any()
    ):
        return samples, positions
    run = np.zeros(len(time), dtype=int)
    if grouping.chain is not None:
        run = pd.factorize(column_or_level(grouping.whole, "chain", grouping.chain))[0]
    groups, runs = grouping.shape[0], int(run.max(initial=0)) + 1
    run, time = run[rows.positions], time[rows.positions]
    if np.array_equal(position, time) and np.array_equal(own_run % grouping.shape[1], run):
        return samples, labels
    if groups == 1 or groups * runs * len(labels) > _MAX_GROWTH * rows.sizes.size * rows.length:
        return samples, positions

    def moved(array: np.ndarray) -> np.ndarray:
        result = np.full(
            (len(array), groups, runs, len(labels)), np.nan, np.result_type(array, float)
        )
        group, own = np.divmod(own_run, grouping.shape[1])
        result[:, group, run, time] = array[:, group, own, position]
        return result

    samples = copy(samples)
    samples.parts = [
        Chunk(moved(values), None if weights is None else moved(weights), log)
        for values, weights, log in samples.parts
    ]
    return samples, labels


def _measured(part: Chunk) -> Any:
    missing = np.isnan(part.values)
    return ~(missing if part.weights is None else missing | np.isnan(part.weights))


def time_checksums(samples: Samples, times: pd.Index) -> np.ndarray:
    """Return a number for each cell that differs where the labels of the measured samples do."""
    labels = (
        times.to_numpy(float) if times.dtype.kind in "iuf" else times.astype(str).to_numpy(object)
    )
    # Whole numbers this small add up exactly in any order.
    hashed = (pd.util.hash_array(labels) >> np.uint64(44)).astype(float) + 1

    def sums(parts: list[Chunk]) -> list[Fields]:
        return [{"sum": _measured(part) @ hashed[: part.values.shape[-1]]} for part in parts]

    by_run = [fields["sum"].astype(np.uint64) for fields in lazy.computed(samples.each(sums))]
    factors = pd.util.hash_array(np.arange(1, samples.runs + 1))
    return np.concatenate([(own * factors[: own.shape[-1]]).sum(axis=-1).ravel() for own in by_run])


class SharedBlocks(NamedTuple):
    """Cells that share their blocks, by their flat numbers over all parts."""

    cells: np.ndarray
    #: Their samples (cell, run, time), with the weight 0 where only others were measured.
    chunk: Chunk
    measured: Any  # (cell, run, time), in dask if the samples are
    kind: np.ndarray  # equal for cells that were measured at just the same times

    def span(self) -> int:
        """Return the number of times at which any of the cells was measured."""
        return int(self.measured.any(axis=0).sum())


def cells_in_step(
    samples: Samples, n: np.ndarray, ensemble: np.ndarray, n_blocks: int, generous: bool
) -> list[SharedBlocks]:
    """Find the cells that must share their blocks, given the `n` samples and the ensemble of each.

    If `generous`, so do all that were measured at mostly the same times.
    """
    if ((n == 0) | (n == samples.longest)).all() or np.count_nonzero(n) < 2:
        return []
    checksum = time_checksums(samples, pd.RangeIndex(samples.length))
    runs = np.concatenate([np.full(shape[:-2], shape[-2]).ravel() for shape in samples.shapes])
    table = pd.DataFrame({"ensemble": ensemble, "runs": runs, "checksum": checksum})[n > 0]
    alike = (group.index.to_numpy() for _, group in table.groupby(["ensemble", "runs"]))
    comparable = (cells[own] for cells in alike for own in comparable_lengths(n[cells]))
    found = []
    for cells in (cells for cells in comparable if np.ptp(checksum[cells])):
        times = partial(thinned_times, runs=int(runs[cells[0]]), cells=len(cells))
        thinned = samples.take(cells, times)
        values = lazy.computed([{"x": np.where(_measured(thinned), thinned.values, np.nan)}])[0][
            "x"
        ]
        pattern = Pattern(values, pd.factorize(checksum[cells])[0], n[cells])
        groups = in_step_groups(pattern, n_blocks, generous)
        for group in groups:
            chunk = samples.take(cells[group])
            found.append(
                SharedBlocks(cells[group], _filled(chunk), _measured(chunk), pattern.kind[group])
            )
    return found


def _filled(chunk: Chunk) -> Chunk:
    measured = _measured(chunk)
    absent = np.where(measured.any(axis=0), np.float64(0), np.nan)
    weights = 1.0 if chunk.weights is None else chunk.weights
    weights = np.where(measured, weights, -np.inf if chunk.log else 0.0)
    return Chunk(np.where(measured, chunk.values, absent), weights, chunk.log)
