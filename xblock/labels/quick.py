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


def new_dataset(like: xr.DataArray, variables: Mapping[Hashable, tuple[Any, Any]]) -> xr.Dataset:
    """Give (data, attributes) that fit `like` its dimensions and a copy of its coordinates."""
    labels = like.copy(deep=True, data=like.data) if like._coords else like
    own = {name: _variable(data, like.dims, attrs) for name, (data, attrs) in variables.items()}
    if not own.keys().isdisjoint([*like._coords, *like.dims]):  # xarray decides what that means
        return xr.Dataset(own, labels.coords)
    return xr.Dataset._construct_direct(
        own | labels._coords, set(labels._coords), dict(like.sizes), indexes=dict(labels._indexes)
    )


def _variable(data: Any, dims: Sequence[Hashable], attrs: Any = None) -> xr.Variable:
    return xr.Variable(tuple(dims), data, attrs or None, fastpath=type(data) is np.ndarray)
