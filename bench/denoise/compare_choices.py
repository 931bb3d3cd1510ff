"""Sets the automatic lambda beside those of whittaker-eilers and SciPy's smoothing spline.

    pip install . scipy whittaker-eilers
    python bench/denoise/compare_choices.py [--seeds 5]

A figure is the root mean square error of the result, divided by that of the noise put in: the
median over the seeds. Above 1, smoothing did harm. "best" is the Whittaker smoothing nearest to the
truth, which no method can know. The exit status is 1 if batchprox passes 1.1 in any family, or 1.15
times the best on a smooth curve with white noise.
"""

import argparse
import itertools
import sys
import time
from collections import defaultdict
from collections.abc import Callable

import numpy as np
from families import NOISES, SIGNALS, Array, Family
from scipy.interpolate import make_smoothing_spline
from whittaker_eilers import WhittakerSmoother

import batchprox

SAMPLES = 1000
LEVELS = (0.01, 0.1)
MOST_HARM = 1.1
MOST_OVER_BEST = 1.15


def by_batchprox(b: Array) -> Array:
    return np.asarray(batchprox.denoise(b[:, None], threads=1).x)[:, 0]


def by_whittaker_eilers(b: Array) -> Array:
    """With its default, which cross-validates on spaced samples against correlated noise."""
    smoother = WhittakerSmoother(1, 2, SAMPLES)
    searches = (smoother.smooth_optimal(row.tolist(), break_serial_correlation=True) for row in b)
    return np.array([search.get_optimal().get_smoothed() for search in searches])


def by_spline(b: Array) -> Array:
    axis = np.arange(SAMPLES, dtype=np.float64)
    return np.array([make_smoothing_spline(axis, row)(axis) for row in b])


METHODS: dict[str, Callable[[Array], Array]] = {
    "batchprox": by_batchprox,
    "whittaker-eilers": by_whittaker_eilers,
    "SciPy spline": by_spline,
}


def errors(x: Array, truth: Array) -> Array:
    return np.asarray(np.sqrt(np.mean((x - truth) ** 2, axis=-1)))


def least_errors(b: Array, truth: Array) -> Array:
    smoothings = (batchprox.denoise(b[:, None], lam=lam).x for lam in np.geomspace(1e-4, 1e8, 60))
    return np.asarray(np.min([errors(np.asarray(x)[:, 0], truth) for x in smoothings], axis=0))


def draw(family: Family, seeds: range) -> Array:
    return np.array([family(np.random.default_rng(seed), SAMPLES) for seed in seeds])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds = parser.parse_args().seeds

    print(f"{'':36}" + "".join(f"{name:>18}" for name in [*METHODS, "best"]))
    seconds: dict[str, float] = defaultdict(float)
    within = True
    families = list(itertools.product(SIGNALS, NOISES, LEVELS))
    for signal, noise, level in families:
        truth = draw(SIGNALS[signal], range(seeds))
        added = draw(NOISES[noise], range(seeds, 2 * seeds))
        b = truth + level * added / np.sqrt(np.mean(added**2, axis=1, keepdims=True))
        row = {}
        for name, method in METHODS.items():
            start = time.process_time()
            row[name] = errors(method(b), truth) / level
            seconds[name] += time.process_time() - start
        row["best"] = least_errors(b, truth) / level
        figures = "".join(f"{np.median(ratios):18.2f}" for ratios in row.values())
        print(f"{signal:19}{noise:11}{level:<6}{figures}", flush=True)
        within &= bool(np.median(row["batchprox"]) <= MOST_HARM)
        if (signal, noise) == ("smooth curve", "white"):
            within &= bool(np.median(row["batchprox"] / row["best"]) <= MOST_OVER_BEST)
    each = (1e3 * total / seeds / len(families) for total in seconds.values())
    print(f"{'milliseconds a signal':36}" + "".join(f"{taken:18.2f}" for taken in each))
    return 0 if within else 1


if __name__ == "__main__":
    sys.exit(main())
