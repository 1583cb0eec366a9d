"""The band powers and the average over the spectral models, compiled. This module imports numba.

Numba's cache on disk notices changes to this file alone. After editing a function that is called
from here, touch this file.
"""

import numpy as np

from xblock.kernels.loops import exp, jit, log
from xblock.stats.spectral.linear_fit import solve

_FAR_BELOW = -1e9  # any log evidence, and still a 32-bit integer
_solve = jit(inline="always")(solve)


@jit(reorder=True, cache=True)
def band_squares(coefficients: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Do what `periodogram._band_squares` does."""
    rows, count = coefficients.shape
    out = np.empty((rows, len(starts)))
    for i in range(rows):
        for band, start in enumerate(starts):
            own = coefficients[i, start : starts[band + 1] if band + 1 < len(starts) else count]
            total = 0.0
            for k in range(len(own)):
                total += own[k] * own[k]
            out[i, band] = total
    return out


@jit(cache=True)
def moments(
    b: np.ndarray,
    g: np.ndarray,
    constant: np.ndarray,
    scale_variance: np.ndarray,
    at_zero: np.ndarray,
    averages: np.ndarray,
    min_log_evidence: float,
) -> np.ndarray:
    """Do what `posterior._moments` does, one cell at a time."""
    _, cells, models = b.shape
    out = np.empty((3, cells, 3))
    exponent, weight, scales = np.empty(models), np.empty(models), np.empty(models)
    mean, square = np.empty(models), np.empty(models)
    by_average = np.ascontiguousarray(averages.T)
    # Several short loops are quicker than one, whose long chain of steps would wait for each other.
    for i in range(cells):
        row, best = min(i, len(constant) - 1), np.int32(_FAR_BELOW)
        for m in range(models):
            scales[m], exponent[m], weight[m], mean[m], square[m] = _solve(
                (b[0, i, m], b[1, i, m], b[2, i, m]),
                (g[0, i, m], g[1, i, m], g[2, i, m], g[3, i, m], g[4, i, m], g[5, i, m]),
                at_zero[1, m],
                at_zero[2, m],
            )
        for m in range(models):
            exponent[m] = exponent[m] / 2 + constant[row, m]
            # The best exponent only keeps exp in range, and that of integers is quicker to find.
            best = max(best, np.int32(exponent[m] if exponent[m] > _FAR_BELOW else _FAR_BELOW))
        for m in range(models):
            mean[m] += at_zero[0, m] + scale_variance[row, m] / 2 - 3 * log(scales[m])
            square[m] += scale_variance[row, m] + mean[m] * mean[m]
        for m in range(models):
            below = exponent[m] - best
            below = min_log_evidence if below < min_log_evidence else below
            weight[m] = exp(below) / np.sqrt(weight[m])
        for k in range(3):
            out[0, i, k], out[1, i, k], out[2, i, k] = _sums(by_average[k], weight, mean, square)
    return out


@jit(reorder=True)
def _sums(
    prior: np.ndarray, weight: np.ndarray, mean: np.ndarray, square: np.ndarray
) -> tuple[float, float, float]:
    total = first = second = 0.0
    for m in range(len(weight)):
        share = weight[m] * prior[m]
        total += share
        first += share * mean[m]
        second += share * square[m]
    return total, first, second
