"""Denoising of many signals at once."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import DTypeLike, NDArray

from . import _frames, _native
from ._dispatch import on_host, solver_type, space_for
from ._plots import File, plot_signals
from ._space import Array, Placing, Shape, Space, is_a
from ._status import ConvergenceWarning, warn, warn_of_flags, which


@dataclass(frozen=True, eq=False)
class DenoiseResult:
    """Per-problem fields have the batch's shape; for one problem they are plain numbers."""

    x: Array
    """The denoised signals, shaped as the input."""
    objective: Array
    gap: Array
    """The relative duality gap: how far the objective can be above the optimum."""
    iterations: Array
    converged: Array
    status: Array
    lam: Array
    """The λ used. Passed back with `weights`, it gives the same result."""
    weights: Array
    """Per signal: the ω used."""
    noise_stride: Array
    """Per signal: the stride at which cross-validation saw noise, or 0 if it found little."""
    method: str
    columns: list[Any] | None = None
    """For a frame: the labels of the signals that were smoothed."""


def _outputs(core: Shape, dtype: str) -> dict[str, tuple[Shape, str]]:
    """Each array of the result: its shape in one problem, and its type."""
    signals = (math.prod(core[:-1]),)
    per_problem = {
        "objective": "float64",
        "gap": "float64",
        "iterations": "int64",
        "converged": "bool",
        "status": "int32",
        "lam": "float64",
    }
    return {
        "x": (core, dtype),
        "weights": (signals, "float64"),
        "noise_stride": (signals, "int32"),
    } | {name: ((), kind) for name, kind in per_problem.items()}


def _times(time: Array, samples: int) -> NDArray[Any] | None:
    if time is None:
        return None
    if hasattr(time, "dtype") and getattr(time.dtype, "kind", "") in ("M", "m"):
        moments = np.asarray(time, time.dtype.base)  # Dates with a time zone become UTC.
        time = (moments - moments[:1]) / np.timedelta64(1, "s")
    times = on_host("time", time)
    if times.shape != (samples,):
        raise ValueError(f"time has shape {times.shape}, but must be ({samples},): one per sample")
    return times


def _matrices(operator: Any) -> list[dict[str, object]]:
    """One matrix or a list of them, sparse or dense, as compressed rows."""
    if operator is None:
        return []
    several = isinstance(operator, list | tuple) and len(operator) > 0 and np.ndim(operator[0]) == 2
    matrices = []
    for matrix in operator if several or np.ndim(operator) == 3 else [operator]:
        if hasattr(matrix, "tocsr"):
            matrix = matrix.tocsr()
            offsets, indices, values = (
                matrix.indptr,
                matrix.indices,
                on_host("operator", matrix.data),
            )
        else:
            matrix = on_host("operator", matrix)
            if matrix.ndim != 2:
                raise ValueError(f"operator has shape {matrix.shape}, but must be a matrix")
            rows, indices = np.nonzero(matrix)
            offsets, values = (
                np.searchsorted(rows, np.arange(len(matrix) + 1)),
                matrix[rows, indices],
            )
        matrices.append(
            {
                "rows": matrix.shape[0],
                "columns": matrix.shape[1],
                "values": values,
                "offsets": np.ascontiguousarray(offsets, np.int64),
                "indices": np.ascontiguousarray(indices, np.int64),
            }
        )
    return matrices


def _denoise_array(
    signals: Array,
    *,
    lam: Array,
    weights: Array,
    noise: Array,
    sample_weights: Array,
    start: Array,
    time: Array,
    operator: Any,
    dtype: DTypeLike | None,
    threads: int | None,
    placing: Placing,
    plot: File,
    names: list[Any] | None = None,
    **settings: object,
) -> DenoiseResult:
    space = space_for(signals, threads, placing)
    data, found = space.numeric("signals", signals)
    element = solver_type(found, dtype)
    shape: Shape = tuple(data.shape)
    if not shape:
        raise ValueError("signals is a scalar, but must be (samples,) or (..., signals, samples)")
    batch, core = shape[:-2], shape[-2:]
    count = math.prod(core[:-1])
    outputs = {
        name: space.empty(batch + inner, kind)
        for name, (inner, kind) in _outputs(core, element).items()
    }
    times = _times(time, shape[-1])
    method = _native.denoise(
        element=element,
        problems=math.prod(batch),
        signals=count,
        samples=shape[-1],
        b=space.fitted("signals", data, element, [shape]),
        lam=space.per_problem("lam", lam, "float64", batch),
        weights=space.fitted("weights", weights, "float64", [(count,), (*batch, count)]),
        noise=space.fitted("noise", noise, "float64", [(count,), (*batch, count)]),
        sample_weights=space.fitted(
            "sample_weights", sample_weights, element, [shape[-1:], core, shape]
        ),
        start=space.fitted("start", start, element, [shape]),
        time=times,
        operators=_matrices(operator),
        **{f"out_{name}": space.memory(array) for name, array in outputs.items()},
        **settings,
        **space.place,
    )
    if plot is not None:
        plot_signals(plot, space.to_numpy(data), space.to_numpy(outputs["x"]), times, names)
    status = space.to_numpy(outputs["status"])
    warn_of_flags(status)
    if (stopped := ~space.to_numpy(outputs["converged"]) & (status == 0)).any():
        gap = space.to_numpy(outputs["gap"])[stopped].max()
        warn(
            f"{which(stopped)} did not converge, with a gap of up to {gap:.2g}", ConvergenceWarning
        )
    fields = {
        name: space.give(array) if array.ndim else space.to_numpy(array).item()
        for name, array in outputs.items()
    }
    return DenoiseResult(method=method, **fields)


def _denoise_lazy(signals: Array, **arguments: Any) -> DenoiseResult:
    from ._dask import LazyBatch

    if arguments["plot"] is not None:
        raise ValueError("plot is not available with a Dask array")
    core = signals.shape[-2:]
    count = (math.prod(core[:-1]),)
    shapes = {"lam": (), "weights": count, "noise": count, "sample_weights": core, "start": core}
    batched = {name: (arguments.pop(name), shape) for name, shape in shapes.items()}
    element = solver_type(
        Space().numeric("signals", np.empty(0, signals.dtype))[1], arguments["dtype"]
    )
    lazy = LazyBatch(partial(_denoise_array, **arguments), "signals", signals, len(core), batched)
    fields = {name: lazy.field(name, *output) for name, output in _outputs(core, element).items()}
    return DenoiseResult(method=arguments["method"], **fields)


def _denoise_frame(frame: Array, columns: Any, rows: bool, **arguments: Any) -> DenoiseResult:
    # With `rows`, the labels stay in the frame, and its samples are turned into a frame of columns.
    samples = _frames.Columns(frame).samples() if rows else []
    table = frame.iloc[:, samples].T if rows else frame
    found = _frames.Columns(table)
    taken = []
    for name in ("time", "sample_weights"):
        value = arguments[name]
        if (
            name == "time"
            and isinstance(value, str)
            and value in ("index", table.index.name)
            and value not in table.columns
        ):
            arguments[name] = (
                table.index.astype(float) if table.index.dtype.kind == "O" else table.index
            )
        elif _frames.is_label(table, value):
            taken.append(found.find(value, name))
            arguments[name] = table.iloc[:, taken[-1]]
    if columns is not None:
        chosen = found.select(columns)
    elif rows:
        chosen = [i for i in range(table.shape[1]) if i not in taken]
    else:
        chosen = found.signals(taken)
    for name in ("start", "sample_weights"):
        if is_a(arguments[name], "pandas", "DataFrame"):
            other = arguments[name].iloc[:, samples].T if rows else arguments[name]
            arguments[name] = _frames.values(other, chosen)

    names = list(table.columns[chosen])
    result = _denoise_array(_frames.values(table, chosen), names=names, **arguments)
    smoothed = frame.copy()
    if rows:
        cells = _frames.values(table, list(range(table.shape[1]))).astype(result.x.dtype)
        cells[chosen] = result.x
        smoothed.isetitem(samples, cells)
    else:
        smoothed.isetitem(chosen, result.x.T)
    return replace(result, x=smoothed, columns=names)


def denoise(
    signals: Array,
    lam: Array = None,
    weights: Array = None,
    order: int = 2,
    *,
    noise: Array = None,
    operator: Any = None,
    method: Literal["auto", "direct", "fb", "fista"] = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    time: Array = None,
    sample_weights: Array = None,
    start: Array = None,
    columns: Any = None,
    rows: bool = False,
    plot: File = None,
    dtype: DTypeLike | None = None,
    threads: int | None = None,
    **placing: Unpack[Placing],
) -> DenoiseResult:
    """Minimises λ Σⱼ ‖Lⱼxⱼ‖² + maxᵢ ωᵢ‖xᵢ - bᵢ‖² for every problem of a batch.

    Args:
        signals: (samples,), (..., signals, samples), or a pandas frame with a signal per column.
            A NaN is a gap, which the result fills.
        lam: λ, a number or one per problem. Without it, cross-validation chooses λ and ω.
        weights: ω, one per signal; with `lam` only.
        order: L takes differences of this order: 1, 2 or 3.
        noise: Instead of `lam`, the known standard deviation of each signal's noise.
        operator: Instead of differences, a dense or SciPy sparse L, or a list with one per signal.
        method: "direct" is Newton on the dual; "fb" is the paper's forward-backward.
        tol: The relative duality gap at which a problem stops.
        max_iter: The most iterations.
        time: The time of each sample, for uneven spacing; dates count in seconds. For a frame, it
            may be a column's label, or "index".
        sample_weights: A weight for each sample, or a column's label.
        start: A guess at the result.
        columns: The labels of a frame's signals. By default time, index and text columns are kept
            as they are, and the rest are smoothed.
        rows: A frame has a signal in each row.
        plot: A file for an SVG of the first signals, before and after.
        dtype: float32 or float64; by default that of `signals`, or float64 for integers.
        threads: The most CPU threads to use; by default all.
        **placing: `stream`; or `backend`, `devices` and `max_memory`, to solve host data on GPUs.

    >>> result = denoise([0.0, 3.0, 0.0], lam=1.0, order=1)
    >>> result.x.round(6), result.converged
    (array([0.75, 1.5 , 0.75]), True)
    """
    arguments: dict[str, Any] = {
        "lam": lam,
        "weights": weights,
        "order": order,
        "noise": noise,
        "operator": operator,
        "method": method,
        "tol": tol,
        "max_iter": max_iter,
        "time": time,
        "sample_weights": sample_weights,
        "start": start,
        "dtype": dtype,
        "threads": threads,
        "placing": placing,
        "plot": plot,
    }
    if is_a(signals, "pandas", "DataFrame"):
        return _denoise_frame(signals, columns, rows, **arguments)
    if is_a(signals, "pandas", "Series"):
        result = _denoise_frame(
            signals.to_frame(), [signals.to_frame().columns[0]], False, **arguments
        )
        return replace(result, x=result.x.iloc[:, 0].rename(signals.name), columns=None)
    if columns is not None:
        raise TypeError("columns needs a pandas frame; index an array yourself")
    if is_a(signals, "dask.array", "Array"):
        return _denoise_lazy(signals, **arguments)
    return _denoise_array(signals, **arguments)
