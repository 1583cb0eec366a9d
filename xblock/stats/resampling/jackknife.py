"""The blocked jackknife of means, from block sums taken off the totals."""

from collections.abc import Callable
from functools import partial

import numpy as np

from xblock.kernels.job import Fields, Job, Kernel, Reduced
from xblock.kernels.partition import Partition
from xblock.kernels.pooled import Pooled, abs2
from xblock.stats.scheme import Scheme
from xblock.stats.spectral.error import assess
from xblock.stats.spectral.error_bar import ErrorBar
from xblock.stats.timeseries.methods import blocks_too_short
from xblock.stats.timeseries.replicates import assess_in_time, confirm_error
from xblock.status import Status

#: The counts that "plateau" chooses from. Few, so that similar runs get the same and combine.
COUNTS = (8, 12, 16, 25, 32, 50, 64, 100, 128, 200, 256)
MAX_NESTED = 100  # blocks, since the pairs cost their number squared
#: Blocks of the pilot jackknife, whose replicates show how correlated a derived quantity is.
_PILOT_BLOCKS = 1024
#: A cell with a smaller share than this of the shared blocks has a better error by itself.
MIN_COVERAGE = 0.75
_MIN_SHARE = 0.3  # of a cell's error, for an ensemble's own trouble to be the cell's
# An automatic error has missed a slow mode if it is this far below the one that the result's own
# series gives, beyond the noise of that.
_MISSED = 0.8


def pilot_scheme(longest: int) -> Scheme:
    """Return the pilot jackknife for this many samples."""
    return Scheme("jackknife", max(min(_PILOT_BLOCKS, longest), 2))


def leave_out(
    mean: np.ndarray, sums: np.ndarray, weights: np.ndarray, scheme: Scheme
) -> np.ndarray:
    """Return the replicates of a mean from each block's weight and weighted sum of (x - mean)."""
    total = weights.sum(axis=-1, keepdims=True)
    parts = [np.zeros_like(sums[..., :1]), sums / (total - weights)]
    if scheme.nested:
        i, j = np.triu_indices(scheme.count, 1)
        parts.append((sums[..., i] + sums[..., j]) / (total - weights[..., i] - weights[..., j]))
    return mean[..., None] - np.concatenate(parts, axis=-1)


def empty_block_factor(fields: Fields, scheme: Scheme) -> np.ndarray:
    """Return the factor on the deviations of cells that fill only some of the blocks.

    It gives them the error of the textbook formula on their own blocks. For a short cell that
    shares the blocks of a long one, those are the many that it would have by itself.
    """
    sums, weights, filled = fields["sums"], fields["weights"], fields["filled"]
    factor = np.sqrt((1 - 1 / np.maximum(filled, 2)) / scheme.factor)
    short = fields["shared"] & (np.count_nonzero(weights, axis=-1) < MIN_COVERAGE * filled)
    if not short.any():
        return factor
    plain = scheme._replace(nested=False)
    error = plain.error(leave_out(0 * fields["mean"], sums, weights, plain))
    return np.where(short & (error > 0), fields["block_error"] / error, factor)


def jackknife_job(n_blocks: int, block_size: int | None = None) -> Job:
    """Return the job that gives the arguments of `leave_out`, a status and the blocks allowed."""
    cut = partial(Partition, n_blocks=n_blocks, block_size=block_size)
    return Job(partial(_finish, cut), partial(_kernel, cut))


def _kernel(cut: Callable[[np.ndarray], Partition], count: np.ndarray) -> dict[str, Kernel]:
    return {"cut": cut(count).kernel}


def _finish(cut: Callable[[np.ndarray], Partition], reduced: Reduced) -> Fields:
    cells = Pooled(reduced)
    bar, partition = assess(cells), cut(cells.count)
    sums, weights = partition.line_up(cells.sums("cut")), partition.line_up(cells.weights("cut"))
    filled = partition.filled
    error = np.sqrt(abs2(sums).sum(axis=1) * filled / (filled - 1)) / cells.n
    short = (filled < 2) | blocks_too_short(error, filled - 1.0, cells.n / filled, bar)
    short &= bar.status == Status.OK
    factor = chain_inflation(error, bar)
    return {
        "mean": cells.mean,
        "sums": sums * (cells.unit * factor)[:, None],
        "weights": weights,
        "filled": filled,
        "block_error": error * cells.unit * factor,
        "inflation": factor,
        "series_status": bar.status.astype(np.int8),
        "status": np.where(short, Status.TOO_SHORT, bar.status).astype(np.int8),
        **block_limit(cells, bar),
    }


def chain_inflation(error: np.ndarray, bar: ErrorBar) -> np.ndarray:
    """Return the factor that makes a resampled error include the spread of runs that disagree."""
    return np.where(
        (bar.status == Status.CHAINS_DISAGREE) & (error > 0), np.fmax(bar.error / error, 1), 1
    )


def block_limit(cells: Pooled, bar: ErrorBar) -> Fields:
    """Return n, n_eff and the maximum number of blocks that each cell's correlation allows."""
    runs = np.count_nonzero(cells.count, axis=1)
    max_blocks = np.fmin(np.fmax(cells.n / bar.block_size, runs), cells.n)
    return {
        "n": cells.n,
        "runs": runs,
        "n_eff": cells.squares / (cells.n * bar.error**2),
        "max_blocks": np.where(_limits_blocks(bar.status) & (cells.n > 1), max_blocks, np.inf),
    }


def _limits_blocks(status: np.ndarray) -> np.ndarray:
    """Whether a series may limit the blocks of all. No block suits a drifting one."""
    return np.isin(
        status, (Status.OK, Status.TOO_SHORT, Status.CHAINS_DISAGREE, Status.POOR_OVERLAP)
    )


def choose_count(max_blocks: float, longest: int, nested: bool) -> int:
    """Return the largest of `COUNTS` up to `max_blocks` that `longest` samples can fill."""
    most = min(max_blocks, MAX_NESTED if nested else np.inf)
    count = max((count for count in COUNTS if count <= most), default=COUNTS[0])
    return max(min(count, longest), 2 + nested)


def _near_a_pole(replicates: np.ndarray, scheme: Scheme, error: np.ndarray) -> np.ndarray:
    """Whether a result behaves as 1 / x with x within two errors of 0.

    Then its bias is error^2 / value. That of a power or an exponential is at most half of this.
    """
    value, bias = replicates[..., 0] / error, scheme.bias(replicates) / error
    return (abs(value) < 2) & ((bias * value.conj()).real > 0.65) & (scheme.count >= 8)


def assess_replicates(replicates: np.ndarray, scheme: Scheme) -> Fields:
    """Treat the jackknife replicates of derived quantities as the time series that they are.

    Returns the "max_blocks" that each allows, its "error" and "series_status" as a series,
    and a "status" that tells whether the present blocks, and any denominator, are large enough.
    """
    series = assess_in_time(replicates, scheme)
    limited = _limits_blocks(series.status) & np.isfinite(series.max_blocks)
    return {
        "max_blocks": np.where(limited, series.max_blocks, np.inf),
        "error": np.nan_to_num(series.error),
        "series_status": series.status,
        "status": _with_poles(
            Status.TOO_SHORT * series.short, replicates, scheme, scheme.error(replicates)
        ),
    }


@np.errstate(all="ignore")
def derived_status(replicates: np.ndarray, scheme: Scheme) -> np.ndarray:
    """Return the status that the replicates of derived quantities show by themselves.

    Where the fast parts of the means have cancelled, a mode may be left that is slow for the blocks
    or for the run. An ensemble with a small part of a cell's error does not flag it.
    """
    status, total = np.zeros(replicates.shape[:-1], np.int8), scheme.error(replicates)
    jackknifed = [(part, index) for part, index in scheme.parts() if part.kind == "jackknife"]
    for part, index in jackknifed:
        own, part = replicates[..., index], part._replace(sources=())
        error = part.error(own) if scheme.ensembles or scheme.sources else total
        matters = (error > _MIN_SHARE * total) | (not scheme.ensembles)
        if part.automatic:
            matters &= ~confirm_error(own, part, error)
        if not matters.any() or (part.automatic and not part.raw):
            continue
        series = assess_in_time(own[matters], part)
        found = Status.TOO_SHORT * series.short
        if part.automatic:  # the raw blocks may be short, if the mapped ones have the error
            missed = error[matters] < _MISSED * np.exp(-3 * series.relative_error) * series.error
            found = np.maximum(series.status * series.short, Status.TOO_SHORT * missed)
        status[matters] = np.maximum(status[matters], found)
    return _with_poles(status, replicates, scheme, total) if jackknifed else status


@np.errstate(all="ignore")
def _with_poles(
    status: np.ndarray, replicates: np.ndarray, scheme: Scheme, error: np.ndarray
) -> np.ndarray:
    codes = np.where(_near_a_pole(replicates, scheme, error), Status.POOR_OVERLAP, status)
    return np.maximum(codes, Status.OK).astype(np.int8)
