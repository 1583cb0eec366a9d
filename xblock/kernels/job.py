"""A job is a set of kernels and what to make of their results; every driver runs the same jobs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from xblock.kernels import compiled
from xblock.kernels.chunks import Chunk
from xblock.kernels.first_pass import Frame
from xblock.kernels.sums import (
    SumBlocks,
    SumSquares,
    ones,
    only_long_sums,
    summary_block_size,
)
from xblock.kernels.tiles import Tile, dot, tiles

Fields = dict[str, np.ndarray]
States = dict[str, Any]


class Kernel(Protocol):
    """A reduction over time whose partial results, tuples of arrays, can be merged."""

    def chunk(self, tile: Tile, /) -> Any:
        """Summarise one tile."""

    def merge(self, parts: Sequence[Any], /) -> Any:
        """Join the summaries of consecutive stretches of time."""

    def for_runs(self, runs: slice, /) -> "Kernel":
        """Return the kernel for tiles that hold only some of the runs."""


class Reduced(NamedTuple):
    """All that a job's kernels made of the samples of some cells."""

    frame: Frame
    kernels: Mapping[str, Any]
    states: States
    known_totals: np.ndarray | None = None  # `totals` of the states, if a check has needed them

    def totals(self) -> np.ndarray:
        return totals(self.states) if self.known_totals is None else self.known_totals


def totals(states: States) -> np.ndarray:
    """Return the sums of the channels over each row."""
    if "blocks" not in states:
        return states["levels"].total[..., 0]
    sums = states["blocks"].sums
    return dot(ones(sums.shape[-1]), sums)  # three times as fast as sum


def squares(states: States) -> np.ndarray:
    """Return the sums of the products of the channels over each row."""
    return states["squares"].products if "squares" in states else states["levels"].squares[..., 0]


def _no_more(count: np.ndarray) -> dict[str, Kernel]:
    return {}


class Job(NamedTuple):
    """`finish` gives arrays whose first axis is the cell.

    `more` gives kernels for the number of measured samples in each (cell, run). The job also gets
    the states "squares" and "blocks", unless it needs its own state "levels" alone.
    """

    finish: Callable[[Reduced], Fields]
    more: Callable[[np.ndarray], dict[str, Kernel]] = _no_more
    levels_alone: bool = False

    def kernels(self, count: np.ndarray) -> dict[str, Kernel]:
        if self.levels_alone:
            return self.more(count)
        blocks = SumBlocks(summary_block_size(count))
        return {"squares": SumSquares(), "blocks": blocks, **self.more(count)}


@np.errstate(all="ignore")
def reduce_chunk(
    chunk: Chunk,
    frame: Frame,
    start: np.ndarray,
    count: np.ndarray,
    kernels: Mapping[str, Kernel],
    *,
    guessed: bool = False,
    threads: int = 1,
) -> States:
    """Run the kernels, in one pass, over a chunk of `count` measured samples that follow `start`.

    If the frame is only `guessed`, the pass stops at the first NaN in the sums, which refutes it.
    """
    if compiled.in_use() and (states := compiled.reduce_chunk(chunk, frame, start, count, kernels)):
        return states
    parts, full = [], bool((count == chunk.values.shape[-1]).all())
    wide, holes = "levels" in kernels, not full and only_long_sums(kernels)
    for tile in tiles(chunk, frame, start, full=full, wide=wide, holes=holes, threads=threads):
        parts.append({name: kernel.chunk(tile) for name, kernel in kernels.items()})
        if guessed and np.isnan(squares(parts[-1])).any():
            return parts[-1]
    return merge_states(parts, kernels)


@np.errstate(all="ignore")
def merge_states(parts: Sequence[States], kernels: Mapping[str, Kernel]) -> States:
    """Join the states of consecutive stretches of time."""
    if len(parts) == 1:
        return parts[0]
    return {name: kernel.merge([part[name] for part in parts]) for name, kernel in kernels.items()}


def join_runs(parts: Sequence[Any]) -> Any:
    """Put the frames or states of different runs side by side."""
    return type(parts[0])(*(concatenate(field, axis=1) for field in zip(*parts, strict=True)))


def concatenate(arrays: Sequence[np.ndarray], axis: int) -> np.ndarray:
    """Concatenate, first padding a later last axis with zeros to a common length."""
    if len(arrays) == 1:
        return arrays[0]
    if arrays[0].ndim > axis + 1:
        arrays = [resize_last(array, max(a.shape[-1] for a in arrays)) for array in arrays]
    return np.concatenate(arrays, axis=axis)


def resize_last(array: np.ndarray, width: int) -> np.ndarray:
    """Cut the last axis to `width`, or pad it with zeros."""
    if array.shape[-1] >= width:
        return array[..., :width]
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, width - array.shape[-1])])
