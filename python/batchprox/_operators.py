"""The six operators."""

from collections.abc import Mapping
from typing import Any, Unpack

from ._batch import OPERATORS, Axis, ProxOptions
from ._general import apply
from ._native import small_prox
from ._space import Array


def _call(
    name: str,
    x: Array,
    step: Array,
    weights: Array,
    center: Array,
    axis: Axis,
    out: Array,
    threads: int | None,
    options: Mapping[str, Any],
) -> Array:
    op = OPERATORS[name]
    if center is None and threads in (None, 1) and not options:
        y = small_prox(op.kind, x, step, weights, axis, out)
        if y is not None:
            return y
    return apply(op, x, step, weights, center, axis, out, threads, options)


def prox_sq_l2inf(
    x: Array,
    step: Array,
    weights: Array = None,
    center: Array = None,
    *,
    axis: Axis = None,
    out: Array = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> Array:
    """The prox of step · maxᵢ ωᵢ‖xᵢ‖², for every problem of a batch.

    Args:
        x: (..., blocks, dim), as a NumPy array, list, torch tensor, Dask array or any DLPack array
            on a GPU. The result is of the same kind, on the same device. Integers give float64.
        step: A positive number, or one per problem.
        weights: ω, positive: (blocks,), or one per block of the batch.
        center: One problem's, or the batch's. The result is center + prox(x - center).
        axis: One axis for scalar blocks, or two for (blocks, dim). The default is -1 for a vector
            and (-2, -1) from three dimensions up. A matrix needs it.
        out: Where to write the result; it may be `x`.
        threads: The most CPU threads to use; by default all.
        **options: `method` ("auto", "sort" or "newton"); `offsets`, for a ragged batch; `check`
            (False skips the warning of flagged problems, and so the wait for a GPU); `stream`;
            and `backend`, `devices` and `max_memory`, to pass host data through GPUs.

    >>> prox_sq_l2inf([[0, 0], [3, 4]], 0.5, axis=(-2, -1))
    array([[0. , 0. ],
           [1.5, 2. ]])
    """
    return _call("sq-l2inf", x, step, weights, center, axis, out, threads, options)


def prox_neg_sq_l2inf(
    x: Array,
    step: Array,
    weights: Array = None,
    center: Array = None,
    *,
    axis: Axis = None,
    out: Array = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> Array:
    """The prox of step · maxᵢ -ωᵢ‖xᵢ‖², for a step below 1 / (2 max ω).

    The arguments are those of `prox_sq_l2inf`.

    >>> prox_neg_sq_l2inf([5, 50], 0.25)
    array([10., 50.])
    """
    return _call("neg-sq-l2inf", x, step, weights, center, axis, out, threads, options)


def prox_l2inf(
    x: Array,
    step: Array,
    weights: Array = None,
    center: Array = None,
    *,
    axis: Axis = None,
    out: Array = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> Array:
    """The prox of step · maxᵢ ωᵢ‖xᵢ‖; with scalar blocks, of the ℓ∞ norm.

    The arguments are those of `prox_sq_l2inf`.

    >>> prox_l2inf([3, 1], 0.5)
    array([2.5, 1. ])
    """
    return _call("l2inf", x, step, weights, center, axis, out, threads, options)


def prox_sq_l21(
    x: Array,
    step: Array,
    weights: Array = None,
    center: Array = None,
    *,
    axis: Axis = None,
    out: Array = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> Array:
    """The prox of step · (Σ ωᵢ‖xᵢ‖)²; with scalar blocks, of the squared ℓ1 norm.

    The arguments are those of `prox_sq_l2inf`.

    >>> prox_sq_l21([4, 1], 0.5)
    array([2., 0.])
    """
    return _call("sq-l21", x, step, weights, center, axis, out, threads, options)


def project_l21_ball(
    x: Array,
    radius: Array,
    weights: Array = None,
    center: Array = None,
    *,
    axis: Axis = None,
    out: Array = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> Array:
    """The projection onto Σ ωᵢ‖yᵢ‖ ≤ radius; with scalar blocks, onto the ℓ1 ball.

    The arguments are those of `prox_sq_l2inf`.

    >>> project_l21_ball([3, -2, 0.5], 2)
    array([ 1.5, -0.5,  0. ])
    """
    return _call("l21-ball", x, radius, weights, center, axis, out, threads, options)


def project_simplex(
    x: Array,
    radius: Array = 1.0,
    weights: Array = None,
    center: Array = None,
    *,
    axis: Axis = None,
    out: Array = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> Array:
    """The projection onto y ≥ 0, Σ ωᵢyᵢ = radius: sparsemax. An entry of -inf is masked out.

    `x` is real, and `axis` is -1 by default. The other arguments are those of `prox_sq_l2inf`.

    >>> project_simplex([float("-inf"), 1, 0.5])
    array([0.  , 0.75, 0.25])
    """
    return _call("simplex", x, radius, weights, center, axis, out, threads, options)
