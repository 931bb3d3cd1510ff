"""The call of the library from an XLA program, on the CPU or on CUDA.

Every array but the offsets is (..., blocks, dim), with an extent of 1 along an axis that it lacks
or is shared over. A ragged batch is (1, all blocks, dim), and its steps are (problems, 1, 1).
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.extend.mlir import ir
from jax.interpreters import mlir

from batchprox import _native
from batchprox._arrays.adapter import Array, Shape
from batchprox._prox.arguments import BLOCK, OFFSETS, PROBLEM, SCOPES, VALUE
from batchprox._prox.axes import inverse, stored_shape

_TARGET = "batchprox_prox"
PROX, JVP, VJP = range(3)
_ROW_MAJOR = (-2, -1)

for _platform, _handler in _native.xla_handlers.items():
    jax.ffi.register_ffi_target(_TARGET, _handler, platform=_platform)
jax.ffi.register_ffi_target_as_batch_partitionable(_TARGET)


class Settings(NamedTuple):
    kind: int
    method: int
    at_most: bool
    masked_as_zeros: bool
    threads: int
    # Where the blocks and dim stand among the axes of x in memory, counted from the end.
    layout: tuple[int, int] = _ROW_MAJOR


class Call(NamedTuple):
    """All that is static in a call: what it computes, and the names of its arrays in order."""

    product: int
    settings: Settings
    inputs: tuple[str, ...]
    results: tuple[str, ...]


def real_type(x: Array) -> Any:
    """The type of the steps, weights and bounds that go with x."""
    return jnp.dtype("float64" if x.dtype in (jnp.float64, jnp.complex128) else "float32")


def full_shape(name: str, arrays: Mapping[str, Array]) -> Shape:
    """The shape of the array `name` when nothing of it is shared."""
    *batch, blocks, dim = arrays["x"].shape
    scope = SCOPES.get(name, PROBLEM)
    if scope == PROBLEM and "offsets" in arrays:
        batch = [arrays["offsets"].shape[0] - 1]
    if scope == BLOCK and "block_offsets" in arrays:
        blocks = arrays["block_offsets"].shape[0] - 1
    if name == "saved":
        return (*batch, _native.saved_per_problem, 1)
    return (*batch, blocks if scope >= BLOCK else 1, dim if scope == VALUE else 1)


def result_types(*types: Any, call: Call) -> list[Any]:
    """Results are sharded over the batch as x is."""
    arrays = dict(zip(call.inputs, types, strict=True))
    x = arrays["x"]
    found = []
    for name in call.results:
        scope = SCOPES.get(name, PROBLEM)
        kept = x.ndim - VALUE + scope
        dtype = jnp.dtype("int32") if name == "status" else real_type(x)
        spec = (*x.sharding.spec[:kept], *[None] * (x.ndim - kept))
        found.append(
            x.update(
                shape=full_shape(name, arrays),
                dtype=x.dtype if scope == VALUE else dtype,
                weak_type=False,
                sharding=jax.NamedSharding(x.sharding.mesh, jax.P(*spec)),
            )
        )
    return found


def _sharding_rule(ctx: Any) -> Any:
    """Tells the partitioner that the arrays share the axes of the batch, and no others."""
    batch = ctx.avals_in[0].shape[:-2]
    # Shardy's factors are called i to z, and then z_1, z_2 and so on.
    letters = "ijklmnopqrstuvwxyz"
    names: Iterator[str] = (
        letters[i] if i < len(letters) else f"z_{i - len(letters) + 1}" for i in count()
    )
    sizes = {next(names): extent for extent in batch}
    shared = list(sizes)

    def factors(types: Sequence[Any]) -> str:
        lists = []
        for each in types:
            own = {next(names): extent for extent in each.shape[-2:]}
            sizes.update(own)
            lists.append(f"[{', '.join([*shared, *own])}]")
        return ", ".join(lists)

    mapping = f"({factors(ctx.avals_in)})->({factors(ctx.avals_out)})"
    extents = ", ".join(f"{name}={size}" for name, size in sizes.items())
    whole = ", ".join(list(sizes)[len(shared) :])
    return ir.Attribute.parse(
        f"#sdy.op_sharding_rule<{mapping} {{{extents}}} need_replication={{{whole}}}, custom>"
    )


def _memory_order(rank: int, layout: tuple[int, int]) -> list[int] | None:
    """The axes of x from major to minor, unless that is row-major or the library lacks strides."""
    batch = iter(range(rank))
    placed = {rank + layout[0]: rank - 2, rank + layout[1]: rank - 1}
    order = [placed[place] if place in placed else next(batch) for place in range(rank)]
    steps = [2 ** (rank - 1 - order.index(axis)) for axis in range(rank)]
    has_strides = _native.strides_for([2] * rank, steps, rank - 2, rank - 1) is not None
    return order if has_strides and order != sorted(order) else None


def _emit(ctx: Any, *operands: Any, call: Call, types: Any, partitioned: bool) -> Any:
    extra, rank = {}, ctx.avals_in[0].ndim
    if partitioned:
        batch_rank = ir.StringAttr.get(str(rank - 2))
        extra["mhlo.frontend_attributes"] = ir.DictAttr.get({"num_batch_dims": batch_rank})
        extra["sdy.sharding_rule"] = _sharding_rule(ctx)
    numbers = {"product": call.product, **call.settings._asdict()}
    numbers["blocks_at"], numbers["dim_at"] = (rank + place for place in numbers.pop("layout"))
    return jax.ffi.ffi_lowering(_TARGET, extra_attributes=extra)(
        ctx,
        *operands,
        arrays=" ".join(call.inputs + call.results),
        **{name: np.int64(value) for name, value in numbers.items()},
    )


_custom_call = Primitive("batchprox_custom_call")
_custom_call.multiple_results = True
_custom_call.def_abstract_eval(lambda *_, call, types, partitioned: types)
mlir.register_lowering(_custom_call, _emit)


def _call_in_memory_order(arrays: Mapping[str, Array], call: Call, partitioned: bool) -> Any:
    """XLA cancels these transpositions with those that led to (..., blocks, dim)."""
    shape = arrays["x"].shape
    order = None if partitioned else _memory_order(len(shape), call.settings.layout)
    types = result_types(*map(jax.typeof, arrays.values()), call=call)
    if order is None:
        call = call._replace(settings=call.settings._replace(layout=_ROW_MAJOR))
        return _custom_call.bind(
            *arrays.values(), call=call, types=(*types,), partitioned=partitioned
        )
    operands = [
        array.transpose(order) if SCOPES.get(name) == VALUE and array.shape == shape else array
        for name, array in arrays.items()
    ]
    moved = [SCOPES.get(name) == VALUE for name in call.results]
    types = [
        each.update(shape=operands[0].shape) if move else each
        for each, move in zip(types, moved, strict=True)
    ]
    results = _custom_call.bind(*operands, call=call, types=(*types,), partitioned=False)
    return [
        result.transpose(inverse(order)) if move else result
        for result, move in zip(results, moved, strict=True)
    ]


def lower(ctx: Any, *operands: Any, call: Call) -> Any:
    """Broadcasts each array only as far as the library needs, and emits the custom call."""
    if unknown := set(ctx.module_context.platforms) - {"cpu", "cuda"}:
        raise NotImplementedError(f"batchprox runs on the CPU and on CUDA, not on {unknown.pop()}")
    context = ctx.module_context.axis_context
    if hasattr(context, "manual_axes"):
        automatic = set(context.manual_axes) != set(context.mesh.axis_names)
    else:
        automatic = getattr(context, "num_devices", 1) > 1
    static = all(isinstance(extent, int) for extent in ctx.avals_in[0].shape)
    offsets = next((name for name in OFFSETS if name in call.inputs), None)
    partitioned = automatic and static and offsets is None

    def broadcast_and_call(*given: Array) -> Any:
        arrays = dict(zip(call.inputs, given, strict=True))
        for name, array in arrays.items():
            if name != offsets:
                full = full_shape(name, arrays)
                stored = stored_shape(name, array.shape, full, array.ndim - 2)
                # The partitioner splits every operand along the batch.
                arrays[name] = jnp.broadcast_to(array, full if partitioned else stored)
        if offsets is None:
            return _call_in_memory_order(arrays, call, partitioned)
        with jax.enable_x64(True):
            arrays[offsets] = arrays[offsets].astype(jnp.int64)
            return _call_in_memory_order(arrays, call, False)

    return mlir.lower_fun(broadcast_and_call, multiple_results=True)(ctx, *operands)
