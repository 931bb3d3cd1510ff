"""The package's tests import it from the build tree beside $BATCHPROX_BIN, or from build/python.

Tests marked `device` need a GPU; with BATCHPROX_REQUIRE_GPU set they fail without one.
"""

import os
import sys
from pathlib import Path

import pytest
from device import DEVICE

# Other libraries' threads only spin on arrays this small.
os.environ.setdefault("OMP_NUM_THREADS", "1")
if DEVICE == "cpu":
    os.environ.setdefault("JAX_PLATFORMS", "cpu")
    os.environ.setdefault("JAX_NUM_CPU_DEVICES", "2")  # For the tests of sharding.
else:
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

import numpy as np  # noqa: E402

BUILD = Path(os.environ.get("BATCHPROX_BIN", Path(__file__).parents[2] / "build" / "bin")).parent
# Through the environment, the tests' child processes find it too.
sys.path.insert(0, str((BUILD / "python").resolve()))
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [sys.path[0], os.environ.get("PYTHONPATH")])
)


@pytest.fixture
def random():
    return np.random.default_rng(1)


@pytest.fixture(
    params=[
        "prox_sq_l2inf",
        "prox_neg_sq_l2inf",
        "prox_l2inf",
        "prox_sq_l21",
        "project_l21_ball",
        "project_simplex",
    ]
)
def function_name(request):
    return request.param


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if DEVICE == "cuda" and item.path.name.startswith("test_frameworks"):
            item.add_marker("device")


def pytest_runtest_setup(item):
    import batchprox

    if item.get_closest_marker("device") and batchprox.device_count() == 0:
        if "BATCHPROX_REQUIRE_GPU" in os.environ:
            pytest.fail("no GPU, and one is required")
        pytest.skip("no GPU")
