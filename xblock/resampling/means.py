"""The automatic jackknife of the means of samples, with whatever was cut from each cell."""

import math
from functools import partial

import numpy as np

from xblock.kernels import lazy
from xblock.kernels.chunks import Chunk
from xblock.kernels.job import Fields, Job
from xblock.kernels.together import run_each
from xblock.replicates.core import Replicates
from xblock.replicates.derive import Func, derive
from xblock.resampling.cells import Cells, flat_field
from xblock.samples.time_labels import SharedBlocks
from xblock.stats.resampling import automatic as mapping
from xblock.stats.resampling import overlap
from xblock.stats.resampling.jackknife import MIN_COVERAGE

_OF_THE_BLOCKS = ("shifts", "raw")
_OF_THE_SPECTRA = ("count", "block_sums", "block_size")


@np.errstate(all="ignore")
def automatic_means(
    cells: Cells, func: Func | None, nested: bool
) -> tuple[Replicates, list[Fields]]:
    """Return the replicates of the means or of `func`, and the fields that describe each cell."""
    samples, number = cells.samples, cells.ensembles.number
    sizes = np.bincount(number)
    scheme = mapping.automatic_scheme(
        int(sizes.max(initial=0)), samples.longest, nested, len(sizes)
    )
    job_for = partial(mapping.automatic_job, scheme, cells.count, samples.runs)

    def run(parts: list[Chunk]) -> list[Fields]:
        found = lazy.computed(run_each(job_for(parts[0].values.shape[-1]), parts))
        return [own | {"block_sums": _one_for_each_cell(own["block_sums"])} for own in found]

    results = samples.each(run)
    fields = {
        name: flat_field(results, name, field.ndim - results[0]["status"].ndim)
        for name, field in results[0].items()
    }
    deviations, noise = mapping.map_means(fields, number)
    for each in (fields, *results):
        del each["block_sums"]  # by far the largest field, and needed no longer
    fields |= {name: fields[name].copy() for name in _OF_THE_BLOCKS}  # which `_in_step` changes
    for group in cells.in_step(fields["n"], scheme.count, generous=True):
        job = job_for(group.chunk.values.shape[-1])
        deviations[group.cells], own = _in_step(job, group, fields, deviations[group.cells])
        noise.append(own._replace(ensemble=number[group.cells[0]]))
    values, scheme = mapping.assemble(
        fields["mean"], deviations, fields["shifts"], fields["raw"], scheme
    )
    parts = [
        own if result["shifts"].dtype.kind == "c" else own.real
        for own, result in zip(cells.split(values), results, strict=True)
    ]
    names = [name for name, _ in cells.ensembles.times]
    scheme = cells.declared(mapping.with_noise(scheme, noise, names), results)
    return derive(func, cells.means(parts, results), scheme, samples.is_pandas), results


def _one_for_each_cell(sums: np.ndarray) -> np.ndarray:
    """Turn (*cells, run, block) into an array of arrays, so that joining pads no short cell."""
    each = sums.reshape(math.prod(sums.shape[:-2]), *sums.shape[-2:])
    return np.fromiter(each, object, len(each)).reshape(sums.shape[:-2])


def _in_step(
    job: Job, group: SharedBlocks, fields: Fields, own: np.ndarray
) -> tuple[np.ndarray, mapping.Noise]:
    """Return the joint deviations of cells that share blocks, and put the blocks into `fields`."""
    rows, chunk = group.cells, group.chunk
    found = lazy.computed([lazy.run(job, chunk), {"measured": group.measured}])
    shared, measured = found[0], found[1]["measured"]
    cover = overlap.covered(measured)
    for name in _OF_THE_BLOCKS:
        fields[name][rows] = shared[name]
    one_ensemble = np.zeros(len(rows), dtype=int)
    if np.isfinite(own).all() and overlap.have_enough_in_common(cover, own.shape[1]):
        inside = chunk._replace(values=np.where(cover.all(axis=0), chunk.values, np.nan))
        common, noise = mapping.map_means(lazy.computed([lazy.run(job, inside)])[0], one_ensemble)
        if noise and np.isfinite(common).all() and (common.any(axis=1) == own.any(axis=1)).all():
            blocks = shared["shifts"] - shared["shifts"].mean(axis=1, keepdims=True)
            on_common, alone, on_blocks = (
                mapping.real_rows(x.astype(own.dtype)) for x in (common, own, blocks)
            )
            copies = len(alone) // len(rows)
            both = overlap.times_in_common(measured, cover).repeat(copies, 0).repeat(copies, 1)
            kind = group.kind.repeat(copies)
            joint = overlap.over_own_times(on_common, alone, on_blocks, both, kind)
            return mapping.from_real_rows(joint, copies), noise[0]
    # With scattered holes, or little in common, the spectra are those of the shared blocks.
    own_fields = {name: field[rows] for name, field in fields.items()}
    joint, noise = mapping.map_means(
        own_fields | {n: shared[n] for n in _OF_THE_SPECTRA}, one_ensemble
    )
    short = cover.sum(axis=(1, 2)) < MIN_COVERAGE * cover.any(axis=0).sum()
    gain = np.hypot.reduce(abs(own), axis=1) / np.hypot.reduce(abs(joint), axis=1)
    joint[short & np.isfinite(gain)] *= gain[short & np.isfinite(gain), None]
    return joint, noise[0] if noise else mapping.Noise(0, np.inf, 0)
