"""What the scripts here share: their flags, and the timing of torch's work."""

import argparse
import importlib
import os
import sys
import time
from collections.abc import Callable
from typing import Any

# A bundle's check takes this exit status for a skip.
SKIP_STATUS = 77


def new_parser(description: str | None) -> argparse.ArgumentParser:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=description, formatter_class=formatter)
    parser.add_argument("--device", choices=["cuda", "cpu"], default="cuda")
    parser.add_argument("--small", action="store_true", help="only to try the script")
    return parser


def library(name: str, device: str) -> Any:
    """torch, jax or cupy, or None with a line that says why it cannot be used on the device."""
    if device == "cpu":
        os.environ["JAX_PLATFORMS"] = "cpu"
    try:
        module = importlib.import_module(name)
        if name == "jax":
            module.devices(device)
        elif name == "cupy" and (device == "cpu" or not module.is_available()):
            raise RuntimeError("it has no GPU")
        elif name == "torch" and device == "cuda" and not module.cuda.is_available():
            raise RuntimeError("it sees no GPU")
    except (ImportError, RuntimeError) as error:
        print(f"{name} is left out: {' '.join(str(error).split())[:120]}")
        return None
    return module


def required(name: str, device: str) -> Any:
    return library(name, device) or sys.exit(SKIP_STATUS)


def wall_seconds(run: Callable[[], object]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def torch_seconds(
    run: Callable[[], object], device: str, prepare: Callable[[], object] = lambda: None
) -> float:
    """The best of several runs, by the device's own clock. `prepare` comes before each, untimed."""
    import torch

    def once() -> float:
        prepare()
        if device == "cpu":
            return wall_seconds(run)
        start, end = torch.cuda.Event(enable_timing=True), torch.cuda.Event(enable_timing=True)
        # This empties the L2 cache, and keeps the GPU busy while the host queues the work.
        filler = torch.empty(1 << 28, dtype=torch.uint8, device=device)
        for _ in range(8):
            filler.zero_()
        start.record()
        run()
        end.record()
        end.synchronize()
        return float(start.elapsed_time(end)) / 1e3

    once()
    times = [once()]
    while len(times) < 10 and sum(times) < 0.1:
        times.append(once())
    return min(times)
