"""Tensors on the CPU or a GPU, with torch's own allocator and current stream."""

import sys
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray

from batchprox._arrays.adapter import Adapter, Array, Shape, stream_address
from batchprox._arrays.gpu import gpu_of


def refuse_recording() -> None:
    """For the calls that have no custom operator, and so read a tensor's memory at once."""
    proxies = sys.modules.get("torch.fx.experimental.proxy_tensor")
    if torch.jit.is_tracing() or (proxies and proxies.get_proxy_mode()):
        raise TypeError(
            "torch is recording a graph, which would hold this call's result as a constant; "
            "only an operator's own function, such as project_simplex, can be recorded"
        )


class TorchAdapter(Adapter):
    """Its views are torch's own, so they can be traced and differentiated."""

    def on_current_stream(self, stream: Any = None) -> Self:
        """Places the call where torch would run it, with a workspace from torch's allocator."""
        if self.like.is_cpu:
            return self
        device = self.like.device
        if device.type != "cuda":
            raise TypeError(f"the tensor is on {device}, but must be on the CPU or on CUDA")
        current = torch.cuda.current_stream(device).cuda_stream
        if stream is not None and stream_address(stream) != current:
            raise ValueError(
                "tensors are solved on torch's current stream; use torch.cuda.stream()"
            )

        # It must not refer to the adapter: the cycle would keep x alive until a collection.
        def allocator(size: int) -> object:
            workspace = torch.empty(size, dtype=torch.uint8, device=device)
            return workspace.data_ptr(), size, workspace

        self.place.update(device=device.index, stream=current, allocator=allocator)
        return self

    def adopt(self, value: Array) -> Array:
        if isinstance(value, torch.Tensor):
            if value.layout != torch.strided:
                raise TypeError(f"a tensor must be dense, not {value.layout}")
            return value
        if gpu_of(value) is not None:
            return torch.from_dlpack(value)
        array = super().adopt(value)
        return torch.tensor(np.asarray(array, array.dtype.newbyteorder("="), "C"), device="cpu")

    def numeric(self, name: str, value: Array, *, complex_ok: bool = False) -> tuple[Array, str]:
        if not isinstance(value, torch.Tensor) and gpu_of(value) is None:
            value, _ = Adapter().numeric(name, value, complex_ok=complex_ok)
        return super().numeric(name, value, complex_ok=complex_ok)

    def type_of(self, array: Array) -> str:
        return str(array.dtype).removeprefix("torch.")

    def permute(self, array: Array, order: Sequence[int]) -> Array:
        return array.permute(tuple(order))

    def broadcast(self, array: Array, shape: Shape) -> Array:
        return array.expand(shape)

    def contiguous(self, array: Array, dtype: str) -> Array:
        matches = array.dtype == getattr(torch, dtype) and array.device == self.like.device
        # A gradient known to be zero has no memory.
        if matches and self.can_receive(array) and array.data_ptr():
            return array
        return self.empty(array.shape, dtype).copy_(array.detach())

    def can_receive(self, array: Array) -> bool:
        # A conjugated or negated view holds the values before that change.
        return bool(array.is_contiguous() and not array.is_conj() and not array.is_neg())

    def steps(self, array: Array) -> Sequence[int] | None:
        is_plain = array.device == self.like.device and not array.is_conj() and not array.is_neg()
        return array.stride() if is_plain and array.data_ptr() else None

    def adopt_output(self, out: Array) -> Array:
        if not isinstance(out, torch.Tensor) or out.device != self.like.device:
            raise TypeError(f"out must be a tensor on {self.like.device}")
        if out.requires_grad and torch.is_grad_enabled():
            raise ValueError("out must not require a gradient")
        torch.autograd.graph.increment_version(out)
        return out

    def empty(self, shape: Shape, dtype: str) -> Array:
        return self.like.new_empty(shape, dtype=getattr(torch, dtype))

    def empty_like(self, array: Array, dtype: str) -> Array:
        return torch.empty_like(array, dtype=getattr(torch, dtype))

    def assign(self, out: Array, array: Array) -> None:
        out.copy_(array.detach())

    def memory(self, array: Array) -> object:
        return array.data_ptr(), array.nbytes, array

    def number(self, array: Array) -> float | None:
        return float(array.item()) if array.is_cpu and array.numel() == 1 else None

    def is_capturing(self) -> bool:
        return bool(self.like.is_cuda and torch.cuda.is_current_stream_capturing())

    def to_numpy(self, array: Array) -> NDArray[Any]:
        return np.asarray(
            (array.float() if array.dtype == torch.bfloat16 else array).numpy(force=True)
        )

    def give(self, array: Array) -> Array:
        return self.adopt(array).to(self.like.device)
