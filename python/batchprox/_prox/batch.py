"""The one lowering of a request, for every library: its arrays checked, and lined up with x."""

from typing import NamedTuple

import numpy as np

from batchprox import _native
from batchprox._arrays.adapter import ELEMENTS, Adapter, Array, Shape
from batchprox._prox.arguments import BLOCK, NUMBERS, OFFSETS, PROBLEM, SCOPES, VALUE, Request
from batchprox._prox.axes import Axes, find_axes

_WHOLE_TYPES = dict.fromkeys((*OFFSETS, "index"), "int64") | {"status": "int32"}


class Batch(NamedTuple):
    """Arrays with their axes in the library's order, and an extent of 1 where they are shared.

    They are views of the caller's, so their types and strides are still any.
    """

    adapter: Adapter
    axes: Axes
    dtype: str  # The type that x is computed on.
    arrays: dict[str, Array]
    numbers: dict[str, float]

    @property
    def is_complex(self) -> bool:
        return self.dtype != ELEMENTS[self.dtype]

    @property
    def has_dim(self) -> bool:
        return self.is_complex or self.axes.ranks[BLOCK] < self.axes.ranks[VALUE]

    @property
    def dim(self) -> int:
        """A complex number is two values of its block."""
        return 2 * self.axes.dim if self.is_complex else self.axes.dim

    def type_of(self, name: str) -> str:
        """The type in which the library takes or gives the array `name`."""
        if SCOPES.get(name) == VALUE:
            return self.dtype
        return _WHOLE_TYPES.get(name, "float64" if ELEMENTS[self.dtype] == "float64" else "float32")

    def shape_of(self, name: str) -> Shape:
        """The shape of the array `name` when nothing of it is shared."""
        shape = self.axes.shapes[SCOPES.get(name, PROBLEM)]
        return (*shape, _native.saved_per_problem) if name == "saved" else shape

    def empty(self, name: str) -> Array:
        return self.adapter.empty(self.shape_of(name), self.type_of(name))

    def merged_shape(self, name: str) -> Shape:
        """`shape_of`, with one axis of blocks and at most one of dim."""
        axes, scope = self.axes, SCOPES[name]
        if scope == PROBLEM or axes.has_unequal_blocks:
            return axes.shapes[scope]
        dim = (self.dim,) if scope == VALUE and self.has_dim else ()
        return (*axes.shape[: axes.ranks[PROBLEM]], axes.blocks, *dim)

    def merged(self, name: str, array: Array) -> Array:
        """An array as a graph's operator takes it, which broadcasts to `merged_shape`.

        A complex array comes with a last axis for the two parts of each number.
        """
        axes, scope = self.axes, SCOPES.get(name, PROBLEM)
        batch_rank, block_rank, rank = axes.ranks
        if scope == PROBLEM:
            return array
        batch, core = tuple(array.shape[:batch_rank]), tuple(array.shape[batch_rank:])
        if scope == BLOCK and all(extent == 1 for extent in core):
            return array if len(core) == 1 else self.adapter.reshape(array, (*batch, 1))
        full = axes.shapes[scope][batch_rank:] + tuple(array.shape[rank:])
        if name != "x" and core != full:
            array = self.adapter.broadcast(array, batch + full)
        merged = self.merged_shape(name)[batch_rank:]
        if block_rank == batch_rank + 1 and len(core) == len(merged):
            return array
        return self.adapter.reshape(array, batch + merged)

    def check_output(self, out: Array) -> None:
        dtype, shape = self.adapter.type_of(out), tuple(out.shape)
        if dtype != self.dtype:
            raise TypeError(f"out holds {dtype}, but must hold {self.dtype}")
        if shape != self.axes.given_shape:
            raise ValueError(f"out has shape {shape}, but x has {self.axes.given_shape}")


def _refuse_lost_weights(weights: object) -> None:
    """Weights of 0 and ∞ have meanings of their own, which rounding must not give to another."""
    if not isinstance(weights, np.ndarray | list | float):
        return
    given = np.asarray(weights)
    if given.dtype != np.float64:
        return
    lost = ((given > 0) & (given <= 2.0**-150)) | ((given >= 2.0**128) & (given < np.inf))
    if lost.any():
        index = [int(i) for i in np.argwhere(lost)[0]]
        rounded = "0" if given[tuple(index)] < 1 else "inf"
        raise ValueError(
            f"weights{index or ''} is {rounded}; it must be finite and positive in float32, "
            "the type that x is computed in"
        )


def lower(request: Request, adapter: Adapter) -> Batch:
    op = request.op
    x, dtype = adapter.numeric("x", request.arrays["x"], complex_ok=not op.scalar_blocks)
    offsets = {name: adapter.adopt(value) for name, value in request.offsets().items()}
    for name, array in offsets.items():
        if "int" not in adapter.type_of(array):
            raise TypeError(f"{name} holds {adapter.type_of(array)}, but must hold integers")
    shapes = {name: tuple(array.shape) for name, array in offsets.items()}
    axes = find_axes(op, tuple(x.shape), request.axis, **shapes)
    arrays = {"x": x if axes.in_order else adapter.permute(x, axes.order)}
    batch = Batch(adapter, axes, dtype, arrays, {})
    for name, value in request.arrays.items():
        if name in NUMBERS and isinstance(value, float | int | np.floating | np.integer):
            batch.numbers[name] = float(value)
        elif name != "x":
            known_as, scope = request.caller_name(name), SCOPES[name]
            complex_ok = scope == VALUE and batch.is_complex
            array, _ = adapter.numeric(known_as, value, complex_ok=complex_ok)
            arrays[name] = axes.line_up(adapter, known_as, array, scope)
    if batch.type_of("weights") == "float32" and op.name not in ("slope", "permutahedron"):
        _refuse_lost_weights(request.arrays.get("weights"))
    arrays.update(offsets)
    return batch
