"""Max-min dispersion."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import DTypeLike, NDArray

from batchprox import _native
from batchprox._arrays.adapter import Adapter, Array, Placing, Shape, is_a
from batchprox._arrays.adapter_choice import adapter_for, solver_type
from batchprox._disperse.input import Region, read_points
from batchprox._disperse.plot import MOST_MAPS, plot_scenes
from batchprox._figures import File, require_matplotlib
from batchprox._status import warn


@dataclass(frozen=True, eq=False)
class Site:
    """A point of the region."""

    x: Array
    objective: Array
    """minᵢ ωᵢ‖x - uᵢ‖²"""
    distance: Array
    """The plain distance to the closest point."""
    nearest: Array
    """The positions of the points that hold x in place. The k-th placed point is `points + k`."""


@dataclass(frozen=True, eq=False)
class Placement(Site):
    """The best site found, and how far from the optimum it can be."""

    upper_bound: Array
    certified: Array
    """Whether the bound is within `tol` of the objective, relatively."""
    starts: Array
    cells: Array
    maxima: Array
    """The `top` best distinct local maxima, as a list of `Site`."""


@dataclass(frozen=True, eq=False)
class DisperseResult(Placement):
    """The first placement. In a batch, each field is an array with the batch's axes in front."""

    placed: Array
    """All `place` placements in order, as a list of `Placement`."""


_FIELDS = {
    "objective": "float64",
    "distance": "float64",
    "upper_bound": "float64",
    "certified": "bool",
    "starts": "int64",
    "cells": "int64",
    "nearest": "object",
    "maxima": "object",
    "placed": "object",
}


def _problem(placements: list[dict[str, Any]]) -> dict[str, Any]:
    """The fields of one problem's result, from what the compiled module returns."""

    def arrays(site: dict[str, Any]) -> dict[str, Any]:
        return site | {"x": np.array(site["x"]), "nearest": np.array(site["nearest"], np.int64)}

    placed = [
        arrays(each) | {"maxima": [Site(**arrays(site)) for site in each["maxima"]]}
        for each in placements
    ]
    return placed[0] | {"placed": [Placement(**fields) for fields in placed]}


def _stacked(problems: list[dict[str, Any]], name: str, batch: Shape) -> NDArray[Any]:
    values = (problem[name] for problem in problems)
    return np.fromiter(values, _FIELDS[name], len(problems)).reshape(batch)


def _element(adapter: Adapter, found: str, weights: Array) -> str:
    """A type that holds the points and the weights exactly."""
    types = {found} if weights is None else {found, adapter.numeric("weights", weights)[1]}
    return "float64" if "float64" in types else "float32"


def _on_host(adapter: Adapter, data: Array, problems: int) -> list[NDArray[np.float64]]:
    """The points of the first few problems."""
    *batch, count, dim = data.shape
    sets = adapter.to_numpy(data).reshape(math.prod(batch), count, dim)
    return [np.ascontiguousarray(points, np.float64) for points in sets[:problems]]


def _plot(
    file: File,
    sets: list[NDArray[np.float64]],
    problems: list[dict[str, Any]],
    axis_names: Sequence[str],
    setting: dict[str, object],
) -> None:
    scenes = []
    for points, problem in zip(sets, problems, strict=False):
        listed = problem["placed"] if len(problem["placed"]) > 1 else problem["maxima"]
        sites = [(site.x.tolist(), site.distance) for site in listed]
        scenes.append(_native.disperse_scene(coordinates=points, sites=sites, **setting))
    if _native.on_globe(**setting):
        plot_scenes(file, scenes, problems, axis_names or ("longitude", "latitude"), " km")
    else:
        plot_scenes(file, scenes, problems, axis_names, " (scaled)" if setting["scale"] else "")


def _disperse_array(
    points: Array,
    *,
    weights: Array,
    axis_names: Sequence[str],
    region: Region,
    question: dict[str, object],
    dtype: DTypeLike | None,
    threads: int | None,
    placing: Placing,
    plot: File,
    **options: object,
) -> DisperseResult:
    adapter = adapter_for(points, threads, placing)
    data, found = adapter.numeric("points", points)
    element = _element(adapter, found, weights)
    shape: Shape = tuple(data.shape)
    if len(shape) < 2:
        raise ValueError(f"points has shape {shape}, but must be (..., points, dim)")
    batch, (count, dim) = shape[:-2], shape[-2:]
    if plot is not None and dim != 2:
        raise ValueError(f"plot needs planar points, but these have {dim} axes")
    on_globe = _native.on_globe(**question)
    setting = question | region.keywords(dim, on_globe) | {"dim": dim}
    found_sites = _native.disperse(
        element=element,
        problems=math.prod(batch),
        points=count,
        coordinates=adapter.fitted("points", data, element, [shape]),
        weights=adapter.fitted("weights", weights, element, [(count,), shape[:-1]]),
        precision=solver_type(found, dtype) if dtype is not None or options["paper"] else None,
        **setting,
        **options,
        **adapter.place,
    )
    problems = [_problem(placements) for placements in found_sites]

    if on_globe and "devices" in adapter.place:
        warn("the globe has no GPU search; the proof found the point, on the CPU", UserWarning)
    if plot is not None and problems:
        _plot(plot, _on_host(adapter, data, MOST_MAPS), problems, axis_names, setting)

    x = adapter.give(np.reshape([problem["x"] for problem in problems], (*batch, dim)))
    if not batch:
        return DisperseResult(**problems[0] | {"x": x})
    fields = {name: _stacked(problems, name, batch) for name in _FIELDS}
    return DisperseResult(
        x=x,
        **{
            name: array if array.dtype == object else adapter.give(array)
            for name, array in fields.items()
        },
    )


def disperse(
    points: Array = None,
    weights: Array = None,
    box: Any = None,
    *,
    ball: Any = None,
    hull: bool = False,
    polytope: Array = None,
    polygon: Any = None,
    geographic: bool | None = None,
    scale: bool | None = None,
    check: bool = True,
    starts: int | None = None,
    seed: int = 0,
    top: int = 1,
    place: int = 1,
    placed_weight: float | None = None,
    tol: float | None = None,
    max_cells: int | None = None,
    method: Literal["auto", "paper"] = "auto",
    smoothing: float | None = None,
    decay: float | None = None,
    penalty: float | None = None,
    max_iter: int | None = None,
    columns: Any = None,
    plot: File = None,
    dtype: DTypeLike | None = None,
    threads: int | None = None,
    **placing: Unpack[Placing],
) -> DisperseResult:
    """The point x of a region that maximises minᵢ ωᵢ‖x - uᵢ‖², with a bound on the optimum.

    Args:
        points: (..., points, dim), or a pandas or polars frame with a point in each row, or points
            in a form that `polygon` takes. With None, the first site is the middle of the region.
        weights: ω, one per point, or the name of a column or a property. A heavier point lets the
            site come closer.
        box: (lower, upper), each a number or one per axis. The default region is the bounding box.
        ball: (center, radius).
        hull: The region is the convex hull of the points.
        polytope: (A, b), or rows a₁ … aₙ, b, for A x ≤ b.
        polygon: Anything with `__geo_interface__`, such as a Shapely polygon; GeoJSON or WKT, as
            text or a file; or vertices, as (vertices, 2), a frame or a table's file. It may have
            holes and several parts.
        geographic: Points are longitude and latitude in degrees, and distances are great circles
            in km. That is the default if the columns' names or the shapes' SRID say so. Heights
            are ignored on the globe and in a polygon.
        scale: Distances are taken with each axis of the region's bounding box scaled to length 1.
            Named columns that seem to be in different units need True or False.
        check: False goes on with a point or a region that lies far from all the rest, and leaves
            out shapes that are of no use, such as lines.
        starts: The starts of the search; the default grows with the number of points.
        seed: A seed gives the same starts on every back end.
        top: How many distinct local maxima to return in `maxima`.
        place: How many points to place one after another, in `placed`.
        placed_weight: The ω of a point once it is placed.
        tol: The relative distance to the upper bound within which a result is certified.
        max_cells: The budget of the proof.
        method: "paper" is the paper's iteration.
        smoothing, decay, penalty: Its C, α and λ.
        max_iter: The steps from each start.
        columns: The labels of a frame's coordinates. By default, those named like x and y, or else
            all numbers but identifiers and weights.
        plot: A file for a picture of the region, the points and the empty circle, for planar
            points. It needs Matplotlib, and is SVG unless its ending names another format.
        dtype: float32 or float64, for the search alone. The points are never rounded to it.
        threads: The most CPU threads to use; by default all.
        **placing: `stream`; or `backend`, `devices` and `max_memory`, to search on GPUs.

    >>> result = disperse([[0, 0], [0, 2], [2, 0], [2, 2]])
    >>> result.x.round(6), round(result.objective, 6), result.certified
    (array([1., 1.]), 2.0, True)
    >>> disperse([[0, 0], [4, 0]], polygon="POLYGON ((0 0, 4 0, 4 1, 1 1, 1 3, 0 3))").x
    array([1., 3.])
    >>> round(disperse([[0, 90], [0, -90]], box=([0, 30], [10, 60]), geographic=True).distance)
    6672
    """
    if method not in ("auto", "paper"):
        raise ValueError(f"method is {method!r}, but must be 'auto' or 'paper'")
    if plot is not None:
        require_matplotlib()
    geographic, scale = (None if said is None else bool(said) for said in (geographic, scale))
    region = Region(box, ball, hull, polytope, polygon, geographic)
    points, weights, axis_names, source = read_points(points, weights, columns, region)
    question: dict[str, object] = {
        "geographic": geographic,
        "scale": scale,
        "check": bool(check),
        "names": axis_names,
        "points_source": source,
    }
    solve = partial(
        _disperse_array,
        axis_names=axis_names,
        region=region,
        question=question,
        starts=starts,
        seed=seed,
        top=top,
        place=place,
        placed_weight=placed_weight,
        tol=tol,
        max_cells=max_cells,
        paper=method == "paper",
        smoothing=smoothing,
        decay=decay,
        penalty=penalty,
        max_iter=max_iter,
        dtype=dtype,
        threads=threads,
        placing=placing,
        plot=plot,
    )
    if is_a(points, "dask.array", "Array") and points.ndim >= 2:
        from batchprox._prox.dask import LazyBatch

        if plot is not None:
            raise ValueError("plot is not available with a Dask array")
        lazy = LazyBatch(solve, "points", points, 2, {"weights": (weights, points.shape[-2:-1])})
        fields = {name: lazy.field(name, (), kind) for name, kind in _FIELDS.items()}
        return DisperseResult(x=lazy.field("x", points.shape[-1:], "float64"), **fields)
    return solve(points, weights=weights)
