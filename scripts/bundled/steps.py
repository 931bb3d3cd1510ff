"""The five steps, as the commands that each runs."""

import math
import os
import shutil
import sys
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from importlib.util import find_spec

from bundled.jobs import Job
from bundled.machine import PROGRAM, ROOT, Machine, ask

NO_REAL_GPU = "it needs a real GPU"
FRAMEWORK_TESTS = "test_frameworks*.py"
ECG = ROOT / "data" / "signals" / "ecg_ptb_windows.npy"
EEG = ROOT / "src" / "cli" / "sample" / "eeg.dat"


@dataclass(frozen=True)
class Stage:
    """Jobs that may run at once. A step's stages run one after another."""

    jobs: list[Job]
    workers: int = 1
    most_seconds: float = math.inf
    # For one that sums up the others, and so must run even after the step's time is spent.
    least_seconds: float = 0


def python(script: str, *words: object) -> list[str]:
    return [sys.executable, str(ROOT / script), *map(str, words)]


def pytest(name: str, workers: int, *words: str) -> Job:
    command = [sys.executable, "-m", "pytest", "-q", "-rfEs", "-p", "no:cacheprovider", *words]
    command.append("--continue-on-collection-errors")
    if workers > 1 and find_spec("xdist"):
        command += ["-n", str(workers)]
    return Job(name, command)


def googletest(program: str) -> list[str]:
    return [str(ROOT / "bin" / program), "--gtest_filter=*Cuda*", "--gtest_brief=1"]


def main_job(machine: Machine) -> Iterator[Stage]:
    tasks = [
        (f"{operator} {method}", EEG)
        for operator in ("sq-l2inf", "neg-sq-l2inf")
        for method in ("sort", "newton")
    ]
    recordings = [EEG, ECG] if ECG.exists() else [EEG]
    tasks += [(f"denoise {method}", each) for each in recordings for method in ("fb", "auto")]
    tasks.append(("disperse auto", EEG))
    size = "small" if machine.small else "full"
    script = "scripts/bundled/against_cpu.py"
    jobs = [
        Job(f"{task}, {recording.name}", python(script, PROGRAM, recording, size, *task.split()))
        for task, recording in tasks
    ]
    yield Stage(jobs, machine.cores)


def full_size_jobs(machine: Machine) -> list[Job]:
    if machine.small:
        why = "the sizes are small" if machine.has_real_gpu else NO_REAL_GPU
        return [Job("full size, and past 2^31 values", why_skipped=why)]
    memory = min(machine.info["max_memory"], machine.gpu["memory"])
    shards = max(min(machine.cores * 2 // 3, memory // (6 << 30)), 1)
    environment = {"BATCHPROX_FULL_SIZE": "1", "GTEST_TOTAL_SHARDS": str(shards)}
    return [
        Job(
            f"full size, part {shard + 1}",
            googletest("full_size_tests"),
            environment | {"GTEST_SHARD_INDEX": str(shard)},
        )
        for shard in range(shards)
    ]


def device_tests(machine: Machine) -> Iterator[Stage]:
    workers = machine.cores // 4
    marked = ("-m", "device", f"--ignore-glob=*/{FRAMEWORK_TESTS}")
    jobs = [pytest(folder, workers, folder, *marked) for folder in ("tests/cli", "tests/python")]
    jobs += [
        Job(test["name"], googletest(test["program"]), test["environment"])
        for test in machine.bundle["device_tests"]
    ]
    yield Stage(jobs + full_size_jobs(machine), machine.cores)


def frameworks(machine: Machine) -> Iterator[Stage]:
    files = sorted(map(str, ROOT.glob(f"tests/python/{FRAMEWORK_TESTS}")))
    workers = min(machine.cores // 2, 8)
    if machine.has_real_gpu:
        yield Stage([pytest("torch, JAX and CuPy on CUDA", workers, *files)])
        return
    # A torch that was built for CUDA would take the simulator for a GPU, and look for its driver.
    no_gpu = ["env", "-u", "LD_PRELOAD", "-u", "BATCHPROX_REQUIRE_GPU"]
    on_cpu = pytest("torch and JAX on the CPU", workers, *files, "-m", "not device")
    jobs = [
        replace(on_cpu, command=[*no_gpu, *on_cpu.command]),
        pytest("a stand-in for CuPy", 1, *files, "-m", "device"),
        Job("torch, JAX and CuPy on CUDA", why_skipped=NO_REAL_GPU),
    ]
    yield Stage(jobs, machine.cores)


def sanitizer(machine: Machine) -> Iterator[Stage]:
    toolkit = os.environ.get("CUDA_HOME", "/usr/local/cuda")
    tool = shutil.which("compute-sanitizer") or f"{toolkit}/bin/compute-sanitizer"
    # Some tests fail an allocation on purpose.
    launcher = [tool, "--report-api-errors", "no", "--error-exitcode", "1"]
    why = NO_REAL_GPU
    if machine.has_real_gpu:
        # This only starts CUDA, so a failure here is the tool's own.
        runs, said = ask(*launcher, PROGRAM, "info", "--backend", "cuda")
        why = "" if runs and machine.gpu["name"] in said else f"it does not run here: {said}"
    if why:
        yield Stage([Job("compute-sanitizer", why_skipped=why)])
        return

    def under(check: str, name: str, command: list[str], last_words: str) -> Job:
        words = [*launcher, "--tool", check, "--print-limit", "10", *command]
        return Job(f"{check} of {name}", words, must_print=last_words)

    every_path = [str(PROGRAM), "bench", "--backend=cuda", "--path=all", "--size=1M", "--repeats=1"]
    jobs = [
        under(check, "every path", every_path, "The solvers")
        for check in ("racecheck", "memcheck", "synccheck")
    ]
    programs = dict.fromkeys(test["program"] for test in machine.bundle["device_tests"])
    jobs += [
        under("memcheck", program, googletest(program), "[  PASSED  ]") for program in programs
    ]
    yield Stage(jobs, machine.cores)


def speed(machine: Machine) -> Iterator[Stage]:
    for wheel in ROOT.glob("rivals/*.whl"):
        with zipfile.ZipFile(wheel) as archive:
            archive.extractall(machine.scratch / "rivals")
    record = machine.out / "rivals.jsonl"
    record.unlink(missing_ok=True)
    size = ["--small"] if machine.small else []
    where = ["--device", "cuda" if machine.has_real_gpu else "cpu", *size]

    def figures(name: str, script: str, *words: object) -> Job:
        return Job(name, python(f"bench/gpu/{script}", *words), prints_figures=True)

    def contest(group: str, *words: object) -> Job:
        compiles = "--compile-only" in words
        return Job(
            f"{'compiling ' if compiles else ''}rivals: {group}",
            python("bench/gpu/rivals.py", group, "--record", record, *words, *where),
            {
                "JAX_COMPILATION_CACHE_DIR": str(machine.scratch / "jax"),
                "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
            },
            # These two groups hold batchprox's own entries.
            is_rival=compiles or group not in ("torch", "jax"),
        )

    bench = [str(PROGRAM), "bench", "--backend=cuda"]
    if machine.small:
        bench += ["--size=2K", "--repeats=1", "--shape=64x8", "--path", "ragged", "denoise"]
        bench += ["disperse"]
    yield Stage([Job("batchprox bench", bench, prints_figures=True)], most_seconds=90)
    yield Stage([contest("torch")], most_seconds=60)
    yield Stage([figures("small calls", "small_calls.py", *where)], most_seconds=30)
    yield Stage([figures("smoothing", "banded.py", *where)], most_seconds=30)

    compiled = ("jax", "adasplash", "compiled", "liger")
    if machine.has_real_gpu:
        # Compiling takes far longer than timing, so it is done side by side, into the disk's cache.
        parts = min(max(machine.cores // len(compiled), 1), 4)
        jobs = [
            contest(group, "--compile-only", part, parts)
            for group in compiled
            for part in range(parts)
        ]
        yield Stage(jobs, len(jobs), most_seconds=50)
        for group in compiled:
            yield Stage([contest(group)], most_seconds=60)
    else:
        yield Stage([contest("jax")], most_seconds=60)
        yield Stage([Job(f"rivals: {', '.join(compiled[1:])}", why_skipped=NO_REAL_GPU)])
    plot = machine.out / "speed.svg"
    caption = "commit {commit}".format(**machine.bundle)
    yield Stage([figures("the rivals", "rivals_plot.py", record, plot, caption)], least_seconds=15)


@dataclass(frozen=True)
class Step:
    stages: Callable[[Machine], Iterator[Stage]]
    share: float  # of the whole time


STEPS = {
    "main": Step(main_job, 0.09),
    "tests": Step(device_tests, 0.23),
    "frameworks": Step(frameworks, 0.17),
    "sanitizer": Step(sanitizer, 0.13),
    "speed": Step(speed, 0.38),
}
