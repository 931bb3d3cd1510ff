"""Each operator as a closed formula, for the derivatives beyond the first.

Once it is known which blocks the threshold touches, an operator is smooth and explicit. The library
finds those blocks and gives the first derivatives. torch or JAX differentiates the formula for the
higher ones, which is why it uses only what both have. Every array is (..., blocks, dim), with an
extent of 1 where it has no such axis.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from batchprox._arrays.adapter import Array
from batchprox._prox.arguments import MOVE_WITH_CENTER, Operator

Arrays: TypeAlias = Mapping[str, Array]


class Segments:
    """Runs of entries along the axis of blocks. Each framework has its own `sum`."""

    def __init__(self, library: Any, offsets: Array, indices: Array) -> None:
        """`indices` counts the entries from 0."""
        self.count = offsets.shape[0] - 1
        self.owner = library.searchsorted(offsets[1:], indices, side="right")
        self.starts = offsets[self.owner]

    def sum(self, terms: Array) -> Array:
        raise NotImplementedError

    def spread(self, values: Array) -> Array:
        """Gives each entry its segment's value."""
        return values[..., self.owner, :]


@dataclass(frozen=True)
class Piece:
    """The smooth piece of an operator on which a batch lies. All is measured from the centre."""

    library: Any  # torch or jax.numpy.
    op: Operator
    at_most: bool
    # Where the piece was found, and the result there. Neither is differentiated.
    point: Arrays
    result: Array
    # Counts the blocks of x from 0.
    indices: Array
    # The problems of a ragged batch, and blocks of unequal size, whose values are those of x.
    problems: Segments | None
    blocks: Segments | None
    # The library's Jacobian at a point of dim 1 and step 1, times changes of x and the weights.
    jvp: Callable[[Arrays, Arrays], Array]

    def __call__(self, operands: Arrays) -> Array:
        if self.op.name not in _FORMULAS:
            raise NotImplementedError(f"{self.op.name} has no second derivatives")
        given = centered(operands)
        y = _FORMULAS[self.op.name](self, given, self.step(given), self.weights(given))
        return y + operands["center"] if "center" in operands else y

    def step(self, given: Arrays) -> Array:
        """Each block's step."""
        if "step" not in given:
            return self.op.default_step
        return self.problems.spread(given["step"][..., 0]) if self.problems else given["step"]

    def weights(self, given: Arrays) -> Array:
        ones = self.library.ones_like(self.within_blocks(self.point["x"]))
        default = ones + self.positions() if self.op.name == "permutahedron" else ones
        return given.get("weights", default)

    def positions(self) -> Array:
        """Each block's place in its problem."""
        return (self.indices - self.problems.starts if self.problems else self.indices)[:, None]

    def total(self, terms: Array) -> Array:
        """Sums over each problem's blocks, in a shape that broadcasts to them."""
        if self.problems:
            return self.problems.spread(self.problems.sum(terms))
        return terms.sum(-2)[..., None, :]

    def within_blocks(self, terms: Array) -> Array:
        """Sums over each block's values."""
        return self.blocks.sum(terms) if self.blocks else terms.sum(-1)[..., None]

    def scaled(self, x: Array, factors: Array) -> Array:
        """Each block of x times its factor."""
        return x * (self.blocks.spread(factors) if self.blocks else factors)

    def differs(self, other: Array) -> Array:
        """For each block, whether any value of its result differs from `other`."""
        return self.within_blocks(self.library.where(self.result != other, 1.0, 0.0)) > 0

    def norms(self, x: Array, chosen: Array) -> Array:
        """The norms of the chosen blocks, and 1 for the others, whose root may have no slope."""
        return self.library.where(chosen, self.within_blocks(x * x), 1.0) ** 0.5

    def ratio(self, above: Array, below: Array) -> Array:
        """A quotient whose divisor is 0 only where no block uses it."""
        return above / self.library.where(below == 0, 1.0, below)

    def positive_part(self, value: Array) -> Array:
        return self.library.where(value > 0, value, 0.0)


def centered(operands: Arrays) -> dict[str, Array]:
    """The same problems, moved so that the centre is 0."""
    if "center" not in operands:
        return dict(operands)
    return {
        name: value - operands["center"] if name in MOVE_WITH_CENTER else value
        for name, value in operands.items()
        if name != "center"
    }


def _rescaled(
    piece: Piece, x: Array, weights: Array, power: float, level: Callable[[Array, Array], Array]
) -> Array:
    """The operators that bring each active block's norm to t·uᵢ, or take that much off it.

    uᵢ is ωᵢ to `power`, which is 1 for those that take off. t is `level(Σ uᵢ‖xᵢ‖, Σ uᵢ²)`, with
    sums over the active blocks.
    """
    where, shrinks = piece.library.where, power == 1
    active = piece.differs(0 if shrinks else piece.point["x"])
    norms, units = piece.norms(x, active), where(active, weights, 1.0) ** power
    t = level(*(piece.total(where(active, term * units, 0.0)) for term in (norms, units)))
    share = where(active, t * units / norms, 1.0)
    return piece.scaled(x, 1 - share if shrinks else share)


def _sq_l2inf(piece: Piece, given: Arrays, step: Array, weights: Array) -> Array:
    def level(norms: Array, slopes: Array) -> Array:
        return piece.ratio(norms, slopes + 2 * step)

    return _rescaled(piece, given["x"], weights, -0.5, level)


def _neg_sq_l2inf(piece: Piece, given: Arrays, step: Array, weights: Array) -> Array:
    return _sq_l2inf(piece, given, -step, weights)


def _ball_level(piece: Piece, radius: Array) -> Callable[[Array, Array], Array]:
    return lambda norms, slopes: piece.ratio(piece.positive_part(norms - radius), slopes)


def _l2inf(piece: Piece, given: Arrays, step: Array, weights: Array) -> Array:
    return _rescaled(piece, given["x"], weights, -1, _ball_level(piece, step))


def _l21_ball(piece: Piece, given: Arrays, radius: Array, weights: Array) -> Array:
    return _rescaled(piece, given["x"], weights, 1, _ball_level(piece, radius))


def _sq_l21(piece: Piece, given: Arrays, step: Array, weights: Array) -> Array:
    def level(norms: Array, slopes: Array) -> Array:
        return 2 * step * norms / (2 * step * slopes + 1)

    return _rescaled(piece, given["x"], weights, 1, level)


def _l21(piece: Piece, given: Arrays, step: Array, weights: Array) -> Array:
    return _rescaled(piece, given["x"], weights, 1, lambda *_: step)


def _l2inf_ball(piece: Piece, given: Arrays, radius: Array, weights: Array) -> Array:
    finite = piece.library.where(radius < math.inf, radius, 0.0)
    return _rescaled(piece, given["x"], weights, -1, lambda *_: finite)


def _shifted(
    piece: Piece, given: Arrays, radius: Array, slope: Array, free: Array, inequality: bool
) -> Array:
    """The operators that move each free entry by t·slopeᵢ, until Σ slopeᵢ yᵢ is the radius.

    The entries that are not `free` rest at 0, and those on a bound rest there.
    """
    where, result = piece.library.where, piece.result
    resting = piece.library.zeros_like(result)
    for name, default in (("lower", piece.op.default_lower), ("upper", piece.op.default_upper)):
        on_bound = (result == piece.point.get(name, default)) & (piece.point["x"] > -math.inf)
        free, resting = free & ~on_bound, where(on_bound, given.get(name, default), resting)
    unmoved = where(free, given["x"], resting)
    excess = piece.total(slope * unmoved) - radius
    excess = piece.positive_part(excess) if inequality else excess
    t = piece.ratio(excess, piece.total(where(free, slope * slope, 0.0)))
    return unmoved - where(free, t * slope, 0.0)


def _simplex(piece: Piece, given: Arrays, radius: Array, weights: Array) -> Array:
    return _shifted(piece, given, radius, weights, piece.result != 0, piece.at_most)


def _capped_simplex(piece: Piece, given: Arrays, radius: Array, weights: Array) -> Array:
    return _shifted(piece, given, radius, weights, piece.point["x"] > -math.inf, piece.at_most)


def _l1_box(piece: Piece, given: Arrays, radius: Array, weights: Array) -> Array:
    slope = weights * piece.library.sign(piece.result)
    return _shifted(piece, given, radius, slope, piece.result != 0, True)


def _entmax15(piece: Piece, given: Arrays, radius: Array, ones: Array) -> Array:
    """On the support, Σ (xᵢ/2 - t)² = radius is a quadratic in t."""
    where, support = piece.library.where, piece.result > 0
    count = piece.total(where(support, ones, 0.0))
    half = where(support, given["x"], 0.0) / 2
    deviation = where(support, half - piece.ratio(piece.total(half), count), 0.0)
    slack = piece.ratio(radius - piece.total(deviation * deviation), count)
    return where(support, (deviation + where(count > 0, slack, 1.0) ** 0.5) ** 2, 0.0)


def _entmax(piece: Piece, given: Arrays, alpha: Array, ones: Array) -> Array:
    """yᵢ = (1 + βzᵢ)^(1/β), with β = α - 1 and zᵢ = xᵢ - t.

    t has no closed form, but it is known at the point. Each Newton step from there doubles the
    number of exact terms in its Taylor series, so three steps give seven derivatives.
    """
    xp, where, support = piece.library, piece.library.where, piece.result > 0
    log_y, beta0 = xp.log(where(support, piece.result, 1.0)), piece.step(piece.point) - 1
    base0 = xp.exp(beta0 * log_y)
    z0 = where(beta0 == 0, log_y, piece.ratio(xp.expm1(beta0 * log_y), beta0))
    # log(1 + w)/β cancels for a small w = βz, where its series does not.
    is_small = abs(base0 - 1) < 0.02

    def powers(beta: Array, dz: Array) -> tuple[Array, Array]:
        base = base0 + (beta - beta0) * z0 + beta * dz
        w, series = where(is_small, beta * (z0 + dz), 0.0), 0.0
        for k in range(10, 0, -1):
            series = 1 / k - w * series
        log = where(is_small, (z0 + dz) * series, xp.log(base) / where(is_small, 1.0, beta))
        y = where(support, xp.exp(log), 0.0)
        return y, y / base

    dz = where(support, given["x"], 0.0) - where(support, piece.point["x"], 0.0)
    # Aiming at the sum that the point has, with its rounding, leaves the point where it is.
    one = piece.total(powers(beta0, 0 * ones)[0])
    for _ in range(3):
        y, slopes = powers(alpha - 1, dz)
        dz = dz - piece.ratio(piece.total(y) - one, piece.total(slopes))
    return powers(alpha - 1, dz)[0]


def _soc(piece: Piece, given: Arrays, radius: Array, ones: Array) -> Array:
    """Between the cone and its polar, x = (s, v) goes to the cone's ray through v."""
    where, x, is_first = piece.library.where, given["x"], piece.positions() == 0
    moved, kept = (
        piece.total(where(piece.differs(y), ones, 0.0)) > 0 for y in (piece.point["x"], 0)
    )
    v = where(is_first, 0.0, x)
    norm = where(moved & kept, piece.total(v * v), 1.0) ** 0.5
    s = (piece.total(x - v) + radius * norm) / (1 + radius * radius)
    return where(moved, where(kept, s * where(is_first, 1.0, radius * v / norm), 0.0), x)


def _pooled(piece: Piece, at: Array, x: Array, step: Array, weights: Array) -> Array:
    """A sorting operator at dim 1. On the piece of `at` it is linear in x and step·weights."""
    point = {"x": at, "weights": piece.step(piece.point) * piece.weights(piece.point)}
    return piece.jvp(point, {"x": x, "weights": step * weights})


def _permutahedron(piece: Piece, given: Arrays, radius: Array, weights: Array) -> Array:
    return _pooled(piece, piece.point["x"], given["x"], radius, weights)


def _slope(piece: Piece, given: Arrays, step: Array, weights: Array) -> Array:
    active = piece.differs(0)
    norms = piece.norms(given["x"], active)
    at = piece.within_blocks(piece.point["x"] ** 2) ** 0.5
    share = piece.library.where(active, _pooled(piece, at, norms, step, weights) / norms, 0.0)
    return piece.scaled(given["x"], share)


_FORMULAS: dict[str, Callable[[Piece, Arrays, Array, Array], Array]] = {
    "sq-l2inf": _sq_l2inf,
    "neg-sq-l2inf": _neg_sq_l2inf,
    "l2inf": _l2inf,
    "sq-l21": _sq_l21,
    "l21-ball": _l21_ball,
    "simplex": _simplex,
    "l21": _l21,
    "capped-simplex": _capped_simplex,
    "l1-box": _l1_box,
    "entmax15": _entmax15,
    "l2inf-ball": _l2inf_ball,
    "entmax": _entmax,
    "soc": _soc,
    "slope": _slope,
    "permutahedron": _permutahedron,
}
