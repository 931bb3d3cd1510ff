"""What every kind of input to `denoise` shares: its arguments, its result and its warnings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from batchprox._arrays.adapter import Adapter, Array, Placing, Shape
from batchprox._arrays.adapter_choice import on_host
from batchprox._figures import File
from batchprox._status import ConvergenceWarning, warn, warn_of_flags, which

# Whether the user should be warned, and the text.
Remarks: TypeAlias = list[tuple[bool, str]]


class DenoiseWarning(RuntimeWarning):
    """Some signals have too few samples to smooth, and were left as they came."""


@dataclass(frozen=True, eq=False)
class DenoiseResult:
    """Per-problem fields have the batch's shape; for one problem they are plain numbers."""

    x: Array
    """The denoised signals, shaped and labelled as the input."""
    objective: Array
    gap: Array
    """The relative duality gap: how far the objective can be above the optimum."""
    iterations: Array
    converged: Array
    status: Array
    lam: Array
    weights: Array
    """Per signal: the ω used."""
    noise: Array
    """Per signal: the level of noise that was found or given; NaN with `lam`."""
    method: str
    columns: list[Any] | None = None
    """For a frame: the labels of the signals that were smoothed."""
    removed: Array = None
    """Per signal: the root mean square of the change, in the signal's own units."""
    sample_weights: Array = None
    """With no `lam` given: the weights with which `lam` and `each=True` repeat the result, before
    it is clamped to the range of the data. For a frame they are (signals, rows)."""
    groups: list[Any] | None = None
    """For a frame of several series: their labels, in the order of the problems."""
    notes: list[str] = field(default_factory=list)
    """All that the command line would say of the data, the warnings included."""


@dataclass(frozen=True)
class Arguments:
    """The keywords of `denoise` that outlast the choice of its signals."""

    lam: Array
    weights: Array
    noise: Array
    sample_weights: Array
    start: Array
    time: Array
    uses_axis: bool
    time_unit: str | None
    each: bool
    dtype: DTypeLike | None
    threads: int | None
    plot: File
    placing: Placing
    # Those that go to the compiled module as they are.
    smoothing: Mapping[str, Any]


def output_specs(per_signal: Shape) -> dict[str, tuple[Shape, str]]:
    """Each figure of the result: its shape in one problem, and its type."""
    return {
        "objective": ((), "float64"),
        "gap": ((), "float64"),
        "iterations": ((), "int64"),
        "converged": ((), "bool"),
        "status": ((), "int32"),
        "lam": ((), "float64"),
        "weights": (per_signal, "float64"),
        "noise": (per_signal, "float64"),
        "removed": (per_signal, "float64"),
    }


class Problems:
    """The per-problem and per-signal arrays of one call, for signals in an array of `shape`."""

    def __init__(self, adapter: Adapter, shape: Shape, arguments: Arguments) -> None:
        self._adapter = adapter
        self.batch = shape if arguments.each else shape[:-1]
        per_signal = () if arguments.each else shape[-1:] or (1,)
        self.signals = per_signal[0] if per_signal else 1
        self._outputs = {
            name: adapter.empty(self.batch + inner, kind)
            for name, (inner, kind) in output_specs(per_signal).items()
        }
        shapes = [per_signal, self.batch + per_signal]
        self.keywords = {
            "lam": adapter.per_problem("lam", arguments.lam, "float64", self.batch),
            "weights": adapter.fitted("weights", arguments.weights, "float64", shapes),
            "noise": adapter.fitted("noise", arguments.noise, "float64", shapes),
            **{f"out_{name}": adapter.memory(array) for name, array in self._outputs.items()},
            **arguments.smoothing,
            **adapter.place,
        }

    def result(
        self, x: Array, sample_weights: Array, method: str, remarks: Remarks
    ) -> DenoiseResult:
        """Gives the warnings too."""
        adapter, outputs = self._adapter, self._outputs
        status = adapter.to_numpy(outputs["status"])
        warn_of_flags(status)
        if (stopped := ~adapter.to_numpy(outputs["converged"]) & (status == 0)).any():
            gap = adapter.to_numpy(outputs["gap"])[stopped].max()
            text = f"{which(stopped)} did not converge, with a gap of up to {gap:.2g}"
            warn(text, ConvergenceWarning)
        fields = {
            name: adapter.give(array) if array.ndim else adapter.to_numpy(array).item()
            for name, array in outputs.items()
        }
        for serious, text in remarks:
            if serious:
                warn(text, DenoiseWarning)
        notes = [text for _, text in remarks]
        return DenoiseResult(x, method=method, sample_weights=sample_weights, notes=notes, **fields)


def compressed_rows(operator: Any) -> list[dict[str, object]]:
    """One matrix or a list of them, sparse or dense, as the compiled module takes them."""
    if operator is None:
        return []
    several = isinstance(operator, list | tuple) and len(operator) > 0 and np.ndim(operator[0]) == 2
    return [_compress(m) for m in (operator if several or np.ndim(operator) == 3 else [operator])]


def _compress(matrix: Any) -> dict[str, object]:
    values: NDArray[Any]
    if hasattr(matrix, "tocsr"):
        matrix = matrix.tocsr()
        offsets, indices, values = matrix.indptr, matrix.indices, on_host("operator", matrix.data)
    else:
        matrix = on_host("operator", matrix)
        if matrix.ndim != 2:
            raise ValueError(f"operator has shape {matrix.shape}, but must be a matrix")
        rows, indices = np.nonzero(matrix)
        offsets, values = np.searchsorted(rows, np.arange(len(matrix) + 1)), matrix[rows, indices]
    return {
        "rows": matrix.shape[0],
        "columns": matrix.shape[1],
        "values": values,
        "offsets": np.ascontiguousarray(offsets, np.int64),
        "indices": np.ascontiguousarray(indices, np.int64),
    }
