"""Times `direct` beside CVXPY with Clarabel and whittaker-eilers, and at 1e5 and 1e6 samples.

    pip install . cvxpy clarabel whittaker-eilers
    python bench/denoise/compare_solvers.py [WINDOWS.npy]

WINDOWS is (problems, signals, samples); without it the windows are made up. Every pair of answers
is compared before it is timed, in processor time summed over threads.
The exit status is 1 if a ratio misses its target.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cvxpy
import numpy as np
from numpy.typing import NDArray
from whittaker_eilers import WhittakerSmoother

import batchprox

Array = NDArray[np.float64]
GAP = 1e-8
LAMBDA = 100.0


def noisy_sines(*shape: int) -> Array:
    random = np.random.default_rng(1)
    phases = random.uniform(0, 6, (*shape[:-1], 1))
    sines: Array = np.sin(phases + 0.03 * np.arange(shape[-1]))
    return sines + random.normal(0, 0.1, shape)


def best_time(work: Callable[[], object], rounds: int = 3) -> float:
    times = []
    for _ in range(rounds):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def verdict(name: str, ours: float, theirs: float, target: float) -> bool:
    print(f"{name}: {1e3 * ours:.3g} ms against {1e3 * theirs:.4g} ms", end=", ")
    print(f"{theirs / ours:.1f}x (target {target}x)")
    return theirs >= target * ours


def against_clarabel(windows: Array) -> bool:
    """One window at a time, on one thread."""
    ours = theirs = again = 0.0
    for window in windows:
        # Clarabel's gap is relative only for an objective of 1 or more.
        b = window / np.sqrt(batchprox.denoise(window, lam=LAMBDA).objective)
        error = cvxpy.Variable(b.shape)
        level = cvxpy.Variable()
        roughness = cvxpy.sum_squares(cvxpy.diff(error + b, 2, axis=1))
        problem = cvxpy.Problem(
            cvxpy.Minimize(LAMBDA * roughness + cvxpy.square(level)),
            [cvxpy.norm(error, axis=1) <= level],
        )
        solve = partial(problem.solve, cvxpy.CLARABEL, tol_gap_rel=GAP)
        theirs += best_time(solve, rounds=1)
        result = batchprox.denoise(b, lam=LAMBDA, tol=GAP)
        np.testing.assert_allclose(result.objective, problem.value, rtol=1e-7)
        again += best_time(solve, rounds=1)
        ours += best_time(partial(batchprox.denoise, b, lam=LAMBDA, tol=GAP, threads=1))
    count, signals, samples = windows.shape
    print(f"solving again, once CVXPY has compiled the problem: {again / ours:.1f}x")
    return verdict(f"CVXPY with Clarabel, {signals} x {samples}", ours / count, theirs / count, 300)


def against_whittaker_eilers(count: int, samples: int) -> bool:
    """The package gets lists, its own input type, and the faster of its two ways."""
    b = noisy_sines(count, 1, samples)
    lists = b[:, 0].tolist()
    smoother = WhittakerSmoother(LAMBDA, 2, samples)
    expected = smoother.smooth_parallel(lists)
    np.testing.assert_allclose(batchprox.denoise(b, lam=LAMBDA).x[:, 0], expected, atol=1e-9)
    theirs = min(
        best_time(lambda: smoother.smooth_parallel(lists)),
        best_time(lambda: [smoother.smooth(signal) for signal in lists]),
    )
    ours = best_time(lambda: batchprox.denoise(b, lam=LAMBDA))
    return verdict(f"whittaker-eilers, {count} signals of {samples}", ours, theirs, 5)


def peak_memory(program: Path, b: Array) -> float:
    """Of the command line, in MB. A shell in between keeps this process's own peak out of it."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "b.npy", b)
        command = [str(program), "denoise", "b.npy", "-o", "x.npy", "--backend", "cpu", "--quiet"]
        run = subprocess.run(
            ["time", "-f", "%M", *command], cwd=folder, capture_output=True, text=True, check=True
        )
    return int(run.stderr.split()[-1]) / 1024


def scaling(program: Path) -> bool:
    costs = []
    for samples in (10**5, 10**6):
        b = noisy_sines(8, samples)
        given = best_time(partial(batchprox.denoise, b, lam=LAMBDA))
        chosen = best_time(partial(batchprox.denoise, b), rounds=1)
        steps = batchprox.denoise(b, lam=LAMBDA).iterations
        costs.append(np.array([given, chosen, peak_memory(program, b)]))
        print(
            f"8 x {samples}: {given:.3f} s in {steps} iterations, {chosen:.3f} s with the choice, "
            f"{costs[-1][2]:.0f} MB"
        )
    growth = costs[1] / costs[0]
    print("ten times the samples cost", ", ".join(f"{ratio:.1f}x" for ratio in growth))
    return bool(np.all(growth <= 15))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("windows", nargs="?", type=Path)
    parser.add_argument("--program", type=Path, default=Path("build/bin/batchprox"))
    arguments = parser.parse_args()
    windows = np.load(arguments.windows) if arguments.windows else noisy_sines(5, 15, 256)
    met = [
        against_clarabel(windows[:5].astype(np.float64)),
        against_whittaker_eilers(10_000, 256),
        scaling(arguments.program.resolve()),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
