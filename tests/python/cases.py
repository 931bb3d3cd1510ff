"""A small case of each operator, as a function of one vector that packs all of its arguments.

A transform of that function reaches every derivative.
"""

import inspect
import math

import numpy as np

import batchprox as bp

PROBLEMS, BLOCKS = 2, 5
BOUNDED = ("project_capped_simplex", "project_l1_box")
SCALAR = (
    *("project_simplex", *BOUNDED, "sparsemax", "entmax15", "entmax"),
    *("project_soc", "project_permutahedron"),
)
NAMES = (
    *("prox_sq_l2inf", "prox_neg_sq_l2inf", "prox_l2inf", "prox_sq_l21", "project_l21_ball"),
    *("prox_l21", "project_l2inf_ball", "prox_slope", *SCALAR),
)
SIZES = {"prox_neg_sq_l2inf": 0.2, "prox_sq_l21": 0.1, "entmax": 1.7, "prox_slope": 0.3}


class Case:
    def __init__(self, name):
        self.name = name
        uniform = np.random.default_rng(5).uniform
        takes = inspect.signature(getattr(bp, name)).parameters
        core = (BLOCKS,) if name in SCALAR else (BLOCKS, 2)
        arguments = {"x": uniform(-1, 1, (PROBLEMS, *core))}
        for parameter in {"step", "radius", "alpha"} & set(takes):
            arguments[parameter] = SIZES.get(name, 0.8) * uniform(0.8, 1.2, (PROBLEMS, 1))
        if "weights" in takes:
            weights = uniform(0.5, 1.5, BLOCKS)
            arguments["weights"] = np.sort(weights)[::-1] if name == "prox_slope" else weights
        if "center" in takes:
            arguments["center"] = uniform(-0.1, 0.1, core)
        if name in BOUNDED:
            arguments["lower"] = uniform(-0.4, -0.2, (PROBLEMS, BLOCKS))
            arguments["upper"] = uniform(0.3, 0.4, BLOCKS)
        self.shapes = {key: value.shape for key, value in arguments.items()}
        self.point = np.concatenate([value.ravel() for value in arguments.values()])

    def arguments(self, packed):
        found, start = {}, 0
        for key, shape in self.shapes.items():
            end = start + math.prod(shape)
            found[key], start = packed[start:end].reshape(shape), end
        return found

    def function(self, module):
        operator = getattr(module, self.name)
        return lambda packed: operator(**self.arguments(packed))


CASES = {name: Case(name) for name in NAMES}
