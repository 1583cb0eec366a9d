"""The many ways to hold numbers, as NumPy or dask arrays in which NaN means "not measured"."""

from decimal import Decimal
from numbers import Complex, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.extensions import ExtensionArray

from xblock.kernels.chunks import as_double
from xblock.kernels.lazy import is_dask

_REAL = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


def number_type(values: Any) -> type | None:
    """Return float or complex if a NumPy or pandas array holds numbers, and else None."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype) or dtype.kind in "Mm":
        return None
    if dtype.kind in "biufc":
        return complex if dtype.kind == "c" else float
    if isinstance(dtype, pd.ArrowDtype) and dtype.type is Decimal:
        return float
    if isinstance(values, ExtensionArray) and dtype.name != "object":
        return float if values.isna().all() else None
    if dtype.kind != "O":
        return None
    flat = np.ravel(values)
    inferred = pd.api.types.infer_dtype(flat)
    if inferred in _REAL:
        return float
    types = set() if inferred == "string" else set(map(type, flat[~pd.isna(flat)]))
    if inferred == "string" or not all(issubclass(t, Complex | Decimal | np.bool) for t in types):
        return None
    return float if all(issubclass(t, Real | Decimal | np.bool) for t in types) else complex


def as_numbers(values: Any) -> Any:
    """Return nullable, masked, decimal and object arrays as floats, and all others as they are."""
    if type(values) is np.ndarray and values.dtype.char not in "OgG":
        return values
    if hasattr(values, "magnitude"):
        numbers = as_numbers(values.magnitude)
        return values if numbers is values.magnitude else type(values)(numbers, values.units)
    if isinstance(getattr(values, "array", None), ExtensionArray):  # xarray 2025.1's wrapper
        return as_numbers(values.array) if number_type(values.array) else values
    if is_dask(values):
        return _lazy_numbers(values)
    if isinstance(values, np.ma.MaskedArray):
        return _unmasked(values, _padded_type(values.dtype)) if number_type(values) else values
    if isinstance(values, np.ndarray) and values.dtype.char in "gG":  # SciPy has no long doubles
        return as_double(values)
    is_plain = isinstance(values, np.ndarray) and values.dtype.kind != "O"
    if is_plain or not isinstance(values, np.ndarray | ExtensionArray):
        return values
    if (kind := number_type(values)) is None:
        return values
    if isinstance(values, ExtensionArray) and values.dtype.kind != "O":
        return values.to_numpy(dtype=kind, na_value=np.nan)
    objects = np.asarray(values, dtype=object)
    try:
        return np.where(pd.isna(objects), np.nan, objects).astype(kind)
    except OverflowError:
        raise ValueError(
            "A number is too large for a float; scale it, or take logarithms."
        ) from None


def _padded_type(dtype: np.dtype) -> np.dtype:
    return dtype if dtype.kind in "fc" else np.dtype(float)


def _unmasked(block: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return np.ma.filled(block.astype(dtype, copy=False), np.nan)


def need_known_sizes(values: Any) -> None:
    """Raise if dask does not know the sizes of an array's chunks, as after a boolean index."""
    if is_dask(values) and np.isnan(getattr(values, "shape", ())).any():
        raise ValueError(
            "The dask array has chunks of unknown size; call its compute_chunk_sizes() first, "
            "and wrap the result in a DataArray."
        )


def _lazy_numbers(values: Any) -> Any:
    """Drop empty chunks, and turn masks into NaN. Only a computed chunk tells if it has a mask."""
    need_known_sizes(values)
    if values.dtype.kind not in "biufc":
        return values
    if values.size and any(0 in sizes for sizes in values.chunks):
        values = values.rechunk(tuple(tuple(filter(None, sizes)) for sizes in values.chunks))
    if values.name.startswith("unmasked-"):
        return values
    from dask.base import tokenize

    dtype = _padded_type(values.dtype)
    name, meta = f"unmasked-{tokenize(values.name)}", np.empty((0,) * values.ndim, dtype)
    return values.map_blocks(_unmasked, dtype, name=name, meta=meta)


def timed_variables(dataset: xr.Dataset, dim: Any) -> dict[Any, xr.Variable]:
    """Return the data variables along `dim`. To take one as a DataArray looks at all the others."""
    variables = dataset.variables
    return {name: variables[name] for name in dataset.data_vars if dim in variables[name].dims}


def with_numbers(obj: Any, dim: Any) -> Any:
    """Apply `as_numbers` to a DataArray, or to the variables of a Dataset that lie along `dim`."""
    if isinstance(obj, xr.Dataset):
        changed = {
            name: numbers
            for name, variable in timed_variables(obj, dim).items()
            if (numbers := with_numbers(variable, dim)) is not variable
        }
        return obj.assign(changed) if changed else obj
    data = obj.data
    numbers = as_numbers(data)
    return obj if numbers is data else obj.copy(deep=False, data=numbers)


def weight_array(option: str, weights: Any) -> np.ndarray:
    """Return weights of any kind as a NumPy array. Their units cancel in a mean."""
    if isinstance(weights, xr.DataArray):
        weights = weights.data
    elif isinstance(weights, pd.Series | pd.Index):
        weights = weights.array
    weights = without_units(option, weights)
    try:
        if not isinstance(weights, ExtensionArray) and not is_dask(weights):
            weights = np.asanyarray(weights)
    except ValueError:
        raise ValueError(f"{option}= is ragged; pass one weight for each sample.") from None
    return np.asarray(as_numbers(weights))


def without_units(option: str, weights: Any) -> Any:
    """Return the numbers of weights that pint holds. A logarithm must be a pure number."""
    if not hasattr(weights, "magnitude"):
        return weights
    if option == "weights":
        return weights.magnitude
    if not weights.dimensionless:
        raise ValueError(
            f"{option}= has the units {weights.units:D}; pass pure numbers, such as -energy / kT."
        )
    return weights.m_as("")


def is_name(weights: Any) -> bool:
    """Tell whether weights are given by name. A tuple is a name unless it holds numbers alone."""
    if isinstance(weights, tuple):
        return not all(isinstance(item, Complex) for item in weights)
    return (
        not isinstance(weights, list)
        and not getattr(weights, "ndim", 0)
        and (not isinstance(weights, range))
    )
