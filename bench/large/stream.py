#!/usr/bin/env python3
"""Times `batchprox prox` on a file far larger than --max-memory, beside `dd` copying it.

Exits with 1 if the answer is wrong, the peak resident size reaches 400 MB, or the median time
passes 1.5 times that of dd. It needs room for two copies of the file.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

BLOCKS, DIM, STEP = 64, 16, 0.5
PERIOD = 4099  # Problems, after which the file repeats itself.


def write_input(path: Path, pattern: NDArray[np.float32], repeats: int) -> None:
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (repeats * PERIOD, BLOCKS, DIM)}
        np.lib.format.write_array_header_1_0(file, header)
        for _ in range(repeats):
            pattern.tofile(file)
        os.fsync(file.fileno())


def check(path: Path, pattern: NDArray[np.float32], repeats: int) -> None:
    norms = np.linalg.norm(pattern.astype(np.float64), axis=2, keepdims=True)
    sums = np.cumsum(-np.sort(-norms, axis=1), axis=1)
    threshold = (sums / (np.arange(1, BLOCKS + 1)[:, None] + 2 * STEP)).max(axis=1, keepdims=True)
    expected = pattern * np.minimum(1, threshold / norms)
    with path.open("rb") as file:
        np.lib.format.read_magic(file)
        np.lib.format.read_array_header_1_0(file)
        first = file.read(pattern.nbytes)
        repeated = all(file.read(pattern.nbytes) == first for _ in range(repeats - 1))
    actual = np.frombuffer(first, np.float32).reshape(pattern.shape)
    if not (repeated and np.allclose(actual, expected, rtol=16 * 2.0**-23, atol=0)):
        sys.exit("the answer is wrong")


def measure(command: list[str]) -> tuple[float, float]:
    """Seconds, and the peak resident size in MB."""
    peak_kb = 0
    start = time.perf_counter()
    with subprocess.Popen(command) as process:
        # getrusage would count this script's own memory, from before the child's exec.
        while process.poll() is None:
            status = Path(f"/proc/{process.pid}/status").read_text()
            peak_kb = max(peak_kb, int((status.partition("VmHWM:")[2] or "0").split()[0]))
            time.sleep(0.01)
    if process.returncode != 0:
        sys.exit(f"{command[0]} failed")
    return time.perf_counter() - start, peak_kb * 1024 / 1e6


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", default=Path(__file__).parents[2] / "build/bin/batchprox")
    parser.add_argument("--folder", default=".", help="a folder on the disk to measure")
    parser.add_argument("--gigabytes", type=float, default=4.3)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()

    pattern = np.random.default_rng(1).standard_normal((PERIOD, BLOCKS, DIM), np.float32)
    repeats = max(1, round(options.gigabytes * 1e9 / pattern.nbytes))
    ratios, peaks = [], []
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        source, target = Path(folder, "in.npy"), Path(folder, "out.npy")
        write_input(source, pattern, repeats)
        print(f"{source.stat().st_size / 1e9:.2f} GB of {BLOCKS}x{DIM} problems in float32")
        copy = ["dd", f"if={source}", f"of={target}", "bs=16M", "conv=fsync", "status=none"]
        prox = [str(options.program), "prox", str(source), "-o", str(target), "--quiet"]
        prox += ["--step", str(STEP), "--max-memory", "256M"]
        for _ in range(options.rounds):
            copy_seconds, _ = measure(copy)
            target.unlink()
            os.sync()
            seconds, peak = measure(prox)
            check(target, pattern, repeats)
            target.unlink()
            os.sync()
            ratios.append(seconds / copy_seconds)
            peaks.append(peak)
            print(f"dd {copy_seconds:.2f} s, prox {seconds:.2f} s, peak {peak:.0f} MB", flush=True)
    ratio = statistics.median(ratios)
    print(f"prox takes {ratio:.2f} times as long as dd, in at most {max(peaks):.0f} MB")
    return 0 if ratio <= 1.5 and max(peaks) < 400 else 1


if __name__ == "__main__":
    sys.exit(main())
