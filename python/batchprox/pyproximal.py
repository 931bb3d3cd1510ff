"""The operators as PyProximal's solvers take them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproximal import ProxOperator

from batchprox._arrays.adapter import Adapter, Array, Operand, Shape
from batchprox._prox.arguments import (
    BLOCK,
    PROBLEM,
    VALUE,
    Axis,
    Request,
    find_operator,
    given_arrays,
)
from batchprox._prox.axes import Axes, find_axes
from batchprox._prox.direct import DirectCall
from batchprox._prox.route import apply

__all__ = ["Operator"]

# The operator that is the prox of τ times the conjugate, its step from the scale and τ, and the
# power of the weights that it takes.
_CONJUGATES: dict[str, tuple[str, Callable[[Array, Array], Array], float]] = {
    "l21": ("l2inf-ball", lambda scale, tau: scale, -1),
    "l2inf-ball": ("l21", lambda scale, tau: scale * tau, -1),
    "l2inf": ("l21-ball", lambda scale, tau: scale, -1),
    "l21-ball": ("l2inf", lambda scale, tau: scale * tau, -1),
    "sq-l2inf": ("sq-l21", lambda scale, tau: tau / (4 * scale), -0.5),
    "sq-l21": ("sq-l2inf", lambda scale, tau: tau / (4 * scale), -2),
}


class Operator(ProxOperator):  # type: ignore[misc]
    """The function or set called `name`, summed over the problems of a flat vector.

    Args:
        name: An operator, as `batchprox.prox` takes it: "l21", "simplex" and so on.
        scale: The function's factor, or the set's radius: a number, or one per problem.
        shape: The shape that a solver's vector stands for; by default one problem of scalars.
        weights, center, axis, threads: As in `batchprox.prox_sq_l2inf`, except that a shape with
            two axes is one problem of (blocks, dim) unless `axis` says otherwise.
        lower, upper, at_most: For the sets that have them.

    >>> f = Operator("l2inf", 2.0)
    >>> f(np.array([3.0, 1.0])), f.prox(np.array([3.0, 1.0]), 0.25)
    (6.0, array([2.5, 1. ]))
    """

    def __init__(
        self,
        name: str,
        scale: Operand = 1.0,
        shape: Shape = (-1,),
        weights: Operand | None = None,
        center: Operand | None = None,
        *,
        lower: Operand | None = None,
        upper: Operand | None = None,
        at_most: bool = False,
        axis: Axis = None,
        threads: int | None = None,
    ) -> None:
        super().__init__(None, False)
        self.op = find_operator(name)
        if self.op.is_mapping:
            raise ValueError(f"{name} is neither a prox nor a projection, so no solver can use it")
        self.scale, self.shape, self.threads = np.asarray(scale, float), shape, threads
        self.weights, self.center = weights, center
        self.lower, self.upper, self.at_most = lower, upper, at_most
        self.axis = (
            (-2, -1) if axis is None and len(shape) == 2 and not self.op.scalar_blocks else axis
        )

    def _request(self, x: NDArray[Any], step: Array) -> Request:
        arrays = given_arrays(
            self.op, x.reshape(self.shape), step, self.weights, self.center, self.lower, self.upper
        )
        return Request(self.op, arrays, self.axis, self.threads, {}, self.at_most)

    def prox(self, x: NDArray[Any], tau: Array, **_: object) -> NDArray[Any]:
        step = self.scale if self.op.parameter == "radius" else self.scale * tau
        y: NDArray[Any] = apply(self._request(x, step))
        return y.reshape(x.shape)

    def proxdual(self, x: NDArray[Any], tau: Array, **_: object) -> NDArray[Any]:
        """The prox of τ times the conjugate function.

        Moreau's identity gives it as a difference, which cancels where it is small beside x. So
        the conjugate's own operator is used where there is one, and otherwise double precision.
        """
        shaped = x.reshape(self.shape).astype(np.result_type(x, np.float64))
        axes = find_axes(self.op, shaped.shape, self.axis)
        each_value = (..., *[None] * (shaped.ndim - axes.ranks[PROBLEM]))
        taus = axes.put_back(Adapter(), _lined_up("tau", tau, axes, PROBLEM)[each_value], VALUE)
        weights = None if self.weights is None else np.asarray(self.weights, float)
        factors = (self.scale, 1.0 if weights is None else weights)
        if self.op.name in _CONJUGATES and all(np.all((f > 0) & (f < np.inf)) for f in factors):
            name, step, power = _CONJUGATES[self.op.name]
            if self.center is not None:
                center = _lined_up("center", self.center, axes, VALUE)
                shaped = shaped - taus * axes.put_back(Adapter(), center, VALUE)
            op, powers = find_operator(name), None if weights is None else weights**power
            arrays = given_arrays(op, shaped, step(self.scale, tau), powers)
            y = apply(Request(op, arrays, self.axis, self.threads, {}))
        else:
            y = shaped - taus * self.prox(shaped / taus, 1 / np.asarray(tau, float))
        return np.asarray(y, np.result_type(x, 1.0)).reshape(x.shape)

    def __call__(self, x: NDArray[Any]) -> float | bool:
        """The function's value; for a set, whether it holds x, as is PyProximal's custom."""
        if self.op.parameter == "radius":
            return self._holds(x)
        # At a step of 0 the result is x, and the value there comes with it.
        call = DirectCall(self._request(x, 0.0))
        values = call.empty("value")
        call.solve(None, {"value": values})
        scale = _lined_up("scale", self.scale, call.batch.axes, PROBLEM)
        return float(np.sum(scale * call.batch.adapter.to_numpy(values)))

    def _holds(self, x: NDArray[Any]) -> bool:
        """Whether each problem's projection moves it by no more than rounding.

        The move is summed over the problem, as the constraint is: in a long vector, every entry can
        be close to the set while the whole is far from it.
        """
        x = x.reshape(self.shape)
        axes = find_axes(self.op, x.shape, self.axis)
        projected = self.prox(x, 1.0)
        epsilon = np.finfo(projected.dtype).eps
        x, projected = x.transpose(axes.order), projected.transpose(axes.order)
        center = _lined_up("center", 0 if self.center is None else self.center, axes, VALUE)
        is_weighted = self.weights is not None and not self.op.weighs_ranks
        weights = _lined_up("weights", self.weights if is_weighted else 1, axes, BLOCK)
        # A block of weight 0 still has its bounds.
        weights = np.where(weights > 0, weights, 1)

        def size(values: NDArray[Any]) -> NDArray[Any]:
            squares = np.abs(values).astype(float) ** 2
            norms = np.sqrt(squares.sum(tuple(range(axes.ranks[BLOCK], x.ndim))))
            return np.asarray((weights * norms).sum(tuple(range(axes.ranks[PROBLEM], norms.ndim))))

        # The projection is exact to a few roundings of its size, and then rounded about the centre.
        rounding = epsilon * (64 * size(projected - center) + size(np.where(x == center, 0, x)))
        return bool((size(projected - x) <= rounding).all())


def _lined_up(name: str, value: Array, axes: Axes, scope: int) -> NDArray[Any]:
    return np.asarray(axes.line_up(Adapter(), name, np.asarray(value), scope))
