"""Second derivatives for torch, from the operators' closed formulas."""

from collections.abc import Callable, Mapping, Sequence

import torch
from torch import Tensor

from batchprox._prox.arguments import OPERANDS, OPERATORS, SCOPES, VALUE
from batchprox._prox.formulas import Piece, centered
from batchprox.torch._ops import Settings, batch_of


def _segments(offsets: Tensor, blocks: int) -> tuple[Callable[..., Tensor], Callable[..., Tensor]]:
    """`Piece.total` and `Piece.spread` for a ragged batch."""
    owner = torch.searchsorted(offsets[1:], torch.arange(blocks, device=offsets.device), right=True)

    def total(terms: Tensor) -> Tensor:
        return terms.new_zeros(offsets.shape[0] - 1, 1).index_add(0, owner, terms)[owner]

    return total, lambda values: values[owner, 0]


class Curvature:
    """The second derivatives at one batch. Tensors are shaped as the custom operators take them.

    Only reverse mode is used, because it nests inside any other mode.
    """

    def __init__(
        self, solve: Callable[..., Tensor], primals: Sequence[Tensor | None], settings: Settings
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
        result = solve(*narrowed, offsets, *plain)
        self.piece = Piece(
            torch,
            OPERATORS[settings.name],
            settings.at_most,
            point,
            self._widened("y", result),
            *(
                (lambda terms: terms.sum(-2, keepdim=True), lambda values: values)
                if offsets is None
                else _segments(offsets, result.shape[0])
            ),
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
