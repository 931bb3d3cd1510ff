"""Arrays in a GPU's memory, from and for any library with DLPack."""

import atexit
import math
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from batchprox import _native
from batchprox._arrays.adapter import (
    Adapter,
    Array,
    Shape,
    namespace_function,
    namespace_of,
    stream_address,
)

# DLPack's numbers.
_CUDA, _CUDA_MANAGED = 2, 13
_LEGACY_STREAM, _NO_STREAM = 1, -1
_TYPES = {
    (code, bits): f"{kind}{bits}"
    for code, kind, widths in [
        (0, "int", (8, 16, 32, 64)),
        (1, "uint", (8, 16, 32, 64)),
        (2, "float", (16, 32, 64)),
        (4, "bfloat", (16,)),
        (5, "complex", (64, 128)),
    ]
    for bits in widths
} | {(6, 8): "bool"}
_CODES = {name: pair for pair, name in _TYPES.items()}


def gpu_of(value: object) -> int | None:
    """The GPU that holds an array, if any."""
    ask = getattr(value, "__dlpack_device__", None)
    kind, device = ask() if ask else (None, None)
    return device if kind in (_CUDA, _CUDA_MANAGED) else None


def _dense_strides(shape: Shape) -> Shape:
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


@dataclass(frozen=True, eq=False)
class DeviceArray:
    """A result in a GPU's memory, for an input whose library has no `from_dlpack`.

    Any DLPack consumer takes it without a copy, and `to_numpy` copies it to the host.
    """

    shape: Shape
    dtype: str
    device: int
    strides: Shape = field(repr=False)  # In elements.
    address: int = field(repr=False)
    owner: object = field(repr=False)
    # The stream on which its values are ready, or None if they are ready on all.
    stream: int | None = field(repr=False)
    # For a view of another library's array: makes the same view with that library's functions.
    in_library: Callable[[], Array] | None = field(default=None, repr=False)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def itemsize(self) -> int:
        return _CODES[self.dtype][1] // 8

    @property
    def is_contiguous(self) -> bool:
        axes = zip(self.shape, self.strides, _dense_strides(self.shape), strict=True)
        return 0 in self.shape or all(size == 1 or stride == dense for size, stride, dense in axes)

    def __dlpack_device__(self) -> tuple[int, int]:
        return _CUDA, self.device

    def __dlpack__(
        self,
        *,
        stream: int | None = None,
        max_version: object = None,
        dl_device: object = None,
        copy: bool | None = None,
    ) -> object:
        if copy or dl_device not in (None, self.__dlpack_device__()):
            raise BufferError("a DeviceArray is shared only as it is; see to_numpy()")
        if self.stream is not None and (stream or _LEGACY_STREAM) not in (
            _NO_STREAM,
            self.stream or _LEGACY_STREAM,
        ):
            _native.copy_and_wait(device=self.device, stream=self.stream)
        code, bits = _CODES[self.dtype]
        return _native.make_capsule(
            self.address, self.shape, self.strides, code, bits, self.device, self.owner
        )

    def to_numpy(self) -> NDArray[Any]:
        """A copy on the host. bfloat16 becomes float32."""
        reaches = [
            max(size - 1, 0) * stride for size, stride in zip(self.shape, self.strides, strict=True)
        ]
        low = sum(reach for reach in reaches if reach < 0)
        count = 0 if 0 in self.shape else sum(map(abs, reaches)) + 1
        span = np.empty(count, "uint16" if self.dtype == "bfloat16" else self.dtype)
        source = (self.address + low * self.itemsize, span.nbytes, self)
        _native.copy_and_wait(source=source, target=span, device=self.device, stream=self.stream)
        if self.dtype == "bfloat16":
            span = (span.astype(np.uint32) << 16).view(np.float32)
        steps = [stride * span.itemsize for stride in self.strides]
        return np.lib.stride_tricks.as_strided(span[-low:], self.shape, steps)


def _bfloat16_bits(values: NDArray[Any]) -> NDArray[Any]:
    bits = np.asarray(values, np.float32, order="C").view(np.uint32)
    rounded = (bits + (0x7FFF + (bits >> 16 & 1))) >> 16
    return np.where(np.isnan(values), 0x7FC0, rounded).astype(np.uint16)


def _library(array: Array) -> Any:
    """The array's own namespace, if that has the functions that a conversion needs."""
    library = namespace_of(array)
    needed = ("broadcast_to", "reshape", "stack")
    return library if all(hasattr(library, name) for name in needed) else None


def _view(array: DeviceArray, shape: Shape, strides: Shape, same: Callable[..., Array]) -> Array:
    """`same(library, array)` makes this view of the library's own array."""
    source = array.in_library

    def in_library() -> Array:
        assert source is not None
        own = source()
        return same(_library(own), own)

    return replace(array, shape=shape, strides=strides, in_library=source and in_library)


def _converted(in_library: Callable[[], Array], dtype: str) -> Array:
    """A dense copy in C order, made on the GPU by the array's own library."""
    own = in_library()
    library = _library(own)
    wanted = getattr(library, dtype)
    own = library.astype(own, wanted) if hasattr(library, "astype") else own.astype(wanted)
    # The array API has no memory order, but a newly stacked vector can only be dense.
    return library.reshape(library.stack([library.reshape(own, (-1,))]), tuple(own.shape))


class _QueuedCalls:
    """The arrays of calls that a GPU may not have finished.

    DLPack's producer may reuse an array's memory as soon as it is released, on a stream of its own.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._by_stream: dict[tuple[int, int], deque[tuple[_native.StreamMark, object]]] = {}

    def hold(self, device: int, stream: int, arrays: object) -> None:
        with self._lock:
            calls = self._by_stream.setdefault((device, stream), deque())
            calls.append((_native.StreamMark(device, stream), arrays))

    def release_finished(self, device: int) -> None:
        finished = []  # Their deleters run when this returns, outside the lock.
        with self._lock:
            for place, calls in list(self._by_stream.items()):
                while place[0] == device and calls and calls[0][0].reached():
                    finished.append(calls.popleft())
                if not calls:
                    del self._by_stream[place]

    def release_all(self) -> None:
        self._by_stream.clear()


_queued = _QueuedCalls()
atexit.register(_queued.release_all)


class DlpackAdapter(Adapter):
    """Host arguments stay NumPy arrays until they are needed.

    An array on the GPU is converted there by its own library. DLPack shares memory but no kernels,
    so only an array that has no library behind it takes a round trip through the host.
    """

    def __init__(self, like: Array, device: int, stream: Any) -> None:
        super().__init__(like)
        if stream is None and type(like).__module__.startswith("cupy"):
            stream = sys.modules["cupy"].cuda.get_current_stream(device)
        self.device = device
        self.stream = 0 if stream is None else stream_address(stream)
        self.place = {"device": device, "stream": self.stream}
        # A captured call runs whenever its graph does, so its caller must keep the arrays. And a
        # deleter that ran now could break the capture.
        self.captured = _native.is_capturing(device, self.stream)
        self.release_finished()

    def hold_while_queued(self, arrays: object) -> None:
        if not self.captured:
            _queued.hold(self.device, self.stream, arrays)

    def release_finished(self) -> None:
        if not self.captured:
            _queued.release_finished(self.device)

    def adopt(self, value: Array) -> Array:
        device = gpu_of(value)
        if device is None:
            return super().adopt(value)
        if device != self.device:
            raise ValueError(
                f"the arrays are on GPUs {self.device} and {device}, but must share one"
            )
        try:
            return self._open(value)
        except BufferError:  # A read-only array needs the newer protocol.
            return self._open(value, max_version=(1, 0))

    def _open(self, value: Array, **protocol: object) -> DeviceArray:
        # The producer makes our stream wait for its own work.
        export = partial(value.__dlpack__, stream=self.stream or _LEGACY_STREAM, **protocol)
        capsule = _native.on_gpu(self.device, export)
        address, shape, strides, code, bits, owner = _native.open_capsule(capsule)
        dtype = _TYPES.get((code, bits), f"DLPack's type {code} of {bits} bits")
        in_library = (lambda: value) if _library(value) else None
        return DeviceArray(
            tuple(shape),
            dtype,
            self.device,
            tuple(strides),
            address,
            owner,
            self.stream,
            in_library,
        )

    def type_of(self, array: Array) -> str:
        return array.dtype if isinstance(array, DeviceArray) else super().type_of(array)

    def permute(self, array: Array, order: Sequence[int]) -> Array:
        if not isinstance(array, DeviceArray):
            return super().permute(array, order)

        def same(library: Any, own: Array) -> Array:
            return (getattr(library, "permute_dims", None) or library.transpose)(own, tuple(order))

        shape, strides = (tuple(each[i] for i in order) for each in (array.shape, array.strides))
        return _view(array, shape, strides, same)

    def reshape(self, array: Array, shape: Shape) -> Array:
        if not isinstance(array, DeviceArray):
            return super().reshape(array, shape)
        steps = [step for size, step in zip(array.shape, array.strides, strict=True) if size != 1]
        if len(steps) == 1:
            strides = tuple(steps[0] * stride for stride in _dense_strides(shape))
        else:
            strides = tuple(0 if size == 1 else steps.pop(0) for size in shape)
        return _view(array, shape, strides, lambda library, own: library.reshape(own, shape))

    def broadcast(self, array: Array, shape: Shape) -> Array:
        if not isinstance(array, DeviceArray):
            return super().broadcast(array, shape)
        kept = [
            stride * (size > 1) for size, stride in zip(array.shape, array.strides, strict=True)
        ]
        strides = (0,) * (len(shape) - array.ndim) + tuple(kept)
        return _view(array, shape, strides, lambda library, own: library.broadcast_to(own, shape))

    def contiguous(self, array: Array, dtype: str) -> Array:
        if isinstance(array, DeviceArray) and array.dtype == dtype and array.is_contiguous:
            return array
        if isinstance(array, DeviceArray) and array.in_library is not None:
            dense = self.adopt(
                _native.on_gpu(self.device, partial(_converted, array.in_library, dtype))
            )
            # JAX makes no 64-bit arrays unless it is told to.
            if dense.dtype == dtype and dense.is_contiguous:
                return dense
        host = self.to_numpy(array)
        host = _bfloat16_bits(host) if dtype == "bfloat16" else host
        host = super().contiguous(host, "uint16" if dtype == "bfloat16" else dtype)
        copy = self.empty(host.shape, dtype)
        _native.copy_and_wait(source=host, target=self.memory(copy), **self.place)
        return copy

    def can_receive(self, array: Array) -> bool:
        if not array.is_contiguous:
            raise ValueError("out on a GPU must be contiguous, with the axes of a problem last")
        return True

    def adopt_output(self, out: Array) -> Array:
        if gpu_of(out) != self.device:
            raise TypeError(f"out must be an array on GPU {self.device}")
        try:
            return self._open(out)
        except BufferError as error:
            raise ValueError(f"out cannot be written: {error}") from None

    def empty(self, shape: Shape, dtype: str) -> Array:
        size = math.prod(shape) * _CODES[dtype][1] // 8
        address, owner = _native.allocate(bytes=size, **self.place)
        return DeviceArray(
            shape, dtype, self.device, _dense_strides(shape), address, owner, self.stream
        )

    def memory(self, array: Array) -> object:
        return array.address, math.prod(array.shape) * array.itemsize, array

    def to_numpy(self, array: Array) -> NDArray[Any]:
        return array.to_numpy() if isinstance(array, DeviceArray) else np.asarray(array)

    def give(self, array: Array) -> Array:
        if not isinstance(array, DeviceArray):
            array = self.contiguous(array, self.type_of(array))
        convert = namespace_function(self.like, "from_dlpack")
        return _native.on_gpu(self.device, partial(convert, array)) if convert else array
