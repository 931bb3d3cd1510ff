"""How torch differentiates the custom operators, in both modes and to any order.

`torch.library.register_autograd` has no forward mode, and gives zeros for it without a word. So the
rules here are attached twice: as each operator's autograd kernel, which serves eager mode, the
compiler and exported graphs; and as an `autograd.Function`, which `torch.func` can nest freely.
"""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, TypeAlias

import torch
from torch import Tensor
from torch._C._functorch import TransformType, get_interpreter_stack
from torch._functorch.utils import enable_single_level_autograd_function
from torch.autograd import forward_ad

from batchprox._prox.arguments import CHANGES, MOVE_WITH_CENTER, OPERANDS
from batchprox.torch._curvature import Curvature
from batchprox.torch._ops import (
    JVP,
    PRIMALS,
    SETTINGS_COUNT,
    SOLVE,
    VJP,
    CustomOperator,
    Settings,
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
_DEVICE_KEYS = (torch._C.DispatchKey.CPU, torch._C.DispatchKey.CUDA)
_MOVE_WITH_CENTER = [OPERANDS.index(name) for name in MOVE_WITH_CENTER]


def _in_torch_func() -> bool:
    return bool(torch._C._are_functorch_transforms_active())


def _sum(one: Tensor | None, other: Tensor | None) -> Tensor | None:
    return other if one is None else one if other is None else one + other


def _any(tensors: Tensors) -> bool:
    return any(tensor is not None for tensor in tensors)


class _Point:
    """A solved batch, at which derivatives are taken."""

    def __init__(self, caller: Caller, tensors: Tensors, settings: Sequence[Any]) -> None:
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

    def _moving_with_center(self) -> list[tuple[int, Tensor]]:
        given = [(i, self.tensors[i]) for i in _MOVE_WITH_CENTER]
        return [(i, operand) for i, operand in given if operand is not None]

    def jvp_with_center(self, tangents: Tensors) -> Tensor | None:
        shift, relative = tangents[_CENTER], list(tangents[:_CENTER])
        if shift is not None:
            for i, operand in self._moving_with_center():
                relative[i] = _sum(relative[i], -shift.reshape(operand.shape).to(operand.dtype))
        return _sum(shift, self.jvp(relative))

    def vjp_with_center(self, cotangent: Tensor | None, wanted: Sequence[bool]) -> Tensors:
        if cotangent is None or not wanted[_CENTER]:
            return (*self.vjp(cotangent, wanted[:_CENTER]), None)
        moving = [i for i, _ in self._moving_with_center()]
        gradients: Any = self.vjp(cotangent, [wanted[i] or i in moving for i in range(_CENTER)])
        in_center = cotangent - sum(gradients[i].reshape(cotangent.shape) for i in moving)
        return (*gradients, in_center.to(cotangent.dtype))

    def curvature(self) -> Curvature:
        if self.caller is _call_directly and _in_torch_func():
            raise NotImplementedError(
                "forward mode cannot be nested over a recorded graph's batchprox operator; "
                "take one of the two derivatives in reverse mode"
            )
        return Curvature(
            lambda *arguments: self.caller(SOLVE, *arguments)[0],
            self.tensors[: len(PRIMALS)],
            Settings(*self.settings),
        )


def _save(operator: CustomOperator, ctx: Any, arguments: Sequence[Any], outputs: Any) -> None:
    tensors = arguments[: len(operator.inputs)]
    if operator is SOLVE:
        ctx.mark_non_differentiable(outputs[1])
        tensors = (*tensors, outputs[1])
    ctx.save_for_backward(*tensors)
    ctx.save_for_forward(*tensors)
    ctx.set_materialize_grads(False)
    ctx.rest = arguments[len(operator.inputs) :]


def _may_be_differentiated(cotangent: Tensor | None) -> bool:
    """False in an ordinary backward pass. The compiler's tensors can hide forward mode."""
    return bool(
        torch.is_grad_enabled()
        or type(cotangent) is not Tensor
        or forward_ad._current_level >= 0
        or _in_torch_func()
    )


def _call_below_autograd(operator: CustomOperator, *arguments: Any) -> Any:
    """Skips the operator's autograd kernel, which is a large share of a small call."""
    with torch._C._AutoDispatchBelowAutograd():
        return operator.op(*arguments)


def _call_kernel(operator: CustomOperator, *arguments: Any) -> Any:
    return operator.kernel(*arguments)


def _backward_caller(ctx: Any, x: Tensor, cotangent: Tensor | None) -> Caller:
    """The shortest way that leaves out nothing which torch would do."""
    if _may_be_differentiated(cotangent):
        return call
    if (
        getattr(ctx, "reached_kernel", False)
        and torch._C._dispatch_keys(cotangent) == torch._C._dispatch_keys(x)
        and type(x) is Tensor
        and not torch._C._len_torch_dispatch_stack()
    ):
        return _call_kernel
    return _call_below_autograd


def _backward(operator: CustomOperator, ctx: Any, cotangents: Tensors) -> tuple[Tensor | None, ...]:
    tensors, needs = ctx.saved_tensors, ctx.needs_input_grad
    caller = _backward_caller(ctx, tensors[0], cotangents[0]) if operator is SOLVE else call
    point = _Point(caller, tensors, ctx.rest[-SETTINGS_COUNT:])
    in_directions: Tensors = ()
    if operator is SOLVE:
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
    gradients = (*in_operands, None, None, *in_directions)
    return (*gradients, *[None] * (len(needs) - len(gradients)))


def _jvp(operator: CustomOperator, caller: Caller, ctx: Any, tangents: Tensors) -> Any:
    # torch turns forward mode off in here, which would hide this rule from an outer level. It is
    # enough to leave out the tangents of this level.
    with forward_ad._set_fwd_grad_enabled(True):
        tensors = [t if t is None else torch._unpack_dual(t, 0)[0] for t in ctx.saved_tensors]
        point = _Point(caller, tensors, ctx.rest[-SETTINGS_COUNT:])
        moved = tangents[:_COUNT]
        if operator is SOLVE:
            dy = point.jvp_with_center(moved)
            return torch.zeros_like(tensors[0]) if dy is None else dy, None
        if operator is JVP:
            linear = point.jvp(tangents[_DIRECTIONS : _DIRECTIONS + len(CHANGES)])
            bend = point.curvature().bend(tensors[_DIRECTIONS:], moved) if _any(moved) else None
            return _sum(linear, bend)
        wanted = [bool(ctx.rest[0] >> bit & 1) for bit in range(len(CHANGES))]
        changes = point.vjp(tangents[_DIRECTIONS], wanted)
        if _any(moved):
            bends = point.curvature().gradients(tensors[_DIRECTIONS], moved, wanted)
            changes = list(map(_sum, changes, bends))
        return tuple(changes)


def _call_directly(operator: CustomOperator, *arguments: Any) -> Any:
    return operator.op(*arguments)


def _register_kernel(operator: CustomOperator) -> None:
    class Prox(torch.autograd.function._SingleLevelFunction):  # type: ignore[misc]
        """Like a built-in operator's rule, it sees one level of `torch.func` at a time."""

        @staticmethod
        def forward(ctx: Any, *given: Any) -> Any:
            arguments, (keys, modes) = given[:-1], given[-1]
            keys &= torch._C._after_autograd_keyset
            # With nothing left for the dispatcher to do, it would only cost time.
            ctx.reached_kernel = modes is None and keys.highestPriorityTypeId() in _DEVICE_KEYS
            if ctx.reached_kernel:
                outputs = operator.kernel(*arguments)
            elif modes is None:
                with torch._C._AutoDispatchBelowAutograd():
                    outputs = operator.op.redispatch(keys, *arguments)
            else:  # The outer levels need the modes that torch has turned off in here.
                with (
                    torch._C._AutoDispatchBelowAutograd(),
                    torch.set_grad_enabled(modes[0]),
                    forward_ad._set_fwd_grad_enabled(modes[1]),
                ):
                    outputs = operator.op.redispatch(keys, *arguments)
            _save(operator, ctx, arguments, outputs)
            return outputs

        @staticmethod
        def backward(ctx: Any, *cotangents: Tensor | None) -> Tensors:
            return _backward(operator, ctx, cotangents)

        @staticmethod
        def jvp(ctx: Any, *tangents: Tensor | None) -> Any:
            return _jvp(operator, _call_directly, ctx, tangents)

    def kernel(keys: Any, *arguments: Any) -> Any:
        if not _in_torch_func():
            return Prox.apply(*arguments, (keys, None))
        modes = torch.is_grad_enabled(), torch._C._is_fwd_grad_enabled()
        with enable_single_level_autograd_function():
            return Prox.apply(*arguments, (keys, modes))

    library.impl(operator.op, torch.compiler.disable(kernel), "Autograd", with_keyset=True)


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


_NESTABLE = {operator: _nestable(operator) for operator in (SOLVE, JVP, VJP)}
for _operator in _NESTABLE:
    _register_kernel(_operator)


def call(operator: CustomOperator, *arguments: Any) -> Any:
    # An `autograd.Function` cannot be functionalised.
    nestable = _in_torch_func() and all(
        level.key() != TransformType.Functionalize for level in get_interpreter_stack()
    )
    return (_NESTABLE[operator].apply if nestable else operator.op)(*arguments)


# The compiler's front end cannot look into a function with a rule for forward mode.
@torch.compiler.allow_in_graph  # type: ignore[untyped-decorator]
def _solve_in_torch_func(*arguments: Any) -> Any:
    return call(SOLVE, *arguments)[0]


def solve(*arguments: Any) -> Any:
    """The result of torch.ops.batchprox.solve, under any transform."""
    if _in_torch_func():
        return _solve_in_torch_func(*arguments)
    return torch.ops.batchprox.solve.default(*arguments)[0]
