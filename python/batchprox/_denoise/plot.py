"""The picture of `denoise(plot=)`: each signal before and after, drawn by Matplotlib."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from batchprox import _native
from batchprox._arrays.adapter import Array
from batchprox._figures import File, new_figure, save

MOST_SIGNALS = 16


class Trace(NamedTuple):
    title: str
    x_label: str
    # None numbers the samples.
    x: Array
    before: NDArray[Any]
    after: NDArray[Any]


def plot_signals(file: File, traces: list[Trace], count: int, hide_sentinels: bool) -> None:
    """`traces` are the first of `count` signals."""
    figure = new_figure(9, 0.8 + 1.7 * len(traces))
    part = f": the first {len(traces)} of {count}" if len(traces) < count else ""
    figure.suptitle(f"Denoised signals{part}")
    for i, trace in enumerate(traces):
        axes = figure.add_subplot(len(traces), 1, i + 1)
        _draw(axes, trace, hide_sentinels)
        if i == 0:
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    save(figure, file)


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
