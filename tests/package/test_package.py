"""Installs the build, and builds and runs examples/ and the CUDA tutorial against that copy."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BUILD = Path(os.environ.get("BATCHPROX_BIN", ROOT / "build" / "bin")).parent
# Kept, so that the runs with and without a GPU compile the examples once.
PROGRAMS = BUILD / "examples"


def run(*command):
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def code_in(page, language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S))


TUTORIAL = ROOT / "docs" / "tutorials" / "cuda.md"
SOURCES = sorted([*ROOT.glob("examples/*.cpp"), *ROOT.glob("examples/*.cu")])


def test_examples_build_against_the_installed_package(tmp_path):
    shutil.rmtree(PROGRAMS, ignore_errors=True)
    run("cmake", "--install", BUILD, "--prefix", tmp_path / "prefix")
    assert "batchprox" in run(tmp_path / "prefix" / "bin" / "batchprox", "info")
    options = [
        f"-DCMAKE_PREFIX_PATH={tmp_path / 'prefix'}",
        f"-DCMAKE_RUNTIME_OUTPUT_DIRECTORY={PROGRAMS}",
    ]
    run("cmake", "-S", ROOT / "examples", "-B", tmp_path / "build", *options)
    run("cmake", "--build", tmp_path / "build")
    assert "(3, 4) became (1.5, 2)" in run(PROGRAMS / "prox_on_cpu")
    if (PROGRAMS / "prox_on_gpu").exists():
        (tmp_path / "solver.cu").write_text(code_in(TUTORIAL, "cpp"))
        (tmp_path / "CMakeLists.txt").write_text(code_in(TUTORIAL, "cmake"))
        run("cmake", "-S", tmp_path, "-B", tmp_path / "tutorial", *options)
        run("cmake", "--build", tmp_path / "tutorial")
    for source in SOURCES:
        if source.suffix == ".cpp":
            assert run(PROGRAMS / source.stem)


@pytest.mark.device
@pytest.mark.parametrize(
    "name", [*(source.stem for source in SOURCES if source.suffix == ".cu"), "solver"]
)
def test_cuda_example_checks_its_own_answer(name, tmp_path):
    if not json.loads(run(BUILD / "bin" / "batchprox", "info", "--json"))["devices"]:
        pytest.skip("no GPU")
    if not (PROGRAMS / name).exists():
        test_examples_build_against_the_installed_package(tmp_path)
    assert run(PROGRAMS / name)
