"""Batched proximity operators on CUDA and CPU, with signal denoising and max-min dispersion.

>>> import batchprox as bp
>>> bp.project_simplex([0.0, 0.5, 1.0])
array([0.  , 0.25, 0.75])

The operators are differentiable on torch's and JAX's arrays. `batchprox.torch` adds modules and
losses, `batchprox.jax` keeps every call inside XLA, and `batchprox.pyproximal` adapts the operators
to PyProximal's solvers.
"""

from batchprox._arrays.dlpack import DeviceArray
from batchprox._denoise import denoise
from batchprox._denoise.call import DenoiseResult, DenoiseWarning
from batchprox._disperse import DisperseResult, Placement, Site, disperse
from batchprox._native import built_with_cuda, device_count, version
from batchprox._prox.general import Gradients, ProxResult, prox, prox_jvp, prox_vjp
from batchprox._prox.operators import (
    entmax,
    entmax15,
    project_capped_simplex,
    project_l1_ball,
    project_l1_box,
    project_l2_ball,
    project_l2inf_ball,
    project_l21_ball,
    project_permutahedron,
    project_simplex,
    project_soc,
    prox_l1,
    prox_l2inf,
    prox_l21,
    prox_linf,
    prox_neg_sq_l2inf,
    prox_slope,
    prox_sq_l2inf,
    prox_sq_l21,
    sparsemax,
)
from batchprox._status import ConvergenceWarning, FlaggedWarning, Status

__version__ = version

__all__ = [
    "ConvergenceWarning",
    "DenoiseResult",
    "DenoiseWarning",
    "DeviceArray",
    "DisperseResult",
    "FlaggedWarning",
    "Gradients",
    "Placement",
    "ProxResult",
    "Site",
    "Status",
    "built_with_cuda",
    "denoise",
    "device_count",
    "disperse",
    "entmax",
    "entmax15",
    "project_capped_simplex",
    "project_l1_ball",
    "project_l1_box",
    "project_l21_ball",
    "project_l2_ball",
    "project_l2inf_ball",
    "project_permutahedron",
    "project_simplex",
    "project_soc",
    "prox",
    "prox_jvp",
    "prox_l1",
    "prox_l21",
    "prox_l2inf",
    "prox_linf",
    "prox_neg_sq_l2inf",
    "prox_slope",
    "prox_sq_l21",
    "prox_sq_l2inf",
    "prox_vjp",
    "sparsemax",
]
