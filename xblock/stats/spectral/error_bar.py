"""The default error bar, sqrt(S(0) / n) for the power spectrum S, from block sums."""

from typing import NamedTuple

import numpy as np

from xblock.kernels.chunks import ceil_div
from xblock.kernels.pooled import abs2
from xblock.kernels.sums import coarsen, group_by_value
from xblock.stats.drift import FALSE_ALARM, drifts, freezes, uneven_drifts
from xblock.stats.spectral import periodogram
from xblock.stats.spectral.posterior import Posterior
from xblock.stats.uneven_rows import Index, UnevenRows
from xblock.status import Status

#: A run is too short with fewer independent samples of its slowest mode than this.
MIN_INDEPENDENT = 20
#: `n_needed` aims at this many.
ENOUGH_INDEPENDENT = 50
# If tempering the prior raises the error by more than this factor, the data do not determine S(0),
# and the run is too_short.
MAX_PRIOR_SENSITIVITY = 1.3
_DISAGREEMENT_P_VALUE = 1e-3  # runs whose spread is less likely than this disagree
_SCALES = 512, 128, 32  # the most blocks on which the fourth cumulant is measured, in turn
_MAX_EXPONENT = 300  # binary, of a sum of squares: beyond it, fourth powers overflow or vanish


class ErrorBar(NamedTuple):
    """The error of the mean of each cell, in the scaled units z of `Pooled`."""

    error: np.ndarray
    relative_error: np.ndarray  # the error of `error`, divided by it
    width: np.ndarray  # the interval is `width` times Student's quantile for `dof`
    dof: np.ndarray
    block_size: np.ndarray  # the samples in a block that plain blocking needs
    n_needed: np.ndarray
    status: np.ndarray
    least: np.ndarray | float = 0.0  # the error without the runs that are stuck, if some are


class RunStatistics(NamedTuple):
    octaves: periodogram.Octaves
    one_drifts: np.ndarray  # at least one run drifts
    all_drift: np.ndarray  # the sum of the runs drifts, or one run stops moving
    fourth: np.ndarray  # (cell, scale): the fourth cumulant of the sum, at several block sizes


def run_statistics(
    sums: np.ndarray, count: np.ndarray, size: np.ndarray, level: np.ndarray | None = None
) -> RunStatistics:
    """Look at every run, and add up what the runs of each cell show."""
    cells, runs = count.shape
    whole = (count // size[:, None]).ravel()
    rows = UnevenRows.of_lengths(sums.reshape(cells * runs, -1), whole)
    band_power, dof = np.zeros((2, len(whole), periodogram.octaves_spanned(whole.max())))
    for index, blocks in rows.pieces:
        found = periodogram.octave_power(blocks)
        band_power[index, : len(found.dof)], dof[index, : len(found.dof)] = found

    def centred(index: Index, blocks: np.ndarray) -> np.ndarray:
        joined, longer = ceil_div(blocks.shape[1], _SCALES[0]), coarsen(blocks, _SCALES[0])
        return longer if level is None else longer + joined * level[index, None]

    coarse, present = rows.changed(centred), (count > 0).sum(axis=1)
    drifting = uneven_drifts(rows, coarse, (FALSE_ALARM / np.maximum(present, 1)).repeat(runs))
    frozen, fourth = rows.each(freezes), np.empty((len(whole), len(_SCALES)))
    for scale, most in enumerate(_SCALES):
        coarse = coarse.coarsened(most)
        fourth[:, scale] = coarse.each(_fourth_cumulant, dtype=float)
    band_power, dof, drifting, fourth = (
        part.reshape(cells, runs, -1).sum(axis=1) for part in (band_power, dof, drifting, fourth)
    )
    one_drifts = drifting[:, 0] > 0
    all_drift = one_drifts & (present == 1)
    all_drift |= frozen.reshape(cells, runs).any(axis=1)
    if runs > 1:  # a transient that all runs share stands out in their sum
        shortest = np.where(count, count, count.max()).min(axis=1) // size
        for length, index in group_by_value(shortest):
            all_drift[index] |= drifts(sums[index, :, :length].sum(axis=1))
    return RunStatistics(periodogram.Octaves(band_power, dof), one_drifts, all_drift, fourth)


def _fourth_cumulant(blocks: np.ndarray) -> np.ndarray:
    """Estimate the fourth cumulant of each row's sum from its centred blocks."""
    squares = abs2(blocks)
    return np.vecdot(squares, squares) - 3 * squares.sum(axis=1) ** 2 / (blocks.shape[1] + 2)


def assess_sums(
    sums: np.ndarray,
    count: np.ndarray,
    size: np.ndarray,
    squares: np.ndarray,
    flat: np.ndarray | bool = False,
    level: np.ndarray | None = None,
) -> ErrorBar:
    """Assess centred series from their block sums (cell, run, block) and sums of squares.

    `flat` marks the runs (cell, run) that never change. The sums of single runs may lack a
    constant `level` (cell) that would centre them.
    """
    if (extreme := (squares > 0) & (abs(np.frexp(squares)[1]) > _MAX_EXPONENT)).any():
        unit = np.sqrt(np.where(extreme, squares, 1))
        sums = sums if level is None else sums + level[:, None, None]
        bar = assess_sums(sums / unit[:, None, None], count, size, squares / unit**2, flat)
        return bar._replace(error=bar.error * unit, width=bar.width * unit)
    n = count.sum(axis=1)
    run_sums = sums.sum(axis=-1) if count.shape[1] > 1 else np.zeros(count.shape)
    octaves, one_drifts, all_drift, fourth = run_statistics(sums, count, size, level)
    zero = periodogram.between_runs(run_sums, count)
    inside, runs = periodogram.inside_blocks(octaves, zero, squares, n, size), zero.dof + 1
    posterior, correlation_time = periodogram.estimate(octaves, zero, inside, size, runs)
    best, tempered = np.sqrt(np.exp(posterior.mean.T) / n)
    var_log, var_log_tempered = posterior.variance.T / 4  # of ln(error), which is ln S(0) / 2

    # Even if neighbouring samples cancel exactly, the two ends of the run do not: a floor.
    naive = np.sqrt(squares / (n * (n - 1.0)))
    floor = naive / np.sqrt(n) / 2
    at_floor = ~(best > floor)
    error, inefficiency = np.fmax(best, floor), (np.fmax(best, floor) / naive) ** 2
    var_log, var_log_tempered = (
        np.where(np.isfinite(part), part, 1) for part in (var_log, var_log_tempered)
    )

    # A weak slow mode leaves n_eff large, but makes the error as uncertain as few samples would.
    independent = np.minimum(n / inefficiency, 2 / var_log)
    # Where the answer hangs on the prior, the lowest frequencies hint at a mode beyond the run.
    prior_sensitive = at_floor | (tempered > MAX_PRIOR_SENSITIVITY * best)
    short = prior_sensitive | (independent < MIN_INDEPENDENT)
    # Among many short runs, some look as if they drifted by chance.
    drifting = all_drift | (one_drifts & (independent > 10 * runs))
    needed = n * np.maximum(ENOUGH_INDEPENDENT / independent, 2 * prior_sensitive)

    # Tails heavier or lighter than Gaussian add the kurtosis of the mean to the relative variance
    # of its estimated variance. It is measured on blocks a few correlation times long.
    scale = (independent <= 1000).astype(int) + (independent <= 250)
    kurtosis = fourth[np.arange(len(n)), scale] / (n * error) ** 4
    kurtosis = np.clip(kurtosis / 4, -var_log / 2, 0.25)
    # The fit cannot see inside the summary's blocks; a single exponential of either sign can.
    time = np.fmax(np.fmax(abs(inefficiency - 1 / inefficiency) / 2, correlation_time), 0.25)
    bar = ErrorBar(
        error=error,
        relative_error=np.sqrt(var_log + kurtosis),
        width=np.fmax(error, tempered),
        dof=np.maximum(0.5 / (var_log_tempered + kurtosis), 1),
        block_size=np.cbrt(8 * n * time**2),  # balances the bias of short blocks against noise
        n_needed=np.where(short, needed, np.minimum(needed, n)),
        status=np.where(drifting, Status.DRIFT, np.where(short, Status.TOO_SHORT, Status.OK)),
    )
    if not zero.dof.any():
        return bar
    within, _ = periodogram.estimate(octaves, zero._replace(dof=0 * zero.dof), inside, size, runs)
    # Where the events are rare, which a large kurtosis shows, a healthy run may have none.
    rare = runs * fourth[:, 0] / (n * error) ** 4 > 0.1
    stuck = np.any(flat & (count > 0), axis=1) & (runs > 1) & ~rare
    return with_spread_of_runs(bar, stuck | means_disagree(zero, within), run_sums, count)


def means_disagree(
    between: periodogram.Band, within: Posterior, p_value: float = _DISAGREEMENT_P_VALUE
) -> np.ndarray:
    """Test the spread between the runs against the power that the runs show inside them."""
    from scipy.special import fdtrc

    excess = between.power / np.exp(within.mean[:, 1])
    return fdtrc(between.dof, 2 / within.variance[:, 1], excess) < p_value


def with_spread_of_runs(
    bar: ErrorBar, disagree: np.ndarray, run_sums: np.ndarray, count: np.ndarray
) -> ErrorBar:
    """Flag the cells whose runs disagree, and raise their errors to the spread of the runs."""
    runs = np.count_nonzero(count, axis=1)
    between = np.sqrt(abs2(run_sums).sum(axis=1) * runs / (runs - 1)) / count.sum(axis=1)
    error = np.fmax(np.fmax(bar.error, between), bar.least)
    return bar._replace(
        error=np.where(disagree, error, bar.error),
        relative_error=np.where(disagree, np.sqrt(0.5 / (runs - 1)), bar.relative_error),
        width=np.where(disagree, error, bar.width),
        dof=np.where(disagree, runs - 1, bar.dof),
        status=np.maximum(bar.status, Status.CHAINS_DISAGREE * disagree),
    )


def assess_series(series: np.ndarray) -> ErrorBar:
    """Assess each row of a short, finite array (cell, time) as one unweighted run."""
    centred = series - series.mean(axis=1, keepdims=True)
    count, size = np.full((len(series), 1), series.shape[1]), np.ones(len(series), dtype=int)
    return assess_sums(centred[:, None], count, size, abs2(centred).sum(axis=1))
