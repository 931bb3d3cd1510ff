"""Brings a request to the JAX primitive, with JAX's own operations."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from batchprox._arrays.adapter import Array
from batchprox._prox.arguments import (
    BLOCK,
    PROBLEM,
    SCOPES,
    VALUE,
    Axes,
    Axis,
    Operator,
    Request,
    check_options,
    reading,
)
from batchprox.jax._ffi import Settings, real_type
from batchprox.jax._primitive import solve


def _merged(array: Array, scope: int, axes: Axes) -> Array:
    """As (..., blocks, dim), with a complex number as two real ones."""
    batch_rank = axes.ranks[PROBLEM]
    batch, core = array.shape[:batch_rank], axes.shape[batch_rank : axes.ranks[scope]]
    if scope == PROBLEM or (scope == BLOCK and all(n == 1 for n in array.shape[batch_rank:])):
        return array.reshape(*batch, 1, 1)
    array = jnp.broadcast_to(array, batch + core)
    if scope == BLOCK:
        return array.reshape(*batch, axes.blocks, 1)
    if jnp.iscomplexobj(array):
        return jnp.stack([array.real, array.imag], -1).reshape(*batch, axes.blocks, 2 * axes.dim)
    return array.reshape(*batch, axes.blocks, axes.dim)


def _checked_type(name: str, array: Array, complex_ok: bool) -> Any:
    """The type that an argument is computed in."""
    if jnp.iscomplexobj(array):
        if not complex_ok:
            raise TypeError(f"{name} holds {array.dtype}, but must hold real numbers")
    elif not jnp.issubdtype(array.dtype, jnp.floating):
        return jnp.result_type(float)
    elif array.dtype.itemsize < 2:
        raise TypeError(f"{name} holds {array.dtype}, but must hold numbers of 16 to 64 bits")
    return array.dtype


# One compiled program serves a call outside `jit` too.
@partial(jax.jit, static_argnums=(0, 1, 2), inline=True)
def _solve(op: Operator, axis: Axis, settings: Settings, given: dict[str, Array]) -> Array:
    request = Request(op, given, axis, None, {})
    x, offsets = given["x"], given.get("offsets")
    x = x.astype(_checked_type("x", x, not op.scalar_blocks))
    axes = Axes(op, x.shape, axis, offsets is not None)
    if offsets is not None:
        axes.check_offsets(offsets.shape, str(offsets.dtype))
    arrays = {"x": _merged(x.transpose(axes.order), VALUE, axes)}
    for name, array in given.items():
        if name in ("x", "offsets"):
            continue
        scope, known_as = SCOPES[name], request.caller_name(name)
        _checked_type(known_as, array, scope == VALUE and jnp.iscomplexobj(x))
        shape, order = reading(known_as, array.shape, *axes.spanned(scope, offsets))
        array = array.astype(x.dtype if scope == VALUE else real_type(x))
        array = array.reshape(shape).transpose(order)
        if offsets is not None and scope == PROBLEM:
            arrays[name] = array.reshape(*shape, 1, 1)
            continue
        arrays[name] = _merged(array, scope, axes)
        # This leaves x as it is, but gives its type the mesh axes that any operand varies over.
        arrays["x"] = jnp.where(True, arrays["x"], jnp.zeros_like(arrays[name], arrays["x"].dtype))
    if offsets is not None:
        arrays = {name: a if name == "step" else a[None] for name, a in arrays.items()}
        arrays["offsets"] = offsets

    y = solve(settings, arrays)
    if jnp.iscomplexobj(x):
        y = jax.lax.complex(y[..., 0::2], y[..., 1::2])
    return y.reshape(axes.shape).transpose(axes.back(VALUE))


def _hashable(axis: Any) -> Any:
    return tuple(map(_hashable, axis)) if isinstance(axis, tuple | list) else axis


def apply_in_xla(request: Request, out: Array) -> Array:
    method = check_options(request.op, request.options)
    if out is not None or request.options.keys() - {"method", "check", "offsets"}:
        raise ValueError("out, stream and the choice of back end are not available inside XLA")
    given = dict(request.arrays)
    if request.options.get("offsets") is not None:
        given["offsets"] = request.options["offsets"]
    if request.masked_as_zeros:
        del given["step"]  # That of the two mappings is the library's default.
    settings = Settings(
        request.op.kind,
        method,
        bool(request.at_most),
        request.masked_as_zeros,
        request.threads or 0,
    )
    arrays = {
        name: value if isinstance(value, float) else jnp.asarray(value)
        for name, value in given.items()
    }
    return _solve(request.op, _hashable(request.axis), settings, arrays)
