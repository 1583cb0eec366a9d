"""The first pass, which counts the samples of each row and finds its origin and scale.

For most data a glance at a few samples gives a frame that is as good, and saves the pass. The sums
show afterwards whether it was.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xblock.kernels.chunks import TILE, Chunk, as_double, count_measured

_MAX_OFFSET = 100  # standard deviations from 0 within which samples need no centring
_SAFE_MAGNITUDE = 1e100  # within this factor of 1, squares neither overflow nor vanish
_GLANCE = 128  # the most samples of a row from which its frame is guessed
# A guessed centre is too far from the mean if the variance is less than this share of the mean
# square, since the subtraction would then leave fewer than ten digits.
_MIN_VARIANCE_SHARE = 1e-6
# A guessed peak weight is too low if the mean square of the weights exceeds its square this much.
_MAX_WEIGHT_EXCESS = 1e8


class Frame(NamedTuple):
    """The frame of reference in which each row is summed. Its fields name keys of checkpoints."""

    count: np.ndarray  # type: ignore[assignment]  # samples measured
    centre: np.ndarray  # the heaviest sample: subtracting it leaves a constant exactly 0
    reach: np.ndarray  # the largest magnitude
    log_peak: np.ndarray  # logarithm of the largest weight

    @property
    def scale(self) -> np.ndarray:
        """A power of two to divide the samples by; 1 unless they are huge or tiny."""
        extreme = (self.reach > _SAFE_MAGNITUDE) | (self.reach < 1 / _SAFE_MAGNITUDE)
        if not extreme.any():
            return np.ones(extreme.shape)
        return np.ldexp(1.0, (np.frexp(self.reach)[1] - 1) * (extreme & (self.reach > 0)))

    @property
    def finite(self) -> np.ndarray:
        """Whether the row is free of infinite samples and weights."""
        return (self.reach < np.inf) & (self.log_peak < np.inf)


def guess_frame(chunk: Chunk, centred: bool) -> Frame | None:
    """Return the frame that holds if no sample is NaN or extreme, unless a glance rules that out.

    Unless the samples must be `centred`, the centres are 0 where that keeps eleven digits. Tiles of
    doubles are then views, which saves a copy.
    """
    shape, length = chunk.values.shape[:-1], chunk.values.shape[-1]
    count, ones = np.full(shape, length), np.ones(shape)
    if chunk.values.size <= TILE:  # here a glance would cost as much as a survey
        if chunk.weights is not None or not length:
            return None
        ends = as_double(chunk.values[..., :: max(length - 1, 1)])
        return Frame(count, ends[..., -1], ones, 0 * ones) if np.isfinite(ends).all() else None
    # Go backwards, so that the centre is a late sample: an early one may belong to a transient.
    wanted = _GLANCE if chunk.weights is not None else min(_GLANCE, 16 + length // 4096)
    few = chunk.cut(np.s_[..., :: -max(length // wanted, 4)])
    few = few._replace(values=np.ascontiguousarray(as_double(few.values)))
    seen = _survey(few)
    if not seen.finite.all() or (seen.scale != 1).any():
        return None
    if chunk.weights is not None:
        return Frame(count, seen.centre, ones, seen.log_peak)
    steps = np.where(few.measured(), few.values - seen.centre[..., None], 0)
    variance = (np.vecdot(steps, steps).real - abs(steps.sum(-1)) ** 2 / seen.count) / seen.count
    near = ((abs(seen.centre) ** 2 < _MAX_OFFSET**2 * variance) | (seen.centre == 0)).all()
    return Frame(count, seen.centre * (centred or not near), ones, 0 * ones)


def count_samples(chunk: Chunk) -> np.ndarray:
    """Count the measured samples of each row."""
    values = chunk.values
    step = TILE // max(values[0].size, 1)
    if values.strides[-1] == values.itemsize and 0 < step < len(values):  # keep the rows whole
        starts = range(0, len(values), step)
        return np.concatenate([count_samples(chunk.cut(np.s_[i : i + step])) for i in starts])
    return np.sum([count_measured(piece.measured()) for piece in chunk.pieces(TILE)], axis=0)


def with_count(guess: Frame, count: np.ndarray) -> Frame:
    """Correct a guessed frame for the samples that proved to be NaN."""
    return Frame(count, guess.centre, 1.0 * (count > 0), np.where(count, guess.log_peak, -np.inf))


def guess_held(frame: Frame, totals: np.ndarray, products: np.ndarray) -> bool:
    """Tell from the sums of the channels and of their products whether a guessed frame will do."""
    squares = products[..., 0, 0].real
    held = (squares > _SAFE_MAGNITUDE**-2) & (squares < _SAFE_MAGNITUDE**2)
    if products.shape[-1] == 1:
        mixed, weight = totals[..., 0], frame.count
        # Around a tiny centre, the squares may have vanished although the samples vary.
        constant = (squares == 0) & (abs(frame.centre) > 1 / _SAFE_MAGNITUDE)
    else:
        mixed, weight, constant = products[..., 0, 1], products[..., 1, 1].real, False
        held &= (weight < _MAX_WEIGHT_EXCESS * frame.count) & (frame.log_peak > -np.inf)
    held &= abs(mixed) ** 2 < (1 - _MIN_VARIANCE_SHARE) * squares * weight
    return bool((held | constant | (frame.count == 0)).all())


def survey(chunk: Chunk) -> Frame:
    """Count the measured samples of each row, and find its centre and its extremes."""
    return merge_frames([_survey(piece) for piece in chunk.pieces(TILE // 2)])


def _survey(chunk: Chunk) -> Frame:
    values, measured = as_double(chunk.values), chunk.measured()
    count = count_measured(measured)
    if not values.size:
        zeros = np.zeros(count.shape)
        return Frame(count, zeros.astype(values.dtype), zeros, zeros - np.inf)
    if chunk.weights is None:
        heaviest, log_peak = measured.argmax(axis=-1), np.where(count, 0, -np.inf)
    else:
        weights = as_double(chunk.weights)
        sizes = weights.real if chunk.log else abs(weights)
        if not measured.all():
            values = np.where(measured, values, np.nan)
            sizes = np.where(measured, sizes, -np.inf if chunk.log else 0)
        heaviest, peak = sizes.argmax(axis=-1), sizes.max(axis=-1)
        log_peak = peak if chunk.log else np.log(peak)
    centre = np.take_along_axis(values, heaviest[..., None], axis=-1)[..., 0]
    reach = np.fmax.reduce(abs(values), axis=-1, initial=0)
    return Frame(count, np.where(np.isfinite(centre), centre, 0), reach, log_peak)


def merge_frames(frames: Sequence[Frame]) -> Frame:
    """Join the frames of consecutive stretches of time."""
    if len(frames) == 1:
        return frames[0]
    count, centre, reach, log_peak = (np.array(field) for field in zip(*frames, strict=True))
    centre = np.take_along_axis(centre, log_peak.argmax(axis=0)[None], axis=0)[0]
    return Frame(count.sum(axis=0), centre, reach.max(axis=0), log_peak.max(axis=0))
