"""Rows that are analysed together give what each gives alone."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.core.common import ar, assert_same
from xblock.kernels.sums import SumBlocks
from xblock.kernels.tiles import Tile

pytestmark = pytest.mark.filterwarnings("ignore::xblock.BlockingWarning")


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.integers(1, 8), st.lists(st.integers(0, 40), min_size=4, max_size=4), st.integers(1, 30))
def test_rows_that_start_in_different_places_fill_their_own_blocks(size, starts, length):
    start = np.reshape(starts, (2, 2))
    data = np.random.default_rng(0).integers(9, size=(2, 2, 2, length)).astype(float)
    tile = Tile(data, start, start + length, False, {})
    first, sums = SumBlocks(np.full((2, 1), size)).chunk(tile)
    for cell, run, channel in np.ndindex(2, 2, 2):
        block = (start[cell, run] + np.arange(length)) // size - first[cell, run]
        expected = np.bincount(block, data[cell, run, channel], sums.shape[-1])
        np.testing.assert_array_equal(sums[cell, run, channel], expected)


@pytest.mark.parametrize("factor", [1, 1 + 2j], ids=["real", "complex"])
def test_series_of_different_lengths_keep_their_own_errors_and_statuses(factor):
    lengths = [1, 2, 15, 16, 300, 301, 700, 1023, 1025, 3000, 9000, 9001]
    x = ar(max(lengths), 0.5, runs=3 * len(lengths)).data * factor
    x[1::3] += 30 * np.exp(-np.arange(x.shape[1]) / 20)  # a transient
    x[2::3, 200:] = 0.3  # a run that stops moving
    x[np.arange(x.shape[1]) >= np.repeat(lengths, 3)[:, None]] = np.nan
    data = xr.DataArray(x, dims=("cell", "time"))
    together = data.blocking.summary()
    assert {"ok", "drift", "too_short"} <= set(together.status.values)
    alone = [row.dropna("time").blocking.summary() for row in data]
    assert_same(together, xr.concat(alone, "cell"), rtol=1e-7)
