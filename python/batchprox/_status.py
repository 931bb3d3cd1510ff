"""What happened to each problem, and the warnings that say so."""

import enum
import inspect
import os
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from batchprox import _native


class Status(enum.IntEnum):
    """The values of a result's `status`.

    >>> Status(1).name
    'NOT_FINITE'
    """

    OK = 0
    NOT_FINITE = 1
    BAD_WEIGHT = 2
    BAD_STEP = 3
    BAD_OFFSETS = 4
    OVERFLOW = 5
    INFEASIBLE = 6
    BAD_BOUNDS = 7


class FlaggedWarning(RuntimeWarning):
    """The data of some problems were at fault. The others are solved as usual."""


class ConvergenceWarning(RuntimeWarning):
    """Some problems did not reach the tolerance."""


def which(chosen: NDArray[Any]) -> str:
    """Names the problems that a mask of the batch's shape chooses."""
    if chosen.ndim == 0:
        return "the problem"
    shown = 8
    places = np.argwhere(chosen)
    names = [
        str(place[0] if len(place) == 1 else tuple(place)) for place in places[:shown].tolist()
    ]
    more = f" and {len(places) - shown} more" if len(places) > shown else ""
    return f"problem{'s' * (len(places) > 1)} {', '.join(names)}{more}"


def warn(message: str, category: type[Warning]) -> None:
    """Warns at the line that called into the package."""
    package = os.path.dirname(__file__) + os.sep
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def warn_of_flags(status: NDArray[Any]) -> None:
    if status.any():
        codes = np.unique(status[status != 0]).tolist()
        causes = (f"{which(status == code)}: {_native.describe(code)}" for code in codes)
        warn("; ".join(causes), FlaggedWarning)
