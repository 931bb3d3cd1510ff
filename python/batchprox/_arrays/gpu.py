"""What the adapters of GPU libraries other than torch share: a stream, and arrays to keep alive."""

import atexit
import threading
from collections import deque

from batchprox import _native
from batchprox._arrays.adapter import Adapter, Array

DLPACK_CUDA, _DLPACK_MANAGED = 2, 13


def gpu_of(value: object) -> int | None:
    """The GPU that holds an array, if any."""
    ask = getattr(value, "__dlpack_device__", None)
    kind, device = ask() if ask else (None, None)
    return device if kind in (DLPACK_CUDA, _DLPACK_MANAGED) else None


class _QueuedCalls:
    """The arrays of calls that a GPU may not have finished.

    A library may reuse an array's memory as soon as it is released, on a stream of its own.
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


class GpuAdapter(Adapter):
    """Arguments from the host stay NumPy arrays until `contiguous` uploads them."""

    def __init__(self, like: Array, device: int, stream: int) -> None:
        super().__init__(like)
        self.device, self.stream = device, stream
        self.place = {"device": device, "stream": stream}
        self._captured = _native.is_capturing(device, stream)
        self.release_finished()

    def is_on_gpu(self, value: Array) -> bool:
        device = gpu_of(value)
        if device not in (None, self.device):
            raise ValueError(
                f"the arrays are on GPUs {self.device} and {device}, but must share one"
            )
        return device is not None

    def is_capturing(self) -> bool:
        return self._captured

    def refuse_in_capture(self, array: Array) -> None:
        """A graph would go on using the copy after its memory went to others."""
        if self._captured:
            raise ValueError(
                f"an array of {self.type_of(array)} and shape {tuple(array.shape)} needs a copy, "
                "which a graph capture cannot keep alive; before the capture, put it on the GPU, "
                "contiguous, and in the type and shape that the call computes on"
            )

    # A captured call runs whenever its graph does, so its caller must keep the arrays. And a
    # deleter that ran now could break the capture.
    def hold_while_queued(self, arrays: object) -> None:
        if not self._captured:
            _queued.hold(self.device, self.stream, arrays)

    def release_finished(self) -> None:
        if not self._captured:
            _queued.release_finished(self.device)
