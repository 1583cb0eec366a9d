import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from tests.core.common import ar, assert_same, quietly
from tests.kernels.samples import KINDS, assert_agree, results, troublesome
from xblock.kernels import compiled, first_pass, memory, sums, together

numba = pytest.importorskip("numba")
loops = pytest.importorskip("xblock.kernels.loops")


@pytest.fixture
def everything_is_large(monkeypatch):
    for name in ("_LARGE", "_MIN_ROW"):
        monkeypatch.setattr(compiled, name, 0)
    monkeypatch.setattr(sums, "LONG_BLOCK", 0)
    for module in (first_pass, memory):
        monkeypatch.setattr(module, "TILE", 2**12)
    monkeypatch.setattr(memory, "_BATCH", 2**10)
    monkeypatch.setattr(memory, "thread_count", lambda: 3)


def without_and_with_loops(call, monkeypatch):
    found = []
    for choice in "01":
        monkeypatch.setenv("XBLOCK_NUMBA", choice)
        with quietly():
            found.append(call())
    return found


@pytest.mark.usefixtures("everything_is_large")
@pytest.mark.parametrize("kind", KINDS)
def test_the_loops_give_what_numpy_gives(kind, monkeypatch):
    data, options = troublesome(kind, 20_001)
    assert_agree(*without_and_with_loops(lambda: results(data, options), monkeypatch))


@pytest.mark.usefixtures("everything_is_large")
@pytest.mark.parametrize("kind", ["offset", "few NaN", "weights with NaN", "log weights"])
def test_the_loops_do_the_work_on_long_blocks(kind, monkeypatch):
    data, options = troublesome(kind, 20_001)
    monkeypatch.setenv("XBLOCK_NUMBA", "0")
    with quietly():
        expected = data.blocking.error(block_size=3000, **options)
        monkeypatch.setenv("XBLOCK_NUMBA", "1")
        monkeypatch.delattr(sums.SumBlocks, "chunk")
        np.testing.assert_allclose(data.blocking.error(block_size=3000, **options), expected, 1e-10)


@pytest.mark.usefixtures("everything_is_large")
@pytest.mark.parametrize("phi", [-0.9, 0, 0.99])
def test_the_compiled_fit_gives_what_numpy_gives(phi, monkeypatch):
    data = ar(2000, phi, runs=40)
    data[::3, 1500:] = np.nan
    assert_same(*without_and_with_loops(data.blocking.summary, monkeypatch), rtol=1e-9)


@pytest.mark.usefixtures("everything_is_large")
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("dims", [("time", "run", "cell"), ("run", "time", "cell")])
@pytest.mark.parametrize("cells", [9, 70])
def test_the_loop_for_time_first_gives_what_numpy_gives(dims, cells, dtype, monkeypatch):
    x = ar(2 * 3001, 0.5, runs=cells).data.reshape(cells, 2, -1) + 1e4
    data = xr.DataArray(x, dims=("cell", "run", "time")).transpose(*dims)
    data = data.copy(data=np.array(data, dtype, order="C")).isel(time=slice(1, None, 2))
    monkeypatch.setenv("XBLOCK_NUMBA", "0")
    with quietly():
        expected = results(data, {})
        monkeypatch.setenv("XBLOCK_NUMBA", "1")
        assert_agree(results(data, {}), expected)
        monkeypatch.delattr(sums.SumBlocks, "chunk")
        np.testing.assert_allclose(data.blocking.error(chain="run"), expected["pooled error"])


def test_exp_and_log_are_as_exact_as_numpys():
    x = np.append(np.random.default_rng(0).uniform(-700, 700, 2000), [0, 1e-9, -0.3466, 0.3466])
    np.testing.assert_allclose([loops.exp(v) for v in x], np.exp(x), rtol=1e-15)
    np.testing.assert_allclose([loops.log(v) for v in np.exp(x)], np.log(np.exp(x)), rtol=1e-15)
    extreme = [loops.exp(v) for v in (-np.inf, -1e300, 1e300, np.inf, np.nan)]
    np.testing.assert_array_equal(extreme, [0, 0, np.inf, np.inf, np.nan])
    assert np.isnan([loops.log(v) for v in (-1.0, np.nan)]).all()


def test_the_loops_compile_with_nowhere_to_keep_them():
    scope = {}
    exec("def double(x): return 2 * x", scope)  # without a file, numba finds no place for a cache
    assert loops.jit(cache=True)(scope["double"])(2) == 4


def test_numba_is_loaded_only_after_several_large_inputs():
    code = """
import sys, numpy as np, xblock
x = np.random.default_rng(0).random(2**24)
for size in [2**23] * 5 + [2**24] * 3:
    xblock.error(x[:size])
    print(int("numba" in sys.modules), end="")
"""
    env = {**os.environ, "XBLOCK_NUMBA": ""}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert done.stdout == "00000001", done.stderr


@pytest.mark.usefixtures("everything_is_large")
def test_a_wrong_switch_is_refused(monkeypatch):
    monkeypatch.setenv("XBLOCK_NUMBA", "yes")
    with pytest.raises(ValueError, match="XBLOCK_NUMBA='yes'"):
        ar(100).blocking.error()


@pytest.mark.usefixtures("everything_is_large")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("length", [8200, 20_001])
def test_the_loops_for_short_blocks_give_what_numpy_gives(kind, length, monkeypatch):
    monkeypatch.setattr(compiled, "_MIN_ROW", np.inf)
    data, options = troublesome(kind, length)
    assert_agree(*without_and_with_loops(lambda: results(data, options), monkeypatch))


@pytest.mark.usefixtures("everything_is_large")
@pytest.mark.parametrize("kind", ["plain", "offset", "few NaN", "float32", "weights with NaN"])
@pytest.mark.parametrize("length", [2**14, 2**14 + 1, 40_003])
def test_the_loops_do_the_work_on_short_blocks(kind, length, monkeypatch):
    monkeypatch.setattr(compiled, "_MIN_ROW", np.inf)
    monkeypatch.setattr(memory, "thread_count", lambda: 1)
    data, options = troublesome(kind, length)
    monkeypatch.setenv("XBLOCK_NUMBA", "0")
    expected = data.blocking.summary(**options)
    monkeypatch.setenv("XBLOCK_NUMBA", "1")
    monkeypatch.delattr(sums.SumBlocks, "chunk")
    assert_same(data.blocking.summary(**options), expected, rtol=1e-7)


def test_the_variables_of_a_dataset_count_as_one_input(monkeypatch):
    data = ar(2**14, 0.5, runs=6).assign_coords(run=list("abcdef")).to_dataset("run")
    expected = data.blocking.error()
    monkeypatch.setattr(compiled, "_LARGE", 6 * 2**14)
    monkeypatch.setattr(together, "_MAX_STACKED", 2**15)
    monkeypatch.setenv("XBLOCK_NUMBA", "1")
    monkeypatch.delattr(sums.SumBlocks, "chunk")
    xr.testing.assert_allclose(data.blocking.error(), expected, rtol=1e-9)
