"""Raw samples as centred float64 tiles that fit in the cache, with NaN taken out."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from xblock.kernels.chunks import TILE, Chunk, as_double, ceil_div, count_measured
from xblock.kernels.first_pass import Frame

_MAX_SERIAL_DOT = 2**13  # elements up to which BLAS takes a dot product on one thread
_CACHE_LINE = 64  # bytes
MAX_EXPONENT = 700  # up to which exp(x) and exp(-x) are both ordinary doubles


class Tile(NamedTuple):
    """Measured samples moved to the front of each row, and followed by zeros.

    `data` has the axes (cell, run, channel, time). The one channel is x - centre; with weights the
    two are w (x - centre) and w, where the largest weight of the row is 1.

    A tile with `holes` has zeros in the place of NaN instead, and only `edges_in_tile` tells where
    a measured sample lies. Such tiles go only to kernels that ask for them.
    """

    data: np.ndarray
    start: np.ndarray  # measured samples before this tile
    stop: np.ndarray
    uniform: bool  # every row is full and has the same start
    known: dict[int, np.ndarray]  # block sums that a kernel has made, by block size
    holes: np.ndarray | None = None  # flat indices into (cell, run, time)

    def edges_in_tile(self, edges: np.ndarray) -> np.ndarray:
        """Turn counts of measured samples since `start` (cell, run, edge) into places in `data`."""
        if self.holes is None:
            return edges
        count, length = (self.stop - self.start).ravel(), self.data.shape[-1]
        shape = (*self.start.shape, 1)
        # Number the measured samples through all rows, and add the holes that precede each.
        number = edges + (np.cumsum(count) - count).reshape(shape)
        measured_before_hole = self.holes - np.arange(len(self.holes))
        place = number + np.searchsorted(measured_before_hole, number, side="right")
        return np.minimum(place - length * np.arange(len(count)).reshape(shape), length)


def tiles(
    chunk: Chunk,
    frame: Frame,
    start: np.ndarray,
    *,
    full: bool,
    wide: bool,
    holes: bool = False,
    threads: int = 1,
) -> Iterator[Tile]:
    """Yield the tiles of a chunk that follows `start` measured samples; `full` if it has no NaN.

    A tile is valid only until the next, whose memory it may share. `wide` tiles suit kernels with
    much bookkeeping. Leaving `holes` is quicker than moving the samples, for kernels that allow it.
    `threads` tells among how many chunks the memory for copies is shared.
    """
    scale = own[..., None] if ((own := frame.scale) != 1).any() else None
    centre = frame.centre[..., None] if scale is None else frame.centre[..., None] / scale
    aligned, as_is = bool((start == start.flat[0]).all()), needs_no_copy(chunk, frame)
    if wide:
        elements = TILE // 2 if chunk.weights is not None or not full else 2 * TILE
    elif full and as_is:
        elements = 8 * TILE if chunk.values.size <= 8 * TILE else 4 * TILE  # views cost no memory
    elif holes and chunk.weights is None:
        elements = 2 * TILE  # placing the edges takes many small steps
    elif not full and not holes and start.size > 1 and chunk.values.size <= 4 * TILE:
        elements = 8 * TILE  # in a single tile, the blocks of all rows still line up
    else:
        elements = TILE // min(threads, 4) if full and chunk.weights is None else TILE
    data = None
    for piece in chunk.pieces(elements):
        if holes and not full:
            data = _channels(piece, centre, scale, frame.log_peak, data)
            tile = _with_holes(data, piece, start)
            yield tile
            start = tile.stop
            continue
        measured = None if full else piece.measured()
        if measured is not None and start.size == 1:  # one row needs no padding
            piece, measured = _measured_alone(piece, measured), None
        if as_is:
            data = piece.values[:, :, None]
        else:
            data = _channels(piece, centre, scale, frame.log_peak, data)
        if measured is None or measured.all():
            stop = start + data.shape[-1]
            yield Tile(data, start, stop, aligned, {})
        else:
            packed, count = _packed(data, measured)
            stop = start + count
            level = bool((stop == stop.flat[0]).all())
            yield Tile(packed, start, stop, aligned and level, {})
            aligned = level
        start = stop


def needs_no_copy(chunk: Chunk, frame: Frame) -> bool:
    """Tell whether the samples, as they lie in memory, are already the one channel of a tile."""
    values, centre = chunk.values, frame.centre
    if chunk.weights is not None or values.dtype != centre.dtype or centre.any():
        return False
    return values.strides[-1] == centre.itemsize and bool((frame.scale == 1).all())


def _with_holes(data: np.ndarray, piece: Chunk, start: np.ndarray) -> Tile:
    """Put zeros in the channels where the piece has no measured sample."""
    # A weighted channel is also NaN where an infinity meets a zero, which is no hole.
    holes = np.flatnonzero(np.isnan(data) if piece.weights is None else ~piece.measured())
    length = data.shape[-1]
    if piece.weights is None:
        data.reshape(-1)[holes] = 0
    else:
        data.reshape(-1, 2, length)[holes // length, :, holes % length] = 0
    missing = np.diff(np.searchsorted(holes, length * np.arange(start.size + 1)))
    return Tile(data, start, start + length - missing.reshape(start.shape), False, {}, holes)


def _measured_alone(row: Chunk, measured: np.ndarray) -> Chunk:
    weights = None if row.weights is None else row.weights[measured][None, None]
    return Chunk(row.values[measured][None, None], weights, row.log)


def _channels(
    piece: Chunk, centre: np.ndarray, scale: np.ndarray | None, log_peak: np.ndarray, out: Any
) -> np.ndarray:
    """Fill `out` with the channels, or a new array if it has not their shape."""
    values = in_cache(piece.values)
    values = values if scale is None else as_double(values) / scale
    raw = None if piece.weights is None else as_double(in_cache(piece.weights))
    shape = (*values.shape[:2], 1 if raw is None else 2, values.shape[2])
    if out is None or out.shape != shape:
        out = np.empty(shape, centre.dtype if raw is None else np.result_type(centre, raw))
    np.subtract(values, centre, out=out[:, :, 0], dtype=centre.dtype)
    if raw is not None:
        shift, weights = np.where(np.isfinite(log_peak), log_peak, 0)[..., None], out[:, :, 1]
        if piece.log:
            np.exp(np.subtract(raw, shift, out=weights), out=weights)
        elif (abs(shift) < MAX_EXPONENT).all():  # multiplying is quicker than dividing
            np.multiply(raw, np.exp(-shift), out=weights)
        else:
            np.divide(raw, np.exp(shift), out=weights)
        out[:, :, 0] *= weights
    return out


def in_cache(array: np.ndarray) -> np.ndarray:
    """Copy a piece of a wide time-first array in its own layout, which is the quick way to read it.

    The copy's rows are an odd number of cache lines long. A power of two would send all the samples
    of one cell to the same few places in the cache, and make transposing it twice as slow.
    """
    cells, runs, length = array.shape
    if cells * array.itemsize < _CACHE_LINE or not 0 < abs(array.strides[0]) < abs(
        array.strides[2]
    ):
        return array
    lines = ceil_div(cells * array.itemsize, _CACHE_LINE) | 1
    copy = np.empty((runs, length, lines * _CACHE_LINE // array.itemsize), array.dtype)
    copy = copy[..., :cells].transpose(2, 0, 1)
    copy[...] = array
    return copy


def _packed(data: np.ndarray, measured: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    measured = np.ascontiguousarray(measured)
    count = count_measured(measured)
    packed = np.zeros((*data.shape[:-1], count.max()), data.dtype)
    front = np.zeros(packed[:, :, 0].shape, dtype=bool)
    full = int(count.min())  # comparing is slow, and needed only beyond the shortest row
    front[..., :full] = True
    front[..., full:] = np.arange(full, packed.shape[-1]) < count[..., None]
    for channel in range(data.shape[2]):
        packed[:, :, channel][front] = data[:, :, channel][measured]
    return packed, count


def cross(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Sum conj(left) * right over time, for every pair of channels."""
    if left is not right or left.shape[2] != 2 or left.shape[3] <= _MAX_SERIAL_DOT:
        return dot(left[:, :, :, None], right[:, :, None])
    products = np.empty((*left.shape[:3], 2), left.dtype)  # Hermitian, which saves one sum in four
    products[:, :, 0] = dot(left[:, :, :1], left)
    products[:, :, 1, 0] = products[:, :, 0, 1].conj()
    products[:, :, 1, 1] = dot(left[:, :, 1], left[:, :, 1])
    return products


def dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Do `numpy.vecdot` in pieces too short for BLAS to start threads.

    Those would compete with ours, and on a busy machine make a pass fifty times slower.
    """
    whole = left.shape[-1] // _MAX_SERIAL_DOT * _MAX_SERIAL_DOT
    if left.shape[-1] <= _MAX_SERIAL_DOT:
        return np.vecdot(left, right)
    pieces = (a[..., :whole].reshape(*a.shape[:-1], -1, _MAX_SERIAL_DOT) for a in (left, right))
    total = np.add.reduce(np.vecdot(*pieces), axis=-1)
    if whole < left.shape[-1]:
        total = total + np.vecdot(left[..., whole:], right[..., whole:])
    return total
