"""The custom operators torch.ops.batchprox.{solve, solve_checked, solve_jvp, solve_vjp}.

Each takes tensors and then the fields of `Settings`. x is (..., blocks, dim), or (..., blocks) for
scalar blocks. Every other tensor has its full shape: an entry for each problem, block or value. One
that problems share comes expanded, with strides of 0, so it is not copied, and autograd sums its
gradient. A result shaped as x is laid out as x. Exported programs hold these calls, so a schema may
only gain arguments with defaults.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from batchprox import _native
from batchprox._arrays.adapter import ELEMENTS
from batchprox._arrays.torch_adapter import TorchAdapter
from batchprox._prox.arguments import CHANGES, NUMBERS, OFFSETS, OPERANDS, OPERATORS, SCOPES, VALUE
from batchprox._prox.axes import Axes
from batchprox._prox.batch import Batch
from batchprox._prox.native_call import Product, run


class Settings(NamedTuple):
    name: str
    has_dim: bool
    at_most: bool
    masked_as_zeros: bool
    method: int
    check: bool
    threads: int
    devices: Sequence[int] | None
    max_memory: int
    # One number, for want of a tensor.
    common_step: float | None = None
    common_lower: float | None = None
    common_upper: float | None = None
    # Whether the tensor `offsets` holds the block offsets.
    unequal_blocks: bool = False

    @property
    def offsets_name(self) -> str:
        return "block_offsets" if self.unequal_blocks else "offsets"

    def numbers(self) -> dict[str, float]:
        given = zip(NUMBERS, (self.common_step, self.common_lower, self.common_upper), strict=True)
        return {name: number for name, number in given if number is not None}


_SETTINGS_SCHEMA = (
    "str name, bool has_dim, bool at_most, bool masked_as_zeros, int method, bool check, "
    "int threads, int[]? devices, int max_memory, "
    "float? common_step=None, float? common_lower=None, float? common_upper=None, "
    "bool unequal_blocks=False"
)
PRIMALS = (*OPERANDS, "offsets")

library = torch.library.Library("batchprox", "FRAGMENT")


def batch_of(tensors: Sequence[Tensor | None], settings: Settings) -> Batch:
    """The shapes and types of an operator's call, from tensors that begin with `PRIMALS`."""
    x: Any = tensors[0]
    adapter, offsets = TorchAdapter(x), tensors[len(OPERANDS)]
    dtype = adapter.type_of(x)
    if ELEMENTS.get(dtype) != dtype:
        raise TypeError(f"x holds {dtype}, but must hold real numbers of 16 to 64 bits")
    last = x.ndim - 1
    blocks, dim = ([last - 1], [last]) if settings.has_dim else ([last], [])
    shapes = {} if offsets is None else {settings.offsets_name: tuple(offsets.shape)}
    axes = Axes(tuple(x.shape), blocks, dim, **shapes)
    return Batch(adapter, axes, dtype, {}, settings.numbers())


def _unexpanded(tensor: Tensor) -> Tensor:
    strides = tensor.stride()
    if 0 not in strides:
        return tensor
    shape = [
        size if step else min(size, 1) for size, step in zip(tensor.shape, strides, strict=True)
    ]
    return tensor.as_strided(shape, strides)


def _as_tuple(results: Any) -> tuple[Any, ...]:
    return results if isinstance(results, tuple) else (results,)


class CustomOperator:
    """Its arguments are `inputs`, for the VJP a bit mask, and the settings.

    The mask says which gradients are wanted. The others are None, as in torch's own backward
    operators.
    """

    def __init__(
        self,
        name: str,
        product: Product,
        inputs: Sequence[str],
        results: Sequence[str],
        *tags: Any,
    ) -> None:
        self.product, self.inputs, self.results = product, inputs, results
        self.solves, self.selects = product is _native.prox, product is _native.vjp
        tensors = ", ".join(f"Tensor{'' if key == 'x' else '?'} {key}" for key in inputs)
        wanted = "int wanted, " * self.selects
        returns = ", ".join(["Tensor"] * len(results))
        library.define(
            f"{name}({tensors}, {wanted}{_SETTINGS_SCHEMA}) -> ({returns})",
            tags=(torch.Tag.pt2_compliant_tag, *tags),
        )
        self.op = getattr(torch.ops.batchprox, name).default
        for device in ("CPU", "CUDA"):
            library.impl(self.op, self._kernel, device)
        torch.library.register_fake(self.op, self._fake, lib=library)
        torch.library.register_vmap(
            self.op, lambda *arguments: self.mapped(self.op, *arguments), lib=library
        )

    def settings(self, arguments: Sequence[Any]) -> Settings:
        return Settings(*arguments[len(self.inputs) + self.selects :])

    def _returned(self, outputs: Sequence[Any]) -> Any:
        """A single result stands alone, as the schema has it."""
        return tuple(outputs) if len(self.results) > 1 else outputs[0]

    def _outputs(self, batch: Batch, arguments: Sequence[Any]) -> dict[str, Tensor]:
        wanted = arguments[len(self.inputs)] if self.selects else -1
        return {
            name: torch.empty_like(arguments[0]) if SCOPES.get(name) == VALUE else batch.empty(name)
            for bit, name in enumerate(self.results)
            if wanted >> bit & 1
        }

    def _fake(self, *arguments: Any) -> Any:
        outputs = self._outputs(batch_of(arguments, self.settings(arguments)), arguments)
        return self._returned([outputs.get(name) for name in self.results])

    def _kernel(self, *arguments: Any) -> Any:
        settings = self.settings(arguments)
        batch = batch_of(arguments, settings)
        adapter: Any = batch.adapter
        adapter.on_current_stream().place.update(
            threads=settings.threads or torch.get_num_threads(), devices=settings.devices
        )
        for name, tensor in zip(self.inputs, arguments, strict=False):
            if tensor is not None:
                array = tensor if name in ("x", "saved", "offsets") else _unexpanded(tensor)
                batch.arrays[settings.offsets_name if name == "offsets" else name] = array
        outputs = self._outputs(batch, arguments)
        keywords = {**settings._asdict(), "kind": OPERATORS[settings.name].kind}
        try:
            run(self.product, batch, keywords, outputs, settings.check and self.solves)
        except ValueError as error:
            # A position counts in the arrays as they are here, which the caller never saw.
            argument, position, complaint = getattr(error, "_parts", ("", -1, ""))
            if position < 0 or argument in OFFSETS:
                raise
            raise ValueError(f"an entry of {argument} {complaint}") from None
        return self._returned([outputs.get(name) for name in self.results])

    def mapped(
        self, call: Callable[..., Any], info: Any, dims: Sequence[int | None], *arguments: Any
    ) -> tuple[Any, Any]:
        """The rule for vmap: the mapped axis becomes the first axis of the batch."""
        count, size = len(self.inputs), info.batch_size

        def leading(tensor: Tensor, dim: int | None) -> Tensor:
            return tensor.expand(size, *tensor.shape) if dim is None else tensor.movedim(dim, 0)

        given = zip(arguments[:count], dims, strict=False)
        tensors = [tensor if tensor is None else leading(tensor, dim) for tensor, dim in given]
        at = len(OPERANDS)
        if arguments[at] is None or (self.settings(arguments).unequal_blocks and dims[at] is None):
            tensors[at] = arguments[at]
            outputs = _as_tuple(call(*tensors, *arguments[count:]))
        else:  # A ragged batch has no axes of its own to add to.
            each = [
                _as_tuple(call(*[t if t is None else t[i] for t in tensors], *arguments[count:]))
                for i in range(size)
            ]
            outputs = tuple(
                None if parts[0] is None else torch.stack(parts)
                for parts in zip(*each, strict=True)
            )
        return self._returned(outputs), self._returned([t if t is None else 0 for t in outputs])


SOLVE = CustomOperator("solve", _native.prox, PRIMALS, ("y", "saved"))
# Reading a GPU's statuses waits for it, so the compiler must leave this one out of its CUDA graphs.
SOLVE_CHECKED = CustomOperator(
    "solve_checked", _native.prox, PRIMALS, ("y", "saved"), torch.Tag.cudagraph_unsafe
)
JVP = CustomOperator("solve_jvp", _native.jvp, (*PRIMALS, "saved", *CHANGES), ("dy",))
VJP = CustomOperator("solve_vjp", _native.vjp, (*PRIMALS, "saved", "dy"), CHANGES)
