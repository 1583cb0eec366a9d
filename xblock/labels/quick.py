"""Building xarray objects from parts that are known to fit, without xarray's checks.

For a small result those checks take longer than the statistics. This module holds all that we
assume about xarray's internals.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr


def new_array(data: Any, dims: Sequence[Hashable], name: Hashable = None) -> xr.DataArray:
    """Return a DataArray without coordinates."""
    return xr.DataArray(_variable(data, dims), {}, name=name, indexes={}, fastpath=True)


def same_labels(like: xr.DataArray, data: Any, dims: Sequence[Hashable]) -> xr.DataArray:
    """Give `data` the name and the coordinates of `like`, which must fit it, and no attributes.

    The coordinates are shared, so copy the result before it reaches the user.
    """
    coords, indexes = dict(like._coords), dict(like._indexes)
    return xr.DataArray(
        _variable(data, dims), coords, name=like.name, indexes=indexes, fastpath=True
    )


def coordinates(array: xr.DataArray) -> Mapping[Hashable, xr.Variable]:
    """Return the variables of an array's coordinates."""
    return array._coords


def copied_together(arrays: Mapping[Hashable, xr.DataArray]) -> xr.Dataset:
    """Return a Dataset of copies of arrays that all have the same dimensions and coordinates."""
    first = next(iter(arrays.values()))
    variables = {
        name: _variable(array.data.copy(), array.dims, array.attrs)
        for name, array in arrays.items()
    }
    labels = first.copy(deep=True, data=first.data) if first._coords else first
    return xr.Dataset._construct_direct(
        variables | labels._coords,
        set(labels._coords),
        dict(first.sizes),
        indexes=dict(labels._indexes),
    )


def _variable(data: Any, dims: Sequence[Hashable], attrs: Any = None) -> xr.Variable:
    return xr.Variable(tuple(dims), data, attrs or None, fastpath=type(data) is np.ndarray)
