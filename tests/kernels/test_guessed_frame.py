import numpy as np
import pytest
import xarray as xr

from tests.core.common import ar, assert_same, quietly
from tests.kernels.samples import KINDS, assert_agree, results, troublesome
from xblock.kernels import first_pass, memory, sums, tiles


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    """Make short series take the path of long ones."""
    for module in (first_pass, memory, tiles):
        monkeypatch.setattr(module, "TILE", 2**12)
    monkeypatch.setattr(memory, "_BATCH", 2**10)
    monkeypatch.setattr(memory, "thread_count", lambda: 3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_guess_gives_what_a_survey_gives(kind, monkeypatch):
    data, options = troublesome(kind, 20_001)
    with quietly():
        guessed = results(data, options)
        monkeypatch.setattr(memory, "guess_frame", lambda *args, **kwargs: None)
        assert_agree(guessed, results(data, options))


@pytest.mark.parametrize(
    "kind",
    ["plain", "offset", "constant run", "few NaN", "empty run", "weights with NaN", "log weights"],
)
def test_ordinary_data_need_no_survey(kind, monkeypatch):
    data, options = troublesome(kind, 20_001)
    monkeypatch.delattr(memory, "survey")
    with quietly():
        assert np.isfinite(data.blocking.error(**options)[1])


@pytest.mark.parametrize("length", [1500, 9001])
@pytest.mark.parametrize("gaps", [0, 0.01])
@pytest.mark.parametrize("order", ["C", "F"])
def test_each_of_many_series_is_analysed_as_if_alone(length, gaps, order):
    x = ar(length, 0.5, runs=35).data + 1e3
    x[np.random.default_rng(0).random(x.shape) < gaps] = np.nan
    with quietly():
        together = xr.DataArray(
            np.asarray(x, order=order), dims=("cell", "time")
        ).blocking.summary()
        for cell in (0, 17, 34):
            alone = xr.DataArray(x[cell][~np.isnan(x[cell])], dims="time").blocking.summary()
            assert_same(together.isel(cell=cell), alone)


@pytest.mark.parametrize("kind", KINDS)
def test_tiles_with_holes_give_what_packed_tiles_give(kind, monkeypatch):
    data, options = troublesome(kind, 20_001)
    data = data.where(np.arange(20_001) % 3000 > 700)
    with quietly():
        packed = results(data, options)
        monkeypatch.setattr(sums, "LONG_BLOCK", 0)
        monkeypatch.delattr(tiles, "_packed")
        assert_agree(packed, results(data, options))
