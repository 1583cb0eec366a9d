"""Run a job over arrays in memory, in batches of cells and on several threads."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from itertools import accumulate
from typing import Any

import numpy as np

from xblock.kernels import compiled
from xblock.kernels.chunks import TILE, Chunk, ceil_div
from xblock.kernels.first_pass import (
    Frame,
    count_samples,
    guess_frame,
    guess_held,
    merge_frames,
    survey,
    with_count,
)
from xblock.kernels.job import (
    Fields,
    Job,
    Kernel,
    Reduced,
    concatenate,
    merge_states,
    reduce_chunk,
    squares,
    totals,
)
from xblock.kernels.tiles import needs_no_copy

_BATCH = 2**20  # the fewest samples that are worth a thread; a batch of cells has a few times this
_MIN_CELLS = 32  # in a batch, so that it reads whole cache lines of a time-first array
_MAX_CELLS = 256  # in a batch, which bounds the memory of their block sums


# The C library of Linux returns freed memory to the system once it exceeds twice the largest array
# freed so far. In a fresh process, every batch would then fetch its temporary arrays anew, page by
# page, which doubles its time. Freeing one large array, never touched, costs nothing and ends that.
np.empty(24 * _BATCH, np.uint8)


def thread_count() -> int:
    """Return the number of cores to use: those allowed, up to 8 and up to OMP_NUM_THREADS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cores or 1, int(limit) if limit.isdigit() else 8), 1)


def map_on_threads(function: Callable[[Any], Any], items: Sequence[Any], threads: int) -> list[Any]:
    """Return the function of each item, in their order."""
    if threads < 2 or len(items) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(min(threads, len(items))) as pool:
        # The context holds NumPy's error state and the choice of the compiled loops.
        futures = [pool.submit(copy_context().run, function, item) for item in items]
        try:
            return [future.result() for future in futures]
        finally:  # after an interrupt, do not start the rest
            pool.shutdown(cancel_futures=True)


@np.errstate(all="ignore")  # trouble in the data is reported as a status
def run(job: Job, chunk: Chunk, threads: int | None = None) -> Fields:
    """Run a job on arrays with the axes (*cells, run, time); its results have (*cells, ...)."""
    *cells, runs, length = chunk.values.shape
    total = math.prod(cells)
    if not total * runs:  # analyse an empty run, which gives the results their shape and type
        blank = np.zeros((max(total, 1), 1, 0), chunk.values.dtype)
        chunk = Chunk(blank, None if chunk.weights is None else blank, chunk.log)
    threads = (threads or thread_count()) if chunk.values.size > _BATCH else 1

    def one(batch: range) -> Fields:
        inner = max(threads // len(batches), 1)
        return job.finish(reduce_stretch(_cells(chunk, batch), job.kernels, threads=inner))

    with compiled.for_input(chunk.values.size):
        batches = _batches(max(total, 1), runs * length, threads)
        results = map_on_threads(one, batches, threads)
    fields = results[0]
    if len(results) > 1:
        fields = {name: concatenate([result[name] for result in results], 0) for name in fields}
    return {
        name: field[:total].reshape((*cells, *field.shape[1:])) for name, field in fields.items()
    }


def _batches(cells: int, samples: int, threads: int) -> list[range]:
    """Share cells of this many samples each among batches of equal size."""
    # The compiled loops copy no samples, so twice as many take about the same memory.
    room = (4 if compiled.in_use() else 2) * _BATCH
    most = min(room // max(samples, 1), ceil_div(cells, threads), _MAX_CELLS)
    count = ceil_div(cells, max(most, _MIN_CELLS))
    if count > threads and most > _MIN_CELLS:  # let no thread idle while another ends the last
        count = ceil_div(count, threads) * threads
    step = ceil_div(cells, count)
    return [range(i, min(i + step, cells)) for i in range(0, cells, step)]


def _cells(chunk: Chunk, batch: range) -> Chunk:
    """Take a batch of cells as (cell, run, time): a view, or else a copy of that batch alone."""

    def take(array: np.ndarray) -> np.ndarray:
        cells = array.shape[:-2]
        try:
            flat = array.reshape(math.prod(cells), *array.shape[-2:], copy=False)
        except ValueError:
            return array[np.unravel_index(batch, cells)]
        return flat[batch.start : batch.stop]

    weights = None if chunk.weights is None else take(chunk.weights)
    return Chunk(take(chunk.values), weights, chunk.log)


@np.errstate(all="ignore")
def reduce_stretch(
    chunk: Chunk,
    kernels_for: Callable[[np.ndarray], dict[str, Kernel]],
    start: int = 0,
    threads: int = 1,
) -> Reduced:
    """Find a frame for a chunk that follows `start` measured samples, and run the kernels in it.

    It tries the cheapest way first: a guessed frame, then the same with the NaN counted, and only
    then a survey of every sample.
    """
    rows, length = chunk.values.shape[:-1], chunk.values.shape[-1]
    pieces = _split_time(chunk, min(threads, chunk.values.size // (4 * _BATCH)))
    kernels = kernels_for(np.full(rows, length))

    def attempt(
        pieces: list[Chunk], frame: Frame, counts: list[np.ndarray], guessed: bool = True
    ) -> Reduced:
        own = kernels if (frame.count == length).all() else kernels_for(frame.count)
        starts = list(accumulate(counts, initial=np.full(rows, start)))

        def one(i: int) -> dict[str, Any]:
            return reduce_chunk(
                pieces[i], frame, starts[i], counts[i], own, guessed=guessed, threads=len(pieces)
            )

        parts = map_on_threads(one, range(len(pieces)), threads)
        states = merge_states(parts, own)
        return Reduced(frame, own, states, totals(states))

    def held(reduced: Reduced) -> bool:
        return guess_held(reduced.frame, reduced.totals(), squares(reduced.states))

    # The blocking table squares long sums, and so needs them centred.
    frame = guess_frame(chunk, centred="levels" in kernels)
    if frame is not None:
        quick = pieces
        if len(pieces) > 1 and needs_no_copy(chunk, frame):
            # This pass waits for memory alone, so a thread pays only on a very long stretch.
            quick = _split_time(chunk, min(threads, chunk.values.size // (16 * _BATCH)))
        reduced = attempt(quick, frame, [np.full(rows, piece.values.shape[-1]) for piece in quick])
        if held(reduced):
            return reduced
        if chunk.values.size > TILE and np.isnan(squares(reduced.states)).any():
            counts = map_on_threads(count_samples, pieces, threads)
            reduced = attempt(pieces, with_count(frame, np.sum(counts, axis=0)), counts)
            if held(reduced):
                return reduced
    frames = map_on_threads(survey, pieces, threads)
    return attempt(pieces, merge_frames(frames), [f.count for f in frames], guessed=False)


def _split_time(chunk: Chunk, threads: int) -> list[Chunk]:
    """Cut a chunk into equal stretches, at whole tiles so that few blocks straddle a cut."""
    if threads < 2:
        return [chunk]
    length = chunk.values.shape[-1]
    tile = 2 ** max(length // (16 * threads), 1).bit_length()
    step = ceil_div(length, threads * tile) * tile
    return [chunk.cut(np.s_[..., i : i + step]) for i in range(0, length, step)]
