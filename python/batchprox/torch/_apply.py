"""Brings a request on tensors to the custom operator, with torch's own operations.

Every tensor takes this way, with or without a gradient, so whatever records torch's operations sees
the same call.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from batchprox._arrays.adapter import Adapter, Array, Shape, placement
from batchprox._arrays.torch_adapter import place_of
from batchprox._prox.arguments import (
    BLOCK,
    OPERANDS,
    PROBLEM,
    SCOPES,
    VALUE,
    Axes,
    Request,
    check_options,
    check_output,
    inverse,
    reading,
)
from batchprox.torch import _released  # noqa: F401
from batchprox.torch._autograd import solve
from batchprox.torch._ops import real_type

_FLOATS = (torch.float32, torch.float64, torch.float16, torch.bfloat16)


def _type_name(tensor: Tensor) -> str:
    return str(tensor.dtype).removeprefix("torch.")


def _as_tensor(name: str, value: Array) -> Tensor:
    if isinstance(value, Tensor):
        return value
    if isinstance(value, list | tuple) and torch.compiler.is_compiling():
        return torch.tensor(value, dtype=torch.int64 if name == "offsets" else torch.float64)
    if torch.compiler.is_dynamo_compiling():
        return torch.as_tensor(value)
    array = (
        Adapter().adopt(value)
        if name == "offsets"
        else Adapter().numeric(name, value, complex_ok=True)[0]
    )
    return torch.from_numpy(np.array(array, array.dtype.newbyteorder("=")))


# The compiler's front end cannot call the compiled module; the stage after it can.
@torch.compiler.allow_in_graph  # type: ignore[untyped-decorator]
def _lined_up(name: str, tensor: Tensor, shape: Shape, axes: Sequence[int]) -> Tensor:
    reshaped, order = reading(name, tuple(tensor.shape), shape, axes)
    return tensor.reshape(reshaped).permute(order)


@torch.compiler.allow_in_graph  # type: ignore[untyped-decorator]
def _laid_out_as(y: Tensor, x: Tensor) -> Tensor:
    strides = x.stride()
    if 0 in strides:
        return y.contiguous()
    order = sorted(range(x.ndim), key=lambda axis: -strides[axis])
    return y.permute(order).contiguous().permute(inverse(order))


def _operand(request: Request, name: str, x: Tensor, axes: Axes, offsets: Tensor | None) -> Tensor:
    """An argument, expanded to every entry of its scope, in the library's order."""
    value, scope, known_as = request.arrays[name], SCOPES[name], request.caller_name(name)
    dtype = x.dtype if scope == VALUE else real_type(x)
    shape, spanned = axes.spanned(scope, offsets)
    if isinstance(value, int | float):
        if torch.compiler.is_compiling():
            # A product lets the compiler keep a changing number as an input of its graph.
            tensor = torch.ones((), dtype=dtype, device=x.device) * value
        elif name == "step" and not value >= 0:  # A GPU would answer with NaN.
            raise ValueError(f"{known_as} is {value}; it must be 0 or more")
        else:
            tensor = torch.full((), value, dtype=torch.float64, device=x.device).to(dtype)
    else:
        tensor = _as_tensor(known_as, value)
        if tensor.is_complex() and not dtype.is_complex:
            raise TypeError(f"{known_as} holds {_type_name(tensor)}, but must hold real numbers")
        tensor = tensor.to(x.device, dtype)
        if tensor.ndim > 0:
            tensor = _lined_up(known_as, tensor, shape, spanned)
    return tensor.expand([shape[axis] for axis in spanned])


def _merged(tensor: Tensor, scope: int, axes: Axes) -> Tensor:
    """With one axis of blocks and at most one of dim, and a complex number as two real ones."""
    batch_rank, block_rank, rank = axes.ranks
    if scope == VALUE and tensor.is_complex():
        tensor = torch.view_as_real(tensor.resolve_conj())
        rank += 1
    if scope == VALUE and rank > block_rank + 1:
        tensor = tensor.flatten(block_rank)
    if scope != PROBLEM and block_rank > batch_rank + 1:
        tensor = tensor.flatten(batch_rank, block_rank - 1)
    return tensor


def _computed_on(x: Tensor, complex_ok: bool) -> Tensor:
    if x.layout != torch.strided:
        raise TypeError(f"a tensor must be dense, not {x.layout}")
    if x.dtype in _FLOATS or (complex_ok and x.dtype in (torch.complex64, torch.complex128)):
        return x
    if x.is_complex() or x.is_floating_point():
        kinds = "real or complex" if complex_ok else "real"
        raise TypeError(f"x holds {_type_name(x)}, but must hold {kinds} numbers of 16 to 64 bits")
    return x.double()


def _settings(request: Request, x: Tensor, has_dim: bool) -> tuple[Any, ...]:
    """The fields of `_ops.Settings`."""
    options: Any = request.options
    method, devices, max_memory = 0, None, None
    if options:
        method = check_options(request.op, options)
        devices, max_memory = placement(options, x.is_cuda)
        if options.get("stream") is not None:
            place_of(x.device, options["stream"])
    # Reading the statuses of a GPU would wait for it, so there it must be asked for.
    check = bool(options.get("check", not x.is_cuda))
    flags = (has_dim, bool(request.at_most), request.masked_as_zeros)
    return request.op.name, *flags, method, check, request.threads or 0, devices, max_memory or 0


def apply_to_tensors(request: Request, out: Array) -> Tensor:
    given = request.arrays["x"]
    x = _computed_on(given, not request.op.scalar_blocks)
    offsets = request.options.get("offsets")
    axes = Axes(request.op, tuple(x.shape), request.axis, offsets is not None)
    if offsets is not None:
        offsets = _as_tensor("offsets", offsets)
        axes.check_offsets(tuple(offsets.shape), _type_name(offsets))
        offsets = offsets.to(x.device, torch.int64)
    if out is not None:
        if not isinstance(out, Tensor) or out.device != x.device:
            raise TypeError(f"out must be a tensor on {x.device}")
        check_output(_type_name(out), tuple(out.shape), _type_name(x), axes)

    ordered = x if axes.in_order else x.permute(axes.order)
    tensors: list[Tensor | None] = [_merged(ordered, VALUE, axes)]
    for name in OPERANDS[1:]:
        # The step of the two mappings is the library's default, and needs no tensor.
        absent = name not in request.arrays or request.masked_as_zeros
        tensors.append(
            None
            if absent
            else _merged(_operand(request, name, x, axes, offsets), SCOPES[name], axes)
        )
    is_complex = x.is_complex()
    has_dim = is_complex or axes.ranks[BLOCK] < axes.ranks[VALUE]
    y = solve(*tensors, offsets, *_settings(request, x, has_dim))

    if is_complex:
        y = torch.view_as_complex(y.reshape(*axes.shape, 2))
    elif y.ndim != x.ndim:
        y = y.reshape(axes.shape)
    if not axes.in_order:
        y = y.permute(axes.back(VALUE))
    if out is not None:
        if y.requires_grad or (out.requires_grad and torch.is_grad_enabled()):
            raise ValueError(
                "out is not available with a tensor that requires a gradient; "
                "detach it, or use torch.no_grad()"
            )
        return out.copy_(y)
    return y.contiguous() if given.is_contiguous() else _laid_out_as(y, given)
