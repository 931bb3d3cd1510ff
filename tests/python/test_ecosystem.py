"""Dask, PyProximal, the docstrings, the manual's page and the examples."""

import doctest
import importlib
import pkgutil
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import batchprox as bp

ROOT = Path(__file__).parents[2]


def same(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=0, equal_nan=False, strict=True)


def test_dask_arrays_on_a_local_cluster(random):
    da, distributed = pytest.importorskip("dask.array"), pytest.importorskip("distributed")
    x = random.normal(size=(6, 5, 12)).astype(np.float32)
    step, weights = random.uniform(0.1, 1, 6), random.uniform(0.5, 2, (6, 5))
    lazy = da.from_array(x, chunks=(2, 5, 12))
    split = da.from_array(x, chunks=(2, 2, 12))
    pairs = [
        (
            bp.prox_sq_l2inf(lazy, step, da.from_array(weights, chunks=4)),
            bp.prox_sq_l2inf(x, step, weights),
        ),
        (bp.project_simplex(split, axis=1), bp.project_simplex(x, axis=1)),
        (
            bp.project_l1_box(split, step[:, None, None], -weights[..., None], 0.5, axis=(1, 2)),
            bp.project_l1_box(x, step, -weights[..., None], 0.5, axis=(1, 2)),
        ),
        (bp.prox_l2inf(lazy[0, 0], 1), bp.prox_l2inf(x[0, 0], 1)),
        (bp.denoise(lazy, step).x, bp.denoise(x, step).x),
        (bp.denoise(split, 1).objective, bp.denoise(x, 1).objective),
        (bp.disperse(lazy[..., :2]).x, bp.disperse(x[..., :2]).x),
    ]
    settings = {
        "n_workers": 1,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster):
        for result, expected in pairs:
            assert (type(result), result.dtype) == (da.Array, expected.dtype)
            same(result.compute(), expected)


def test_dask_computes_nothing_until_asked():
    da = pytest.importorskip("dask.array")
    faulty = da.ones((4, 3, 5), chunks=2).map_blocks(lambda _: 1 / 0, meta=np.empty((0, 0, 0)))
    y = bp.prox_l2inf(faulty, faulty[:, 0, 0], center=faulty)
    assert bp.denoise(y, faulty[:, 0, 0]).weights.shape == (4, 3)
    with pytest.raises(ZeroDivisionError):
        y.compute()


def test_pyproximal_solvers_take_the_adapter(random):
    pyproximal = pytest.importorskip("pyproximal")
    from batchprox.pyproximal import Operator

    b, weights = random.normal(size=12), random.uniform(0.5, 2, 4)
    for name in ("sq-l2inf", "neg-sq-l2inf", "l2inf", "sq-l21", "l21-ball"):
        f = Operator(name, 0.1, (4, 3), weights)
        expected = bp.prox(name, b.reshape(4, 3), 0.1, weights, axis=(0, 1))
        x = pyproximal.optimization.primal.ProximalGradient(
            pyproximal.L2(b=b), f, np.ones(12), tau=0.5, niter=100
        )
        np.testing.assert_allclose(x, expected.y.ravel(), atol=1e-10, equal_nan=False)
        assert f(x) == (True if name == "l21-ball" else pytest.approx(0.1 * expected.value))
    assert not Operator("simplex")(b)


def test_pyproximal_sets_hold_only_their_own_points(random):
    pytest.importorskip("pyproximal")
    from batchprox.pyproximal import Operator

    size = 512**2
    assert not Operator("simplex")(np.zeros(size, np.float32))
    assert not Operator("l21-ball")(np.full(size, 5 / size, np.float32))
    assert not Operator("l21-ball", [1, 1e9], (2, 2), axis=1)(np.array([1, 1, 1e8, 0], np.float32))
    x = random.normal(size=size).astype(np.float32)
    for f in [
        Operator("simplex"),
        Operator("l21-ball", 50, center=np.full(size, 100.0)),
        Operator("l21-ball", 50, (size // 4, 4), random.uniform(0.1, 10, size // 4)),
        Operator("capped-simplex", 100, upper=0.1),
        Operator("l1-box", 100, lower=-0.1, upper=0.2),
    ]:
        assert f(f.prox(x, 1)) and not f(x)


def test_pyproximals_dual_step_does_not_cancel(random):
    pytest.importorskip("pyproximal")
    from batchprox.pyproximal import Operator

    far = np.float32([1000, 4095, 0.5])
    for name, expected in [("l21", [1e-4] * 3), ("l2inf", [0, 1e-4, 0])]:
        y = Operator(name, 1e-4).proxdual(far, 1.0)
        np.testing.assert_allclose(y, np.float32(expected), 2e-7, equal_nan=False, strict=True)
    x, center = random.normal(size=(2, 24))
    for name in ("l21", "l2inf-ball", "l2inf", "l21-ball", "sq-l2inf", "sq-l21", "simplex"):
        weights, shape = random.uniform(0.5, 2, 4), (4, 6)
        f = Operator(name, [0.1, 0.2, 0.3] * 2, shape, weights, center.reshape(shape), axis=0)
        moreau = x - 0.7 * f.prox(x / 0.7, 1 / 0.7)
        np.testing.assert_allclose(f.proxdual(x, 0.7), moreau, 0, 1e-13, equal_nan=False)


def test_pyproximal_takes_a_step_of_any_shape(random):
    pyproximal = pytest.importorskip("pyproximal")
    from batchprox.pyproximal import Operator

    b = random.normal(size=12)
    x = pyproximal.optimization.primal.AndersonProximalGradient(
        pyproximal.L2(b=b), Operator("l21", 0.5, (4, 3)), np.ones(12), tau=0.5, niter=60
    )
    expected = bp.prox_l21(b.reshape(4, 3), 0.5, axis=(0, 1)).ravel()
    np.testing.assert_allclose(x, expected, atol=1e-8, equal_nan=False)


def test_docstrings_and_the_manual_are_true():
    for library in ("torch", "jax", "dask", "pyproximal", "pandas", "xarray"):
        pytest.importorskip(library)
    names = ["batchprox"] + [
        module.name
        for module in pkgutil.walk_packages(bp.__path__, "batchprox.")
        if module.name not in ("batchprox._native", "batchprox._arrays.cupy_adapter")
    ]
    for name in names:
        assert doctest.testmod(importlib.import_module(name)).failed == 0
    for name in bp.__all__:
        if re.match("pro|sparsemax|entmax|denoise|disperse", name):
            assert ">>>" in getattr(bp, name).__doc__
    for page in ("python.md", "torch.md", "jax.md"):
        failed, tried = doctest.testfile(str(ROOT / "docs" / page), module_relative=False)
        assert (failed, tried > 0) == (0, True)


@pytest.mark.parametrize(
    ("example", "needs"),
    [
        ("group_lasso", "numpy"),
        ("total_variation", "numpy"),
        ("learned_step", "torch"),
        ("soft_rank", "torch"),
        ("sparse_attention", "torch"),
        ("portfolio_jax", "jax"),
    ],
)
def test_examples_check_their_own_answers(example, needs):
    pytest.importorskip(needs)
    runpy.run_path(str(ROOT / "examples" / f"{example}.py"), run_name="__main__")


def test_optional_libraries_stay_unloaded_and_the_command_runs():
    script = "import sys, batchprox; batchprox.project_simplex([1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"torch", "jax", "xarray", "polars", "dask", "pandas", "scipy", "pyproximal"} & set(
        loaded
    )
    info = subprocess.check_output([sys.executable, "-m", "batchprox", "info"], text=True)
    assert bp.__version__ in info
