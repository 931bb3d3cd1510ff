"""Sends an operator's call the one way that its kind of array takes."""

from typing import NamedTuple

import numpy as np

from batchprox._arrays.adapter import Array, is_a
from batchprox._arrays.gpu import gpu_of
from batchprox._prox.arguments import Request
from batchprox._prox.direct import DirectCall
from batchprox._prox.labels import unlabelled


class InXla(NamedTuple):
    """An x that goes through XLA whatever its kind."""

    x: Array


def _needs_xla(request: Request) -> bool:
    """Whether x is JAX's and on a GPU, or any array is JAX's and has no one piece of memory."""
    x = request.arrays["x"]
    for value in request.arrays.values():
        if is_a(value, "jax.core", "Tracer"):
            return True
        if is_a(value, "jax", "Array") and len(value.devices()) > 1:
            return True
    return is_a(x, "jax", "Array") and gpu_of(x) is not None


def _solve_now(request: Request, out: Array = None) -> Array:
    return DirectCall(request).solve(out, {})


def apply(request: Request, out: Array = None) -> Array:
    """The operator's result. The optional libraries are imported only for their own arrays."""
    x = request.arrays["x"]
    if is_a(x, "torch", "Tensor"):
        from batchprox.torch._apply import apply_to_tensors

        return apply_to_tensors(request, out)
    if type(x) is InXla or _needs_xla(request):
        from batchprox.jax._apply import apply_in_xla

        if type(x) is InXla:
            request = request._replace(arrays=request.arrays | {"x": x.x})
        return apply_in_xla(request, out)
    if type(x) is np.ndarray:
        return _solve_now(request, out)
    request, relabel = unlabelled(request)
    if is_a(request.arrays["x"], "dask.array", "Array"):
        from batchprox._prox.dask import apply_lazily

        return relabel(apply_lazily(_solve_now, request, out))
    y = _solve_now(request, out)
    return relabel(y) if out is None else y
