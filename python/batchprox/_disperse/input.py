"""The points and the region of `disperse`, from the forms in which people have them."""

import inspect
import json
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from batchprox import _native
from batchprox._arrays import frames as _frames
from batchprox._arrays.adapter import Array, is_a
from batchprox._arrays.adapter_choice import on_host
from batchprox._status import warn


class Points(NamedTuple):
    """What `disperse` was given, as arrays."""

    coordinates: Array
    weights: Array
    axis_names: tuple[str, ...] = ()
    source: tuple[Any, ...] | None = None
    """What the compiled module says of shapes, to be passed back to it."""


def _plain(value: Any) -> Any:
    """What JSON makes of a value that it does not know."""
    if hasattr(value, "__geo_interface__"):
        return value.__geo_interface__
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _is_geometry(value: object) -> bool:
    # It is looked up without being called: for a large frame it is slow.
    interface = inspect.getattr_static(value, "__geo_interface__", None)
    return isinstance(value, Mapping) or interface is not None


def _as_text(name: str, value: Any) -> tuple[bytes, str] | None:
    """Shapes as the readers take them, and their name in messages. None for an array."""
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return None
    if isinstance(value, str) and (value.lstrip().startswith("{") or _native.is_wkt(value)):
        return value.encode(), name
    if isinstance(value, str | os.PathLike):
        return _native.read_shapes(os.fspath(value)), os.fspath(value)
    is_list = isinstance(value, list | tuple | np.ndarray)
    if _is_geometry(value) or (is_list and len(value) and all(map(_is_geometry, value))):
        return json.dumps(value, default=_plain).encode(), name
    return None


def _with_system(source: tuple[Any, ...], value: Any) -> tuple[Any, ...]:
    """GeoPandas keeps the coordinate system beside the shapes."""
    crs = getattr(value, "crs", None)
    srid = crs.to_epsg() if crs is not None and hasattr(crs, "to_epsg") else None
    return (source[0], srid, *source[2:]) if srid else source


def _polygon(value: Any, geographic: bool) -> dict[str, object]:
    text = _as_text("polygon", value)
    if text is None and is_a(value, "pandas", "DataFrame"):
        named = not all(isinstance(label, int) for label in value.columns)
        text = value.to_csv(index=False, header=named).encode(), "polygon"
    if text is None and is_a(value, "polars", "DataFrame"):
        text = value.write_csv().encode(), "polygon"
    if text is not None:
        parts, source, notes = _native.parse_polygons(*text, geographic)
        for note in notes:
            warn(note, UserWarning)
        return {"polygon": parts, "polygon_source": _with_system(source, value)}
    vertices = on_host("polygon", value)
    if vertices.ndim != 2 or vertices.shape[1] != 2:
        raise ValueError(f"polygon has shape {vertices.shape}, but must be (vertices, 2)")
    return {"polygon": _native.polygons_of(vertices.ravel().tolist())}


def _pair(name: str, value: Any, form: str) -> Any:
    if not hasattr(value, "__len__") or len(value) != 2:
        raise ValueError(f"{name} is {value!r}, but must be {form}")
    return value


def _per_axis(name: str, value: Array, dim: int) -> Any:
    values = on_host(name, value)
    if values.shape not in ((), (1,), (dim,)):
        raise ValueError(f"{name} has shape {values.shape}, but the points have {dim} axes")
    return np.broadcast_to(values, dim).tolist()


class Region(NamedTuple):
    """The keywords that describe a region."""

    box: Any
    ball: Any
    hull: bool
    polytope: Array
    polygon: Any
    geographic: bool | None

    def _rows(self) -> Any:
        rows = self.polytope
        if isinstance(rows, tuple) and len(rows) == 2 and np.ndim(rows[0]) == 2:
            rows = np.column_stack([on_host("polytope", part) for part in rows])
        return on_host("polytope", rows)

    def own_dim(self) -> int:
        """The number of axes, where there are no points to tell it."""
        if self.geographic or self.polygon is not None:
            return 2
        if self.box is not None:
            return max(on_host("box", end).size for end in _pair("box", self.box, "(lower, upper)"))
        if self.ball is not None:
            return on_host("ball", _pair("ball", self.ball, "(center, radius)")[0]).size
        if self.polytope is not None:
            return max(int(np.atleast_1d(self._rows()).shape[-1]) - 1, 1)
        raise ValueError("points is None, so box, ball, polytope, polygon or geographic is needed")

    def keywords(self, dim: int, on_globe: bool) -> dict[str, object]:
        """As the compiled module takes them."""
        given = (self.box, self.ball, self.hull or None, self.polytope, self.polygon)
        if sum(each is not None for each in given) > 1:
            raise ValueError("give at most one of box, ball, hull, polytope and polygon")
        if self.box is not None:
            lower, upper = _pair("box", self.box, "(lower, upper)")
            return {"lower": _per_axis("box", lower, dim), "upper": _per_axis("box", upper, dim)}
        if self.ball is not None:
            center, radius = _pair("ball", self.ball, "(center, radius)")
            return {"center": _per_axis("the ball's center", center, dim), "radius": float(radius)}
        if self.polytope is not None:
            rows = self._rows()
            if rows.ndim != 2 or rows.shape[1] != dim + 1:
                raise ValueError(
                    f"polytope has shape {rows.shape}, but must be (A, b), "
                    f"or rows of {dim + 1} values"
                )
            return {"polytope": rows.ravel().tolist()}
        if self.polygon is not None:
            return _polygon(self.polygon, on_globe)
        return {"hull": bool(self.hull)}


def _from_shapes(text: tuple[bytes, str], value: Any, weights: Array) -> Points:
    coordinates, properties, source = _native.parse_points(*text)
    if isinstance(weights, str):
        for k, each in enumerate(properties):
            if weights not in each:
                raise ValueError(f"weights is {weights!r}, but point {k} has no such property")
        weights = [float(each[weights]) for each in properties]
    return Points(np.reshape(coordinates, (-1, 2)), weights, source=_with_system(source, value))


def _by_row(frame: Array, weights: Array) -> Array:
    """Weights that are labelled as the frame's rows are, in the order of those rows."""
    if not (is_a(frame, "pandas", "DataFrame") and is_a(weights, "pandas", "Series")):
        return weights
    reordered = weights.index.is_unique and frame.index.isin(weights.index).all()
    return weights.reindex(frame.index) if reordered else weights


def _from_frame(frame: Array, weights: Array, columns: Any, region: Region) -> Points:
    found = _frames.Columns(frame)
    labels = [str(label) for label in frame.columns]
    taken = found.find(weights, "weights") if _frames.is_label(frame, weights) else None
    selected = None if columns is None else found.select(columns)
    in_polygon = region.polygon is not None
    chosen = _native.choose_axes(found.rules, selected, taken, region.geographic, in_polygon)
    if not chosen:
        raise ValueError(f"no column of {labels[:20]} holds coordinates; pass columns=")
    return Points(
        _frames.values(frame, chosen).T,
        _by_row(frame, weights) if taken is None else _frames.values(frame, [taken])[0],
        tuple(labels[k] for k in chosen),
    )


def read_points(points: Any, weights: Array, columns: Any, region: Region) -> Points:
    """Takes the coordinates and the weights out of a frame or of shapes."""
    if _frames.is_frame(points):
        labels = [str(label) for label in points.columns]
        # A GeoPandas frame may hold its coordinates in columns too.
        if not _is_geometry(points) or columns is not None or _native.map_columns(labels, False):
            return _from_frame(points, weights, columns, region)
    if columns is not None:
        raise TypeError("columns needs a frame; index an array yourself")
    if points is None:
        return Points(np.empty((0, region.own_dim())), weights)
    text = _as_text("points", points)
    return Points(points, weights) if text is None else _from_shapes(text, points, weights)
