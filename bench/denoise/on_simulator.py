"""Print what `direct` costs on a simulated A100, and fail if a cost passes its limit.

    python bench/denoise/on_simulator.py SIMULATOR_FOLDER [--program build/bin/denoise_on_device]

A cost is in modelled copies of the float32 input and output, on two multiprocessors with their
share of the bandwidth. The program checks each answer against the CPU's.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import families
import numpy as np
from families import Array

LAMBDA = 100
LAUNCH_CYCLES = 3000


@dataclass(frozen=True)
class Case:
    name: str
    batch: Array
    limit_given: float
    limit_chosen: float


def ecg_windows(count: int) -> Array:
    """Windows of 15 leads at 1 kHz, of different sizes, whose noise neighbours share."""
    random = np.random.default_rng(1)
    beats = np.array([families.ecg(random, 256, rate=1000) for _ in range(count)])
    noise = families.correlated(random, count * 15 * 256).reshape(count, 15, 256)
    sizes = random.uniform(0.3, 1.5, (2, 15, 1))
    windows: Array = sizes[0] * beats[:, None] + 0.008 * sizes[1] * noise
    return windows


def noisy_curves(problems: int, signals: int, samples: int) -> Array:
    random = np.random.default_rng(1)
    curves = [families.smooth(random, samples) for _ in range(problems * signals)]
    shape = (problems, signals, samples)
    levels = np.linspace(0.1, 0.15, signals)[:, None]
    return np.reshape(curves, shape) + levels * random.normal(size=shape)


def cases() -> list[Case]:
    return [
        Case("68 ECG windows of 15 x 256", ecg_windows(68), 200, 554),
        Case("1,024 single signals of 256", noisy_curves(1024, 1, 256), 30, 206),
        Case("3 signals of 30,000", noisy_curves(1, 3, 30_000), 500, 1114),
    ]


def copies(simulator: Path, program: Path, batch: Array, smoothing: float | None) -> float:
    data = batch.astype(np.float32).tobytes()
    words = [simulator / "run", program, *batch.shape, *([] if smoothing is None else [smoothing])]
    with tempfile.NamedTemporaryFile("r") as report:
        settings = {"MODEL": "a100", "SMS": "2", "TIME": "1", "RACES": "0", "REPORT": report.name}
        environment = os.environ | {f"GPUSIM_{name}": value for name, value in settings.items()}
        subprocess.run([str(word) for word in words], input=data, env=environment, check=True)
        launches = [event for event in map(json.loads, report) if "kernel" in event]
    copy = LAUNCH_CYCLES + 2 * len(data) / launches[0]["bytes_per_cycle"]
    return float(sum(launch["cycles"] for launch in launches) / copy)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("simulator", type=Path)
    parser.add_argument("--program", type=Path, default=Path("build/bin/denoise_on_device"))
    arguments = parser.parse_args()

    print(f"{'modelled copies':30}{'lambda':>8}{'cost':>9}{'limit':>8}")
    within = True
    for case in cases():
        for smoothing, limit in [(LAMBDA, case.limit_given), (None, case.limit_chosen)]:
            cost = copies(arguments.simulator, arguments.program.resolve(), case.batch, smoothing)
            verdict = "" if cost <= limit else "  too slow"
            print(
                f"{case.name:30}{smoothing or 'chosen':>8}{cost:9.0f}{limit:8.0f}{verdict}",
                flush=True,
            )
            within &= cost <= limit
    return 0 if within else 1


if __name__ == "__main__":
    sys.exit(main())
