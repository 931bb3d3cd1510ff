"""The part of CuPy that the package and its tests use, for the simulator, where CuPy cannot run.

An array is a NumPy view of managed memory, and a kernel is a host function on the current stream.
As in CuPy, released memory goes to a pool and is handed out again at once on the same stream.
"""

import ctypes as c
from collections import defaultdict
from types import SimpleNamespace

import dlpack_producer
import numpy as np
from dlpack_producer import CAPSULE_NAME, Tensor, capsule_pointer
from dlpack_producer import cuda as runtime

_POOL = defaultdict(list)
_CALLBACKS = []


def _handle(name, *arguments):
    handle = c.c_void_p()
    runtime(name, c.byref(handle), *arguments)
    return handle


class Stream:
    def __init__(self, non_blocking=False, ptr=None):
        new = ptr is None
        self.ptr = _handle("cudaStreamCreateWithFlags", int(non_blocking)).value if new else ptr
        self._handle = c.c_void_p(self.ptr)

    def __enter__(self):
        _CURRENT.append(self)
        return self

    def __exit__(self, *_):
        _CURRENT.pop()

    def synchronize(self):
        runtime("cudaStreamSynchronize", self._handle)

    def record(self):
        event = _handle("cudaEventCreateWithFlags", 2)
        runtime("cudaEventRecord", event, self._handle)
        return event

    def wait_event(self, event):
        runtime("cudaStreamWaitEvent", self._handle, event, 0)

    def begin_capture(self):
        relaxed = 2
        runtime("cudaStreamBeginCapture", self._handle, relaxed)

    def end_capture(self):
        graph = c.c_void_p()
        runtime("cudaStreamEndCapture", self._handle, c.byref(graph))
        runnable = _handle("cudaGraphInstantiateWithFlags", graph, c.c_ulonglong(0))
        return SimpleNamespace(launch=lambda on: runtime("cudaGraphLaunch", runnable, on._handle))


_CURRENT = [Stream(ptr=0)]
cuda = SimpleNamespace(
    Stream=Stream,
    ExternalStream=lambda ptr, device_id=-1: Stream(ptr=ptr),
    get_current_stream=lambda device_id=-1: _CURRENT[-1],
)


class _Block:
    lent = 0

    def __init__(self, size):
        self.pool, self.size = _POOL[_CURRENT[-1].ptr, size], size
        self.address = (
            self.pool.pop()
            if self.pool
            else _handle("cudaMallocManaged", c.c_size_t(size + 1), 1).value
        )
        _Block.lent += size

    def __del__(self):
        self.pool.append(self.address)
        type(self).lent -= self.size


def get_default_memory_pool():
    return SimpleNamespace(used_bytes=lambda: _Block.lent)


def _view(method):
    return lambda array, *arguments: ndarray(method(array._values, *arguments), array._owner)


class ndarray:
    def __init__(self, values, owner):
        self._values, self._owner = values, owner
        self.data = SimpleNamespace(ptr=values.ctypes.data)
        for name in ("shape", "ndim", "size", "dtype", "itemsize", "nbytes", "strides", "flags"):
            setattr(self, name, getattr(values, name))

    transpose, reshape = _view(np.transpose), _view(np.reshape)
    __getitem__ = _view(np.ndarray.__getitem__)
    T = property(transpose)

    def __dlpack_device__(self):
        return 2, 0

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")


broadcast_to = _view(np.broadcast_to)


def empty(shape, dtype=float):
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    block = _Block(size)
    return ndarray(np.ndarray(shape, dtype, (c.c_byte * size).from_address(block.address)), block)


def copyto(target, source):
    """Like a kernel, it holds addresses and keeps no array alive."""
    to, values = target._values, getattr(source, "_values", source)
    _CALLBACKS.append(c.CFUNCTYPE(None, c.c_void_p)(lambda _: np.copyto(to, values, "unsafe")))
    runtime("cudaLaunchHostFunc", _CURRENT[-1]._handle, _CALLBACKS[-1], None)


def asarray(source, dtype=None, order=None):
    if not isinstance(source, ndarray):
        source = np.array(source)
    elif dtype in (None, source.dtype) and (order is None or source.flags.c_contiguous):
        return source
    copy = empty(source.shape, dtype or source.dtype)
    copyto(copy, source)
    return copy


def asnumpy(array):
    _CURRENT[-1].synchronize()
    return np.array(getattr(array, "_values", array))


def from_dlpack(array):
    capsule = array.__dlpack__(stream=_CURRENT[-1].ptr or 1)
    tensor = Tensor.from_address(capsule_pointer(capsule, CAPSULE_NAME))
    copy = empty(tuple(tensor.shape[: tensor.ndim]), f"float{tensor.bits}")
    dlpack_producer.copy(copy.data.ptr, tensor.data, copy.nbytes, _CURRENT[-1].ptr)
    return copy
