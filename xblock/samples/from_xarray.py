"""A DataArray or a Dataset as `Samples`, and back."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xblock.checks import distinct_chain, is_time_name, listed, one_of, time_beside, unused
from xblock.kernels.chunks import Chunk
from xblock.kernels.job import Fields
from xblock.labels import quick
from xblock.labels.dims import OBSERVABLE, labelled_like, stack_observables, with_observables
from xblock.labels.report import cell_name
from xblock.labels.units import Units, as_labels, common, detach
from xblock.samples.arrays import (
    is_name,
    timed_variables,
    weight_array,
    with_numbers,
    without_units,
)
from xblock.samples.run_rows import RunRows
from xblock.samples.samples import (
    DIFFERENCES,
    WITH_UNITS,
    Axis,
    Samples,
    aligned_weights,
    checked_weights,
    weight_option,
)
from xblock.samples.time_order import order_notes

Labelled = xr.DataArray | xr.Dataset


class TimeGroups(NamedTuple):
    """Groups along time: that of each sample or -1, their labels, and the name of time in one."""

    codes: np.ndarray
    labels: xr.Variable
    inner: Hashable


class _Labels(NamedTuple):
    name: Hashable
    #: The dimensions and coordinates of the cells, without data. Variables share it if they can.
    blank: xr.DataArray
    units: Units


class XarraySamples(Samples):
    """One part for each numeric variable that has the time dimension.

    `obj` has the dimensions and labels of the parts, but not always all their samples.
    """

    is_pandas = False

    def __init__(
        self,
        obj: Labelled,
        dim: Hashable,
        chain: Hashable,
        weights: Any,
        log_weights: Any,
        groups: TimeGroups | None = None,
    ) -> None:
        if chain is not None:
            one_of("chain", chain, [*obj.dims, *_names(obj)], "a dimension or a coordinate")
        distinct_chain(chain, dim)
        self.dim = time = time_beside(chain, dim, obj.dims)
        self.chain, self.is_table = chain, isinstance(obj, xr.Dataset)
        self.times = time_labels(obj, time)
        option, weights = weight_option(weights, log_weights)
        self._groups, self._splits_runs = groups, chain is not None and chain not in obj.dims
        self._split_labels = {} if groups is None else {groups.labels.dims[0]: groups.labels}
        if self._splits_runs:
            self.run_rows, self._split_labels[chain] = _rows_of_runs(groups, obj[chain], time)
            obj = obj if chain in obj.coords else obj.drop_vars([chain])
        elif groups is not None:
            self.run_rows = RunRows.of_codes(groups.codes, len(groups.labels))
        obj = with_numbers(obj, time)
        if weights is not None:
            obj, weights = _split_weights(obj, time, option, weights)
        self._unsplit, self._time, self._log = (obj, weights), time, option == "log_weights"
        self.notes = [] if self.times is None else order_notes(self.times, self.run_rows, chain)
        if (rows := self.run_rows) is not None:
            if groups is not None:
                self.dim = groups.inner
            if not any(map(_is_chunked, (obj, weights))):
                self._by_length = rows.similar_lengths()
            if self._by_length:  # one sample of each run is enough to find the labels
                rows = RunRows(np.zeros(rows.sizes.size, dtype=int), np.ones_like(rows.sizes))
            obj, weights = self._split(rows, labelled=True)
        self.obj = obj
        self._labels, parts = self._labelled_parts(obj, weights)
        self._all_alike = all(own.blank is self._labels[0].blank for own in self._labels)
        self._shapes = [part.values.shape[:-1] for part in parts]
        if not self._by_length:
            self.parts = parts

    def _split(self, rows: RunRows, labelled: bool) -> tuple[Labelled, xr.DataArray | None]:
        """Return the samples and the weights, with a dimension each for the groups and the runs."""
        groups, (obj, weights) = self._groups, self._unsplit
        padded = rows.padded() if self._splits_runs else rows.padded()[:, 0]
        indexer = xr.DataArray(
            padded[0] if groups is None else padded,
            self._split_labels if labelled else {},
            (*self._split_labels, self.dim),
        )
        if weights is not None and self._time in weights.dims:
            weights = split(weights.reset_coords(drop=True), self._time, indexer)
        return split(obj, self._time, indexer), weights

    def _arranged_parts(self, rows: RunRows | None) -> list[Chunk]:
        obj, weights = self._unsplit if rows is None else self._split(rows, labelled=False)
        return self._labelled_parts(obj, weights)[1]

    def _shapes_without_time(self) -> list[tuple[int, ...]]:
        return self._shapes

    def _group_axis(self, part: int) -> int:
        assert self._groups is not None
        return self._labels[part].blank.dims.index(self._groups.labels.dims[0])

    @cached_property
    def rows(self) -> np.ndarray | None:
        if self.run_rows is None:
            return None
        return self.run_rows.padded()[0 if self._groups is None else slice(None)]

    def _series(self, obj: Labelled) -> dict[Hashable, xr.Variable]:
        if isinstance(obj, xr.Dataset):
            timed = timed_variables(obj, self.dim)
        else:
            timed = {obj.name: obj.variable}
        numeric = {name: variable for name, variable in timed.items() if holds_numbers(variable)}
        if not numeric:
            found = listed(f"{name}: {array.dtype}" for name, array in timed.items()) or "nothing"
            raise TypeError(
                f"There are no numbers along {self.dim!r} (found {found}); "
                "convert them with .astype(float), or select other data."
            )
        return numeric

    def _labelled_parts(self, obj: Labelled, weights: Any) -> tuple[list[_Labels], list[Chunk]]:
        labels, parts, layouts = [], [], {}
        for name, variable in self._series(obj).items():
            if variable.dims not in layouts:
                array = obj[name] if isinstance(obj, xr.Dataset) else obj
                layouts[variable.dims] = self._layout(detach(array)[0], weights)
            blank, sizes, own_weights = layouts[variable.dims]
            variable, units = detach(variable)
            labels.append(_Labels(name, blank, units))
            parts.append(Chunk(_arranged(variable, sizes, blank.ndim), own_weights, self._log))
        return labels, parts

    def _layout(self, array: xr.DataArray, weights: Any) -> tuple[xr.DataArray, Any, Any]:
        """Return the labels of an array's cells, the sizes of its part, and that part's weights."""
        if weights is not None and not set(weights.dims) <= set(array.dims):
            array = array.broadcast_like(weights).transpose(*array.dims, ...)
        inner = [d for d in (self.chain, self.dim) if d in array.dims]
        cells = {d: size for d, size in array.sizes.items() if d not in inner}
        sizes = {**cells, **{d: array.sizes[d] for d in inner}}
        coords = None
        if any(set(coord.dims) <= cells.keys() for coord in array.coords.variables.values()):
            coords = array.coords.to_dataset().drop_dims(inner, errors="ignore").coords
        zeros = np.broadcast_to(np.int8(0), tuple(cells.values()))
        weights = None if weights is None else _arranged(weights.variable, sizes, len(cells))
        return xr.DataArray(zeros, coords, tuple(cells)), sizes, weights

    def variables(
        self, arrays: Sequence[Any], *dims: Hashable, power: int = 0, fill: Any = np.nan
    ) -> dict[Hashable, xr.DataArray]:
        labelled, last = {}, {}
        for (name, blank, units), array in zip(self._labels, arrays, strict=True):
            if id(blank) not in last:
                unused(dims, [*blank.dims, *blank.coords])
                last[id(blank)] = None if dims else blank
            plain = labelled_like(last[id(blank)], array, blank.coords, blank.dims + dims, name)
            last[id(blank)], labelled[name] = plain, units.attach(plain, power)
        return labelled

    def _shared_labels(self, axis: Axis | None) -> tuple[Any, tuple[Hashable, ...]] | None:
        """Return the coordinates and dimensions of results, if all variables have the same.

        Such results are labelled all at once, which is far quicker than to align them.
        """
        blank = self._labels[0].blank
        if not self.is_table or not self._all_alike:
            return None
        if axis is None:
            return blank.coords, blank.dims
        unused([axis.name], [*blank.dims, *blank.coords])
        return blank.coords.assign({axis.name: np.arange(axis.length)}), (*blank.dims, axis.name)

    def _along(
        self, arrays: Sequence[Any], axis: Axis | None, power: int, difference: bool
    ) -> dict[Hashable, Any]:
        labelled = self.variables(arrays, *([] if axis is None else [axis.name]))
        for name, _, units in self._labels:
            if axis is not None:
                labelled[name] = labelled[name].assign_coords({axis.name: np.arange(axis.length)})
            labelled[name] = units.attach(labelled[name], power, difference)
        return labelled

    def like_mean(
        self,
        arrays: Sequence[Any],
        axis: Axis | None = None,
        power: int = 0,
        difference: bool = False,
    ) -> Any:
        with_pint = power and any(units.pint is not None for units in self._units())
        if not with_pint and (shared := self._shared_labels(axis)):
            variables = {
                name: (array, units.as_attrs(power))
                for (name, _, units), array in zip(self._labels, arrays, strict=True)
            }
            return quick.new_dataset(xr.DataArray(arrays[0], *shared), variables)
        labelled = self._along(arrays, axis, power, difference)
        return xr.Dataset(labelled) if self.is_table else labelled[self._labels[0].name]

    def table(self, results: Sequence[Fields], axis: Axis | None = None) -> xr.Dataset:
        fields, units = {}, common(dict(enumerate(self._units())))
        names = [labels.name for labels in self._labels]
        like: dict[Axis | None, xr.DataArray] = {}
        for field in results[0]:
            arrays = [result[field] for result in results]
            own_axis = axis if arrays[0].ndim > self._labels[0].blank.ndim else None
            power, difference = int(field in WITH_UNITS), field in DIFFERENCES
            if (units is not None or not power) and (shared := self._shared_labels(own_axis)):
                array = like[own_axis] = with_observables(
                    arrays, *shared, names, like.get(own_axis)
                )
                array = (units or Units()).attach(array, power, difference)
            elif self.is_table:
                array = stack_observables(self._along(arrays, own_axis, power, difference))
            else:
                array = self._along(arrays, own_axis, power, difference)[self._labels[0].name]
            if difference and units is None:
                # One coordinate serves all fields, and names the units of the samples.
                array = array.assign_coords(units=as_labels(OBSERVABLE, self._units()))
            unused([field], [*array.dims, *array.coords])
            fields[field] = array if own_axis is None else array.transpose(..., own_axis.name)
        return xr.Dataset(fields)

    def _units(self) -> list[Units]:
        return [labels.units for labels in self._labels]

    def spread(self, per_row: np.ndarray, part: int) -> np.ndarray:
        cells = self._labels[part].blank.dims
        grouped = () if self._groups is None else self._groups.labels.dims
        shape = [len(per_row) if dim in grouped else 1 for dim in cells]
        return super().spread(per_row.reshape(*shape, *per_row.shape[-2:]), part)

    def context(self) -> dict[Hashable, xr.DataArray]:
        if isinstance(self.obj, xr.DataArray):
            return {}
        return dict(self.obj.drop_dims([self.dim, self.chain], errors="ignore").data_vars)

    def cell_name(self, part: int, position: int) -> str:
        return _cell_name(self._labels, part, position)

    def _namer(self) -> Callable[[int, int], str]:
        return partial(_cell_name, [labels._replace(units=Units()) for labels in self._labels])


def _arranged(variable: xr.Variable, sizes: dict[Hashable, int], cell_dims: int) -> Any:
    """Return the numbers with the axes (*cells, run, time); `sizes` may lack the runs."""
    data = (variable if variable.dims == tuple(sizes) else variable.set_dims(sizes)).data
    return data if len(sizes) == cell_dims + 2 else data[..., None, :]


def _cell_name(labels: list[_Labels], part: int, position: int) -> str:
    name, blank, _ = labels[part]
    cell = cell_name(blank, position)
    return cell if name is None else f"{name} ({cell})" if cell else str(name)


def _is_chunked(obj: Labelled | None) -> bool:
    arrays = obj.variables.values() if isinstance(obj, xr.Dataset) else [obj]
    return any(array is not None and array.chunks is not None for array in arrays)


def _names(obj: Labelled) -> list[Hashable]:
    return list(obj.variables if isinstance(obj, xr.Dataset) else obj.coords)


def holds_numbers(array: xr.DataArray | xr.Variable) -> bool:
    """Tell whether an array that has been through `with_numbers` can be analysed."""
    return isinstance(array.dtype, np.dtype) and array.dtype.kind in "biufc"


def time_labels(obj: Labelled, dim: Hashable) -> pd.Index | None:
    """Return the index of `dim`, or else the one coordinate along it that is called like time."""
    if dim in obj.xindexes and hasattr(obj.xindexes[dim], "index"):
        return obj.xindexes[dim].to_pandas_index()
    along = [name for name, coord in obj.coords.items() if coord.dims == (dim,)]
    names = [dim] if dim in along else list(filter(is_time_name, along))
    return pd.Index(obj[names[0]].to_numpy()) if len(names) == 1 else None


def _along(obj: Labelled, dim: Hashable) -> set[Hashable]:
    return {name for name, coord in obj.coords.items() if dim in coord.dims}


def _split_weights(
    obj: Labelled, dim: Hashable, option: str, weights: Any
) -> tuple[Labelled, xr.DataArray]:
    """Return the object without a variable of weights, and the weights as a DataArray."""
    if isinstance(weights, xr.DataArray):
        try:
            xr.align(obj, weights, join="exact", copy=False)
        except ValueError as error:
            raise ValueError(
                f"{option}= has other labels or sizes than the samples ({error}); "
                "align them first, or pass a plain array."
            ) from None
    elif is_name(weights):
        one_of(option, weights, _names(obj), "a variable or a coordinate")
        name, weights = weights, obj[weights]
        obj = obj if name in obj.coords else obj.drop_vars([name])
    else:
        shapes: dict[str, tuple[int, ...]] = {"one a time": (obj.sizes[dim],)}
        if isinstance(obj, xr.DataArray) and obj.ndim > 1:
            shapes["one a sample"] = obj.shape
        labels = time_labels(obj, dim)
        if isinstance(weights, pd.Series) and labels is not None and weights.index.name == dim:
            weights = aligned_weights(option, weights, labels)
        weights = checked_weights(option, weight_array(option, weights), shapes)
        weights = xr.DataArray(weights, dims=[dim] if weights.ndim == 1 else list(obj.dims))
    weights = weights.copy(deep=False, data=without_units(option, weights.data))
    return obj, checked_weights(option, with_numbers(weights, dim), None)


def _rows_of_runs(
    groups: TimeGroups | None, keys: xr.DataArray, dim: Hashable
) -> tuple[RunRows, Any]:
    """Return the positions along `dim` of each run in each group, and the labels of the runs."""
    if keys.dims != (dim,):
        raise ValueError(
            f"{keys.name!r} has the dimensions {listed(keys.dims)}; to label runs it must be a "
            f"dimension itself, or lie along {dim!r} alone."
        )
    codes, labels = pd.factorize(keys.to_numpy(), sort=True)
    if (codes < 0).any():
        raise ValueError(f"chain={keys.name!r} has missing labels; give every sample one.")
    if groups is None:
        return RunRows.of_codes(codes, 1, len(labels)), labels
    codes = np.where(groups.codes < 0, -1, groups.codes * len(labels) + codes)
    return RunRows.of_codes(codes, len(groups.labels), len(labels)), labels


def split(obj: Any, dim: Hashable, indexer: xr.DataArray) -> Any:
    """Give the stretches of `dim` that the indexer lists dimensions of their own, NaN-padded."""
    if isinstance(obj, xr.Dataset):
        timed = {n: split(array, dim, indexer) for n, array in obj.items() if dim in array.dims}
        return obj.drop_dims([dim]).assign(timed)
    places = indexer.variable
    plain, units = detach(obj.drop_vars(_along(obj, dim)))
    if not holds_numbers(plain):  # pandas arrays have one axis alone
        plain = plain.copy(deep=False, data=np.broadcast_to(np.str_(""), plain.shape))
    taken = plain.isel({dim: places}).assign_coords(indexer.coords)
    if holds_numbers(taken) and (places < 0).any():
        # Small integers would otherwise be padded in single precision.
        taken = taken.astype(np.result_type(taken.dtype, np.float64)).where(places >= 0)
    return units.attach(taken)
