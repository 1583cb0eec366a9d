"""When to use the loops that numba compiles, if it is installed, and how to call them.

Loading them takes about as long as NumPy spends on a few large inputs, and compiling them, once
after installing, several seconds. So they are kept for large inputs, and loaded only when a process
has shown that it has many. XBLOCK_NUMBA=1 uses them for every large input, and =0 never.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from xblock.kernels.chunks import TILE, Chunk
from xblock.kernels.first_pass import Frame
from xblock.kernels.sums import (
    LONG_BLOCK,
    Squares,
    SumBlocks,
    Sums,
    only_long_sums,
    only_sums,
    sum_between,
)
from xblock.kernels.tiles import MAX_EXPONENT, in_cache

_LARGE = 10**7  # samples; on fewer, the loops would seldom repay their time and memory
_PATIENCE = 2**25  # samples of large inputs that NumPy handles before numba is loaded
_HUGE = 2**29  # samples for which loading pays within the one call
_MIN_ROW = 2**15  # samples; shorter rows do not repay a call from Python each
_MIN_COLUMNS = 8  # cells of a time-first array; fewer do not fill the vector instructions

_in_use: ContextVar[bool | None] = ContextVar("in_use", default=None)  # None: not yet decided
_samples_seen = 0


@cache
def _is_installed() -> bool:
    try:
        import numba
    except Exception:  # a numba that does not suit this NumPy fails in many ways
        return False
    return not numba.config.DISABLE_JIT


def _pays(samples: int) -> bool:
    global _samples_seen
    if samples < _LARGE:
        return False
    choice = os.environ.get("XBLOCK_NUMBA", "")
    if choice not in ("", "0", "1"):
        raise ValueError(
            f"XBLOCK_NUMBA={choice!r} is not understood; set it to 0 or 1, or unset it."
        )
    earlier, _samples_seen = _samples_seen, _samples_seen + samples
    wanted = choice == "1" if choice else earlier >= _PATIENCE or samples >= _HUGE
    return wanted and _is_installed()


@contextmanager
def for_input(samples: int) -> Iterator[None]:
    """Decide once for all the work on an input, so that its cells and parts are treated alike."""
    decided = _in_use.get()
    token = _in_use.set(_pays(samples) if decided is None else decided)
    try:
        yield
    finally:
        _in_use.reset(token)


def in_use() -> bool:
    """Tell whether the input in hand goes to the compiled loops."""
    return bool(_in_use.get())


def reduce_chunk(
    chunk: Chunk, frame: Frame, start: np.ndarray, count: np.ndarray, kernels: Mapping[str, Any]
) -> dict[str, Any] | None:
    """Return the states that tiles would give, or None if no loop suits the chunk.

    The loops for long rows and for columns sum between the edges of all kernels, and each adds up
    its own blocks from that. Taking samples one by one pays only where they have NaN or weights.
    """
    values, arrays = chunk.values, [array for array in chunk[:2] if isinstance(array, np.ndarray)]
    if not only_sums(kernels) or not (frame.finite & (frame.scale == 1)).all():
        return None
    if not all(array.dtype in ("f4", "f8") and array.flags.aligned for array in arrays):
        return None
    blocks = {name: kernel for name, kernel in kernels.items() if isinstance(kernel, SumBlocks)}
    log_peak = np.where(np.isfinite(frame.log_peak), frame.log_peak, 0)
    full, moderate = (count == values.shape[-1]).all(), (abs(log_peak) < MAX_EXPONENT).all()
    if (
        values.shape[-1] >= _MIN_ROW
        and all(array.strides[-1] == array.itemsize for array in arrays)
        and only_long_sums(kernels)
        and (chunk.log or moderate)
    ):
        products, sums = _by_rows(chunk, frame.centre, log_peak, start, count, blocks)
    elif (
        chunk.weights is None
        and len(values) >= _MIN_COLUMNS
        and values.strides[0] == values.itemsize
        and values.strides[-1] > 0
        and values.shape[-1] > 0
        and full
        and (start == start.flat[0]).all()
        and all(kernel.shared for kernel in blocks.values())
    ):
        products, sums = _by_columns(values, frame.centre, int(start.flat[0]), blocks)
    elif blocks and moderate and not chunk.log and (chunk.weights is not None or not full):
        products, sums = _by_samples(chunk, frame.centre, np.exp(-log_peak), start, count, blocks)
    elif chunk.weights is None and values.flags.c_contiguous and _one_size(blocks, start) and full:
        products, sums = _by_equal_blocks(values, frame.centre, start, blocks)
    else:
        return None
    return {name: sums[name] if name in blocks else Squares(products) for name in kernels}


def _by_rows(
    chunk: Chunk,
    centre: np.ndarray,
    log_peak: np.ndarray,
    start: np.ndarray,
    count: np.ndarray,
    blocks: Mapping[str, SumBlocks],
) -> tuple[np.ndarray, dict[str, Sums]]:
    from xblock.kernels import loops

    channels = 1 if chunk.weights is None else 2
    products = np.zeros((*start.shape, channels, channels))
    cuts = {name: kernel.edges_between(start, start + count) for name, kernel in blocks.items()}
    states = {
        name: Sums(first, np.zeros((*start.shape, channels, edges.shape[-1] - 1)))
        for name, (first, edges) in cuts.items()
    }
    for row in np.ndindex(start.shape):
        every = _all_edges([edges[row] for _, edges in cuts.values()])
        sums, values = np.zeros((channels, len(every) - 1)), _read_only(chunk.values[row])
        skip = bool(count[row] < len(values))
        rest = float(centre[row]), skip, np.diff(every), sums, products[row]
        if chunk.weights is None:
            loops.sum_row(values, *rest)
        else:
            weights = _read_only(chunk.weights[row])
            loops.sum_weighted_row(values, weights, chunk.log, float(log_peak[row]), *rest)
        for name, (_, edges) in cuts.items():
            states[name].sums[row] = _own_blocks(sums, every, edges[row])
    return products, states


def _by_columns(
    values: np.ndarray, centre: np.ndarray, start: int, blocks: Mapping[str, SumBlocks]
) -> tuple[np.ndarray, dict[str, Sums]]:
    from xblock.kernels import loops

    (cells, runs, length), pitch = values.shape, values.strides[-1] // values.itemsize
    ends = np.full((1, 1), start), np.full((1, 1), start + length)
    cuts = {
        name: SumBlocks(kernel.span[:1, :1], kernel.parts[:1, :1]).edges_between(*ends)
        for name, kernel in blocks.items()
    }
    every = _all_edges([edges[0, 0] for _, edges in cuts.values()])
    sums, squares = np.empty((runs, cells, len(every) - 1)), np.zeros((runs, cells))
    for run in range(runs):
        # Everything from the first sample to the last, so that the loop sees contiguous memory.
        extent = (length - 1) * pitch + cells
        memory = as_strided(values[:, run], (extent,), (values.itemsize,), writeable=False)
        own = centre[:, run].copy()
        loops.sum_columns(memory, pitch, own, np.diff(every), sums[run], squares[run])
    by_cell = np.ascontiguousarray(sums.swapaxes(0, 1))[:, :, None]
    return squares.T[..., None, None], {
        name: Sums(np.full((cells, runs), first), _own_blocks(by_cell, every, edges[0, 0]))
        for name, (first, edges) in cuts.items()
    }


def _one_size(blocks: Mapping[str, SumBlocks], start: np.ndarray) -> bool:
    """Tell whether there is one kernel, with short blocks of one size of which one starts here."""
    shared = [kernel.shared for kernel in blocks.values()]
    size, parts = shared[0] if len(shared) == 1 and shared[0] else (0, 0)
    return parts == 1 and 1 < size < LONG_BLOCK and not (start % size).any()


def _by_equal_blocks(
    values: np.ndarray, centre: np.ndarray, start: np.ndarray, blocks: Mapping[str, SumBlocks]
) -> tuple[np.ndarray, dict[str, Sums]]:
    from xblock.kernels import loops

    ((name, kernel),), length = blocks.items(), values.shape[-1]
    first, width = kernel.blocks_between(start, start + length)
    sums, squares = np.empty((start.size, width)), np.zeros(start.size)
    rows, size = _read_only(values.reshape(start.size, length)), int(kernel.span.flat[0])
    loops.sum_equal_blocks(rows, centre.flatten(), size, sums, squares)
    return squares.reshape(*start.shape, 1, 1), {
        name: Sums(first, sums.reshape(*start.shape, 1, -1))
    }


def _by_samples(
    chunk: Chunk,
    centre: np.ndarray,
    factor: np.ndarray,
    start: np.ndarray,
    count: np.ndarray,
    blocks: Mapping[str, SumBlocks],
) -> tuple[np.ndarray, dict[str, Sums]]:
    from xblock.kernels import loops

    channels = 1 if chunk.weights is None else 2
    states, arguments = {}, []
    for name, kernel in blocks.items():
        first, width = kernel.blocks_between(start, start + count)
        states[name] = Sums(first, np.zeros((*start.shape, channels, width)))
        given = centre, factor, kernel.span, kernel.parts, first, start
        per_row = [np.broadcast_to(array, start.shape).copy() for array in given]
        products = np.zeros((*start.shape, channels, channels))  # the same from every kernel
        arguments.append((*per_row, states[name].sums, products))
    seen, unread = per_row[-1], chunk.values.shape[-1]
    for values, weights, _ in chunk.pieces(TILE):
        piece = [None if a is None else _read_only(in_cache(a)) for a in (values, weights)]
        for own in arguments:
            loops.add_to_short_blocks(*piece, *own)
        unread -= values.shape[-1]
        # The loop skips NaN. If `count` was a guess that there are none, NaN must refute it.
        if (seen + unread < start + count).any():
            return products * np.nan, states
    return products, states


def _all_edges(edges: list[np.ndarray]) -> np.ndarray:
    return edges[0] if len(edges) == 1 else np.sort(np.concatenate(edges), kind="stable")


def _own_blocks(sums: np.ndarray, every: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Turn sums between `every` edge into sums between some of them."""
    if len(edges) == len(every):
        return sums
    return sum_between(sums, np.searchsorted(every, edges))


def _read_only(array: np.ndarray) -> np.ndarray:
    """Numba compiles again for each kind of array, and pandas' are read-only; so make all so."""
    view = array.view()
    view.flags.writeable = False
    return view
