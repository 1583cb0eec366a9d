"""Tests for series that are not stationary: a transient, a trend, or a saved running mean.

Each takes rows of block sums. Every test measures the noise on the series itself and allows for its
correlation, so that a run which is merely too short seldom counts as drifting.
"""

import numpy as np

from xblock.stats.uneven_rows import UnevenRows

_MIN_BLOCKS = 16  # blocks needed to test at all
_COARSE = 256  # the most blocks on which a trend is sought
_LATE = 1024  # the most late blocks with which the first is compared
_ROUNDING = 1e-9  # block sums that differ by less than this share of the large ones are equal
#: The chance that one test takes a stationary Gaussian run for drifting.
FALSE_ALARM = 2e-4


def drifts(sums: np.ndarray) -> np.ndarray:
    """Tell which rows are not stationary."""
    rows = UnevenRows([(slice(None), sums)], len(sums))
    return uneven_drifts(rows, rows, np.full(len(sums), FALSE_ALARM))


def uneven_drifts(fine: UnevenRows, coarse: UnevenRows, false_alarm: np.ndarray) -> np.ndarray:
    """Do so for rows of any lengths. `coarse` may be the same, or already coarsened somewhat."""
    if fine.pieces and fine.pieces[0][1].dtype.kind == "c":
        real, coarse_real = (each.changed(lambda _, rows: rows.real) for each in (fine, coarse))
        imag, coarse_imag = (each.changed(lambda _, rows: rows.imag) for each in (fine, coarse))
        return uneven_drifts(real, coarse_real, false_alarm) | uneven_drifts(
            imag, coarse_imag, false_alarm
        )
    fine, coarse = fine.at_least(_MIN_BLOCKS), coarse.at_least(_MIN_BLOCKS).coarsened(_COARSE)
    found = fine.each(_starts_far, false_alarm) | coarse.each(_starts_far, false_alarm)
    return found | coarse.coarsened(64).each(_moves, false_alarm) | coarse.each(_is_running_mean)


def freezes(sums: np.ndarray) -> np.ndarray:
    """Tell which rows stop moving for their last tenth, and ten times longer than ever before.

    Resting on its lowest or highest value is no sign of trouble: a clipped quantity does that.
    """
    sums = sums[:, :-1]  # the last block may be longer than the others
    tail = max(sums.shape[1] // 10, _MIN_BLOCKS)
    if sums.shape[1] < 2 * tail:
        return np.zeros(len(sums), dtype=bool)
    # Equal samples give equal block sums only to rounding, where NaN or chunks cut the blocks.
    rounding = _ROUNDING * abs(sums[:, :: sums.shape[1] // _MIN_BLOCKS]).max(axis=1)
    found = abs(sums[:, -tail] - sums[:, -1]) <= rounding
    for row in np.flatnonzero(found):
        inside = sums[row].min() + rounding[row] < sums[row, -1] < sums[row].max() - rounding[row]
        steps = np.flatnonzero(abs(np.diff(sums[row])) > rounding[row])
        holds = np.diff(steps, prepend=-1, append=sums.shape[1] - 1)
        moved = inside and len(holds) > _MIN_BLOCKS
        found[row] = moved and holds[-1] >= max(tail, 10 * holds[:-1].max())
    return found


def _noise(residuals: np.ndarray, fitted: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the variance of centred rows, its inflation by correlation, and its dof."""
    count = residuals.shape[1]
    squares = np.vecdot(residuals, residuals)
    lagged = np.vecdot(residuals[:, 1:], residuals[:, :-1]) / np.where(squares, squares, 1)
    # The sample correlation of a short row is biased low, and uncertain: take a high value.
    rho = (
        lagged
        + (fitted + 3 * np.maximum(lagged, 0)) / count
        + np.sqrt(abs(1 - lagged**2) / count) / 2
    )
    rho = np.minimum(np.maximum(rho, 0), 0.999)
    inflation = (1 + rho) / (1 - rho)
    return squares / (count - fitted), inflation, np.maximum(count / inflation - fitted, 0.5)


def _significant(score: np.ndarray, dof: np.ndarray, false_alarm: np.ndarray) -> np.ndarray:
    from scipy.special import stdtr

    large = abs(score) > 3  # no smaller score is significant, and the test is slow
    if not large.any():
        return large
    p_value = np.ones(large.shape)
    p_value[large] = 2 * stdtr(np.broadcast_to(dof, large.shape)[large], -abs(score[large]))
    return p_value < false_alarm


def _starts_far(sums: np.ndarray, false_alarm: np.ndarray) -> np.ndarray:
    """Whether the first block lies far outside anything that the late part shows."""
    start, late = sums[:, 0], sums[:, sums.shape[1] // 2 :][:, :_LATE]
    centre, low, high = late.sum(axis=1) / late.shape[1], late.min(axis=1), late.max(axis=1)
    first = abs(start - centre)
    # Twice the extreme guards against heavy tails, which Student's law does not describe.
    beyond = (first > 2 * np.maximum(high - centre, centre - low)) & (high > low)
    if not beyond.any():
        return beyond
    variance, _, dof = _noise(late - centre[:, None], 1)
    return beyond & _significant(first / np.sqrt(variance), dof, false_alarm / 10)


def _moves(blocks: np.ndarray, false_alarm: np.ndarray) -> np.ndarray:
    """Whether there is a slope, or the first 1/16, 1/8, 1/4 or 1/2 differs from the last half.

    A few rare events can move a mean as much, so the medians of the blocks must move too.
    """
    count = blocks.shape[1]
    time = np.arange(count) - (count - 1) / 2
    time /= np.sqrt(time @ time)
    slope = blocks @ time
    residuals = blocks - blocks.sum(axis=1, keepdims=True) / count - slope[:, None] * time
    variance, inflation, dof = _noise(residuals, 2)
    found = _significant(slope / np.sqrt(variance * inflation), dof, false_alarm)
    if found.any():
        thirds = np.median([blocks[:, : count // 3], blocks[:, -(count // 3) :]], axis=-1)
        found &= (thirds[1] - thirds[0]) / slope > time[-1] / 2
    # A line with next to no noise around it drifts, whatever the test says.
    found |= variance < 1e-6 * slope**2 / count

    late = blocks[:, count // 2 :]
    centre = late.sum(axis=1, keepdims=True) / late.shape[1]
    variance, inflation, dof = (part[:, None] for part in _noise(late - centre, 1))
    lengths = count >> np.arange(1, 5)
    shift = np.cumsum(blocks - centre, axis=1)[:, lengths - 1] / lengths
    noise = variance * (np.minimum(inflation / lengths, 1) + inflation / late.shape[1])
    differs = _significant(shift / np.sqrt(noise), dof, false_alarm[:, None] / 40)
    if not differs.any():
        return found
    differs &= np.ptp(late, axis=1, keepdims=True) > 0
    for i in np.flatnonzero(differs.any(axis=0)):
        typical = np.median(blocks[:, : lengths[i]], axis=1) - np.median(late, axis=1)
        differs[:, i] &= typical / shift[:, i] > 0.25
    return found | differs.any(axis=1)


def _is_running_mean(coarse: np.ndarray) -> np.ndarray:
    """Whether the steps shrink as 1 / time, as those of a running mean do."""
    steps = abs(coarse[:, 1:] - coarse[:, :-1])
    if steps.shape[1] < 63:
        return np.zeros(len(steps), dtype=bool)
    # Each stretch lies 3 to 4 times later than the last; ask for about half that fall in steps.
    edges = steps.shape[1] >> np.array([5, 3, 1, 0])
    early, middle, late = (np.add.reduceat(steps, edges[:-1], axis=1) / np.diff(edges)).T
    shrinking = (early > 1.7 * middle) & (middle > 1.6 * late) & (early > 5 * late)
    if not shrinking.any():
        return shrinking
    levelled = steps[:, edges[2] :]
    steady = np.count_nonzero(levelled, axis=1) > levelled.shape[1] / 2
    centred = coarse[:, edges[2] :] - coarse[:, edges[2] :].mean(axis=1, keepdims=True)
    smooth = _noise(centred, 1)[1] > 4
    return shrinking & steady & smooth
