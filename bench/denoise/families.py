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
    beats = np.cumsum(random.normal(0.8, 0.04, int(time[-1]) * 2 + 3)) - random.uniform(0.8, 1.6)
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
        signal += height * bump(time - beats[:, None] - delay, width).sum(axis=0)
    return signal


def peaks(random: Generator, samples: int) -> Array:
    distances = np.arange(samples) - random.uniform(0, samples, (8, 1))
    return 0.5 * cycle(random, samples, 2 * samples) + random.uniform(0.3, 1, 8) @ bump(
        distances, 2
    )


def steps(random: Generator, samples: int) -> Array:
    jumps = np.zeros(samples)
    jumps[random.integers(0, samples, 10)] = random.normal(0, 0.6, 10)
    return jumps.cumsum()


def season(random: Generator, samples: int) -> Array:
    trend = np.linspace(0, 4, samples)
    return trend + 0.3 * cycle(random, samples, 12) + 0.08 * cycle(random, samples, 6)


def burst(random: Generator, samples: int) -> Array:
    envelope = bump(np.linspace(0, 1, samples) - random.uniform(0.3, 0.7), 0.04)
    return cycle(random, samples, samples) + 0.6 * envelope * cycle(random, samples, 10)


def smooth(random: Generator, samples: int) -> Array:
    return cycle(random, samples, 400) + 0.3 * cycle(random, samples, 170)


def white(random: Generator, samples: int) -> Array:
    return random.normal(size=samples)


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
    "narrow peaks": peaks,
    "steps": steps,
    "season on a trend": season,
    "burst": burst,
    "smooth curve": smooth,
}
NOISES: dict[str, Family] = {"white": white, "correlated": correlated, "hum": hum}
