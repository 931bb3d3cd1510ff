"""The picture of `disperse(plot=)`: the region, the points and the empty circles."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from batchprox._figures import File, new_figure, save

MOST_MAPS = 6
_MOST_CIRCLES, _MOST_NUMBERS = 6, 60


def _draw(axes: Any, scene: dict[str, Any], holding: Sequence[int]) -> None:
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    rings = [Path([*ring, ring[0]], closed=True) for ring in scene["region"] if ring]
    region = Path.make_compound_path(*rings)
    axes.add_patch(PathPatch(region, facecolor="#e9eff5", edgecolor="#6b7f93", label="region"))

    def dots(places: Any, size: float, colour: str, label: str) -> None:
        if len(places):
            axes.plot(*places.T, "o", ms=size, mew=0, color=colour, label=label)

    points, sites = np.reshape(scene["points"], (-1, 2)), np.array(scene["sites"])
    dots(points, min(max(90 / math.sqrt(len(points) + 1), 0.8), 4.5), "#39434d", "points")
    dots(points[list(holding)], 5, "#0072b2", "holding it")
    dots(sites[1:], 4.5, "#009e73", "other sites")
    dots(sites[:1], 7, "#d55e00", "result")
    for k, circle in enumerate(scene["circles"][: None if len(sites) <= _MOST_CIRCLES else 1]):
        style = {"color": "#009e73", "ls": "--", "lw": 0.9} if k else {"color": "#d55e00"}
        axes.plot(*np.reshape(circle, (-1, 2)).T, **style)
    for k, site in enumerate(sites if 1 < len(sites) <= _MOST_NUMBERS else []):
        axes.annotate(str(k + 1), site, xytext=(4, 4), textcoords="offset points")

    x_range, y_range = zip(scene["lower"], scene["upper"], strict=True)
    axes.set(xlim=x_range, ylim=y_range, box_aspect=scene["height_over_width"])


def plot_scenes(
    file: File,
    scenes: Sequence[dict[str, Any]],
    results: Sequence[dict[str, Any]],
    axis_names: Sequence[str],
    unit: str,
) -> None:
    """Draws a panel for each scene; they are those of the first results."""
    columns = 3 if len(scenes) > 4 else min(len(scenes), 2)
    rows = math.ceil(len(scenes) / columns)
    width = 8 if len(scenes) == 1 else 4
    height = 0.9 * width * max(scene["height_over_width"] for scene in scenes) + 0.7
    figure = new_figure(columns * width, rows * height + 0.7)
    part = f": the first {len(scenes)} of {len(results)}" if len(scenes) < len(results) else ""
    figure.suptitle("Max-min dispersion" + part)
    for k, (scene, result) in enumerate(zip(scenes, results, strict=False)):
        axes = figure.add_subplot(rows, columns, k + 1)
        _draw(axes, scene, result["nearest"])
        if math.isfinite(result["distance"]):
            axes.set_title(f"distance {result['distance']:.6g}{unit}")
        if axis_names:
            axes.set(xlabel=axis_names[0], ylabel=axis_names[1])
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=5, frameon=False)
    save(figure, file)
