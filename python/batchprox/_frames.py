"""The columns of a pandas frame, chosen as the command line chooses a table's."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._space import Array


def is_label(frame: Array, value: object) -> bool:
    """Whether an argument names a column, and is not itself the values."""
    return isinstance(value, str) or (isinstance(value, int | tuple) and value in frame.columns)


def values(frame: Array, positions: list[int]) -> NDArray[Any]:
    """(columns, rows), with NaN for a missing cell."""
    part = frame.iloc[:, positions]
    for label, dtype in part.dtypes.items():
        if dtype.kind not in "fiub":
            raise TypeError(f"column {label!r} holds {dtype}, but must hold real numbers")
    single = all(dtype == np.float32 for dtype in part.dtypes)
    return np.ascontiguousarray(
        part.to_numpy(np.float32 if single else np.float64, na_value=np.nan).T
    )


def _is_number(label: object) -> bool:
    try:
        return bool(np.isfinite(float(str(label))))
    except ValueError:
        return False


class Columns:
    """A frame's columns. Every method gives positions from 0."""

    def __init__(self, frame: Array) -> None:
        self._labels = list(frame.columns)
        numeric = [i for i, dtype in enumerate(frame.dtypes) if dtype.kind in "fiu"]
        cells = np.full(frame.shape[::-1], np.inf)
        cells[numeric] = values(frame, numeric)
        self._rules = _native.Columns([str(label) for label in self._labels], cells)

    def select(self, wanted: Any, keyword: str = "columns") -> list[int]:
        """Labels; or strings as the command line takes them, such as "x,y" or "2-9"."""
        chosen: list[int] = []
        for label in [wanted] if isinstance(wanted, str | int) else wanted:
            if found := [i for i, each in enumerate(self._labels) if each == label]:
                if len(found) > 1:
                    raise ValueError(f"{keyword}: {len(found)} columns have the label {label!r}")
                chosen += found
            elif isinstance(label, str):
                chosen += self._rules.select(label, keyword)
            else:
                raise ValueError(
                    f"{keyword}: the frame has no column {label!r}; its labels are "
                    f"{self._labels[:20]}, and a position from 1 is a string, such as '2'"
                )
        return chosen

    def find(self, label: object, keyword: str) -> int:
        chosen = self.select([label], keyword)
        if len(chosen) != 1:
            raise ValueError(f"{keyword} takes one column, but {label!r} is {len(chosen)}")
        return chosen[0]

    def signals(self, taken: list[int]) -> list[int]:
        return self._some([i for i in self._rules.signals() if i not in taken])

    def coordinates(self, weights: list[int]) -> list[int]:
        return self._some(self._rules.coordinates(weights))

    def are_angles(self, chosen: list[int]) -> bool:
        return self._rules.are_angles(chosen)

    def samples(self) -> list[int]:
        """For a frame with a signal in each row."""
        return self._some(self._rules.samples([_is_number(label) for label in self._labels]))

    def _some(self, chosen: list[int]) -> list[int]:
        if not chosen:
            raise ValueError(f"no column of {self._labels[:20]} holds data; pass columns=")
        return chosen
