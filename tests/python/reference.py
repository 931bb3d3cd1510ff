"""Each operator from its defining equation, in a framework's own operations.

A case is a function of one vector that packs all of an operator's arguments, so that a transform of
it reaches every derivative. The reference starts from the threshold that SciPy finds, and takes
Newton steps with a fixed slope. Each such step makes one more order of derivatives exact.
"""

import numpy as np
from scipy.optimize import brentq

PROBLEMS, BLOCKS = 2, 5
SCALAR = ("project_simplex", "project_capped_simplex", "project_l1_box", "sparsemax", "entmax15")
NAMES = (
    *("prox_sq_l2inf", "prox_neg_sq_l2inf", "prox_l2inf", "prox_sq_l21", "project_l21_ball"),
    *("prox_l21", *SCALAR),
)


def _block_equation(xp, name, t, x, step, weights, center):
    """The result at the threshold t, and the residual of t's equation."""
    d = x - center
    norm = (d * d).sum(-1) ** 0.5
    if name == "prox_l21":
        return x - d * xp.clip(t * weights / norm, None, 1)[..., None], step - t
    key, slope, right = {
        "prox_sq_l2inf": lambda: (weights**0.5 * norm, 1 / weights, 2 * step * t),
        "prox_neg_sq_l2inf": lambda: (-(weights**0.5) * norm, 1 / weights, -2 * step * t),
        "prox_l2inf": lambda: (weights * norm, weights**-2, step),
        "prox_sq_l21": lambda: (norm / weights, weights**2, t / (2 * step)),
        "project_l21_ball": lambda: (norm / weights, weights**2, step),
    }[name]()
    capped = d * xp.where(key > t, t / key, 1)[..., None]
    residual = (slope * xp.clip(key - t, 0, None)).sum(-1)[..., None] - right
    return center + capped if name.endswith("l2inf") else x - capped, residual


def _scalar_equation(xp, name, t, x, radius=1, weights=1, center=0, lower=None, upper=None):
    if name == "entmax15":
        y = size = xp.clip(x / 2 - t, 0, None) ** 2
    elif name == "project_l1_box":
        moved = xp.sign(x - center) * xp.clip(abs(x - center) - t * weights, 0, None)
        y = xp.minimum(xp.maximum(center + moved, lower), upper)
        size = xp.sign(x - center) * (y - center)
    else:
        size = xp.clip(x - center - t * weights, 0, None)
        size = size if upper is None else xp.minimum(size, upper)
        y = center + size
    return y, (weights * size).sum(-1)[..., None] - radius


class Case:
    def __init__(self, name):
        self.name, self.scalar = name, name in SCALAR
        uniform = np.random.default_rng(5).uniform
        core = (BLOCKS,) if self.scalar else (BLOCKS, 2)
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

        def residual(t, problem):
            return self._equation(np, np.full((PROBLEMS, 1), t), self.point)[1][problem, 0]

        self.root = np.array(
            [
                [brentq(residual, -20, -1e-9 if "neg" in name else 20, (i,), xtol=1e-15)]
                for i in range(PROBLEMS)
            ]
        )
        ahead, behind = (self._equation(np, self.root + h, self.point)[1] for h in (1e-5, -1e-5))
        self.slope = (ahead - behind) / 2e-5

    def arguments(self, packed):
        found, start = {}, 0
        for key, shape in self.shapes.items():
            size = 1
            for extent in shape:
                size *= extent
            found[key], start = packed[start : start + size].reshape(shape), start + size
        return found

    def _equation(self, xp, t, packed):
        arguments = self.arguments(packed)
        if self.scalar:
            return _scalar_equation(xp, self.name, t, **arguments)
        return _block_equation(xp, self.name, t, *arguments.values())

    def reference(self, xp):
        root, slope = xp.asarray(self.root), xp.asarray(self.slope)

        def function(packed):
            t = root
            for _ in range(3):
                t = t - self._equation(xp, t, packed)[1] / slope
            return self._equation(xp, t, packed)[0]

        return function

    def ours(self, module):
        operator = getattr(module, self.name)
        return lambda packed: operator(**self.arguments(packed))


CASES = {name: Case(name) for name in NAMES}
