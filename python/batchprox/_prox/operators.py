"""The operators, a function each."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, Unpack

import numpy as np

from batchprox._arrays.adapter import Array, ArrayT, Operand, Shape, Shaped
from batchprox._native import small_prox
from batchprox._prox.arguments import (
    BLOCK,
    OPERATORS,
    PROBLEM,
    Axis,
    AxisGroup,
    ProxOptions,
    Request,
    given_arrays,
)
from batchprox._prox.axes import find_axes
from batchprox._prox.route import apply

__all__ = [
    "entmax",
    "entmax15",
    "project_capped_simplex",
    "project_l1_ball",
    "project_l1_box",
    "project_l21_ball",
    "project_l2_ball",
    "project_l2inf_ball",
    "project_permutahedron",
    "project_simplex",
    "project_soc",
    "prox_l1",
    "prox_l21",
    "prox_l2inf",
    "prox_linf",
    "prox_neg_sq_l2inf",
    "prox_slope",
    "prox_sq_l21",
    "prox_sq_l2inf",
    "sparsemax",
]


@lru_cache(maxsize=256, typed=True)
def _small_plan(name: str, shape: Shape, axis: Axis) -> tuple[int, int, int] | None:
    """The first arguments of `small_prox`, if the axes of x are in the library's order."""
    axes = find_axes(OPERATORS[name], shape, axis)
    return (OPERATORS[name].kind, axes.ranks[PROBLEM], axes.ranks[BLOCK]) if axes.in_order else None


def _call(
    name: str,
    x: ArrayT | Sequence[Any],
    step: Array,
    weights: Array,
    center: Array,
    axis: Axis,
    out: Array,
    threads: int | None,
    options: Mapping[str, Any],
    lower: Array = None,
    upper: Array = None,
    at_most: bool = False,
    masked_as_zeros: bool = False,
) -> ArrayT:
    y: Any = None
    if type(x) is np.ndarray and threads in (None, 1) and not options:
        try:
            plan = _small_plan(name, x.shape, axis)
        except TypeError:  # The axes are in a list, which the cache cannot hold.
            plan = None
        if plan is not None:
            y = small_prox(plan, bool(at_most), x, step, weights, center, lower, upper, out)
    if y is None:
        op = OPERATORS[name]
        arrays = given_arrays(op, x, step, weights, center, lower, upper)
        y = apply(Request(op, arrays, axis, threads, options, at_most, masked_as_zeros), out)
    result: ArrayT = y
    return result


def prox_sq_l2inf(
    x: ArrayT | Sequence[Any],
    step: Operand,
    weights: Operand | None = None,
    center: Operand | None = None,
    *,
    axis: Axis = None,
    out: Shaped | None = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> ArrayT:
    """The prox of step · maxᵢ ωᵢ‖xᵢ‖², for every problem of a batch.

    Args:
        x: (..., blocks, dim), as a list or an array of NumPy, torch, JAX, Dask, pandas, xarray or
            polars, or any DLPack array on a GPU. The result is of the same kind, on the same
            device. Integers give float64. With torch and JAX it is differentiable in every array.
        step: A number from 0 up, or one per problem.
        weights: ω, from 0 up: (blocks,), or one per block of the batch.
        center: One problem's, or the batch's. The result is center + prox(x - center).
        axis: The axes of a problem. A pair is (blocks, dim); one axis, or more than two, hold
            scalar blocks. Either of a pair may be a tuple, so `((1, 2), ())` means scalars too. The
            default is -1 for a vector and (-2, -1) for three axes. Other shapes need it.
        out: Where to write the result; it may be `x`.
        threads: The most CPU threads to use; by default all.
        **options: `method` ("auto", "sort" or "newton"); `offsets`, for a ragged batch;
            `block_offsets`, for blocks of unequal size along the last axis; `check`
            (False skips the warning of flagged problems, and so the wait for a GPU); `stream`;
            and `backend`, `devices` and `max_memory`, to pass host data through GPUs.

    >>> prox_sq_l2inf([[0, 0], [3, 4]], 0.5, axis=(-2, -1))
    array([[0. , 0. ],
           [1.5, 2. ]])
    """
    return _call("sq-l2inf", x, step, weights, center, axis, out, threads, options)


def prox_neg_sq_l2inf(
    x: ArrayT | Sequence[Any],
    step: Operand,
    weights: Operand | None = None,
    center: Operand | None = None,
    *,
    axis: Axis = None,
    out: Shaped | None = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> ArrayT:
    """The prox of step · maxᵢ -ωᵢ‖xᵢ‖², for a step below 1 / (2 max ω).

    The arguments are those of `prox_sq_l2inf`.

    >>> prox_neg_sq_l2inf([5, 50], 0.25)
    array([10., 50.])
    """
    return _call("neg-sq-l2inf", x, step, weights, center, axis, out, threads, options)


def prox_l2inf(
    x: ArrayT | Sequence[Any],
    step: Operand,
    weights: Operand | None = None,
    center: Operand | None = None,
    *,
    axis: Axis = None,
    out: Shaped | None = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> ArrayT:
    """The prox of step · maxᵢ ωᵢ‖xᵢ‖; with scalar blocks, of the ℓ∞ norm.

    The arguments are those of `prox_sq_l2inf`.

    >>> prox_l2inf([3, 1], 0.5)
    array([2.5, 1. ])
    """
    return _call("l2inf", x, step, weights, center, axis, out, threads, options)


def prox_sq_l21(
    x: ArrayT | Sequence[Any],
    step: Operand,
    weights: Operand | None = None,
    center: Operand | None = None,
    *,
    axis: Axis = None,
    out: Shaped | None = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> ArrayT:
    """The prox of step · (Σ ωᵢ‖xᵢ‖)²; with scalar blocks, of the squared ℓ1 norm.

    The arguments are those of `prox_sq_l2inf`.

    >>> prox_sq_l21([4, 1], 0.5)
    array([2., 0.])
    """
    return _call("sq-l21", x, step, weights, center, axis, out, threads, options)


def project_l21_ball(
    x: ArrayT | Sequence[Any],
    radius: Operand,
    weights: Operand | None = None,
    center: Operand | None = None,
    *,
    axis: Axis = None,
    out: Shaped | None = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> ArrayT:
    """The projection onto Σ ωᵢ‖yᵢ‖ ≤ radius; with scalar blocks, onto the ℓ1 ball.

    The arguments are those of `prox_sq_l2inf`.

    >>> project_l21_ball([3, -2, 0.5], 2)
    array([ 1.5, -0.5,  0. ])
    """
    return _call("l21-ball", x, radius, weights, center, axis, out, threads, options)


def project_simplex(
    x: ArrayT | Sequence[Any],
    radius: Operand = 1.0,
    weights: Operand | None = None,
    center: Operand | None = None,
    *,
    at_most: bool = False,
    axis: Axis = None,
    out: Shaped | None = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> ArrayT:
    """The projection onto y ≥ 0, Σ ωᵢyᵢ = radius. An entry of -inf is masked out.

    `at_most` relaxes the sum to ≤ radius. `x` is real, and `axis` is -1 by default, except that a
    column needs it. The other arguments are those of `prox_sq_l2inf`.

    >>> project_simplex([float("-inf"), 1, 0.5])
    array([0.  , 0.75, 0.25])
    """
    return _call(
        "simplex", x, radius, weights, center, axis, out, threads, options, at_most=at_most
    )


def prox_l21(
    x: ArrayT | Sequence[Any],
    step: Operand,
    weights: Operand | None = None,
    center: Operand | None = None,
    *,
    axis: Axis = None,
    out: Shaped | None = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> ArrayT:
    """The prox of step · Σ ωᵢ‖xᵢ‖: the group soft threshold, or the plain one for scalar blocks.

    The arguments are those of `prox_sq_l2inf`.

    >>> prox_l21([[3, 4], [0.3, 0.4]], 1, axis=(0, 1))
    array([[2.4, 3.2],
           [0. , 0. ]])
    """
    return _call("l21", x, step, weights, center, axis, out, threads, options)


def prox_l1(
    x: ArrayT | Sequence[Any],
    step: Operand,
    weights: Operand | None = None,
    center: Operand | None = None,
    *,
    axis: AxisGroup | None = None,
    out: Shaped | None = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> ArrayT:
    """The prox of step · Σ ωᵢ|xᵢ|: the soft threshold.

    `axis` is as in NumPy: the values along one axis or a tuple of axes make one problem, and by
    default the whole array does. The other arguments are those of `prox_sq_l2inf`.

    >>> prox_l1([[3, -2], [0.5, 1.5]], 1) + 0.0
    array([[ 2. , -1. ],
           [ 0. ,  0.5]])
    """
    return _call("l21", x, step, weights, center, (axis, ()), out, threads, options)


def prox_linf(
    x: ArrayT | Sequence[Any],
    step: Operand,
    weights: Operand | None = None,
    center: Operand | None = None,
    *,
    axis: AxisGroup | None = None,
    out: Shaped | None = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> ArrayT:
    """The prox of step · maxᵢ ωᵢ|xᵢ|. The arguments are those of `prox_l1`.

    >>> prox_linf([[3, 1], [-4, 2]], 0.5, axis=1)
    array([[ 2.5,  1. ],
           [-3.5,  2. ]])
    """
    return _call("l2inf", x, step, weights, center, (axis, ()), out, threads, options)


def project_l1_ball(
    x: ArrayT | Sequence[Any],
    radius: Operand,
    weights: Operand | None = None,
    center: Operand | None = None,
    *,
    axis: AxisGroup | None = None,
    out: Shaped | None = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> ArrayT:
    """The projection onto Σ ωᵢ|yᵢ| ≤ radius. The arguments are those of `prox_l1`.

    >>> project_l1_ball([3, -2, 0.5], 2)
    array([ 1.5, -0.5,  0. ])
    """
    return _call("l21-ball", x, radius, weights, center, (axis, ()), out, threads, options)


def project_capped_simplex(
    x: ArrayT | Sequence[Any],
    radius: Operand = 1.0,
    upper: Operand = 1.0,
    weights: Operand | None = None,
    at_most: bool = False,
    *,
    lower: Operand = 0,
    masked_as_zeros: bool = False,
    axis: Axis = None,
    out: Shaped | None = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> ArrayT:
    """The projection onto lower ≤ y ≤ upper, Σ ωᵢyᵢ = radius; with a radius of k, a soft top-k.

    The bounds are shaped as weights are, and may be infinite. With `masked_as_zeros`, a problem
    that is all masked gives zeros and is no fault. The other arguments are those of
    `project_simplex`.

    >>> project_capped_simplex([3, 0.2, 0.1, -5], upper=0.5)
    array([0.5, 0.3, 0.2, 0. ])
    """
    # The library is faster when it knows that there is no lower bound but 0.
    rest = (None if type(lower) is int and lower == 0 else lower, upper, at_most, masked_as_zeros)
    return _call("capped-simplex", x, radius, weights, None, axis, out, threads, options, *rest)


def project_l1_box(
    x: ArrayT | Sequence[Any],
    radius: Operand,
    lower: Operand = -math.inf,
    upper: Operand = math.inf,
    weights: Operand | None = None,
    center: Operand | None = None,
    *,
    axis: Axis = None,
    out: Shaped | None = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> ArrayT:
    """The projection onto Σ ωᵢ|yᵢ - centerᵢ| ≤ radius, lower ≤ y ≤ upper: an ℓ1 ball within a box.

    The bounds are shaped as weights are, and may be infinite. The centre must lie between them.
    From three axes up `axis` is needed. The other arguments are those of `project_simplex`.

    >>> project_l1_box([3, 1.4], 0.4, 0, 1, center=[0.9, 0.5])
    array([1. , 0.8])
    """
    return _call("l1-box", x, radius, weights, center, axis, out, threads, options, lower, upper)


def sparsemax(
    x: ArrayT | Sequence[Any],
    axis: Axis = -1,
    *,
    out: Shaped | None = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> ArrayT:
    """A sparse softmax: the projection onto the probability simplex.

    An entry of -inf is masked out, and a problem that is all masked gives zeros. The other
    arguments are those of `project_simplex`.

    >>> sparsemax([-2, 0, 0.5])
    array([0.  , 0.25, 0.75])
    """
    axis = -1 if axis is None else axis
    return _call("simplex", x, 1.0, None, None, axis, out, threads, options, masked_as_zeros=True)


def entmax15(
    x: ArrayT | Sequence[Any],
    axis: Axis = -1,
    *,
    out: Shaped | None = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> ArrayT:
    """1.5-entmax, between softmax and sparsemax: yᵢ = max(xᵢ/2 - t, 0)², summing to 1.

    Masks and arguments are those of `sparsemax`.

    >>> entmax15([-2, 0, 0.5]).round(4)
    array([0.   , 0.326, 0.674])
    """
    return _call("entmax15", x, 1.0, None, None, axis, out, threads, options, masked_as_zeros=True)


def entmax(
    x: ArrayT | Sequence[Any],
    alpha: Operand = 1.5,
    axis: Axis = -1,
    *,
    out: Shaped | None = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> ArrayT:
    """α-entmax: yᵢ = max((α - 1)xᵢ - t, 0)^(1/(α - 1)), summing to 1.

    `alpha` is a number from 1 up, or one per problem. It gives softmax at 1 and sparsemax at 2.
    Masks and the other arguments are those of `sparsemax`.

    >>> entmax([-2, 0, 0.5], 1.25).round(4)
    array([0.0053, 0.3521, 0.6426])
    """
    return _call("entmax", x, alpha, None, None, axis, out, threads, options, masked_as_zeros=True)


def project_l2inf_ball(
    x: ArrayT | Sequence[Any],
    radius: Operand,
    weights: Operand | None = None,
    center: Operand | None = None,
    *,
    axis: Axis = None,
    out: Shaped | None = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> ArrayT:
    """The projection onto maxᵢ ωᵢ‖yᵢ‖ ≤ radius. The arguments are those of `prox_sq_l2inf`.

    >>> project_l2inf_ball([[3, 4], [0.3, 0.4]], 2.5, axis=(0, 1))
    array([[1.5, 2. ],
           [0.3, 0.4]])
    """
    return _call("l2inf-ball", x, radius, weights, center, axis, out, threads, options)


def project_l2_ball(
    x: ArrayT | Sequence[Any],
    radius: Operand,
    axis: AxisGroup | None = -1,
    *,
    center: Operand | None = None,
    out: Shaped | None = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> ArrayT:
    """The projection of each vector along `axis` onto the Euclidean ball.

    Each vector is a problem, and may have its own radius. The other arguments are those of
    `prox_l1`.

    >>> project_l2_ball([[3, 0.3], [4, 0.4]], 2.5, axis=0)
    array([[1.5, 0.3],
           [2. , 0.4]])
    """
    return _call("l2inf-ball", x, radius, None, center, ((), axis), out, threads, options)


def project_soc(
    x: ArrayT | Sequence[Any],
    axis: Axis = -1,
    *,
    radius: Operand = 1.0,
    out: Shaped | None = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> ArrayT:
    """The projection onto the second-order cone ‖(y₁, y₂, …)‖ ≤ radius · y₀.

    The other arguments are those of `project_simplex`.

    >>> project_soc([1, 3, 4]).round(12)
    array([3. , 1.8, 2.4])
    """
    return _call("soc", x, radius, None, None, axis, out, threads, options)


def prox_slope(
    x: ArrayT | Sequence[Any],
    step: Operand,
    weights: Operand,
    *,
    axis: Axis = None,
    out: Shaped | None = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> ArrayT:
    """The prox of step · Σ ωₖ r₍ₖ₎, where r₍₁₎ ≥ r₍₂₎ ≥ … are the blocks' norms: SLOPE or OWL.

    The weights go by rank and must not rise; k ones and then zeros give the sum of the k largest.
    The other arguments are those of `prox_sq_l2inf`.

    >>> prox_slope([1, -4, 3.5], 1, [2, 1, 0.5])
    array([ 0.5 , -2.25,  2.25])
    """
    return _call("slope", x, step, weights, None, axis, out, threads, options)


def project_permutahedron(
    x: ArrayT | Sequence[Any],
    weights: Operand | None = None,
    axis: Axis = -1,
    *,
    out: Shaped | None = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> ArrayT:
    """The projection onto the convex hull of the permutations of `weights`.

    They are any finite numbers, in any order. The default, 1 to n, gives soft ranks, which harden
    as x is scaled up. The other arguments are those of `project_simplex`.

    >>> project_permutahedron([10, 0.5, 0], [1, 2, 3])
    array([3.  , 1.75, 1.25])
    """
    return _call("permutahedron", x, 1.0, weights, None, axis, out, threads, options)
