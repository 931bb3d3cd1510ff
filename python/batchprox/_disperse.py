"""Max-min dispersion."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import DTypeLike, NDArray

from . import _frames, _native
from ._dispatch import on_host, solver_type, space_for
from ._plots import File, plot_sites
from ._space import Array, Placing, Shape, is_a
from ._status import warn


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


def _region(dim: int, box: Any, ball: Any, hull: bool, polytope: Array) -> dict[str, object]:
    if sum(given is not None for given in (box, ball, hull or None, polytope)) > 1:
        raise ValueError("give at most one of box, ball, hull and polytope")

    def pair(name: str, value: Any, form: str) -> Any:
        if not hasattr(value, "__len__") or len(value) != 2:
            raise ValueError(f"{name} is {value!r}, but must be {form}")
        return value

    def per_axis(name: str, value: Array) -> Any:
        values = on_host(name, value)
        if values.shape not in ((), (1,), (dim,)):
            raise ValueError(f"{name} has shape {values.shape}, but the points have {dim} axes")
        return np.broadcast_to(values, dim).tolist()

    if box is not None:
        lower, upper = pair("box", box, "(lower, upper)")
        return {"lower": per_axis("box", lower), "upper": per_axis("box", upper)}
    if ball is not None:
        center, radius = pair("ball", ball, "(center, radius)")
        return {"center": per_axis("the ball's center", center), "radius": float(radius)}
    if polytope is not None:
        if isinstance(polytope, tuple) and len(polytope) == 2 and np.ndim(polytope[0]) == 2:
            polytope = np.column_stack([on_host("polytope", part) for part in polytope])
        rows = on_host("polytope", polytope)
        if rows.ndim != 2 or rows.shape[1] != dim + 1:
            raise ValueError(
                f"polytope has shape {rows.shape}, but must be (A, b), or rows of {dim + 1} values"
            )
        return {"polytope": rows.ravel().tolist()}
    return {"hull": bool(hull)}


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


def _disperse_array(
    points: Array,
    *,
    weights: Array,
    region: tuple[Any, Any, bool, Array],
    dtype: DTypeLike | None,
    threads: int | None,
    placing: Placing,
    plot: File,
    **settings: object,
) -> DisperseResult:
    space = space_for(points, threads, placing)
    data, found = space.numeric("points", points)
    element = solver_type(found, dtype)
    shape: Shape = tuple(data.shape)
    if len(shape) < 2:
        raise ValueError(f"points has shape {shape}, but must be (..., points, dim)")
    batch, (count, dim) = shape[:-2], shape[-2:]
    if plot is not None and dim != 2:
        raise ValueError(f"plot needs planar points, but these have {dim} axes")
    bounds = _region(dim, *region)
    found_sites = _native.disperse(
        element=element,
        problems=math.prod(batch),
        points=count,
        dim=dim,
        coordinates=space.fitted("points", data, element, [shape]),
        weights=space.fitted("weights", weights, element, [(count,), shape[:-1]]),
        **bounds,
        **settings,
        **space.place,
    )
    problems = [_problem(placements) for placements in found_sites]
    if plot is not None:
        sets = space.to_numpy(data).reshape(-1, count, dim)
        plot_sites(plot, sets, bounds, [problem["placed"] for problem in problems])
    x = space.give(np.reshape([problem["x"] for problem in problems], (*batch, dim)))
    if not batch:
        return DisperseResult(**problems[0] | {"x": x})
    fields = {name: _stacked(problems, name, batch) for name in _FIELDS}
    return DisperseResult(
        x=x,
        **{
            name: array if array.dtype == object else space.give(array)
            for name, array in fields.items()
        },
    )


def _coordinates(frame: Array, columns: Any, weights: Array) -> tuple[Array, Array]:
    found = _frames.Columns(frame)
    taken = [found.find(weights, "weights")] if _frames.is_label(frame, weights) else []
    chosen = found.coordinates(taken) if columns is None else found.select(columns)
    if found.are_angles(chosen):
        warn("the columns look like latitude and longitude, but distances are planar", UserWarning)
    return _frames.values(frame, chosen).T, _frames.values(frame, taken)[0] if taken else weights


def disperse(
    points: Array,
    weights: Array = None,
    box: Any = None,
    *,
    ball: Any = None,
    hull: bool = False,
    polytope: Array = None,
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
        points: (..., points, dim), or a pandas frame with a point in each row.
        weights: ω, one per point, or a column's label.
        box: (lower, upper), each a number or one per axis. The default region is the bounding box.
        ball: (center, radius).
        hull: The region is the convex hull of the points.
        polytope: (A, b), or rows a₁ … aₙ, b, for A x ≤ b.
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
        plot: A file for an SVG of the region, the points and the empty circle, for planar points.
        dtype: float32 or float64; by default that of `points`, or float64 for integers.
        threads: The most CPU threads to use; by default all.
        **placing: `stream`; or `backend`, `devices` and `max_memory`, to search on GPUs.

    >>> result = disperse([[0, 0], [0, 2], [2, 0], [2, 2]])
    >>> result.x.round(6), round(result.objective, 6), result.certified
    (array([1., 1.]), 2.0, True)
    """
    if method not in ("auto", "paper"):
        raise ValueError(f"method is {method!r}, but must be 'auto' or 'paper'")
    solve = partial(
        _disperse_array,
        region=(box, ball, hull, polytope),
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
    if is_a(points, "pandas", "DataFrame"):
        points, weights = _coordinates(points, columns, weights)
    elif columns is not None:
        raise TypeError("columns needs a pandas frame; index an array yourself")
    if is_a(points, "dask.array", "Array") and points.ndim >= 2:
        from ._dask import LazyBatch

        if plot is not None:
            raise ValueError("plot is not available with a Dask array")
        lazy = LazyBatch(solve, "points", points, 2, {"weights": (weights, points.shape[-2:-1])})
        fields = {name: lazy.field(name, (), kind) for name, kind in _FIELDS.items()}
        return DisperseResult(x=lazy.field("x", points.shape[-1:], "float64"), **fields)
    return solve(points, weights=weights)
