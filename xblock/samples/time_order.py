"""Whether time labels of any type are in order, and how to put them in order."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from xblock.checks import is_time_name
from xblock.samples.run_rows import RunRows
from xblock.stats.order import latest
from xblock.status import warn

#: Levels with these names label runs, which a stacked dimension must not interleave.
_RUN_NAMES = ("chain", "run", "replica", "walker")
# Labels that go back at this share of the steps or more are reversed or shuffled, not restarted.
_SHUFFLED_SHARE = 0.25


def time_ranks(labels: pd.Index, chain: Hashable = None, sort: bool = False) -> np.ndarray | None:
    """Number the labels in the order of time, with NaN for a missing one; None if they have none.

    Text has no such order, as "step10" comes before "step2". `chain` and `sort` concern stacked
    labels, as in `_stacked_ranks`.
    """
    if isinstance(labels, pd.MultiIndex):
        return _stacked_ranks(labels, chain, sort)
    if isinstance(labels, pd.CategoricalIndex):
        if labels.ordered:
            return np.where(labels.codes < 0, np.nan, labels.codes)
        labels = pd.Index(np.asarray(labels))
    if not sort and labels.inferred_type in (
        "string",
        "bytes",
        "boolean",
        "complex",
        "mixed-integer",
    ):
        return None
    values = labels.to_numpy() if isinstance(labels.dtype, np.dtype) else labels.array
    try:
        codes, distinct = pd.factorize(values)
        ranks = np.argsort(distinct.argsort())
    except (TypeError, NotImplementedError):  # labels that cannot be compared
        return None
    return np.append(ranks, np.nan)[codes]


def _stacked_ranks(labels: pd.MultiIndex, chain: Hashable, sort: bool) -> np.ndarray | None:
    """Rank by the levels, the outermost first, but for that of the `chain`.

    A level that labels runs may name them in any order, unless they are to be sorted.
    """
    used = [i for i, name in enumerate(labels.names) if chain is None or name != chain]
    timed = [i for i in used if is_time_name(labels.names[i])]
    if timed:
        inner_runs = [i for i in used[::-1] if i > timed[0] and labels.names[i] in _RUN_NAMES]
        used = [i for i in used if i not in inner_runs]
        used = inner_runs + used if sort else used
    keys = []
    for i in used:
        level = labels.get_level_values(i)
        ranks = time_ranks(level, sort=sort)
        labels_runs = (timed and i < timed[0]) or level.name in _RUN_NAMES
        keys.append(
            pd.factorize(level)[0] if ranks is None or (labels_runs and not sort) else ranks
        )
    if not keys:
        return None
    return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel().astype(float)


def _runs(ranks: np.ndarray, rows: RunRows | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions that have a time label, run after run, and the run of each."""
    if rows is None:
        rows = RunRows(np.arange(len(ranks)), np.array([[len(ranks)]]))
    labelled = ~np.isnan(ranks[rows.positions])
    return rows.positions[labelled], rows.run_numbers()[labelled]


def _is_shuffled(steps: np.ndarray) -> bool:
    back = int(np.count_nonzero(steps < 0))
    return back > 2 and back >= _SHUFFLED_SHARE * len(steps)


def order_notes(labels: pd.Index, rows: RunRows | None = None, chain: Hashable = None) -> list[str]:
    """Point out the first time label that repeats or goes back, within the runs `rows`."""
    if labels.dtype.kind in "iufMm" and labels.is_monotonic_increasing and labels.is_unique:
        return []
    if (ranks := time_ranks(labels, chain)) is None:
        return []
    positions, run = _runs(ranks, rows)
    inside = np.flatnonzero(np.diff(run) == 0)
    steps = np.diff(ranks[positions])[inside]
    if (steps > 0).all():
        return []
    first = (steps <= 0).argmax()
    before, after = (_text(labels[place]) for place in positions[inside[first] :][:2])
    what = f"s go back from {before} to {after}" if steps[first] else f" {after} is repeated"
    remedy = (
        "After a restart, .blocking.ordered('latest') keeps the later run's rows; "
        ".blocking.ordered('sort') sorts them; for independent runs pass chain=."
    )
    if _is_shuffled(steps):
        remedy = (
            "They are reversed or shuffled, and shuffling hides the correlation, which makes the "
            "error too small; sort them with .blocking.ordered('sort')."
        )
    return [f"The time label{what}; the samples were taken in the order given. {remedy}"]


def _text(label: Hashable) -> str:
    return f"({', '.join(map(str, label))})" if isinstance(label, tuple) else str(label)


def in_order(labels: pd.Index, rows: RunRows | None, how: str, chain: Hashable) -> np.ndarray:
    """Return the positions that `xblock.ordered` keeps, in their new order."""
    ranks = time_ranks(labels, chain, sort=how == "sort" or labels.nlevels == 1)
    if ranks is None:
        raise ValueError(
            f"The time labels {labels[:3].tolist()} cannot be compared; replace them by numbers."
        )
    runs = [np.arange(len(ranks))] if rows is None else rows.each_run()
    none = np.zeros(0, dtype=int)
    if how == "sort":
        return np.concatenate([none, *(run[np.argsort(ranks[run], kind="stable")] for run in runs)])
    kept = np.sort(np.concatenate([none, *(run[latest(ranks[run])] for run in runs)]))
    if any(_is_shuffled(np.diff(ranks[run])) for run in runs):
        warn(
            f"The time labels are reversed or shuffled, so how='latest' keeps {len(kept)} of "
            f"{len(ranks)} samples; unless the run was restarted that often, pass how='sort'."
        )
    return kept
