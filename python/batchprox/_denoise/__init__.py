"""Denoising of many signals at once."""

from collections.abc import Hashable
from typing import Any, Literal, Unpack

from numpy.typing import DTypeLike

from batchprox._arrays import frames as _frames
from batchprox._arrays.adapter import Array, Placing, is_a
from batchprox._denoise.arrays import denoise_array
from batchprox._denoise.call import Arguments, DenoiseResult, compressed_rows
from batchprox._denoise.frames import FrameChoice, denoise_frame, denoise_series
from batchprox._figures import File, require_matplotlib


def denoise(
    signals: Array,
    lam: Array = None,
    weights: Array = None,
    order: int = 2,
    *,
    each: bool = False,
    noise: Array = None,
    operator: Any = None,
    method: Literal["auto", "direct", "fb", "fista"] = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    time: Array = None,
    time_unit: str | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    max_gap: int | None = None,
    robust: bool = False,
    sentinels: bool = True,
    sample_weights: Array = None,
    start: Array = None,
    columns: Any = None,
    rows: bool | None = None,
    group: Any = None,
    axis: int | None = None,
    dim: Hashable | None = None,
    plot: File = None,
    dtype: DTypeLike | None = None,
    threads: int | None = None,
    **placing: Unpack[Placing],
) -> DenoiseResult:
    """Minimises λ Σⱼ ‖Lⱼxⱼ‖² + maxᵢ ωᵢ‖xᵢ - bᵢ‖² for every problem of a batch.

    Data whose layout is in doubt are refused, with the keyword that settles it.

    Args:
        signals: An array of (samples,) or (..., signals, samples); a pandas or polars frame with a
            signal per column; or xarray data. A Dask array stays lazy. A NaN is a gap, which the
            result fills if it is short and not at an end.
        lam: λ, a number or one per problem. Without it, each signal is solved apart, with a
            smoothing that varies along it.
        weights: ω, one per signal; with `lam` only.
        order: L takes differences of this order: 1, 2 or 3.
        each: Every signal is a problem of its own, so that `lam` is the Whittaker parameter of
            each, whatever their sizes.
        noise: Instead of `lam`, the known standard deviation of each signal's noise.
        operator: Instead of differences, a dense or SciPy sparse L, or a list with one per signal.
        method: "direct" is Newton on the dual; "fb" is the paper's forward-backward.
        tol: The relative duality gap at which a problem stops.
        max_iter: The most iterations.
        time: The time or date of each sample, in any order. It may be the label of a column or a
            coordinate, or "index". Samples at one time are pooled. By default the axis of a frame
            or of xarray data is used; with False, the samples are taken as evenly spaced.
        time_unit: The unit in which dates count, as "h" or "D"; by default their median step.
        date_order: Whether text such as "01/02/2024" has the day or the month first.
        max_gap: Runs of up to so many missing samples are filled, also at the ends, and no others.
        robust: Wild samples get less weight.
        sentinels: Whether a code far outside the other values, such as -9999, is a gap.
        sample_weights: A weight for each sample, or a column's label.
        start: A guess at the result.
        columns: The labels of a frame's signals. By default its measurements are smoothed, and
            time, calendar, counter, flag and text columns are kept.
        rows: Whether a frame has a signal in each row. By default that is found from the frame.
        group: The label, or labels, of what tells a frame's series apart. By default that is found
            from the frame; with False, all rows are one series.
        axis: The axis of an array's samples; by default the last.
        dim: The dimension of xarray's samples; by default time.
        plot: A file for a picture of the first signals, before and after. It needs Matplotlib.
        dtype: float32 or float64; by default that of `signals`, or float64 for integers.
        threads: The most CPU threads to use; by default all.
        **placing: `stream`; or `backend`, `devices` and `max_memory`, to solve host data on GPUs.

    >>> result = denoise([0.0, 3.0, 0.0], lam=1.0, order=1)
    >>> result.x.round(6), result.converged
    (array([0.75, 1.5 , 0.75]), True)
    """
    if plot is not None:
        require_matplotlib()
    smoothing = {
        "order": order,
        "operators": compressed_rows(operator),
        "method": method,
        "tol": tol,
        "max_iter": max_iter,
        "max_gap": max_gap,
        "robust": bool(robust),
        "sentinels": bool(sentinels),
    }
    arguments = Arguments(
        lam=lam,
        weights=weights,
        noise=noise,
        sample_weights=sample_weights,
        start=start,
        time=None if time is False else time,
        uses_axis=time is not False,
        time_unit=time_unit,
        each=bool(each),
        dtype=dtype,
        threads=threads,
        plot=plot,
        placing=placing,
        smoothing=smoothing,
    )
    labelled = is_a(signals, "xarray", "DataArray") or is_a(signals, "xarray", "Dataset")
    if dim is not None and not labelled:
        raise TypeError("dim names a dimension of xarray data; for an array, pass axis=")
    if _frames.is_frame(signals) or _frames.is_series(signals):
        if axis not in (None, 0):
            raise TypeError("a frame's samples run down its columns; if not, pass rows=True")
        solve = denoise_frame if _frames.is_frame(signals) else denoise_series
        return solve(signals, FrameChoice(columns, rows, group, date_order), arguments)
    if columns is not None:
        raise TypeError("columns needs a pandas frame; index an array yourself")
    if group is not None or date_order is not None:
        raise TypeError("group and date_order need a frame")
    if labelled:
        from batchprox._denoise.xarray import denoise_xarray

        return denoise_xarray(signals, dim, axis, arguments)
    return denoise_array(signals, axis, arguments)
