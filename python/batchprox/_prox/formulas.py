"""Each operator as a closed formula, for the derivatives beyond the first.

Once it is known which blocks the threshold touches, an operator is smooth and explicit. The library
finds those blocks and gives the first derivatives. torch or JAX differentiates the formula for the
higher ones, which is why it uses only what both have. Every array is (..., blocks, dim), with an
extent of 1 where it has no such axis.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from batchprox._arrays.adapter import Array
from batchprox._prox.arguments import MOVE_WITH_CENTER, Operator


@dataclass(frozen=True)
class Piece:
    """The smooth piece of an operator on which a batch lies. All is measured from the centre."""

    library: Any  # torch or jax.numpy.
    op: Operator
    at_most: bool
    # Where the piece was found, and the result there. Neither is differentiated.
    point: Mapping[str, Array]
    result: Array
    # Sums over each problem's blocks, in a shape that broadcasts to them.
    total: Callable[[Array], Array]
    # Gives each block its problem's entry.
    spread: Callable[[Array], Array]

    def __call__(self, operands: Mapping[str, Array]) -> Array:
        if self.op.name not in _FORMULAS:
            raise NotImplementedError(f"{self.op.name} has no second derivatives")
        given = centered(operands)
        step = self.spread(given["step"]) if "step" in given else 1.0
        weights = given.get("weights", self.library.ones_like(given["x"][..., :1]))
        y = _FORMULAS[self.op.name](self, given, step, weights)
        return y + operands["center"] if "center" in operands else y

    def ratio(self, above: Array, below: Array) -> Array:
        """A quotient whose divisor is 0 only where no block uses it."""
        return above / self.library.where(below == 0, 1.0, below)

    def positive_part(self, value: Array) -> Array:
        return self.library.where(value > 0, value, 0.0)


def centered(operands: Mapping[str, Array]) -> dict[str, Array]:
    """The same problems, moved so that the centre is 0."""
    if "center" not in operands:
        return dict(operands)
    return {
        name: value - operands["center"] if name in MOVE_WITH_CENTER else value
        for name, value in operands.items()
        if name != "center"
    }


def _rescaled(
    piece: Piece, x: Array, scale: Array, level: Callable[[Array, Array], Array], shrinks: bool
) -> Array:
    """The operators that cap each key scale·‖xᵢ‖ at t, or else shrink it by t.

    `level(Σ ‖xᵢ‖/scaleᵢ, Σ 1/scaleᵢ²)`, with sums over the active blocks, is t.
    """
    where = piece.library.where
    active = (piece.result != (0 if shrinks else piece.point["x"])).any(-1)[..., None]
    norm = where(active, (x * x).sum(-1)[..., None], 1.0) ** 0.5
    t = level(*(piece.total(where(active, term / scale, 0.0)) for term in (norm, 1 / scale)))
    capped = x * (t / (scale * norm))
    return where(active, x - capped, 0.0) if shrinks else where(active, capped, x)


def _sq_l2inf(piece: Piece, given: Mapping[str, Array], step: Array, weights: Array) -> Array:
    def level(norms: Array, slopes: Array) -> Array:
        return piece.ratio(norms, slopes + 2 * step)

    return _rescaled(piece, given["x"], weights**0.5, level, shrinks=False)


def _neg_sq_l2inf(piece: Piece, given: Mapping[str, Array], step: Array, weights: Array) -> Array:
    return _sq_l2inf(piece, given, -step, weights)


def _ball_level(piece: Piece, radius: Array) -> Callable[[Array, Array], Array]:
    return lambda norms, slopes: piece.ratio(piece.positive_part(norms - radius), slopes)


def _l2inf(piece: Piece, given: Mapping[str, Array], step: Array, weights: Array) -> Array:
    return _rescaled(piece, given["x"], weights, _ball_level(piece, step), shrinks=False)


def _l21_ball(piece: Piece, given: Mapping[str, Array], radius: Array, weights: Array) -> Array:
    return _rescaled(piece, given["x"], 1 / weights, _ball_level(piece, radius), shrinks=True)


def _sq_l21(piece: Piece, given: Mapping[str, Array], step: Array, weights: Array) -> Array:
    def level(norms: Array, slopes: Array) -> Array:
        return 2 * step * norms / (2 * step * slopes + 1)

    return _rescaled(piece, given["x"], 1 / weights, level, shrinks=True)


def _l21(piece: Piece, given: Mapping[str, Array], step: Array, weights: Array) -> Array:
    return _rescaled(piece, given["x"], 1 / weights, lambda *_: step, shrinks=True)


def _shifted(
    piece: Piece, given: Mapping[str, Array], radius: Array, slope: Array, inequality: bool
) -> Array:
    """The operators that move each free entry by t·slopeᵢ, until Σ slopeᵢ yᵢ is the radius.

    The other entries rest at 0 or on a bound.
    """
    where, result = piece.library.where, piece.result
    free, resting = result != 0, piece.library.zeros_like(result)
    for name, default in (("lower", piece.op.default_lower), ("upper", piece.op.default_upper)):
        on_bound = result == piece.point.get(name, default)
        free, resting = free & ~on_bound, where(on_bound, given.get(name, default), resting)
    unmoved = where(free, given["x"], resting)
    excess = piece.total(slope * unmoved) - radius
    excess = piece.positive_part(excess) if inequality else excess
    t = piece.ratio(excess, piece.total(where(free, slope * slope, 0.0)))
    return unmoved - where(free, t * slope, 0.0)


def _simplex(piece: Piece, given: Mapping[str, Array], radius: Array, weights: Array) -> Array:
    return _shifted(piece, given, radius, weights, piece.at_most)


def _l1_box(piece: Piece, given: Mapping[str, Array], radius: Array, weights: Array) -> Array:
    return _shifted(piece, given, radius, weights * piece.library.sign(piece.result), True)


def _entmax15(piece: Piece, given: Mapping[str, Array], radius: Array, ones: Array) -> Array:
    """On the support, Σ (xᵢ/2 - t)² = radius is a quadratic in t."""
    where, support = piece.library.where, piece.result > 0
    count = piece.total(where(support, ones, 0.0))
    half = where(support, given["x"], 0.0) / 2
    deviation = where(support, half - piece.ratio(piece.total(half), count), 0.0)
    slack = piece.ratio(radius - piece.total(deviation * deviation), count)
    return where(support, (deviation + where(count > 0, slack, 1.0) ** 0.5) ** 2, 0.0)


_FORMULAS: dict[str, Callable[[Piece, Mapping[str, Array], Array, Array], Array]] = {
    "sq-l2inf": _sq_l2inf,
    "neg-sq-l2inf": _neg_sq_l2inf,
    "l2inf": _l2inf,
    "sq-l21": _sq_l21,
    "l21-ball": _l21_ball,
    "simplex": _simplex,
    "l21": _l21,
    "capped-simplex": _simplex,
    "l1-box": _l1_box,
    "entmax15": _entmax15,
}
