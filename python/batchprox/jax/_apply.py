"""Brings a request to the JAX primitive, with JAX's own operations."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from batchprox._arrays.adapter import Adapter, Array, Shape
from batchprox._prox.arguments import OFFSETS, PROBLEM, SCOPES, VALUE, Axis, Operator, Request
from batchprox._prox.axes import inverse
from batchprox._prox.batch import Batch, lower
from batchprox._status import warn_of_flags
from batchprox.jax._ffi import Settings
from batchprox.jax._primitive import solve


class _JaxAdapter(Adapter):
    """Only for views, since a traced array has no memory."""

    def adopt(self, value: Array) -> Array:
        return jnp.asarray(value)

    def broadcast(self, array: Array, shape: Shape) -> Array:
        return jnp.broadcast_to(array, shape)


def _memory_order(batch: Batch) -> list[int] | None:
    """The axes (..., blocks, dim) in the order that the caller's x has them, if that is another."""
    axes, (batch_rank, block_rank, rank) = batch.axes, batch.axes.ranks
    blocks, dim = axes.order[batch_rank:block_rank], axes.order[block_rank:]
    are_adjacent = all(each[-1] - each[0] < len(each) for each in (blocks, dim) if each)
    has_offsets = axes.is_ragged or axes.has_unequal_blocks
    if axes.in_order or has_offsets or batch.is_complex or not are_adjacent:
        return None
    # An axis that x lacks has an extent of 1, and stands last.
    places = [*axes.order[:batch_rank], blocks[0] if blocks else rank, dim[0] if dim else rank + 1]
    return inverse(places)


def _operand(batch: Batch, name: str, order: list[int] | None) -> Array:
    """An array in the type and shape that the primitive takes."""
    axes = batch.axes
    array = batch.arrays[name].astype(jax.dtypes.canonicalize_dtype(batch.type_of(name)))
    if order and SCOPES[name] == VALUE and array.shape == axes.shape:
        # The transposition comes last, so that the lowering can undo it.
        shape = (*axes.shapes[PROBLEM], axes.blocks, axes.dim)
        array = axes.put_back(batch.adapter, array, VALUE).reshape([shape[axis] for axis in order])
        return array.transpose(inverse(order))
    if jnp.iscomplexobj(array):
        array = jnp.stack([array.real, array.imag], -1)
    array = batch.merged(name, array)
    if axes.is_ragged and name != "step":
        array = array[None]
    return array.reshape(array.shape + (1,) * (len(axes.shapes[PROBLEM]) + 2 - array.ndim))


# One compiled program serves a call outside `jit` too.
@partial(jax.jit, static_argnums=(0, 1, 2, 3), inline=True)
def _solve(
    op: Operator,
    axis: Axis,
    settings: Settings,
    check: bool,
    given: dict[str, Array],
    options: dict[str, Array],
) -> tuple[Array, Array]:
    """The result, and with `check` the statuses."""
    adapter = _JaxAdapter()
    given = {name: jnp.asarray(value) for name, value in given.items()}
    batch = lower(Request(op, given, axis, None, options), adapter)
    axes, order = batch.axes, _memory_order(batch)
    if order:
        blocks_at, dim_at = (place - len(order) for place in inverse(order)[-2:])
        settings = settings._replace(layout=(blocks_at, dim_at))
    arrays = {name: _operand(batch, name, order) for name in batch.arrays if name in SCOPES}
    for name in arrays:
        # This leaves x as it is, but gives its type the mesh axes that any operand varies over.
        if name != "x":
            zeros = jnp.zeros_like(arrays[name], arrays["x"].dtype, shape=())
            arrays["x"] = jnp.where(True, arrays["x"], zeros)
    arrays |= {name: batch.arrays[name] for name in options}

    results = solve(settings, arrays, check)
    y = results["y"]
    if batch.is_complex:
        y = jax.lax.complex(y[..., 0::2], y[..., 1::2])
    if order:
        y = y.transpose(order).reshape(axes.given_shape)
    else:
        y = axes.put_back(adapter, y.reshape(axes.shape), VALUE)
    return y, results["status"].reshape(axes.shapes[PROBLEM]) if check else None


def _hashable(axis: Any) -> Any:
    return tuple(map(_hashable, axis)) if isinstance(axis, tuple | list) else axis


def _as_argument(name: str, value: Array) -> Array:
    """A value as `jit` takes it."""
    if isinstance(value, float | jax.Array):
        return value
    if isinstance(value, list | tuple) or hasattr(value, "__jax_array__"):
        return jnp.asarray(value)  # It may hold traced values.
    return jnp.asarray(Adapter().numeric(name, value, complex_ok=True)[0])


def _warn(status: Array) -> None:
    warn_of_flags(np.asarray(status))


def apply_in_xla(request: Request, out: Array) -> Array:
    settings = Settings(**request.settings(), threads=request.threads or 0)
    if out is not None or request.options.keys() - {"method", "check", *OFFSETS}:
        raise ValueError("out, stream and the choice of back end are not available inside XLA")
    given = {
        name: _as_argument(request.caller_name(name), value)
        for name, value in request.arrays.items()
    }
    options = {name: _as_argument(name, value) for name, value in request.offsets().items()}
    check = bool(request.options.get("check"))
    y, status = _solve(request.op, _hashable(request.axis), settings, check, given, options)
    if check:
        jax.debug.callback(_warn, status)
    return y
