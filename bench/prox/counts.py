"""Print what the float32 CUDA prox costs on a simulated GPU, and fail if a count passes its budget.

    python bench/prox/counts.py SIMULATOR_FOLDER [--full] [--shape 64x8 ...]

The counts are exact and repeatable. They are not timings.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

GRID = [
    "4x1",
    "16x1",
    "100x1",
    "1024x1",
    "8x2",
    "37x3",
    "64x8",
    "1000x3",
    "15x256",
    "128x64",
    "4x4096",
    "50257x1",
    "1048576x1",
    "ragged",
]
ON_CHIP_VALUES = 16384
# The uniform shape that a ragged batch, with its lengths from 1 to 10,000, is set beside.
RAGGED_MEAN = "5000x1"

# Counts that miss their budget, as (shape, weighted, count): the most that each may now be.
# They are listed in docs/performance.md, and held here so that they cannot grow.
MISSES: dict[tuple[str, bool, str], float] = {
    ("4x1", False, "slots/byte"): 0.29,
    ("4x1", True, "slots/byte"): 0.38,
    ("16x1", True, "slots/byte"): 0.31,
    ("100x1", True, "slots/byte"): 0.385,
    ("1024x1", True, "slots/byte"): 0.32,
    ("8x2", False, "slots/byte"): 0.19,
    ("8x2", True, "slots/byte"): 0.225,
    ("37x3", False, "slots/byte"): 0.165,
    ("37x3", True, "slots/byte"): 0.19,
    ("1000x3", True, "slots/byte"): 0.155,
}


@dataclass(frozen=True)
class Case:
    shape: str
    weights: str
    values: str
    step: float

    @property
    def extents(self) -> tuple[int, int]:
        blocks, _, dim = self.shape.replace("ragged", "10000x1").partition("x")
        return int(blocks), int(dim)


def count(case: Case, simulator: Path, program: Path) -> dict[str, float]:
    """Run one case, and return its counts."""
    blocks, dim = case.extents
    first = "ragged" if case.shape == "ragged" else blocks
    size = 400_000 if case.shape in ("ragged", RAGGED_MEAN) else 65_536
    command = [simulator / "run", program, first, dim, case.weights, case.values, case.step, size]
    with tempfile.NamedTemporaryFile("r") as report:
        settings = {"GPUSIM_REPORT": report.name, "GPUSIM_MODEL": "a100", "GPUSIM_RACES": "0"}
        environment = {k: v for k, v in os.environ.items() if k != "GPUSIM_SMS"} | settings
        traffic = int(subprocess.check_output(list(map(str, command)), env=environment))
        events: list[dict[str, Any]] = [json.loads(line) for line in report]
    launches = [event for event in events if "kernel" in event]
    ours = [launch for launch in launches if "cub::" not in launch["kernel"]]

    def total(name: str) -> float:
        return float(sum(launch[name] for launch in launches))

    # Shared weights are read by every problem, from the cache.
    moved = {} if case.weights == "shared" else {"moved/touched": total("moved") / total("touched")}
    return moved | {
        "launches": len(launches),
        "touched/traffic": total("touched") / traffic,
        "slots/byte": total("slots") / total("touched"),
        "registers": max(launch["registers"] for launch in ours),
        "stack": max(launch["stack"] for launch in ours),
        "float64": total("fp64_slots"),
    }


def budgets(case: Case) -> dict[str, float]:
    blocks, dim = case.extents
    every = {"moved/touched": 2.2, "registers": 128, "stack": 0, "float64": 0}
    if case.shape == "ragged":
        return every | {"slots/uniform": 1.5}
    if blocks * dim > ON_CHIP_VALUES:
        return every | {"touched/traffic": 2, "slots/byte": 0.25}
    return every | {
        "launches": 1,
        "touched/traffic": 1.05,
        "slots/byte": 0.25 if dim == 1 else 0.15,
    }


def cases_for(shape: str, full: bool) -> list[Case]:
    weights = ["none", "own"] if shape == "ragged" else ["none", "shared", "own"]
    variants = list(itertools.product(["normal", "uniform", "equal"], [1e-3, 0.5, 1e3]))
    if not full and shape in ("1048576x1", "ragged"):
        return [Case(shape, "none", "normal", 0.5), Case(shape, "own", "uniform", 1e3)]
    return [Case(shape, kind, *variant) for kind in weights for variant in variants]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("simulator", type=Path)
    parser.add_argument("--program", type=Path, default=Path("build/bin/prox_on_device"))
    parser.add_argument("--shape", nargs="+", default=GRID)
    parser.add_argument(
        "--full", action="store_true", help="every variant of the largest shapes too"
    )
    options = parser.parse_args()

    def measure(case: Case) -> dict[str, float]:
        counts = count(case, options.simulator, options.program)
        if case.shape == "ragged":
            uniform = Case(RAGGED_MEAN, case.weights, case.values, case.step)
            counts["slots/uniform"] = (
                counts["slots/byte"]
                / count(uniform, options.simulator, options.program)["slots/byte"]
            )
        return counts

    columns = ["launches", "touched/traffic", "moved/touched", "slots/byte", "registers"]
    print("| shape | weights | " + " | ".join(columns) + " | over budget |")
    print("|---" * (len(columns) + 3) + "|")
    failures = []
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for shape in options.shape:
            cases = cases_for(shape, options.full)
            results = list(zip(cases, pool.map(measure, cases), strict=True))
            for weighted in (False, True):
                group = [(c, counts) for c, counts in results if (c.weights != "none") == weighted]
                over = set()
                for case, counts in group:
                    for name, budget in budgets(case).items():
                        if name in counts and not counts[name] <= budget:
                            over.add(name)
                            if not counts[name] <= MISSES.get((shape, weighted, name), budget):
                                failures.append(
                                    f"{case}: {name} is {counts[name]:.3f}, over {budget}"
                                )

                def spread(name: str, group: list[tuple[Case, dict[str, float]]] = group) -> str:
                    found = [counts[name] for _, counts in group if name in counts]
                    return "–".join(dict.fromkeys(f"{f(found):.3g}" for f in (min, max)))

                cells = [spread(name) for name in columns]
                if shape == "ragged":
                    cells[3] += f" ({spread('slots/uniform')}× uniform)"
                row = [shape, "yes" if weighted else "no", *cells, ", ".join(sorted(over))]
                print("| " + " | ".join(row) + " |", flush=True)
    for failure in failures:
        print(failure, file=sys.stderr)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
