"""Denoising of pandas and polars frames, whose signals are chosen as a table's are."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from batchprox import _native
from batchprox._arrays import frames as _frames
from batchprox._arrays.adapter import Array, is_a
from batchprox._arrays.adapter_choice import adapter_for, on_host, solver_type
from batchprox._denoise.call import Arguments, DenoiseResult, Problems
from batchprox._denoise.plot import MOST_SIGNALS, Trace, plot_signals


@dataclass(frozen=True)
class FrameChoice:
    """The keywords of `denoise` that only a frame takes."""

    columns: Any = None
    rows: bool | None = None
    group: Any = None
    date_order: str | None = None


def denoise_series(series: Array, choice: FrameChoice, arguments: Arguments) -> DenoiseResult:
    frame = series.to_frame()
    result = denoise_frame(
        frame, replace(choice, columns=[frame.columns[0]], rows=False), arguments
    )
    x = _frames.series_of(result.x)[0][1]
    return replace(result, x=x.rename(series.name), columns=None)


def denoise_frame(frame: Array, choice: FrameChoice, arguments: Arguments) -> DenoiseResult:
    if not choice.rows:
        found, signals = _open(frame, choice, arguments)
        settled = any(each is not None for each in (choice.rows, choice.columns, choice.group))
        if settled or arguments.time is not None or not signals.are_rows():
            return _solve(frame, found, signals, choice, arguments)
        choice = replace(choice, rows=True)
    if not is_a(frame, "pandas", "DataFrame"):
        raise TypeError(
            "signals in rows need a pandas frame; transpose a polars one, or pass rows=False"
        )
    # The labels stay in the frame, and its samples are turned into a frame of columns.
    samples = _frames.Columns(frame).samples()
    turned = {
        name: (value.iloc[:, samples] if value.shape == frame.shape else value).T
        for name in ("start", "sample_weights")
        if _frames.is_frame(value := getattr(arguments, name))
    }
    table = frame.iloc[:, samples].T
    if table.index.dtype.kind == "O" and all(map(_frames.is_number, table.index)):
        table.index = table.index.astype(float)
    arguments = replace(arguments, **turned)
    result = _solve(table, *_open(table, choice, arguments), choice, arguments)
    smoothed = frame.copy()
    smoothed.isetitem(samples, _frames.values(result.x, list(range(table.shape[1]))))
    return replace(result, x=smoothed)


def _names_columns(frame: Array, value: object) -> bool:
    if isinstance(value, list) and value and all(isinstance(each, str) for each in value):
        return len(value) != len(frame)
    return _frames.is_label(frame, value)


def _beside_columns(frame: Array, time: Array) -> list[tuple[Any, Array]]:
    """The levels of the index that say something, and then the time if it is given as values."""
    extra = []
    index = getattr(frame, "index", None)
    for level in range(0 if index is None else index.nlevels):
        values = frame.index.get_level_values(level)
        wanted = isinstance(time, str) and time in ("index", values.name)
        counts_rows = values.name is None and values.dtype.kind in "iu" and frame.index.nlevels == 1
        if wanted or not counts_rows:
            last = level + 1 == frame.index.nlevels
            unnamed = "index" if last else f"level {level}"
            own_name = values.name is not None and values.name not in frame.columns
            extra.append((values.name if own_name else unnamed, values))
    if time is not None and not _names_columns(frame, time):
        time = _by_label("time", time, index)
        if np.shape(time) != (len(frame),):
            raise ValueError(
                f"time has shape {np.shape(time)}, but must be ({len(frame)},): one per sample"
            )
        on_device = hasattr(time, "__dlpack__") and not isinstance(time, np.ndarray)
        keeps_zone = _frames.holds_dates(time) and not is_a(time, "xarray", "DataArray")
        values = time if keeps_zone else on_host("time", time) if on_device else np.asarray(time)
        extra.append(("time", values))
    return extra


def _by_label(name: str, value: Array, labels: Any, axis: int = 0) -> Array:
    """A pandas argument in the order of `labels`. One that has no labels goes by position."""
    if labels is None or not (
        is_a(value, "pandas", "Series") or is_a(value, "pandas", "DataFrame")
    ):
        return value
    theirs, labels = value.axes[axis], list(labels)
    if list(theirs) == labels:
        return value
    found = theirs.get_indexer(labels) if theirs.is_unique else np.array([-1])
    if (found >= 0).all():
        return value.take(found, axis=axis)
    if list(theirs) == list(range(len(labels))):
        return value
    raise ValueError(f"{name} must have each of the labels {labels[:20]} once, or no labels")


def _open(
    frame: Array, choice: FrameChoice, arguments: Arguments
) -> tuple[_frames.Columns, _native.FrameSignals]:
    found = _frames.Columns(frame, _beside_columns(frame, arguments.time))
    return found, _native.FrameSignals(
        rules=found.rules,
        cells=found.cells,
        text=found.text,
        rows=len(frame),
        index_columns=len(found.labels) - frame.shape[1],
        date_columns=found.dates,
        transposed=bool(choice.rows),
    )


def _request(
    frame: Array, found: _frames.Columns, choice: FrameChoice, arguments: Arguments
) -> dict[str, Any]:
    time, group, weights = arguments.time, choice.group, arguments.sample_weights
    if time is None:
        time_columns = []
    elif not _names_columns(frame, time) or (time == "index" and time not in frame.columns):
        time_columns = [len(found.labels) - 1]
    else:
        time_columns = found.select(time if isinstance(time, list) else [time], "time")
    weight_columns = []
    if _names_columns(frame, weights):
        listed = weights if isinstance(weights, list) else [weights]
        weight_columns = found.select(listed, "sample_weights")
    grouped = group is not None and group is not False
    columns = [] if choice.columns is None else found.select(choice.columns)
    if choice.columns is not None and (not columns or max(columns) >= frame.shape[1]):
        raise ValueError(f"columns is {choice.columns!r}, but must name columns of the frame")
    return {
        "columns": columns,
        "time_columns": time_columns,
        "group_columns": found.select(group, "group") if grouped else [],
        "weight_columns": weight_columns,
        "finds_groups": group is not False,
        "uses_axis": arguments.uses_axis,
        "each": arguments.each,
        "lambda_given": arguments.lam is not None,
        "weights_given": arguments.weights is not None,
        "time_unit": arguments.time_unit,
        "date_order": choice.date_order,
        **arguments.smoothing,
    }


def _group_labels(found: _frames.Columns, signals: _native.FrameSignals) -> list[Any] | None:
    labels, groups, columns = [], signals.groups(), signals.group_columns()
    for name, first_row in groups:
        cells = tuple(found.cell(first_row, column) for column in columns)
        labels.append(name if not cells else cells[0] if len(cells) == 1 else cells)
    return labels if groups[0][0] else None


def _aligned(arguments: Arguments, names: list[Any], groups: list[Any] | None) -> Arguments:
    """With the labelled λ, ω and noise in the order of the groups and the signals."""
    aligned = {}
    for name in ("lam", "weights", "noise"):
        value = getattr(arguments, name)
        if name == "lam" and not arguments.each:
            aligned[name] = _by_label(name, value, groups)
        elif np.ndim(value) == 2:
            aligned[name] = _by_label(name, _by_label(name, value, groups), names, axis=1)
        else:
            aligned[name] = _by_label(name, value, names)
    return replace(arguments, **aligned)


def _per_cell(name: str, value: Array, frame: Array, chosen: list[int], names: list[Any]) -> Array:
    """A labelled argument as (signals, rows) or (rows,)."""
    value = _by_label(name, value, getattr(frame, "index", None))
    if not _frames.is_frame(value):
        return value
    positions = {label: i for i, label in enumerate(value.columns)}
    if list(value.columns) != list(frame.columns):
        if missing := [label for label in names if label not in positions]:
            raise ValueError(f"{name} lacks the column {missing[0]!r}")
        chosen = [positions[label] for label in names]
    return _frames.values(value, chosen)


def _solve(
    frame: Array,
    found: _frames.Columns,
    signals: _native.FrameSignals,
    choice: FrameChoice,
    arguments: Arguments,
) -> DenoiseResult:
    signals.choose(**_request(frame, found, choice, arguments))
    chosen, groups = signals.signals(), _group_labels(found, signals)
    names = [found.labels[column] for column in chosen]
    data = _frames.values(frame, chosen)
    adapter = adapter_for(data, arguments.threads, arguments.placing)

    def cells(name: str, shapes: list[tuple[int, ...]]) -> object:
        value = getattr(arguments, name)
        if _names_columns(frame, value):
            return None
        return adapter.fitted(name, _per_cell(name, value, frame, chosen, names), "float64", shapes)

    element = solver_type(adapter.type_of(data), arguments.dtype)
    shape = (len(groups), len(chosen)) if groups else (len(chosen),)
    problems = Problems(adapter, shape, _aligned(arguments, names, groups))
    x = data.astype(np.float64)
    chosen_weights = np.zeros_like(x) if arguments.lam is None else None
    method, remarks = signals.solve(
        element=element,
        sample_weights=cells("sample_weights", [x.shape[-1:], x.shape]),
        start=cells("start", [x.shape]),
        out_x=x,
        out_sample_weights=chosen_weights,
        **problems.keywords,
    )
    if arguments.plot is not None:
        _plot(signals, names, data, x, arguments)
    smoothed = _frames.with_columns(frame, chosen, x.astype(element, copy=False))
    result = problems.result(smoothed, chosen_weights, method, remarks)
    return replace(result, columns=names, groups=groups)


def _plot(
    signals: _native.FrameSignals,
    names: list[Any],
    before: NDArray[Any],
    after: NDArray[Any],
    arguments: Arguments,
) -> None:
    groups = signals.groups()
    count = len(groups) * len(names)
    traces = []
    for group, i in (divmod(k, len(names)) for k in range(min(count, MOST_SIGNALS))):
        rows, x_label, x = signals.to_plot(group)
        title = ", ".join(filter(None, [str(names[i]), groups[group][0]]))
        traces.append(Trace(title, x_label, x or None, before[i, rows], after[i, rows]))
    plot_signals(arguments.plot, traces, count, arguments.smoothing["sentinels"])
