"""The dimensions that results gain, and stacking named arrays along "observable"."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xblock.checks import unused
from xblock.labels import quick
from xblock.labels.units import as_labels, common, detach

OBSERVABLE = "observable"
REPLICATE = "replicate"


def labelled_like(
    like: xr.DataArray | None, data: Any, coords: Any, dims: Sequence[Hashable], name: Hashable
) -> xr.DataArray:
    """Return a DataArray. To copy one `like` it, with just these labels, is many times quicker."""
    if not len(coords):
        return quick.new_array(data, dims, name)
    if like is None or like.shape != data.shape:
        array = xr.DataArray(data, coords, dims)
    else:
        array = like.copy(deep=False, data=data)
    array.name = name
    return array


def replicate_last(array: xr.DataArray, cells: Sequence[Hashable] | None = None) -> xr.DataArray:
    """Order the dimensions as `cells`, if given, and "replicate"; cheaply if they are already."""
    if array.dims[-1:] == (REPLICATE,) and (cells is None or array.dims[:-1] == tuple(cells)):
        return array
    return array.transpose(*([...] if cells is None else cells), REPLICATE)


def replicate_coords(array: xr.DataArray) -> list[Hashable]:
    """Return the names of the coordinates that run along "replicate"."""
    return [name for name, coord in quick.coordinates(array).items() if REPLICATE in coord.dims]


def with_replicates(array: xr.DataArray, values: np.ndarray) -> xr.DataArray:
    """Give any number of other replicates the labels of an array that ends in "replicate"."""
    if replicate_coords(array):
        return array.isel({REPLICATE: [0] * values.shape[-1]}).copy(deep=False, data=values)
    result = quick.same_labels(array, values, array.dims)
    result.attrs = array.attrs
    return result


def without_replicates(array: xr.DataArray, values: np.ndarray) -> xr.DataArray:
    """Give one value a cell the labels of an array that ends in "replicate"."""
    if replicate_coords(array):
        array = array.isel({REPLICATE: 0}, drop=True)
    return quick.same_labels(array, values, [dim for dim in array.dims if dim != REPLICATE])


def copied_dataset(arrays: Mapping[Hashable, xr.DataArray]) -> xr.Dataset:
    """Return a Dataset of copies. Arrays with the same labels are spared their alignment."""
    first, *others = arrays.values()
    if not all(_same_labels(first, other) for other in others):
        return xr.Dataset({name: array.copy() for name, array in arrays.items()})
    return quick.new_dataset(first, {name: (a.data.copy(), a.attrs) for name, a in arrays.items()})


def with_observables(
    arrays: Sequence[Any],
    coords: Any,
    dims: Sequence[Hashable],
    names: Sequence[Hashable],
    like: xr.DataArray | None = None,
) -> xr.DataArray:
    """Stack plain arrays that all have these coordinates and dimensions along a last one.

    An earlier result for the same labels, which this is `like`, saves building them again.
    """
    unused([OBSERVABLE], dims)
    in_memory = all(type(array) is np.ndarray for array in arrays)
    stacked = np.moveaxis(np.array(arrays) if in_memory else np.stack(arrays), 0, -1)
    if like is not None:
        return quick.same_labels(like, stacked, like.dims)
    labels = {OBSERVABLE: pd.Index(list(names), tupleize_cols=False)}
    if not len(coords):
        return labelled_like(None, stacked, labels, (*dims, OBSERVABLE), None)
    return labelled_like(None, stacked, coords, (*dims, OBSERVABLE), None).assign_coords(labels)


def stack_observables(arrays: Mapping[Hashable, xr.DataArray]) -> xr.DataArray:
    """Broadcast the arrays and stack them along a last dimension.

    Units that all share are kept. Units that differ become the coordinate "units".
    """
    plain, units = zip(*(detach(array) for array in arrays.values()), strict=True)
    first, names = plain[0], list(arrays)
    if all(_same_labels(first, other) for other in plain[1:]):
        stacked = with_observables([array.data for array in plain], first.coords, first.dims, names)
    else:
        stacked = _aligned_and_stacked(plain, names)
    shared = common(dict(enumerate(units)))
    if shared is None:
        return stacked.assign_coords(units=as_labels(OBSERVABLE, units))
    return shared.attach(stacked)


def _same_labels(first: xr.DataArray, other: xr.DataArray) -> bool:
    if first.dims != other.dims or first.shape != other.shape:
        return False
    ours, theirs = quick.coordinates(first), quick.coordinates(other)
    return ours.keys() == theirs.keys() and all(
        ours[k] is theirs[k] or ours[k].identical(theirs[k]) for k in ours
    )


def _aligned_and_stacked(plain: Sequence[xr.DataArray], names: list[Hashable]) -> xr.DataArray:
    numbered = [array.to_dataset(name=(OBSERVABLE, i)) for i, array in enumerate(plain)]
    merged = xr.merge(numbered, compat="minimal", join="outer", combine_attrs="drop")
    unused([OBSERVABLE], merged.dims)
    dims = dict.fromkeys(
        dim for array in sorted(plain, key=lambda a: -a.ndim) for dim in array.dims
    )
    variables = [merged.variables[OBSERVABLE, i].set_dims(merged.sizes) for i in range(len(plain))]
    stacked = xr.DataArray(
        xr.Variable.concat(variables, OBSERVABLE, combine_attrs="drop").transpose(*dims, ...),
        coords={**merged.coords, OBSERVABLE: pd.Index(names, tupleize_cols=False)},
    )
    for array in plain[::-1]:  # merging has dropped the attributes of the labels too
        for name in set(array.coords) & set(stacked.coords) - {OBSERVABLE}:
            stacked.coords[name].attrs.update(array.coords[name].attrs)
    return stacked
