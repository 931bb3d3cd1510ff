"""Arrays with labels, which are those of pandas, xarray and polars, and arrays with masks.

Their arguments are matched with x by label, their labels are taken off for the call, and the result
gets those of x.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from batchprox._arrays.adapter import Adapter, Array, is_a
from batchprox._prox.arguments import SCOPES, Request
from batchprox._prox.axes import find_axes

Relabel: TypeAlias = Callable[[Array], Array]


def _is_pandas(value: object) -> bool:
    return is_a(value, "pandas", "Series") or is_a(value, "pandas", "DataFrame")


def _positions(name: str, theirs: Any, ours: Any) -> Array:
    """Where each of x's labels stands among an argument's. Both are pandas indexes."""
    in_place = np.arange(len(theirs))
    if theirs.equals(ours):
        return in_place
    if theirs.is_unique:
        found = theirs.get_indexer(ours)
        if (found >= 0).all():
            return found
    # An argument that was given no labels is numbered from 0, and goes by position.
    if is_a(theirs, "pandas", "RangeIndex") and (theirs.start, theirs.step) == (0, 1):
        return in_place
    if not theirs.is_unique:
        raise ValueError(f"{name} has the label {theirs[theirs.duplicated()][0]!r} more than once")
    raise ValueError(f"{name} lacks the label {ours[found < 0][0]!r}, which x has")


def _spanned(request: Request, name: str) -> list[int]:
    """The axes of x along which an argument has entries."""
    offsets = {key: np.shape(value) for key, value in request.offsets().items()}
    axes = find_axes(request.op, request.arrays["x"].shape, request.axis, **offsets)
    return axes.order[: axes.ranks[SCOPES[name]]]


def _from_pandas(request: Request) -> tuple[Request, Relabel]:
    x = request.arrays["x"]
    arrays = dict(request.arrays)
    for name, value in request.arrays.items():
        if name == "x" or not _is_pandas(value):
            continue
        # A Series runs along the last axis that it spans, as a plain vector does.
        spanned = _spanned(request, name)
        along = range(2) if value.ndim == x.ndim == 2 else spanned[-1:]
        for own_axis, axis in enumerate(along):
            if axis in spanned:
                labels = value.axes[own_axis], x.axes[axis]
                value = value.take(_positions(request.caller_name(name), *labels), axis=own_axis)
        arrays[name] = value
    rest = {"columns": x.columns} if x.ndim == 2 else {"name": x.name}
    return request._replace(arrays=arrays), lambda y: type(x)(y, index=x.index, **rest)


def _numbered(axis: Any, dims: tuple[Any, ...]) -> Any:
    if isinstance(axis, tuple | list):
        return tuple(_numbered(each, dims) for each in axis)
    if isinstance(axis, str) and axis not in dims:
        raise ValueError(f"axis is {axis!r}, but the dimensions of x are {dims}")
    return dims.index(axis) if isinstance(axis, str) else axis


def _aligned(name: str, value: Array, x: Array) -> Array:
    """A DataArray's data, with all the axes of x."""
    if unknown := [dim for dim in value.dims if dim not in x.dims]:
        raise ValueError(f"{name} has the dimension {unknown[0]!r}, but x has only {x.dims}")
    for dim in value.dims:
        if dim in value.indexes and dim in x.indexes:
            value = value.isel({dim: _positions(name, value.indexes[dim], x.indexes[dim])})
    return value.variable.set_dims(x.dims).data


def _from_xarray(request: Request) -> tuple[Request, Relabel]:
    x = request.arrays["x"]
    arrays = {
        name: _aligned(request.caller_name(name), value, x)
        if is_a(value, "xarray", "DataArray")
        else value
        for name, value in request.arrays.items()
    }
    plain = request._replace(arrays=arrays, axis=_numbered(request.axis, x.dims))
    return plain, lambda y: x.copy(deep=False, data=y).drop_encoding()


def _from_polars(request: Request) -> tuple[Request, Relabel]:
    x = request.arrays["x"]
    if is_a(x, "polars", "Series"):
        return request, lambda y: type(x)(x.name, y)
    arrays = dict(request.arrays)
    for name, value in request.arrays.items():
        if is_a(value, "polars", "DataFrame") and 1 in _spanned(request, name):
            if missing := [column for column in x.columns if column not in value.columns]:
                raise ValueError(
                    f"{request.caller_name(name)} lacks the column {missing[0]!r}, which x has"
                )
            arrays[name] = value[x.columns]
    return request._replace(arrays=arrays), lambda y: type(x)(y, schema=x.columns, orient="row")


def unlabelled(request: Request) -> tuple[Request, Relabel]:
    """The request by position, and the function that labels its result."""
    x, weights = request.arrays["x"], request.arrays.get("weights")
    # Neither a rank nor a block of several values has a label.
    by_position = request.op.weighs_ranks or "block_offsets" in request.offsets()
    if by_position and hasattr(weights, "to_numpy"):
        request = request._replace(arrays=request.arrays | {"weights": Adapter().adopt(weights)})
    if _is_pandas(x):
        return _from_pandas(request)
    if is_a(x, "xarray", "DataArray"):
        return _from_xarray(request)
    if is_a(x, "polars", "DataFrame") or is_a(x, "polars", "Series"):
        return _from_polars(request)
    if is_a(x, "numpy.ma", "MaskedArray") and x.dtype.kind in "biuf":
        masked = np.where(x.mask, -np.inf, x.data)
        request = request._replace(arrays=request.arrays | {"x": masked})
    return request, lambda y: y
