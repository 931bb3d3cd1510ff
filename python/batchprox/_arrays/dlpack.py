"""Arrays in a GPU's memory, from and for any library with DLPack."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from batchprox import _native
from batchprox._arrays.adapter import Array, Shape, is_a, namespace_of, stream_address
from batchprox._arrays.gpu import DLPACK_CUDA, GpuAdapter

# DLPack's numbers.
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
        return DLPACK_CUDA, self.device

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


def _permuted(array: DeviceArray, order: Sequence[int]) -> DeviceArray:
    shape, strides = (tuple(each[i] for i in order) for each in (array.shape, array.strides))
    return replace(array, shape=shape, strides=strides)


def _bfloat16_bits(values: NDArray[Any]) -> NDArray[Any]:
    bits = np.asarray(values, np.float32, order="C").view(np.uint32)
    rounded = (bits + (0x7FFF + (bits >> 16 & 1))) >> 16
    return np.asarray(np.where(np.isnan(values), 0x7FC0, rounded), np.uint16)


class DlpackAdapter(GpuAdapter):
    """For a library that we know only by its protocols. Its arrays are held as `DeviceArray`s.

    DLPack shares memory but no kernels. So arrays are converted by the library of the main
    argument if that follows the array API, and otherwise by NumPy, on the host.
    """

    def __init__(self, like: Array, device: int, stream: Any) -> None:
        super().__init__(like, device, 0 if stream is None else stream_address(stream))
        self.library = namespace_of(like)
        needed = ("from_dlpack", "astype", "broadcast_to", "permute_dims", "reshape")
        self.converts = all(hasattr(self.library, name) for name in needed)

    def adopt(self, value: Array) -> Array:
        if not self.is_on_gpu(value):
            return super().adopt(value)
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
        return DeviceArray(
            tuple(shape), dtype, self.device, tuple(strides), address, owner, self.stream
        )

    def _changed(self, array: Array, change: Callable[[Any, Array], Array]) -> Array:
        """`change(library, array)`. Handing an array over orders the library after our stream."""
        self.refuse_in_capture(array)
        if not (self.converts and isinstance(array, DeviceArray)):
            return change(np, self.to_numpy(array))
        library = self.library
        return self.adopt(
            _native.on_gpu(self.device, lambda: change(library, library.from_dlpack(array)))
        )

    def type_of(self, array: Array) -> str:
        return array.dtype if isinstance(array, DeviceArray) else super().type_of(array)

    def permute(self, array: Array, order: Sequence[int]) -> Array:
        if not isinstance(array, DeviceArray):
            return super().permute(array, order)
        if self.converts:
            return self._changed(array, lambda library, own: library.permute_dims(own, (*order,)))
        return _permuted(array, order)

    def reshape(self, array: Array, shape: Shape) -> Array:
        if not isinstance(array, DeviceArray):
            return super().reshape(array, shape)
        if array.is_contiguous:
            return replace(array, shape=shape, strides=_dense_strides(shape))
        return self._changed(array, lambda library, own: library.reshape(own, shape))

    def broadcast(self, array: Array, shape: Shape) -> Array:
        return self._changed(array, lambda library, own: library.broadcast_to(own, shape))

    def contiguous(self, array: Array, dtype: str) -> Array:
        def is_ready(array: Array) -> bool:
            return isinstance(array, DeviceArray) and array.dtype == dtype and array.is_contiguous

        def flat(library: Any, own: Array) -> Array:
            # The array API has no memory order, but a vector has only one.
            return library.reshape(library.astype(own, getattr(library, dtype)), (-1,))

        if is_ready(array):
            return array
        self.refuse_in_capture(array)
        # A library may lack the type, or like JAX give a narrower one.
        can_try = self.converts and hasattr(self.library, dtype) and isinstance(array, DeviceArray)
        if can_try and is_ready(vector := self._changed(array, flat)):
            return self.reshape(vector, array.shape)
        host = self.to_numpy(array)
        host = _bfloat16_bits(host) if dtype == "bfloat16" else super().contiguous(host, dtype)
        copy = self.empty(array.shape, dtype)
        _native.copy_and_wait(source=host, target=self.memory(copy), **self.place)
        return copy

    def permute_output(self, out: Array, order: Sequence[int]) -> Array:
        return _permuted(out, order)

    def can_receive(self, array: Array) -> bool:
        if not array.is_contiguous:
            raise ValueError("out on a GPU must be contiguous, with the axes of a problem last")
        return True

    def steps(self, array: Array) -> Sequence[int] | None:
        return None

    def adopt_output(self, out: Array) -> Array:
        if not self.is_on_gpu(out):
            raise TypeError(f"out must be an array on GPU {self.device}")
        if is_a(out, "jax", "Array"):
            raise ValueError("out cannot be written: a JAX array is immutable")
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
        convert = getattr(self.library, "from_dlpack", None)
        return _native.on_gpu(self.device, partial(convert, array)) if convert else array
