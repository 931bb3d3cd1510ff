"""Any operator by name: with every output, or differentiated."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Unpack

from . import _native
from ._batch import Axis, Batch, Operator, ProxOptions, find_operator
from ._space import Array, is_a
from ._status import warn_of_flags


@dataclass(frozen=True, eq=False)
class ProxResult:
    y: Array
    dual: Array
    """Per block: p, on the probability simplex."""
    threshold: Array
    """Per problem, as are the rest."""
    index: Array
    """The paper's k: the number of blocks with p = 0."""
    value: Array
    """The function at y, without the step; 0 for a projection."""
    status: Array


class Gradients(NamedTuple):
    x: Array
    step: Array
    """Per problem. For a shared step, sum it."""
    weights: Array
    """Per block of the batch. For shared weights, sum it over the problems."""


def solve(batch: Batch, out: Array, check: bool, outputs: dict[str, Array]) -> Array:
    space = batch.space
    y, strided_out = batch.target(out)
    if check and "status" not in outputs:
        outputs["status"] = space.empty(batch.batch, "int32")
    memories = {name: space.memory(array) for name, array in outputs.items()}
    try:
        _native.prox(y=space.memory(y), **batch.keywords, **memories)
    except ValueError as error:
        raise batch.reworded(error) from None
    if strided_out is not None:
        space.assign(strided_out, y)
    if check:
        warn_of_flags(space.to_numpy(outputs["status"]))
    return batch.give_like_x(y) if out is None else out


def apply(
    op: Operator,
    x: Array,
    step: Array,
    weights: Array,
    center: Array,
    axis: Axis,
    out: Array,
    threads: int | None,
    options: Mapping[str, Any],
) -> Array:
    """The result alone, for any kind of array."""
    if is_a(x, "dask.array", "Array"):
        from ._dask import lazy_operator

        return lazy_operator(op, x, step, weights, center, axis, out, threads, options)
    if is_a(x, "torch", "Tensor") and any(map(_is_differentiated, (x, step, weights, center))):
        from .torch import apply as with_autograd

        if out is not None or options.keys() - {"method", "check"}:
            raise ValueError(
                "with a tensor that requires a gradient, out, offsets and the choice of "
                "back end are not available; detach it, or use torch.no_grad()"
            )
        return with_autograd(op, x, step, weights, center, axis, threads)
    batch = Batch(op, x, step, weights, center, axis, threads, options)
    return solve(batch, out, options.get("check", True), {})


def _is_differentiated(value: Array) -> bool:
    torch = sys.modules["torch"]
    return isinstance(value, torch.Tensor) and (
        (value.requires_grad and torch.is_grad_enabled())
        or torch.autograd.forward_ad.unpack_dual(value).tangent is not None
    )


def _eager_batch(
    name: str,
    x: Array,
    step: Array,
    radius: Array,
    weights: Array,
    center: Array,
    axis: Axis,
    threads: int | None,
    options: Mapping[str, Any],
) -> Batch:
    if is_a(x, "dask.array", "Array"):
        raise TypeError("a Dask array needs the operator's own function, such as prox_sq_l2inf")
    op = find_operator(name)
    if radius is not None:
        if op.parameter != "radius" or step is not None:
            raise TypeError(f"{op.name} takes one {op.parameter}; drop radius=")
        step = radius
    if step is None and op.name == "simplex":
        step = 1.0
    return Batch(op, x, step, weights, center, axis, threads, options)


def prox(
    name: str,
    x: Array,
    step: Array = None,
    weights: Array = None,
    center: Array = None,
    *,
    radius: Array = None,
    axis: Axis = None,
    out: Array = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> ProxResult:
    """The operator called `name`, with its dual, threshold, value and status.

    A projection's `radius` may stand in the place of `step`. The other arguments are those of
    `prox_sq_l2inf`.

    >>> result = prox("sq-l2inf", [3.0, 3.0, 1.0], 1.0)
    >>> result.y, result.dual
    (array([1.5, 1.5, 1. ]), array([0.5, 0.5, 0. ]))
    """
    batch = _eager_batch(name, x, step, radius, weights, center, axis, threads, options)
    space = batch.space
    types = {"threshold": batch.real, "index": "int64", "value": batch.real, "status": "int32"}
    outputs = {key: space.empty(batch.batch, dtype) for key, dtype in types.items()}
    dual = outputs["dual"] = space.empty(batch.block_shape, batch.real)
    y = solve(batch, out, options.get("check", True), outputs)
    return ProxResult(y, batch.give_per_block(dual), *(space.give(outputs[key]) for key in types))


def prox_jvp(
    name: str,
    x: Array,
    step: Array = None,
    weights: Array = None,
    center: Array = None,
    *,
    radius: Array = None,
    dx: Array = None,
    dstep: Array = None,
    dweights: Array = None,
    axis: Axis = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> Array:
    """The change of an operator's result along `dx`, `dstep` and `dweights`.

    A problem whose data are at fault gets NaN.

    >>> prox_jvp("simplex", [-2.0, 0.0, 0.5], 1.0, dx=[0.0, 1.0, 0.0]) + 0.0
    array([ 0. ,  0.5, -0.5])
    """
    batch = _eager_batch(name, x, step, radius, weights, center, axis, threads, options)
    dy, _ = batch.target()
    _native.jvp(
        y=batch.space.memory(dy),
        dx=batch.like_x("dx", dx),
        dstep=batch.space.fitted("dstep", dstep, batch.real, [(), batch.batch]),
        dweights=batch.per_block("dweights", dweights),
        **batch.keywords,
    )
    return batch.give_like_x(dy)


def prox_vjp(
    name: str,
    x: Array,
    step: Array = None,
    weights: Array = None,
    center: Array = None,
    *,
    radius: Array = None,
    cotangent: Array,
    in_step: bool = True,
    in_weights: bool = True,
    axis: Axis = None,
    threads: int | None = None,
    **options: Unpack[ProxOptions],
) -> Gradients:
    """The gradients of ⟨cotangent, result⟩. That in the centre is `cotangent - gradients.x`.

    Without `in_step` or `in_weights`, that gradient is not computed, and is None.

    >>> prox_vjp("simplex", [-2.0, 0.0, 0.5], 1.0, cotangent=[0.0, 0.5, 1.5]).x + 0.0
    array([ 0. , -0.5,  0.5])
    """
    batch = _eager_batch(name, x, step, radius, weights, center, axis, threads, options)
    space = batch.space
    dx, _ = batch.target()
    dstep = space.empty(batch.batch, batch.real) if in_step else None
    dweights = space.empty(batch.block_shape, batch.real) if in_weights else None
    _native.vjp(
        y=space.memory(dx),
        cotangent=batch.like_x("cotangent", cotangent),
        dstep=space.memory(dstep) if in_step else None,
        dweights=space.memory(dweights) if in_weights else None,
        **batch.keywords,
    )
    return Gradients(
        batch.give_like_x(dx),
        space.give(dstep) if in_step else None,
        batch.give_per_block(dweights) if in_weights else None,
    )
