"""The pass over the samples as compiled loops. This module imports numba.

The loops are serial and release the GIL, so they run on our threads and on dask's. Numba's own
parallel loops can abort the interpreter when they are called from several threads.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

_STEP = 1024  # samples summed at a time, whose weights stay in the fastest cache
_HELD_BLOCKS = 64  # blocks of each column that are written together, to fill whole cache lines
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32  # so that small multiples of it are exact
_LN2_LOW = 1.9082149292705877e-10  # ln 2 - _LN2_HIGH
_ROUNDER = 1.5 * 2**52  # adding this rounds a double, and leaves the integer in its lowest bits
_EXP_SERIES = tuple((1 / math.factorial(k), 1 / math.factorial(k + 1)) for k in range(12, -1, -2))
_ATANH_SERIES = tuple(1 / k for k in range(21, 0, -2))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


def jit(reorder: bool = False, cache: bool = False, **options: Any) -> Callable[[Any], Any]:
    """Compile at the first call, and `cache` the code on disk if there is anywhere to write.

    `reorder` lets the compiler add in any order, which it needs to use vector instructions in a
    sum. Subtractions that must come first belong in a function without it.
    """
    fastmath = {"reassoc", "contract"} if reorder else {"contract"}
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath, **options}

    def decorate(function: Any) -> Any:
        try:
            return numba.njit(cache=cache, **options)(function)
        except RuntimeError:
            return numba.njit(**options)(function)

    return decorate


@jit(forceinline=True)
def exp(x: float) -> float:
    """Return e^x to a rounding or two, or 0 below 1e-307. Unlike the C library's, it vectorises."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    power = rounded - _ROUNDER
    rest = x - power * _LN2_HIGH - power * _LN2_LOW
    series = 0.0
    for even, odd in _EXP_SERIES:  # two terms a step halve the chain of dependent operations
        series = series * (rest * rest) + (even + odd * rest)
    two_to_power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return 0.0 if x < -707 else np.inf if x > 709 else series * two_to_power


@jit(forceinline=True)
def log(x: float) -> float:
    """Return ln x to a few roundings for an ordinary positive double, and NaN for any other."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (power << 52)).view(np.float64)  # from 1 / sqrt(2) to sqrt(2)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for coefficient in _ATANH_SERIES:
        series = series * (ratio * ratio) + coefficient
    value = np.int32(power) * math.log(2) + 2 * ratio * series
    return value if (x > 1e-307) & (x < np.inf) else np.nan


@jit(forceinline=True)
def _centred(value: float, centre: float) -> float:
    return value - centre


@jit(reorder=True)
def _plain_sums(values: np.ndarray, centre: float, skip: bool) -> tuple[int, float, float]:
    count, total, squares = 0, 0.0, 0.0
    for i in range(len(values)):
        missing = skip & (values[i] != values[i])
        u = 0.0 if missing else _centred(values[i], centre)
        count += not missing
        total += u
        squares += u * u
    return count, total, squares


@jit(reorder=True)
def _weighted_sums(
    values: np.ndarray, weights: np.ndarray, centre: float, factor: float, skip: bool
) -> tuple[int, float, float, float, float, float]:
    count, sum_u, sum_w, uu, uw, ww = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(len(values)):
        missing = skip & ((values[i] != values[i]) | (weights[i] != weights[i]))
        w = 0.0 if missing else _scaled(weights[i], factor)
        u = 0.0 if missing else _scaled(_centred(values[i], centre), w)
        count += not missing
        sum_u += u
        sum_w += w
        uu += u * u
        uw += u * w
        ww += w * w
    return count, sum_u, sum_w, uu, uw, ww


@jit(forceinline=True)
def _scaled(value: float, factor: float) -> float:
    return value * factor


@jit()
def _exponentiate(logs: np.ndarray, shift: float, out: np.ndarray) -> None:
    for i in range(len(logs)):
        out[i] = exp(logs[i] - shift)


@jit(cache=True)
def sum_row(
    values: np.ndarray,
    centre: float,
    skip: bool,
    sizes: np.ndarray,
    sums: np.ndarray,
    products: np.ndarray,
) -> None:
    """Add x - centre to `sums` (channel, block), in blocks of `sizes` samples; `skip` NaN.

    Each step takes as many samples as the block still lacks, so it can never overshoot. The loop
    ends early if NaN spoil the squares, which refutes the guess that there are none.
    """
    position = 0
    for block in range(len(sizes)):
        lacking = sizes[block]
        while lacking > 0 and position < len(values):
            stop = position + min(lacking, _STEP)
            count, total, squares = _plain_sums(values[position:stop], centre, skip)
            sums[0, block] += total
            products[0, 0] += squares
            position, lacking = stop, lacking - count
            while count == 0 and position < len(values) and values[position] != values[position]:
                position += 1
        if not skip and products[0, 0] != products[0, 0]:
            return


@jit(cache=True)
def sum_weighted_row(
    values: np.ndarray,
    weights: np.ndarray,
    is_log: bool,
    log_peak: float,
    centre: float,
    skip: bool,
    sizes: np.ndarray,
    sums: np.ndarray,
    products: np.ndarray,
) -> None:
    """Do what `sum_row` does, for the channels w (x - centre) and w."""
    position, scratch, factor = 0, np.empty(_STEP), math.exp(-log_peak)
    for block in range(len(sizes)):
        lacking = sizes[block]
        while lacking > 0 and position < len(values):
            stop = position + min(lacking, _STEP)
            if is_log:
                _exponentiate(weights[position:stop], log_peak, scratch)
                found = _weighted_sums(values[position:stop], scratch, centre, 1.0, skip)
            else:
                own = weights[position:stop]
                found = _weighted_sums(values[position:stop], own, centre, factor, skip)
            sums[0, block] += found[1]
            sums[1, block] += found[2]
            products[0, 0] += found[3]
            products[0, 1] += found[4]
            products[1, 0] += found[4]
            products[1, 1] += found[5]
            position, lacking = stop, lacking - found[0]
        if not skip and products[0, 0] != products[0, 0]:
            return


@jit(cache=True)
def sum_equal_blocks(
    values: np.ndarray, centre: np.ndarray, size: int, sums: np.ndarray, squares: np.ndarray
) -> None:
    """Sum x - centre over short blocks of one `size`, in rows (row, time) that have no NaN."""
    for i in range(len(values)):
        origin, step = centre[i], _STEP // size
        for first in range(0, sums.shape[1], step):
            part, out = (
                values[i, first * size : (first + step) * size],
                sums[i, first : first + step],
            )
            squares[i] += _plain_sums(part, origin, False)[2]
            whole = len(part) // size
            if size == 2:  # the most blocks to a sample, and the only size worth a loop of its own
                for block in range(whole):
                    out[block] = (part[2 * block] - origin) + (part[2 * block + 1] - origin)
            for block in range(whole if size == 2 else 0, len(out)):
                total = 0.0
                for value in part[block * size : (block + 1) * size]:
                    total += value - origin
                out[block] = total
        if squares[i] != squares[i]:
            return


@jit(cache=True)
def add_to_short_blocks(
    values: np.ndarray,
    weights: np.ndarray | None,
    centre: np.ndarray,
    factor: np.ndarray,
    span: np.ndarray,
    parts: np.ndarray,
    first: np.ndarray,
    seen: np.ndarray,
    sums: np.ndarray,
    products: np.ndarray,
) -> None:
    """Add the samples (cell, run, time) one by one to the blocks of a `SumBlocks`, skipping NaN.

    The `sums` of each row start at its block `first`. `seen` counts its measured samples, and is
    brought up to date.
    """
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            count, length, number, origin = seen[i, j], span[i, j], parts[i, j], centre[i, j]
            block = ((count + 1) * number - 1) // length
            end, place = (block + 1) * length // number, block - first[i, j]
            own, scale, sum_u, sum_w, uu, uw, ww = sums[i, j], factor[i, j], 0.0, 0.0, 0.0, 0.0, 0.0
            for t in range(values.shape[2]):
                value, w = values[i, j, t], 1.0 if weights is None else weights[i, j, t]
                if value != value or w != w:
                    continue
                while count == end:
                    _add_block(own, place, sum_u, sum_w)
                    block, place, sum_u, sum_w = block + 1, place + 1, 0.0, 0.0
                    end = end + length if number == 1 else (block + 1) * length // number
                u = value - origin
                if weights is not None:
                    w *= scale
                    u *= w
                    sum_w, uw, ww = sum_w + w, uw + u * w, ww + w * w
                count, sum_u, uu = count + 1, sum_u + u, uu + u * u
            if count > seen[i, j]:
                _add_block(own, place, sum_u, sum_w)
            seen[i, j] = count
            products[i, j, 0, 0] += uu
            if weights is not None:
                products[i, j, 0, 1] += uw
                products[i, j, 1, 0] += uw
                products[i, j, 1, 1] += ww


@jit(forceinline=True)
def _add_block(sums: np.ndarray, place: int, sum_u: float, sum_w: float) -> None:
    sums[0, place] += sum_u
    if len(sums) > 1:
        sums[1, place] += sum_w


@jit(forceinline=True)
def _add_one_time(
    row: np.ndarray, centre: np.ndarray, total: np.ndarray, squares: np.ndarray
) -> None:
    for i in range(len(centre)):
        u = row[i] - centre[i]
        total[i] += u
        squares[i] += u * u


@jit(forceinline=True)
def _add_two_times(
    row: np.ndarray,
    next_row: np.ndarray,
    centre: np.ndarray,
    total: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Two at a time halve the writing, and let the memory fetch two rows at once."""
    for i in range(len(centre)):
        u, v = row[i] - centre[i], next_row[i] - centre[i]
        total[i] += u + v
        squares[i] += u * u + v * v


@jit(cache=True)
def sum_columns(
    memory: np.ndarray,
    pitch: int,
    centre: np.ndarray,
    sizes: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Do what `sum_row` does for the columns of a time-first array without NaN, all at once.

    The samples of time t start at ``memory[t * pitch]``, and `sums` has the axes (column, block).
    """
    columns, place, unsaved = len(centre), 0, 0
    # Rows of an odd number of cache lines keep one column from crowding a few places in the cache.
    held, recent = np.empty((_HELD_BLOCKS, 8 * ((columns + 7) // 8 | 1))), np.zeros(columns)
    for first in range(0, len(sizes), _HELD_BLOCKS):
        blocks = min(_HELD_BLOCKS, len(sizes) - first)
        for block in range(blocks):
            total, lacking = held[block], sizes[first + block]
            for i in range(columns):
                total[i] = 0
            while lacking > 0:
                times = min(lacking, 2)
                if times == 2:
                    _add_two_times(memory[place:], memory[place + pitch :], centre, total, recent)
                else:
                    _add_one_time(memory[place:], centre, total, recent)
                place, lacking, unsaved = place + times * pitch, lacking - times, unsaved + times
                if unsaved >= _STEP:  # adding in two stages keeps the rounding small
                    for i in range(columns):
                        squares[i] += recent[i]
                        recent[i] = 0
                    unsaved = 0
        for i in range(columns):
            out = sums[i, first : first + blocks]
            for block in range(blocks):
                out[block] = held[block, i]
    for i in range(columns):
        squares[i] += recent[i]
