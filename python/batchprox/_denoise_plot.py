"""The picture of `denoise(plot=)`: each signal before and after, drawn by Matplotlib."""

from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._adapter import Array

File: TypeAlias = str | PathLike[str] | None

MOST_SIGNALS = 16


class Trace(NamedTuple):
    title: str
    x_label: str
    # None numbers the samples.
    x: Array
    before: NDArray[Any]
    after: NDArray[Any]


def require_matplotlib() -> None:
    """Fails before a solve, so that none is lost."""
    if find_spec("matplotlib") is None:
        raise ImportError("plot needs Matplotlib: pip install 'batchprox[plot]'")


def plot_signals(file: File, traces: list[Trace], count: int, hide_sentinels: bool) -> None:
    """Draws the first of `count` signals, as SVG unless the file's ending names another format."""
    import matplotlib
    from matplotlib.figure import Figure

    # Names stay text: a $ in one starts no formula, and an SVG can be searched for them.
    with matplotlib.rc_context({"svg.fonttype": "none", "text.parse_math": False}):
        figure = Figure(figsize=(9, 0.8 + 1.7 * len(traces)), layout="constrained")
        part = f": the first {len(traces)} of {count}" if len(traces) < count else ""
        figure.suptitle(f"Denoised signals{part}")
        for i, trace in enumerate(traces):
            axes = figure.add_subplot(len(traces), 1, i + 1)
            _draw(axes, trace, hide_sentinels)
            if i == 0:
                axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
        path = Path(file or "")
        ending = path.suffix[1:].lower()
        known = ending in figure.canvas.get_supported_filetypes()
        figure.savefig(path, format=ending if known else "svg")


def _draw(axes: Any, trace: Trace, hide_sentinels: bool) -> None:
    before, after = (np.array(values, np.float64) for values in (trace.before, trace.after))
    for sentinel in _native.find_sentinels(before) if hide_sentinels else []:
        before[before == sentinel] = after[after == sentinel] = np.nan
    x = np.arange(len(before)) if trace.x is None else trace.x
    axes.plot(x, before, color="#b0b7bf", linewidth=1, label="input")
    axes.plot(x, after, color="#0072b2", linewidth=1.1, label="denoised")
    axes.set_title(trace.title, loc="left", fontsize="medium")
    axes.set_xlabel("sample" if trace.x is None else trace.x_label)
    axes.margins(x=0)
