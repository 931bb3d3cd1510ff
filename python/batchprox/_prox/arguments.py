"""What a call of an operator asks for, whatever the library of its arrays."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

from batchprox import _native
from batchprox._arrays.adapter import Array, Placing

AxisGroup: TypeAlias = int | str | Sequence[int | str]
Axis: TypeAlias = AxisGroup | tuple[AxisGroup | None, AxisGroup | None] | None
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
} | {"y": VALUE, "dy": VALUE, "dual": BLOCK}
# The library takes these by value where they are one number, so a GPU needs no array for them.
NUMBERS = ("step", "lower", "upper")
# The positions that split a batch into problems, or a problem into blocks, of unequal size.
OFFSETS = ("offsets", "block_offsets")


class ProxOptions(Placing, total=False):
    """The rarer keywords of the operators."""

    method: Literal["auto", "sort", "newton"]
    offsets: Array
    block_offsets: Array
    check: bool


_OPTIONS = tuple(ProxOptions.__annotations__)


class Operator(NamedTuple):
    kind: int
    name: str
    parameter: str  # "step", "radius" or "alpha".
    scalar_blocks: bool
    is_mapping: bool  # A sparse softmax, and neither a prox nor a projection.
    has_weights: bool
    has_dual: bool
    sorts: bool
    default_step: float | None
    default_lower: float
    default_upper: float

    @property
    def weighs_ranks(self) -> bool:
        """Whether a weight belongs to a rank, and not to a block."""
        return self.name in ("slope", "permutahedron")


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

    def offsets(self) -> dict[str, Array]:
        """Whichever of `OFFSETS` was given."""
        given = {name: self.options[name] for name in OFFSETS if self.options.get(name) is not None}
        if len(given) > 1:
            raise ValueError("offsets and block_offsets cannot be given together")
        return given

    def settings(self) -> dict[str, Any]:
        """What the compiled module needs to know beside the arrays. It refuses unknown keywords."""
        for name in self.options:
            if name not in _OPTIONS:
                hint = "; the axes of a problem are given as axis=" * (name in ("dim", "dims"))
                raise TypeError(f"unexpected keyword argument {name!r}{hint}")
        method = self.options.get("method", "auto")
        if method not in METHODS:
            raise ValueError(f"method is {method!r}, but must be one of {', '.join(METHODS)}")
        if method == "sort" and not self.op.sorts:
            raise ValueError(
                f"method is 'sort', which does not apply to {self.op.name}; leave it out"
            )
        return {
            "kind": self.op.kind,
            "method": METHODS.index(method),
            "at_most": bool(self.at_most),
            "masked_as_zeros": bool(self.masked_as_zeros),
        }


def given_arrays(op: Operator, x: Array, step: Array, *others: Array) -> dict[str, Array]:
    """The arrays that are not None, by name. `others` are weights, center, lower and upper."""
    if step is None:
        raise TypeError(f"{op.name} needs a {op.parameter}")
    arrays = {"x": x, "step": step}
    for name, value in zip(("weights", "center", "lower", "upper"), others, strict=False):
        if value is not None:
            arrays[name] = value
    return arrays
