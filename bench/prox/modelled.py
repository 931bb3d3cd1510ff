"""Print what the CUDA prox costs in the simulator's model, on cases drawn at random.

    python bench/prox/modelled.py SIMULATOR_FOLDER --seed 7         the tables
    python bench/prox/modelled.py SIMULATOR_FOLDER --path half -v   with a line for each case
    python bench/prox/modelled.py SIMULATOR_FOLDER --case "simplex 100x1 step=1 weights=own"

A figure is in copies: the call's modelled cycles over those of one launch that moves its inputs
and outputs once, on a slice of two multiprocessors with cold caches. A case with problems=N runs
on the whole GPU instead, beside a copy kernel. Every answer is checked first.

It fails on what the simulator counts exactly: a stack, stray float64, or bytes and launches beyond
what a path needs. Of modelled time it fails only where an A100's median is a quarter over the one
in cases.py, or a kind of data costs three times what normal data do. Build with CUDAARCHS=80.
"""

import argparse
import json
import math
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

from cases import MOST_OVER_NORMAL, PATHS, SLOW_DATA, drawn_cases

GPUS = ("a100", "gh200")
ALARM = 1.25
# The most launches of a path's call, and the most bytes that they touch for each that they must.
MOST_WORK = {"long": (4, 1.25), "ragged": (7, 1.25)}
MOST_WORK_ON_CHIP = (1, 1.02)
ALWAYS_ON_CHIP = 4096
LAUNCH_CYCLES = 3000
SLICE_MULTIPROCESSORS = 2
# Cases share a process, which then decodes each kernel once.
CASES_PER_PROCESS = 8
WAITS = ("global", "shared", "arithmetic", "barrier", "unit")

Launch = dict[str, Any]


@dataclass(frozen=True)
class Case:
    path: str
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
    def is_long(self) -> bool:
        """With weights, bounds or doubles, the longest of the rows drawn no longer fit on chip."""
        shape = re.search(r"(\d+)x(\d+)", self.case.text)
        is_large = shape is not None and int(shape[1]) * int(shape[2]) > ALWAYS_ON_CHIP
        return self.case.path not in MOST_WORK and is_large and len(self.launches) > 1

    def faults(self) -> Iterator[str]:
        if self.verdict != "right":
            yield self.verdict
        if self.case.path in PATHS and not self.is_long:
            launches, touched = MOST_WORK.get(self.case.path, MOST_WORK_ON_CHIP)
            if len(self.launches) > launches:
                yield f"{len(self.launches)} launches"
            if total(self.launches, "touched") > touched * self.traffic:
                yield f"{total(self.launches, 'touched') / self.traffic:.2f} times the bytes"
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
        return [Case("", text) for text in options.case]
    cases = [
        Case(path, text)
        for path in options.path
        if path in PATHS
        for text in drawn_cases(path, options.seed, options.count)
    ]
    if "data" in options.path:
        texts = (text for call, data in SLOW_DATA for text in (call, f"{call} {data}"))
        cases += [Case("data", text) for text in dict.fromkeys(texts)]
    return [case for case in cases if re.search(options.match, case.text)]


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


def report_paths(results: list[Result], gpus: list[str]) -> Iterator[str]:
    """Print a row for each path, and yield the alarms."""
    columns = [f"{gpu.upper()}, {share}" for gpu in gpus for share in ("median", "nine in ten")]
    print("| path | aim | " + " | ".join(columns) + " |")
    print("|---" * (len(columns) + 2) + "|")
    for name, path in PATHS.items():
        cells = []
        for gpu in gpus:
            copies = sorted(r.copies for r in results if r.case.path == name and r.gpu == gpu)
            if not copies:
                continue
            median = statistics.median(copies)
            cells += [f"{median:.2f}", f"{copies[math.ceil(0.9 * len(copies)) - 1]:.2f}"]
            if gpu == GPUS[0] and not median <= ALARM * (path.reached or path.median):
                yield f"{name}: a median of {median:.2f} copies, where the aim is {path.median}"
        if cells:
            print(f"| {path.title} | {path.median}, {path.nine_in_ten} | {' | '.join(cells)} |")


def report_data(results: list[Result], gpus: list[str]) -> Iterator[str]:
    """Print what each kind of data costs over normal data, and yield the alarms."""
    copies = {(r.case.text, r.gpu): r.copies for r in results if r.case.path == "data"}
    for call, data in SLOW_DATA:
        pairs = [((f"{call} {data}", gpu), (call, gpu)) for gpu in gpus]
        if not all(key in copies for pair in pairs for key in pair):
            continue
        ratios = [copies[odd] / copies[normal] for odd, normal in pairs]
        print(f"{' '.join(f'{ratio:5.2f}' for ratio in ratios)} times normal data: {call}, {data}")
        if not ratios[0] <= MOST_OVER_NORMAL:
            yield f"{call}, {data}: {ratios[0]:.2f} times normal data"


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("simulator", type=Path)
    add("--program", type=Path, default=Path("build/bin/prox_on_device"))
    paths = [*PATHS, "data"]
    add("--path", nargs="+", choices=paths, default=paths, help="only these paths")
    add("--seed", type=int, default=0)
    add("--count", type=int, default=12, help="of the cases of each path")
    add("--match", default="", metavar="REGEX", help="only the cases whose words match")
    add("--case", nargs="+", help="these cases in place of drawn ones, with their kernels")
    add("--gpu", nargs="+", choices=GPUS, default=list(GPUS))
    add("--bytes", type=int, default=2 << 20, help="of input, for each case")
    add("--jobs", type=int, default=os.cpu_count())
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
    faults = [f"{r.case.text}, on {r.gpu}: {fault}" for r in results for fault in r.faults()]
    if not options.case:
        faults += [*report_paths(results, options.gpu), *report_data(results, options.gpu)]
    sys.stdout.flush()
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
