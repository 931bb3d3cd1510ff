"""Second derivatives for torch, from the operators' closed formulas."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from batchprox._prox.arguments import OPERANDS, OPERATORS, SCOPES, VALUE
from batchprox._prox.formulas import Piece, Segments, centered
from batchprox.torch._ops import JVP, SOLVE, Settings, batch_of


class _Segments(Segments):
    def sum(self, terms: Tensor) -> Tensor:
        zeros = terms.new_zeros(*terms.shape[:-2], self.count, 1)
        return zeros.index_add(-2, self.owner, terms)


class Curvature:
    """The second derivatives at one batch. Tensors are shaped as the custom operators take them.

    Only reverse mode is used, because it nests inside any other mode.
    """

    def __init__(
        self, call: Callable[..., Any], primals: Sequence[Tensor | None], settings: Settings
    ) -> None:
        *operands, offsets = primals
        batch = batch_of(primals, settings)
        self.has_dim, self.real = settings.has_dim, getattr(torch, batch.type_of("step"))
        self.device = batch.adapter.like.device
        self.operands = self._by_name(operands)
        for name, number in batch.numbers.items():
            scalar = torch.full((), number, dtype=self.real, device=self.device)
            self.operands[name] = scalar.expand(batch.shape_of(name))
        point = centered(
            {name: self._widened(name, t.detach()) for name, t in self.operands.items()}
        )
        narrowed = [
            point[name].reshape(self.operands[name].shape) if name in point else None
            for name in OPERANDS
        ]
        plain = settings._replace(
            check=False, common_step=None, common_lower=None, common_upper=None
        )
        result, _ = call(SOLVE, *narrowed, offsets, *plain)

        def jvp(at: Mapping[str, Tensor], changes: Mapping[str, Tensor]) -> Tensor:
            full = at["x"].shape
            tensors = {name: tensor.expand(full)[..., 0] for name, tensor in at.items()}
            tensors |= {f"d{name}": tensor.expand(full)[..., 0] for name, tensor in changes.items()}
            tensors["offsets"] = offsets if batch.axes.is_ragged else None
            scalars = plain._replace(has_dim=False, unequal_blocks=False)
            return call(JVP, *map(tensors.get, JVP.inputs), *scalars)[..., None]

        indices = torch.arange(point["x"].shape[-2], device=self.device)
        self.piece = Piece(
            torch,
            OPERATORS[settings.name],
            settings.at_most,
            point,
            self._widened("y", result),
            indices,
            _Segments(torch, offsets, indices) if batch.axes.is_ragged else None,
            _Segments(torch, offsets, indices) if settings.unequal_blocks else None,
            jvp,
        )

    def _by_name(self, tensors: Sequence[Tensor | None]) -> dict[str, Tensor]:
        named = zip(OPERANDS, tensors, strict=False)
        return {name: tensor.to(self.device) for name, tensor in named if tensor is not None}

    def _widened(self, name: str, tensor: Tensor) -> Tensor:
        """With the axes of blocks and dim, and in the type that arithmetic is done in."""
        missing = VALUE - SCOPES[name] or int(not self.has_dim)
        return tensor.to(self.real)[(..., *[None] * missing)]

    def _formula(self, operands: Mapping[str, Tensor]) -> Tensor:
        x = operands["x"]
        y = self.piece({name: self._widened(name, t) for name, t in operands.items()})
        return y.reshape(x.shape).to(x.dtype)

    def _gradients(self, cotangent: Tensor, tangents: Mapping[str, Tensor]) -> dict[str, Tensor]:
        def first(operands: Mapping[str, Tensor]) -> dict[str, Tensor]:
            (gradients,) = torch.func.vjp(self._formula, operands)[1](cotangent)
            return {name: gradients[name] for name in tangents}

        second: dict[str, Tensor] = torch.func.vjp(first, self.operands)[1](dict(tangents))[0]
        return second

    def gradients(
        self, cotangent: Tensor, tangents: Sequence[Tensor | None], wanted: Sequence[bool]
    ) -> list[Tensor | None]:
        """The gradients of ⟨cotangent, J·tangents⟩ in the wanted operands."""
        found = self._gradients(cotangent, self._by_name(tangents))
        return [found[name] if flag else None for name, flag in zip(OPERANDS, wanted, strict=False)]

    def bend(self, tangents: Sequence[Tensor | None], others: Sequence[Tensor | None]) -> Tensor:
        """The change of J·tangents along `others`."""
        along = self._by_name(others)

        # This is linear in the cotangent, so its transpose is the same at any.
        def gradients(cotangent: Tensor) -> dict[str, Tensor]:
            found = self._gradients(cotangent, self._by_name(tangents))
            return {name: found[name] for name in along}

        return torch.func.vjp(gradients, torch.zeros_like(self.operands["x"]))[1](along)[0]
