"""A bundle's `check`, on a bundle that is gathered from this build."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BUILD = Path(os.environ.get("BATCHPROX_BIN", ROOT / "build" / "bin")).parent


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    """It is moved once it is made, so nothing in it can depend on where that was."""
    folder = tmp_path_factory.mktemp("bundle")
    gather = [sys.executable, ROOT / "scripts" / "gather_bundle.py", BUILD, folder / "made"]
    subprocess.run(gather, check=True)
    return (folder / "made").rename(folder / "moved here")


def check(bundle, out, *words, status=0, **environment):
    """Returns the result of each step, from the last table."""
    command = [ROOT / "tests" / "with-gpu", sys.executable, bundle / "check", "--small", *words]
    done = subprocess.run(
        [*command, "--out", out], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == status, done.stdout + done.stderr + (out / "log.txt").read_text()
    rows = done.stdout.rpartition("\nstep  ")[2].splitlines()[1:]
    return {row[:11].strip(): row[11:24].strip() for row in rows}


def test_the_main_job_and_the_speeds_give_a_report_and_a_plot(bundle, tmp_path):
    assert check(bundle, tmp_path, "main", "5") == {"main": "passed", "speed": "passed"}
    report = (tmp_path / "report.md").read_text()
    commit = json.loads((bundle / "bundle.json").read_text())["commit"]
    assert all(text in report for text in ("card:", "driver:", commit, "sparsemax: batchprox"))
    assert "<svg" in (tmp_path / "speed.svg").read_text()


def test_the_tests_are_found_and_run_in_the_bundle(bundle, tmp_path):
    """They all run elsewhere in CI, so one shard of each program and no Python test is enough."""
    few = {"GTEST_TOTAL_SHARDS": "500", "GTEST_SHARD_INDEX": "0", "PYTEST_ADDOPTS": "--co"}
    results = check(bundle, tmp_path, "tests", "frameworks", **few)
    assert results == {"tests": "passed", "frameworks": "passed"}
    assert "prox_tests: passed" in (tmp_path / "log.txt").read_text()


def test_a_failure_does_not_stop_the_rest(bundle, tmp_path):
    no_gpu = {"CUDA_VISIBLE_DEVICES": "", "GPUSIM_DEVICES": "0"}
    results = check(bundle, tmp_path, "main", "sanitizer", status=1, **no_gpu)
    assert results == {"main": "FAILED", "sanitizer": "skipped"}
    assert "card:   none, since" in (tmp_path / "report.md").read_text()


def test_a_step_ends_at_its_time_limit(bundle, tmp_path):
    assert check(bundle, tmp_path, "tests", "--minutes=0.002", status=1) == {"tests": "OUT OF TIME"}


def test_the_programs_take_their_libraries_from_the_bundle(bundle):
    binaries = [*bundle.glob("bin/*"), *bundle.glob("python/batchprox/*.so")]
    lines = subprocess.check_output(["ldd", *binaries], text=True).splitlines()
    outside = {
        line.split(".so")[0].strip() for line in lines if "=>" in line and str(bundle) not in line
    }
    assert outside <= {"libc", "libm", "libdl", "librt", "libpthread", "libgcc_s", "libstdc++"}
