"""What the command line's tests share.

BATCHPROX_BIN names the folder of the programs (build/bin by default). Tests marked `device` need a
GPU; with BATCHPROX_REQUIRE_GPU set they fail without one instead of skipping.
"""

import functools
import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

BIN = Path(os.environ.get("BATCHPROX_BIN", Path(__file__).parents[2] / "build" / "bin")).resolve()
DATA = Path(os.environ.get("BATCHPROX_DATA", ".")).resolve()


class Program:
    """Runs batchprox in a test's own folder."""

    def __init__(self, folder):
        self.folder = folder

    def command(self, *args, ranks=None):
        words = [str(arg) for arg in args]
        if ranks is None:
            return [str(BIN / "batchprox"), *words]
        if not (BIN / "batchprox-mpi").exists() or not shutil.which("mpirun"):
            pytest.skip("no MPI")
        launcher = ["mpirun", "--allow-run-as-root", "--oversubscribe", "-n", str(ranks)]
        # Shared memory is all that one machine needs, and probing for networks is slow.
        launcher += ["--mca", "pml", "ob1", "--mca", "btl", "self,vader"]
        return [*launcher, str(BIN / "batchprox-mpi"), *words]

    def __call__(self, *args, status=0, env=None, ranks=None, **options):
        """Runs to the end, checks the exit status, and returns the CompletedProcess."""
        environment = os.environ | {name: str(value) for name, value in (env or {}).items()}
        if ranks is not None:
            # Open MPI leaks at exit.
            environment["ASAN_OPTIONS"] = environment.get("ASAN_OPTIONS", "") + ":detect_leaks=0"
        result = subprocess.run(
            self.command(*args, ranks=ranks),
            cwd=self.folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=300,
            check=False,
            **options,
        )
        assert result.returncode == status, result.stdout + result.stderr
        return result

    def json(self, *args, **options):
        return json.loads(self(*args, "--json", **options).stdout)

    def refuses(self, *args, **options):
        """Checks for status 2 with nothing written, and returns the message."""
        before = self.files()
        result = self(*args, status=2, **options)
        assert self.files() == before
        return result.stderr

    def files(self):
        return sorted(path.name for path in self.folder.iterdir())


@pytest.fixture
def batchprox(tmp_path, monkeypatch):
    """The program. It and the test both work in tmp_path."""
    monkeypatch.chdir(tmp_path)
    return Program(tmp_path)


@pytest.fixture(scope="session")
def data():
    """The folder of real data, which is not part of the project."""
    if "BATCHPROX_DATA" not in os.environ:
        pytest.skip("BATCHPROX_DATA is not set")
    return DATA


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=pytest.mark.device)])
def backend(request):
    return request.param


@functools.cache
def gpu_count():
    info = subprocess.run([BIN / "batchprox", "info", "--json"], capture_output=True, check=True)
    return len(json.loads(info.stdout)["devices"])


def pytest_configure(config):
    config.addinivalue_line("markers", "device: needs a GPU")
    config.addinivalue_line("markers", "simulated: needs the GPU simulator's devices or counts")


def pytest_runtest_setup(item):
    if item.get_closest_marker("device") and gpu_count() == 0:
        if "BATCHPROX_REQUIRE_GPU" in os.environ:
            pytest.fail("no GPU, and one is required")
        pytest.skip("no GPU")
    if item.get_closest_marker("simulated") and "gpusim" not in os.environ.get("LD_PRELOAD", ""):
        pytest.skip("needs the GPU simulator")
