"""Deserno's blocking curve of a sum of exponential modes, fitted by maximum likelihood.

The levels of the table share their noise, but their differences hardly do. With S(b) the sum of
squares of the block means, S(b) - 2 S(2b) is the sum over the pairs of half their squared
difference: nearly a chi-square variable, with one degree of freedom a pair.
"""

from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xblock.kernels.job import Fields, Job, Kernel, Reduced
from xblock.kernels.levels import SumLevels
from xblock.kernels.pooled import Pooled
from xblock.stats.descent import minimise
from xblock.stats.least_squares import Problem
from xblock.stats.spectral.error import assess
from xblock.stats.spectral.error_bar import MIN_INDEPENDENT
from xblock.status import Status

#: The most modes that are chosen automatically, and the most that can be asked for.
MAX_CHOSEN, MAX_MODES = 3, 5
_PENALTY = 4  # the deviance that one more parameter must save
_MAX_DOF = 10_000  # no real series is exactly Gaussian and exponential, so no level counts more
# Below this time, neighbours are correlated by less than 1e-7. The slope of the deviance would be
# round-off and would steer the fit at random, so all such times count as `_MIN_TAU`.
_UNRESOLVED_TAU, _MIN_TAU = 0.06, np.exp(-4)
_GRID = 10  # starting times tried
_BATCH = 256  # cells fitted at a time


def variance_ratio(block_size: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """Return (error / naive error)^2 for one mode: the square of Eq. 15.

    With u = 1 / tau and z = b u, it is (b (sinh u - u) + z - 1 + e^-z) / (2 b sinh^2(u / 2)), in
    which slow modes lose no digits.
    """
    u = 1 / np.maximum(tau, 0.02)
    z = block_size * u
    odd = np.where(u < 1e-2, u**3 / 6 * (1 + u * u / 20 * (1 + u * u / 42)), np.sinh(u) - u)
    series = z * z / 2 * (1 - z / 3 * (1 - z / 4 * (1 - z / 5)))
    tail = np.where(z < 1e-3, series, z + np.expm1(-z))
    return (odd + tail / block_size) / (2 * np.sinh(u / 2) ** 2)


def curve(block_size: ArrayLike, tau: ArrayLike, amplitude: ArrayLike = 1.0) -> np.ndarray:
    """Return the error from blocks of b samples, over the naive error.

    For the autocorrelation c^t, with c = exp(-1 / tau), its square is
    (1 + c) / (1 - c) - 2 c (1 - c^b) / (b (1 - c)^2) (Deserno, Eq. 15). Modes add, each with its
    share of the variance, and the share that they leave is white noise.

    Parameters
    ----------
    block_size
        Any shape, which the result takes. Infinity gives the plateau.
    tau, amplitude
        One number, or one for each mode, as from `xblock.fit_curve`. A mode of amplitude 0 is
        skipped, whatever its `tau`.

    Examples
    --------
    >>> curve([1, 2, float("inf")], tau=50).round(3).tolist()
    [1.0, 1.407, 10.0]
    """
    size = np.minimum(np.asarray(block_size, dtype=float), 1e30)[..., None]
    times, shares = np.atleast_1d(np.asarray(tau, dtype=float), np.asarray(amplitude, dtype=float))
    excess = np.where(shares == 0, 0, shares * (variance_ratio(size, times) - 1))
    return np.sqrt(1 + excess.sum(axis=-1))


class _LevelDifferences(NamedTuple):
    """The differences between the levels, with the axes (cell, level)."""

    found: np.ndarray
    dof: np.ndarray
    n_blocks: np.ndarray
    length: np.ndarray  # of the samples in a run's whole blocks


class _Modes(NamedTuple):
    """(cell, mode) arrays with the white noise last, and one deviance a cell."""

    tau: np.ndarray
    variance: np.ndarray
    deviance: np.ndarray
    n_params: np.ndarray


def modes_job(levels: int, n_modes: int | None) -> Job:
    """Return the job that gives the fields of ``fit_curve``."""
    return Job(partial(_finish, n_modes), partial(_kernel, levels))


def _kernel(levels: int, _: np.ndarray) -> dict[str, Kernel]:
    return {"levels": SumLevels(levels)}


def _differences(squares: np.ndarray) -> np.ndarray:
    result = squares.copy()
    result[..., :-1] -= 2 * squares[..., 1:]
    return result


def _level_differences(cells: Pooled, variance: np.ndarray) -> _LevelDifferences:
    table = cells.table()
    found = _differences(table.squares) / variance[:, None]
    dof = -np.diff((table.n_blocks - 1).clip(0), append=0) * (1 + (cells.mean.dtype.kind == "c"))
    size = 2.0 ** np.arange(found.shape[1])
    runs = (cells.count[..., None] >= size).sum(axis=1).clip(1)
    count = table.n_blocks.clip(1)
    return _LevelDifferences(
        found.clip(1e-30), dof / (1 + dof / _MAX_DOF), count, count * size / runs
    )


def _expected(steps: _LevelDifferences, tau: np.ndarray) -> np.ndarray:
    """Return the differences (cell, mode, level) that modes of unit variance give on average."""
    size, tau = 2.0 ** np.arange(steps.found.shape[1]), tau[..., None]
    blocks = steps.n_blocks[:, None] * variance_ratio(size, tau)
    return _differences((blocks - variance_ratio(steps.length[:, None], tau)) / size).clip(1e-30)


def _signed_roots(found: np.ndarray, dof: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return residuals whose squares add up to the deviance, -2 ln(likelihood ratio)."""
    log = np.log(found / expected)
    return np.sign(log) * np.sqrt(dof * (np.expm1(log) - log))


def _max_tau(steps: _LevelDifferences) -> np.ndarray:
    """Return the longest time (cell, 1) allowed; beyond it, the plateau is mere extrapolation."""
    return np.maximum(steps.n_blocks[:, :1] / 10, 2)


def _unpack(
    params: np.ndarray, steps: _LevelDifferences, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Parameters are the logarithms of `count` times, then those of the variances."""
    variance = np.exp(params[:, count:].clip(-40, 10))
    tau = np.zeros_like(variance)
    times = np.minimum(np.exp(params[:, :count]), _max_tau(steps))
    tau[:, :count] = np.where(times < _UNRESOLVED_TAU, _MIN_TAU, times)
    return tau, variance


def _residuals(count: int, data: np.ndarray, params: np.ndarray) -> np.ndarray:
    steps = _LevelDifferences(*data.swapaxes(0, 1))
    tau, variance = _unpack(params, steps, count)
    return _signed_roots(steps.found, steps.dof, (variance[:, None] @ _expected(steps, tau))[:, 0])


def _start(steps: _LevelDifferences, count: int, white: bool) -> np.ndarray:
    """Try every choice of times on a grid, improving the variances by multiplicative updates."""
    grid = np.geomspace(0.4, 0.9 * _max_tau(steps)[:, 0], _GRID, axis=1)
    choices = np.array([[*c, *[_GRID] * white] for c in combinations(range(_GRID), count)])
    basis = _expected(steps, np.pad(grid, [(0, 0), (0, 1)]))[:, choices]
    found, dof = steps.found[:, None, None], steps.dof[:, None, None]
    variance = np.full((*basis.shape[:2], 1, choices.shape[1]), 1 / choices.shape[1])
    for _ in range(25):
        expected = variance @ basis
        variance *= ((dof * found / expected**2) @ basis.mT) / ((dof / expected) @ basis.mT)
    best = (_signed_roots(found, dof, variance @ basis) ** 2).sum(axis=(2, 3)).argmin(axis=1)
    rows = np.arange(len(grid))
    tau = grid[rows[:, None], choices[best, :count]]
    return np.log(np.hstack([tau, variance[rows, best, 0].clip(1e-12)]))


def _fit(steps: _LevelDifferences, count: int, white: bool, width: int) -> _Modes:
    """Fit `count` modes, and pad them to `width` with variance 0."""
    start, used = _start(steps, count, white), steps.dof > 0
    problem = Problem(
        model=partial(_residuals, count),
        x=np.stack(steps, axis=1),
        y=np.zeros(used.shape),
        used=used,
        whitening=used[:, None] * 1.0,
        nonlinear=tuple(range(start.shape[1])),
    )
    best = minimise(problem, start, most_steps=30, tolerance=1e-4)
    padded = np.zeros((2, len(start), width + 1))
    padded[..., [*range(count), *[width] * white]] = _unpack(best.params, steps, count)
    return _Modes(padded[0], padded[1], best.chi2, np.full(len(start), start.shape[1]))


def _choose(steps: _LevelDifferences, n_modes: int | None) -> _Modes:
    """Keep the least penalised deviance. A larger model is fitted only where it could win."""
    counts = range(1, MAX_CHOSEN + 1) if n_modes is None else [n_modes]
    first, *others = [(count, white) for count in counts for white in (False, True)]
    best = _fit(steps, *first, counts[-1])
    for count, white in others:
        score = best.deviance + _PENALTY * best.n_params
        if len(rows := np.flatnonzero(score > _PENALTY * (2 * count + white))):
            rival = _fit(
                _LevelDifferences(*(field[rows] for field in steps)), count, white, counts[-1]
            )
            wins = rival.deviance + _PENALTY * rival.n_params < score[rows]
            for kept, new in zip(best, rival, strict=True):
                kept[rows[wins]] = new[wins]
    return best


def _fit_status(
    modes: _Modes, steps: _LevelDifferences, n: np.ndarray, ratio: np.ndarray
) -> np.ndarray:
    """Return a status; `ratio` is ln(error / default error), in the default's uncertainties."""
    from scipy.special import chdtrc

    spare = ((steps.dof > 0).sum(axis=1) - modes.n_params).clip(1)
    # Heavy tails alone give a mild misfit, which leaves the error right.
    misfit = (chdtrc(spare, modes.deviance) < 1e-3) & (abs(ratio) > 2) | ~(modes.deviance < 300)
    share = modes.variance * np.maximum(2 * modes.tau, 1)
    slowest = np.where(share > 0.05 * share.sum(axis=1, keepdims=True), modes.tau, 0).max(axis=1)
    short = (n < 2 * MIN_INDEPENDENT * slowest) | (ratio < -3)
    return np.select([misfit, short], [Status.FAILED, Status.TOO_SHORT], Status.OK)


@np.errstate(all="ignore")
def _finish(n_modes: int | None, reduced: Reduced) -> Fields:
    cells = Pooled(reduced)
    bar = assess(cells)
    variance = cells.squares / (cells.n - 1)
    steps, status = _level_differences(cells, variance), bar.status.astype(np.int8)
    tau, amplitude = np.full((2, len(status), n_modes or MAX_CHOSEN), np.nan)
    error = np.where(status == Status.CONSTANT, 0, np.nan)
    live = np.flatnonzero(cells.usable & (cells.n > 1) & (cells.squares > 0))
    for first in range(0, len(live), _BATCH):
        rows = live[first : first + _BATCH]
        part = _LevelDifferences(*(field[rows] for field in steps))
        modes = _choose(part, n_modes)
        plateau = np.vecdot(modes.variance, variance_ratio(np.array(1e30), modes.tau))
        limit = np.sqrt(plateau * variance[rows] / cells.n[rows])
        ratio = np.log(limit / bar.error[rows]) / bar.relative_error[rows]
        status[rows] = np.maximum(status[rows], _fit_status(modes, part, cells.n[rows], ratio))
        disagree = bar.status[rows] == Status.CHAINS_DISAGREE
        error[rows] = np.maximum(limit, bar.error[rows] * disagree) * cells.unit[rows]
        shares = modes.variance[:, :-1] / modes.variance.sum(axis=1, keepdims=True)
        times = np.where(shares > 0, modes.tau[:, :-1], np.nan)
        order = np.argsort(-times, axis=1)
        tau[rows], amplitude[rows] = (np.take_along_axis(a, order, 1) for a in (times, shares))
    return {"tau": tau, "amplitude": amplitude, "error": error, "status": status}
