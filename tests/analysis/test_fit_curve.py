import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

from xblock import BlockingWarning
from xblock.api.blocking import fit_curve
from xblock.stats.timeseries.exponentials import curve


def modes(parts, n, runs=1, seed=0):
    """Return the sum of AR(1) series (run, time), given each one's coefficient and variance."""
    rng, total = np.random.default_rng(seed), 0
    for c, variance in parts:
        noise = rng.normal(size=(runs, n))
        noise[:, 1:] *= np.sqrt(1 - c * c)
        total = total + np.sqrt(variance) * lfilter([1], [1, -c], noise)
    return xr.DataArray(total, dims=("run", "time"))


def limit(parts, n):
    return np.sqrt(sum(variance * (1 + c) / (1 - c) for c, variance in parts) / n)


@pytest.mark.parametrize("tau", [0.1, 3, 150, 1e9])
def test_the_curve_equals_the_sum_over_lags(tau):
    for size in (1, 2, 7, 1024):
        lag = np.arange(1, size)
        ratio = 1 + 2 * 0.3 * ((1 - lag / size) * np.exp(-lag / tau)).sum()
        assert curve(size, [tau, np.nan], [0.3, 0]) ** 2 == pytest.approx(ratio, rel=1e-11)
    assert curve(np.inf, tau) ** 2 == pytest.approx(1 / np.tanh(0.5 / tau))


@pytest.mark.parametrize(
    "parts", [[(0.9, 1)], [(0.95, 0.3), (0, 0.7)], [(0.99, 0.2), (0.6, 0.8)]], ids=str
)
def test_times_amplitudes_and_error_are_recovered(parts):
    fit = fit_curve(modes(parts, 50_001, runs=12))
    c, share = np.transpose([part for part in parts if part[0]])
    assert ((fit.amplitude > 0).sum("mode") == len(c)).mean() > 0.9
    typical = fit[["tau", "amplitude"]].isel(mode=slice(len(c))).median("run")
    np.testing.assert_allclose(typical.tau, -1 / np.log(c), rtol=0.1)
    np.testing.assert_allclose(typical.amplitude, share, rtol=0.06)
    assert fit.error.mean() == pytest.approx(limit(parts, 50_001), rel=0.06)


def test_a_fast_and_a_slow_mode_give_one_error():
    """Sum of a fast and a slow AR process."""
    parts = [(0.99, 0.2), (0.6, 0.8)]
    series = modes(parts, 2**18)[0].to_series()
    fit, table = fit_curve(series, n_modes=2), series.blocking.curve()
    assert fit.error.tolist() == pytest.approx([limit(parts, 2**18)] * 2, rel=0.1)
    drawn = table.error[0] * curve(table.block_size, fit.tau, fit.amplitude)
    assert (abs(drawn - table.error) < 3 * table.error_of_error)[:12].all()
    with pytest.warns(BlockingWarning, match="failed"):
        fit_curve(series, n_modes=1)


def test_white_noise_has_the_naive_error():
    fit = fit_curve(modes([(0, 1)], 4000, runs=20))
    assert np.isclose(fit.error, 4000**-0.5, rtol=0.06).mean() >= 0.85
    assert fit.tau.max("mode").median() < 0.3


@pytest.mark.parametrize(("offset", "unit"), [(0, 1e-20), (1e9, 1)])
def test_shift_and_scale(offset, unit):
    """AR(0.9) multiplied by 1e-20."""
    series = modes([(0.9, 1)], 5000)
    plain, moved = fit_curve(series), fit_curve(offset + unit * series)
    np.testing.assert_allclose(moved.tau, plain.tau, rtol=1e-4)
    np.testing.assert_allclose(moved.error / unit, plain.error, rtol=1e-4)


def test_each_column_has_its_own_status():
    """One slow column among ten fast ones; AR(-0.6); ones(1000); an all-null column."""
    table = pd.DataFrame({c: modes([(c, 1)], 10_000)[0] for c in (0.9, 0.999, -0.6)})
    with pytest.warns(BlockingWarning) as caught:
        fit = fit_curve(table.rename(columns=str).assign(ones=1.0, null=np.nan)).xs(0, level="mode")
    assert len(caught) == 1
    assert fit.status.tolist() == ["ok", "too_short", "failed", "constant", "no_data"]
    assert fit.error["ones"] == 0
    assert fit.tau["0.9"] == pytest.approx(fit_curve(table[0.9]).tau[0], rel=1e-6)


@pytest.mark.parametrize("length", range(6))
def test_tiny_series_are_flagged(length):
    """Lengths 0, 1, 2, 3, 4, 5."""
    with pytest.warns(BlockingWarning):
        assert fit_curve(pd.Series(np.sin(np.arange(length)))).status[0] != "ok"


def test_short_runs_are_pooled():
    """16 short AR(0.9) runs."""
    fit = fit_curve(modes([(0.9, 1)], 700, runs=16), chain="run", n_modes=1)
    assert fit.tau.item() == pytest.approx(9.49, rel=0.15)
    assert fit.error == pytest.approx(limit([(0.9, 1)], 16 * 700), rel=0.15)


def test_padding_and_equal_weights_change_nothing():
    series = modes([(0.8, 1)], 3000)[0]
    plain = fit_curve(series)
    xr.testing.assert_allclose(fit_curve(series.pad(time=(0, 2000))), plain, rtol=1e-4)
    xr.testing.assert_allclose(fit_curve(series, weights=np.full(3000, 2.0)), plain, rtol=1e-4)


def test_chunks_change_nothing():
    """DataArray chunked along time and along another dim."""
    pytest.importorskip("dask")
    series = modes([(0.8, 1)], 3000, runs=2)
    lazy = fit_curve(series.chunk(time=700, run=1))
    xr.testing.assert_allclose(lazy.compute(), fit_curve(series), rtol=1e-4)


@pytest.mark.parametrize(("n_modes", "error"), [(0, ValueError), (6, ValueError), (1.5, TypeError)])
def test_a_wrong_number_of_modes(n_modes, error):
    with pytest.raises(error, match=f"n_modes={n_modes}"):
        fit_curve(pd.Series(np.arange(9.0)), n_modes=n_modes)


@pytest.mark.filterwarnings("ignore::xblock.BlockingWarning")
def test_round_off_does_not_steer_the_fit_of_uncorrelated_samples():
    rng = np.random.default_rng(0)
    x = xr.DataArray(rng.normal(size=(300, 100)) ** 2, dims=("cell", "time"))
    nudged = x * (1 + 1e-15 * rng.normal(size=x.shape))
    xr.testing.assert_allclose(*(own.blocking.fit_curve(n_modes=1) for own in (x, nudged)))
