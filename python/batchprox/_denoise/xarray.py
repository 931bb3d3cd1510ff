"""Denoising of xarray's arrays and datasets, by the names of their dimensions."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from batchprox import _native
from batchprox._arrays import frames as _frames
from batchprox._arrays.adapter import Array
from batchprox._denoise.arrays import denoise_array
from batchprox._denoise.call import Arguments, DenoiseResult, output_specs


def denoise_xarray(
    data: Array, dim: Hashable | None, axis: int | None, arguments: Arguments
) -> DenoiseResult:
    if axis is not None and (dim is not None or isinstance(data, xr.Dataset)):
        raise ValueError("name the samples' dimension with dim= alone")
    if axis is not None:
        if not -data.ndim <= axis < data.ndim:
            raise ValueError(f"axis is {axis}, but signals has the dimensions {data.dims}")
        dim = data.dims[axis]
    elif dim is None:
        dim = _time_dimension(data)
    elif dim not in data.dims:
        raise ValueError(f"dim is {dim!r}, but the dimensions are {tuple(data.dims)}")

    notes = []
    if arguments.time is None and arguments.uses_axis and _is_timed(data, dim, arguments):
        arguments = replace(arguments, time=data[dim].values)
        notes = [f'the steps of "{dim}" were used; time=False takes them as even']
    if isinstance(arguments.time, str):
        if arguments.time not in data.coords:
            raise ValueError(
                f"time is {arguments.time!r}, but the coordinates are {[*data.coords]}"
            )
        arguments = replace(arguments, time=data[arguments.time].values)
    solve = _solve_dataset if isinstance(data, xr.Dataset) else _solve
    result = solve(data, dim, arguments)
    return replace(result, notes=notes + result.notes)


def _time_dimension(data: Array) -> Hashable:
    """That called time, or else one of dates, or else the last."""
    dims: list[Hashable] = list(data.dims)
    named = [dim for dim in dims if str(dim).lower() == "time"]
    dated = [dim for dim in dims if _frames.holds_dates(data[dim])]
    if not dims or (not named and not dated and len(dims) > 1 and isinstance(data, xr.Dataset)):
        raise ValueError(f"none of the dimensions {tuple(dims)} is time; pass dim=")
    return [*named, *dated, dims[-1]][0]


def _is_timed(data: Array, dim: Hashable, arguments: Arguments) -> bool:
    """Whether the coordinate is needed, because it is uneven or its dates are out of order."""
    values = data[dim].values
    if values.dtype.kind not in "fiuMm" or arguments.smoothing["operators"]:
        return False
    dated = _frames.holds_dates(values)
    numbers = _frames.seconds(values) if dated else values.astype(float)
    steps = np.diff(numbers)
    ordered = bool((steps >= 0).all() or (steps <= 0).all())
    # Numbers that turn back may go round, as a longitude or the day of the year does.
    if np.isnan(numbers).any() or not (ordered or dated):
        return False
    return _native.is_uneven(f'"{dim}"', np.sort(numbers), arguments.lam is not None) or not ordered


def _along(name: str, value: Array, data: Array, dims: tuple[Hashable, ...]) -> Array:
    """A labelled argument as a plain array that broadcasts over `dims`."""
    if not isinstance(value, xr.DataArray):
        return value
    if not set(value.dims) <= set(dims):
        raise ValueError(f"{name} has the dimensions {value.dims}, but may have only {dims}")
    labels = {dim: data.indexes[dim] for dim in value.indexes if dim in data.indexes}
    if any(not value.indexes[dim].equals(index) for dim, index in labels.items()):
        value = value.sel(labels)
    return value.expand_dims([dim for dim in dims if dim not in value.dims]).transpose(*dims).data


def _solve(data: Array, dim: Hashable, arguments: Arguments) -> DenoiseResult:
    others = tuple(other for other in data.dims if other != dim)
    spans = {
        "lam": others if arguments.each else others[:-1],
        "weights": others,
        "noise": others,
        "sample_weights": data.dims,
        "start": data.dims,
        "time": (dim,),
    }
    plain = {name: _along(name, getattr(arguments, name), data, spans[name]) for name in spans}
    result = denoise_array(data.data, data.dims.index(dim), replace(arguments, **plain))

    def labelled(array: Array) -> Array:
        dims = others[: np.ndim(array)]
        if not dims:
            return array
        coords = {key: each for key, each in data.coords.items() if set(each.dims) <= set(dims)}
        return xr.DataArray(array, coords, dims)

    x = data.copy(data=result.x)
    # The packing of the input, as into integers, would round the result when it is saved.
    for key in ("dtype", "scale_factor", "add_offset"):
        x.encoding.pop(key, None)
    fields = {name: labelled(getattr(result, name)) for name in output_specs(())}
    if result.sample_weights is not None:
        fields["sample_weights"] = xr.DataArray(result.sample_weights, data.coords, data.dims)
    return replace(result, x=x, **fields)


def _solve_dataset(data: Array, dim: Hashable, arguments: Arguments) -> DenoiseResult:
    if arguments.plot is not None:
        raise ValueError("plot needs one variable of the dataset")
    bounds = {coordinate.attrs.get("bounds") for coordinate in data.coords.values()}
    results = {
        name: _solve(variable, dim, arguments)
        for name, variable in data.data_vars.items()
        if dim in variable.dims and variable.dtype.kind == "f" and name not in bounds
    }
    if not results:
        raise ValueError(f"no variable of floating-point numbers has the dimension {dim!r}")
    fields: dict[str, Any] = {
        field: {name: getattr(result, field) for name, result in results.items()}
        for field in ("x", "sample_weights", *output_specs(()))
    }
    return DenoiseResult(
        **fields | {"x": data.assign(fields["x"])},
        method=next(iter(results.values())).method,
        columns=list(results),
        notes=[f"{name}: {note}" for name, result in results.items() for note in result.notes],
    )
