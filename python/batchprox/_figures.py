"""Matplotlib figures for `plot=`, made without pyplot so that no global state changes."""

import importlib.util
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

File: TypeAlias = str | PathLike[str] | None


def require_matplotlib() -> None:
    """Call it before a solve, so that none is wasted."""
    if importlib.util.find_spec("matplotlib") is None:
        raise ImportError("plot= needs Matplotlib: pip install 'batchprox[plot]'")


def new_figure(width: float, height: float) -> Any:
    """An empty figure, sized in inches."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def save(figure: Any, file: File) -> None:
    """Writes the format that the file's ending names, or else SVG, in which text stays text."""
    import matplotlib
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        text.set_parse_math(False)  # A name may hold dollar signs.
    ending = Path(file or "").suffix.lower().removeprefix(".")
    known = ending in figure.canvas.get_supported_filetypes()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file, format=ending if known else "svg")
