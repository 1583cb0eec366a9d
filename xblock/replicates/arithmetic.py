"""Selecting from, combining and transforming `Replicates`."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import permutations
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xblock.checks import listed
from xblock.labels.dims import REPLICATE
from xblock.labels.report import report_new
from xblock.labels.tables import pandas_to_array
from xblock.labels.units import Units, common, detach, from_label, without_attrs
from xblock.replicates.core import Replicates, make_replicates, spread_over, worsen
from xblock.replicates.derive import Func, Means, derive_traced
from xblock.replicates.ensembles import align_schemes, labels_along, separate, separate_array
from xblock.replicates.mixed_units import (
    bare_number_notes,
    convertible,
    labelled_units,
    units_after,
    with_offsets,
)
from xblock.replicates.singularities import Arguments, flag_singularities
from xblock.stats.resampling.jackknife import derived_status
from xblock.status import Status

#: These have no pole, jump or branch cut.
_SMOOTH = {np.add, np.subtract, np.multiply, np.negative, np.positive, np.conjugate, np.absolute}
_SHIFT_NOTE = (
    "The operands are matched by their labels along {!r}, not by position, so slices such as [:-1] "
    "and [1:] meet at equal labels; to combine neighbours, use .shift({}=-1)."
)


def select_cells(
    replicates: Replicates, select: Callable[[xr.DataArray], xr.DataArray]
) -> Replicates:
    """Apply the same selection to the replicates and to their statuses."""
    try:
        status, units = select(replicates.status), replicates.units
    except (LookupError, TypeError, ValueError, pd.errors.InvalidIndexError) as error:
        kind = next(
            (k for k in (KeyError, IndexError, TypeError) if isinstance(error, k)), ValueError
        )
        has = (
            f"{d}: {listed(replicates.status.get_index(d).tolist(), 6)}" for d in replicates.dims
        )
        raise kind(
            f"The selection does not fit the estimate ({error}); its labels are {'; '.join(has)}."
        ) from None
    data = select(replicates.data).transpose(*status.dims, REPLICATE)
    if (
        "units" in status.coords
        and len(set(status["units"].to_numpy().flat)) == 1
        and "units" not in status.dims
    ):
        units = from_label(status["units"][(0,) * status["units"].ndim])
        data, status = data.drop_vars("units"), status.drop_vars("units")
    scheme = replicates.scheme
    for dim in replicates.scheme.along:
        if dim not in status.dims:  # the cells no longer tell their ensembles by a dimension
            labels = labels_along(replicates.status, dim).set_dims(replicates.status.sizes)
            kept = select(replicates.status.copy(data=labels.to_numpy())).variable
            data, scheme = separate_array(data, scheme, dim, kept)
    return replace(replicates, data=data, status=status, units=units, scheme=scheme)


def apply_function(replicates: Replicates, func: Func) -> Replicates:
    """Apply a function that keeps the dimension "replicate"."""
    data = Units(replicates.units.pint).attach(replicates.data)
    means = Means({data.name: data}, {data.name: replicates.status}, False, {})
    result, inherited = derive_traced(func, means, replicates.scheme, replicates.is_pandas)
    result = _flag_slow_modes(result)
    before = inherited.where(np.isin(inherited, replicates.status), Status.OK)
    # Where shifted slices cancel inside func, all that shows is a shorter result without an error.
    sizes, notes = replicates.status.sizes, []
    shorter = [dim for dim, size in result.status.sizes.items() if size < sizes.get(dim, 0) - 1]
    if shorter and not (result.error() > 0).any() and (replicates.error() > 0).all():
        notes = [_SHIFT_NOTE.format(shorter[0], shorter[0])]
    notes += bare_number_notes(replicates, result.status)
    report_new(result.status, spread_over(before, result.status), notes)
    return result


def combine(ufunc: Callable[..., Any], operands: Sequence[Any]) -> Replicates:
    """Apply an elementwise function to replicates and to exact numbers, matching their labels."""
    operands = convertible(operands)
    estimates = align_schemes([operand for operand in operands if isinstance(operand, Replicates)])
    first, quantities = estimates[0], [_quantity(each) for each in estimates]
    exact = [None if isinstance(each, Replicates) else _exact(each, first) for each in operands]
    operation = with_offsets(ufunc, operands)

    def function(arrays: list[xr.DataArray]) -> xr.DataArray:
        remaining = iter(arrays)
        return operation(*(next(remaining) if each is None else each for each in exact))

    with np.errstate(all="ignore"):
        data, units = detach(without_attrs(function(quantities)))
    if data.size == 0 and first.data.size:
        raise ValueError("The operands have no labels in common; select matching ones first.")
    notes = _shift_notes([*quantities, *(a for a in exact if isinstance(a, xr.DataArray))])
    if units.pint is None:
        data, units, more = units_after(ufunc, operands, data)
        notes += more or [note for x in operands for note in bare_number_notes(x, data)][:1]
    # Without keep_attrs, xarray 2025.1 erases the attributes of its operands' own coordinates.
    worse = partial(xr.apply_ufunc, np.maximum, join="inner", keep_attrs=True)
    status = reduce(worse, (each.status.reset_coords(drop=True) for each in estimates))
    is_pandas = all(each.is_pandas for each in estimates)
    result = make_replicates(data, status, first.scheme, is_pandas, units)
    result = _flag_slow_modes(result) if len(estimates) > 1 else result
    if ufunc not in _SMOOTH and not (ufunc is np.divide and exact[1] is not None):
        result = flag_singularities(result, function, Arguments(quantities, result.scheme))
    report_new(result.status, spread_over(status, result.status), notes)
    return result


def _shift_notes(arrays: Sequence[xr.DataArray]) -> list[str]:
    """Point out operands whose labels are the same but for a shift, as slices of one array are."""
    for one, other in permutations(arrays, 2):
        for dim in set(one.indexes) & set(other.indexes) & set(one.dims) & set(other.dims):
            early, late = one.indexes[dim], other.indexes[dim]
            if len(early) == len(late) and not early.equals(late):
                shared = int(early.isin(late).sum())
                if 0 < shared < len(early) and early[-shared:].equals(late[:shared]):
                    return [_SHIFT_NOTE.format(dim, dim)]
    return []


def _flag_slow_modes(replicates: Replicates) -> Replicates:
    """Flag where fast parts have cancelled, and left a mode that is slow for the blocks."""
    return worsen(replicates, derived_status(replicates.data.to_numpy(), replicates.scheme))


def _quantity(replicates: Replicates) -> xr.DataArray:
    return Units(replicates.units.pint).attach(replicates.data.drop_vars("units", errors="ignore"))


def _exact(operand: Any, like: Replicates) -> Any:
    """Label an operand that has no error."""
    if isinstance(operand, pd.Series | pd.DataFrame):
        return pandas_to_array(operand, like.dims[-1] if like.dims else "observable")
    if isinstance(operand, list | tuple) and not all(
        isinstance(x, Number) or np.ndim(x) for x in operand
    ):
        raise TypeError(
            f"The operand {operand!r} is not numbers; join Estimates with xblock.concat."
        )
    if isinstance(operand, xr.DataArray) or np.ndim(operand) == 0:
        return operand
    try:
        return like.status.copy(data=np.broadcast_to(operand, like.status.shape))
    except ValueError:
        raise ValueError(
            f"An array of shape {np.shape(operand)} does not match an estimate of shape "
            f"{like.status.shape}; pass a DataArray, whose dimensions have names."
        ) from None


def _checked_dim(dim: Any, parts: Sequence[Replicates]) -> Any:
    if (isinstance(dim, str) and dim != REPLICATE) or (
        isinstance(dim, int | tuple) and dim in parts[0].dims
    ):
        return dim
    if isinstance(dim, list | np.ndarray) and np.ndim(dim) == 1:
        dim = pd.Index(dim, name="concat_dim")
    if not isinstance(dim, pd.Index | pd.Series | xr.DataArray | xr.Variable) or dim.ndim != 1:
        raise TypeError(
            f"dim={dim!r} cannot label the estimates; pass the name of a dimension, or a named "
            "pandas.Index with one label for each."
        )
    name = getattr(dim, "name", None)
    if len(dim) != len(parts) and not any(name in part.dims for part in parts):
        raise ValueError(f"dim has {len(dim)} labels for {len(parts)} estimates; pass one each.")
    return dim


def concatenate(parts: Sequence[Replicates], dim: Hashable | pd.Index | xr.DataArray) -> Replicates:
    """Join along a new or an existing dimension. Labels that a part lacks have no data."""
    if not isinstance(dim, str):  # new labels may replace those that tell the ensembles
        parts = [separate(part, [getattr(dim, "name", None)]) for part in parts]
    parts = align_schemes(parts)
    units = common(dict(enumerate(part.units for part in parts)))
    if units is None and any(part.units.pint is not None for part in parts):
        raise ValueError("The estimates have different units; convert them to one first.")
    if len({str(part.units) for part in parts} - {""}) > 1:
        parts = labelled_units(parts)
    dim = _checked_dim(dim, parts)
    options: dict[str, Any] = {"coords": "different", "compat": "equals", "join": "outer"}
    name: Any = getattr(dim, "name", dim)

    def joined(arrays: list[xr.DataArray], fill: Any) -> xr.DataArray:
        shared = set.intersection(*(set(array.coords) for array in arrays))
        arrays = [array.drop_vars(set(array.coords) - shared) for array in arrays]
        if any(name in array.dims for array in arrays):
            arrays = [array if name in array.dims else array.expand_dims(name) for array in arrays]
        return xr.concat(arrays, dim, fill_value=fill, **options)

    data = joined([part.data for part in parts], np.nan)
    status = joined([part.status for part in parts], int(Status.ABSENT))
    same_name = all(part.data.name == data.name for part in parts)
    is_pandas = all(part.is_pandas for part in parts)
    return make_replicates(
        data if same_name else data.rename(None), status, parts[0].scheme, is_pandas, units
    )
