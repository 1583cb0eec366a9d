"""The automatic jackknife: replicates of short blocks, mapped to have the default covariance.

Short blocks give many replicates but too small an error. A linear map of their deviations corrects
that for each mode, and the textbook formula then holds for the mapped replicates.
"""

import zlib
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from xblock.kernels.chunks import ceil_div
from xblock.kernels.job import Fields, Job, Kernel, Reduced, resize_last
from xblock.kernels.partition import Partition
from xblock.kernels.pooled import Pooled
from xblock.kernels.sums import group_by_value, sum_every
from xblock.stats.scheme import MANY_ENSEMBLES, Scheme, regroup
from xblock.stats.spectral.cross import Coefficients, transform, transform_series
from xblock.stats.spectral.error import assess
from xblock.stats.spectral.matrix import Columns, map_deviations, unit_rows
from xblock.status import Status

#: The usual number of replicates, and that of the raw blocks beside them.
BLOCKS = 256
_MAX_BLOCKS = 1024  # which give a covariance of up to 1023 cells its full rank
_MAX_FULL_RANK = 4096  # more cells than this are a batch of series, not a matrix
_FEW_BLOCKS = 64  # where each replicate costs much: with pairs of blocks, or many ensembles
# The spectra of a cell come from up to this many block sums, and from fewer, down to `BLOCKS`,
# where all cells together would have more than the total.
_MAX_SUMS, _MAX_TOTAL_SUMS = 2**13, 2**23


def automatic_scheme(cells: int, longest: int, nested: bool, ensembles: int = 1) -> Scheme:
    """Return the layout for this many cells in each ensemble: two replicates a cell, or more."""
    many = ensembles > MANY_ENSEMBLES
    count = _FEW_BLOCKS if nested or many else BLOCKS
    most = 2 * _FEW_BLOCKS if nested else _MAX_BLOCKS if cells <= _MAX_FULL_RANK else BLOCKS
    while count < min(2 * cells, most):
        count *= 2
    count = max(min(count, longest), 2 + nested)
    return Scheme("jackknife", count, nested, automatic=True, raw=BLOCKS)


def automatic_job(scheme: Scheme, cells: int, runs: int, length: int) -> Job:
    """Return the job that gives `map_means` all it needs to know of samples of this shape."""
    sums = min(max(_MAX_TOTAL_SUMS // max(cells, 1), BLOCKS), _MAX_SUMS)
    width = max(min(max(sums // max(runs, 1), 16), length), 1)
    return Job(partial(_finish, scheme, max(runs, 1), width), partial(_kernels, scheme))


def _kernels(scheme: Scheme, count: np.ndarray) -> dict[str, Kernel]:
    return {f"cut {k}": Partition(count, k).kernel for k in {scheme.count, scheme.raw}}


def _finish(scheme: Scheme, runs: int, width: int, reduced: Reduced) -> Fields:
    cells = Pooled(reduced)
    bar, shifts = assess(cells), {}
    for blocks in {scheme.count, scheme.raw}:
        line_up, name = Partition(cells.count, blocks).line_up, f"cut {blocks}"
        weights = line_up(cells.weights(name))
        kept = weights.sum(axis=1, keepdims=True) - weights
        shifts[blocks] = -line_up(cells.sums(name)) * cells.unit[:, None] / kept
    sums, size = _coarse_sums(cells, width)
    count, sums = cells.count, sums * cells.unit[:, None, None]
    if absent := runs - count.shape[1]:
        count, sums = (
            np.pad(count, [(0, 0), (0, absent)]),
            np.pad(sums, [(0, 0), (0, absent), (0, 0)]),
        )
    return {
        "mean": cells.mean,
        "shifts": shifts[scheme.count],
        "raw": shifts[scheme.raw],
        "error": bar.error * cells.unit,
        "relative_error": np.nan_to_num(bar.relative_error, nan=0.5),
        "status": bar.status.astype(np.int8),
        "n": cells.n,
        "runs": np.count_nonzero(cells.count, axis=1),
        "count": count,
        "block_sums": sums,
        "block_size": size,
    }


def _coarse_sums(cells: Pooled, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Join the summary's blocks until `width` hold each run; return their sums and their size."""
    sums = cells.sums()
    needed = ceil_div(ceil_div(cells.count.max(axis=1), cells.size), width).clip(1)
    joined = 2 ** np.ceil(np.log2(needed)).astype(int)
    result = np.empty((*sums.shape[:2], width), sums.dtype)
    for factor, index in group_by_value(joined):
        result[index] = sum_every(resize_last(sums[index], width * factor), factor)
    return result, cells.size * joined


class Noise(NamedTuple):
    """The `covariance_dof` and the `resolution` of cells that were mapped together."""

    ensemble: int
    dof: float
    resolution: int


@np.errstate(all="ignore")
def map_means(fields: Fields, ensemble: np.ndarray) -> tuple[np.ndarray, list[Noise]]:
    """Return deviations D (cell, block) with the covariance D @ D^H, from an `automatic_job`.

    Cells are mapped together if they have the same number in `ensemble`, and runs of equal lengths.
    """
    shifts, count, status = fields["shifts"], fields["count"], fields["status"]
    deviations = shifts - shifts.mean(axis=1, keepdims=True)
    error = np.where(status == Status.CONSTANT, 0, fields["error"])
    live = np.isfinite(deviations).all(axis=1) & (error > 0) & np.isfinite(error)
    keys = np.column_stack([ensemble, count])
    found: list[Noise] = []
    for rows in _equal_rows(keys, live):
        first, scale = rows[0], error[rows, None]
        size = int(fields["block_size"][first])
        width = ceil_div(count[first].max(), size)
        sums = np.array([fields["block_sums"][row][:, :width] for row in rows], shifts.dtype)
        sums /= scale[..., None]
        sums /= np.sqrt(count[first].sum())
        spectrum = transform(real_rows(sums), count[first], size)
        own = fields["relative_error"][rows], status[rows] == Status.CHAINS_DISAGREE
        mapped, dof = _map(spectrum, deviations[rows] / scale, *own)
        deviations[rows] = mapped * scale
        if found and found[-1].ensemble == ensemble[first]:
            # Between runs of different lengths, the correlations are those of the blocks.
            dof = min(dof, shifts.shape[1] - 1)
        found.append(Noise(int(ensemble[first]), dof, int(spectrum.dof.sum())))
    return deviations, found


@np.errstate(all="ignore")
def of_fine_blocks(replicates: np.ndarray, scheme: Scheme) -> tuple[np.ndarray, Scheme]:
    """Return automatic replicates from those (cell, 1 + block) of a jackknife on short blocks."""
    value, fine = replicates[:, 0], replicates[:, 1:] - replicates[:, :1]
    fine = fine * (1 - 1 / fine.shape[1])  # each block's own share of the result
    offset = fine.mean(axis=1, keepdims=True)
    deviations = regroup(fine - offset, scheme.count)
    scale = abs(fine - offset).max(axis=1, keepdims=True)
    moving = scale[:, 0] > 64 * np.finfo(float).eps * abs(value)
    found = []
    if len(rows := np.flatnonzero(moving & np.isfinite(scale[:, 0]))):
        series = (fine - offset)[rows] / scale[rows] * np.sqrt(fine.shape[1])
        spectrum, agree = transform_series(real_rows(series)), np.zeros(len(rows), bool)
        mapped, dof = _map(spectrum, deviations[rows] / scale[rows], None, agree)
        deviations[rows] = mapped * scale[rows]
        found.append(Noise(0, dof, int(spectrum.dof.sum())))
    # The bias is that of the short blocks, whose shifts add up to it.
    shifts = offset * fine.shape[1] / (scheme.count - 1)
    raw = regroup(fine, scheme.raw) if scheme.raw else fine[:, :0]
    replicates, scheme = assemble(value, deviations, shifts, raw, scheme)
    return replicates, with_noise(scheme, found, [])


def _equal_rows(keys: np.ndarray, live: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the positions of the live rows that hold each distinct row of `keys`."""
    rows = np.flatnonzero(live)
    if len(rows) and (keys[rows] == keys[rows[0]]).all():
        yield rows
    elif len(rows):
        group = np.unique(keys[rows], axis=0, return_inverse=True)[1].ravel()
        order = rows[np.argsort(group, kind="stable")]
        yield from np.split(order, np.cumsum(np.bincount(group))[:-1])


def real_rows(array: np.ndarray) -> np.ndarray:
    """Treat the real and the imaginary parts as series of their own, each after the other."""
    if array.dtype.kind != "c":
        return array
    return np.stack([array.real, array.imag], axis=1).reshape(-1, *array.shape[1:])


def from_real_rows(rows: np.ndarray, copies: int) -> np.ndarray:
    """Undo `real_rows`, which made this many rows of each."""
    return rows if copies == 1 else rows[::2] + 1j * rows[1::2]


def _map(
    spectrum: Coefficients,
    deviations: np.ndarray,
    relative: np.ndarray | None,
    disagree: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Map cells whose own error is 1, with the error `relative`; if that is None, it is unknown."""
    rows = real_rows(deviations)
    copies = len(rows) // len(deviations)
    known = np.full(len(deviations), relative is not None) & ~deviations.imag.any(axis=1)
    own = np.where(known, 1, np.nan), known * 0.0 if relative is None else relative, disagree
    columns = Columns(spectrum, rows, *(np.repeat(field, copies) for field in own))
    moving = np.flatnonzero(spectrum.values.any(axis=1))
    mapped, dof = rows.copy(), float(spectrum.dof.sum())
    if len(moving) == len(rows):
        mapped, dof = map_deviations(columns)
    elif len(moving):
        mapped[moving], dof = map_deviations(columns.take(moving))
    mapped = from_real_rows(mapped, copies)
    # A summary of long blocks can be all 0, as for alternating samples, and yet have an error.
    if len(still := np.flatnonzero(known & ~spectrum.values[::copies].any(axis=1))):
        mapped[still] = unit_rows(deviations[still].real)
    return mapped, dof


def assemble(
    value: np.ndarray,
    deviations: np.ndarray,
    shifts: np.ndarray,
    raw: np.ndarray,
    scheme: Scheme,
) -> tuple[np.ndarray, Scheme]:
    """Lay out the replicates, with the mean of the textbook's `shifts`, which gives the bias."""
    own = deviations / np.sqrt(scheme.factor) + shifts.mean(axis=1, keepdims=True)
    columns = [np.zeros((len(value), 1)), own, pair_shifts(own, scheme)]
    scheme = scheme._replace(origin=f"{zlib.crc32(np.ascontiguousarray(own).data):08x}")
    return value[:, None] + np.concatenate([*columns, raw], axis=1), scheme


def pair_shifts(shifts: np.ndarray, scheme: Scheme) -> np.ndarray:
    """Return the shifts (cell, pair) from leaving out two equal blocks; none unless nested."""
    if not scheme.nested:
        return shifts[:, :0]
    i, j = np.triu_indices(scheme.count, 1)
    return (shifts[:, i] + shifts[:, j]) * ((scheme.count - 1) / (scheme.count - 2))


def with_noise(scheme: Scheme, found: list[Noise], names: list[str]) -> Scheme:
    """Record how noisy the correlations are, for each ensemble if there are `names` for several."""
    own: dict[int, tuple[float, int]] = {}
    for ensemble, dof, resolution in found:
        least, most = own.get(ensemble, (np.inf, 1))
        own[ensemble] = min(least, dof), max(most, resolution)
    own = {i: (float(min(dof, resolution)), resolution) for i, (dof, resolution) in own.items()}
    dofs, resolutions = zip(*own.values(), strict=True) if own else ([scheme.count - 1],) * 2
    return scheme._replace(
        covariance_dof=dofs[0] if len(set(dofs)) == 1 else float(1 / np.mean(np.reciprocal(dofs))),
        resolution=max(resolutions),
        noise=tuple((names[i], *each) for i, each in own.items()) if len(names) > 1 else (),
    )
