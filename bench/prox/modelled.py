"""Print what each path of the CUDA prox costs in the simulator's model, and hold it to its limit.

    python bench/prox/modelled.py SIMULATOR_FOLDER                  the table
    python bench/prox/modelled.py SIMULATOR_FOLDER --path half -v   with a line for each case
    python bench/prox/modelled.py SIMULATOR_FOLDER --case "simplex 100x1 step=1 weights=own"

A figure is in copies: the call's modelled cycles over those of one launch that moves its inputs
and outputs once, on a slice of two multiprocessors with cold caches. A case with problems=N runs
on the whole GPU instead, beside a copy kernel. Every answer is checked first. The cases are in
src/workload/paths.cpp, and `batchprox bench --path all` times the same ones on a real GPU.

The limits are for a build with CUDAARCHS=80, which has the instructions of the modelled GPUs.
"""

import argparse
import json
import os
import re
import statistics
import subprocess
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

GPUS = ("a100", "gh200")
# The most copies that any case of a path may take, on each of GPUS.
LIMITS = {
    "float32": (1.15, 1.25),
    "odd": (1.15, 1.25),
    "weighted": (1.15, 1.25),
    "half": (1.3, 1.5),
    "float64": (1.3, 1.5),
    "derivatives": (1.3, 1.5),
    "long": (1.7, 1.9),
    "ragged": (1.6, 1.9),
    "sort-blocks": (2, 2.5),
    "sort-scalars": (8, 10),
    "searching": (1.5, 1.8),
    "small": (1.5, 1.5),
}
LAUNCH_CYCLES = 3000
SLICE_MULTIPROCESSORS = 2
# Cases share a process, which then decodes each kernel once.
CASES_PER_PROCESS = 8
WAITS = ("global", "shared", "arithmetic", "barrier", "unit")

Launch = dict[str, Any]


@dataclass(frozen=True)
class Case:
    path: str
    title: str
    text: str

    @property
    def on_whole_gpu(self) -> bool:
        return "problems=" in self.text


@dataclass
class Result:
    """What one case did on one GPU."""

    case: Case
    gpu: str
    verdict: str = ""
    traffic: int = 0
    values: int = 0
    launches: list[Launch] = field(default_factory=list)
    copy_launches: list[Launch] = field(default_factory=list)

    @property
    def copies(self) -> float:
        """A case with no right answer has no speed either."""
        if self.verdict != "right" or not self.launches:
            return float("inf")
        if self.case.on_whole_gpu:
            return total(self.launches, "cycles") / total(self.copy_launches, "cycles")
        moving = self.traffic / float(self.launches[0]["bytes_per_cycle"])
        return total(self.launches, "cycles") / (LAUNCH_CYCLES + moving)

    @property
    def limit(self) -> float:
        limits = LIMITS.get(self.case.path)
        return limits[GPUS.index(self.gpu)] if limits else float("inf")

    def faults(self) -> Iterator[str]:
        if self.verdict != "right":
            yield self.verdict
        elif not self.copies <= self.limit:
            yield f"{self.copies:.3f} copies, over the limit of {self.limit}"
        for launch in self.launches:
            if launch["stack"] and "cub::" not in launch["kernel"].partition("<")[0]:
                yield f"{launch['stack']} bytes of stack in {kernel_name(launch)}"
            if launch["fp64_slots"] and "float64" not in self.case.text:
                yield f"float64 instructions in {kernel_name(launch)}"


def total(launches: Iterable[Launch], count: str) -> float:
    return float(sum(launch[count] for launch in launches))


def kernel_name(launch: Launch) -> str:
    return re.sub(r"^void |\w+::|\(anonymous namespace\)::", "", launch["kernel"])[:110]


def list_cases(options: argparse.Namespace) -> list[Case]:
    if options.case:
        return [Case("", text, text) for text in options.case]
    command = [options.simulator / "run", options.program, "full" if options.full else "standard"]
    rows = map(json.loads, subprocess.check_output(command, text=True).splitlines())
    cases = [Case(row["path"], row["title"], row["case"]) for row in rows]
    if unlimited := {case.path for case in cases} - set(LIMITS):
        sys.exit(f"these paths have no limit: {', '.join(sorted(unlimited))}")
    return [
        case for case in cases if case.path in options.path and re.search(options.match, case.text)
    ]


def read_result(result: Result, events: Iterator[dict[str, Any]]) -> None:
    """Fill in a result from the events up to its verdict."""
    launches: list[Launch] = []
    for event in events:
        if "begin" in event:
            launches = []
        elif "kernel" in event:
            launches.append(event)
        elif event.get("end") == "call":
            result.launches = launches.copy()
            result.traffic, result.values = event["traffic"], event["values"]
        elif event.get("end") == "copy":
            result.copy_launches = launches.copy()
        elif "verdict" in event:
            result.verdict = event["verdict"]
            return


def simulate(cases: list[Case], gpu: str, options: argparse.Namespace) -> list[Result]:
    """Run cases in one process. They are all for the slice, or all for the whole GPU."""
    environment = {name: text for name, text in os.environ.items() if name != "GPUSIM_SMS"}
    environment |= {
        "GPUSIM_MODEL": gpu,
        "GPUSIM_TIME": "1",
        "GPUSIM_RACES": "0",
        "GPUSIM_REPORT": "/dev/stdout",
    }
    if not cases[0].on_whole_gpu:
        environment["GPUSIM_SMS"] = str(SLICE_MULTIPROCESSORS)
    command = [options.simulator / "run", options.program, str(options.bytes)]
    command += [case.text for case in cases]
    process = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)

    events = map(json.loads, process.stdout.splitlines())
    results = [Result(case, gpu) for case in cases]
    for done, result in enumerate(results, start=1):
        read_result(result, events)
        if not result.verdict:
            result.verdict = f"stopped with status {process.returncode}: {process.stderr.strip()}"
            return results[:done] + (simulate(cases[done:], gpu, options) if cases[done:] else [])
    return results


def run_all(cases: list[Case], options: argparse.Namespace) -> Iterator[Result]:
    """Yield the results in the order of the cases, each on every GPU."""
    groups: list[list[Case]] = []
    for case in cases:
        last = groups[-1] if groups else []
        if 0 < len(last) < CASES_PER_PROCESS and last[0].on_whole_gpu == case.on_whole_gpu:
            last.append(case)
        else:
            groups.append([case])
    pool = ThreadPoolExecutor(options.jobs)
    try:
        runs = [
            [pool.submit(simulate, group, gpu, options) for gpu in options.gpu] for group in groups
        ]
        for on_each_gpu in runs:
            for results in zip(*(run.result() for run in on_each_gpu), strict=True):
                yield from results
    finally:
        pool.shutdown(cancel_futures=True)


def print_case(result: Result, with_kernels: bool) -> None:
    mark = "!" if any(result.faults()) else " "
    slots = 32 * total(result.launches, "slots") / max(result.values, 1)
    print(f"{result.copies:6.2f}{mark} {result.gpu:5} {slots:6.1f} slots/value  {result.case.text}")
    for launch in result.launches if with_kernels else []:
        cycles, sms = launch["cycles"], launch["sms"]
        waiting = max(sum(launch[f"wait_{cause}"] for cause in WAITS), 1)
        waits = ", ".join(f"{cause} {launch[f'wait_{cause}'] / waiting:.0%}" for cause in WAITS)
        print(
            f"    {kernel_name(launch)}\n"
            f"      {cycles} cycles, {32 * launch['slots'] / result.values:.1f} slots/value, "
            f"{launch['blocks']} x {launch['threads']} threads, {launch['registers']} registers, "
            f"{launch['shared']} B shared, occupancy {launch['occupancy']:.0%}, "
            f"moved/touched {launch['moved'] / max(launch['touched'], 1):.2f}\n"
            f"      busy: memory {launch['memory_bytes'] / launch['bytes_per_cycle'] / cycles:.0%}"
            f", issue {launch['slots'] / (4 * sms * cycles):.0%}"
            f", load/store {launch['load_store_cycles'] / (sms * cycles):.0%}; waits: {waits}"
        )
    sys.stdout.flush()


def print_table(results: list[Result], gpus: list[str]) -> None:
    """A row for each path, and for each shape of the small batches. Typical is the median."""
    rows: dict[str, list[Result]] = {}
    for result in results:
        title = result.case.title
        if batch := re.search(r"(\d+x\d+) .*problems=(\d+)", result.case.text):
            title = f"{batch[2]} problems of {batch[1]}, on the whole GPU"
        rows.setdefault(title, []).append(result)
    headings = ("typical", "worst", "limit", "over it")
    columns = [f"{gpu.upper()} {heading}" for gpu in gpus for heading in headings]
    print("| path | cases | " + " | ".join(columns) + " |")
    print("|---" * (len(columns) + 2) + "|")
    for title, row in rows.items():
        cells = [title, str(len(row) // len(gpus))]
        for gpu in gpus:
            on_gpu = [result for result in row if result.gpu == gpu]
            copies = [result.copies for result in on_gpu]
            cells += [f"{statistics.median(copies):.2f}", f"{max(copies):.2f}"]
            limit = on_gpu[0].limit
            cells += [f"{limit:g}", str(sum(figure > limit for figure in copies))]
        print("| " + " | ".join(cells) + " |")


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("simulator", type=Path)
    add("--program", type=Path, default=Path("build/bin/prox_on_device"))
    add("--path", nargs="+", choices=list(LIMITS), default=list(LIMITS), help="only these paths")
    add("--match", default="", metavar="REGEX", help="only the cases whose words match")
    add("--case", nargs="+", help="these cases in place of the grid, with their kernels")
    add("--full", action="store_true", help="each shape with every operator and step")
    add("--gpu", nargs="+", choices=GPUS, default=list(GPUS))
    add("--bytes", type=int, default=2 << 20, help="of input, for each case")
    add("--jobs", type=int, default=os.cpu_count())
    add("--json", type=Path, metavar="FILE", help="write every case's figure there")
    add("-v", "--verbose", action="count", default=0, help="each case; twice, each kernel too")
    return parser.parse_args()


def main() -> int:
    options = parse_options()
    cases = list_cases(options)
    if not cases:
        sys.exit("no case matches")
    results = []
    for result in run_all(cases, options):
        results.append(result)
        if options.verbose or options.case:
            print_case(result, with_kernels=options.verbose != 1)
    if not options.case:
        print_table(results, options.gpu)
    if options.json:
        figures = [
            {"path": each.case.path, "case": each.case.text, "gpu": each.gpu, "copies": each.copies}
            for each in results
            if each.verdict == "right"
        ]
        options.json.write_text(json.dumps(figures, indent=1))

    faults = [
        f"{each.case.text}, on {each.gpu}: {fault}" for each in results for fault in each.faults()
    ]
    sys.stdout.flush()
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
