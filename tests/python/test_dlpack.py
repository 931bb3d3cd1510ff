"""Arrays on a GPU. Work that is out of order reads memory that is not yet written."""

import ctypes as c
import gc
import os
import shutil
import subprocess
import sys
import weakref
from pathlib import Path
from types import SimpleNamespace

import dlpack_producer
import numpy as np
import pytest
from device import SIMULATED
from dlpack_producer import GpuArray, cuda, fetch, new_stream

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


def test_the_bounded_sets_and_the_mappings(x, stream):
    x = x[..., 0].copy()
    upper = np.linspace(0.2, 0.5, 12, dtype=np.float32)
    for call in [
        lambda x, upper: bp.project_capped_simplex(x, 2, upper),
        lambda x, upper: bp.project_l1_box(x, 2, -0.3, upper, center=0.1),
        lambda x, _: bp.entmax15(x),
    ]:
        close(fetch(call(GpuArray(x, stream), GpuArray(upper, stream)), stream), call(x, upper))


def test_inputs_are_held_until_the_kernel_has_ended(x, stream):
    ours, out, array = new_stream(), GpuArray(np.zeros_like(x), stream), GpuArray(x, stream)
    alive = weakref.ref(array)
    bp.prox_sq_l2inf(array, 0.5, out=out, stream=ours, check=False)
    del array
    # Were the input's block back in the pool, this would overwrite it before the kernel reads it.
    bp.sparsemax(GpuArray(x[0], stream), stream=stream)
    assert alive() is not None
    fetch(GpuArray(np.ones_like(x), stream), stream)
    cuda("cudaStreamSynchronize", c.c_void_p(ours))
    close(fetch(out, stream), bp.prox_sq_l2inf(x, 0.5))
    bp.prox_sq_l2inf(out, 0.5, stream=ours)
    assert alive() is None


def test_a_collection_during_a_capture_leaves_it_intact(x, stream):
    cycle = [bp.prox_l2inf(GpuArray(x, stream), 1, stream=stream)]
    cycle.append(cycle)
    array = GpuArray(x, stream)
    fetch(array, stream)
    handle, graph, runnable = c.c_void_p(stream), c.c_void_p(), c.c_void_p()
    cuda("cudaStreamBeginCapture", handle, 0)
    result = weakref.ref(cycle[0])
    del cycle
    gc.collect()
    bp.prox_sq_l2inf(array, 0.5, out=array, stream=stream, check=False)
    cuda("cudaStreamEndCapture", handle, c.byref(graph))
    assert result() is None
    cuda("cudaGraphInstantiateWithFlags", c.byref(runnable), graph, c.c_ulonglong(0))
    cuda("cudaGraphLaunch", runnable, handle)
    close(fetch(array, stream), bp.prox_sq_l2inf(x, 0.5))


class LibraryArray(GpuArray):
    """An array whose library follows the array API. It computes on a mirror on the host."""

    def __array_namespace__(self):
        def new(host):
            return LibraryArray(host.copy(), self.stream)

        def lifted(function):
            return lambda array, given: new(function(array.host, given))

        return SimpleNamespace(
            float32=np.float32,
            float64=np.float64,
            from_dlpack=lambda array: new(fetch(array, self.stream)),
            astype=lifted(np.ndarray.astype),
            broadcast_to=lifted(np.broadcast_to),
            permute_dims=lifted(np.transpose),
            reshape=lifted(np.reshape),
        )


def test_an_array_is_converted_by_its_own_library(x, stream, monkeypatch):
    monkeypatch.delattr(bp.DeviceArray, "to_numpy")
    x, weights = (9 * x).astype(np.int32), np.arange(1.0, 11).reshape(5, 1, 2)
    # The weights, which must be broadcast, are of a library that could not do that.
    on_gpu = LibraryArray(x, stream), GpuArray(weights, stream)
    y = bp.prox_l2inf(on_gpu[0], 2, on_gpu[1], axis=1, stream=new_stream(), check=False)
    assert isinstance(y, LibraryArray)
    close(fetch(y, stream), bp.prox_l2inf(x, 2, weights, axis=1))


def test_a_conversion_follows_the_earlier_calls_on_its_stream(x, stream):
    ours, t = new_stream(), LibraryArray(np.zeros_like(x), stream)
    bp.prox_l1(GpuArray(x, stream), 0.25, out=t, stream=ours, check=False)
    y = bp.sparsemax(t, axis=0, stream=ours, check=False)
    close(fetch(y, stream), bp.sparsemax(bp.prox_l1(x, 0.25), axis=0))


def test_a_workspace_comes_from_the_callers_allocator(random, stream):
    """torch passes its allocator this way."""
    x, sizes = random.normal(size=40_000).astype(np.float32), []
    array = GpuArray(x, stream)

    def allocator(size):
        sizes.append(size)
        return dlpack_producer.allocate(size), size, None

    memory = (array.address, x.nbytes, array)
    shape = {"problems": 1, "blocks": x.size, "dim": 1, "element": "float32", "method": 1}
    place = {"device": 0, "stream": stream, "allocator": allocator}
    bp._native.prox({"kind": 0, "x": memory, "y": memory, **shape, **place})
    assert len(sizes) == 1
    close(fetch(array, stream), bp.prox_sq_l2inf(x, 1))


# The simulator has no driver. This stands in for the two calls that the package makes of it, and
# notes which GPUs were ever chosen, since choosing one creates a context on it.
DRIVER = """
#define _GNU_SOURCE
#include <dlfcn.h>
static __thread long context;
int chosen[2];
static int choose(int gpu) { return ((int (*)(int))dlsym(RTLD_NEXT, "cudaSetDevice"))(gpu); }
int cudaSetDevice(int gpu) { chosen[gpu] = 1; context = gpu + 1; return choose(gpu); }
int cuCtxGetCurrent(long* current) { *current = context; return 0; }
int cuCtxSetCurrent(long given) { context = given; return choose(given ? given - 1 : 0); }
"""
ON_GPU_1 = """
import ctypes, threading
import numpy as np, batchprox as bp
from dlpack_producer import GpuArray, cuda, current_device, new_stream

cuda("cudaSetDevice", 1)
array, found = GpuArray(np.float32([4, 1]), new_stream()), []
def solve():
    found.append(bp.prox_sq_l21(array, 0.5).to_numpy().tolist())
thread = threading.Thread(target=solve)
thread.start(), thread.join()
print(found, list((ctypes.c_int * 2).in_dll(ctypes.CDLL(None), "chosen")))
cuda("cudaSetDevice", 0)
solve()
print(current_device())
"""


@pytest.mark.skipif(not (SIMULATED and shutil.which("cc")), reason="needs the simulator and cc")
def test_a_thread_that_uses_gpu_1_never_touches_gpu_0(tmp_path):
    driver = tmp_path / "driver.so"
    compile_c = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", driver]
    subprocess.run(compile_c, input=DRIVER, text=True, check=True)
    environment = {"LD_PRELOAD": f"{driver}:{os.environ['LD_PRELOAD']}", "GPUSIM_DEVICES": "2"}
    printed = subprocess.check_output(
        [sys.executable, "-c", ON_GPU_1],
        cwd=Path(__file__).parent,
        env=os.environ | environment,
        text=True,
    )
    assert printed.splitlines() == ["[[2.0, 0.0]] [0, 1]", "0"]
