"""Tensors on the CPU or a GPU, with torch's own allocator and current stream."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from batchprox._arrays.adapter import Adapter, Array, Shape, stream_address


def memory_of(tensor: Array) -> object:
    return tensor.data_ptr(), tensor.nbytes, tensor


def place_of(device: Any, stream: Any = None) -> dict[str, object]:
    """The keywords that run a call where torch would, with a workspace from torch's allocator."""
    if device.type == "cpu":
        return {}
    if device.type != "cuda":
        raise TypeError(f"the tensor is on {device}, but must be on the CPU or on CUDA")
    current = torch.cuda.current_stream(device).cuda_stream
    if stream is not None and stream_address(stream) != current:
        raise ValueError("tensors are solved on torch's current stream; use torch.cuda.stream()")
    return {
        "device": device.index,
        "stream": current,
        "allocator": lambda size: memory_of(torch.empty(size, dtype=torch.uint8, device=device)),
    }


def _is_recording() -> bool:
    proxies = sys.modules.get("torch.fx.experimental.proxy_tensor")
    return bool(torch.jit.is_tracing() or (proxies and proxies.get_proxy_mode()))


class TorchAdapter(Adapter):
    """For the calls that have no custom operator, and so read a tensor's memory at once."""

    def __init__(self, like: Array, stream: Any) -> None:
        super().__init__(like)
        if _is_recording():
            raise TypeError(
                "torch is recording a graph, which would hold this call's result as a constant; "
                "only an operator's own function, such as project_simplex, can be recorded"
            )
        self.device = like.device
        self.place = place_of(self.device, stream)

    def adopt(self, value: Array) -> Array:
        if not isinstance(value, torch.Tensor):
            value = super().adopt(value)
            value = torch.from_numpy(np.array(value, value.dtype.newbyteorder("=")))
        if value.layout != torch.strided:
            raise TypeError(f"a tensor must be dense, not {value.layout}")
        return value.detach()

    def type_of(self, array: Array) -> str:
        return str(array.dtype).removeprefix("torch.")

    def permute(self, array: Array, order: Sequence[int]) -> Array:
        return array.permute(tuple(order))

    def broadcast(self, array: Array, shape: Shape) -> Array:
        return array.expand(shape)

    def contiguous(self, array: Array, dtype: str) -> Array:
        # A conjugated or negated view holds the values before that change.
        array = (
            array.to(self.device, getattr(torch, dtype)).resolve_conj().resolve_neg().contiguous()
        )
        # A gradient known to be zero has no memory.
        return (
            array
            if array.data_ptr()
            else torch.zeros(array.shape, dtype=array.dtype, device=self.device)
        )

    def can_receive(self, array: Array) -> bool:
        return bool(array.is_contiguous() and not array.is_conj() and not array.is_neg())

    def adopt_output(self, out: Array) -> Array:
        if not isinstance(out, torch.Tensor) or out.device != self.device:
            raise TypeError(f"out must be a tensor on {self.device}")
        if out.requires_grad and torch.is_grad_enabled():
            raise ValueError("out must not require a gradient")
        torch.autograd.graph.increment_version(out)
        return out.detach()

    def empty(self, shape: Shape, dtype: str) -> Array:
        return torch.empty(shape, dtype=getattr(torch, dtype), device=self.device)

    def memory(self, array: Array) -> object:
        return memory_of(array)

    def to_numpy(self, array: Array) -> NDArray[Any]:
        return np.asarray(
            (array.float() if array.dtype == torch.bfloat16 else array).numpy(force=True)
        )

    def give(self, array: Array) -> Array:
        return self.adopt(array).to(self.device)
