"""The columns of a pandas or polars frame, chosen as the command line chooses a table's."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from batchprox import _native
from batchprox._arrays.adapter import Array, is_a


def is_frame(value: object) -> bool:
    return is_a(value, "pandas", "DataFrame") or is_a(value, "polars", "DataFrame")


def is_series(value: object) -> bool:
    return is_a(value, "pandas", "Series") or is_a(value, "polars", "Series")


def is_label(frame: Array, value: object) -> bool:
    """Whether an argument names a column, and is not itself the values."""
    return isinstance(value, str) or (isinstance(value, int | tuple) and value in frame.columns)


def series_of(frame: Array) -> list[tuple[Any, Array]]:
    """Each column with its label."""
    if is_a(frame, "polars", "DataFrame"):
        return [(series.name, series) for series in frame.get_columns()]
    return list(frame.items())


def _plain(series: Array) -> Array:
    """A column whose type has NumPy's `kind`."""
    return series.to_numpy() if is_a(series, "polars", "Series") else series


def _numbers(series: Array, dtype: type) -> NDArray[Any]:
    if isinstance(series, np.ndarray):
        return series.astype(dtype)
    return np.asarray(series.to_numpy(dtype, na_value=np.nan))


def holds_dates(series: Array) -> bool:
    """Whether its type is one of dates or of durations."""
    return getattr(getattr(series, "dtype", None), "kind", "") in ("M", "m")


def seconds(dates: Array) -> NDArray[np.float64]:
    """The seconds since the first of some dates, which is taken in UTC if it has a time zone."""
    moments = np.asarray(dates, getattr(dates.dtype, "base", f"{dates.dtype.kind}8[ns]"))
    if np.datetime_data(moments.dtype)[0] in ("Y", "M"):
        moments = moments.astype(f"{moments.dtype.kind}8[s]")
    known = moments[~np.isnat(moments)]
    origin = known[0] if len(known) else moments
    return np.asarray((moments - origin) / np.timedelta64(1, "s"), np.float64)


def values(frame: Array, positions: list[int]) -> NDArray[Any]:
    """(columns, rows), with NaN for a missing cell."""
    every = series_of(frame)
    chosen = [(every[i][0], _plain(every[i][1])) for i in positions]
    for label, series in chosen:
        if series.dtype.kind not in "fiub":
            raise TypeError(f"column {label!r} holds {series.dtype}, but must hold real numbers")
    dtype = np.float32 if all(series.dtype == np.float32 for _, series in chosen) else np.float64
    cells = np.empty((len(chosen), len(frame)), dtype)
    for row, (_, series) in zip(cells, chosen, strict=True):
        row[:] = _numbers(series, dtype)
    return cells


def with_columns(frame: Array, positions: list[int], cells: NDArray[Any]) -> Array:
    """A copy of the frame with `cells`, laid out as by `values`, in those columns."""
    if is_a(frame, "polars", "DataFrame"):
        polars, columns = sys.modules["polars"], frame.get_columns()
        for i, row in zip(positions, cells, strict=True):
            columns[i] = polars.Series(columns[i].name, row, nan_to_null=True)
        return polars.DataFrame(columns)
    copy = frame.copy()
    copy.isetitem(positions, cells.T)
    return copy


def _cells(series: Array) -> NDArray[Any]:
    """A column as the table reader holds it: NaN where it is missing, and +∞ for text."""
    if series.dtype.kind in "fiu":
        return _numbers(series, np.float64)
    if holds_dates(series):
        return seconds(series)
    missing = series.isna() if hasattr(series, "isna") else [cell is None for cell in series]
    return np.where(missing, np.nan, np.inf)


def is_number(label: object) -> bool:
    try:
        return bool(np.isfinite(float(str(label))))
    except ValueError:
        return False


class Columns:
    """A frame's columns. Every method gives positions from 0."""

    def __init__(self, frame: Array, extra: Sequence[tuple[Any, Array]] = ()) -> None:
        """`extra` holds more columns with their labels, such as the index."""
        every = [*series_of(frame), *extra]
        self.labels = [label for label, _ in every]
        self._series = [series for _, series in every]
        self._objects: dict[int, list[Any]] = {}
        plain = [_plain(series) for series in self._series]
        self.dates = [i for i, series in enumerate(plain) if holds_dates(series)]
        self.cells = np.empty((len(every), len(frame)))
        for row, series in zip(self.cells, plain, strict=True):
            row[:] = _cells(series)
        as_text = self.cells.copy() if self.dates else self.cells
        as_text[self.dates] = np.inf
        self.rules = _native.Columns([str(label) for label in self.labels], as_text)

    def cell(self, row: int, column: int) -> Any:
        if column not in self._objects:
            series = self._series[column]
            self._objects[column] = (getattr(series, "to_list", None) or series.tolist)()
        return self._objects[column][row]

    def text(self, row: int, column: int) -> str:
        return str(self.cell(row, column))

    def select(self, wanted: Any, keyword: str = "columns") -> list[int]:
        """Labels; or strings as the command line takes them, such as "x,y" or "2-9"."""
        chosen: list[int] = []
        positions: dict[Any, list[int]] = {}
        for i, label in enumerate(self.labels):
            positions.setdefault(label, []).append(i)
        for label in [wanted] if isinstance(wanted, str | int) else wanted:
            if found := positions.get(label):
                if len(found) > 1:
                    raise ValueError(f"{keyword}: {len(found)} columns have the label {label!r}")
                chosen += found
            elif isinstance(label, str):
                chosen += self.rules.select(label, keyword)
            else:
                raise ValueError(
                    f"{keyword}: the frame has no column {label!r}; its labels are "
                    f"{self.labels[:20]}, and a position from 1 is a string, such as '2'"
                )
        return chosen

    def find(self, label: object, keyword: str) -> int:
        chosen = self.select([label], keyword)
        if len(chosen) != 1:
            raise ValueError(f"{keyword} takes one column, but {label!r} is {len(chosen)}")
        return chosen[0]

    def coordinates(self, weights: list[int]) -> list[int]:
        return self._some(self.rules.coordinates(weights))

    def samples(self) -> list[int]:
        """For a frame with a signal in each row."""
        return self._some(self.rules.samples([is_number(label) for label in self.labels]))

    def _some(self, chosen: list[int]) -> list[int]:
        if not chosen:
            raise ValueError(f"no column of {self.labels[:20]} holds data; pass columns=")
        return chosen
