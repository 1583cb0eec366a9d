"""The power of a series in octaves of frequency, from the cosine transform of its block sums."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xblock.kernels import compiled
from xblock.kernels.chunks import ceil_div
from xblock.kernels.pooled import abs2
from xblock.kernels.sums import group_by_value
from xblock.stats.spectral.posterior import Posterior, zero_frequency

_MIN_POWER = 1e-20  # relative to the strongest band: a discrete series can leave a band empty
_BATCH = 2**17  # block sums that are transformed at a time, so that they stay in the cache


class Octaves(NamedTuple):
    """Summed squared coefficients and their number, highest octave first: (cell, octave)."""

    band_power: np.ndarray
    dof: np.ndarray


class Band(NamedTuple):
    """The mean power in one band and its degrees of freedom, for each cell."""

    power: np.ndarray
    dof: np.ndarray


def octaves_spanned(n_blocks: np.ndarray | int) -> np.ndarray:
    """Return how many octaves this many blocks resolve."""
    return np.ceil(np.log2(np.maximum(n_blocks, 2))).astype(int)


@lru_cache(maxsize=256)
def _octave_bands(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first coefficient of each octave, upwards, and their numbers, downwards."""
    edges = ceil_div(count, 2 ** np.arange(int(octaves_spanned(count)), -1, -1))
    dof = np.diff(edges)[::-1]
    dof.flags.writeable = False  # every caller gets this one array
    return edges[:-1], dof


def octave_power(sums: np.ndarray) -> Octaves:
    """Transform rows of at least two block sums. `dof` is the same for all, and has one axis."""
    from scipy.fft import dct

    count = sums.shape[-1]
    starts, dof = _octave_bands(count)
    band_power = np.empty((len(sums), len(starts)))
    step = max(_BATCH // count, 4)  # the transform takes up to four rows in one instruction
    for start in range(0, len(sums), step):
        coefficients = dct(sums[start : start + step], norm="ortho")
        if coefficients.dtype.kind == "c":
            coefficients = abs(coefficients)
        band_power[start : start + step] = _band_squares(coefficients, starts)
    return Octaves(band_power[:, ::-1], dof)


def _band_squares(coefficients: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Sum the squares in each band. The coefficients may be overwritten."""
    if compiled.in_use():
        from xblock.stats.spectral.loops import band_squares

        return band_squares(coefficients, starts)
    coefficients *= coefficients
    return np.add.reduceat(coefficients, starts, axis=1)


def inside_blocks(
    octaves: Octaves, zero: Band, squares: np.ndarray, n: np.ndarray, size: np.ndarray
) -> Band:
    """Return the power that the block sums miss. Beyond 16 samples a block, it tells little."""
    dof = n - octaves.dof.sum(axis=1) - zero.dof - 1
    band_power = squares - octaves.band_power.sum(axis=1) / size - zero.power * zero.dof
    return Band(band_power / np.maximum(dof, 1), np.where((size > 1) & (size <= 16), dof, 0))


def between_runs(run_sums: np.ndarray, count: np.ndarray) -> Band:
    """Return the power at zero frequency that the spread of the runs shows."""
    dof = np.maximum((count > 0).sum(axis=1) - 1, 0)
    return Band((abs2(run_sums) / np.maximum(count, 1)).sum(axis=1) / np.maximum(dof, 1), dof)


def estimate(
    octaves: Octaves,
    zero: Band,
    inside: Band,
    size: np.ndarray,
    runs: np.ndarray,
) -> tuple[Posterior, np.ndarray]:
    """Return the posterior of ln S(0) of each cell, and its correlation time in samples."""
    mean_power = octaves.band_power / (np.maximum(octaves.dof, 1) * size[:, None])
    spanned = np.maximum((octaves.dof > 0).sum(axis=1), 1)
    # Beyond 16 samples a block, or 16 runs, the models no longer change.
    doublings = np.log2(np.minimum(runs, 16)).astype(int)
    result, correlation_time = np.empty((2, len(size), 2)), np.empty(len(size))
    # Cells that agree in three numbers share a table of models; pack them as digits of base 32.
    for key, cells in group_by_value((spanned * 32 + np.minimum(size, 16)) * 32 + doublings):
        count, block, more = key // 1024, key // 32 % 32, key % 32
        upwards = np.s_[cells, count - 1 :: -1]
        bands = np.concatenate(
            [zero.power[cells, None], mean_power[upwards], inside.power[cells, None]], axis=1
        )
        dof = np.concatenate(
            [zero.dof[cells, None], octaves.dof[upwards], inside.dof[cells, None]], axis=1
        )
        unit = np.where(dof, bands, 0).max(axis=1, keepdims=True)
        (mean, variance), correlation_time[cells] = zero_frequency(
            np.fmax(bands / unit, _MIN_POWER), dof, block, count + more
        )
        result[:, cells] = mean + np.log(unit), variance
    return Posterior(*result), correlation_time * size
