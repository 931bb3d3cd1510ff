"""Total-variation denoising of a colour image that is stored as planes.

It minimises ½‖u - f‖² + λ Σ ‖∇u‖ by projected gradient steps on the dual, which has a vector at
each pixel. That vector's values lie in different planes, and are projected where they are.
"""

import numpy as np
from numpy.typing import NDArray

import batchprox as bp

SIZE, STRENGTH = 64, 0.25


def gradient(u: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.stack([np.roll(u, -1, axis) - u for axis in (1, 2)])


def divergence(p: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(p[0] - np.roll(p[0], 1, 1) + p[1] - np.roll(p[1], 1, 2))


clean = np.zeros((3, SIZE, SIZE))
clean[0, 8:40, 8:40] = clean[1, 24:56, 24:56] = clean[2, :, 44:] = 1
noisy = clean + 0.2 * np.random.default_rng(0).normal(size=clean.shape)

dual = np.zeros((2, *clean.shape))  # (directions, colours, rows, columns)
for _ in range(100):
    dual += gradient(noisy + divergence(dual)) / 8
    bp.project_l2_ball(dual, STRENGTH, axis=(0, 1), out=dual)

before, after = (np.std(image - clean) for image in (noisy, noisy + divergence(dual)))
print(f"the error fell from {before:.3f} to {after:.3f}")
assert after < before / 3
