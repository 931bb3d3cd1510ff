"""What all commands share, and the small commands: info and demo."""

import numpy as np
import pytest

NO_GPU = {"CUDA_VISIBLE_DEVICES": "", "GPUSIM_DEVICES": 0}


def test_info(batchprox):
    info = batchprox.json("info", "--threads", 1, "--max-memory", "1.5GiB", env=NO_GPU)
    assert (info["threads"], info["max_memory"], info["devices"]) == (1, 3 << 29, [])
    assert batchprox("--version").stdout == f"batchprox {info['version']}\n"
    assert info["instruction_set"] in batchprox("info").stdout


@pytest.mark.device
def test_info_names_the_gpus(batchprox):
    assert f"GPU 0: {batchprox.json('info')['devices'][0]['name']}" in batchprox("info").stdout


def test_help_and_usage(batchprox):
    assert "prox" in batchprox("--help").stdout
    assert "--resume" in batchprox("prox", "--help").stdout
    assert "give a command" in batchprox.refuses()
    assert "--output is required" in batchprox.refuses("prox", "x.npy")


@pytest.mark.parametrize(("dtype", "epsilon"), [("float32", 2**-23), ("float64", 2**-52)])
def test_demo(batchprox, backend, dtype, epsilon):
    report = batchprox.json("demo", "--backend", backend, "--dtype", dtype)
    assert report["backend"] == backend
    assert 0 < report["residual"] <= 16 * epsilon
    problems, blocks, _ = report["shape"]
    assert problems <= report["shrunk"] < problems * blocks


@pytest.mark.parametrize("flags", [("--backend", "cuda"), ("--devices", "0")])
def test_demanding_a_gpu_without_one_is_an_error(batchprox, flags):
    np.save("x.npy", np.ones(3))
    result = batchprox("prox", "x.npy", "-o", "y.npy", "--step", 1, *flags, env=NO_GPU, status=1)
    assert "no usable GPU" in result.stderr
    assert batchprox.files() == ["x.npy"]


@pytest.mark.device
def test_auto_keeps_a_lone_prox_on_the_cpu(batchprox):
    np.save("x.npy", np.ones((64, 64)))
    prox = ("prox", "x.npy", "-o", "y.npy", "--step", 1)
    assert batchprox.json(*prox)["backend"] == "cpu"
    assert batchprox.json(*prox, "--devices", "all")["backend"] == "cuda"
    assert "GPU 99" in batchprox.refuses(*prox, "--devices", "99")
