"""Made-up signals and noises whose truth is known. Each takes a random generator and a length."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Array = NDArray[np.float64]
Family = Callable[[Generator, int], Array]


def bump(distance: Array, width: float) -> Array:
    return np.exp(-((distance / width) ** 2) / 2)


def cycle(random: Generator, samples: int, period: float) -> Array:
    return np.sin(2 * np.pi * (np.arange(samples) / period + random.uniform()))


def ecg(random: Generator, samples: int, rate: float = 250, wander: float = 0) -> Array:
    """Beats at `rate` samples a second, on a baseline that swings at 0.3 Hz."""
    time = np.arange(samples, dtype=np.float64) / rate
    beats = np.cumsum(random.normal(0.8, 0.04, int(time[-1]) * 2 + 6)) - random.uniform(1.6, 2.4)
    # The delay, width and height of the P, Q, R, S and T waves.
    waves = [
        (-0.2, 0.025, 0.15),
        (-0.03, 0.01, -0.12),
        (0, 0.011, 1),
        (0.03, 0.01, -0.22),
        (0.27, 0.05, 0.3),
    ]
    signal = wander * cycle(random, samples, rate / 0.3)
    for delay, width, height in waves:
        later = np.searchsorted(beats, time - delay)
        for nearest in (beats[later], beats[np.maximum(later, 1) - 1]):
            signal += height * bump(time - nearest - delay, width)
    return signal


def peaks(random: Generator, samples: int) -> Array:
    """Narrow peaks, one in 125 samples, on a curved baseline."""
    signal = 0.5 * cycle(random, samples, 2 * samples)
    for place in random.uniform(0, samples, 1 + samples // 125):
        near = np.arange(max(0, int(place) - 20), min(samples, int(place) + 20))
        signal[near] += random.uniform(0.3, 1) * bump(near - place, 2)
    return signal


def steps(random: Generator, samples: int) -> Array:
    jumps = np.zeros(samples)
    count = 1 + samples // 100
    jumps[random.integers(0, samples, count)] = random.normal(0, 0.6, count)
    return jumps.cumsum()


def season(random: Generator, samples: int) -> Array:
    trend = np.linspace(0, 4, samples)
    return trend + 0.3 * cycle(random, samples, 12) + 0.08 * cycle(random, samples, 6)


def fast_cycle(random: Generator, samples: int) -> Array:
    return 0.5 * cycle(random, samples, random.uniform(2.5, 5))


def weekly(random: Generator, samples: int) -> Array:
    week = np.array([0.9, 1, 1, 0.95, 0.8, 0.3, 0.2]) + random.normal(0, 0.05, 7)
    return np.resize(np.roll(week, random.integers(7)), samples) + np.linspace(0, 0.5, samples)


def burst(random: Generator, samples: int) -> Array:
    envelope = bump(np.linspace(0, 1, samples) - random.uniform(0.3, 0.7), 0.04)
    return cycle(random, samples, samples) + 0.6 * envelope * cycle(random, samples, 10)


def smooth(random: Generator, samples: int) -> Array:
    return cycle(random, samples, 400) + 0.3 * cycle(random, samples, 170)


def slow(random: Generator, samples: int) -> Array:
    """A smooth curve whose shape does not depend on the length."""
    return cycle(random, samples, samples / 1.5) + np.linspace(-1, 1, samples) ** 2


def white(random: Generator, samples: int) -> Array:
    return random.normal(size=samples)


def growing(random: Generator, samples: int) -> Array:
    return white(random, samples) * np.geomspace(1, 20, samples)


def heavy_tailed(random: Generator, samples: int) -> Array:
    return random.standard_t(3, samples)


def correlated(random: Generator, samples: int) -> Array:
    """Each sample keeps 0.8 of the one before it."""
    memory = 0.8 ** np.arange(64, dtype=np.float64)
    return np.convolve(white(random, samples + len(memory) - 1), memory, "valid")


def hum(random: Generator, samples: int) -> Array:
    """Mains at 50 Hz, sampled at 360 Hz, over a little white noise."""
    return cycle(random, samples, 360 / 50) + 0.2 * white(random, samples)


SIGNALS: dict[str, Family] = {
    "ECG": ecg,
    "ECG with wander": partial(ecg, wander=0.5),
    "peaks": peaks,
    "steps": steps,
    "season": season,
    "fast cycle": fast_cycle,
    "weekly": weekly,
    "burst": burst,
    "smooth": smooth,
    "slow": slow,
    "rounded": smooth,
    "clipped": smooth,
}
NOISES: dict[str, Family] = {
    "white": white,
    "shot": white,
    "growing": growing,
    "heavy tails": heavy_tailed,
    "correlated": correlated,
    "hum": hum,
}


def draw(signal: str, noise: str, level: float, samples: int, seed: int) -> tuple[Array, Array]:
    """The truth, and the data: the truth with noise whose root mean square is `level`."""
    random = np.random.default_rng([seed, samples])
    truth = SIGNALS[signal](random, samples)
    added = NOISES[noise](random, samples)
    if noise == "shot":
        added *= np.sqrt(truth - truth.min() + 0.02 * np.ptp(truth) + 1e-9)
    data = truth + level * added / np.sqrt(np.mean(added**2))
    if signal == "rounded":
        return truth, 2 * level * np.round(data / (2 * level))
    if signal == "clipped":
        top = np.quantile(truth, 0.7)
        return np.minimum(truth, top), np.minimum(data, top)
    return truth, data
