"""Configuring on machines that differ from this one. Nothing is compiled."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
needs_nvcc = pytest.mark.skipif(not shutil.which("nvcc"), reason="no nvcc")


@pytest.fixture
def configure(tmp_path):
    def run(*options, programs=None, status=0):
        """`programs` are shell scripts by name, which stand first on the path."""
        for name, script in (programs or {}).items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / name).chmod(0o755)
        hidden = ("CUDAARCHS", "CUDACXX", "CUDA_HOME")
        environment = {name: value for name, value in os.environ.items() if name not in hidden}
        environment["PATH"] = f"{tmp_path}:{environment['PATH']}"
        command = ["cmake", "-S", ROOT, "-B", tmp_path / "build", "-DBATCHPROX_CLI=OFF", *options]
        result = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert result.returncode == status, result.stdout + result.stderr
        return " ".join(result.stderr.split())

    return run


OLD_NVCC = {"nvcc": "echo 'Cuda compilation tools, release 11.8, V11.8.89'"}


def test_an_old_nvcc_gives_a_cpu_build_and_the_reason(configure):
    said = configure(programs=OLD_NVCC)
    assert "nvcc is 11.8, and 12.4 or later is needed, so this build is CPU-only" in said


def test_it_is_an_error_if_cuda_is_required(configure):
    assert "nvcc is 11.8" in configure("-DBATCHPROX_CUDA=REQUIRED", programs=OLD_NVCC, status=1)


@needs_nvcc
def test_an_old_gpu_gives_a_cpu_build_and_the_reason(configure):
    said = configure(programs={"nvidia-smi": "echo 6.1"})
    assert "the GPU has compute capability 6.1" in said and "CPU-only" in said


@needs_nvcc
def test_only_the_gpus_that_nvcc_supports_are_built_for(configure, tmp_path):
    assert "CPU-only" not in configure(programs={"nvidia-smi": "echo 6.1; echo 8.6; echo 8.6"})
    cache = (tmp_path / "build" / "CMakeCache.txt").read_text()
    assert "CMAKE_CUDA_ARCHITECTURES:STRING=86\n" in cache


def test_a_library_that_cannot_be_had_gets_the_commands_that_install_it(configure):
    options = ["-DCMAKE_DISABLE_FIND_PACKAGE_hwy=ON", "-DBATCHPROX_FETCH=OFF"]
    said = configure(*options, "-DBATCHPROX_CUDA=OFF", status=1)
    assert "apt-get install libhwy-dev" in said
    assert "conda install -c conda-forge libhwy" in said
