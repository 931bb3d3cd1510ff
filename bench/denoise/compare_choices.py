"""Measures the automatic smoothing on seeded families, and fails if it misses a limit.

    pip install . scipy whittaker-eilers PyWavelets
    python bench/denoise/compare_choices.py [--first-seed 0] [--rivals]

An error is the root mean square distance of the result from the truth, over that of the data. Above
1, smoothing did harm. The best single lambda is that nearest to the truth, which no method knows.
"""

import argparse
import itertools
import sys
import time
from collections.abc import Callable

import numpy as np
import pywt
from families import NOISES, SIGNALS, Array, draw
from scipy.interpolate import make_smoothing_spline
from whittaker_eilers import WhittakerSmoother

import batchprox

LEVELS = (0.01, 0.05, 0.2)
# The number of seeds at each length.
SEEDS = {24: 25, 100: 15, 1000: 7, 10_000: 3, 100_000: 1}
MOST_ERROR = 1.05
MOST_OVER_BEST = {"ECG": 0.85, "peaks": 0.85, "steps": 0.85, "smooth": 1.5, "slow": 1.5}
# A shorter signal may hold no sharp feature at all. Its figures are shown, but not judged.
SHORTEST_JUDGED = 1000
RIVALS_SAMPLES = 500


def by_batchprox(b: Array, lam: float | None = None) -> Array:
    return np.asarray(batchprox.denoise(b[:, None], lam=lam, threads=1).x)[:, 0]


def by_whittaker_eilers(b: Array) -> Array:
    """With its default, which cross-validates on spaced samples against correlated noise."""
    smoother = WhittakerSmoother(1, 2, b.shape[1])
    searches = (smoother.smooth_optimal(row.tolist(), break_serial_correlation=True) for row in b)
    return np.array([search.get_optimal().get_smoothed() for search in searches])


def by_spline(b: Array) -> Array:
    axis = np.arange(b.shape[1], dtype=np.float64)
    return np.array([make_smoothing_spline(axis, row)(axis) for row in b])


def by_wavelets(b: Array) -> Array:
    """BayesShrink: a soft threshold of noise variance over signal deviation at each level."""
    coarse, *details = pywt.wavedec(b, "sym8")
    variance = (np.median(np.abs(details[-1]), axis=1, keepdims=True) / 0.6745) ** 2
    shrunk = [coarse]
    for level in details:
        signal = np.sqrt(np.maximum(np.mean(level**2, axis=1, keepdims=True) - variance, 1e-30))
        shrunk.append(np.sign(level) * np.maximum(np.abs(level) - variance / signal, 0))
    return np.asarray(pywt.waverec(shrunk, "sym8"))[:, : b.shape[1]]


METHODS: dict[str, Callable[[Array], Array]] = {
    "batchprox": by_batchprox,
    "SciPy spline": by_spline,
    "whittaker-eilers": by_whittaker_eilers,
    "wavelets": by_wavelets,
}


class Cases:
    """Signals of one length at every level of noise."""

    def __init__(self, signals: list[str], noise: str, samples: int, seeds: range) -> None:
        every = itertools.product(LEVELS, signals, seeds)
        drawn = np.array([draw(name, noise, level, samples, seed) for level, name, seed in every])
        self.truth, self.b = drawn[:, 0], drawn[:, 1].copy()

    def errors(self, x: Array) -> Array:
        """A row for each level."""
        after, before = (np.linalg.norm(values - self.truth, axis=1) for values in (x, self.b))
        return np.asarray(after / before).reshape(len(LEVELS), -1)

    def least_errors(self) -> Array:
        lambdas = 10 ** np.arange(-4, 4 * np.log10(self.b.shape[1]), 0.25)
        return np.asarray(np.min([self.errors(by_batchprox(self.b, lam)) for lam in lambdas], 0))


def at_every_length(signal: str, noise: str, first_seed: int) -> list[Cases]:
    return [
        Cases([signal], noise, samples, range(first_seed, first_seed + count))
        for samples, count in SEEDS.items()
    ]


def print_row(name: str, cells: list[str]) -> None:
    print(f"{name:18}" + "".join(f"{cell:>18}" for cell in cells), flush=True)


def does_no_harm(first_seed: int) -> bool:
    print("The median error, and the greatest median at one length and level")
    print_row("", list(NOISES))
    within = True
    for signal in SIGNALS:
        cells = []
        for noise in NOISES:
            family = at_every_length(signal, noise, first_seed)
            medians = [np.median(cases.errors(by_batchprox(cases.b)), axis=1) for cases in family]
            within &= bool(np.median(medians) <= MOST_ERROR)
            cells.append(f"{np.median(medians):.2f} ({np.max(medians):.2f})")
        print_row(signal, cells)
    return within


def rivals_the_best_lambda(first_seed: int) -> bool:
    print("\nWith white noise, the root mean square of the errors over the best single lambda's")
    print_row("", [*(f"{samples:,} samples" for samples in SEEDS), "all", "limit"])
    within = True
    for signal, limit in MOST_OVER_BEST.items():
        family = at_every_length(signal, "white", first_seed)
        ours = np.array([np.mean(cases.errors(by_batchprox(cases.b)) ** 2) for cases in family])
        best = np.array([np.mean(cases.least_errors() ** 2) for cases in family])
        overall = np.sqrt(ours.sum() / best.sum())
        judged = np.array(list(SEEDS)) >= SHORTEST_JUDGED
        within &= bool(np.all(np.sqrt(ours / best)[judged] <= limit))
        print_row(signal, [f"{ratio:.2f}" for ratio in [*np.sqrt(ours / best), overall, limit]])
    return within


def print_rivals(seed: int) -> None:
    print(f"\nThe median error over all signals of {RIVALS_SAMPLES} samples, and the greatest")
    print_row("", [*METHODS, "best lambda"])
    seconds = dict.fromkeys(METHODS, 0.0)
    for noise in NOISES:
        cases = Cases(list(SIGNALS), noise, RIVALS_SAMPLES, range(seed, seed + 1))
        errors = []
        for name, method in METHODS.items():
            start = time.process_time()
            errors.append(cases.errors(method(cases.b)))
            seconds[name] += (time.process_time() - start) / len(cases.b) / len(NOISES)
        errors.append(cases.least_errors())
        print_row(noise, [f"{np.median(row):.2f} ({row.max():.2f})" for row in errors])
    print_row("ms a signal", [f"{1e3 * taken:.2f}" for taken in seconds.values()])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--rivals", action="store_true", help="also run three other methods")
    arguments = parser.parse_args()
    verdicts = [does_no_harm(arguments.first_seed), rivals_the_best_lambda(arguments.first_seed)]
    if arguments.rivals:
        print_rivals(arguments.first_seed)
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
