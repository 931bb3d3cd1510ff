"""An operator's arguments, shaped as the library takes them: (problems, blocks, dim)."""

import math
import operator
import re
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from . import _native
from ._dispatch import space_for
from ._space import ELEMENTS, Array, Placing, Shape, fits, is_a

Axis: TypeAlias = int | tuple[int, int] | None
METHODS = ("auto", "sort", "newton")


class ProxOptions(Placing, total=False):
    """The rarer keywords of the operators."""

    method: Literal["auto", "sort", "newton"]
    offsets: Array
    check: bool


class Operator(NamedTuple):
    kind: int
    name: str
    parameter: str
    scalar_blocks: bool


OPERATORS = {row[0]: Operator(kind, *row) for kind, row in enumerate(_native.operators)}


def find_operator(name: str) -> Operator:
    found = OPERATORS.get(name.replace("_", "-"))
    if found is None:
        raise ValueError(f"the operator is {name!r}, but must be one of {', '.join(OPERATORS)}")
    return found


class Axes:
    """The axes of x that hold a problem, and the orders that bring them to the end."""

    def __init__(self, op: Operator, ndim: int, axis: Axis, ragged: bool = False) -> None:
        if ndim == 0:
            raise ValueError("x is a scalar, but must have an axis of blocks")
        if axis is None:
            scalar = ndim == 1 or (op.scalar_blocks and not ragged)
            if ndim == 2 and not scalar and not ragged:
                raise ValueError(
                    "x has two axes, so it needs axis=: axis=-1 for a problem in each row, "
                    "or axis=(-2, -1) for one problem of (blocks, dim)"
                )
            axis = -1 if scalar else (-2, -1)
        given = [operator.index(a) for a in (axis if isinstance(axis, tuple | list) else [axis])]
        core = [a % ndim for a in given if -ndim <= a < ndim]
        if len(set(core)) != len(given) or len(given) not in (1, 2):
            raise ValueError(f"axis is {axis}, but must be one or two different axes of x's {ndim}")
        self.core = len(core)
        self.order = [a for a in range(ndim) if a not in core] + core
        # The same for an array with a value per block, which lacks the axis of dim.
        per_block = self.order[: ndim - self.core + 1]
        self.block_order = [sorted(per_block).index(a) for a in per_block]


def inverse(order: list[int]) -> list[int]:
    return sorted(range(len(order)), key=order.__getitem__)


def reordered(value: Array, order: list[int]) -> Array:
    """`Batch._reordered`, for whatever NumPy's functions take."""
    return np.transpose(value, order) if np.ndim(value) == len(order) else value


class Batch:
    def __init__(
        self,
        op: Operator,
        x: Array,
        step: Array,
        weights: Array,
        center: Array,
        axis: Axis,
        threads: int | None,
        options: Mapping[str, Any],
    ) -> None:
        self.space = space = space_for(x, threads, options, ProxOptions.__annotations__)
        data, self.dtype = space.numeric("x", x, complex_ok=not op.scalar_blocks)
        element = ELEMENTS[self.dtype]
        self.real = "float64" if element == "float64" else "float32"
        offsets = options.get("offsets")
        self.axes = Axes(op, data.ndim, axis, offsets is not None)
        self.given_shape: Shape = tuple(data.shape)
        self.shape = tuple(self.given_shape[a] for a in self.axes.order)
        self.batch, self.core = self.shape[: -self.axes.core], self.shape[-self.axes.core :]
        self.block_shape = (*self.batch, self.core[0])
        if offsets is not None:
            offsets = self._take_offsets(offsets)
        if step is None:
            raise TypeError(f"{op.name} needs a {op.parameter}")
        method = options.get("method", "auto")
        if method not in METHODS:
            raise ValueError(f"method is {method!r}, but must be one of {', '.join(METHODS)}")

        self.keywords = {
            **space.place,
            "kind": op.kind,
            "element": element,
            "method": METHODS.index(method),
            "problems": math.prod(self.batch),
            "blocks": self.core[0],
            "dim": math.prod(self.core[1:]) * (1 if element == self.dtype else 2),
            "offsets": offsets,
            "x": self.like_x("x", data),
            "step": space.per_problem(op.parameter, step, self.real, self.batch),
            "weights": self.per_block("weights", weights),
            "center": self.like_x("center", center, shared=True),
        }

    def _take_offsets(self, value: Array) -> object:
        offsets = self.space.adopt(value)
        if "int" not in self.space.type_of(offsets):
            raise TypeError(f"offsets holds {self.space.type_of(offsets)}, but must hold integers")
        if self.batch or offsets.ndim != 1 or offsets.shape[0] == 0:
            raise ValueError(
                f"x has shape {self.given_shape} and offsets {tuple(offsets.shape)}, but they must "
                "be (all blocks,) or (all blocks, dim), and (problems + 1,)"
            )
        self.batch = (offsets.shape[0] - 1,)
        return self.space.memory(self.space.contiguous(offsets, "int64"))

    def _reordered(self, array: Array, order: list[int]) -> Array:
        """An argument with all its axes has them in x's order. One with fewer is a problem's."""
        if array is None or order == sorted(order):
            return array
        array = self.space.adopt(array)
        return self.space.permute(array, order) if array.ndim == len(order) else array

    def _fitted(
        self, name: str, value: Array, order: list[int], dtype: str, shapes: list[Shape]
    ) -> object:
        array = self._reordered(value, order)
        if array is not value and array.ndim == len(order) and not fits(array.shape, shapes[-1]):
            # The message has the axes in the caller's order.
            given, wanted = (tuple(s[a] for a in inverse(order)) for s in (array.shape, shapes[-1]))
            raise ValueError(f"{name} has shape {given}, which does not broadcast to {wanted}")
        return self.space.fitted(name, array, dtype, shapes)

    def like_x(self, name: str, value: Array, shared: bool = False) -> object:
        shapes = [self.core, self.shape] if shared else [self.shape]
        return self._fitted(name, value, self.axes.order, self.dtype, shapes)

    def per_block(self, name: str, value: Array) -> object:
        shapes = [self.core[:1], self.block_shape]
        return self._fitted(name, value, self.axes.block_order, self.real, shapes)

    def reworded(self, error: ValueError) -> ValueError:
        """The library's refusal, in the terms of the Python call."""
        text = re.sub(r"^y\b", "out", str(error))
        if self.real == "float32":
            text = re.sub(r" is (0|inf);", r" is \1 in float32;", text)
        return ValueError(text)

    def target(self, out: Array = None) -> tuple[Array, Array]:
        """The array that the library writes, and the one that it must then be copied to, if any."""
        if out is not None:
            out = self.space.adopt_output(out)
            if self.space.type_of(out) != self.dtype:
                raise TypeError(f"out holds {self.space.type_of(out)}, but must hold {self.dtype}")
            if tuple(out.shape) != self.given_shape:
                raise ValueError(f"out has shape {tuple(out.shape)}, but x has {self.given_shape}")
            out = self._reordered(out, self.axes.order)
            if self.space.can_receive(out):
                return out, None
        return self.space.empty(self.shape, self.dtype), out

    def give_like_x(self, y: Array) -> Array:
        y = self.space.give(self._reordered(y, inverse(self.axes.order)))
        like = self.space.like
        if is_a(like, "pandas", "DataFrame"):
            return type(like)(y, index=like.index, columns=like.columns)
        if is_a(like, "pandas", "Series"):
            return type(like)(y, index=like.index, name=like.name)
        return y

    def give_per_block(self, array: Array) -> Array:
        return self.space.give(self._reordered(array, inverse(self.axes.block_order)))
