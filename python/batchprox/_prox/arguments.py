"""What a call of an operator asks for, and how its arrays line up, whatever their library."""

import math
import operator
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

from batchprox import _native
from batchprox._arrays.adapter import Array, Placing, Shape

_Axes: TypeAlias = int | str | Sequence[int | str]
Axis: TypeAlias = _Axes | tuple[_Axes, _Axes] | None
METHODS = ("auto", "sort", "newton")

# An array has an entry for each problem, for each block, or for each value of x.
PROBLEM, BLOCK, VALUE = range(3)
# The arrays in which an operator is differentiable. A "d" before a name makes it a change in that
# array: a tangent or a gradient.
OPERANDS = ("x", "step", "weights", "lower", "upper", "center")
# The library has no derivative in the centre, since moving the centre, x and the bounds together
# only moves the result.
CHANGES = tuple(f"d{name}" for name in OPERANDS[:-1])
MOVE_WITH_CENTER = ("x", "lower", "upper")
SCOPES = {
    prefix + name: scope
    for prefix in ("", "d")
    for name, scope in zip(OPERANDS, (VALUE, PROBLEM, BLOCK, BLOCK, BLOCK, VALUE), strict=True)
} | {"y": VALUE, "dy": VALUE}
# The library takes these as one number, or as one problem's entries, so they need no copies.
_SINGLE = ("step", "lower", "upper", "dstep")
_SHARED = ("weights", "center", "lower", "upper", "dweights")


class ProxOptions(Placing, total=False):
    """The rarer keywords of the operators."""

    method: Literal["auto", "sort", "newton"]
    offsets: Array
    check: bool


_OPTIONS = tuple(ProxOptions.__annotations__)


class Operator(NamedTuple):
    kind: int
    name: str
    parameter: str  # "step" or "radius".
    scalar_blocks: bool
    is_mapping: bool  # A sparse softmax, and neither a prox nor a projection.
    has_weights: bool
    has_dual: bool
    sorts: bool
    default_step: float | None
    default_lower: float
    default_upper: float


OPERATORS = {fields["name"]: Operator(**fields) for fields in _native.operators}


def find_operator(name: str) -> Operator:
    found = OPERATORS.get(name.replace("_", "-"))
    if found is None:
        raise ValueError(f"the operator is {name!r}, but must be one of {', '.join(OPERATORS)}")
    return found


class Request(NamedTuple):
    """A call as it was written. `arrays` holds x and whichever others of `SCOPES` were given."""

    op: Operator
    arrays: dict[str, Array]
    axis: Axis
    threads: int | None
    options: Mapping[str, Any]
    at_most: bool = False
    masked_as_zeros: bool = False

    def caller_name(self, name: str) -> str:
        """The keyword by which the caller knows one of the library's arrays."""
        return {"step": self.op.parameter, "y": "out", "dy": "cotangent"}.get(name, name)


def given_arrays(op: Operator, x: Array, step: Array, *others: Array) -> dict[str, Array]:
    """The arrays that are not None, by name. `others` are weights, center, lower and upper."""
    if step is None:
        raise TypeError(f"{op.name} needs a {op.parameter}")
    arrays = {"x": x, "step": step}
    for name, value in zip(("weights", "center", "lower", "upper"), others, strict=False):
        if value is not None:
            arrays[name] = value
    return arrays


def check_options(op: Operator, options: Mapping[str, Any]) -> int:
    """Refuses unknown keywords, and returns the number of the method."""
    for name in options:
        if name not in _OPTIONS:
            hint = "; the axes of a problem are given as axis=" if name in ("dim", "dims") else ""
            raise TypeError(f"unexpected keyword argument {name!r}{hint}")
    method = options.get("method", "auto")
    if method not in METHODS:
        raise ValueError(f"method is {method!r}, but must be one of {', '.join(METHODS)}")
    if method == "sort" and not op.sorts:
        raise ValueError(f"method is 'sort', which does not apply to {op.name}; leave it out")
    return METHODS.index(method)


def _default_axis(op: Operator, ndim: int, ragged: bool) -> Axis:
    if ndim == 1 or (op.scalar_blocks and not ragged):
        return -1
    if ndim == 2 and not ragged:
        raise ValueError(
            "x has two axes, so it needs axis=: axis=-1 for a problem in each row, "
            "or axis=(-2, -1) for one problem of (blocks, dim)"
        )
    return (-2, -1)


def _positions(axes: Any, ndim: int, given: Axis) -> list[int]:
    positions = []
    for axis in axes if isinstance(axes, tuple | list) else [axes]:
        if isinstance(axis, str | float | tuple | list):
            raise TypeError(f"axis is {given!r}, but must hold integers; only xarray's have names")
        position = operator.index(axis)
        if not -ndim <= position < ndim:
            raise ValueError(f"axis is {given}, but x has only {ndim} ax{'ie'[ndim > 1]}s")
        positions.append(position % ndim)
    return sorted(positions)


class Axes:
    """The roles of the axes of x. The library takes them in the order (batch, blocks, dim)."""

    def __init__(self, op: Operator, shape: Shape, axis: Axis, ragged: bool = False) -> None:
        ndim = len(shape)
        if ndim == 0:
            raise ValueError("x is a scalar, but must have an axis of blocks")
        if axis is None:
            axis = _default_axis(op, ndim, ragged)
        if isinstance(axis, tuple | list) and len(axis) == 2:
            blocks, dim = _positions(axis[0], ndim, axis), _positions(axis[1], ndim, axis)
            if op.scalar_blocks and not ragged and any(shape[a] != 1 for a in dim):
                blocks, dim = sorted(blocks + dim), []
        else:
            blocks, dim = _positions(axis, ndim, axis), []
        core = blocks + dim
        if not blocks or len(set(core)) != len(core):
            raise ValueError(f"axis is {axis}, but must name one or more different axes of x")
        self.given_shape = shape
        self.order = [a for a in range(ndim) if a not in core] + core
        self.in_order = self.order == list(range(ndim))
        self.shape = shape if self.in_order else tuple([shape[a] for a in self.order])
        # For each scope, how many of the leading axes it spans.
        self.ranks = (ndim - len(core), ndim - len(dim), ndim)

    @property
    def batch(self) -> Shape:
        return self.shape[: self.ranks[PROBLEM]]

    @property
    def blocks(self) -> int:
        return math.prod(self.shape[self.ranks[PROBLEM] : self.ranks[BLOCK]])

    @property
    def dim(self) -> int:
        return math.prod(self.shape[self.ranks[BLOCK] :])

    def spanned(self, scope: int, offsets: Array = None) -> tuple[Shape, list[int]]:
        """The shape that an array is matched with, and the axes of it that the array spans."""
        if offsets is not None and scope == PROBLEM:
            return (offsets.shape[0] - 1,), [0]
        return self.given_shape, self.order[: self.ranks[scope]]

    def back(self, scope: int) -> list[int]:
        """The permutation that returns an array from the library's order to that of x."""
        return inverse(self.order[: self.ranks[scope]])

    def check_offsets(self, shape: Shape, dtype: str) -> None:
        if "int" not in dtype:
            raise TypeError(f"offsets holds {dtype}, but must hold integers")
        if self.ranks[:2] != (0, 1) or len(shape) != 1 or shape[0] == 0:
            raise ValueError(
                f"x has shape {self.given_shape} and offsets {shape}, but they must "
                "be (all blocks,) or (all blocks, dim), and (problems + 1,)"
            )


def inverse(order: Sequence[int]) -> list[int]:
    return [order.index(axis) for axis in sorted(order)]


def reading(name: str, given: Shape, shape: Shape, axes: Sequence[int]) -> tuple[Shape, list[int]]:
    """The reshape, and then the permutation, that line an argument up with `axes` of `shape`."""
    found = _native.broadcast_reading(given, shape, axes)
    if found is None:
        wanted = tuple(shape[axis] for axis in sorted(axes))
        raise ValueError(f"{name} has shape {given}, which does not broadcast to {wanted}")
    return found


def stored_shape(name: str, given: Shape, full: Shape, batch_rank: int) -> Shape:
    """The smallest shape between `given` and `full` in which the library takes an array."""
    if name in _SINGLE and all(extent == 1 for extent in given):
        return given
    if name in _SHARED and all(extent == 1 for extent in given[:batch_rank]):
        return given[:batch_rank] + full[batch_rank:]
    return full


def check_output(dtype: str, shape: Shape, wanted: str, axes: Axes) -> None:
    if dtype != wanted:
        raise TypeError(f"out holds {dtype}, but must hold {wanted}")
    if shape != axes.given_shape:
        raise ValueError(f"out has shape {shape}, but x has {axes.given_shape}")
