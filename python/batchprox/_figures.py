"""Matplotlib figures for `plot=`, made without pyplot so that no global state changes."""

import importlib.util
import re
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

File: TypeAlias = str | PathLike[str] | None

# XML has no way to write most of these.
_NOT_TEXT = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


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
        text.set_text(_NOT_TEXT.sub("\ufffd", text.get_text()))
    ending = Path(file or "").suffix.lower().removeprefix(".")
    known = ending in figure.canvas.get_supported_filetypes()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file, format=ending if known else "svg")
