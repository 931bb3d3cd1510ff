"""Denoising of plain arrays, on any device, and of Dask arrays."""

import datetime
import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from batchprox import _native
from batchprox._arrays import frames as _frames
from batchprox._arrays.adapter import Adapter, Array, Shape, is_a
from batchprox._arrays.adapter_choice import adapter_for, on_host, solver_type
from batchprox._denoise.call import Arguments, DenoiseResult, Problems, output_specs
from batchprox._denoise.plot import MOST_SIGNALS, Trace, plot_signals


def denoise_array(signals: Array, axis: int | None, arguments: Arguments) -> DenoiseResult:
    """`axis` is that of the samples, if the caller named one."""
    if arguments.time is not None:
        arguments = replace(arguments, time=_times(arguments))
    elif arguments.time_unit is not None:
        raise ValueError("time_unit needs dates in time=")
    solve = _solve_lazily if is_a(signals, "dask.array", "Array") else _solve
    return solve(signals, axis, arguments)


def _times(arguments: Arguments) -> NDArray[np.float64]:
    time = arguments.time
    if isinstance(time, str):
        raise TypeError(f"time is {time!r}, but an array has no columns; pass the values")
    if is_a(time, "polars", "Series"):
        time = time.to_numpy()
    if np.ndim(time) == 1 and len(time) > 0 and not _frames.holds_dates(time):
        first = next(iter(time)) if isinstance(time, list | tuple) or _holds_objects(time) else None
        if isinstance(first, str | datetime.date | np.datetime64):
            time = np.array(time, "datetime64[us]")
    if _frames.holds_dates(time):
        seconds = _frames.seconds(time)
        return seconds / _native.seconds_in(arguments.time_unit or "", np.sort(seconds))
    if arguments.time_unit is not None:
        raise ValueError("time_unit is for dates, and time holds numbers")
    return on_host("time", time)


def _holds_objects(values: Array) -> bool:
    return getattr(getattr(values, "dtype", None), "kind", "") in ("O", "U")


def _samples_last(shape: Shape, axis: int | None, arguments: Arguments) -> list[int]:
    """The order of axes that puts the samples last."""
    rank = len(shape)
    if rank == 0:
        raise ValueError("signals is a scalar, but must be (samples,) or (..., signals, samples)")
    if axis is not None and not -rank <= axis < rank:
        raise ValueError(f"axis is {axis}, but signals has shape {shape}")
    last = rank - 1 if axis is None else axis % rank
    if arguments.time is not None and arguments.time.shape != (shape[last],):
        raise ValueError(
            f"time has shape {arguments.time.shape}, but must be ({shape[last]},): one per sample"
        )
    return [*(k for k in range(rank) if k != last), last]


def _solve(signals: Array, axis: int | None, arguments: Arguments) -> DenoiseResult:
    adapter = adapter_for(signals, arguments.threads, arguments.placing)
    given, found = adapter.numeric("signals", signals)
    element = solver_type(found, arguments.dtype)
    order = _samples_last(tuple(given.shape), axis, arguments)
    moved = order != sorted(order)

    def arranged(value: Array) -> Array:
        if not moved or value is None or (array := adapter.adopt(value)).ndim != len(order):
            return value
        return adapter.permute(array, order)

    data = adapter.contiguous(arranged(given), element)
    shape: Shape = tuple(data.shape)
    described = {"element": element, "samples": shape[-1], "extents": tuple(given.shape)}
    described |= {"time": arguments.time}
    seen = described | {"b": adapter.to_numpy(data), **arguments.smoothing}
    if axis is None:
        _native.check_last_axis(**seen)
    may_have_gaps = arguments.sample_weights is not None and seen["max_gap"] is not None
    if "device" in adapter.place and (may_have_gaps or not _native.is_plain(**seen)):
        return _solve_through_host(adapter, given, order[-1], arguments)

    problems = Problems(adapter, shape[:-1], arguments)
    x = adapter.empty(shape, element)
    chosen = adapter.empty(shape, element) if arguments.lam is None else None
    weight_shapes = [shape[-1:], shape] if arguments.each else [shape[-1:], shape[-2:], shape]
    method, remarks = _native.denoise(
        problems=math.prod(problems.batch),
        signals=problems.signals,
        axis=order[-1],
        b=adapter.memory(data),
        sample_weights=adapter.fitted(
            "sample_weights", arranged(arguments.sample_weights), element, weight_shapes
        ),
        start=adapter.fitted("start", arranged(arguments.start), element, [shape]),
        out_x=adapter.memory(x),
        out_sample_weights=None if chosen is None else adapter.memory(chosen),
        **described,
        **problems.keywords,
    )
    if arguments.plot is not None:
        _plot(adapter.to_numpy(data), adapter.to_numpy(x), arguments)

    def restored(array: Array) -> Array:
        if moved:
            array = adapter.contiguous(adapter.permute(array, np.argsort(order).tolist()), element)
        return adapter.give(array)

    return problems.result(
        restored(x), None if chosen is None else restored(chosen), method, remarks
    )


def _solve_through_host(
    adapter: Adapter, signals: Array, axis: int, arguments: Arguments
) -> DenoiseResult:
    """For data on a GPU that have gaps or codes, which are dealt with in host memory."""
    fetched: dict[str, Any] = {
        name: on_host(name, value)
        for name in ("lam", "weights", "noise", "sample_weights", "start")
        if (value := getattr(arguments, name)) is not None
    }
    fetched["placing"] = {"devices": [adapter.place["device"]]}
    fetched["dtype"] = solver_type(adapter.numeric("signals", signals)[1], arguments.dtype)
    data = adapter.to_numpy(adapter.contiguous(signals, fetched["dtype"]))
    result = _solve(data, axis, replace(arguments, **fetched))
    returned = {
        name: adapter.give(adapter.contiguous(adapter.adopt(value), value.dtype.name))
        for name, value in vars(result).items()
        if isinstance(value, np.ndarray)
    }
    return replace(result, **returned)


def _plot(before: NDArray[Any], after: NDArray[Any], arguments: Arguments) -> None:
    before, after = (array.reshape(-1, array.shape[-1]) for array in (before, after))
    traces = [
        Trace(f"signal {i}", "time", arguments.time, before[i], after[i])
        for i in range(min(len(before), MOST_SIGNALS))
    ]
    plot_signals(arguments.plot, traces, len(before), arguments.smoothing["sentinels"])


def _solve_chunk(arguments: Arguments, *, signals: Array, **arrays: Array) -> DenoiseResult:
    return _solve(signals, -1, replace(arguments, **arrays))


def _solve_lazily(signals: Array, axis: int | None, arguments: Arguments) -> DenoiseResult:
    from batchprox._prox.dask import LazyBatch

    if arguments.plot is not None:
        raise ValueError("plot is not available with a Dask array")
    order = _samples_last(signals.shape, axis, arguments)

    def arranged(value: Array) -> Array:
        return np.transpose(value, order) if np.ndim(value) == len(order) else value

    data = arranged(signals)
    core = data.shape[-1:] if arguments.each else data.shape[-2:]
    per_signal = () if arguments.each else core[:-1] or (1,)
    arrays = {
        "lam": (arguments.lam, ()),
        "weights": (arguments.weights, per_signal),
        "noise": (arguments.noise, per_signal),
        "sample_weights": (arranged(arguments.sample_weights), core),
        "start": (arranged(arguments.start), core),
    }
    element = solver_type(Adapter().numeric("signals", np.empty(0, data.dtype))[1], arguments.dtype)
    # Whole arrays must not travel with every chunk.
    dropped: dict[str, Any] = dict.fromkeys(arrays)
    solve = partial(_solve_chunk, replace(arguments, **dropped))
    lazy = LazyBatch(solve, "signals", data, len(core), arrays)

    def like_signals(name: str) -> Array:
        return lazy.field(name, core, element).transpose(np.argsort(order).tolist())

    return DenoiseResult(
        x=like_signals("x"),
        sample_weights=like_signals("sample_weights") if arguments.lam is None else None,
        method=arguments.smoothing["method"],
        **{name: lazy.field(name, *spec) for name, spec in output_specs(per_signal).items()},
    )
