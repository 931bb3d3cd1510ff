"""The roles of the axes of x, and how the other arrays line up with them."""

import math
import operator
from collections.abc import Sequence
from typing import Any

from batchprox import _native
from batchprox._arrays.adapter import Adapter, Array, Shape
from batchprox._prox.arguments import BLOCK, PROBLEM, VALUE, Axis, Operator

_SINGLE = ("step", "lower", "upper", "dstep")
_SHARED = ("weights", "center", "lower", "upper", "dweights")


def inverse(order: Sequence[int]) -> list[int]:
    return [order.index(axis) for axis in sorted(order)]


class Axes:
    """The library takes the axes of x in the order (batch, blocks, dim)."""

    def __init__(
        self,
        shape: Shape,
        blocks: list[int],
        dim: list[int],
        offsets: Shape | None = None,
        block_offsets: Shape | None = None,
    ) -> None:
        """`blocks` and `dim` are axes of `shape`. The rest are the shapes of those arguments."""
        rank, core = len(shape), blocks + dim
        self.given_shape = shape
        self.order = [axis for axis in range(rank) if axis not in core] + core
        self.in_order = self.order == list(range(rank))
        self.shape = shape if self.in_order else tuple([shape[axis] for axis in self.order])
        # For each scope, how many of the leading axes it spans, and its shape.
        self.ranks = (rank - len(core), rank - len(dim), rank)
        self.shapes = [self.shape[:count] for count in self.ranks]
        self.blocks = math.prod(self.shape[self.ranks[PROBLEM] : self.ranks[BLOCK]])
        self.dim = math.prod(self.shape[self.ranks[BLOCK] :])
        self.is_ragged = offsets is not None
        if offsets is not None:
            if self.ranks[:VALUE] != (0, 1) or len(offsets) != 1 or offsets[0] == 0:
                raise ValueError(
                    f"x has shape {shape} and offsets {offsets}, but they must "
                    "be (all blocks,) or (all blocks, dim), and (problems + 1,)"
                )
            self.shapes[PROBLEM] = (offsets[0] - 1,)
        self.has_unequal_blocks = block_offsets is not None
        if block_offsets is not None:
            if len(blocks) != 1 or dim or len(block_offsets) != 1 or block_offsets[0] == 0:
                raise ValueError(
                    f"block_offsets has shape {block_offsets}, but must be (blocks + 1,), "
                    "and a problem's values must lie along one axis"
                )
            self.shapes[BLOCK] = (*self.shapes[PROBLEM], block_offsets[0] - 1)

    def line_up(self, adapter: Adapter, name: str, array: Array, scope: int) -> Array:
        """A view of an argument with the axes of its scope, and an extent of 1 where shared."""
        given, shape, axes = tuple(array.shape), self.given_shape, self.order[: self.ranks[scope]]
        if self.is_ragged and scope == PROBLEM:
            shape, axes = self.shapes[PROBLEM], [0]
        if self.has_unequal_blocks and scope == BLOCK:
            shape = (*shape[: axes[-1]], self.shapes[BLOCK][-1], *shape[axes[-1] + 1 :])
        reading = _native.broadcast_reading(given, shape, axes)
        if reading is None:
            wanted = tuple(shape[axis] for axis in sorted(axes))
            raise ValueError(f"{name} has shape {given}, which does not broadcast to {wanted}")
        reshaped, order = reading
        if len(reshaped) != len(given) or reshaped != given:
            array = adapter.reshape(array, reshaped)
        return array if order == sorted(order) else adapter.permute(array, order)

    def put_back(self, adapter: Adapter, array: Array, scope: int) -> Array:
        """A result in the library's order, with its axes in the order of x's."""
        order = inverse(self.order[: self.ranks[scope]])
        return array if order == sorted(order) else adapter.permute(array, order)


def stored_shape(name: str, given: Shape, full: Shape, batch_rank: int) -> Shape:
    """The smallest shape between `given` and `full` in which the library takes an array."""
    if name in _SINGLE and all(extent == 1 for extent in given):
        return given
    if name in _SHARED and all(extent == 1 for extent in given[:batch_rank]):
        return given[:batch_rank] + full[batch_rank:]
    return full


def _default_axis(op: Operator, shape: Shape, ragged: bool) -> Axis:
    """The axes of a problem, where only one reading is common."""
    rank = len(shape)
    if rank == 1 or ragged:
        return -1 if rank == 1 else (-2, -1)
    needs = f"x has shape {shape}, so {op.name} needs axis="
    if not op.scalar_blocks:
        if rank == 2:
            raise ValueError(
                f"{needs}: axis=-1 for a problem in each row, "
                "or axis=(-2, -1) for one problem of (blocks, dim)"
            )
        if rank > 3:
            raise ValueError(
                f"{needs}: axis={tuple(range(1, rank))} for a problem of scalars in each x[i], "
                "or axis=(-2, -1) for problems of (blocks, dim) along the last two axes"
            )
        return (-2, -1)
    if op.name == "l1-box" and rank > 2:
        raise ValueError(
            f"{needs}: axis={tuple(range(1, rank))} for a problem in each x[i], "
            "or axis=-1 for one in each row"
        )
    if not op.is_mapping and shape[-1] == 1 and math.prod(shape) > 1:
        raise ValueError(
            f"{needs}: axis=-2 for a problem in each column, or axis=-1 for one in each entry"
        )
    return -1


def _positions(axes: Any, rank: int) -> list[int]:
    positions = []
    for axis in axes if isinstance(axes, tuple | list) else [axes]:
        if axis is None or isinstance(axis, str | float | tuple | list):
            raise TypeError(f"axis is {axes!r}, but must hold integers; only xarray's have names")
        position = operator.index(axis)
        if not -rank <= position < rank:
            raise ValueError(f"axis is {axes}, but x has only {rank} ax{'ie'[rank > 1]}s")
        positions.append(position % rank)
    return sorted(positions)


def find_axes(op: Operator, shape: Shape, axis: Axis, **offsets: Shape) -> Axes:
    """Reads the keyword `axis`. In a pair, None stands for all the other axes."""
    rank, ragged = len(shape), "offsets" in offsets
    if rank == 0:
        raise ValueError("x is a scalar, but must have an axis of blocks")
    if axis is None:
        axis = -1 if "block_offsets" in offsets else _default_axis(op, shape, ragged)
    if isinstance(axis, tuple | list) and len(axis) == 2:
        named = [None if each is None else _positions(each, rank) for each in axis]
        others = [each for each in range(rank) if each not in (named[0] or named[1] or ())]
        blocks, dim = (others if each is None else each for each in named)
        if op.scalar_blocks and not ragged and any(shape[each] != 1 for each in dim):
            blocks, dim = sorted(blocks + dim), []
    else:
        blocks, dim = _positions(axis, rank), []
    if not blocks + dim or len(set(blocks + dim)) != len(blocks + dim):
        raise ValueError(f"axis is {axis}, but must name one or more different axes of x")
    return Axes(shape, blocks, dim, **offsets)
