"""GPUs that are there but of little or no use."""

import json
from pathlib import Path

import numpy as np
import pytest

pytestmark = [pytest.mark.device, pytest.mark.simulated]

# With --devices all, `auto` wants a GPU however small the work is.
PROX = ("prox", "x.npy", "-o", "y.npy", "--step", 0.5, "--devices", "all")


@pytest.fixture(autouse=True)
def small_input(batchprox):
    np.save("x.npy", [[4.0, 1.0]])


def assert_solved():
    assert np.allclose(np.load("y.npy"), [[2, 1]], rtol=1e-14, atol=0)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [({"GPUSIM_MEMORY_MB": 0}, "no free memory"), ({"GPUSIM_KERNELS": 0}, "no code for GPU 0")],
)
def test_auto_passes_over_a_gpu_that_cannot_be_used(batchprox, fault, reason):
    result = batchprox(*PROX, "--json", env=fault)
    assert json.loads(result.stdout)["backend"] == "cpu"
    assert "note: running on the CPU" in result.stderr and reason in result.stderr
    assert_solved()
    batchprox(*PROX, "--backend", "cuda", env=fault, status=1)


def test_auto_goes_to_the_cpu_when_a_problem_does_not_fit(batchprox):
    np.save("x.npy", np.ones((1, 300_000)))
    result = batchprox(*PROX, "--json", env={"GPUSIM_MEMORY_MB": 1})
    assert json.loads(result.stdout)["backend"] == "cpu"
    assert "one problem needs" in result.stderr
    assert np.allclose(np.load("y.npy"), 300_000 / 300_001, rtol=1e-12, atol=0)
    assert batchprox.files() == ["x.npy", "y.npy"]


def test_a_gpu_without_memory_pools(batchprox):
    report = {"GPUSIM_POOLS": 0, "GPUSIM_REPORT": "report"}
    assert batchprox.json(*PROX, "--method", "sort", env=report)["backend"] == "cuda"
    assert "Async" not in Path("report").read_text()
    assert_solved()


def test_info_names_the_driver_that_is_needed(batchprox):
    said = batchprox("info", env={"GPUSIM_DRIVER": 0}).stdout
    assert "driver is too old (it supports CUDA 11.8)" in said
    assert "needs driver 580 or later" in said or "needs driver 525 or later" in said
    assert (
        "too old"
        in batchprox(*PROX, "--backend", "cuda", env={"GPUSIM_DRIVER": 0}, status=1).stderr
    )
