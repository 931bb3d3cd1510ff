"""A small case of each operator, as a function of one vector that packs all of its arguments.

A transform of that function reaches every derivative.
"""

import math

import numpy as np

PROBLEMS, BLOCKS = 2, 5
SCALAR = ("project_simplex", "project_capped_simplex", "project_l1_box", "sparsemax", "entmax15")
NAMES = (
    *("prox_sq_l2inf", "prox_neg_sq_l2inf", "prox_l2inf", "prox_sq_l21", "project_l21_ball"),
    *("prox_l21", *SCALAR),
)


class Case:
    def __init__(self, name):
        self.name = name
        uniform = np.random.default_rng(5).uniform
        core = (BLOCKS,) if name in SCALAR else (BLOCKS, 2)
        arguments = {"x": uniform(-1, 1, (PROBLEMS, *core))}
        if name not in ("sparsemax", "entmax15"):
            size = {"prox_neg_sq_l2inf": 0.2, "prox_sq_l21": 0.1}.get(name, 0.8)
            parameter = "radius" if name.startswith("project") else "step"
            arguments[parameter] = size * uniform(0.8, 1.2, (PROBLEMS, 1))
            arguments["weights"] = uniform(0.5, 1.5, BLOCKS)
            if name != "project_capped_simplex":
                arguments["center"] = uniform(-0.1, 0.1, core)
        if name == "project_l1_box":
            arguments["lower"] = uniform(-0.4, -0.2, (PROBLEMS, BLOCKS))
        if name in ("project_l1_box", "project_capped_simplex"):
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
