"""Choosing the samples to keep: ``equilibration``, ``equilibrated`` and ``ordered``."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xblock.checks import one_of, whole_number
from xblock.kernels.job import Fields
from xblock.labels.dims import OBSERVABLE
from xblock.labels.units import detach
from xblock.samples.arrays import with_numbers
from xblock.samples.containers import Container, plain_container, samples_of
from xblock.samples.from_pandas import PandasSamples
from xblock.samples.from_xarray import XarraySamples, holds_numbers
from xblock.samples.grouping import Grouping, column_or_level
from xblock.samples.samples import Samples
from xblock.samples.time_order import in_order
from xblock.samples.trees import over_trees
from xblock.stats.timeseries.equilibration import equilibrate
from xblock.status import Status


def _cuts(samples: Samples) -> list[Fields]:
    samples.need_whole_series("equilibration")
    results = samples.each(lambda parts: [equilibrate(np.asarray(part.values)) for part in parts])
    samples.warn_statuses(results, now=True)
    return results


@over_trees
def equilibration(obj: Container, dim: Hashable = None, *, chain: Hashable = None) -> Any:
    """Return how many samples to discard at the start, shaped as by `xblock.error`.

    The cut minimises the squared error of the remaining mean (White's MSER rule), on samples and on
    blocks of them, and is made only where the discarded part differs significantly from the rest.
    Outliers are clipped for the search and a constant tail is ignored. A series that has not
    settled within two thirds of its length has the status ``drift``.

    Parameters
    ----------
    chain
        Labels runs, which share the largest of their cuts.
    obj, dim
        As for `xblock.error`.

    Examples
    --------
    >>> import numpy as np, xblock
    >>> x = xblock.examples.ar(10_000, 0.9, seed=0)
    >>> x.blocking.equilibration()
    0
    >>> 40 < (x + 100 * 0.9 ** np.arange(10_000)).blocking.equilibration() < 100
    True
    """
    samples = samples_of(obj, dim, chain)
    return samples.like_mean([result["cut"] for result in _cuts(samples)])


@over_trees
def equilibrated(
    obj: Container,
    dim: Hashable = None,
    *,
    chain: Hashable = None,
    discard: int | None = None,
    together: Hashable | Sequence[Hashable] = None,
) -> Any:
    """Return the object without the samples that `xblock.equilibration` says to discard.

    The columns of a table and the variables of a Dataset share the largest cut of those that
    settle. Each group or cell has its own; in xarray, those cut more start with NaN. A pandas
    GroupBy gives the rows of its table, ungrouped.

    Parameters
    ----------
    discard
        A known number of samples to discard from each run, in place of the search.
    together
        One or several dimensions, index levels or group keys. All their labels get one cut, the
        largest, as suits the distances of a correlator or the bins of a profile. In a long table
        it is the latest in time, however often each was measured.
    obj, dim, chain
        As for `xblock.equilibration`.

    Examples
    --------
    >>> import numpy as np, xblock
    >>> x = xblock.examples.ar(10_000, 0.9, seed=0) + 100 * 0.9 ** np.arange(10_000)
    >>> x.blocking.equilibrated().blocking.summary()["status"]
    'ok'
    """
    samples = samples_of(plain_container(obj), dim, chain)
    names = _shared_labels(samples, together)
    if discard is None:
        cut = _largest_along(samples, _shared_cut(samples, _cuts(samples)), names)
    elif (cut := whole_number("discard", discard, least=0)) >= max(samples.length, 1):
        raise ValueError(f"discard={cut} leaves none of the {samples.length} samples; pass fewer.")
    if isinstance(samples, PandasSamples):
        return _cut_rows(samples.grouping, np.asarray(cut))
    assert isinstance(samples, XarraySamples)
    return _cut_time(plain_container(obj), samples, xr.DataArray(cut))


def _shared_cut(samples: Samples, results: list[Fields]) -> Any:
    """Return the largest cut of the columns that settle; if none does, of them all."""
    fields: list[Any] = [[result[name] for result in results] for name in ("cut", "status")]
    if samples.is_pandas:
        cuts, status = map(np.concatenate, fields)
    else:
        arrays = [xr.broadcast(*samples.variables(field).values()) for field in fields]
        cuts, status = (np.stack(array) for array in arrays)
    settled = status == Status.OK
    cut = np.where(settled | ~settled.any(axis=0), cuts, 0).max(axis=0)
    return cut if samples.is_pandas else arrays[0][0].copy(data=cut).reset_coords(drop=True)


def _shared_labels(samples: Samples, together: Any) -> list[Hashable]:
    """Check `together`, and return its names but for those whose labels share a cut anyway."""
    chain = samples.chain
    if isinstance(samples, PandasSamples):
        known = [] if samples.groups is None else list(samples.groups.names)
    else:
        assert isinstance(samples, XarraySamples)
        known = [name for name in samples.obj.dims if name not in (samples.dim, chain)]
    anyway = [
        name for name in (chain, OBSERVABLE if samples.is_table else None) if name is not None
    ]
    if together is None:
        return []
    names = list(together) if isinstance(together, list | tuple | set) else [together]
    for name in names:
        one_of("together", name, [*known, *anyway], "a dimension, index level or key beside time")
    return [name for name in names if name in known]


def _largest_along(samples: Samples, cut: Any, names: list[Hashable]) -> Any:
    """Give all labels of these dimensions or levels the largest of their cuts."""
    if not names:
        return cut
    if not isinstance(samples, PandasSamples):
        return cut.reduce(np.max, [name for name in names if name in cut.dims], initial=0)
    assert samples.groups is not None
    apart = [i for i, name in enumerate(samples.groups.names) if name not in names]
    keys = [pd.factorize(samples.groups.get_level_values(i))[0] for i in apart]
    return _latest_cut(samples, cut, pd.Series(cut).groupby([0 * cut, *keys]).ngroup().to_numpy())


def _latest_cut(samples: PandasSamples, cut: np.ndarray, sharing: np.ndarray) -> np.ndarray:
    """Return the cut (group, run) that ends at one time in all groups with the same `sharing`.

    Where the time labels cannot be compared, as when the rows are merely numbered or the groups
    were run one after another, they lose the same number of rows instead.
    """
    rows, grouping = samples.run_rows, samples.grouping
    assert rows is not None
    largest = pd.Series(cut).groupby(sharing).transform("max").to_numpy()
    ticks = grouping.times.factorize(sort=grouping.times.dtype != object)[0][rows.positions]
    (group, run), age = np.divmod(rows.run_numbers(), grouping.shape[1]), rows.places()
    if grouping.times.is_unique or (np.diff(ticks)[age[1:] > 0] <= 0).any():
        return largest
    time, peers = pd.Series(ticks), [sharing[group]]
    if samples.chain is not None:
        chains = column_or_level(grouping.whole, "chain", samples.chain)
        peers.append(pd.factorize(chains)[0][rows.positions])
    start = time.groupby([group, run]).transform("min").groupby(peers).transform("max")
    end = time.groupby([group, run]).transform("max").groupby(peers).transform("min")
    last_dropped = time.where(age < cut[group], -1).groupby(peers).transform("max")
    dropped = np.where(start < end, time <= last_dropped, age < largest[group])
    counts = np.zeros(grouping.shape, dtype=int)
    np.add.at(counts, (group, run), dropped)
    return counts


def _cut_rows(grouping: Grouping, cut: np.ndarray) -> Any:
    if (rows := grouping.run_rows) is None:
        return grouping.source.iloc[cut.item() :]
    of_run = np.broadcast_to(cut if cut.ndim == 2 else cut.reshape(-1, 1), grouping.shape)
    kept = rows.places() >= of_run.ravel()[rows.run_numbers()]
    return grouping.source.iloc[np.sort(rows.positions[kept])]


def _cut_time(obj: Any, samples: XarraySamples, cut: xr.DataArray) -> Any:
    dim, chain = samples.dim, samples.chain
    age = np.arange(obj.sizes[dim])
    if (rows := samples.run_rows) is not None:
        age[rows.positions] = rows.places()
    least = int(cut.min()) if cut.size else 0
    kept = np.flatnonzero(age >= least)
    obj = obj.isel({dim: slice(least, None) if len(kept) == len(age) - least else kept})
    if (cut == least).all():
        return obj

    def masked(array: xr.DataArray) -> xr.DataArray:
        if dim not in array.dims or array.name == chain is not None:
            return array
        if not holds_numbers(numbers := with_numbers(array, dim)):
            return array
        own = cut.max([name for name in cut.dims if name not in array.dims])
        plain, units = detach(numbers)
        wide = plain.astype(float) if plain.dtype.kind in "biu" else plain
        wide = wide.where(xr.DataArray(age[kept], dims=[dim]) >= own)
        return units.attach(wide).assign_attrs(array.attrs)

    if isinstance(obj, xr.DataArray):
        return masked(obj)
    return obj.assign({name: masked(array) for name, array in obj.items()})


@over_trees
def ordered(
    obj: Container,
    how: Literal["latest", "sort"] = "latest",
    dim: Hashable = None,
    *,
    chain: Hashable = None,
) -> Any:
    """Return the object with time labels that repeat or go back put right.

    Parameters
    ----------
    how
        ``"latest"`` drops the samples that a restart from an earlier time has superseded.
        ``"sort"`` sorts by time and drops nothing, for segments joined in the wrong order.
    obj, dim, chain
        As for `xblock.error`. Each run and group is treated by itself.

    Examples
    --------
    >>> import pandas as pd, xblock
    >>> pd.Series([1, 2, 3, 4, 5], index=[0, 10, 20, 10, 20]).blocking.ordered().to_dict()
    {0: 1, 10: 4, 20: 5}
    """
    one_of("how", how, ("latest", "sort"), "a repair")
    plain = plain_container(obj)
    if not isinstance(plain, xr.DataArray | xr.Dataset):
        grouping = Grouping(plain, dim, chain)
        return grouping.source.iloc[in_order(grouping.times, grouping.run_rows, how, chain)]
    samples = samples_of(plain, dim, chain)
    if samples.times is None:
        return plain.copy(deep=False)
    return plain.isel({samples.dim: in_order(samples.times, samples.run_rows, how, chain)})
