"""The operators for torch, with sparse replacements for softmax and cross-entropy.

The mappings, modules and losses take the arguments of their namesakes in the `entmax` package. Its
`k`, the size of a partial sort, is accepted and has no effect, since nothing here is sorted.
"""

import torch
from torch import Tensor

from batchprox._prox import operators as _operators
from batchprox._prox.operators import (
    project_capped_simplex,
    project_l1_ball,
    project_l1_box,
    project_l21_ball,
    project_simplex,
    prox_l1,
    prox_l2inf,
    prox_l21,
    prox_linf,
    prox_neg_sq_l2inf,
    prox_sq_l2inf,
    prox_sq_l21,
)
from batchprox.torch import _apply  # noqa: F401

__all__ = [
    "Entmax15",
    "Entmax15Loss",
    "Sparsemax",
    "SparsemaxLoss",
    "entmax15",
    "entmax15_loss",
    "project_capped_simplex",
    "project_l1_ball",
    "project_l1_box",
    "project_l21_ball",
    "project_simplex",
    "prox_l1",
    "prox_l21",
    "prox_l2inf",
    "prox_linf",
    "prox_neg_sq_l2inf",
    "prox_sq_l21",
    "prox_sq_l2inf",
    "sparsemax",
    "sparsemax_loss",
]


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


def _loss(x: Tensor, target: Tensor, is_sparsemax: bool) -> Tensor:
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
    y = sparsemax(scores) if is_sparsemax else entmax15(scores)
    top, best = y.max(-1)
    best_score, target_score = scores.gather(-1, torch.stack([best, target.long()], -1)).unbind(-1)
    if is_sparsemax:
        rest = (y.square().sum(-1) - 1) / 2 + (1 - top)
    else:
        # The floor keeps the root's derivative finite off the support, where y is 0.
        floor = 1e-24
        powers = (y * y.clamp_min(floor).sqrt()).sum(-1)
        rest = (powers - 1) * (2 / 3) + 2 * (1 - top.clamp_min(floor).sqrt())
    loss = torch.where(top == 0, 0, rest + (best_score - target_score))
    # Under autocast a loss stays in float32, as torch's own do.
    return loss if torch.is_autocast_enabled(x.device.type) else loss.to(x.dtype)


def sparsemax_loss(X: Tensor, target: Tensor, k: int | None = None) -> Tensor:
    """The loss that is to `sparsemax` as cross-entropy is to softmax, for each row of `X`.

    `X` is (..., classes), and `target` holds each row's class. A row that is all masked gives 0.

    >>> sparsemax_loss(torch.tensor([[-2, 0, 0.5], [0, 3, 0]]), torch.tensor([1, 1]))
    tensor([0.5625, 0.0000])
    """
    return _loss(X, target, is_sparsemax=True)


def entmax15_loss(X: Tensor, target: Tensor, k: int | None = None) -> Tensor:
    """The same as `sparsemax_loss`, for `entmax15`.

    >>> entmax15_loss(torch.tensor([[-2, 0, 0.5], [0, 3, 0]]), torch.tensor([1, 1]))
    tensor([0.6844, 0.0000])
    """
    return _loss(X, target, is_sparsemax=False)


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


class _Loss(torch.nn.Module):  # type: ignore[misc]
    _is_sparsemax: bool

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
        losses = _loss(scores, target.masked_fill(ignored, 0), self._is_sparsemax)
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

    _is_sparsemax = True


class Entmax15Loss(_Loss):
    """`entmax15_loss` as a module, with the arguments of `SparsemaxLoss`."""

    _is_sparsemax = False
