"""Any operator by name: with every output, or differentiated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Unpack

from batchprox import _native
from batchprox._arrays.adapter import Array, ArrayT, Operand, Shaped, is_a
from batchprox._prox.arguments import (
    CHANGES,
    Axis,
    ProxOptions,
    Request,
    find_operator,
    given_arrays,
)
from batchprox._prox.direct import DirectCall
from batchprox._prox.labels import Relabel, unlabelled


class SetOptions(ProxOptions, total=False):
    """The keywords that only some operators take."""

    radius: Operand | None
    alpha: Operand | None
    lower: Operand | None
    upper: Operand | None
    at_most: bool
    masked_as_zeros: bool


@dataclass(frozen=True, eq=False)
class ProxResult(Generic[ArrayT]):
    """Everything that `prox` finds. Only `y` has the labels of a labelled x."""

    y: ArrayT
    dual: Array
    """Per block: p, on the probability simplex. None for an operator that has no such dual."""
    threshold: Array
    """Per problem, as are the rest."""
    index: Array
    """The paper's k: the number of blocks with p = 0."""
    value: Array
    """The function at y, without the step; 0 for a projection."""
    status: Array


class _MainGradients(NamedTuple):
    x: Array
    step: Array
    weights: Array


class Gradients(_MainGradients):
    """The results of `prox_vjp`. As a tuple it is (x, step, weights).

    `step` has an entry for each problem; `weights`, `lower` and `upper` one for each block of the
    batch; and `x` one for each value. Sum them over whatever shares an argument. `lower` and
    `upper` are None unless that bound was given. The gradient in the centre is the cotangent less
    those in x and the bounds.
    """

    lower: Array = None
    upper: Array = None


def _prepared(
    name: str,
    operands: tuple[Array, Array, Array, Array],
    changes: Mapping[str, Array],
    axis: Axis,
    threads: int | None,
    keywords: Mapping[str, Any],
) -> tuple[DirectCall, Relabel]:
    x, step, weights, center = operands
    op, options = find_operator(name), dict(keywords)
    for parameter in ("radius", "alpha"):
        if (value := options.pop(parameter, None)) is not None:
            if op.parameter != parameter or step is not None:
                raise TypeError(f"{op.name} takes one {op.parameter}; drop {parameter}=")
            step = value
    bounds = options.pop("lower", None), options.pop("upper", None)
    arrays = given_arrays(
        op, x, op.default_step if step is None else step, weights, center, *bounds
    )
    arrays |= {key: change for key, change in changes.items() if change is not None}
    flags = options.pop("at_most", False), options.pop("masked_as_zeros", op.is_mapping)
    request, relabel = unlabelled(Request(op, arrays, axis, threads, options, *flags))
    x = request.arrays["x"]
    if is_a(x, "dask.array", "Array") or is_a(x, "jax.core", "Tracer"):
        kind = "a Dask array" if is_a(x, "dask.array", "Array") else "an array that JAX traces"
        raise TypeError(f"{kind} needs the operator's own function, such as prox_sq_l2inf")
    return DirectCall(request), relabel


def prox(
    name: str,
    x: ArrayT | Sequence[Any],
    step: Operand | None = None,
    weights: Operand | None = None,
    center: Operand | None = None,
    *,
    axis: Axis = None,
    out: Shaped | None = None,
    threads: int | None = None,
    **options: Unpack[SetOptions],
) -> ProxResult[ArrayT]:
    """The operator called `name`, with its dual, threshold, value and status.

    `radius=` or `alpha=` may stand in the place of `step`. `lower=`, `upper=`, `at_most=` and
    `masked_as_zeros=` are for the operators that have them. The other arguments are those of
    `prox_sq_l2inf`.

    >>> result = prox("sq-l2inf", [3.0, 3.0, 1.0], 1.0)
    >>> result.y, result.dual
    (array([1.5, 1.5, 1. ]), array([0.5, 0.5, 0. ]))
    """
    call, relabel = _prepared(name, (x, step, weights, center), {}, axis, threads, options)
    names = ("threshold", "index", "value", "status") + ("dual",) * call.request.op.has_dual
    outputs = {key: call.empty(key) for key in names}
    y = call.solve(out, outputs)
    found = {"dual": None} | {key: call.give(key, array) for key, array in outputs.items()}
    return ProxResult(relabel(y) if out is None else y, **found)


def prox_jvp(
    name: str,
    x: ArrayT | Sequence[Any],
    step: Operand | None = None,
    weights: Operand | None = None,
    center: Operand | None = None,
    *,
    dx: Operand | None = None,
    dstep: Operand | None = None,
    dweights: Operand | None = None,
    dlower: Operand | None = None,
    dupper: Operand | None = None,
    axis: Axis = None,
    threads: int | None = None,
    **options: Unpack[SetOptions],
) -> ArrayT:
    """The change of an operator's result along `dx`, `dstep` and the other directions.

    The other arguments are those of `prox`. A problem whose data are at fault gets NaN.

    >>> prox_jvp("simplex", [-2.0, 0.0, 0.5], 1.0, dx=[0.0, 1.0, 0.0]) + 0.0
    array([ 0. ,  0.5, -0.5])
    """
    directions = (dx, dstep, dweights, dlower, dupper)
    tangents = dict(zip(CHANGES, directions, strict=True))
    call, relabel = _prepared(name, (x, step, weights, center), tangents, axis, threads, options)
    dy = call.empty("dy")
    call.run(_native.jvp, {"dy": dy})
    change: ArrayT = relabel(call.give("dy", dy))
    return change


def prox_vjp(
    name: str,
    x: Shaped | Sequence[Any],
    step: Operand | None = None,
    weights: Operand | None = None,
    center: Operand | None = None,
    *,
    cotangent: Operand,
    in_step: bool = True,
    in_weights: bool = True,
    axis: Axis = None,
    threads: int | None = None,
    **options: Unpack[SetOptions],
) -> Gradients:
    """The gradients of ⟨cotangent, result⟩. The other arguments are those of `prox`.

    Without `in_step` or `in_weights`, that gradient is not computed, and is None.

    >>> prox_vjp("simplex", [-2.0, 0.0, 0.5], 1.0, cotangent=[0.0, 0.5, 1.5]).x + 0.0
    array([ 0. , -0.5,  0.5])
    """
    changes = {"dy": cotangent}
    call, relabel = _prepared(name, (x, step, weights, center), changes, axis, threads, options)
    wanted = {key: key[1:] in call.request.arrays for key in CHANGES}
    wanted |= {"dstep": in_step, "dweights": in_weights and call.request.op.has_weights}
    outputs = {key: call.empty(key) for key in CHANGES if wanted[key]}
    call.run(_native.vjp, outputs)
    found = {key[1:]: call.give(key, array) for key, array in outputs.items()}
    gradients = Gradients(relabel(found["x"]), found.get("step"), found.get("weights"))
    gradients.lower, gradients.upper = found.get("lower"), found.get("upper")
    return gradients
