"""The pictures of `plot=`, as SVG."""

import itertools
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from . import _native
from ._space import Array

File: TypeAlias = str | PathLike[str] | None

_MOST_MAPS = 6
_ANGLES = np.linspace(0, 2 * np.pi, 361)
_CIRCLE = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)


def _mark(kind: str, xy: Array, colour: str, name: str | None) -> tuple[object, ...]:
    x, y = xy
    return kind, np.ascontiguousarray(x, float), np.ascontiguousarray(y, float), colour, name


def _write(file: File, title: str, count: int, height: float, panels: list[dict[str, Any]]) -> None:
    part = f": the first {len(panels)} of {count}" if len(panels) < count else ""
    Path(file or "").write_text(_native.draw(title + part, height, panels), "utf-8")


def _outline(points: Array, region: dict[str, Any]) -> Array:
    if "radius" in region:
        return region["center"] + region["radius"] * _CIRCLE
    if "polytope" in region:
        rows = np.reshape(region["polytope"], (-1, 3))
        pairs = rows[list(itertools.combinations(range(len(rows)), 2))]
        pairs = pairs[np.linalg.det(pairs[..., :2]) != 0]
        crossings = np.linalg.solve(pairs[..., :2], pairs[..., 2:])[..., 0]
        slack = 1e-9 * (np.abs(crossings) @ np.abs(rows[:, :2].T) + np.abs(rows[:, 2]))
        points = crossings[(crossings @ rows[:, :2].T <= rows[:, 2] + slack).all(axis=1)]
    elif not region.get("hull"):
        ends = (region.get("lower", points.min(axis=0)), region.get("upper", points.max(axis=0)))
        points = np.array(list(itertools.product(*zip(*ends, strict=True))))
    # The farthest point in each direction traces the convex hull.
    return points[[np.argmax(points @ direction) for direction in _CIRCLE]]


def plot_sites(file: File, sets: Array, region: dict[str, Any], placed: list[list[Any]]) -> None:
    panels = []
    for points, sites in zip(sets[:_MOST_MAPS], placed, strict=False):
        circles = [site.x + site.distance * _CIRCLE for site in sites]
        marks = [
            _mark("polygon", _outline(points, region).T, "#dde6f0", "region"),
            _mark("dots", points.T, "#39434d", "points"),
            _mark("dots", np.transpose([site.x for site in sites]), "#d55e00", "result"),
            *(_mark("line", circle.T, "#d55e00", None) for circle in circles),
        ]
        panels.append({"title": f"distance {sites[0].distance:.6g}", "map": True, "marks": marks})
    _write(file, "Max-min dispersion", len(sets), 600, panels)
