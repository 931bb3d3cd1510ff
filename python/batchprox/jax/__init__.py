"""The operators for JAX. Each call is part of an XLA program, so its data stay on their device.

They take the arguments of the functions in `batchprox`, apart from `out` and the choice of back
end, and work under `jit`, `vmap`, `grad`, `jvp` and sharding over the batch.

>>> import jax
>>> jax.grad(lambda x: sparsemax(x)[1])(jax.numpy.array([-2, 0, 0.5])).tolist()
[0.0, 0.5, -0.5]
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec

import jax

from batchprox._prox import operators as _operators
from batchprox._prox.route import InXla
from batchprox.jax import _apply  # noqa: F401

__all__ = _operators.__all__

_Arguments = ParamSpec("_Arguments")


def _in_xla(function: Callable[_Arguments, Any]) -> Callable[_Arguments, jax.Array]:
    @functools.wraps(function)
    def call(x: Any, *arguments: Any, **keywords: Any) -> jax.Array:
        return function(InXla(x), *arguments, **keywords)  # type: ignore[arg-type]

    call.__module__ = __name__
    call.__doc__ = f"`batchprox.{function.__name__}` inside XLA."
    return call  # type: ignore[return-value]


entmax = _in_xla(_operators.entmax)
entmax15 = _in_xla(_operators.entmax15)
project_capped_simplex = _in_xla(_operators.project_capped_simplex)
project_l1_ball = _in_xla(_operators.project_l1_ball)
project_l1_box = _in_xla(_operators.project_l1_box)
project_l21_ball = _in_xla(_operators.project_l21_ball)
project_l2_ball = _in_xla(_operators.project_l2_ball)
project_l2inf_ball = _in_xla(_operators.project_l2inf_ball)
project_permutahedron = _in_xla(_operators.project_permutahedron)
project_simplex = _in_xla(_operators.project_simplex)
project_soc = _in_xla(_operators.project_soc)
prox_l1 = _in_xla(_operators.prox_l1)
prox_l21 = _in_xla(_operators.prox_l21)
prox_l2inf = _in_xla(_operators.prox_l2inf)
prox_linf = _in_xla(_operators.prox_linf)
prox_neg_sq_l2inf = _in_xla(_operators.prox_neg_sq_l2inf)
prox_slope = _in_xla(_operators.prox_slope)
prox_sq_l21 = _in_xla(_operators.prox_sq_l21)
prox_sq_l2inf = _in_xla(_operators.prox_sq_l2inf)
sparsemax = _in_xla(_operators.sparsemax)
