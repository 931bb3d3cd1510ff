"""How torch differentiates the custom operators, in both modes and to any order.

`torch.library.register_autograd` has no forward mode, and gives zeros for it without a word. So the
rules here are attached twice: as each operator's autograd kernel, which serves eager mode, the
compiler and exported graphs; and as an `autograd.Function`, which `torch.func` can nest freely.
"""

import math
from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, TypeAlias

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from batchprox._prox.arguments import CHANGES, MOVE_WITH_CENTER, OPERANDS
from batchprox.torch import _private
from batchprox.torch._curvature import Curvature
from batchprox.torch._ops import (
    JVP,
    PRIMALS,
    SOLVE,
    SOLVE_CHECKED,
    VJP,
    CustomOperator,
    Settings,
    batch_of,
    library,
)

Tensors: TypeAlias = Sequence[Tensor | None]
# Calls a custom operator with its arguments.
Caller: TypeAlias = Callable[..., Any]

_COUNT = len(OPERANDS)
# The primals and `saved` come before a derivative's directions.
_DIRECTIONS = len(PRIMALS) + 1
_CENTER = OPERANDS.index("center")
_BITS = [1 << bit for bit in range(len(CHANGES))]


def _sum(one: Tensor | None, other: Tensor | None) -> Tensor | None:
    return other if one is None else one if other is None else one + other


def _any(tensors: Tensors) -> bool:
    return any(tensor is not None for tensor in tensors)


class _Point:
    """A solved batch, at which derivatives are taken."""

    def __init__(self, caller: Caller, tensors: Tensors, settings: Settings) -> None:
        self.caller, self.tensors, self.settings = caller, tensors[:_DIRECTIONS], settings

    def jvp(self, tangents: Tensors) -> Tensor | None:
        if not _any(tangents):
            return None
        return self.caller(JVP, *self.tensors, *tangents, *self.settings)

    def vjp(self, cotangent: Tensor | None, wanted: Sequence[bool]) -> Tensors:
        if cotangent is None or not any(wanted):
            return [None] * len(wanted)
        mask = sum(compress(_BITS, wanted))
        return tuple(self.caller(VJP, *self.tensors, cotangent, mask, *self.settings))

    def _moving_with_center(self) -> list[int]:
        """The operands that move with the centre. An infinite bound makes no difference."""
        finite = [name for name, n in self.settings.numbers().items() if math.isfinite(n)]
        return [
            i
            for i, name in enumerate(OPERANDS)
            if name in MOVE_WITH_CENTER and (self.tensors[i] is not None or name in finite)
        ]

    def jvp_with_center(self, tangents: Tensors) -> Tensor | None:
        shift, relative = tangents[_CENTER], list(tangents[:_CENTER])
        if shift is not None:
            batch = batch_of(self.tensors, self.settings)
            for i in self._moving_with_center():
                dtype = getattr(torch, batch.type_of(OPERANDS[i]))
                against = -shift.reshape(batch.shape_of(OPERANDS[i])).to(dtype)
                own = relative[i]
                relative[i] = against if own is None else against + own.to(shift.device)
        return _sum(shift, self.jvp(relative))

    def vjp_with_center(self, cotangent: Tensor | None, wanted: Sequence[bool]) -> Tensors:
        if cotangent is None or not wanted[_CENTER]:
            return (*self.vjp(cotangent, wanted[:_CENTER]), None)
        moving = self._moving_with_center()
        gradients: Any = self.vjp(cotangent, [wanted[i] or i in moving for i in range(_CENTER)])
        in_center = cotangent - sum(gradients[i].reshape(cotangent.shape) for i in moving)
        return (*gradients, in_center.to(cotangent.dtype))

    def curvature(self) -> Curvature:
        if self.caller is _call_directly and _private.in_torch_func():
            raise NotImplementedError(
                "forward mode cannot be nested over a recorded graph's batchprox operator; "
                "take one of the two derivatives in reverse mode"
            )
        return Curvature(self.caller, self.tensors[: len(PRIMALS)], self.settings)


def _save(operator: CustomOperator, ctx: Any, arguments: Sequence[Any], outputs: Any) -> None:
    tensors = arguments[: len(operator.inputs)]
    if operator.solves:
        ctx.mark_non_differentiable(outputs[1])
        tensors = (*tensors, outputs[1])
    ctx.save_for_backward(*tensors)
    ctx.save_for_forward(*tensors)
    ctx.set_materialize_grads(False)
    ctx.settings = operator.settings(arguments)
    ctx.wanted = arguments[len(operator.inputs)] if operator.selects else None


def _call_below_autograd(operator: CustomOperator, *arguments: Any) -> Any:
    with _private.below_autograd():
        return operator.op(*arguments)


def _may_be_differentiated(tensors: Tensors) -> bool:
    """False in an ordinary backward pass. The compiler's tensors can hide forward mode."""
    if torch.is_grad_enabled() or _private.in_torch_func():
        return True
    return any(
        type(tensor) not in (Tensor, torch.nn.Parameter) or unpack_dual(tensor).tangent is not None
        for tensor in tensors
        if tensor is not None
    )


def _backward(operator: CustomOperator, ctx: Any, cotangents: Tensors) -> tuple[Tensor | None, ...]:
    tensors, needs = ctx.saved_tensors, ctx.needs_input_grad
    caller = call if _may_be_differentiated((*tensors, *cotangents)) else _call_below_autograd
    point = _Point(caller, tensors, ctx.settings)
    in_directions: Tensors = ()
    if operator.solves:
        in_operands = point.vjp_with_center(cotangents[0], needs[:_COUNT])
    else:
        # Both derivatives are the scalar ⟨cotangent, J·tangents⟩ seen from one of its sides.
        if operator is JVP:
            cotangent, tangents = cotangents[0], tensors[_DIRECTIONS:]
            in_directions = point.vjp(cotangent, needs[_DIRECTIONS : _DIRECTIONS + len(CHANGES)])
        else:
            cotangent, tangents = tensors[_DIRECTIONS], cotangents
            in_directions = [point.jvp(tangents) if needs[_DIRECTIONS] else None]
        in_operands = [None] * _COUNT
        if cotangent is not None and _any(tangents) and any(needs[:_COUNT]):
            in_operands = point.curvature().gradients(cotangent, tangents, needs[:_COUNT])
    # One number may have stayed on the CPU beside an x on a GPU.
    in_operands = [
        gradient.to(operand.device) if needed and gradient is not None else None
        for gradient, operand, needed in zip(in_operands, tensors, needs, strict=False)
    ]
    gradients = (*in_operands, None, None, *in_directions)
    return (*gradients, *[None] * (len(needs) - len(gradients)))


def _jvp(operator: CustomOperator, caller: Caller, ctx: Any, tangents: Tensors) -> Any:
    # torch turns forward mode off in here, which would hide this rule from an outer level. It is
    # enough to leave out the tangents of this level.
    with _private.set_forward_mode_enabled(True):
        tensors = [t if t is None else unpack_dual(t, level=0)[0] for t in ctx.saved_tensors]
        point = _Point(caller, tensors, ctx.settings)
        moved = tangents[:_COUNT]
        if operator.solves:
            dy = point.jvp_with_center(moved)
            return torch.zeros_like(tensors[0]) if dy is None else dy, None
        if operator is JVP:
            linear = point.jvp(tangents[_DIRECTIONS : _DIRECTIONS + len(CHANGES)])
            bend = point.curvature().bend(tensors[_DIRECTIONS:], moved) if _any(moved) else None
            return _sum(linear, bend)
        wanted = [bool(ctx.wanted >> bit & 1) for bit in range(len(CHANGES))]
        changes = point.vjp(tangents[_DIRECTIONS], wanted)
        if _any(moved):
            bends = point.curvature().gradients(tensors[_DIRECTIONS], moved, wanted)
            changes = list(map(_sum, changes, bends))
        return tuple(changes)


def _call_directly(operator: CustomOperator, *arguments: Any) -> Any:
    return operator.op(*arguments)


def _register_kernel(operator: CustomOperator) -> None:
    class Prox(_private.SingleLevelFunction):  # type: ignore[misc]
        """Like a built-in operator's rule, it sees one level of `torch.func` at a time."""

        @staticmethod
        def forward(ctx: Any, *given: Any) -> Any:
            *arguments, (reverse_mode, forward_mode) = given
            # The outer levels need the modes that torch has turned off in here.
            with (
                _private.below_autograd(),
                torch.set_grad_enabled(reverse_mode),
                _private.set_forward_mode_enabled(forward_mode),
            ):
                outputs = operator.op(*arguments)
            _save(operator, ctx, arguments, outputs)
            return outputs

        @staticmethod
        def backward(ctx: Any, *cotangents: Tensor | None) -> Tensors:
            return _backward(operator, ctx, cotangents)

        @staticmethod
        def jvp(ctx: Any, *tangents: Tensor | None) -> Any:
            return _jvp(operator, _call_directly, ctx, tangents)

    def kernel(*arguments: Any) -> Any:
        if not _private.in_torch_func():
            return Prox.apply(*arguments, (False, False))
        modes = torch.is_grad_enabled(), _private.is_forward_mode_enabled()
        with _private.allow_single_level():
            return Prox.apply(*arguments, modes)

    library.impl(operator.op, torch.compiler.disable(kernel), "Autograd")


def _nestable(operator: CustomOperator) -> Any:
    class Prox(torch.autograd.Function):  # type: ignore[misc]
        @staticmethod
        def forward(*arguments: Any) -> Any:
            return operator.op(*arguments)

        @staticmethod
        def setup_context(ctx: Any, inputs: Sequence[Any], output: Any) -> None:
            _save(operator, ctx, inputs, output)

        @staticmethod
        def backward(ctx: Any, *cotangents: Tensor | None) -> Tensors:
            return _backward(operator, ctx, cotangents)

        @staticmethod
        def jvp(ctx: Any, *tangents: Tensor | None) -> Any:
            return _jvp(operator, call, ctx, tangents)

        @staticmethod
        def vmap(info: Any, dims: Sequence[int | None], *arguments: Any) -> tuple[Any, Any]:
            return operator.mapped(Prox.apply, info, dims, *arguments)

    return Prox


_NESTABLE = {operator: _nestable(operator) for operator in (SOLVE, SOLVE_CHECKED, JVP, VJP)}
for _operator in _NESTABLE:
    _register_kernel(_operator)


def call(operator: CustomOperator, *arguments: Any) -> Any:
    """The operator's results, under any transform."""
    # An `autograd.Function` cannot be functionalised.
    nestable = _private.in_torch_func() and not _private.is_functionalizing()
    return (_NESTABLE[operator].apply if nestable else operator.op)(*arguments)
