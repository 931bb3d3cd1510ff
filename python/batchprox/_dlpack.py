"""Arrays in a GPU's memory, from and for any library with DLPack."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._space import Array, Shape, Space, namespace_function, stream_address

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


class DlpackSpace(Space):
    """Host arguments stay NumPy arrays until they are needed. What must be converted on the GPU
    takes a round trip through the host, since DLPack shares memory but no kernels."""

    def __init__(self, like: Array, device: int, stream: Any) -> None:
        super().__init__(like)
        if stream is None and type(like).__module__.startswith("cupy"):
            stream = sys.modules["cupy"].cuda.get_current_stream(device)
        self.device = device
        self.stream = 0 if stream is None else stream_address(stream)
        self.place = {"device": device, "stream": self.stream}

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
        capsule = value.__dlpack__(stream=self.stream or _LEGACY_STREAM, **protocol)
        address, shape, strides, code, bits, owner = _native.open_capsule(capsule)
        dtype = _TYPES.get((code, bits), f"DLPack's type {code} of {bits} bits")
        return DeviceArray(
            tuple(shape), dtype, self.device, tuple(strides), address, owner, self.stream
        )

    def type_of(self, array: Array) -> str:
        return array.dtype if isinstance(array, DeviceArray) else super().type_of(array)

    def permute(self, array: Array, order: Sequence[int]) -> Array:
        if not isinstance(array, DeviceArray):
            return super().permute(array, order)
        return replace(
            array,
            shape=tuple(array.shape[i] for i in order),
            strides=tuple(array.strides[i] for i in order),
        )

    def broadcast(self, array: Array, shape: Shape) -> Array:
        if not isinstance(array, DeviceArray):
            return super().broadcast(array, shape)
        kept = [
            stride * (size > 1) for size, stride in zip(array.shape, array.strides, strict=True)
        ]
        return replace(array, shape=shape, strides=(0,) * (len(shape) - array.ndim) + tuple(kept))

    def contiguous(self, array: Array, dtype: str) -> Array:
        if isinstance(array, DeviceArray) and array.dtype == dtype and array.is_contiguous:
            return array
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
        return convert(array) if convert else array
