"""What an `Estimate` holds: its value and all its replicates along one dimension, with statuses.

Every step of an analysis is applied to that one array, which is why correlations survive it.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xblock.labels import quick
from xblock.labels.dims import replicate_coords, replicate_last, without_replicates
from xblock.labels.units import Units, without_attrs
from xblock.stats.scheme import Scheme
from xblock.status import Status


@dataclass(frozen=True)
class Replicates:
    """`data` ends in "replicate", laid out by `scheme`; `status` lacks it. Pickles name these."""

    data: xr.DataArray
    status: xr.DataArray
    scheme: Scheme
    is_pandas: bool = False
    units: Units = Units()  # noqa: RUF009 (immutable)

    @property
    def dims(self) -> tuple[Hashable, ...]:
        return self.data.dims[:-1]

    def reduced(self, function: Callable[[np.ndarray], np.ndarray]) -> xr.DataArray:
        """Apply a function that takes the last axis away, and label its result."""
        with np.errstate(all="ignore"):
            return self.status.copy(data=np.array(function(self.data.to_numpy())))

    def value(self) -> xr.DataArray:
        return self.reduced(lambda data: data[..., 0])

    def error(self) -> xr.DataArray:
        return self.reduced(self.scheme.error)


def make_replicates(
    data: xr.DataArray,
    status: xr.DataArray | int,
    scheme: Scheme,
    is_pandas: bool = False,
    units: Units | None = None,
) -> Replicates:
    """Put replicates into standard form. A cell with one that is not finite has failed.

    `status` is broadcast to the cells; over a dimension that they lack, its worst is taken.
    """
    if numbering := replicate_coords(data):
        data = data.drop_vars(numbering)
    data = without_attrs(replicate_last(data))
    if data.dtype != (dtype := np.result_type(data.dtype, np.float64)):
        data = data.astype(dtype)
    values = data.to_numpy()
    cells = without_replicates(data, values[..., 0])
    assert set(scheme.along) <= set(cells.dims), "a step dropped ensembles without separating them"
    codes = spread_over(status, cells)
    broken = ~np.isfinite(values).all(axis=-1)
    # One sample gives a mean but no replicates, and weights that sum to 0 give neither.
    one_sample = (codes == Status.TOO_SHORT) & np.isfinite(values[..., 0])
    excused = one_sample | (codes == Status.POOR_OVERLAP)
    codes = np.where(broken & ~excused, np.maximum(codes, Status.FAILED), codes)
    return Replicates(
        data,
        without_replicates(data, np.asarray(codes, np.int8)),
        scheme,
        is_pandas,
        units or Units(),
    )


def spread_over(status: xr.DataArray | int, cells: xr.DataArray) -> np.ndarray:
    """Return one status for each of the cells."""
    if not isinstance(status, xr.DataArray):
        return np.full(cells.shape, status, dtype=np.int8)
    ours, theirs = quick.coordinates(status), quick.coordinates(cells)
    alike = all(coord is theirs.get(name) for name, coord in ours.items())
    if alike and status.dims == cells.dims and status.shape == cells.shape:
        return status.to_numpy()
    status = status.reset_coords(drop=True)
    if extra := [dim for dim in status.dims if dim not in cells.dims]:
        status = status.max(extra)
    if any(
        not index.equals(cells.indexes.get(dim, index)) for dim, index in status.indexes.items()
    ):
        status = status.reindex_like(cells, fill_value=int(Status.OK))
    return status.variable.set_dims(cells.sizes).to_numpy()


def worsen(replicates: Replicates, status: np.ndarray | int) -> Replicates:
    """Let the cells that are ``ok`` take these statuses instead, where they are worse."""
    old = replicates.status
    codes = np.where(old.data == Status.OK, np.maximum(old.data, status), old.data).astype(np.int8)
    return replace(replicates, status=quick.same_labels(old, codes, old.dims))
