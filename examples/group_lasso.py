"""Group lasso by projected gradient: minimise ‖Aw - b‖² with Σ‖wᵢ‖ at most a radius.

A whole path of radii is fitted at once, as one batch, and held-out data choose among them.
"""

import numpy as np

import batchprox as bp

GROUPS, SIZE, SAMPLES = 40, 5, 120

random = np.random.default_rng(0)
truth = np.zeros((GROUPS, SIZE))
truth[[3, 17, 29]] = random.normal(size=(3, SIZE))
features, held_out = random.normal(size=(2, SAMPLES, GROUPS * SIZE))
b, b_held_out = (
    a @ truth.ravel() + 0.1 * random.normal(size=SAMPLES) for a in (features, held_out)
)

radii = np.linspace(1, 12, 45)
step = 1 / np.linalg.norm(features, 2) ** 2
w = np.zeros((len(radii), GROUPS, SIZE))
for _ in range(500):
    residuals = w.reshape(len(radii), -1) @ features.T - b
    w -= step * (residuals @ features).reshape(w.shape)
    bp.project_l21_ball(w, radii, out=w)

best = np.linalg.norm(w.reshape(len(radii), -1) @ held_out.T - b_held_out, axis=1).argmin()
found = np.flatnonzero(np.linalg.norm(w[best], axis=1) > 0.1).tolist()
error = np.linalg.norm(w[best] - truth) / np.linalg.norm(truth)
print(f"radius {radii[best]:.2f}: groups {found}, relative error {error:.3f}")
assert found == [3, 17, 29] and error < 0.05
