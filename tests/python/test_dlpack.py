"""Arrays on a GPU. Work that is out of order reads memory that is not yet written."""

import dlpack_producer
import numpy as np
import pytest
from dlpack_producer import GpuArray, fetch, new_stream

import batchprox as bp

pytestmark = pytest.mark.device


def close(actual, expected, tolerance=1e-5):
    np.testing.assert_allclose(
        actual, expected, rtol=0, atol=tolerance, equal_nan=False, strict=True
    )


@pytest.fixture
def stream():
    return new_stream()


@pytest.fixture
def x(random):
    return random.normal(size=(5, 12, 2)).astype(np.float32)


def test_in_place_on_the_callers_stream(x, stream, function_name):
    function, weights = getattr(bp, function_name), np.linspace(0.5, 2, 12, dtype=np.float32)
    x = x[..., :1].copy() if function_name == "project_simplex" else x
    array = GpuArray(x, stream)
    result = function(
        array, 0.2, GpuArray(weights, stream), axis=(1, 2), out=array, stream=stream, check=False
    )
    assert result is array
    assert set(array.streams_asked) == {stream}
    close(fetch(array, stream), function(x, 0.2, weights, axis=(1, 2)))


def test_producer_and_consumer_on_other_streams(x, stream):
    for ours in (None, new_stream()):
        y = bp.prox_sq_l2inf(GpuArray(x, stream), 0.5, stream=ours, check=False)
        assert y.__dlpack_device__() == (2, 0)
        close(fetch(y, new_stream()), bp.prox_sq_l2inf(x, 0.5))


def test_the_result_is_of_the_kind_that_went_in(x, stream, monkeypatch):
    monkeypatch.setattr(dlpack_producer, "from_dlpack", lambda y: ("ours", y), raising=False)
    assert bp.prox_l2inf(GpuArray(x, stream), 1)[0] == "ours"


def test_conversions_and_host_arguments(x, stream):
    step = [0.1, 0.2, 0.3, 0.4, 0.5]
    for form in (np.asfortranarray(x), (9 * x).astype(np.int32), x.view(np.complex64)):
        y = bp.prox_sq_l21(GpuArray(form, stream), step, np.arange(1, 13), 1, stream=stream)
        close(y.to_numpy(), bp.prox_sq_l21(form, step, np.arange(1, 13), 1))
    close(
        fetch(bp.project_simplex(GpuArray(x, stream), axis=0), stream),
        bp.project_simplex(x, axis=0),
    )
    gradients = bp.prox_vjp("l2inf", GpuArray(x, stream), 0.5, cotangent=x)
    close(gradients.step.to_numpy(), bp.prox_vjp("l2inf", x, 0.5, cotangent=x).step)


def test_faults_on_the_device_give_a_warning(x, stream):
    step = GpuArray(np.array([1, 1, -1, 1, 1], np.float32), stream)
    with pytest.warns(bp.FlaggedWarning, match="problem 2: .*step"):
        bp.prox_l2inf(GpuArray(x, stream), step, stream=stream)
    with pytest.raises(TypeError, match="out must be an array on GPU 0"):
        bp.prox_l2inf(GpuArray(x, stream), 1, out=x)


def test_solvers(x, stream):
    signals = x[:2].transpose(0, 2, 1).astype(np.float64, order="C")
    result = bp.denoise(GpuArray(signals, stream), 2, stream=stream)
    close(fetch(result.x, stream), bp.denoise(signals, 2).x)
    found = bp.disperse(GpuArray(x[0], stream), starts=32, stream=stream)
    close(fetch(found.x, stream), bp.disperse(x[0], starts=32).x)


def test_host_arrays_through_the_gpu(x):
    close(
        bp.prox_sq_l2inf(x, 0.5, backend="cuda", devices="all", max_memory="8M"),
        bp.prox_sq_l2inf(x, 0.5),
    )
