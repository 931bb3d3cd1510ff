"""Check and measure batchprox on this machine's GPU.

  main        the operators, denoising and dispersion on real signals, against the CPU
  tests       the device tests, and every path at full size
  frameworks  torch, JAX and CuPy
  sanitizer   compute-sanitizer: memory, races and synchronisation
  speed       batchprox bench, the rivals and the plot

A step that fails or runs out of time does not stop the rest, but makes the exit status 1.
"""

import argparse
import signal
import tempfile
import time
from pathlib import Path

from bundled.jobs import run_jobs
from bundled.machine import ROOT, Machine
from bundled.report import Report
from bundled.steps import STEPS

DEFAULT_MINUTES = 7.5
SIMULATOR_SLOWDOWN = 20


def parse_arguments() -> argparse.Namespace:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(prog="check", description=__doc__, formatter_class=formatter)
    parser.add_argument("steps", metavar="STEP", nargs="*", help="names or numbers (default: all)")
    parser.add_argument(
        "--out", metavar="FOLDER", type=Path, default="report", help="for the report (%(default)s)"
    )
    parser.add_argument(
        "--minutes", type=float, help=f"the time limit, which the steps share ({DEFAULT_MINUTES})"
    )
    parser.add_argument("--small", action="store_true", help="small sizes, as on the simulator")
    options = parser.parse_args()
    numbers = {str(number): name for number, name in enumerate(STEPS, 1)}
    chosen = {numbers.get(word, word) for word in options.steps or STEPS}
    if unknown := chosen - set(STEPS):
        parser.error(f"there is no step {unknown.pop()}; the steps are {', '.join(STEPS)}")
    if options.minutes is not None and not options.minutes > 0:
        parser.error("--minutes must be positive")
    options.steps = [name for name in STEPS if name in chosen]
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder for the report: {error}")
    return options


def run_steps(names: list[str], seconds: float, machine: Machine, report: Report) -> None:
    """Each step gets its share of the time, and whatever the earlier ones have left."""
    deadline, shares = time.monotonic(), sum(STEPS[name].share for name in names)
    patience = max(seconds / (60 * DEFAULT_MINUTES), 1)
    for name in names:
        start = time.monotonic()
        deadline += seconds * STEPS[name].share / shares
        for stage in STEPS[name].stages(machine):
            now = time.monotonic()
            limit = min(deadline - now, stage.most_seconds * patience)
            end = now + max(limit, stage.least_seconds * patience)
            for outcome in run_jobs(stage.jobs, stage.workers, end, ROOT, machine.environment()):
                print(f"{name}: {outcome.job.name}: {outcome.result}", flush=True)
                report.add(name, outcome, time.monotonic() - start)


def main() -> int:
    options = parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="check", ignore_cleanup_errors=True) as scratch:
        machine = Machine(options.small, options.out.resolve(), Path(scratch))
        report = Report(machine.out, machine.description())
        print(report.heading, flush=True)
        minutes = DEFAULT_MINUTES * (SIMULATOR_SLOWDOWN if machine.simulated else 1)
        try:
            run_steps(options.steps, 60 * (options.minutes or minutes), machine, report)
        except KeyboardInterrupt:
            print(f"\nStopped early.\n{report.summary()}")
            return 130
    print(f"\nThe report is {report.path}\n\n{report.heading}\n{report.summary()}")
    return 0 if report.passed else 1
