"""CuPy's arrays, which CuPy itself allocates and converts, on the call's stream."""

from collections.abc import Callable, Sequence
from typing import Any

import cupy
import numpy as np
from numpy.typing import NDArray

from batchprox import _native
from batchprox._arrays.adapter import Array, Shape, stream_address
from batchprox._arrays.gpu import GpuAdapter


class CupyAdapter(GpuAdapter):
    """A call on another stream follows the current stream's work, which then follows its result."""

    def __init__(self, like: Array, device: int, stream: Any) -> None:
        self._current = cupy.cuda.get_current_stream(device)
        stream = self._current if stream is None else stream
        super().__init__(like, device, stream_address(stream))
        is_cupys = hasattr(stream, "ptr")
        self._own = stream if is_cupys else cupy.cuda.ExternalStream(self.stream, device)
        self._order(self._current, self._own)

    def _on_stream(self, function: Callable[..., Array], *arguments: object) -> Array:
        def call() -> Array:
            with self._own:
                return function(*arguments)

        return _native.on_gpu(self.device, call)

    def _order(self, earlier: Any, later: Any) -> None:
        # A capture cannot depend on work outside it.
        if earlier.ptr != later.ptr and not self.is_capturing():
            self._on_stream(lambda: later.wait_event(earlier.record()))

    def adopt(self, value: Array) -> Array:
        if not self.is_on_gpu(value):
            return super().adopt(value)
        if isinstance(value, cupy.ndarray):
            return value
        return self._on_stream(cupy.from_dlpack, value)

    def broadcast(self, array: Array, shape: Shape) -> Array:
        return (cupy if isinstance(array, cupy.ndarray) else np).broadcast_to(array, shape)

    def contiguous(self, array: Array, dtype: str) -> Array:
        if not isinstance(array, cupy.ndarray):
            array = super().contiguous(array, dtype)
        elif array.flags.c_contiguous and self.type_of(array) == dtype:
            return array
        self.refuse_in_capture(array)
        return self._on_stream(cupy.asarray, array, np.dtype(dtype), "C")

    def can_receive(self, array: Array) -> bool:
        return bool(array.flags.c_contiguous)

    def steps(self, array: Array) -> Sequence[int] | None:
        if not isinstance(array, cupy.ndarray):
            return None
        return [stride // array.itemsize for stride in array.strides]

    def adopt_output(self, out: Array) -> Array:
        if not (isinstance(out, cupy.ndarray) and self.is_on_gpu(out)):
            raise TypeError(f"out must be a CuPy array on GPU {self.device}")
        return out

    def assign(self, out: Array, array: Array) -> None:
        self._on_stream(cupy.copyto, out, array)

    def empty(self, shape: Shape, dtype: str) -> Array:
        return self._on_stream(cupy.empty, shape, np.dtype(dtype))

    def empty_like(self, array: Array, dtype: str) -> Array:
        order = sorted(range(array.ndim), key=lambda axis: -array.strides[axis])
        in_order = self.empty(tuple(array.shape[axis] for axis in order), dtype)
        return in_order.transpose(np.argsort(order).tolist())

    def memory(self, array: Array) -> object:
        return array.data.ptr, array.nbytes, array

    def to_numpy(self, array: Array) -> NDArray[Any]:
        return np.asarray(self._on_stream(cupy.asnumpy, array))

    def give(self, array: Array) -> Array:
        array = self._on_stream(cupy.asarray, array)
        self._order(self._own, self._current)
        return array
