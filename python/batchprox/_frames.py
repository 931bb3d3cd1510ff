"""The columns of a pandas frame, chosen as the command line chooses a table's."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._space import Array


def is_label(frame: Array, value: object) -> bool:
    """Whether an argument names a column, and is not itself the values."""
    return isinstance(value, str) or (isinstance(value, int | tuple) and value in frame.columns)


def position(frame: Array, label: object, keyword: str) -> int:
    """A column by its label, or by its name in another letter case."""
    labels = list(frame.columns)
    found = [i for i, each in enumerate(labels) if each == label] or [
        i for i, each in enumerate(labels) if str(each).casefold() == str(label).casefold()
    ]
    if len(found) != 1:
        raise ValueError(
            f"{keyword}: {label!r} names {len(found)} columns of {labels[:20]}, but must name one"
        )
    return found[0]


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


def choose(frame: Array, columns: Any, kinds: Collection[str], taken: Collection[int]) -> list[int]:
    """The positions of `columns`, or else of the columns of these kinds that are not taken."""
    if columns is not None:
        labels = [columns] if isinstance(columns, str | int) else columns
        return [position(frame, label, "columns") for label in labels]
    numeric = [i for i, dtype in enumerate(frame.dtypes) if dtype.kind in "fiu"]
    cells = np.asarray(values(frame, numeric), np.float64)
    found = _native.column_kinds([str(frame.columns[i]) for i in numeric], cells)
    chosen = [
        i
        for i, kind, column in zip(numeric, found, cells, strict=True)
        if kind in kinds and i not in taken and not np.isnan(column).all()
    ]
    if not chosen:
        raise ValueError(f"no column of {list(frame.columns)[:20]} holds data; pass columns=")
    return chosen
