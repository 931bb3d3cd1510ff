"""Learns to score assets through a portfolio layer, in JAX.

The layer projects the scores onto the long-only portfolios with at most a quarter in any asset.
"""

import jax
import jax.numpy as jnp

import batchprox.jax as bpj

DAYS, ASSETS, FEATURES, CAP = 512, 20, 5, 0.25
feature_key, noise_key = jax.random.split(jax.random.key(0))
features = jax.random.normal(feature_key, (DAYS, ASSETS, FEATURES))
truth = jnp.array([1.0, -0.5, 0, 0, 0.25])
returns = features @ truth + jax.random.normal(noise_key, (DAYS, ASSETS))


def holdings(coefficients: jax.Array) -> jax.Array:
    return bpj.project_capped_simplex(features @ coefficients, radius=1.0, upper=CAP)


def utility(coefficients: jax.Array) -> jax.Array:
    """The mean return, less a charge for concentration."""
    shares = holdings(coefficients)
    return (shares * returns - shares**2).sum(axis=1).mean()


ascend = jax.jit(lambda coefficients: coefficients + 0.1 * jax.grad(utility)(coefficients))
learned = jnp.zeros(FEATURES)
for _ in range(100):
    learned = ascend(learned)

shares = holdings(learned)
likeness = learned @ truth / jnp.linalg.norm(learned) / jnp.linalg.norm(truth)
print(f"{(shares > 0).sum(axis=1).mean():.1f} assets held; cosine with the truth {likeness:.3f}")
assert likeness > 0.98 and shares.max() <= CAP and jnp.allclose(shares.sum(axis=1), 1)
