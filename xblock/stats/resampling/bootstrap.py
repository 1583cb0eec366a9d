"""The moving-block bootstrap, with blocks that wrap around at the end of their run."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from xblock.kernels.chunks import ceil_div
from xblock.kernels.job import Fields, Job, Reduced
from xblock.kernels.pooled import Pooled
from xblock.stats.resampling.jackknife import block_limit, chain_inflation
from xblock.stats.spectral.error import assess
from xblock.stats.timeseries.acf import every_sample
from xblock.stats.timeseries.methods import blocks_too_short
from xblock.status import Status

_BATCH = 2**16  # blocks drawn at a time, for all cells together
_MIN_SKIPPED = 2**10  # random numbers; fewer are quicker to draw and throw away than to skip


class BootstrapPlan(NamedTuple):
    """The random blocks of one call. All cells share them, so that their correlations survive."""

    n_resamples: int
    block_size: int
    longest: int  # no cell has more samples
    entropy: int


class Blocks(NamedTuple):
    """Drawn blocks, with the axes (cell, resample, block)."""

    row: np.ndarray  # into the flattened (cell, run)
    start: np.ndarray  # within that run
    length: np.ndarray  # the last block of a resample is cut short, and any after it are empty


def draw_blocks(plan: BootstrapPlan, count: np.ndarray) -> Iterator[Blocks]:
    """Yield the blocks of successive batches of resamples, for runs of the lengths (cell, run)."""
    bits, most = np.random.PCG64(plan.entropy), max(ceil_div(plan.longest, plan.block_size), 1)
    n, ends = count.sum(axis=1)[:, None, None], np.cumsum(count)
    begins = ends - count.ravel()
    used = min(max(ceil_div(int(n.max(initial=0)), plan.block_size), 1), most)
    length = np.clip(n - plan.block_size * np.arange(used), 0, plan.block_size)
    step = max(_BATCH // max(len(count) * used, 1), 1)
    for done in range(0, plan.n_resamples, step):
        uniform = _first_columns(bits, min(step, plan.n_resamples - done), most, used)
        sample = begins[:: count.shape[1], None, None] + (uniform * n).astype(int)
        row = np.searchsorted(ends, sample, side="right").clip(max=len(ends) - 1)
        yield Blocks(row, sample - begins[row], length)


def _first_columns(bits: np.random.PCG64, rows: int, columns: int, used: int) -> np.ndarray:
    """Return the first columns of a table of uniform numbers, of which a short cell needs few."""
    rng = np.random.Generator(bits)
    if columns - used < _MIN_SKIPPED:
        return rng.random((rows, columns))[:, :used]
    table = np.empty((rows, used))
    for row in table:
        rng.random(out=row)
        bits.advance(columns - used)
    return table


def block_limit_job() -> Job:
    """Return the job that tells which block size the series call for."""
    return Job(_block_limit)


def _block_limit(reduced: Reduced) -> Fields:
    cells = Pooled(reduced)
    bar = assess(cells)
    return {"status": bar.status.astype(np.int8), **block_limit(cells, bar)}


def choose_size(n: np.ndarray, max_blocks: np.ndarray) -> int:
    """Return the block size of the slowest cell, but leave every cell eight blocks."""
    limited = np.isfinite(max_blocks)
    if not limited.any():
        return 1
    needed, an_eighth = np.ceil((n / max_blocks)[limited].max()), n[limited].min() / 8
    return max(int(min(needed, an_eighth)), 1)


def bootstrap_job(plan: BootstrapPlan, advance: Callable[[int], object]) -> Job:
    """Return the job that gives each mean's replicates; `advance` counts those done."""
    return Job(partial(_finish, plan, advance), every_sample)


def _finish(plan: BootstrapPlan, advance: Callable[[int], object], reduced: Reduced) -> Fields:
    cells = Pooled(reduced)
    bar, lengths = assess(cells), np.maximum(cells.count, 1).ravel()
    channels = [cells.sums("samples"), *([cells.weights("samples")] if cells.weighted else [])]
    before = np.cumulative_sum(np.array(channels), axis=-1, include_initial=True)
    before = before.reshape(len(channels), len(lengths), -1)
    shifts = []
    for row, start, length in draw_blocks(plan, cells.count):
        turns, stop = np.divmod(start + length, lengths[row])
        sums = (turns * before[:, row, -1] + before[:, row, stop] - before[:, row, start]).sum(-1)
        shifts.append(sums[0] / (sums[1] if cells.weighted else cells.n[:, None]))
        advance(row.shape[0] * row.shape[1])
    shift = np.concatenate([np.zeros((len(cells.n), 1)), *shifts], axis=1)
    error, dof = shift[:, 1:].std(axis=1), np.minimum(cells.n / plan.block_size, plan.n_resamples)
    short = (cells.n < 4 * plan.block_size) | blocks_too_short(error, dof, plan.block_size, bar)
    factor = chain_inflation(error, bar)
    replicates = cells.mean[:, None] + shift * (cells.unit * factor)[:, None]
    replicates[cells.n < 2, 1:] = np.nan
    status = np.where((bar.status == Status.OK) & short, Status.TOO_SHORT, bar.status)
    return {
        "replicates": replicates,
        "inflation": factor,
        "n": cells.n,
        "status": status.astype(np.int8),
    }
