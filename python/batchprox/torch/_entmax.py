"""The mappings, modules and losses of the `entmax` package, on the library's operators."""

from collections.abc import Callable
from typing import Any, TypeAlias

import torch
from torch import Tensor

from batchprox._prox import operators as _operators

Alpha: TypeAlias = float | Tensor


def sparsemax(X: Tensor, dim: int = -1, k: int | None = None) -> Tensor:
    """A sparse softmax: the projection onto the probability simplex along `dim`.

    An entry of -inf is masked out. A row that is all masked gives zeros, with a gradient of 0.

    >>> sparsemax(torch.tensor([-2, 0, 0.5]))
    tensor([0.0000, 0.2500, 0.7500])
    """
    return _operators.sparsemax(X, dim)


def entmax15(X: Tensor, dim: int = -1, k: int | None = None) -> Tensor:
    """1.5-entmax along `dim`: yᵢ = max(xᵢ/2 - t, 0)², summing to 1. Masks are as in `sparsemax`.

    >>> entmax15(torch.tensor([-2, 0, 0.5]))
    tensor([0.0000, 0.3260, 0.6740])
    """
    return _operators.entmax15(X, dim)


def _kept_axes(value: Alpha, x: Tensor) -> Alpha:
    """A tensor that broadcasts to x from the right, with all the axes of x."""
    if isinstance(value, Tensor) and 0 < value.ndim < x.ndim:
        return value[(None,) * (x.ndim - value.ndim)]
    return value


def entmax_bisect(
    X: Tensor, alpha: Alpha = 1.5, dim: int = -1, n_iter: int = 50, ensure_sum_one: bool = True
) -> Tensor:
    """α-entmax along `dim`, for any α ≥ 1, and differentiable in it. Masks are as in `sparsemax`.

    A tensor `alpha` broadcasts to `X`, with an extent of 1 along `dim`.

    >>> entmax_bisect(torch.tensor([-2, 0, 0.5]), alpha=2)
    tensor([0.0000, 0.2500, 0.7500])
    """
    return _operators.entmax(X, _kept_axes(alpha, X), dim)


def sparsemax_bisect(
    X: Tensor, dim: int = -1, n_iter: int | None = 50, ensure_sum_one: bool = True
) -> Tensor:
    """The same as `sparsemax`."""
    return sparsemax(X, dim)


def budget_bisect(X: Tensor, budget: Alpha = 2, dim: int = -1, n_iter: int = 50) -> Tensor:
    """The projection onto 0 ≤ y ≤ 1, Σ y = budget along `dim`: a soft choice of that many."""
    return _operators.project_capped_simplex(X, _kept_axes(budget, X), axis=dim)


def _loss(x: Tensor, target: Tensor, mapping: Callable[[Tensor], Tensor], alpha: Alpha) -> Tensor:
    """⟨y, x⟩ - x[target] - Ω(y), whose gradient is y less the target's unit vector.

    On the support, x is ∇Ω(y) plus one constant, which the largest entry gives. So ⟨y, x⟩ needs no
    product with x, whose entries may be -inf, or share an offset that would cancel.
    """
    if target.is_floating_point() or target.is_complex():
        raise TypeError(f"target holds {target.dtype}, but must hold the classes as integers")
    if x.ndim == 0 or target.shape != x.shape[:-1]:
        raise ValueError(
            f"X has shape {tuple(x.shape)} and target {tuple(target.shape)}, "
            "but target must hold a class for each row of X"
        )
    x = x if x.is_floating_point() or x.is_complex() else x.double()
    scores = x.to(torch.promote_types(x.dtype, torch.float32))
    y = mapping(scores)
    top, best = y.max(-1)
    best_score, target_score = scores.gather(-1, torch.stack([best, target.long()], -1)).unbind(-1)
    # The floors keep the derivatives finite off the support, where y is 0, and at α = 1.
    floor = 1e-24
    if isinstance(alpha, Tensor):
        beta = (alpha.to(y) - 1).clamp_min(floor)
        each = beta[..., None]
    else:
        beta = each = max(alpha - 1, floor)
    powers = (y * y.clamp_min(floor) ** each).sum(-1)
    rest = (powers - 1) / (beta + 1) - torch.expm1(beta * top.clamp_min(floor).log()) / beta
    loss = torch.where(top == 0, 0, rest + (best_score - target_score))
    # Under autocast a loss stays in float32, as torch's own do.
    return loss if torch.is_autocast_enabled(x.device.type) else loss.to(x.dtype)


def sparsemax_loss(X: Tensor, target: Tensor, k: int | None = None) -> Tensor:
    """The loss that is to `sparsemax` as cross-entropy is to softmax, for each row of `X`.

    `X` is (..., classes), and `target` holds each row's class. A row that is all masked gives 0.

    >>> sparsemax_loss(torch.tensor([[-2, 0, 0.5], [0, 3, 0]]), torch.tensor([1, 1]))
    tensor([0.5625, 0.0000])
    """
    return _loss(X, target, sparsemax, 2)


def entmax15_loss(X: Tensor, target: Tensor, k: int | None = None) -> Tensor:
    """The same as `sparsemax_loss`, for `entmax15`.

    >>> entmax15_loss(torch.tensor([[-2, 0, 0.5], [0, 3, 0]]), torch.tensor([1, 1]))
    tensor([0.6844, 0.0000])
    """
    return _loss(X, target, entmax15, 1.5)


def entmax_bisect_loss(X: Tensor, target: Tensor, alpha: Alpha = 1.5, n_iter: int = 50) -> Tensor:
    """The same as `sparsemax_loss`, for `entmax_bisect`. `alpha` may have an entry for each row."""
    if isinstance(alpha, Tensor) and alpha.ndim == X.ndim:
        alpha = alpha.squeeze(-1)
    return _loss(X, target, lambda scores: _operators.entmax(scores, alpha), alpha)


def sparsemax_bisect_loss(X: Tensor, target: Tensor, n_iter: int = 50) -> Tensor:
    """The same as `sparsemax_loss`."""
    return sparsemax_loss(X, target)


class _Mapping(torch.nn.Module):  # type: ignore[misc]
    def __init__(self, dim: int = -1, k: int | None = None) -> None:
        super().__init__()
        self.dim, self.k = dim, k

    def extra_repr(self) -> str:
        return f"dim={self.dim}"


class Sparsemax(_Mapping):
    """`sparsemax` as a module, in the place of `torch.nn.Softmax`."""

    def forward(self, X: Tensor) -> Tensor:
        return sparsemax(X, self.dim)


class Entmax15(_Mapping):
    """`entmax15` as a module, in the place of `torch.nn.Softmax`."""

    def forward(self, X: Tensor) -> Tensor:
        return entmax15(X, self.dim)


class SparsemaxBisect(Sparsemax):
    """The same as `Sparsemax`."""

    def __init__(self, dim: int = -1, n_iter: int | None = None) -> None:
        super().__init__(dim)


class EntmaxBisect(_Mapping):
    """`entmax_bisect` as a module. An `alpha` that is a `torch.nn.Parameter` is learned."""

    def __init__(self, alpha: Alpha = 1.5, dim: int = -1, n_iter: int = 50) -> None:
        super().__init__(dim)
        self.alpha = alpha

    def forward(self, X: Tensor) -> Tensor:
        return entmax_bisect(X, self.alpha, self.dim)


class BudgetBisect(_Mapping):
    """`budget_bisect` as a module."""

    def __init__(self, budget: Alpha = 2, dim: int = -1, n_iter: int = 50) -> None:
        super().__init__(dim)
        self.budget = budget

    def forward(self, X: Tensor) -> Tensor:
        return budget_bisect(X, self.budget, self.dim)


class _Loss(torch.nn.Module):  # type: ignore[misc]
    def __init__(
        self,
        k: int | None = None,
        ignore_index: int = -100,
        reduction: str = "elementwise_mean",
        *,
        dim: int | None = None,
    ) -> None:
        super().__init__()
        if reduction not in ("elementwise_mean", "mean", "sum", "none"):
            raise ValueError(
                f"reduction is {reduction!r}, but must be 'mean' (or 'elementwise_mean'), "
                "'sum' or 'none'"
            )
        self.k, self.ignore_index, self.reduction, self.dim = k, ignore_index, reduction, dim

    def _classes_last(self, scores: Tensor, target: Tensor) -> Tensor:
        if self.dim is not None:
            return scores.movedim(self.dim, -1)
        if scores.ndim < 3 or scores.movedim(1, -1).shape[:-1] != target.shape:
            return scores
        if scores.shape[:-1] == target.shape:
            raise ValueError(
                f"X has shape {tuple(scores.shape)}, so its classes may lie along axis 1, as in "
                "CrossEntropyLoss, or along the last; give the loss dim=1 or dim=-1"
            )
        return scores.movedim(1, -1)

    def forward(self, X: Tensor, target: Tensor) -> Tensor:
        ignored = target == self.ignore_index
        scores = self._classes_last(X, target)
        losses = self.loss(scores, target.masked_fill(ignored, 0))
        losses = losses.masked_fill(ignored, 0)
        if self.reduction == "none":
            return losses
        if self.reduction == "sum":
            return losses.sum()
        # A sum in a half type can overflow where the mean does not.
        total = losses.sum(dtype=torch.promote_types(losses.dtype, torch.float32))
        return (total / (~ignored).sum()).to(losses.dtype)


class SparsemaxLoss(_Loss):
    """`sparsemax_loss` as a module, in the place of `torch.nn.CrossEntropyLoss`.

    Rows whose target is `ignore_index` do not count. `reduction` is "mean" (also called
    "elementwise_mean"), "sum" or "none". `dim` is the axis of the classes. By default it is axis 1
    or the last, whichever the target lacks, and shapes that fit both are refused.
    """

    def loss(self, X: Tensor, target: Tensor) -> Tensor:
        return sparsemax_loss(X, target)


class Entmax15Loss(_Loss):
    """`entmax15_loss` as a module, with the arguments of `SparsemaxLoss`."""

    def loss(self, X: Tensor, target: Tensor) -> Tensor:
        return entmax15_loss(X, target)


class SparsemaxBisectLoss(SparsemaxLoss):
    """The same as `SparsemaxLoss`."""

    def __init__(self, n_iter: int = 50, *arguments: Any, **keywords: Any) -> None:
        super().__init__(None, *arguments, **keywords)


class EntmaxBisectLoss(_Loss):
    """`entmax_bisect_loss` as a module, with the later arguments of `SparsemaxLoss`."""

    def __init__(
        self, alpha: Alpha = 1.5, n_iter: int = 50, *arguments: Any, **keywords: Any
    ) -> None:
        super().__init__(None, *arguments, **keywords)
        self.alpha = alpha

    def loss(self, X: Tensor, target: Tensor) -> Tensor:
        return entmax_bisect_loss(X, target, self.alpha)
