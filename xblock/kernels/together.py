"""Run a job on many small arrays at once, since each call of the estimator has a fixed cost."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from xblock.kernels import compiled, lazy, memory
from xblock.kernels.chunks import Chunk, ceil_div
from xblock.kernels.job import Fields, Job

_MAX_COPIED = 2**19  # samples of an array; to copy more takes longer than a call of its own
_MAX_STACKED = 2**20  # samples of all the arrays of one call, which bounds a thread's memory


def run_each(job: Job, chunks: Sequence[Chunk]) -> list[Fields]:
    """Return `lazy.run` of each chunk. Either all of them have weights of one kind, or none."""
    in_memory = [i for i, chunk in enumerate(chunks) if not lazy.is_lazy(chunk)]
    with compiled.for_input(sum(chunks[i].values.size for i in in_memory)):
        found = dict(zip(in_memory, _run_now(job, [chunks[i] for i in in_memory]), strict=True))
    return [found[i] if i in found else lazy.run(job, chunk) for i, chunk in enumerate(chunks)]


def _run_now(job: Job, chunks: Sequence[Chunk]) -> list[Fields]:
    results: dict[int, Fields] = {}
    alike = defaultdict(list)
    for i, chunk in enumerate(chunks):
        if 0 < chunk.values.size <= _MAX_COPIED:
            alike[chunk.values.shape, chunk.values.dtype].append(i)
    batches = []
    for members in alike.values():
        count = ceil_div(len(members), _MAX_STACKED // chunks[members[0]].values.size)
        batches += [members[i::count] for i in range(count)] if len(members) > 1 else []

    def run(batch: list[int]) -> Fields:
        return memory.run(job, _stacked([chunks[i] for i in batch]))

    large = sum(chunks[i].values.size for batch in batches for i in batch) > _MAX_STACKED
    found = memory.map_on_threads(run, batches, memory.thread_count() if large else 1)
    for batch, fields in zip(batches, found, strict=True):
        for place, i in enumerate(batch):
            results[i] = {name: field[place, ...] for name, field in fields.items()}
    return [results[i] if i in results else memory.run(job, c) for i, c in enumerate(chunks)]


def _stacked(chunks: Sequence[Chunk]) -> Chunk:
    weights = [chunk.weights for chunk in chunks if chunk.weights is not None]
    values = np.array([chunk.values for chunk in chunks])
    return Chunk(values, np.array(weights) if weights else None, chunks[0].log)
