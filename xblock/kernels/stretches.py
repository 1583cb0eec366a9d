"""Join stretches of time that were each summed in a frame of their own.

This works for the kernels of which `only_sums` holds.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from xblock.kernels.first_pass import Frame, merge_frames
from xblock.kernels.job import Reduced, States, merge_states
from xblock.kernels.pooled import abs2
from xblock.kernels.sums import Squares, SumBlocks, Sums


def same_blocks(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Tell whether two sets of kernels cut the rows at the same places."""
    pairs = ((a, other[name]) for name, a in one.items() if isinstance(a, SumBlocks))
    return all((a.span == b.span).all() and (a.parts == b.parts).all() for a, b in pairs)


@np.errstate(all="ignore")
def join_stretches(parts: Sequence[Reduced], starts: Sequence[int]) -> Reduced:
    """Join stretches that follow `starts` measured samples, in the frame that suits them all."""
    frame, kernels = merge_frames([part.frame for part in parts]), parts[0].kernels
    states = [_in_frame(part, start, frame) for part, start in zip(parts, starts, strict=True)]
    return Reduced(frame, kernels, merge_states(states, kernels))


def _in_frame(part: Reduced, start: int, frame: Frame) -> States:
    """Return the states that a stretch would have had in another frame.

    The channels (u, w) become (gain u + bias w, factor w), where w is 1 without weights.
    """
    old, kernels, states = part.frame, part.kernels, part.states
    weighed = old.log_peak > -np.inf
    factor = np.where(weighed, np.nan_to_num(np.exp(old.log_peak - frame.log_peak)), 0)
    gain = factor * np.where(old.reach > 0, old.scale / frame.scale, 0)
    bias = factor * (old.centre / frame.scale - frame.centre / frame.scale)
    if (gain == 1).all() and (factor == 1).all() and not bias.any():
        return states
    weighted = part.totals().shape[-1] == 2
    moved: States = {}
    for name, kernel in kernels.items():
        if isinstance(kernel, SumBlocks):
            first, sums = states[name]
            if weighted:
                weights = sums[:, :, 1]
            else:
                edges = kernel.edges(first[..., None] + np.arange(sums.shape[-1] + 1))
                weights = np.diff(edges.clip(start, start + old.count[..., None]))
            channels = [gain[..., None] * sums[:, :, 0] + bias[..., None] * weights]
            channels += [factor[..., None] * weights] if weighted else []
            moved[name] = Sums(first, np.stack(channels, axis=2))
        elif weighted:
            change = np.moveaxis(np.array([[gain, bias], [0 * gain, factor]]), (0, 1), (2, 3))
            moved[name] = Squares(change.conj() @ states[name].products @ change.mT)
        else:
            mixed = 2 * gain * (bias.conj() * part.totals()[..., 0]).real
            own = gain**2 * states[name].products[..., 0, 0]
            moved[name] = Squares((own + mixed + abs2(bias) * old.count)[..., None, None])
    return moved
