"""CuPy's arrays: CuPy itself on a GPU, and a stand-in for it on the simulator."""

import contextlib
import sys

import numpy as np
import pytest
from cases import CASES, NAMES
from device import SIMULATED
from dlpack_producer import GpuArray, new_stream

import batchprox as bp

pytestmark = pytest.mark.device


@pytest.fixture
def cp(monkeypatch):
    if SIMULATED:
        import cupy_stand_in

        monkeypatch.setitem(sys.modules, "cupy", cupy_stand_in)
    return pytest.importorskip("cupy")


@pytest.fixture
def close(cp):
    def check(actual, expected, tolerance=1e-5):
        assert isinstance(actual, cp.ndarray) and actual.dtype == expected.dtype
        actual, expected = cp.asnumpy(actual).astype(complex), expected.astype(complex)
        np.testing.assert_allclose(
            actual, expected, rtol=0, atol=tolerance, equal_nan=False, strict=True
        )

    return check


@pytest.fixture
def stream(cp):
    return cp.cuda.Stream(non_blocking=True)


@pytest.fixture
def x(random):
    return random.normal(size=(6, 12)).astype(np.float32)


@contextlib.contextmanager
def captured(cp, stream):
    """Records its body in a graph, and runs that once."""
    cp.cuda.get_current_stream().synchronize()
    stream.begin_capture()
    try:
        yield
    finally:
        graph = stream.end_capture()
    graph.launch(stream)
    stream.synchronize()


@pytest.mark.parametrize("name", NAMES)
def test_every_operator_with_every_argument(cp, close, name):
    function, point = CASES[name].function(bp), CASES[name].point
    close(function(cp.asarray(point)), function(point), 1e-13)


def test_all_the_outputs_and_the_derivatives(cp, close, x):
    on_gpu, arguments = cp.asarray(x), {"step": 0.5, "weights": np.arange(1, 7), "axis": 0}
    ours, expected = (bp.prox("l2inf", each, **arguments) for each in (on_gpu, x))
    for field in ("y", "dual", "threshold", "index", "value", "status"):
        close(getattr(ours, field), getattr(expected, field))
    ours, expected = (bp.prox_vjp("l2inf", a, **arguments, cotangent=a) for a in (on_gpu, x))
    for gradient, wanted in zip(ours, expected, strict=True):
        close(gradient, wanted)
    close(*(bp.prox_jvp("l2inf", a, **arguments, dx=a, dstep=1) for a in (on_gpu, x)))


def test_layouts_and_types(cp, close, x):
    for form in (x, (9 * x).astype(np.int32), x.view(np.complex64)):
        close(bp.prox_l1(cp.asarray(form).T[::2], 0.5), bp.prox_l1(form.T[::2], 0.5))
    out = cp.asarray(np.zeros((6, 24), np.float32))[:, ::2]
    assert bp.sparsemax(cp.asarray(x), axis=0, out=out) is out
    close(out, bp.sparsemax(x, axis=0))
    with pytest.raises(ValueError, match="step is -1"):
        bp.prox_l1(cp.asarray(x), -1)
    with pytest.warns(bp.FlaggedWarning, match="problem 2: .*step"):
        bp.prox_l1(cp.asarray(x), cp.asarray([1, 1, -1, 1, 1, 1]), axis=1)


def test_bfloat16_along_any_axis(cp, close, x):
    x = x.astype(pytest.importorskip("ml_dtypes").bfloat16)
    close(bp.sparsemax(cp.asarray(x), axis=0), bp.sparsemax(x, axis=0), 2**-8)


def test_another_librarys_argument_is_converted(cp, close, x):
    weights = np.linspace(1, 2, 12)
    if SIMULATED:
        foreign = GpuArray(weights, new_stream())
    else:
        foreign = pytest.importorskip("torch").tensor(weights, device="cuda")
    close(bp.project_simplex(cp.asarray(x), 1, foreign), bp.project_simplex(x, 1, weights))


@pytest.mark.parametrize("way", ["with", "keyword", "address"])
def test_a_conversion_follows_the_earlier_calls_on_its_stream(cp, close, x, stream, way):
    given, t = cp.asarray(x), cp.asarray(np.zeros_like(x))
    if way == "with":
        cp.cuda.get_current_stream().synchronize()
    keywords = {"with": {}, "keyword": {"stream": stream}, "address": {"stream": stream.ptr}}[way]
    with stream if way == "with" else contextlib.nullcontext():
        bp.prox_l1(given, 0.25, out=t, check=False, **keywords)
        y = bp.sparsemax(t[:, ::2], axis=0, check=False, **keywords)
        close(y, bp.sparsemax(bp.prox_l1(x, 0.25)[:, ::2], axis=0))


def test_a_result_comes_from_cupys_pool(cp, x):
    given, pool = cp.asarray(x), cp.get_default_memory_pool()
    bp.sparsemax(given)  # It lets go of the arrays of earlier calls.
    before = pool.used_bytes()
    y = bp.sparsemax(given)
    assert pool.used_bytes() >= before + y.nbytes
    del y
    assert pool.used_bytes() == before


def test_a_captured_call_with_numbers_for_bounds_only_queues(cp, close, x, stream):
    given, y, z = (cp.asarray(array) for array in (x, 0 * x, 0 * x))
    with captured(cp, stream):
        bp.project_capped_simplex(given, 2, out=y, check=False, stream=stream)
        with stream:
            bp.project_l1_box(y, np.float32(1), -0.1, [0.25], out=z)
    expected = bp.project_capped_simplex(x, 2)
    close(y, expected)
    close(z, bp.project_l1_box(expected, 1, -0.1, 0.25))


def test_a_captured_call_takes_a_transposed_array_where_it_lies(cp, close, x, stream):
    given, y = cp.asarray(x), cp.asarray(0 * x)
    with captured(cp, stream):
        bp.sparsemax(given.T, out=y.T, stream=stream)
    close(y, bp.sparsemax(x, axis=0))


def test_a_capture_refuses_what_it_cannot_hold_and_stays_intact(cp, close, x, stream):
    given, y, weights = cp.asarray(x), cp.asarray(0 * x), cp.asarray(np.ones(12))
    with captured(cp, stream), stream:
        for call in [
            lambda: bp.sparsemax(given[:, ::2]),
            lambda: bp.sparsemax(cp.broadcast_to(given[0], x.shape), axis=0, out=y),
            lambda: bp.sparsemax(given[:3], out=y[::2]),
            lambda: bp.project_simplex(given, 1, weights, out=y),
            lambda: bp.project_simplex(given, [1, 2, 3, 4, 5, 6], out=y),
        ]:
            with pytest.raises(ValueError, match="needs a copy, which a graph capture"):
                call()
        with pytest.raises(ValueError, match="check=True waits"):
            bp.sparsemax(given, out=y, check=True)
        bp.sparsemax(given, out=y)
    close(y, bp.sparsemax(x))


def test_solvers(cp, close, x, stream):
    signals = x.astype(np.float64).T.copy()
    result = bp.denoise(cp.asarray(signals), 2, axis=0, stream=stream)
    close(result.x, bp.denoise(signals, 2, axis=0).x)
    points = x[:, :2].copy()
    close(bp.disperse(cp.asarray(points), starts=32).x, bp.disperse(points, starts=32).x)
