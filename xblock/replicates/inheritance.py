"""Which statuses the results of a user's function inherit from the means that it gets.

The function is called on a few probes: the values and the farthest replicate again, the values
moved in their last digits, and for each status the values with those of that status disturbed.
"""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from xblock.labels.dims import replicate_last
from xblock.labels.units import detach
from xblock.replicates.core import spread_over
from xblock.status import Status

Arrays = Mapping[Hashable, xr.DataArray]
_PLAIN_PROBES = 3  # which come before those of the statuses


class StatusProbes:
    """The probes for a function that has given the `result` (..., replicate)."""

    @np.errstate(all="ignore")
    def __init__(self, replicates: Arrays, status: Arrays, result: np.ndarray) -> None:
        self._status, self._result = status, result
        found = np.unique(np.concatenate([array.data.ravel() for array in status.values()]))
        self._found = found[found > Status.OK]
        distance = abs(result - result[..., :1])
        self._spread = distance.max(axis=-1)
        relative = (distance / self._spread[..., None]).reshape(-1, result.shape[-1])
        self._farthest = int(np.fmax(relative, 0).sum(axis=0).argmax())
        #: For each variable, plain numbers with its axes and a last one of `count` probes.
        self.values = [self._of(array, status[name]) for name, array in replicates.items()]
        self.count = _PLAIN_PROBES + len(self._found)

    def _of(self, replicates: xr.DataArray, status: xr.DataArray) -> np.ndarray:
        plain, codes = detach(replicate_last(replicates))[0], self._found
        values = plain.data
        value, step = values[..., :1], abs(values - values[..., :1]).max(axis=-1, keepdims=True)
        second = values[..., self._farthest, None]
        # Where the error is a tiny part of the value, move the value in its last digits.
        offset = (step > 0) & (step < 1e-6 * abs(value))
        if not len(codes) and not offset.any():
            return np.concatenate([value, second, value], axis=-1)
        seed = list(repr(replicates.name).encode())
        noise = np.random.default_rng(seed).uniform(0.5, 1, value.shape)
        nudged = value * (1 + offset * 8 * (noise - 0.375) * np.finfo(float).eps)
        step = np.where(step > 0, step, 1e-3 * abs(value) + 1e-9)
        disturbed = np.where(np.isfinite(value + step), value + noise * step, noise)
        # A result that is NaN for two reasons changes only when both are gone.
        own = status.variable.transpose(*plain.dims[:-1]).data[..., None]
        chosen = (own == codes) | ((own > codes) & (codes >= Status.FAILED))
        return np.concatenate([value, second, nudged, np.where(chosen, disturbed, value)], axis=-1)

    @np.errstate(all="ignore")
    def inherited(self, probed: np.ndarray, cells: xr.DataArray) -> np.ndarray:
        """Give each of the `cells` the worst status among the means that it depends on.

        `probed` holds the function's results for the probes.
        """
        values, spread, found = self._result, self._spread, self._found
        _check_independent(values[..., [0, self._farthest]], probed, spread)
        # Where the last digits of the means matter as much as their errors, digits have cancelled.
        rounded = (abs(probed[..., 2] - probed[..., 0]) > spread) & (spread > 0)
        codes = np.where(rounded, Status.FAILED, np.where(spread == 0, Status.CONSTANT, Status.OK))
        if not len(found):
            return codes
        disturbed = probed[..., _PLAIN_PROBES : self.count]
        moved = ~np.isclose(disturbed, probed[..., :1], rtol=1e-13, atol=0, equal_nan=True)
        # A function may skip a mean that is NaN, and is then none the worse for it.
        moved &= (found < Status.FAILED) | ~np.isfinite(values[..., :1])
        codes = np.maximum(codes, np.where(moved, found, 0).max(axis=-1))
        lost = ~np.isfinite(values[..., 0]) & (codes < Status.FAILED)
        if lost.any() and found[-1] >= Status.FAILED:
            # Take the status that all variables reach at each cell's labels.
            shared = np.min([spread_over(own, cells) for own in self._status.values()], axis=0)
            codes = np.where(lost, np.maximum(codes, shared), codes)
        return np.asarray(codes)


def _check_independent(first: np.ndarray, probed: np.ndarray, spread: np.ndarray) -> None:
    """Raise if two replicates changed when the others were replaced by probes."""
    tolerance = 1e-2 * spread[..., None] + 1e-6 * abs(first) + 1e-12 * abs(first).max(initial=0)
    mixed = probed.shape[:-1] != first.shape[:-1]
    if not mixed:
        mixed = (abs(probed[..., : first.shape[-1]] - first) > tolerance)[spread > 0].any()
    if mixed:
        raise ValueError(
            "func mixes the replicates: it must treat each entry along 'replicate' by itself. "
            "Name the dimension in every reduction, as in a / a.sum('L')."
        )
