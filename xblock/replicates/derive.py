"""Calling a user's function on labelled means."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xblock.labels.dims import (
    OBSERVABLE,
    REPLICATE,
    copied_dataset,
    replicate_last,
    stack_observables,
    without_replicates,
)
from xblock.labels.units import Units, detach, without_attrs
from xblock.replicates.core import Replicates, make_replicates
from xblock.replicates.ensembles import label_text, labels_along, separate_array
from xblock.replicates.inheritance import Arrays, StatusProbes
from xblock.replicates.singularities import REFUSALS, Arguments, flag_singularities
from xblock.stats.scheme import Scheme
from xblock.stats.smoothness import line_ends

Func = Callable[[Any], Any]

# A func that averages over the replicates is found out because the probes have another mean. The
# ends of the lines lie evenly around the value, so the farthest replicate is repeated beside them.
_REPEATS = 32
_MEANS_NOT_SAMPLES = (
    "func gets the means, not the samples, and must keep their dimension 'replicate'. For a "
    "variance, add x**2 to the data and return a.x2 - a.x**2; for a median or another function of "
    "the samples themselves, pass statistic= instead of func."
)


class Means(NamedTuple):
    """The argument of a `func`: replicates and statuses, for each variable."""

    replicates: Arrays
    status: Arrays
    is_table: bool
    context: Arrays  # variables without replicates, passed along

    def argument(self, replicates: Arrays) -> xr.Dataset | xr.DataArray:
        """Return what `func` gets: copies, which it may change."""
        if self.is_table:
            return copied_dataset({**self.context, **replicates})
        return next(iter(replicates.values())).copy()


def derive(func: Func | None, means: Means, scheme: Scheme, is_pandas: bool) -> Replicates:
    """Return the replicates of `func` of the means, or without one of the means themselves."""
    # Only the labels of a dimension can tell apart ensembles that share their columns.
    for name in scheme.along:
        stacked = name == OBSERVABLE and func is None
        if not stacked and name not in next(iter(means.replicates.values())).dims:
            means, scheme = _separated(means, scheme, name)
    if func is None:
        data, units = detach(_together(means.replicates, means.is_table))
        return make_replicates(
            data, _together(means.status, means.is_table), scheme, is_pandas, units
        )
    return derive_traced(func, means, scheme, is_pandas)[0]


def derive_traced(
    func: Func, means: Means, scheme: Scheme, is_pandas: bool
) -> tuple[Replicates, xr.DataArray]:
    """Return the replicates of `func` of the means, and the statuses that they inherit."""
    for dim in _mixed_ensembles(func, means, scheme):
        means, scheme = _separated(means, scheme, dim)
    data, units = evaluate(func, means, means.replicates)
    values = data.to_numpy()
    probes = StatusProbes(means.replicates, means.status, values)
    arguments = Arguments(list(means.replicates.values()), scheme)
    cells = without_replicates(data, values[..., 0])

    def function(arrays: list[xr.DataArray]) -> xr.DataArray:
        return evaluate(func, means, dict(zip(means.replicates, arrays, strict=True)))[0]

    codes = ends = None
    if arguments.columns:
        with suppress(*REFUSALS), np.errstate(all="ignore"):  # one call for both kinds of probes
            moves = line_ends(arguments.columns)
            each = zip(probes.values, arguments.moved(moves), strict=True)
            both = [np.concatenate([a, a[..., [1] * _REPEATS], b], axis=-1) for a, b in each]
            found = function(arguments.labelled(both)).to_numpy()
            codes, ends = probes.inherited(found, cells), found[..., -moves.shape[1] :]
    if codes is None:
        codes = probes.inherited(function(arguments.labelled(probes.values)).to_numpy(), cells)
    inherited = without_replicates(data, codes)
    result = make_replicates(data, inherited, scheme, is_pandas, units)
    return flag_singularities(result, function, arguments, ends), inherited


def _separated(means: Means, scheme: Scheme, name: Hashable) -> tuple[Means, Scheme]:
    """Give each ensemble along a dimension, a coordinate or the variables its own columns."""
    labels = {
        variable: labels_along(array, name)
        if name in array.dims or name in array.coords
        else xr.Variable((), np.array(label_text(variable), dtype=object))
        for variable, array in means.replicates.items()
    }
    every = [label for own in labels.values() for label in own.to_numpy().flat]
    arrays = {}
    for variable, array in means.replicates.items():
        plain, units = detach(array)
        plain, separated = separate_array(plain, scheme, name, labels[variable], every)
        arrays[variable] = units.attach(plain)
    return means._replace(replicates=arrays), separated


def _mixed_ensembles(func: Func, means: Means, scheme: Scheme) -> list[Hashable]:
    """Return the dimensions of independent ensembles along which `func` mixes or drops labels.

    Each probe moves the means of half the labels, chosen by one binary digit of their position. Any
    two labels differ in some digit, so a result that depends on another label moves out of turn.
    """
    mixed = []
    for dim in scheme.along:
        labels = next(iter(means.replicates.values())).indexes[dim]
        digits = np.arange(len(labels))[:, None] >> np.arange(len(labels).bit_length()) & 1
        moved = xr.Variable(
            (dim, REPLICATE), np.column_stack([0 * digits[:, 0], digits, 1 - digits])
        )
        probes = {name: _moved(array, moved) for name, array in means.replicates.items()}
        result = evaluate(func, means, probes)[0]
        if dim in result.dims and result.get_index(dim).equals(labels):
            values = result.transpose(..., dim, REPLICATE).to_numpy()
            same = np.isclose(values, values[..., :1], rtol=1e-14, atol=0, equal_nan=True)
            if (same | (moved.to_numpy() == 1)).all():
                continue
        mixed.append(dim)
    return mixed


@np.errstate(all="ignore")
def _moved(replicates: xr.DataArray, moved: xr.Variable) -> xr.DataArray:
    """Return the values, a few errors away where `moved` is 1."""
    plain, units = detach(replicates.transpose(..., REPLICATE))
    values = plain.to_numpy()
    step = np.nan_to_num(np.hypot.reduce(abs(values - values[..., :1]), axis=-1, keepdims=True))
    probes = plain.isel({REPLICATE: [0] * moved.sizes[REPLICATE]})
    noise = np.random.default_rng(list(repr(replicates.name).encode())).uniform(-3, 3, probes.shape)
    shift = step * noise * moved.set_dims(probes.sizes).to_numpy()
    return units.attach(probes.copy(data=probes.to_numpy() + shift))


def _together(arrays: Arrays, is_table: bool) -> xr.DataArray:
    return stack_observables(arrays) if is_table else next(iter(arrays.values()))


def evaluate(func: Func, means: Means, replicates: Arrays) -> tuple[xr.DataArray, Units]:
    """Call `func` once, and return its result as one array with "replicate" last."""
    if not callable(func):
        raise TypeError(
            f"func={func!r} is not callable; pass a function of the means, and name time with dim=."
        )
    size = next(iter(replicates.values())).sizes[REPLICATE]
    try:
        with np.errstate(all="ignore"):
            result = func(means.argument(replicates))
    except (TypeError, ValueError, AttributeError, KeyError) as error:
        error.add_note(_MEANS_NOT_SAMPLES)
        raise

    def one(part: Any) -> xr.DataArray:
        if isinstance(part, np.ndarray):  # as from numpy.where
            like = next((array for array in replicates.values() if array.shape == part.shape), None)
            part = part if like is None else xr.DataArray(part, like.coords, like.dims)
        if isinstance(part, np.ndarray) and size in part.shape:
            raise TypeError(
                f"func returned a bare array of shape {part.shape}; return a DataArray, or a dict "
                "of them, so that the axes have names."
            )
        if not isinstance(part, xr.DataArray) or part.sizes.get(REPLICATE) != size:
            raise ValueError(f"func reduced 'replicate' away. {_MEANS_NOT_SAMPLES}")
        return part

    array, units = as_array(result, one)
    return replicate_last(array), units


def as_array(result: Any, one: Callable[[Any], xr.DataArray]) -> tuple[xr.DataArray, Units]:
    """Stack a dict, Dataset or list along "observable"; `one` checks each single array.

    xarray hands the attribute "units" on through any arithmetic, so it is dropped as untrue.
    """

    def cleaned(part: Any) -> xr.DataArray:
        array = without_attrs(one(part))
        if "units" in array.coords:
            array = array.drop_vars("units")
        if array.dtype.kind not in "biufc":
            raise TypeError(f"The function returned {array.dtype}; it must return numbers.")
        return array

    if result is None:
        raise TypeError("The function returned None; it must return numbers.")
    if isinstance(result, list | tuple):
        result = dict(enumerate(result))
    if not isinstance(result, Mapping | pd.Series):
        return detach(cleaned(result))
    if not len(result):
        raise ValueError("The function returned nothing; return at least one quantity.")
    return detach(stack_observables({name: cleaned(part) for name, part in result.items()}))


def used_variables(func: Func, means: Means) -> np.ndarray:
    """Mark the variables on which `func` depends, by letting one at a time vary."""
    names = list(means.replicates)
    count = min(means.replicates[names[0]].sizes[REPLICATE], 8)
    turn, replicate = np.divmod(np.arange(len(names) * count), count)
    probes = {
        name: means.replicates[name].isel({REPLICATE: replicate * (turn == i)})
        for i, name in enumerate(names)
    }
    result = evaluate(func, means, probes)[0].to_numpy()
    moved = ~np.isclose(result, result[..., :1], rtol=0, atol=0, equal_nan=True)
    return moved.reshape(-1, len(names), count).any(axis=(0, 2))
