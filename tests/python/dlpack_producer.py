"""The least that a GPU array library can be: memory, a stream, and DLPack, through ctypes.

It shares no code with the package. Its streams do not wait for the default stream. Like CuPy and
torch, it keeps released memory in a pool, and hands it out again at once on the same stream.
"""

import ctypes as c
import functools
from collections import defaultdict
from pathlib import Path

import numpy as np


@functools.cache
def _runtime():
    """The CUDA runtime that the package has loaded, behind anything preloaded in its place."""
    maps = Path("/proc/self/maps").read_text().split()
    c.CDLL(next(word for word in maps if "libcudart" in word), mode=c.RTLD_GLOBAL)
    return c.CDLL(None)


def cuda(name, *arguments):
    assert getattr(_runtime(), name)(*arguments) == 0, name


class Tensor(c.Structure):
    """DLManagedTensor."""

    _fields_ = [
        ("data", c.c_void_p),
        ("device_type", c.c_int32),
        ("device", c.c_int32),
        ("ndim", c.c_int32),
        ("code", c.c_uint8),
        ("bits", c.c_uint8),
        ("lanes", c.c_uint16),
        ("shape", c.POINTER(c.c_int64)),
        ("strides", c.POINTER(c.c_int64)),
        ("byte_offset", c.c_uint64),
        ("context", c.c_void_p),
        ("deleter", c.c_void_p),
    ]


KINDS = {"i": 0, "u": 1, "f": 2, "c": 5}
new_capsule = c.PYFUNCTYPE(c.py_object, c.c_void_p, c.c_char_p, c.c_void_p)(
    ("PyCapsule_New", c.pythonapi)
)
capsule_pointer = c.PYFUNCTYPE(c.c_void_p, c.py_object, c.c_char_p)(
    ("PyCapsule_GetPointer", c.pythonapi)
)
CAPSULE_NAME = b"dltensor"
# Each exported tensor with its array, by address, until the consumer calls the deleter.
EXPORTED = {}
# Released blocks, by stream and size.
POOL = defaultdict(list)


@c.PYFUNCTYPE(None, c.c_void_p)
def deleter(address):
    del EXPORTED[address]


def new_stream():
    stream = c.c_void_p()
    cuda("cudaStreamCreateWithFlags", c.byref(stream), 1)
    return stream.value


def copy(target, source, size, stream):
    cuda(
        "cudaMemcpyAsync",
        c.c_void_p(target),
        c.c_void_p(source),
        c.c_size_t(size),
        4,
        c.c_void_p(stream),
    )


def current_device():
    device = c.c_int()
    cuda("cudaGetDevice", c.byref(device))
    return device.value


def allocate(size):
    pointer = c.c_void_p()
    cuda("cudaMalloc", c.byref(pointer), c.c_size_t(size))
    return pointer.value


class GpuArray:
    """A copy of a dense NumPy array, in C or Fortran order. Its last copy is left on `stream`."""

    def __init__(self, host, stream):
        self.host, self.stream, self.streams_asked = host, stream, []
        self.device, self.pool = current_device(), POOL[stream, host.nbytes]
        staging = allocate(host.nbytes)
        self.address = self.pool.pop() if self.pool else allocate(host.nbytes)
        copy(staging, host.ctypes.data, host.nbytes, stream)
        cuda("cudaStreamSynchronize", c.c_void_p(stream))
        copy(self.address, staging, host.nbytes, stream)

    def __del__(self):
        self.pool.append(self.address)

    def __dlpack_device__(self):
        return 2, self.device

    def __dlpack__(self, *, stream=None):
        assert stream != 0
        self.streams_asked.append(stream)
        if stream != self.stream:
            event = c.c_void_p()
            cuda("cudaEventCreateWithFlags", c.byref(event), 2)
            cuda("cudaEventRecord", event, c.c_void_p(self.stream))
            cuda("cudaStreamWaitEvent", c.c_void_p(stream), event, 0)
        host = self.host
        extents = c.c_int64 * host.ndim
        strides = extents(*(stride // host.itemsize for stride in host.strides))
        element = (KINDS[host.dtype.kind], 8 * host.itemsize, 1)
        tensor = Tensor(
            self.address, 2, self.device, host.ndim, *element, extents(*host.shape), strides
        )
        tensor.deleter = c.cast(deleter, c.c_void_p)
        EXPORTED[c.addressof(tensor)] = tensor, self
        return new_capsule(c.addressof(tensor), CAPSULE_NAME, None)


def fetch(array, stream):
    """Reads any DLPack array on `stream`, as a consumer does."""
    capsule = array.__dlpack__(stream=stream)
    tensor = Tensor.from_address(capsule_pointer(capsule, CAPSULE_NAME))
    assert tensor.device_type == 2
    shape, strides = tensor.shape[: tensor.ndim], tensor.strides[: tensor.ndim]
    kind = next(kind for kind, code in KINDS.items() if code == tensor.code)
    flat = np.empty(int(np.prod(shape)), f"{kind}{tensor.bits // 8}")
    copy(flat.ctypes.data, tensor.data + tensor.byte_offset, flat.nbytes, stream)
    cuda("cudaStreamSynchronize", c.c_void_p(stream))
    return np.lib.stride_tricks.as_strided(
        flat, shape, [stride * flat.itemsize for stride in strides]
    )
