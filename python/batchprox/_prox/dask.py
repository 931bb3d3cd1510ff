"""Dask arrays: each chunk of problems becomes one call, and nothing runs until it is asked for."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from batchprox._arrays.adapter import Adapter, Array, Shape, fits
from batchprox._prox.arguments import SCOPES, VALUE, Request
from batchprox._prox.batch import lower


class _DaskAdapter(Adapter):
    """Only for views, which stay lazy."""

    def adopt(self, value: Array) -> Array:
        return value if isinstance(value, da.Array) else super().adopt(value)


def _check_sizes_known(name: str, data: Array) -> None:
    if any(np.isnan(size) for size in data.shape):
        raise ValueError(f"the size of {name} is unknown; call compute_chunk_sizes() first")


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
        _check_sizes_known(name, data)
        if any(len(chunks) > 1 for chunks in data.chunks[rank:]):
            data = data.rechunk(("auto",) * rank + (-1,) * core)
        self.axes = tuple(f"batch{i}" for i in range(rank))
        arrays = {name: data}
        for key, (value, shape) in arguments.items():
            given, whole = tuple(np.shape(value)), (*data.shape[:rank], *shape)
            if not fits(given, whole):
                raise ValueError(f"{key} has shape {given}, which does not broadcast to {whole}")
            if isinstance(value, da.Array) or len(given) > len(shape):
                arrays[key] = da.broadcast_to(
                    da.asarray(_DaskAdapter().adopt(value)), whole
                ).rechunk((*data.chunks[:rank], *[-1] * len(shape)))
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


def _operator_chunk(solve: Callable[[Request], Array], request: Request, **arrays: Array) -> Array:
    return solve(request._replace(arrays=arrays))


def apply_lazily(solve: Callable[[Request], Array], request: Request, out: Array) -> Array:
    """`solve` for each chunk of whole problems."""
    request.settings()
    if out is not None or request.options.get("offsets") is not None:
        raise ValueError("out and offsets are not available with a Dask array")
    _check_sizes_known("x", request.arrays["x"])
    adapter, axes, dtype, arrays, numbers = lower(request, _DaskAdapter())
    x = arrays.pop("x")
    batch_rank, block_rank, rank = axes.ranks
    arguments: dict[str, tuple[Array, Shape]] = {name: (numbers[name], ()) for name in numbers}
    for name, array in arrays.items():
        if batch_rank > 0 and all(extent == 1 for extent in array.shape[:batch_rank]):
            array = array[(0,) * batch_rank]
        arguments[name] = (array, axes.shapes[SCOPES[name]][batch_rank:])
    in_chunk = (tuple(range(batch_rank, block_rank)), tuple(range(block_rank, rank)))
    solve_chunk = partial(_operator_chunk, solve, request._replace(arrays={}, axis=in_chunk))
    lazy = LazyBatch(solve_chunk, "x", x, rank - batch_rank, arguments)
    return axes.put_back(adapter, lazy.field("", axes.shape[batch_rank:], dtype), VALUE)
