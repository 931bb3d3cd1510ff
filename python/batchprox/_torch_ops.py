"""The custom operators torch.ops.batchprox.{prox, jvp, vjp}.

x is (..., blocks, dim). The step broadcasts to (...), and the weights to (..., blocks).
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from . import _general
from ._batch import Batch, find_operator

_BLOCKS = (-2, -1)


def _prox(name: str, threads: int, x: Tensor, step: Tensor, weights: Tensor | None) -> Tensor:
    batch = Batch(find_operator(name), x, step, weights, None, _BLOCKS, threads, {})
    return _general.solve(batch, None, not x.is_cuda, {})


def _jvp(
    name: str,
    threads: int,
    x: Tensor,
    step: Tensor,
    weights: Tensor | None,
    dx: Tensor | None,
    dstep: Tensor | None,
    dweights: Tensor | None,
) -> Tensor:
    return _general.prox_jvp(
        name, x, step, weights, dx=dx, dstep=dstep, dweights=dweights, axis=_BLOCKS, threads=threads
    )


def _vjp(
    name: str,
    threads: int,
    x: Tensor,
    step: Tensor,
    weights: Tensor | None,
    cotangent: Tensor,
    in_step: bool,
    in_weights: bool,
) -> tuple[Tensor, Tensor, Tensor]:
    """A gradient that is not asked for has a last axis of size 0."""
    dx, dstep, dweights = _general.prox_vjp(
        name,
        x,
        step,
        weights,
        cotangent=cotangent,
        in_step=in_step,
        in_weights=in_weights,
        axis=_BLOCKS,
        threads=threads,
    )
    absent = (*x.shape[:-2], 0)
    return (
        dx,
        dstep if in_step else step.new_empty(absent),
        dweights if in_weights else step.new_empty(absent),
    )


def _fake_result(name: str, threads: int, x: Tensor, *rest: object) -> Tensor:
    return x.new_empty(x.shape)


def _fake_gradients(
    name: str,
    threads: int,
    x: Tensor,
    step: Tensor,
    weights: Tensor | None,
    cotangent: Tensor,
    in_step: bool,
    in_weights: bool,
) -> tuple[Tensor, Tensor, Tensor]:
    real = torch.promote_types(x.dtype, torch.float32)
    absent = (*x.shape[:-2], 0)
    return (
        x.new_empty(x.shape),
        x.new_empty(x.shape[:-2], dtype=real) if in_step else step.new_empty(absent),
        x.new_empty(x.shape[:-1], dtype=real) if in_weights else step.new_empty(absent),
    )


def _define(
    name: str, kernel: Callable[..., Any], fake: Callable[..., Any], cores: Sequence[int]
) -> Any:
    """`cores` gives, for each tensor argument, its number of axes after those of the batch."""
    op = torch.library.custom_op(f"batchprox::{name}", kernel, mutates_args=())
    op.register_fake(fake)

    def vectorise(info: Any, dims: Sequence[int | None], *given: Any) -> tuple[Any, Any]:
        # The mapped axis becomes the first axis of the batch.
        arguments = list(given)
        if dims[2] is None:
            arguments[2] = given[2].expand(info.batch_size, *given[2].shape)
        rank = arguments[2].ndim - 2
        for i, core in enumerate(cores, start=2):
            if dims[i] is not None:
                moved = given[i].movedim(dims[i], 0)
                arguments[i] = moved.reshape(
                    info.batch_size, *[1] * (rank + core - moved.ndim), *moved.shape[1:]
                )
        result = op(*arguments)
        return result, (0,) * len(result) if isinstance(result, tuple) else 0

    op.register_vmap(vectorise)
    return op


prox = _define("prox", _prox, _fake_result, (2, 0, 1))
jvp = _define("jvp", _jvp, _fake_result, (2, 0, 1, 2, 0, 1))
vjp = _define("vjp", _vjp, _fake_gradients, (2, 0, 1, 2))


def _save(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
    ctx.settings = inputs[:2]
    ctx.save_for_backward(*inputs[2:])
    ctx.save_for_forward(*inputs[2:])


class _Once(torch.autograd.Function):  # type: ignore[misc]
    """Lets torch.func call a derivative, and refuses to differentiate that again."""

    generate_vmap_rule = True

    @staticmethod
    def forward(op: Any, *arguments: Any) -> Any:
        return op(*arguments)

    @staticmethod
    def setup_context(ctx: Any, inputs: object, output: object) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor) -> None:
        raise NotImplementedError("batchprox's operators have no second derivatives")

    jvp = backward


def _backward(ctx: Any, cotangent: Tensor) -> tuple[Tensor | None, ...]:
    x, step, weights = ctx.saved_tensors
    in_step = ctx.needs_input_grad[3]
    in_weights = weights is not None and ctx.needs_input_grad[4]
    dx, dstep, dweights = _Once.apply(
        vjp, *ctx.settings, x, step, weights, cotangent, in_step, in_weights
    )
    return (
        None,
        None,
        dx,
        dstep.sum_to_size(step.shape) if in_step else None,
        dweights.sum_to_size(weights.shape) if in_weights else None,
    )


prox.register_autograd(_backward, setup_context=_save)


class Prox(torch.autograd.Function):  # type: ignore[misc]
    """`prox` with forward mode, which a custom operator cannot have by itself."""

    generate_vmap_rule = True
    setup_context = staticmethod(_save)
    backward = staticmethod(_backward)

    @staticmethod
    def forward(name: str, threads: int, x: Tensor, step: Tensor, weights: Tensor | None) -> Tensor:
        return prox(name, threads, x, step, weights)

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor | None) -> Tensor:
        return _Once.apply(jvp, *ctx.settings, *ctx.saved_tensors, *tangents[2:])
