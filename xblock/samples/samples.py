"""The one form that every container takes: plain arrays, and the way back to their labels."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xblock.kernels import lazy
from xblock.kernels.chunks import Chunk
from xblock.kernels.job import Fields, Job
from xblock.kernels.together import run_each
from xblock.labels.report import message
from xblock.samples.run_rows import RunRows
from xblock.status import warn

#: The fields of a result that are in the units of the samples.
WITH_UNITS = {"mean", "error", "error_of_error", "ci_low", "ci_high"}
#: Those of them that are differences, which matters on a scale such as degC.
DIFFERENCES = {"error", "error_of_error"}
#: The last two dimensions of `Samples.series`.
RUN, TIME = "_run", "_time"
_LONGEST_GATHERED = 2**22  # samples of a series that may be gathered from several dask chunks


class Axis(NamedTuple):
    """A new last axis of a result, labelled 0, 1, ..."""

    name: Hashable
    length: int


class Samples(ABC):
    """The samples of any container, as parts with the axes (*cells, run, time).

    The methods that label results take one array, or one dict of fields, for each part.

    `parts` pads all groups to one length, which can take far more memory than the samples do. So it
    is built only when asked for: `shapes`, `run`, `each` and `take` do without it.
    """

    dim: Hashable
    chain: Hashable
    #: Whether there are named columns or variables, and whether results go back to pandas.
    is_table: bool
    is_pandas: bool
    #: The time labels, if there are any.
    times: pd.Index | None
    #: Each sample's place among them, where runs or groups are interleaved or follow each other.
    run_rows: RunRows | None = None
    #: The sets of groups that are analysed in turn, if their lengths differ widely.
    _by_length: Sequence[np.ndarray] = ()
    _parts: list[Chunk] | None = None
    #: Sentences for the call's warning about the input as a whole.
    notes: list[str]

    @abstractmethod
    def _arranged_parts(self, rows: RunRows | None) -> list[Chunk]:
        """Return the parts of the groups that have these rows."""

    @abstractmethod
    def _shapes_without_time(self) -> list[tuple[int, ...]]:
        """Return the shape (*cells, run) of each part."""

    @abstractmethod
    def _group_axis(self, part: int) -> int:
        """Return the axis of a part along which the groups lie."""

    @abstractmethod
    def like_mean(
        self,
        arrays: Sequence[Any],
        axis: Axis | None = None,
        power: int = 0,
        difference: bool = False,
    ) -> Any:
        """Return the input's kind of object, with time gone or replaced by `axis`.

        `power` and `difference` give its units, as in `Units.attach`.
        """

    @abstractmethod
    def table(self, results: Sequence[Fields], axis: Axis | None = None) -> Any:
        """Return several fields for each cell, with columns or variables along "observable"."""

    @abstractmethod
    def variables(
        self, arrays: Sequence[Any], *dims: Hashable, power: int = 0, fill: Any = np.nan
    ) -> dict[Hashable, xr.DataArray]:
        """Label each column or variable; `dims` name the axes that follow the cells.

        Each label of a long table becomes a dimension, and `fill` marks what the table lacks.
        """

    @abstractmethod
    def cell_name(self, part: int, position: int) -> str:
        """Label one cell of a part for a message."""

    @property
    def parts(self) -> list[Chunk]:
        """The samples, padded with NaN to one length."""
        if self._parts is None:
            self._parts = self._arranged_parts(self.run_rows)
        return self._parts

    @parts.setter
    def parts(self, parts: list[Chunk]) -> None:
        self._parts, self._by_length = parts, ()

    @cached_property
    def rows(self) -> np.ndarray | None:
        """The `run_rows` with the axes (*groups, run, time), and -1 for padding."""
        return None if self.run_rows is None else self.run_rows.padded()

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """The shape of each part."""
        if self.run_rows is None or not self._by_length:
            return [part.values.shape for part in self.parts]
        return [(*shape, self.run_rows.length) for shape in self._shapes_without_time()]

    def series(self) -> dict[Hashable, xr.DataArray]:
        """Return the samples of each column or variable, labelled and in their units."""
        return self.variables([part.values for part in self.parts], RUN, TIME, power=1)

    def spread(self, per_row: np.ndarray, part: int) -> np.ndarray:
        """Broadcast an array of the shape of `rows`, or (1, time), to that of a part."""
        return np.broadcast_to(per_row, self.parts[part].values.shape)

    def cell_counts(self) -> list[int]:
        """Return the number of cells of each column or variable."""
        return [math.prod(shape[:-2]) for shape in self.shapes]

    def context(self) -> dict[Hashable, xr.DataArray]:
        """Return the variables that do not depend on time, which a `func` may need."""
        return {}

    @property
    def length(self) -> int:
        """The length of the time axis, padding included."""
        return self.shapes[0][-1]

    @property
    def runs(self) -> int:
        """The number of runs in a cell, padding included."""
        return max(shape[-2] for shape in self.shapes)

    @property
    def longest(self) -> int:
        """The most samples that a cell can hold."""
        return self.length * self.runs

    @property
    def is_lazy(self) -> bool:
        """Whether any part is a dask array."""
        return not self._by_length and any(map(lazy.is_lazy, self.parts))

    def need_whole_series(self, what: str) -> None:
        """Raise if gathering each series in one piece could exhaust a dask worker's memory."""
        if not self.is_lazy:
            return
        pieces = max(len(getattr(part.values, "chunks", [[0]])[-1]) for part in self.parts)
        if pieces > 1 and self.length > _LONGEST_GATHERED:
            raise ValueError(
                f"{what} needs each series in one piece, and these have {self.length} samples in "
                f"{pieces} chunks. Shorten them with .blocking.block(size=...), or allow it with "
                f".chunk({{{self.dim!r}: -1}})."
            )

    def run(self, job: Job) -> list[Fields]:
        """Run a job on every part; the results are lazy where the samples are."""
        return self.each(partial(run_each, job))

    def each(self, function: Callable[[list[Chunk]], list[Fields]]) -> list[Fields]:
        """Return ``function(parts)``, which must treat each cell by itself and ignore padding."""
        if self.run_rows is None or not self._by_length:
            return function(self.parts)
        rows, sets = self.run_rows, self._by_length
        found = [function(self._arranged_parts(rows.of_groups(groups))) for groups in sets]
        return [
            {name: _joined([p[name] for p in own], sets, self._group_axis(i)) for name in own[0]}
            for i, own in enumerate(zip(*found, strict=True))
        ]

    def take(self, cells: np.ndarray, times: Callable[[int], np.ndarray] | None = None) -> Chunk:
        """Return the samples (cell, run, time) of cells, by their rising numbers over all parts.

        Padding that all of them have may be left off. `times` chooses places, given the length.
        """
        if self.run_rows is None or not self._by_length:
            return _taken(self.parts, cells, slice(None) if times is None else times(self.length))
        each = [np.indices(s[:-2])[self._group_axis(i)].ravel() for i, s in enumerate(self.shapes)]
        group = np.concatenate(each)
        rows = self.run_rows.of_groups(np.unique(group[cells]))
        parts = self._arranged_parts(rows if times is None else rows.at(times(rows.length)))
        held = np.flatnonzero(np.isin(group, group[cells]))
        return _taken(parts, np.searchsorted(held, cells), slice(None))

    def compute(self, job: Job) -> list[Fields]:
        """Run a job on every part, now."""
        return lazy.computed(self.run(job))

    def warn_statuses(self, results: list[Fields], now: bool = False) -> list[Fields]:
        """Warn about the field "status": now, or when a lazy result is computed."""
        later = not now and self.is_lazy
        notes, names = self.notes, self._namer() if later else self.cell_name
        starts = np.cumsum([0] + [result["status"].size for result in results])

        def name(position: int) -> str:
            part = int(np.searchsorted(starts, position, side="right")) - 1
            return names(part, position - int(starts[part]))

        def text(codes: Sequence[np.ndarray]) -> str:
            return message(np.concatenate([np.ravel(part) for part in codes]), name, notes)

        if later:
            return lazy.warning_when_computed(results, text)
        if found := text([result["status"] for result in results]):
            warn(found)
        return results

    def _namer(self) -> Any:
        """Return `cell_name`, in a form that can travel to a worker without the samples."""
        return self.cell_name


def _joined(pieces: list[np.ndarray], sets: Sequence[np.ndarray], axis: int) -> np.ndarray:
    """Put the results of sets of groups in the order of the groups. Zeros pad any shorter axis."""
    shape = np.max([piece.shape for piece in pieces], axis=0)
    shape[axis] = sum(map(len, sets))
    joined = np.zeros(shape, np.result_type(*pieces))
    for piece, groups in zip(pieces, sets, strict=True):
        index: list[Any] = [slice(size) for size in piece.shape]
        index[axis] = groups
        joined[tuple(index)] = piece
    return joined


def _taken(parts: list[Chunk], cells: np.ndarray, times: np.ndarray | slice) -> Chunk:
    values: list[Any] = []
    weights: list[Any] = []
    start = 0
    for part in parts:
        size = math.prod(part.values.shape[:-2])
        own, start = cells[(cells >= start) & (cells < start + size)] - start, start + size
        for found, array in zip((values, weights), part[:2], strict=True):
            if len(own) and array is not None:
                array = array[..., times]
                found.append(array.reshape(size, *array.shape[-2:])[own])
    return Chunk(np.concatenate(values), np.concatenate(weights) if weights else None, part.log)


def weight_option(weights: Any, log_weights: Any) -> tuple[str, Any]:
    """Return the name and the value of whichever kind of weights was given."""
    if weights is not None and log_weights is not None:
        raise ValueError("Both weights= and log_weights= were given; pass one of them.")
    return ("weights", weights) if log_weights is None else ("log_weights", log_weights)


def aligned_weights(option: str, weights: pd.Series, labels: pd.Index) -> pd.Series:
    """Return a Series of weights in the order of the samples' labels, or raise."""
    if weights.index.equals(labels):
        return weights
    if (
        weights.index.nlevels != labels.nlevels
        or not weights.index.is_unique
        or not labels.isin(weights.index).all()
    ):
        raise ValueError(
            f"{option}= is a Series whose index does not match the samples'; "
            "align them first, or pass its .to_numpy()."
        )
    return weights.reindex(labels)


def checked_weights(name: str, weights: Any, shapes: Mapping[str, tuple[int, ...]] | None) -> Any:
    """Return an array of weights if it holds numbers and has one of the shapes."""
    if weights.dtype.kind not in ("biuf" if name == "log_weights" else "biufc"):
        raise TypeError(f"{name}= holds {weights.dtype}; pass real numbers, or their name.")
    if shapes is not None and weights.shape not in shapes.values():
        wanted = " or ".join(f"{shape} ({what})" for what, shape in shapes.items())
        raise ValueError(f"{name}= has the shape {weights.shape}; pass {wanted}.")
    return weights
