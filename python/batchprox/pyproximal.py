"""The operators as PyProximal's solvers take them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproximal import ProxOperator

from ._batch import Axes, Axis, find_operator, reordered
from ._general import apply
from ._space import Array, Shape

__all__ = ["Operator"]


class Operator(ProxOperator):  # type: ignore[misc]
    """The function or set called `name`, summed over the problems of a flat vector.

    Args:
        name: "sq-l2inf", "neg-sq-l2inf", "l2inf", "sq-l21", "l21-ball" or "simplex".
        scale: The function's factor, or the set's radius: a number, or one per problem.
        shape: The shape that a solver's vector stands for; by default one problem of scalars.
        weights, center, axis, threads: As in `batchprox.prox_sq_l2inf`, except that a shape with
            two axes is one problem of (blocks, dim) unless `axis` says otherwise.

    >>> f = Operator("l2inf", 2.0)
    >>> f(np.array([3.0, 1.0])), f.prox(np.array([3.0, 1.0]), 0.25)
    (6.0, array([2.5, 1. ]))
    """

    def __init__(
        self,
        name: str,
        scale: Array = 1.0,
        shape: Shape = (-1,),
        weights: Array = None,
        center: Array = None,
        *,
        axis: Axis = None,
        threads: int | None = None,
    ) -> None:
        super().__init__(None, False)
        self.op = find_operator(name)
        self.scale, self.shape, self.threads = np.asarray(scale, float), shape, threads
        self.weights, self.center = weights, center
        self.axis = (
            (-2, -1) if axis is None and len(shape) == 2 and not self.op.scalar_blocks else axis
        )

    def prox(self, x: NDArray[Any], tau: Array, **_: object) -> Array:
        step = self.scale if self.op.parameter == "radius" else self.scale * tau
        y = apply(
            self.op,
            x.reshape(self.shape),
            step,
            self.weights,
            self.center,
            self.axis,
            None,
            self.threads,
            {},
        )
        return y.reshape(x.shape)

    def __call__(self, x: NDArray[Any]) -> float | bool:
        """The function's value; for a set, whether it holds x, as is PyProximal's custom."""
        if self.op.parameter == "radius":
            rounding = 64 * np.finfo(np.result_type(x, np.float32)).eps
            return bool(
                np.abs(self.prox(x, 1.0) - x).max()
                <= rounding * max(np.abs(x).max(), self.scale.max())
            )
        x = x.reshape(self.shape)
        axes = Axes(self.op, x.ndim, self.axis)
        offset = reordered(x, axes.order)
        if self.center is not None:
            offset = offset - reordered(self.center, axes.order)
        norms = np.abs(offset) if axes.core == 1 else np.linalg.norm(offset, axis=-1)
        weights = (
            1 if self.weights is None else np.asarray(reordered(self.weights, axes.block_order))
        )
        return float(np.sum(self.scale * _VALUES[self.op.name](weights, norms)))


_VALUES: dict[str, Callable[[Array, Array], Array]] = {
    "sq-l2inf": lambda weights, norms: np.max(weights * norms**2, axis=-1),
    "neg-sq-l2inf": lambda weights, norms: np.max(-weights * norms**2, axis=-1),
    "l2inf": lambda weights, norms: np.max(weights * norms, axis=-1),
    "sq-l21": lambda weights, norms: np.sum(weights * norms, axis=-1) ** 2,
}
