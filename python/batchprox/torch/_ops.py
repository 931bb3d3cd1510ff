"""The custom operators torch.ops.batchprox.{solve, solve_jvp, solve_vjp}, below autograd.

Each takes tensors and then the fields of `Settings`. x is (..., blocks, dim), or (..., blocks) for
scalar blocks. Every other tensor has its full shape: an entry for each problem, block or value. One
that problems share comes expanded, with strides of 0, so it is not copied, and autograd sums its
gradient.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from batchprox import _native
from batchprox._arrays.adapter import Shape
from batchprox._arrays.torch_adapter import memory_of, place_of
from batchprox._prox.arguments import (
    BLOCK,
    CHANGES,
    OPERANDS,
    OPERATORS,
    PROBLEM,
    SCOPES,
    VALUE,
    stored_shape,
)
from batchprox._status import warn_of_flags


class Settings(NamedTuple):
    name: str
    has_dim: bool
    at_most: bool = False
    masked_as_zeros: bool = False
    method: int = 0
    check: bool = False
    threads: int = 0
    devices: Sequence[int] | None = None
    max_memory: int = 0


_SETTINGS_SCHEMA = (
    "str name, bool has_dim, bool at_most, bool masked_as_zeros, int method, bool check, "
    "int threads, int[]? devices, int max_memory"
)
SETTINGS_COUNT = len(Settings._fields)
_HAS_DIM = Settings._fields.index("has_dim") - SETTINGS_COUNT
PRIMALS = (*OPERANDS, "offsets")
_ELEMENTS = {getattr(torch, name): name for name in ("float16", "bfloat16", "float32", "float64")}

library = torch.library.Library("batchprox", "FRAGMENT")


def real_type(x: Tensor) -> Any:
    """The type of the steps, weights and bounds that go with x."""
    return torch.float64 if x.dtype in (torch.float64, torch.complex128) else torch.float32


def _shapes(x: Tensor, offsets: Tensor | None, has_dim: bool) -> tuple[Shape, Shape, Shape]:
    """The full shape for each scope."""
    values = tuple(x.shape)
    blocks = values[:-1] if has_dim else values
    return blocks[:-1] if offsets is None else (offsets.shape[0] - 1,), blocks, values


def _empty(name: str, x: Tensor, shapes: Sequence[Shape]) -> Tensor:
    if name == "saved":
        return x.new_empty((*shapes[PROBLEM], _native.saved_per_problem), dtype=real_type(x))
    scope = SCOPES[name]
    if scope == VALUE:
        return torch.empty_like(x, memory_format=torch.contiguous_format)
    return x.new_empty(shapes[scope], dtype=real_type(x))


def _stored(name: str, tensor: Tensor, x: Tensor, batch_rank: int) -> Tensor:
    """`tensor` as the library takes it, without the copies that expanding it stands for."""
    if not tensor.is_contiguous():
        full, strides = tuple(tensor.shape), tensor.stride()
        given = tuple(size if stride else 1 for size, stride in zip(full, strides, strict=True))
        tensor = tensor.as_strided(stored_shape(name, given, full, batch_rank), strides)
        tensor = tensor.contiguous()
    if tensor is x and name == "x":
        return tensor
    dtype = x.dtype if SCOPES.get(name) == VALUE else real_type(x)
    dtype = torch.int64 if name == "offsets" else dtype
    return (
        tensor
        if tensor.dtype == dtype and tensor.device == x.device
        else tensor.to(x.device, dtype)
    )


def _run(
    product: Callable[[dict[str, object]], bytes | None],
    inputs: dict[str, Tensor | None],
    outputs: dict[str, Tensor | None],
    settings: Settings,
    shapes: Sequence[Shape],
) -> None:
    x = inputs["x"]
    if x is None or x.dtype not in _ELEMENTS:
        raise TypeError("x must hold real floating-point numbers of 16 to 64 bits")
    batch, batch_rank = shapes[PROBLEM], len(shapes[BLOCK]) - 1
    keywords = {} if x.is_cpu else place_of(x.device)
    keywords.update(
        kind=OPERATORS[settings.name].kind,
        element=_ELEMENTS[x.dtype],
        at_most=settings.at_most,
        masked_as_zeros=settings.masked_as_zeros,
        method=settings.method,
        threads=settings.threads or torch.get_num_threads(),
        devices=settings.devices,
        max_memory=settings.max_memory,
        problems=math.prod(batch),
        blocks=shapes[BLOCK][-1],
        dim=shapes[VALUE][-1] if settings.has_dim else 1,
    )
    for name, tensor in inputs.items():
        if tensor is not None:
            keywords[name] = memory_of(_stored(name, tensor, x, batch_rank))
    for name, tensor in outputs.items():
        if tensor is not None:
            keywords[name] = memory_of(tensor)
    status = None
    if settings.check and product is _native.prox:
        if x.is_cpu:
            keywords["host_status"] = True
        else:
            status = x.new_empty(batch, dtype=torch.int32)
            keywords["status"] = memory_of(status)
    try:
        flagged = product(keywords)
    except ValueError as error:
        # A position counts in the arrays as they are here, which the caller never saw.
        argument, position, complaint = getattr(error, "_parts", ("", -1, ""))
        if position < 0 or argument == "offsets":
            raise
        raise ValueError(f"an entry of {argument} {complaint}") from None
    if flagged is not None:
        warn_of_flags(np.frombuffer(flagged, np.int32).reshape(batch))
    elif status is not None:
        warn_of_flags(status.numpy(force=True))


def as_tuple(results: Any) -> tuple[Any, ...]:
    return results if isinstance(results, tuple) else (results,)


class CustomOperator:
    """One of the three. Its arguments are `inputs`, for the VJP a bit mask, and the settings.

    The mask says which gradients are wanted. The others are None, as in torch's own backward
    operators.
    """

    def __init__(
        self, name: str, product: Callable[..., Any], inputs: Sequence[str], results: Sequence[str]
    ) -> None:
        self.product, self.inputs, self.results = product, inputs, results
        self.selects = product is _native.vjp
        tensors = ", ".join(f"Tensor{'' if key == 'x' else '?'} {key}" for key in inputs)
        wanted = "int wanted, " * self.selects
        returns = ", ".join(["Tensor"] * len(results))
        library.define(
            f"{name}({tensors}, {wanted}{_SETTINGS_SCHEMA}) -> ({returns})",
            tags=(torch.Tag.pt2_compliant_tag,),
        )
        self.op = getattr(torch.ops.batchprox, name).default
        for device in ("CPU", "CUDA"):
            library.impl(self.op, self.kernel, device)
        torch.library.register_fake(self.op, self._allocated, lib=library)
        torch.library.register_vmap(
            self.op, lambda *arguments: self.mapped(self.op, *arguments), lib=library
        )

    def returned(self, outputs: Sequence[Any]) -> Any:
        """A single result stands alone, as the schema has it."""
        return tuple(outputs) if len(self.results) > 1 else outputs[0]

    def _outputs(self, arguments: Sequence[Any], shapes: Sequence[Shape]) -> dict[str, Any]:
        wanted = arguments[len(self.inputs)] if self.selects else -1
        return {
            name: _empty(name, arguments[0], shapes) if wanted >> bit & 1 else None
            for bit, name in enumerate(self.results)
        }

    def _allocated(self, *arguments: Any) -> Any:
        shapes = _shapes(arguments[0], arguments[len(OPERANDS)], arguments[_HAS_DIM])
        return self.returned(list(self._outputs(arguments, shapes).values()))

    def kernel(self, *arguments: Any) -> Any:
        settings = Settings._make(arguments[-SETTINGS_COUNT:])
        shapes = _shapes(arguments[0], arguments[len(OPERANDS)], settings.has_dim)
        inputs = dict(zip(self.inputs, arguments, strict=False))
        outputs = self._outputs(arguments, shapes)
        _run(self.product, inputs, outputs, settings, shapes)
        return self.returned(list(outputs.values()))

    def mapped(
        self, call: Callable[..., Any], info: Any, dims: Sequence[int | None], *arguments: Any
    ) -> tuple[Any, Any]:
        """The rule for vmap: the mapped axis becomes the first axis of the batch."""
        count, size = len(self.inputs), info.batch_size

        def leading(tensor: Tensor, dim: int | None) -> Tensor:
            return tensor.expand(size, *tensor.shape) if dim is None else tensor.movedim(dim, 0)

        given = zip(arguments[:count], dims, strict=False)
        tensors = [tensor if tensor is None else leading(tensor, dim) for tensor, dim in given]
        if arguments[len(OPERANDS)] is None:
            outputs = as_tuple(call(*tensors, *arguments[count:]))
        else:  # A ragged batch has no axes of its own to add to.
            each = [
                as_tuple(call(*[t if t is None else t[i] for t in tensors], *arguments[count:]))
                for i in range(size)
            ]
            outputs = tuple(
                None if parts[0] is None else torch.stack(parts)
                for parts in zip(*each, strict=True)
            )
        return self.returned(outputs), self.returned([t if t is None else 0 for t in outputs])


SOLVE = CustomOperator("solve", _native.prox, PRIMALS, ("y", "saved"))
JVP = CustomOperator("solve_jvp", _native.jvp, (*PRIMALS, "saved", *CHANGES), ("dy",))
VJP = CustomOperator("solve_vjp", _native.vjp, (*PRIMALS, "saved", "dy"), CHANGES)
