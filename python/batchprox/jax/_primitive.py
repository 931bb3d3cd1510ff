"""The JAX primitive that is an operator, its JVP or its VJP, and how JAX transforms it."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from batchprox._arrays.adapter import Array
from batchprox._prox.arguments import (
    BLOCK,
    MOVE_WITH_CENTER,
    OFFSETS,
    OPERANDS,
    OPERATORS,
    SCOPES,
    VALUE,
)
from batchprox._prox.formulas import Piece, Segments, centered
from batchprox.jax._ffi import (
    JVP,
    PROX,
    VJP,
    Call,
    Settings,
    full_shape,
    lower,
    real_type,
    result_types,
)

Arrays: TypeAlias = Mapping[str, Array]

_primitive = Primitive("batchprox")
_primitive.multiple_results = True


def _bind(product: int, settings: Settings, arrays: Arrays, results: Sequence[str]) -> Arrays:
    # Transforms sort a dictionary's keys, and x must come first.
    inputs = ("x", *(name for name in arrays if name != "x"))
    call = Call(product, settings, inputs, tuple(results))
    outputs = _primitive.bind(*(arrays[name] for name in inputs), call=call)
    return dict(zip(results, outputs, strict=True))


def solve(settings: Settings, arrays: Arrays, with_status: bool = False) -> Arrays:
    return _bind(PROX, settings, arrays, ("y", "saved") + ("status",) * with_status)


def _run_alone(*operands: Array, call: Call) -> Any:
    with jax.disable_jit(False):
        return jax.jit(partial(_primitive.bind, call=call))(*operands)


def _unshared(name: str, array: Array, point: Arrays) -> Array:
    """With an entry for every problem, and sharded as x is. Its transpose sums a gradient."""
    scope = SCOPES[name]
    if (scope < BLOCK and "offsets" in point) or (scope == BLOCK and "block_offsets" in point):
        return jnp.broadcast_to(array, full_shape(name, point))
    lacking = tuple(range(scope - VALUE, 0))
    return jnp.zeros_like(point["x"].sum(lacking, keepdims=True), array.dtype) + array


def _is_direction(name: str) -> bool:
    return name.startswith("d")


class _Segments(Segments):
    def sum(self, terms: Array) -> Array:
        zeros = jnp.zeros((*terms.shape[:-2], self.count, 1), terms.dtype)
        return zeros.at[..., self.owner, :].add(terms)


def _piece(settings: Settings, point: Arrays) -> Piece:
    real = real_type(point["x"])
    fixed = centered(
        {
            name: jax.lax.stop_gradient(point[name]).astype(real)
            for name in OPERANDS
            if name in point
        }
    )
    offsets = {name: point[name] for name in OFFSETS if name in point}

    def jvp(at: Arrays, changes: Arrays) -> Array:
        full = at["x"].shape
        arrays = {name: jnp.broadcast_to(array, full) for name, array in at.items()}
        arrays |= {f"d{name}": jnp.broadcast_to(array, full) for name, array in changes.items()}
        if "offsets" in point:
            arrays["offsets"] = point["offsets"]
        return _bind(JVP, settings, arrays, ["dy"])["dy"]

    op = list(OPERATORS.values())[settings.kind]
    result = solve(settings, fixed | offsets)["y"]
    indices = jnp.arange(point["x"].shape[-2])
    problems, blocks = (_Segments(jnp, point[n], indices) if n in point else None for n in OFFSETS)
    return Piece(jnp, op, settings.at_most, fixed, result, indices, problems, blocks, jvp)


def _bend(call: Call, arrays: Arrays, moved: Arrays) -> Arrays:
    """How a derivative's results change as the operands move and its directions stay."""
    piece = _piece(call.settings, arrays)
    x = arrays["x"]
    operands = {name: _unshared(name, arrays[name], arrays) for name in OPERANDS if name in arrays}

    def formula(rest: Arrays, chosen: Arrays) -> Array:
        given = {name: value.astype(real_type(x)) for name, value in {**rest, **chosen}.items()}
        return piece(given).astype(x.dtype)

    varied = call.inputs if call.product == JVP else call.results

    def derivative(moving: Arrays) -> Arrays:
        at = {**operands, **moving}
        names = [name[1:] for name in varied if _is_direction(name)]
        chosen = {name: at[name] for name in names}
        if call.product == JVP:
            tangents = {name: arrays[f"d{name}"] for name in names}
            return {"dy": jax.jvp(partial(formula, at), (chosen,), (tangents,))[1]}
        (gradients,) = jax.vjp(partial(formula, at), chosen)[1](arrays["dy"])
        return {f"d{name}": gradient for name, gradient in gradients.items()}

    bends: Arrays = jax.jvp(derivative, ({name: operands[name] for name in moved},), (moved,))[1]
    return bends


def _jvp(primals: Sequence[Array], tangents: Sequence[Array], *, call: Call) -> tuple[Any, Any]:
    arrays = dict(zip(call.inputs, primals, strict=True))
    outputs = _bind(call.product, call.settings, arrays, call.results)
    changes = {
        name: _unshared(name, tangent, arrays)
        for name, tangent in zip(call.inputs, tangents, strict=True)
        if name in SCOPES and type(tangent) is not ad.Zero
    }
    moved = {name: change for name, change in changes.items() if not _is_direction(name)}
    point = {name: array for name, array in arrays.items() if not _is_direction(name)}
    terms: list[Arrays] = []
    if call.product == PROX:
        if "center" in moved:
            shift = moved.pop("center")
            terms.append({"y": shift})
            for name in filter(point.__contains__, MOVE_WITH_CENTER):
                against = -shift.astype(point[name].dtype)
                moved[name] = moved[name] + against if name in moved else against
        directions = {f"d{name}": change for name, change in moved.items()}
        point["saved"] = jax.lax.stop_gradient(outputs["saved"])
        terms.append({"y": _bind(JVP, call.settings, point | directions, ["dy"])["dy"]})
    else:
        if directions := {name: change for name, change in changes.items() if name not in moved}:
            terms.append(_bind(call.product, call.settings, point | directions, call.results))
        if moved:
            terms.append(_bend(call, arrays, moved))

    def total(name: str) -> Array:
        found = [term[name] for term in terms if name in term]
        if not found:
            return ad.Zero(jax.typeof(outputs[name]).to_tangent_aval())
        return sum(found[1:], found[0])

    return list(outputs.values()), [total(name) for name in call.results]


def _transpose(cotangents: Sequence[Array], *operands: Array, call: Call) -> list[Array]:
    """The JVP and the VJP are linear in their directions, and each is the other's transpose."""
    arrays = dict(zip(call.inputs, operands, strict=True))
    wanted = [name for name, array in arrays.items() if ad.is_undefined_primal(array)]
    point = {name: array for name, array in arrays.items() if not _is_direction(name)}
    directions = {
        name: cotangent
        for name, cotangent in zip(call.results, cotangents, strict=True)
        if type(cotangent) is not ad.Zero
    }
    other = VJP if call.product == JVP else JVP
    found = _bind(other, call.settings, point | directions, wanted) if directions else {}
    return [found.get(name) for name in call.inputs]


def _vmap(operands: Sequence[Array], axes: Sequence[int | None], *, call: Call) -> tuple[Any, Any]:
    """The mapped axis becomes the first axis of the batch."""
    given = list(zip(call.inputs, operands, axes, strict=True))
    mapped = {name: jnp.moveaxis(array, axis, 0) for name, array, axis in given if axis is not None}
    fixed = {name: array for name, array, axis in given if axis is None}
    # A ragged batch has no axes of its own to add to, and block offsets serve all problems.
    if "offsets" in call.inputs or "block_offsets" in mapped:
        outputs = jax.lax.map(
            lambda one: _bind(call.product, call.settings, fixed | one, call.results), mapped
        )
    else:
        size = next(iter(mapped.values())).shape[0]
        for name, array in fixed.items():
            shape = (1 if name in OPERANDS[1:] else size, *array.shape)
            mapped[name] = array if name in OFFSETS else jnp.broadcast_to(array, shape)
        outputs = _bind(call.product, call.settings, mapped, call.results)
    return [outputs[name] for name in call.results], [0] * len(call.results)


_primitive.def_impl(_run_alone)
_primitive.def_abstract_eval(result_types)
mlir.register_lowering(_primitive, lower)
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _vmap
