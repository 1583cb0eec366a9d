"""Whether a function has a pole, a jump or a branch cut within the errors of its arguments.

Replicates cannot show that: those of a jackknife, and the steps of a source, lie far closer to the
value than one error. So the function is evaluated on lines through the value, whose ends are
distributed as the arguments are. A singularity that lies z errors away cuts the share 2 Phi(-z) of
them. A smooth function passes, however curved it is, and so does a kink.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

#: The lines take 2 kB for each column of deviations, so none are drawn for more than this.
MAX_COLUMNS = 2**16
_LINES = 48
_MIN_CUT = 3  # lines, which a singularity cuts if it is within about two errors
_POINTS = np.linspace(-1, 1, 17)  # on each line
_LINES_AT_ONCE = 12  # which bounds the memory
# Lines are followed only if one bends by this share of the result's spread, as few do.
_BENT = 0.5
# A line is cut if a third difference is this share of all its variation. That of a kink is 1/8,
# and that of exp(8 t) is 1/4.
_ABRUPT = 0.4

#: Gives the results (..., probe) with the arguments moved by their deviations @ (column, probe).
#: If its second argument is true, they are also moved in their last digits.
Probe = Callable[[np.ndarray, bool], np.ndarray]


@lru_cache(maxsize=4)
def _directions(columns: int) -> np.ndarray:
    """Return (column, line). Each row holds evenly spaced quantiles of the normal distribution."""
    from scipy.special import ndtri

    rng, sizes = np.random.default_rng(0), ndtri(0.5 + (np.arange(_LINES) + 0.5) / (2 * _LINES))
    signs = rng.choice([-1, 1], (columns, _LINES))
    return signs * rng.permuted(np.tile(sizes, (columns, 1)), axis=1)


def line_ends(columns: int) -> np.ndarray:
    """Return the moves (column, probe) to both ends of every line."""
    return np.hstack([_directions(columns), -_directions(columns)])


@np.errstate(all="ignore")
def is_singular(probe: Probe, columns: int, value: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Mark the cells of a result `value` that are not smooth in the `columns` deviations.

    `ends` are the results at the `line_ends`, which for most functions settle the question.
    """
    directions, value = _directions(columns), value[..., None]
    forward, backward = ends[..., :_LINES] - value, ends[..., _LINES:] - value
    # The median, as one end that falls next to a pole would make all other lines look straight.
    spread = np.sort(abs(forward - backward))[..., _LINES // 2, None] / 2
    bend = abs(forward + backward)
    bent = np.count_nonzero(~(bend <= _BENT * spread), axis=-1) >= _MIN_CUT
    bent &= np.isfinite(value[..., 0])
    if not bent.any():
        return bent
    # Rounding makes small jumps everywhere. It is measured off the value, which may sit on a jump.
    near = 0.1 * directions[:, :1]
    nearby = probe(near + 1e-6 * directions, True)
    noise = np.nan_to_num(abs(nearby - nearby[..., :1])).max(axis=-1, keepdims=True)
    cut = np.zeros(bent.shape, dtype=int)
    for some in np.split(directions, _LINES // _LINES_AT_ONCE, axis=1):
        lines = probe((some[..., None] * _POINTS).reshape(columns, -1), False)
        lines = lines.reshape(*bent.shape, _LINES_AT_ONCE, len(_POINTS))
        abrupt = abs(np.diff(lines, 3)).max(axis=-1)
        broken = (abrupt > _ABRUPT * abs(np.diff(lines)).sum(axis=-1)) & (abrupt > 100 * noise)
        cut += np.count_nonzero(broken | ~np.isfinite(lines).all(axis=-1), axis=-1)
    return bent & (cut >= _MIN_CUT)
