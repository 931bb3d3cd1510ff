"""Where the tests of torch, JAX and CuPy run: on a GPU where a real one is required."""

import os

SIMULATED = "gpusim" in os.environ.get("LD_PRELOAD", "")
DEVICE = "cuda" if "BATCHPROX_REQUIRE_GPU" in os.environ and not SIMULATED else "cpu"
