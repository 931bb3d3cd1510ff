"""Starts per second of the GPU search in a box, as the simulator models an A100.

    python bench/disperse/gpu_search.py build/bin/batchprox [PROBLEMSxPOINTSxDIM...]

One multiprocessor is simulated, kept full, and its rate is multiplied by their number. It has only
its own share of the L2 cache, though in truth all of them read the same points, so the figures for
tables that leave the chip are cautious. A short climb goes through the same range of steps as the
default one, and its time is scaled to that. The bound is two float32 operations for each
coordinate of each point.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

SIMULATOR = Path(__file__).resolve().parents[2] / "tests" / "gpusim" / "run"
MULTIPROCESSORS, CLOCK, FLOAT_LANES, LAUNCH_CYCLES = 108, 1.41e9, 64, 3000
SHAPES = [(1, points, dim) for points in (100, 1000, 10_000, 100_000) for dim in (2, 10, 50)]
SHAPES += [(16, 20, 2), (16, 20, 10)]


def cycles_of(program: str, shape: tuple[int, ...], starts: int, steps: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        points, report = Path(folder, "points.npy"), Path(folder, "report.jsonl")
        np.save(points, np.random.default_rng(0).random(shape))
        settings = {"SMS": "1", "TIME": "1", "RACES": "0", "REPORT": str(report)}
        command = [str(SIMULATOR), program, "disperse", str(points), "--box=0:1", "--quiet"]
        command += ["--backend=cuda", "--max-cells=0", f"--starts={starts}", f"--max-iter={steps}"]
        environment = os.environ | {f"GPUSIM_{name}": value for name, value in settings.items()}
        subprocess.run(command, env=environment, check=True)
        rows = [json.loads(line) for line in report.read_text().splitlines()]
    return float(sum(row["cycles"] - LAUNCH_CYCLES for row in rows if "kernel" in row))


def main() -> None:
    program, *given = sys.argv[1:]
    shapes = [tuple(int(n) for n in text.split("x")) for text in given] or SHAPES
    print("| problems | points | dim | steps | starts/s | times the bound |\n" + "|---" * 6 + "|")
    for problems, points, dim in shapes:
        starts = 128 if problems > 1 else 256 if points <= 100 else 32 if points <= 1000 else 16
        steps = 9 if problems * points <= 1000 else 3
        cycles = cycles_of(program, (problems, points, dim), starts, steps)
        per_step = cycles / (problems * starts * (steps + 1))
        usual_steps = min(max(2_000_000 // points, 20), 100)
        rate = MULTIPROCESSORS * CLOCK / (per_step * (usual_steps + 1))
        gap = per_step / (2 * points * dim / FLOAT_LANES)
        print(
            f"| {problems} | {points} | {dim} | {usual_steps} | {rate:.3g} | {gap:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
