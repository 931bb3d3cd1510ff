"""Sets the dispersion search beside 64 starts of SciPy's SLSQP, on seeded weighted instances.

Both sides run on one thread and are timed in CPU seconds. Ours is the whole command on a batch,
start-up included, with the proof turned off. SLSQP gets exact Jacobians. Exits with 1 if a target
is missed.
"""

import argparse
import itertools
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Read when NumPy loads.

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

Array = NDArray[np.float64]
SLSQP_STARTS = 64


@dataclass(frozen=True)
class Family:
    """Points uniform in [-1, 1]^dim or in the unit ball, with weights uniform in [0.5, 2]."""

    region: str
    points: int
    dim: int

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        if self.region == "box":
            return rng.uniform(-1, 1, (count, self.dim))
        x = rng.normal(size=(count, self.dim))
        radii = rng.random((count, 1)) ** (1 / self.dim)
        return np.asarray(x * radii / np.linalg.norm(x, axis=1, keepdims=True))

    def instance(self, seed: int) -> tuple[Array, Array, Array]:
        """The points, their weights, and SLSQP's starts."""
        rng = np.random.default_rng([seed, self.points, self.dim])
        points = self.sample(rng, self.points)
        return points, rng.uniform(0.5, 2, self.points), self.sample(rng, SLSQP_STARTS)


def slsqp(region: str, points: Array, weights: Array, start: Array) -> float:
    """Maximises t over z = (x, t), subject to t <= w_i |x - u_i|^2."""
    count, dim = points.shape

    def values(x: Array) -> Array:
        return np.asarray(weights * ((x - points) ** 2).sum(axis=1))

    def jacobian(z: Array) -> Array:
        return np.hstack([2 * weights[:, None] * (z[:-1] - points), -np.ones((count, 1))])

    constraints = [{"type": "ineq", "fun": lambda z: values(z[:-1]) - z[-1], "jac": jacobian}]
    if region == "ball":
        constraints.append(
            {
                "type": "ineq",
                "fun": lambda z: 1 - z[:-1] @ z[:-1],
                "jac": lambda z: np.append(-2 * z[:-1], 0),
            }
        )
    gradient = np.append(np.zeros(dim), -1)
    x = minimize(
        lambda z: -z[-1],
        np.append(start, values(start).min()),
        jac=lambda _: gradient,
        method="SLSQP",
        bounds=[(-1, 1)] * dim + [(None, None)] if region == "box" else None,
        constraints=constraints,
        options={"maxiter": 200, "ftol": 1e-9},
    ).x[:-1]
    inside = x.clip(-1, 1) if region == "box" else x / max(1.0, float(np.linalg.norm(x)))
    return float(values(inside).min())


def baseline(family: Family, instances: int, seconds: float) -> list[list[float]]:
    """SLSQP's best value and time on each instance, until `seconds` are spent."""
    rows: list[list[float]] = []
    while len(rows) < instances and sum(spent for _, spent in rows) < seconds:
        points, weights, starts = family.instance(len(rows))
        begin = time.process_time()
        best = max(slsqp(family.region, points, weights, start) for start in starts)
        rows.append([best, time.process_time() - begin])
    return rows


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def search(program: Path, family: Family, instances: int) -> tuple[Array, float]:
    """Our value on each instance, recomputed from its point, and the time for one."""
    drawn = [family.instance(seed) for seed in range(instances)]
    points, weights = np.array([one[0] for one in drawn]), np.array([one[1] for one in drawn])
    region = "--box=-1:1" if family.region == "box" else f"--ball={','.join('0' * family.dim)}:1"
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/points.npy", points)
        np.save(f"{folder}/weights.npy", weights)
        command = [str(program), "disperse", f"{folder}/points.npy", region, "--json"]
        command += [f"--weights={folder}/weights.npy", "--max-cells=0"]
        begin = children_seconds()
        output = subprocess.check_output([*command, "--backend=cpu", "--threads=1"])
        spent = children_seconds() - begin
    x = np.array([problem["x"] for problem in json.loads(output)["problems"]])
    sizes = np.linalg.norm(x, np.inf if family.region == "box" else 2, axis=1)
    if not (sizes <= 1 + 1e-15).all():
        sys.exit(f"{family}: a point lies outside the region")
    return (weights * ((x[:, None] - points) ** 2).sum(axis=2)).min(axis=1), spent / instances


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, default=Path("build/bin/batchprox"))
    parser.add_argument("--instances", type=int, default=20, help="of each family")
    parser.add_argument("--seconds", type=float, default=30, help="for SLSQP on each family")
    parser.add_argument("--baseline", type=Path, help="a file that keeps SLSQP's results")
    parser.add_argument("--baseline-only", action="store_true", help="run only SLSQP")
    args = parser.parse_args()
    known = (
        json.loads(args.baseline.read_text()) if args.baseline and args.baseline.exists() else {}
    )

    print("| region | points | dim | instances | as good | worst | best | ms | SLSQP ms | faster |")
    print("|---" * 10 + "|")
    ratios: list[float] = []
    speedups = []
    for count, dim, region in itertools.product((10, 100, 1000), (10, 50), ("box", "ball")):
        if count * dim > 10_000:  # SLSQP would take minutes for one instance.
            continue
        family = Family(region, count, dim)
        if str(family) not in known:
            known[str(family)] = baseline(family, args.instances, args.seconds)
            if args.baseline:
                args.baseline.write_text(json.dumps(known))
        if args.baseline_only:
            continue
        theirs, their_seconds = np.array(known[str(family)][: args.instances]).T
        ours, seconds = search(args.program, family, len(theirs))
        ratio = ours / theirs
        ratios.extend(ratio)
        speedups.append(their_seconds.mean() / seconds)
        print(
            f"| {region} | {count} | {dim} | {len(ratio)} | {(ratio >= 1 - 1e-6).sum()} "
            f"| {ratio.min():.4f} | {ratio.max():.4f} | {1e3 * seconds:.1f} "
            f"| {1e3 * their_seconds.mean():.0f} | {speedups[-1]:.0f}× |",
            flush=True,
        )
    if args.baseline_only:
        return 0
    share = np.mean(np.array(ratios) >= 1 - 1e-6)
    print(f"\nAs good in {share:.1%} of {len(ratios)} instances.")
    return 0 if share >= 0.95 and np.min(ratios) >= 0.99 and min(speedups) >= 50 else 1


if __name__ == "__main__":
    sys.exit(main())
