"""Flagging results whose function has a pole, a jump or a branch cut within the errors."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xblock.labels.dims import replicate_last, with_replicates
from xblock.labels.units import detach
from xblock.replicates.core import Replicates
from xblock.stats.scheme import Scheme
from xblock.stats.smoothness import MAX_COLUMNS, is_singular, line_ends
from xblock.status import Status

#: What a user's function may raise if it refuses the probes, which does not say for which cell.
REFUSALS = ArithmeticError, LookupError, RuntimeError, ValueError


class Arguments:
    """The replicates that a function gets, to be moved along their deviations."""

    def __init__(self, arrays: Sequence[xr.DataArray], scheme: Scheme) -> None:
        self._split = [detach(replicate_last(array)) for array in arrays]
        self._deviations = []
        with np.errstate(all="ignore"):
            for plain, _ in self._split if scheme.count <= MAX_COLUMNS else ():
                own = scheme.deviations(plain.data)
                self._deviations.append(np.where(np.isfinite(own), own, 0))
        #: The number of deviations, or 0 if there are too many to follow.
        self.columns = self._deviations[0].shape[-1] if self._deviations else 0

    def moved(self, moves: np.ndarray) -> list[np.ndarray]:
        """Return the values plus their deviations @ `moves`, as plain numbers."""
        each = zip(self._split, self._deviations, strict=True)
        return [plain.data[..., :1] + own @ moves for (plain, _), own in each]

    def labelled(self, arrays: Sequence[np.ndarray]) -> list[xr.DataArray]:
        """Give other replicates the labels and the units of these."""
        each = zip(self._split, arrays, strict=True)
        return [units.attach(with_replicates(plain, own)) for (plain, units), own in each]


def flag_singularities(
    result: Replicates,
    function: Callable[[list[xr.DataArray]], xr.DataArray],
    arguments: Arguments,
    ends: np.ndarray | None = None,
) -> Replicates:
    """Give ``poor_overlap`` to the cells of `result` at which `function` is not smooth.

    `result` is `function` of the `arguments`. Passing its values at the `line_ends` saves a call.
    """
    columns = arguments.columns
    if not result.status.size or not columns:
        return result

    def probe(moves: np.ndarray, last_digits: bool) -> np.ndarray:
        moved = arguments.moved(moves)
        if last_digits:
            rng = np.random.default_rng(0)
            for values in moved:
                values *= 1 + np.finfo(float).eps * rng.integers(-4, 5, values.shape)
        found = replicate_last(detach(function(arguments.labelled(moved)))[0], result.dims)
        return (
            found.to_numpy().astype(result.data.dtype).reshape(*result.status.shape, moves.shape[1])
        )

    try:
        with np.errstate(all="ignore"):
            ends = probe(line_ends(columns), False) if ends is None else ends
        singular = is_singular(probe, columns, result.data.to_numpy()[..., 0], ends)
    except REFUSALS:
        return result
    if not singular.any():
        return result
    codes = result.status.to_numpy()
    codes = np.where(singular & (codes <= Status.OK), np.int8(Status.POOR_OVERLAP), codes)
    return replace(result, status=result.status.copy(data=codes))
