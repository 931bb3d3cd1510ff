"""The operators for torch: differentiable in both modes, and fit for `torch.compile` and `vmap`.

On a GPU they never wait, so a problem whose data are at fault gives NaN and no warning.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from . import _torch_ops
from ._batch import OPERATORS, Axes, Axis, Operator, inverse
from ._space import Array, fits

__all__ = [
    "project_l21_ball",
    "project_simplex",
    "prox_l2inf",
    "prox_neg_sq_l2inf",
    "prox_sq_l21",
    "prox_sq_l2inf",
]


def _argument(
    name: str,
    value: Array,
    x: Tensor,
    dtype: Any,
    shape: tuple[int, ...],
    order: list[int] | None = None,
) -> Tensor:
    """`value` beside x, with its axes in the order of `shape`, to which it must broadcast."""
    if isinstance(value, int | float):
        return torch.full((), value, dtype=dtype, device=x.device)
    if isinstance(value, Tensor) and value.is_complex() and not dtype.is_complex:
        raise TypeError(f"{name} holds {value.dtype}, but must hold real numbers")
    tensor = torch.as_tensor(value, dtype=dtype, device=x.device)
    if order is not None and tensor.ndim == len(order):
        tensor = tensor.permute(order)
    if not fits(tuple(tensor.shape), shape):
        raise ValueError(
            f"{name} has shape {tuple(tensor.shape)}, which does not broadcast to {shape}"
        )
    return tensor


def apply(
    op: Operator,
    x: Tensor,
    step: Array,
    weights: Array,
    center: Array,
    axis: Axis,
    threads: int | None,
) -> Tensor:
    """Brings the arguments to the shapes of the custom operator, with torch's own operations."""
    if not isinstance(x, Tensor):
        raise TypeError(f"x must be a tensor, not {type(x).__name__}")
    is_complex = x.is_complex()
    if is_complex and op.scalar_blocks:
        raise TypeError(f"x holds {x.dtype}, but must hold real numbers")
    if not is_complex and not x.is_floating_point():
        x = x.double()
    axes = Axes(op, x.ndim, axis)
    x = x.permute(axes.order)
    shape = tuple(x.shape)
    batch = shape[: -axes.core]
    real = torch.float64 if x.dtype in (torch.float64, torch.complex128) else torch.float32

    step = _argument(op.parameter, step, x, real, batch)
    if weights is not None:
        weights = _argument("weights", weights, x, real, shape[: len(batch) + 1], axes.block_order)
        weights = weights.expand(*weights.shape[:-1], shape[len(batch)])
    if center is not None:
        center = _argument("center", center, x, x.dtype, shape, axes.order)
        x = x - center

    blocks = x.unsqueeze(-1) if axes.core == 1 else x
    if is_complex:
        blocks = torch.view_as_real(blocks.resolve_conj()).flatten(-2)
    # The compiler takes the operator's own derivative. Forward mode and torch.func need more.
    solve: Callable[..., Tensor] = (
        _torch_ops.prox if torch.compiler.is_compiling() else _torch_ops.Prox.apply
    )
    y = solve(op.name, threads or 0, blocks, step, weights)
    if is_complex:
        y = torch.view_as_complex(y.unflatten(-1, (-1, 2)))
    y = y.reshape(shape)
    return (y if center is None else y + center).permute(inverse(axes.order))


def prox_sq_l2inf(
    x: Tensor,
    step: Array,
    weights: Array = None,
    center: Array = None,
    *,
    axis: Axis = None,
    threads: int | None = None,
) -> Tensor:
    """`batchprox.prox_sq_l2inf`, differentiable in every argument.

    >>> torch.func.grad(lambda x: prox_sq_l2inf(x, 0.5).sum())(torch.tensor([4.0, 1.0]))
    tensor([0.5000, 1.0000])
    """
    return apply(OPERATORS["sq-l2inf"], x, step, weights, center, axis, threads)


def prox_neg_sq_l2inf(
    x: Tensor,
    step: Array,
    weights: Array = None,
    center: Array = None,
    *,
    axis: Axis = None,
    threads: int | None = None,
) -> Tensor:
    """`batchprox.prox_neg_sq_l2inf`, differentiable in every argument.

    >>> torch.func.grad(lambda x: prox_neg_sq_l2inf(x, 0.25).sum())(torch.tensor([5.0, 50.0]))
    tensor([2., 1.])
    """
    return apply(OPERATORS["neg-sq-l2inf"], x, step, weights, center, axis, threads)


def prox_l2inf(
    x: Tensor,
    step: Array,
    weights: Array = None,
    center: Array = None,
    *,
    axis: Axis = None,
    threads: int | None = None,
) -> Tensor:
    """`batchprox.prox_l2inf`, differentiable in every argument.

    >>> torch.func.grad(lambda x: prox_l2inf(x, 0.5).sum())(torch.tensor([3.0, 1.0]))
    tensor([1., 1.])
    """
    return apply(OPERATORS["l2inf"], x, step, weights, center, axis, threads)


def prox_sq_l21(
    x: Tensor,
    step: Array,
    weights: Array = None,
    center: Array = None,
    *,
    axis: Axis = None,
    threads: int | None = None,
) -> Tensor:
    """`batchprox.prox_sq_l21`, differentiable in every argument.

    >>> torch.func.grad(lambda x: prox_sq_l21(x, 0.5).sum())(torch.tensor([4.0, 1.0]))
    tensor([0.5000, 0.0000])
    """
    return apply(OPERATORS["sq-l21"], x, step, weights, center, axis, threads)


def project_l21_ball(
    x: Tensor,
    radius: Array,
    weights: Array = None,
    center: Array = None,
    *,
    axis: Axis = None,
    threads: int | None = None,
) -> Tensor:
    """`batchprox.project_l21_ball`, differentiable in every argument.

    >>> torch.func.grad(lambda x: project_l21_ball(x, 2.0).sum())(torch.tensor([3.0, -2.0]))
    tensor([1., 1.])
    """
    return apply(OPERATORS["l21-ball"], x, radius, weights, center, axis, threads)


def project_simplex(
    x: Tensor,
    radius: Array = 1.0,
    weights: Array = None,
    center: Array = None,
    *,
    axis: Axis = None,
    threads: int | None = None,
) -> Tensor:
    """`batchprox.project_simplex`, differentiable in every argument.

    >>> torch.func.grad(lambda x: project_simplex(x, 1.0).sum())(torch.tensor([0.0, 0.5]))
    tensor([0., 0.])
    """
    return apply(OPERATORS["simplex"], x, radius, weights, center, axis, threads)
