"""The work that a small jackknife skips, and that skipping it changes no result."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.core.common import ar, quietly
from xblock.labels import quick
from xblock.stats.resampling import jackknife


@pytest.fixture
def labelled():
    pairs = pd.MultiIndex.from_product([[4, 8], [0.3]], names=["L", "beta"])
    array = ar(2000, 0.5, runs=2).rename(run="site") + 10
    array = array.assign_coords(xr.Coordinates.from_pandas_multiindex(pairs, "site"))
    return array.assign_coords(volume=("site", [16, 64]), code="mine").rename("x")


def test_a_smooth_ratio_takes_two_calls_of_func_and_no_second_fit(monkeypatch):
    table, calls = pd.DataFrame({"a": ar(4096) + 10, "b": ar(4096, seed=1) + 20}), []

    def ratio(means):
        calls.append(means)
        return means.a / means.b

    monkeypatch.delattr(jackknife, "assess_in_time")
    assert table.blocking.jackknife(ratio).status == "ok"
    assert len(calls) == 2


@pytest.mark.parametrize("phi", [0, 0.9, 0.99, 0.9995])
@pytest.mark.parametrize("size", [0.003, 0.03])
def test_skipping_the_fit_keeps_the_statuses_of_slow_differences(phi, size, monkeypatch):
    fast, slow = ar(4096, 0.0, runs=40), ar(4096, phi, seed=1, runs=40)
    pair = xr.Dataset({"a": fast + size * slow, "b": fast})
    with quietly():
        found = pair.blocking.jackknife(lambda m: m.a - m.b, independent="run").status
        monkeypatch.setattr(jackknife, "confirm_error", lambda *given: given[-1] < 0)
        fitted = pair.blocking.jackknife(lambda m: m.a - m.b, independent="run").status
    xr.testing.assert_equal(found, fitted)


def test_func_cannot_change_the_means_or_the_labels(labelled):
    def meddling(means):
        means.x.values[:] *= 2
        means.volume.values[:] = 0
        return means.x

    data = labelled.to_dataset()
    found = data.blocking.jackknife(meddling)
    np.testing.assert_allclose(found.value, 2 * labelled.mean("time"))
    assert data.volume.values.tolist() == [16, 64]


def test_changing_a_result_changes_neither_its_neighbours_nor_the_samples(labelled):
    data = xr.Dataset({"x": labelled, "y": -labelled})
    errors, summary = data.blocking.error(), data.blocking.summary()
    errors.volume.values[:] = 0
    summary["mean"].attrs["note"] = "mine"
    assert data.volume.values.tolist() == [16, 64]
    assert not summary["error"].attrs


def test_arrays_built_without_checks_are_those_that_xarray_builds(labelled):
    cells, values = labelled.isel(time=0), np.array([1.0, 2.0])
    plain = xr.DataArray(values, dims="site", name="x")
    xr.testing.assert_identical(quick.new_array(values, ["site"], "x"), plain)
    expected = cells.copy(data=values)
    xr.testing.assert_identical(quick.same_labels(cells, values, cells.dims), expected)
    dataset = quick.new_dataset(cells, {"a": (values, {"units": "K"}), "b": (-values, {})})
    built = xr.Dataset({"a": expected.assign_attrs(units="K"), "b": -expected})
    xr.testing.assert_identical(dataset, built)
    assert dataset.sel(L=8).a.item() == 2


def test_a_variable_named_like_its_dimension_is_left_to_xarray():
    values = np.array([1.0, 2.0])
    found = quick.new_dataset(xr.DataArray(values, dims="site"), {"site": (values, {})})
    xr.testing.assert_identical(found, xr.Dataset({"site": ("site", values)}))
