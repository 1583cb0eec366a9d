"""Groups of very different lengths, and Datasets of many variables."""

import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xblock
from xblock.samples import run_rows
from xblock.stats.resampling import bootstrap

pytestmark = pytest.mark.filterwarnings("ignore::xblock.BlockingWarning")

OTHERS = (
    xblock.jackknife,
    partial(xblock.jackknife, n_blocks=50),
    partial(xblock.bootstrap, n_resamples=20),
    xblock.equilibration,
)
CALLS = {
    "error": xblock.error,
    "summary": xblock.summary,
    "weighted": lambda obj, **runs: xblock.summary(obj, weights="w", **runs),
    "curve": xblock.curve,
    "fit_curve": lambda obj, **runs: xblock.fit_curve(obj, n_modes=1, **runs),
    "acf": xblock.acf,
    "tau_exp": lambda obj, **runs: xblock.tau(obj, kind="exp", **runs),
    "jackknife": lambda obj, **runs: xblock.jackknife(obj, **runs).error,
    "textbook": lambda obj, **runs: xblock.jackknife(obj, n_blocks=8, **runs).error,
    "bootstrap": lambda obj, **runs: xblock.bootstrap(obj, n_resamples=20, seed=0, **runs).error,
    "equilibration": xblock.equilibration,
    "block_size": lambda obj, **runs: xblock.jackknife(obj, block_size=16, **runs).error,
    **{
        method: lambda obj, method=method, **runs: xblock.summary(obj, method=method, **runs)
        for method in ("plateau", "jonsson", "window", "gamma")
    },
}


def long_table(sizes, shuffled=True):
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(len(sizes)), sizes)
    n = len(groups)
    x = xblock.examples.ar(n, 0.5, seed=0).to_numpy()
    table = {"g": rng.permutation(groups) if shuffled else groups, "x": x}
    return pd.DataFrame(table | {"w": rng.uniform(1, 2, n), "run": rng.integers(2, size=n)})


def assert_close(found, expected, rtol):
    if isinstance(found, pd.DataFrame):
        pd.testing.assert_frame_equal(found, expected, rtol=rtol)
    else:
        xr.testing.assert_allclose(found, expected, rtol=rtol)


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("kind", ["pandas", "xarray"])
@pytest.mark.parametrize("runs", [{}, {"chain": "run"}], ids=["one run", "chains"])
def test_groups_sorted_by_length_give_what_padded_ones_do(name, kind, runs, monkeypatch):
    table = long_table([40, 700, 1, 33, 100, 2, 60])
    if kind == "xarray":
        table = table.rename_axis("time").to_xarray().set_coords(["g", "run"])
        table["y"] = xr.DataArray([1.0, -2.0], dims="site") * table.x**2

    def result():
        with warnings.catch_warnings(record=True, action="always") as caught:
            return CALLS[name](table.groupby("g"), **runs), [str(w.message) for w in caught]

    expected, expected_warnings = result()
    monkeypatch.setattr(run_rows, "_CHEAP_PADDING", 0)
    found, found_warnings = result()
    assert_close(found, expected, 1e-4 if name == "fit_curve" else 1e-6)  # it stops at a tolerance
    assert found_warnings == expected_warnings


@pytest.mark.parametrize("call", [xblock.error, xblock.summary, xblock.tau, xblock.curve, *OTHERS])
@pytest.mark.parametrize("kind", ["groupby", "levels", "xarray"])
def test_one_long_group_does_not_pad_the_others(call, kind):
    table = long_table([50_000] + [100] * 499, shuffled=False)[["g", "x"]].rename_axis("time")
    obj = {
        "groupby": lambda: table.groupby("g"),
        "levels": lambda: table.set_index("g", append=True),
        "xarray": lambda: table.to_xarray().groupby("g"),
    }[kind]()
    call(table.x)  # fills the caches
    tracemalloc.start()
    call(obj)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


@pytest.mark.parametrize("call", [xblock.equilibrated, xblock.ordered])
def test_rows_are_chosen_from_uneven_groups_without_padding_them(call):
    table = long_table([50_000] + [100] * 499, shuffled=False)[["g", "x"]]
    table.loc[:49, "x"] += 100
    tracemalloc.start()
    kept = call(table.groupby("g"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    pd.testing.assert_series_equal(kept.x[kept.g == 0], call(table.x[:50_000]))


def test_a_short_group_skips_just_the_random_numbers_that_it_does_not_need(monkeypatch):
    grouped = long_table([5000, 30, 100]).groupby("g").x
    monkeypatch.setattr(run_rows, "_CHEAP_PADDING", 0)
    found = []
    for least in (0, np.inf):
        monkeypatch.setattr(bootstrap, "_MIN_SKIPPED", least)
        found.append(grouped.blocking.bootstrap(n_resamples=20, block_size=2, seed=0).error)
    pd.testing.assert_series_equal(*found, check_exact=True)


@pytest.mark.parametrize("n_blocks", ["auto", 16])
def test_short_groups_keep_their_correlation_beside_a_far_longer_one(n_blocks):
    x = xblock.examples.ar(60_000, 0.5, seed=0).rename_axis("step")
    short = x[::-1].to_numpy()[:500]
    runs = {
        "long": x,
        "a": pd.Series(short, x.index[:500]),
        "b": pd.Series(short[:450], x.index[:450]),
    }
    table = pd.concat(
        runs | {f"c{i}": x[i * 500 :][:500].set_axis(x.index[:500]) for i in range(3)}, names=["g"]
    )
    found = xblock.corr(table, n_blocks=n_blocks, over="g").loc["a", "b"]
    assert found == pytest.approx(np.sqrt(0.9), abs=0.1)


def test_a_group_with_fewer_samples_than_blocks_leaves_out_single_samples():
    table = long_table([40, 3], shuffled=False).assign(x=lambda t: t.x + 3)
    grouped, short = table.groupby("g").x.blocking, table.x[40:]
    assert grouped.jackknife(n_blocks=8).error[1] == pytest.approx(short.sem())
    assert grouped.block(n_blocks=8)[1].to_numpy() == pytest.approx(short.to_numpy())


@pytest.mark.parametrize("weighted", [False, True])
def test_variables_analysed_together_get_the_results_of_each_alone(weighted):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(5, 2, 300)).cumsum(axis=-1)
    values[1, 0, ::7] = np.nan
    arrays = [*values[:3], values[3].astype("f4"), values[4] * 1j + values[0], 0 * values[0]]
    dataset = xr.Dataset(
        {f"x{i}": (("L", "time"), a, {"units": f"u{i}"}) for i, a in enumerate(arrays)},
        {"L": ("L", [4, 8], {"units": "a"})},
    )
    options = {"weights": rng.uniform(1, 2, 300)} if weighted else {}
    errors, table = xblock.error(dataset, **options), xblock.summary(dataset, **options)
    for name, array in dataset.items():
        xr.testing.assert_allclose(errors[name], xblock.error(array, **options))
        assert errors[name].attrs == array.attrs
        alone = xblock.summary(array, **options)
        xr.testing.assert_allclose(table.sel(observable=name, drop=True), alone)
    assert errors.L.attrs == table.L.attrs == {"units": "a"}


@pytest.mark.parametrize("n_blocks", ["auto", 16])
def test_a_linked_pair_is_found_far_apart_among_many_groups(n_blocks):
    rng = np.random.default_rng(0)
    runs = {i: pd.Series(rng.normal(size=1000)) for i in range(150)}
    runs[149] = runs[3][200:] + 0.1 * runs[149][200:]
    found = xblock.corr(pd.concat(runs, names=["g", "step"]), n_blocks=n_blocks, over="g")
    assert found.loc[3, 149] == pytest.approx(np.sqrt(0.8), abs=0.1)
