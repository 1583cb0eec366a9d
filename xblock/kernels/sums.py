"""Sums of squares, and sums over blocks of consecutive samples."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xblock.kernels.chunks import ceil_div
from xblock.kernels.tiles import Tile, cross, dot

#: The most blocks that the summary of a row keeps.
MAX_BLOCKS = 2**14
#: Samples from which summing a block takes longer than starting and ending it.
LONG_BLOCK = 32


class Squares(NamedTuple):
    """Sums of products of the channels: (cell, run, channel, channel)."""

    products: np.ndarray


class SumSquares:
    """The kernel that gives `Squares`."""

    def chunk(self, tile: Tile) -> Squares:
        return Squares(cross(tile.data, tile.data))

    def merge(self, parts: Sequence[Squares]) -> Squares:
        return Squares(np.sum([part.products for part in parts], axis=0))

    def for_runs(self, runs: slice) -> "SumSquares":
        return self


class Sums(NamedTuple):
    """Sums over consecutive blocks, from block `first` of each row on."""

    first: np.ndarray  # (cell, run)
    sums: np.ndarray  # (cell, run, channel, block)


class SumBlocks:
    """The kernel that gives `Sums`. Block j of a row starts at sample floor(j * span / parts).

    So ``(size, 1)`` cuts blocks of one size, and ``(length, count)`` cuts a row into `count`.
    """

    def __init__(self, span: np.ndarray, parts: np.ndarray | int = 1) -> None:
        self.span = np.maximum(span, 1)
        self.parts = np.maximum(parts, np.ones_like(span))
        span0, parts0 = int(self.span.flat[0]), int(self.parts.flat[0])
        shared = (self.span == span0).all() and (self.parts == parts0).all()
        #: The span and the parts, if all rows have the same and no block is empty.
        self.shared = (span0, parts0) if shared and span0 >= parts0 else None

    def edges(self, blocks: np.ndarray, row: Any = ...) -> np.ndarray:
        """Return the first sample of these blocks (along a last axis), in all rows or in one."""
        return blocks * self.span[row][..., None] // self.parts[row][..., None]

    def blocks_between(self, start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, int]:
        """Return the first block of a stretch of each row, and the most blocks that one meets."""
        first, last = (
            _block_of(sample, self.span, self.parts)
            for sample in (start, np.maximum(stop - 1, start))
        )
        first = np.where(start > 0, first, 0)  # with more blocks than samples, the first are empty
        return first, int((last - first).max()) + 1

    def edges_between(self, start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the first block of a stretch of each row, and its edges counted from `start`."""
        first, width = self.blocks_between(start, stop)
        edges = self.edges(first[..., None] + np.arange(width + 1))
        return first, edges.clip(start[..., None], stop[..., None]) - start[..., None]

    def for_runs(self, runs: slice) -> "SumBlocks":
        alike = self.span.shape[1] == 1
        return self if alike else SumBlocks(self.span[:, runs], self.parts[:, runs])

    def chunk(self, tile: Tile) -> Sums:
        # The zeros that pad a shorter row add nothing, so only the starts need agree.
        if self.shared and tile.data.size and tile.holes is None:
            span, parts = self.shared
            if tile.uniform or (tile.start == tile.start.flat[0]).all():
                return _sum_together(tile, span, parts)
            if parts == 1 and span <= LONG_BLOCK:
                return _sum_shifted(tile, span)
        first, edges = self.edges_between(tile.start, tile.stop)
        return Sums(first, sum_between(tile.data, tile.edges_in_tile(edges)[:, :, None]))

    def merge(self, parts: Sequence[Sums]) -> Sums:
        if len(parts) == 1:
            return parts[0]
        first = parts[0].first
        offsets = np.array([part.first for part in parts]) - first
        low, high = offsets.min(axis=(1, 2)).tolist(), offsets.max(axis=(1, 2)).tolist()
        ends = np.cumsum([part.sums.shape[-1] for part in parts]).tolist()
        if low == high == [0, *ends[:-1]]:  # no block straddles two parts
            return Sums(first, np.concatenate([part.sums for part in parts], axis=-1))
        width = max(end + part.sums.shape[-1] for end, part in zip(high, parts, strict=True))
        dtype = np.result_type(*{part.sums.dtype for part in parts})
        total = np.zeros((*parts[0].sums.shape[:-1], width), dtype)
        for (_, sums), offset, least, most in zip(parts, offsets, low, high, strict=True):
            if least == most:
                total[..., least : least + sums.shape[-1]] += sums
            else:
                windows, where = _windows(total, offset, sums.shape[-1])
                windows[where] += sums
        return Sums(first, total)


def only_sums(kernels: Mapping[str, Any]) -> bool:
    """Tell whether all kernels are the two of this module."""
    return all(type(kernel) in (SumSquares, SumBlocks) for kernel in kernels.values())


def only_long_sums(kernels: Mapping[str, Any]) -> bool:
    """Tell whether `only_sums` holds, and a block is so long that finding it costs little."""
    blocks = (kernel for kernel in kernels.values() if isinstance(kernel, SumBlocks))
    return only_sums(kernels) and all((k.span >= LONG_BLOCK * k.parts).all() for k in blocks)


def _block_of(sample: Any, span: Any, parts: Any) -> Any:
    """Invert `SumBlocks.edges`: return the last block that starts at or before a sample."""
    return ((sample + 1) * parts - 1) // span


def _sum_together(tile: Tile, span: int, parts: int) -> Sums:
    """Sum rows that share their block edges."""
    data, start, length = tile.data, int(tile.start.flat[0]), tile.data.shape[-1]
    first = _block_of(start, span, parts)
    if parts == 1 and start % span == 0 and length % span == 0:
        sums = tile.known[span] = sum_every(data, span) if span > 1 else data.copy()
    elif parts == 1 and span <= LONG_BLOCK and length > 2 * span:
        head, tail = -start % span, (start + length) % span
        pieces = [sum_every(data[..., head : length - tail], span)]
        if head:
            pieces.insert(0, data[..., :head].sum(axis=-1, keepdims=True))
        if tail:
            pieces.append(data[..., -tail:].sum(axis=-1, keepdims=True))
        sums = np.concatenate(pieces, axis=-1)
    else:
        last = _block_of(start + length - 1, span, parts)
        edges = np.arange(first, last + 1) * span // parts - start
        edges[0] = 0
        size = max(tile.known, default=0)
        if 64 <= size <= span // parts // 16:
            sums = _from_smaller(data, tile.known[size], edges)
        else:
            sums = np.add.reduceat(data, edges, axis=-1)
    return Sums(np.full(tile.start.shape, first), sums)


def _sum_shifted(tile: Tile, size: int) -> Sums:
    """Sum short blocks of rows that start in different places, by moving the rows into step."""
    (first, into), length = np.divmod(tile.start, size), tile.data.shape[-1]
    width = ceil_div(length + int(into.max()), size) * size
    moved = np.zeros((*tile.data.shape[:-1], width), tile.data.dtype)
    windows, where = _windows(moved, into, length)
    windows[where] = tile.data
    return Sums(first, sum_every(moved, size))


def _windows(array: np.ndarray, offset: np.ndarray, length: int) -> tuple[np.ndarray, Any]:
    """Return a view and its index for the stretch of each row that starts at its own offset."""
    cell, run = np.arange(offset.shape[0])[:, None], np.arange(offset.shape[1])
    return sliding_window_view(array, length, axis=-1, writeable=True), np.s_[cell, run, :, offset]


def _from_smaller(data: np.ndarray, small: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Sum from each edge to the next out of much smaller blocks, which saves a pass."""
    size = data.shape[-1] // small.shape[-1]
    block, into = np.divmod(edges, size)
    cut = data.reshape(*small.shape, size)[..., block, :]
    before = np.cumulative_sum(small, axis=-1, include_initial=True)
    upto = before[..., block] + (cut * (np.arange(size) < into[:, None])).sum(axis=-1)
    sums = np.diff(upto, append=before[..., -1:])
    # Differences would spread an infinity beyond its own block.
    return sums if np.isfinite(sums).all() else np.add.reduceat(data, edges, axis=-1)


def sum_every(data: np.ndarray, size: int) -> np.ndarray:
    """Sum along the last axis in blocks of a size that divides it, by the quickest route."""
    if size <= 2:
        return data if size == 1 else data[..., ::2] + data[..., 1::2]
    blocks = data.reshape(*data.shape[:-1], -1, size)
    return blocks @ ones(size) if size < 128 else dot(ones(size), blocks)


@lru_cache(maxsize=8)
def ones(size: int) -> np.ndarray:
    """Return the vector whose dot product sums this many numbers."""
    return np.ones(size)


def sum_between(data: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Sum each row between its own edges."""
    rows = data.shape[:-1]
    edges = edges + data.shape[-1] * np.arange(math.prod(rows)).reshape(*rows, 1)
    # reduceat needs an element at every edge, and gives that element for an empty block.
    inside = edges[edges < data.size]
    sums = np.zeros(edges.shape, data.dtype)
    sums.reshape(-1)[: len(inside)] = np.add.reduceat(data.ravel(), inside)
    return np.where(edges[..., 1:] > edges[..., :-1], sums[..., :-1], 0)


def summary_block_size(count: np.ndarray, most: int = MAX_BLOCKS) -> np.ndarray:
    """Return the size of the blocks that summarise each cell: a power of two, shape (cell, 1).

    Pairing starts at half of `MAX_BLOCKS`, where it halves the work and costs no accuracy.
    """
    longest = count.max(axis=1, keepdims=True)
    needed = np.maximum(ceil_div(longest, most), 1 + (longest > MAX_BLOCKS // 2))
    return 2 ** np.ceil(np.log2(needed)).astype(np.int64)


def group_by_value(keys: np.ndarray) -> Iterator[tuple[int, slice | np.ndarray]]:
    """Yield each distinct integer of a 1-d array with an index of the places that hold it."""
    if keys.size and (keys == keys[0]).all():
        yield int(keys[0]), slice(None)
        return
    for key in np.unique(keys):
        yield int(key), np.flatnonzero(keys == key)


def whole_blocks(sums: np.ndarray, count: int) -> np.ndarray:
    """Return the first `count` block sums of each row; an unfinished block joins the last."""
    if sums.shape[-1] == count:
        return sums
    whole = sums[..., :count].copy()
    whole[..., -1] += sums[..., count]
    return whole


def coarsen(sums: np.ndarray, most: int) -> np.ndarray:
    """Add neighbouring columns, in equal numbers, to leave at most `most`; drop those left over."""
    size = ceil_div(sums.shape[-1], most)
    count = sums.shape[-1] // size
    return sum_every(sums[:, : count * size], size)
