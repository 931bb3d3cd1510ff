"""Dask arrays: each chunk of problems becomes one call, and nothing runs until it is asked for."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from ._batch import Axes, Axis, Operator, inverse, reordered
from ._general import apply
from ._space import Array, Shape, Space, fits


def _lazy(value: Array) -> Array:
    return value if isinstance(value, da.Array) else da.asarray(Space().adopt(value))


def _solve_chunk(solve: Callable[..., Any], names: list[str], *chunks: Array) -> Any:
    return solve(**dict(zip(names, chunks, strict=True)))


def _field(result: Any, name: str) -> Array:
    return np.asarray(getattr(result, name) if name else result)


class LazyBatch:
    """`solve`, called on chunks of whole problems, which are the last `core` axes of `data`."""

    def __init__(
        self,
        solve: Callable[..., Any],
        name: str,
        data: Array,
        core: int,
        arguments: Mapping[str, tuple[Array, Shape]],
    ) -> None:
        """`arguments` holds the other arrays, each with its shape in one problem."""
        rank = data.ndim - core
        if any(np.isnan(size) for size in data.shape):
            raise ValueError(f"the size of {name} is unknown; call compute_chunk_sizes() first")
        if any(len(chunks) > 1 for chunks in data.chunks[rank:]):
            data = data.rechunk(("auto",) * rank + (-1,) * core)
        self.axes = tuple(f"batch{i}" for i in range(rank))
        arrays = {name: data}
        for key, (value, shape) in arguments.items():
            given, whole = tuple(np.shape(value)), (*data.shape[:rank], *shape)
            if not fits(given, whole):
                raise ValueError(f"{key} has shape {given}, which does not broadcast to {whole}")
            if isinstance(value, da.Array) or len(given) > len(shape):
                arrays[key] = da.broadcast_to(_lazy(value), whole).rechunk(
                    (*data.chunks[:rank], *[-1] * len(shape))
                )
            else:
                solve = partial(solve, **{key: value})
        indexed = []
        for key, array in arrays.items():
            indexed += [array, (*self.axes, *[f"{key}{i}" for i in range(array.ndim - rank)])]
        self.results = da.blockwise(
            partial(_solve_chunk, solve, list(arrays)),
            self.axes,
            *indexed,
            concatenate=True,
            token="batchprox",
            meta=np.empty((0,) * rank, object),
        )

    def field(self, name: str, shape: Shape, dtype: Any) -> Array:
        """An attribute of the results, of `shape` in each problem. "" is the result itself."""
        inner = {f"inner{i}": size for i, size in enumerate(shape)}
        return da.blockwise(
            partial(_field, name=name),
            (*self.axes, *inner),
            self.results,
            self.axes,
            new_axes=inner,
            token=f"batchprox-{name}",
            meta=np.empty((0,) * (len(self.axes) + len(shape)), dtype),
        )


def _operator_chunk(
    op: Operator,
    axis: Axis,
    threads: int | None,
    options: Mapping[str, Any],
    *,
    x: Array,
    **arrays: Array,
) -> Array:
    return apply(
        op,
        x,
        arrays[op.parameter],
        arrays["weights"],
        arrays["center"],
        axis,
        None,
        threads,
        options,
    )


def lazy_operator(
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
    if out is not None or options.get("offsets") is not None:
        raise ValueError("out and offsets are not available with a Dask array")
    axes = Axes(op, x.ndim, axis)
    _, dtype = Space().numeric("x", np.empty(0, x.dtype), complex_ok=not op.scalar_blocks)

    x = reordered(x, axes.order)
    core = x.shape[-axes.core :]
    arguments = {
        op.parameter: (step, ()),
        "weights": (reordered(weights, axes.block_order), core[:1]),
        "center": (reordered(center, axes.order), core),
    }
    solve = partial(_operator_chunk, op, -1 if axes.core == 1 else (-2, -1), threads, options)
    lazy = LazyBatch(solve, "x", x, axes.core, arguments)
    return lazy.field("", core, dtype).transpose(inverse(axes.order))
