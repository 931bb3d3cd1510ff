"""The simulator itself: it computes as the host does, stops wrong programs, and models time."""

import functools
import json
import os
import subprocess
from pathlib import Path

import pytest

HERE = Path(__file__).resolve().parent


@pytest.fixture(scope="session")
def simulate(tmp_path_factory):
    folder = tmp_path_factory.mktemp("programs")
    clean = {name: value for name, value in os.environ.items() if not name.startswith("GPUSIM_")}

    @functools.cache
    def program(name):
        flags = ["-std=c++20", "-arch=sm_80", "-cudart=shared", "-lineinfo", "--extended-lambda"]
        nvcc = os.environ.get("CUDACXX", "nvcc")
        subprocess.run([nvcc, *flags, "-w", HERE / f"{name}.cu", "-o", folder / name], check=True)
        return folder / name

    def run(name, *arguments, **settings):
        command = [HERE.parent / "run", program(name), *map(str, arguments)]
        environment = clean | {f"GPUSIM_{key}": str(value) for key, value in settings.items()}
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    return run


def test_the_device_agrees_with_the_host(simulate):
    result = simulate("agrees")
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.endswith(" passed, 0 failed\n")


# In the order of the cases in faults.cu.
FAULTS = [
    "out of bounds",
    "misaligned",
    "race on shared",
    "race on shared",
    "race on shared",
    "race on global",
    "of shared memory",
    "deadlock",
    "not in the mask",
    "assertion failed",
    "no live allocation",
    "no live allocation",
]


@pytest.mark.parametrize(("case", "message"), list(enumerate(FAULTS)))
def test_a_wrong_kernel_is_stopped(simulate, case, message):
    result = simulate("faults", case)
    assert result.returncode == 70
    assert message in result.stderr


def test_the_host_cannot_read_device_memory(simulate):
    assert simulate("faults", len(FAULTS)).returncode == -11


def test_the_same_kernel_without_a_fault_runs(simulate):
    assert simulate("faults", len(FAULTS) + 1).returncode == 0


# GB/s from the gpu-stream and gpu-roofline results of RRZE-HPC/gpu-benches (Dominik Ernst, 2025).
# `scale` and `triad` are listed by the threads on a multiprocessor, and `chains` by its steps. The
# chains ran on an A100 of 40 GB, so only the case that arithmetic limits is used for that card.
THREADS = [128, 256, 448, 640, 1024, 1408, 1984]
CARDS = {
    "a100": {
        "multiprocessors": 108,
        "ghz": 1.41,
        "scale": [303, 579, 885, 1195, 1577, 1660, 1712],
        "triad": [534, 993, 1443, 1633, 1697, 1734, 1783],
        "chains": {160: 452},
    },
    "gh200": {
        "multiprocessors": 132,
        "ghz": 1.98,
        "scale": [464, 854, 1252, 1635, 2269, 2727, 3155],
        "triad": [798, 1408, 2132, 2714, 3338, 3585, 3779],
        "chains": {24: 3629, 56: 2029, 160: 989},
    },
    "a40": {
        "multiprocessors": 84,
        "ghz": 1.74,
        "scale": [291, 515, 631, 659, 657, 655],
        "triad": [498, 653, 671, 670, 670, 670],
        "chains": {24: 679, 56: 676, 160: 518},
    },
}


@pytest.mark.parametrize("name", CARDS)
def test_modelled_bandwidth_is_near_that_of_a_real_gpu(simulate, tmp_path, name):
    card, report, simulated = CARDS[name], tmp_path / "report", 2
    result = simulate("streams", MODEL=name, SMS=simulated, TIME=1, RACES=0, REPORT=report)
    assert result.returncode == 0, result.stderr
    launches = [row for row in map(json.loads, report.read_text().splitlines()) if "kernel" in row]
    modelled = {}
    for line, launch in zip(result.stdout.splitlines(), launches, strict=True):
        kernel, size = line.split()
        slices = card["multiprocessors"] / simulated
        modelled[kernel, int(size)] = launch["touched"] / launch["cycles"] * card["ghz"] * slices

    measured = {("chains", steps): speed for steps, speed in card["chains"].items()}
    for kernel in ("scale", "triad"):
        measured |= {(kernel, n): speed for n, speed in zip(THREADS, card[kernel], strict=False)}
    assert {case: modelled[case] for case in measured} == pytest.approx(measured, rel=0.25)
