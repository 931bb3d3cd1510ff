"""What the bundle holds, and what this machine has."""

import json
import os
import platform
import subprocess
import sys
from importlib import machinery, metadata
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = ROOT / "bin" / "batchprox"
LIBRARIES = ("numpy", "torch", "triton", "jax", "optax", "cupy", "pytest")


def ask(*command: str | Path) -> tuple[bool, str]:
    """Whether a short command succeeds, and what it says."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=20, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    if done.returncode == 0:
        return True, done.stdout.strip()
    return False, " ".join((done.stdout + done.stderr).split())


class Machine:
    def __init__(self, small: bool, out: Path, scratch: Path) -> None:
        # With few multiprocessors, the simulator's small inputs reach the loops for large ones.
        os.environ.setdefault("GPUSIM_SMS", "4")
        self.out, self.scratch = out, scratch
        self.bundle: dict[str, Any] = json.loads((ROOT / "bundle.json").read_text())
        answered, text = ask(PROGRAM, "info", "--json")
        self.info: dict[str, Any] = json.loads(text) if answered else {"why_no_gpu": text}
        self.gpu: dict[str, Any] = next(iter(self.info.get("devices", [])), {})
        self.simulated = "simulated" in self.gpu.get("name", "")
        self.has_real_gpu = bool(self.gpu) and not self.simulated
        self.small = small or not self.has_real_gpu
        self.cores = len(os.sched_getaffinity(0))

    def environment(self) -> dict[str, str]:
        """What every job gets."""
        ours = {
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]),
            "PYTHONPATH": os.pathsep.join([str(ROOT / "python"), str(self.scratch / "rivals")]),
            "PYTHONUNBUFFERED": "1",
            "PYTHONUTF8": "1",
            "TMPDIR": str(self.scratch),
            "BATCHPROX_BIN": str(ROOT / "bin"),
            "BATCHPROX_REQUIRE_GPU": "1",
            # JAX would take most of the GPU's memory from the jobs beside it.
            "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
        }
        if self.bundle["all_data"]:
            ours["BATCHPROX_DATA"] = str(ROOT / "data")
        return {**os.environ, **ours}

    def description(self) -> dict[str, str]:
        card = f"none, since {self.info.get('why_no_gpu')}"
        if self.gpu:
            card = (
                "{name}, compute capability {compute_capability}, {multiprocessors} multiprocessors"
            ).format(**self.gpu)
        answered, driver = ask("nvidia-smi", "--query-gpu=driver_version", "--format=csv,noheader")
        python = platform.python_version()
        if self.bundle["module"].removeprefix("_native") not in machinery.EXTENSION_SUFFIXES:
            python += f", which CANNOT LOAD this bundle's {self.bundle['module']}"
        versions = {
            f"{each.name} {each.version}"
            for each in metadata.distributions()
            if str(each.name).lower().partition("-cuda")[0] in LIBRARIES
        }
        return {
            "card": card,
            "driver": driver.partition("\n")[0] if answered else "none that nvidia-smi reports",
            "commit": "{commit}, built for {architectures}".format(**self.bundle),
            "host": f"{platform.platform()}, {self.cores} cores",
            "Python": f"{python}; {', '.join(sorted(versions))}",
            "sizes": "small, so the times say nothing of speed" if self.small else "full",
        }
