"""The automatic jackknife: its accuracy, its invariants, and how its Estimates combine."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.sparse.csgraph import connected_components

import xblock
from tests import mixtures, processes
from tests.core.common import ar, one_warning, quietly
from xblock.stats.spectral.cross import components, linked_groups, transform_series


@pytest.fixture(scope="module")
def table():
    slow, fast = ar(4000, 0.9), ar(4000, 0.2, seed=1)
    return pd.DataFrame({"a": 3 + slow, "b": 5 + slow + fast, "c": fast + ar(4000, 0, seed=2)})


def textbook_error(estimate):
    replicates = np.asarray(
        estimate.replicates.T if hasattr(estimate.replicates, "iloc") else estimate.replicates
    )
    return np.sqrt((estimate.n_replicates - 1) * replicates.var(axis=-1))


@pytest.mark.parametrize("name", ["two families", "six other kinds", "Gibbs sampler, all pairs"])
def test_every_direction_is_as_accurate_as_error(name):
    found = mixtures.score(mixtures.HELD_OUT[name], 2048, 15)
    assert found["miss"] < 1.2 * found["error()"]
    assert found["loss"] < 1.1
    assert found["pull"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("n", [2, 3, 10, 100, 300, 5000, 40_000])
def test_one_series_has_the_default_error(n):
    x = ar(n, 0.6)
    with quietly():
        estimate = x.blocking.jackknife()
        assert estimate.error == pytest.approx(x.blocking.error(), rel=1e-9)
    assert estimate.error == pytest.approx(textbook_error(estimate))


def test_alternating_samples_have_the_default_error():
    x = pd.Series([0.0, 1.0] * 16384)
    with quietly():
        assert x.blocking.jackknife().error == pytest.approx(x.blocking.error())


@pytest.mark.parametrize(
    "options", [{}, {"nested": True}, {"n_blocks": "plateau"}, {"block_size": 70}]
)
def test_the_textbook_formula_holds(table, options):
    estimate = table.blocking.jackknife(lambda m: [m.a / m.b, m.c, np.exp(m.a)], **options)
    np.testing.assert_allclose(textbook_error(estimate), estimate.error)
    np.testing.assert_allclose(np.diag(estimate.cov()), estimate.error**2)


@settings(max_examples=10)
@given(st.integers(-150, 150), st.permutations(["a", "b", "c"]))
def test_units_and_the_order_of_columns_do_not_matter(table, power, order):
    scaled = table.assign(b=table.b * 10.0**power)[order].blocking.jackknife()
    expected = table.blocking.jackknife()
    np.testing.assert_allclose(
        scaled.corr().loc[table.columns, table.columns], expected.corr(), atol=1e-6
    )
    assert scaled["b"].error == pytest.approx(expected["b"].error * 10.0**power, rel=1e-6)


def test_linear_relations_are_kept(table):
    means = table.assign(total=table.a + table.c, again=table.b).blocking.jackknife()
    with quietly():
        assert (means["total"] - means["a"] - means["c"]).error < 1e-12
        assert (means["again"] - means["b"]).error < 1e-12


def test_a_slow_difference_under_fast_noise():
    fast, slow = ar(100_000, 0.0), 0.003 * ar(100_000, 0.995, seed=1)
    means = pd.DataFrame({"a": fast + slow, "b": fast}).blocking.jackknife()
    assert (means["a"] - means["b"]).error == pytest.approx(slow.blocking.error(), rel=0.1)


@pytest.mark.parametrize("shared", [0, 1])
def test_twenty_speeds_have_full_rank(shared):
    common = shared * ar(20_000, 0.8)
    columns = pd.DataFrame({i: common + ar(20_000, 1 - 0.8**i, seed=i + 1) for i in range(20)})
    estimate = columns.blocking.jackknife()
    assert np.linalg.eigvalsh(estimate.corr()).min() > 1e-3
    np.testing.assert_allclose(estimate.error, columns.blocking.error(), rtol=0.25 * shared + 1e-9)


def test_more_columns_than_samples_are_not_inverted():
    rows = mixtures.chain(60, 0.9) @ np.random.default_rng(0).normal(size=(60, 50))
    with quietly():
        means = xr.DataArray(rows, dims=("x", "time")).blocking.jackknife()
    with one_warning("rank 49"):
        assert means.average().estimate.status == "failed"


def test_hundreds_of_columns_have_full_rank():
    x = ar(3000, 0.3, runs=300)
    with quietly():
        assert np.linalg.matrix_rank(x.blocking.corr()) == 300


@pytest.mark.parametrize("n", [200, 1024, 30_000])
@pytest.mark.parametrize("nested", [False, True])
def test_separate_calls_on_the_same_rows_stay_correlated(n, nested):
    x, noise = ar(n, 0.8), 0.2 * ar(n, 0.0, seed=1)
    with quietly():
        one, other = x.blocking.jackknife(), (x + noise).blocking.jackknife(nested=nested)
        assert (other - one).error == pytest.approx(0.2 / np.sqrt(n), rel=0.25 + 3 / np.sqrt(n))
        assert (other + one).error == pytest.approx(2 * one.error, rel=0.1)
        assert xblock.concat({"one": one, "other": other}).corr().iloc[0, 1] > 0.98


def test_a_column_is_the_same_alone_and_in_company(table):
    with quietly():
        difference = table.blocking.jackknife()["b"] - table.b.blocking.jackknife()
    assert difference.error < 1e-6 * table.b.blocking.error()


@pytest.mark.parametrize(("n", "phi"), [(30, 0), (500, 0.9), (50_000, -0.5)])
def test_any_two_combine(table, n, phi):
    with quietly():
        one, other = table.a.blocking.jackknife(), ar(n, phi, seed=7).blocking.jackknife()
        both = xblock.concat([one, other])
        assert (one + other).error == pytest.approx(np.hypot(one.error, other.error), rel=0.2)
    np.testing.assert_allclose(both.error, [one.error, other.error])


def test_chains_weights_and_complex_data():
    x = ar(3000, 0.8, runs=4)
    x[2, 2000:] = np.nan
    weights = np.exp(0.3 * ar(3000, 0.5, seed=3, runs=4))
    data = xr.Dataset({"x": x, "z": np.exp(1j * x), "y": x + ar(3000, 0, seed=4, runs=4)})
    options = {"chain": "run", "weights": weights}
    means = data.blocking.jackknife(**options)
    np.testing.assert_allclose(means.error, data.blocking.error(**options).to_array(), rtol=0.15)


def test_dask_gives_the_same(table):
    pytest.importorskip("dask")
    data = table.rename_axis("time").to_xarray().to_array("x")
    lazy = data.chunk(time=700, x=2).blocking.cov()
    np.testing.assert_allclose(lazy, data.blocking.cov(), rtol=1e-7)


def test_the_bias_of_a_square():
    x = ar(5000, 0.9)
    assert x.blocking.jackknife(np.square).bias == pytest.approx(x.blocking.error() ** 2, rel=0.01)


def test_a_statistic_has_its_own_correlation_time():
    """The samples are uncorrelated, and their width changes slowly."""
    process = processes.product(processes.WHITE, processes.lognormal(processes.ar(0.99), 0.3))
    x = pd.Series(process.sample(np.random.default_rng(0), 1, 20_000)[0])
    expected = (x**2).blocking.error()
    assert expected > 3 * (x**2).sem()
    square = {"statistic": lambda s: (s**2).mean()}
    assert x.blocking.jackknife(**square).error == pytest.approx(expected, rel=0.25)
    assert x.blocking.bootstrap(**square, n_resamples=200).error == pytest.approx(expected, rel=0.3)


def test_single_samples_give_the_standard_error():
    groups = pd.Series(ar(90, 0.0).to_numpy(), pd.Index([0] * 60 + [1] * 30, name="g")).groupby("g")
    np.testing.assert_allclose(groups.blocking.jackknife(block_size=1).error, groups.sem())


def test_a_block_size_is_a_number_of_blocks(table):
    sized, counted = table.blocking.cov(block_size=200), table.blocking.cov(n_blocks=20)
    np.testing.assert_allclose(sized, counted)
    np.testing.assert_allclose(np.diag(sized), table.blocking.error(block_size=200) ** 2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n_blocks": 5, "block_size": 5}, "exclude each other"),
        ({"block_size": 3000}, "fewer than 2 blocks"),
        ({"n_blocks": "platau"}, "Did you mean 'plateau'"),
    ],
)
def test_wrong_blocks(table, options, words):
    with pytest.raises(ValueError, match=words):
        table.blocking.jackknife(**options)


def test_intervals_cover_in_short_runs():
    with quietly():
        low, high = ar(300, 0.85, runs=600).blocking.jackknife().interval()
    assert ((low < 0) & (high > 0)).mean() == pytest.approx(0.95, abs=0.025)


@pytest.mark.parametrize("n_blocks", ["auto", 64])
def test_chains_that_disagree_leave_few_degrees_of_freedom(n_blocks):
    offset = xr.DataArray([0, 0.3, -0.2, 1], dims="run")
    noise = ar(2000, 0.5, runs=4)
    data = xr.Dataset({"bad": noise + offset, "good": noise + ar(2000, 0.5, seed=1, runs=4)})
    with one_warning("chains_disagree"):
        means = data.blocking.jackknife(chain="run", n_blocks=n_blocks)
    error = means.error.to_numpy()
    quantile = (means.interval()[1] - means.value).to_numpy() / error
    assert quantile[0] == pytest.approx(stats.t(3).ppf(0.975))
    assert quantile[1] < 2.2
    assert error[0] == pytest.approx(offset.std(ddof=1).item() / 2, rel=0.15)
    assert error[1] == pytest.approx(np.sqrt(2 * 3 / 8000), rel=0.25)


def test_a_stuck_chain_adds_no_precision_to_linked_columns():
    x = ar(1000, 0.0, runs=4) * xr.DataArray([1, 1, 1, 0], dims="run")
    data = xr.Dataset({"a": x, "b": x * (1 + ar(1000, 0.0, seed=1, runs=4))})
    with quietly():
        alone = data.blocking.error(chain="run").to_array().to_numpy()
        assert (data.blocking.jackknife(chain="run").error > 0.999 * alone).all()


@pytest.mark.parametrize("name", ["one speed", "two families"])
def test_q_is_uniform(name):
    mixture = (mixtures.TUNING | mixtures.HELD_OUT)[name]
    data = xr.DataArray(
        mixture.sample(np.random.default_rng(0), 80, 600), dims=("run", "x", "time")
    )
    with quietly():
        means = data.blocking.jackknife(independent="run")
        q = means.fit(lambda x, c: c + 0 * x, "x", correlated=True).q
    assert stats.kstest(q, "uniform").pvalue > 0.01


def test_the_eta_s_mass(shared):
    """lsqfit gives 0.416311(113), with priors that hardly matter."""
    rows = xblock.read(shared / "data/analyses/etas.data.gz").select_dtypes("number").to_numpy()
    folded = (rows + np.roll(rows[:, ::-1], 1, axis=1))[:, :33] / 2
    means = xr.DataArray(folded, {"t": range(33)}, ("time", "t")).blocking.jackknife()

    def two_states(t, a0, E0, a1, E1):
        return sum(a * (np.exp(-E * t) + np.exp(-E * (64 - t))) for a, E in ((a0, E0), (a1, E1)))

    fit = means.sel(t=slice(5, 32)).fit(two_states, "t", {"E0": 0.4, "E1": 1}, correlated=True)
    mass = fit.params["E0"]
    assert mass.status == "ok"
    assert float(mass.value) == pytest.approx(0.416311, abs=8e-5)
    assert float(mass.error) == pytest.approx(0.000113, rel=0.25)


@pytest.mark.parametrize("density", [0, 0.005, 0.02, 0.2])
def test_linked_series_form_the_groups_that_scipy_finds(density):
    rng = np.random.default_rng(0)
    linked = np.eye(100, dtype=bool) | (rng.random((100, 100)) < density)
    chain = rng.permutation(100)[:60]  # takes many turns to settle
    linked[chain[:-1], chain[1:]] |= density == 0.005
    linked |= linked.T
    assert (components(linked) == connected_components(linked, directed=False)[1]).all()


def test_links_are_found_between_any_two_of_many_series():
    series = np.random.default_rng(0).normal(size=(300, 512))
    pairs = [[0, 299], [5, 6], [63, 64], [130, 200]]
    for first, second in pairs:
        series[second] += series[first]
    groups = linked_groups(transform_series(series).whitened(), max_joined=8)
    assert sorted(group.tolist() for group in groups if len(group) > 1) == pairs
