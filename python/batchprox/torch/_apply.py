"""Brings a request on tensors to the custom operator, with torch's own operations.

Every tensor takes this way, with or without a gradient, so whatever records torch's operations sees
the same call.
"""

from typing import Any

import torch
from torch import Tensor

from batchprox._arrays.adapter import Array, placement
from batchprox._arrays.torch_adapter import TorchAdapter
from batchprox._prox.arguments import NUMBERS, OFFSETS, OPERANDS, OPERATORS, VALUE, Request
from batchprox._prox.axes import inverse
from batchprox._prox.batch import Batch, lower
from batchprox.torch._autograd import call
from batchprox.torch._ops import SOLVE, SOLVE_CHECKED, Settings


def _kept_variable(value: Array, x: Tensor) -> Array:
    """Under the compiler, a product keeps a changing number as an input of the graph."""
    is_scalar_tensor = isinstance(value, Tensor) and value.ndim == 0 and value.is_cpu
    if isinstance(value, torch.SymFloat | torch.SymInt) or (
        is_scalar_tensor and not x.is_cpu and torch.compiler.is_compiling()
    ):
        return torch.ones((), dtype=torch.float64, device=x.device) * value
    return value


def _operand(batch: Batch, name: str) -> Tensor:
    """An array in the type and shape that the custom operator takes."""
    tensor, dtype = batch.arrays[name], getattr(torch, batch.type_of(name))
    # The kernel reads one number from the CPU by value, where a copy would wait for the GPU.
    stays = name in NUMBERS and tensor.is_cpu and not torch.compiler.is_compiling()
    device = tensor.device if stays and tensor.numel() == 1 else batch.adapter.like.device
    if tensor.dtype != dtype or tensor.device != device:
        tensor = tensor.to(device, dtype)
    if tensor.is_complex():
        tensor = torch.view_as_real(tensor.resolve_conj())
    tensor = batch.merged(name, tensor)
    return tensor if name == "x" or name in OFFSETS else tensor.expand(batch.merged_shape(name))


def _laid_out_as(y: Tensor, x: Tensor) -> Tensor:
    strides = x.stride()
    if x.is_contiguous() or 0 in strides:
        return y.contiguous()
    order = sorted(range(x.ndim), key=lambda axis: -strides[axis])
    return y.permute(order).contiguous().permute(inverse(order))


def _settings(request: Request, batch: Batch) -> Settings:
    x = batch.adapter.like
    options: Any = request.options
    settings = request.settings()
    del settings["kind"]
    devices, max_memory = placement(options, not x.is_cpu) if options else (None, None)
    if options.get("stream") is not None:
        TorchAdapter(x).on_current_stream(options["stream"])
    return Settings(
        name=request.op.name,
        has_dim=batch.has_dim,
        # Reading the statuses of a GPU would wait for it, so there it must be asked for.
        check=bool(options.get("check", x.is_cpu)),
        threads=request.threads or 0,
        devices=devices,
        max_memory=max_memory or 0,
        common_step=batch.numbers.get("step"),
        common_lower=batch.numbers.get("lower"),
        common_upper=batch.numbers.get("upper"),
        unequal_blocks=batch.axes.has_unequal_blocks,
        **settings,
    )


# The compiler's front end can follow neither the compiled module nor a rule for forward mode. The
# stage after it traces through this function.
@torch.compiler.allow_in_graph  # type: ignore[untyped-decorator]
def _solve(name: str, arrays: dict[str, Array], fields: tuple[Any, ...], out: Array) -> Tensor:
    x = arrays["x"]
    arrays = {key: _kept_variable(value, x) for key, value in arrays.items()}
    request = Request(OPERATORS[name], arrays, *fields)
    batch = lower(request, TorchAdapter(x))
    settings, axes = _settings(request, batch), batch.axes
    if out is not None:
        if not isinstance(out, Tensor) or out.device != x.device:
            raise TypeError(f"out must be a tensor on {x.device}")
        batch.check_output(out)
    names = (*OPERANDS, settings.offsets_name)
    tensors = [_operand(batch, key) if key in batch.arrays else None for key in names]
    y, _ = call(SOLVE_CHECKED if settings.check and not x.is_cpu else SOLVE, *tensors, *settings)

    if batch.is_complex:
        y = torch.view_as_complex(y.reshape(*axes.shape, 2))
    elif y.ndim != x.ndim or y.shape != axes.shape:
        y = y.reshape(axes.shape)
    y = axes.put_back(batch.adapter, y, VALUE)
    if out is None:
        return _laid_out_as(y, x)
    if y.requires_grad or (out.requires_grad and torch.is_grad_enabled()):
        raise ValueError(
            "out is not available with a tensor that requires a gradient; "
            "detach it, or use torch.no_grad()"
        )
    return out.copy_(y)


def apply_to_tensors(request: Request, out: Array) -> Tensor:
    op, arrays, *fields = request
    return _solve(op.name, arrays, tuple(fields), out)
