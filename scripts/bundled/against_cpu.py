"""Run one task of the main job on the GPU twice and on the CPU, and compare the answers.

against_cpu.py PROGRAM RECORDING small|full TASK METHOD

TASK is an operator, denoise or disperse. RECORDING is the built-in EEG, or a .npy file of windows
by channels by samples.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

Array = np.ndarray[Any, Any]


def windows_of(recording: Path, samples: int) -> Array:
    if recording.suffix == ".npy":
        return np.asarray(np.load(recording))[..., :samples]
    return sliding_window_view(np.fromfile(recording, "<f8").reshape(-1, 4), samples, axis=0)


def batch_of(recording: Path, samples: int, values: int) -> Array:
    """Windows drawn from the recording, each at a gain of its own."""
    windows, random = windows_of(recording, samples).astype(np.float32), np.random.default_rng(1)
    count = max(values // windows[0].size, 1)
    gains = random.uniform(0.5, 2, (count, 1, 1)).astype(np.float32)
    return np.asarray(windows[random.integers(len(windows), size=count)] * gains)


def answer(command: list[str], backend: str, result: Path | None) -> Array:
    words = [*command, "--backend", backend, "--json", *(["-o", str(result)] if result else [])]
    done = subprocess.run(words, stdout=subprocess.PIPE, check=False)
    if done.returncode != 0:
        sys.exit(f"batchprox ended with status {done.returncode} on {backend}")
    summary = json.loads(done.stdout)
    if summary["backend"] != backend:
        sys.exit(f"it ran on {summary['backend']}, and not on {backend}")
    return np.asarray(np.load(result) if result else summary["problems"][0]["objective"])


def compare(program: str, recording: Path, full: bool, task: str, method: str, work: Path) -> None:
    source, result = str(work / "in.npy"), work / "out.npy"
    if task == "disperse":
        # Each point is the four channels at two times. The box lies within the cloud, which gives
        # it many local maxima. Rounding can move a start to another, and so the objective.
        x = np.hstack(np.split(windows_of(recording, 1)[..., 0], 2))[:: 1 if full else 4]
        words = [
            "disperse",
            source,
            "--box=-1:1",
            "--max-cells=0",
            f"--starts={8192 if full else 16}",
        ]
        tolerance = 0.02
    elif task == "denoise":
        x = batch_of(recording, 256 if full else 64, 1 << 23 if full else 1 << 10)
        words = ["denoise", source, *(["--lambda=1"] if method == "fb" else [])]
        # The back ends may stop fb a few steps apart.
        tolerance = 1e-2 if method == "fb" else 1e-4
    else:
        x = batch_of(recording, 20, 1 << 25 if full else 1 << 13)
        words, tolerance = ["prox", source, f"--op={task}", "--step=0.25"], 32 * 2.0**-23
    np.save(source, np.ascontiguousarray(x))

    command, output = (
        [program, *words, f"--method={method}"],
        None if task == "disperse" else result,
    )
    gpu, again, cpu = (answer(command, each, output) for each in ("cuda", "cuda", "cpu"))
    difference = np.abs(gpu - cpu).max() / np.abs(cpu).max()
    print(f"input {x.shape}: the GPU is {difference:.1e} from the CPU, and may be {tolerance:.0e}")
    if not difference <= tolerance:
        sys.exit(1)
    if not np.array_equal(gpu, again):
        sys.exit("two runs on the GPU gave different bits")
    if np.array_equal(gpu, x):
        sys.exit("the result is the input")


if __name__ == "__main__":
    program, recording, size, task, method = sys.argv[1:]
    with tempfile.TemporaryDirectory() as folder:
        compare(program, Path(recording), size == "full", task, method, Path(folder))
