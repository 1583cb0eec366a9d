"""Several series on one time axis: their cosine coefficients, cross spectra and links."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xblock.kernels.chunks import ceil_div
from xblock.kernels.sums import group_by_value, whole_blocks
from xblock.stats.spectral import periodogram
from xblock.stats.spectral.periodogram import Band, Octaves

# A correlation is tested on the coefficients below each octave, if there are at least this many.
_MIN_TESTED = 12
# Two series are linked if their correlation is this many standard errors beyond the largest that
# chance gives among all the pairs.
_LINK_MARGIN = 1.5
# Weak correlations link all the series if together they are this many standard errors from chance.
_WEAK_LINKS = 3.0
_MAX_PRODUCTS = 2**29  # in the test; beyond that, it looks at the lowest frequencies alone
_ROWS = 64  # of the table of pairs that are worked out at a time, so that they stay in the cache
_QUICK_TURNS = 6  # in the search for groups, before SciPy takes it over


class Coefficients(NamedTuple):
    """Cosine coefficients (series, coefficient) with the variance S(frequency), band by band.

    Band 0 is the spread between the runs, at zero frequency. The octaves follow, upwards.
    """

    values: np.ndarray
    edges: np.ndarray
    dof: np.ndarray
    block_size: int

    @property
    def frequency(self) -> np.ndarray:
        """The middle of each band, in radians a block."""
        return np.append(0, 0.75 * np.pi * 2.0 ** np.arange(2 - len(self.dof), 1))

    def of(self, values: np.ndarray) -> "Coefficients":
        """Return the same bands for other series, such as linear combinations of these."""
        return self._replace(values=values)

    def bands(self) -> list[np.ndarray]:
        return [self.values[:, start:stop] for start, stop in pairwise(self.edges)]

    def power(self) -> np.ndarray:
        """Return the mean power (series, band)."""
        return np.array([np.vecdot(b, b) for b in self.bands()]).T / np.maximum(self.dof, 1)

    def cross_power(self) -> np.ndarray:
        """Return the real part of the cross spectrum (band, series, series)."""
        return np.array([b @ b.T for b in self.bands()]) / np.maximum(self.dof, 1)[:, None, None]

    def whitened(self) -> "Coefficients":
        """Give each series the power 1 in every band, so that slow ones fake no correlation."""
        power = self.power()
        scale = 1 / np.sqrt(np.where(power > 0, power, np.inf))
        values = np.repeat(scale, np.diff(self.edges), axis=1)
        return self.of(np.multiply(values, self.values, out=values))

    def zero_frequency(self, power: np.ndarray, copies: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return S(0), the relative error of its root, and the correlation time in blocks.

        Each row of `power` is the mean spectrum of that many `copies` of one process.
        """
        dof, none = np.outer(copies, self.dof), np.zeros(len(power))
        octaves = Octaves((power * dof * self.block_size)[:, :0:-1], dof[:, :0:-1])
        size, runs = (np.full(len(power), int(x)) for x in (self.block_size, self.dof[0] + 1))
        posterior, time = periodogram.estimate(
            octaves, Band(power[:, 0], dof[:, 0]), Band(none, none), size, runs
        )
        # Even if neighbouring blocks cancel exactly, the two ends of the run do not: a floor.
        floor = power @ self.dof / (4 * self.dof.sum() ** 2)
        relative = np.nan_to_num(np.sqrt(posterior.variance[:, 0]) / 2, nan=1)
        return np.fmax(np.exp(posterior.mean[:, 0]), floor), relative, np.fmax(time / size, 0.1)


def transform(sums: np.ndarray, count: np.ndarray, block_size: int) -> Coefficients:
    """Transform real, centred block sums (series, run, block); the runs have `count` samples."""
    from scipy.fft import dct

    whole = count // block_size
    octaves = int(periodogram.octaves_spanned(whole.max()))
    if len(count) == 1 and whole[0] >= 2:  # one run gives the bands in their order already
        values = dct(whole_blocks(sums[:, 0, : whole[0] + 1], whole[0]), norm="ortho")
        values /= np.sqrt(block_size)
        values[:, 0] = 0
        edges = np.append(0, ceil_div(whole[0], 2 ** np.arange(octaves, -1, -1)))
        return Coefficients(values, edges, np.append(0.0, np.diff(edges[1:])), block_size)
    present = count > 0
    between = sums.sum(axis=-1)[:, present] / np.sqrt(count[present])
    bands: list[list[np.ndarray]] = [[between], *([between[:, :0]] for _ in range(octaves))]
    for length, runs in group_by_value(whole):
        if length >= 2:
            blocks = whole_blocks(sums[:, runs][..., : length + 1], length)
            values = dct(blocks, norm="ortho")
            values /= np.sqrt(block_size)
            edges = ceil_div(length, 2 ** np.arange(octaves, -1, -1))
            for band, (start, stop) in zip(bands[1:], pairwise(edges), strict=True):
                band.append(values[..., start:stop].reshape(len(sums), -1))
    widths = np.array([sum(piece.shape[1] for piece in band) for band in bands])
    values = np.concatenate([piece for band in bands for piece in band], axis=1)
    dof = widths - np.eye(len(widths))[0]  # the sums of the runs add up to 0
    values[:, : widths[0]] *= dof[0] > 0
    return Coefficients(values, np.append(0, np.cumsum(widths)), dof, block_size)


def transform_series(series: np.ndarray) -> Coefficients:
    """Transform real, centred rows (series, time), each of them one run."""
    return transform(series[:, None], np.array([series.shape[1]]), 1)


def linked_groups(white: Coefficients, max_joined: int) -> list[np.ndarray]:
    """Split `whitened` series into groups between which no correlation can be seen.

    Up to `max_joined` series also form one group if they have many weak correlations, as when they
    share a slow mode, or if they are too short to tell.
    """
    count, total = len(white.values), np.cumsum(white.dof)
    everything = [np.arange(count)]
    if count == 1 or (total[-1] < 4 * _MIN_TESTED and count <= max_joined):
        return everything
    linked, scores = np.eye(count, dtype=bool), []
    limit, step = np.sqrt(4 * np.log(count)) + _LINK_MARGIN, max(_ROWS, max_joined)
    bands = white.bands()
    for start in range(0, count, step):
        upper = linked[start : start + step, start:]
        products = np.zeros(upper.shape)
        for band, dof in zip(bands, total, strict=True):
            products += band[start : start + step] @ band[start:].T
            if dof >= _MIN_TESTED:
                upper |= abs(products) > limit * np.sqrt(dof)
                if count <= max_joined:
                    scores.append(products**2 / dof)
            if dof >= 256 and 2 * dof * count**2 > _MAX_PRODUCTS:
                break
        linked[start:, start : start + step] |= upper.T
    group = components(linked)
    apart = group[:, None] != group
    for squares in scores if apart.any() else []:
        # Between groups, each square has the mean 1. Their sum varies more where the series within
        # a group are correlated, by the sum of the squared correlations there.
        within = np.bincount(group, (squares * ~apart).sum(axis=1) / squares.diagonal().max())
        variance = 4 * (within.sum() ** 2 - within @ within)
        if (squares[apart] - 1).sum() > _WEAK_LINKS * np.sqrt(variance) + 6:
            return everything
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])


def components(linked: np.ndarray) -> np.ndarray:
    """Number the groups that a symmetric matrix of links, with a full diagonal, joins."""
    from scipy.sparse.csgraph import connected_components

    # Each member passes on the lowest number that it has met. Usually that settles in a few turns,
    # which is much quicker than to build a sparse graph.
    lowest = linked.argmax(axis=1)
    for _ in range(_QUICK_TURNS):
        lowest = lowest[lowest]
        if not (linked & (lowest[:, None] != lowest)).any():
            return (np.cumsum(lowest == np.arange(len(lowest))) - 1)[lowest]
        lowest = np.where(linked, lowest, len(lowest)).min(axis=1)
    return connected_components(linked, directed=False)[1]
