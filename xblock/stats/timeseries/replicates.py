"""Jackknife replicates as the time series that they are, and the degrees of freedom they leave."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xblock.kernels.pooled import abs2
from xblock.kernels.sums import group_by_value
from xblock.stats.scheme import Scheme, centred
from xblock.stats.spectral.cross import transform_series
from xblock.stats.spectral.error_bar import assess_series
from xblock.stats.spectral.matrix import correlation_dof
from xblock.stats.timeseries.methods import blocks_too_short
from xblock.status import Status

_MIN_ASSESSED = 16  # blocks; fewer show nothing of a correlation
_CONCENTRATED = 0.1  # of the blocks carry the variance; for Gaussian blocks it is a third
_ROUGH = 2.5  # the raw blocks may understate the degrees of freedom by this factor
_BATCH = 256  # series at a time
# Raw blocks confirm an error if they show this share of it by themselves, so that the run holds
# many correlation times, and if the power at no low frequency is less likely than this for it.
_CONFIRMING_SHARE, _CONFIRMING_P_VALUE = 0.6, 0.02
_LOWEST = 32  # coefficients that are looked at for that


class SeriesFit(NamedTuple):
    """What the default estimator finds in the replicates of each cell; NaN where it cannot tell."""

    error: np.ndarray
    relative_error: np.ndarray
    dof: np.ndarray
    max_blocks: np.ndarray  # that are long enough
    status: np.ndarray
    short: np.ndarray  # whether the present blocks give a clearly smaller error


@np.errstate(all="ignore")
def assess_in_time(replicates: np.ndarray, scheme: Scheme) -> SeriesFit:
    """Assess the textbook replicates of one ensemble, passing over blocks that a cell lacks."""
    shape = replicates.shape[:-1]
    columns = scheme.raw_replicates if scheme.raw else scheme.replicates
    series = (replicates[..., columns] - replicates[..., :1]).reshape(
        -1, columns.stop - columns.start
    )
    size, held = abs(series).max(axis=1), series != 0
    live = np.isfinite(size) & (size > 64 * np.finfo(float).eps * abs(replicates[..., 0]).ravel())
    if scheme.uneven:
        # The difference of two cells may rest on the few blocks that only one of them has. Such a
        # series is no sample of a stationary process, and would look like a transient.
        squares = abs(series / size[:, None]) ** 2
        live &= squares.sum(axis=1) ** 2 > _CONCENTRATED * held.sum(axis=1) * (squares**2).sum(
            axis=1
        )
    numbers = [np.full(len(series), np.nan) for _ in range(4)]
    found = [*numbers, np.full(len(series), Status.OK, np.int8), np.zeros(len(series), bool)]
    for count, index in group_by_value(np.where(live, held.sum(axis=1), 0)):
        cells = np.arange(len(series))[index] if count >= _MIN_ASSESSED else np.zeros(0, int)
        for rows in (cells[start : start + _BATCH] for start in range(0, len(cells), _BATCH)):
            scaled = series[rows][held[rows]].reshape(-1, count) / size[rows, None]
            bar = assess_series(scaled)
            textbook = scaled.std(axis=1, ddof=1) / np.sqrt(count)
            values = (
                bar.error * size[rows] * (count - 1),
                bar.relative_error,
                bar.dof,
                count / bar.block_size,
                bar.status,
                blocks_too_short(textbook, count - 1.0, 1, bar),
            )
            for field, value in zip(found, values, strict=True):
                field[rows] = value
    return SeriesFit(*(field.reshape(shape) for field in found))


def confirm_error(replicates: np.ndarray, scheme: Scheme, error: np.ndarray) -> np.ndarray:
    """Tell where the raw blocks agree with an automatic error so plainly that no fit is needed."""
    count = scheme.raw
    if count < 4 * _LOWEST:
        return np.zeros(error.shape, dtype=bool)
    shifts = replicates[..., scheme.raw_replicates] - replicates[..., :1]
    # In these units the spectrum at zero frequency is 1, if the error is right.
    series = (
        centred(replicates, scheme.raw_replicates) / error[..., None] * (count - 1) / count**0.5
    )
    cosines, limits = _low_frequencies(count)
    quiet = (np.cumsum(abs2(series @ cosines), axis=-1) < limits).all(axis=-1)
    fast = np.vecdot(series, series).real > _CONFIRMING_SHARE**2 * count
    return quiet & fast & shifts.all(axis=-1)


@lru_cache(maxsize=2)
def _low_frequencies(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the slowest cosines (block, k), and limits for the sum of the first k powers."""
    from scipy.special import chdtri

    k = np.arange(1, _LOWEST + 1)
    cosines = np.sqrt(2 / count) * np.cos(np.pi / count * np.outer(np.arange(count) + 0.5, k))
    return cosines, chdtri(k, _CONFIRMING_P_VALUE)


@np.errstate(all="ignore")
def error_dof(replicates: np.ndarray, scheme: Scheme, disagree: np.ndarray) -> np.ndarray:
    """Return the degrees of freedom of each error; `disagree` marks cells whose chains do.

    Ensembles and sources add up by Welch and Satterthwaite's formula.
    """
    total, inverse = scheme.error(replicates), np.zeros(replicates.shape[:-1])
    for part, index in scheme.parts():
        if part.count:
            own, part = replicates[..., index], part._replace(sources=())
            share = (part.error(own) / total) ** 2
            inverse += np.where(total > 0, share**2, 1) / _dof_of_one(own, part, disagree)
    return 1 / inverse


def _dof_of_one(replicates: np.ndarray, scheme: Scheme, disagree: np.ndarray) -> np.ndarray:
    dof = np.full(replicates.shape[:-1], float(scheme.dof))
    if scheme.kind == "jackknife":
        columns = scheme.raw_replicates if scheme.raw else scheme.replicates
        blocks = np.count_nonzero(replicates[..., columns] != replicates[..., :1], axis=-1)
        if scheme.automatic:
            own = assess_in_time(replicates, scheme).dof
            # The error of a cell that has few of the shared blocks comes from its own samples.
            dof = np.where(scheme.uneven & np.isnan(own), dof, np.fmin(own, (blocks - 1).clip(1)))
        else:  # a few blocks of discrete data can equal the mean by chance; more were not measured
            dof = np.where((blocks > 1) & (blocks < 0.75 * scheme.count), blocks - 1, dof)
    return np.where(disagree & (scheme.chains > 1), np.minimum(dof, scheme.chains - 1), dof)


def covariance_dof(points: np.ndarray, scheme: Scheme) -> np.ndarray:
    """Return how many samples would give correlations as noisy as those of each cell's points.

    `points` (cell, point, replicate) is 0 where unused. An automatic scheme has one such number for
    all the cells of its call. If they differ in speed, the raw blocks tell what holds for these.
    """
    if scheme.ensembles:
        each = [(part, points[..., index]) for part, index in scheme.parts()]
        present = [(own != own[..., :1]).any(axis=(1, 2)) for _, own in each]
        dofs = [covariance_dof(own, part) for part, own in each]
        return np.where(present, dofs, np.inf).min(axis=0)
    dof = np.full(len(points), float(scheme.dof))
    if not scheme.raw or scheme.covariance_dof >= scheme.resolution:
        return dof
    shifts = points[..., scheme.raw_replicates] - points[..., :1]
    for cell, raw in enumerate(centred(points, scheme.raw_replicates)):
        raw = raw[np.ix_(raw.any(axis=1), shifts[cell].any(axis=0))]
        if len(raw) and raw.shape[1] >= _MIN_ASSESSED and np.isfinite(raw).all():
            raw = raw / abs(raw).max(axis=1, keepdims=True)
            own = correlation_dof(transform_series(raw), raw)
            # The raw blocks cannot show more degrees of freedom than they have themselves.
            most = _ROUGH * own if own < raw.shape[1] / 2 else np.inf
            if raw.shape[1] < scheme.raw and not scheme.uneven:  # each sample is a block
                most = min(most, raw.shape[1] - 1)
            dof[cell] = np.clip(dof[cell], own, most)
    return np.minimum(dof, scheme.resolution)
