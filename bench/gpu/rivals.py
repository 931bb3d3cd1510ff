"""Time batchprox and its rivals on rows of several lengths, one group of libraries at a time.

    python bench/gpu/rivals.py torch --record rivals.jsonl
    python bench/gpu/rivals_plot.py rivals.jsonl speed.svg

Each measurement is a JSON line. Some rivals make a fixed number of iterations, so it holds the
largest error of a value, beside a bisection in float64, as well as the time.
"""

import importlib
import json
import sys
import traceback
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import clock
import numpy as np

Array = Any
SHAPES = [(length, "float32") for length in (16, 128, 1024, 8192, 32768, 131072)]
SHAPES.append((128256, "bfloat16"))
# batchprox fails beyond these errors. bfloat16 itself rounds a value below 2 by up to 2⁻⁷.
TOLERANCES = {"float32": 1e-5, "bfloat16": 2**-7}


class Entry(NamedTuple):
    operator: str
    library: str
    function: Callable[[Array], Array]


def reference(operator: str, x: Array) -> Array:
    if operator == "copy":
        return x
    if operator == "softmax":
        return np.exp(x) / np.exp(x).sum(-1, keepdims=True)
    if operator == "l1 ball":
        return np.sign(x) * np.minimum(reference("sparsemax", np.abs(x)), np.abs(x))
    z, power = (x / 2, 2) if operator == "entmax15" else (x, 1)
    low = z.max(-1, keepdims=True) - 1
    for width in 0.5 ** np.arange(1, 45):
        low += width * ((np.maximum(z - low - width, 0) ** power).sum(-1, keepdims=True) >= 1)
    return np.maximum(z - low, 0) ** power


def sorted_sparsemax(x: Array) -> Array:
    import torch

    sums = x.sort(descending=True).values.cumsum(-1, dtype=torch.float32)
    levels = (sums - 1) / torch.arange(1, x.shape[-1] + 1, device=x.device)
    return (x - levels.amax(-1, keepdim=True)).clamp_min(0).to(x.dtype)


def sorted_l1_ball(x: Array) -> Array:
    return sorted_sparsemax(x.abs()).minimum(x.abs()).copysign(x)


def torch_entries() -> Iterator[Entry]:
    import torch

    import batchprox.torch as bpt

    yield Entry("copy", "torch", lambda x: torch.empty_like(x).copy_(x))
    yield Entry("softmax", "torch", partial(torch.softmax, dim=-1))
    yield Entry("sparsemax", "batchprox", bpt.sparsemax)
    yield Entry("entmax15", "batchprox", bpt.entmax15)
    yield Entry(
        "l1 ball", "batchprox", lambda x: bpt.project_l21_ball(x, 1.0, axis=-1, check=False)
    )
    yield Entry("sparsemax", "sort", sorted_sparsemax)
    yield Entry("sparsemax", "entmax", lambda x: importlib.import_module("entmax").sparsemax(x))
    yield Entry("entmax15", "entmax", lambda x: importlib.import_module("entmax").entmax15(x))


def compiled_entries() -> Iterator[Entry]:
    import torch

    # Otherwise torch would stop compiling a function after a few shapes.
    torch.compiler.reset()
    yield Entry("sparsemax", "compiled sort", torch.compile(sorted_sparsemax, dynamic=False))
    yield Entry("l1 ball", "compiled sort", torch.compile(sorted_l1_ball, dynamic=False))


def adasplash_entries() -> Iterator[Entry]:
    module = importlib.import_module("adasplash.triton_entmax_v2")
    for name in ("sparsemax", "entmax15"):
        # Its tuning ignores the row length and alpha, and would carry over from the last call.
        module._fwd_entmax.cache.clear()
        yield Entry(name, "AdaSplash", getattr(module, f"triton_{name}"))


def liger_entries() -> Iterator[Entry]:
    from liger_kernel.ops.sparsemax import LigerSparsemaxFunction

    yield Entry("sparsemax", "Liger", lambda x: LigerSparsemaxFunction.apply(x, -1))


def jax_entries() -> Iterator[Entry]:
    import jax

    import batchprox.jax as bpj

    def optax(name: str) -> Callable[[Array], Array]:
        return lambda x: jax.vmap(getattr(importlib.import_module("optax.projections"), name))(x)

    yield Entry("sparsemax", "batchprox.jax", jax.jit(bpj.sparsemax))
    yield Entry("sparsemax", "optax", jax.jit(optax("projection_simplex")))
    yield Entry("l1 ball", "optax", jax.jit(optax("projection_l1_ball")))


GROUPS = {
    "torch": torch_entries,
    "compiled": compiled_entries,
    "adasplash": adasplash_entries,
    "liger": liger_entries,
    "jax": jax_entries,
}


class Torch:
    def __init__(self, device: str) -> None:
        self.torch, self.device = clock.required("torch", device), device
        self.name = self.torch.cuda.get_device_name() if device == "cuda" else "the CPU"

    def draw(self, shape: tuple[int, int], dtype: str) -> Array:
        self.torch.manual_seed(1)
        return self.torch.randn(shape, dtype=getattr(self.torch, dtype), device=self.device)

    def last_rows(self, x: Array, count: int) -> Array:
        return x[-count:].double().cpu().numpy()

    def seconds(self, run: Callable[[], Array]) -> float:
        return clock.torch_seconds(run, self.device)


class Jax:
    def __init__(self, device: str) -> None:
        self.jax = clock.required("jax", device)
        self.name = self.jax.devices()[0].device_kind if device == "cuda" else "the CPU"

    def draw(self, shape: tuple[int, int], dtype: str) -> Array:
        # A prime number of values repeats, which spares compiling a generator for each shape.
        values = np.random.default_rng(1).standard_normal(1_000_003, np.float32)
        return self.jax.device_put(np.resize(values.astype(self.jax.numpy.dtype(dtype)), shape))

    def last_rows(self, x: Array, count: int) -> Array:
        return np.asarray(x[-count:]).astype(np.float64)

    def seconds(self, run: Callable[[], Array]) -> float:
        """JAX has no events. The calls queue up, so only the first one's launch is counted."""

        def several() -> None:
            self.jax.block_until_ready([run() for _ in range(calls)])

        calls = 1 if clock.wall_seconds(lambda: run().block_until_ready()) > 0.01 else 8
        return min(clock.wall_seconds(several) for _ in range(2)) / calls


def measure(entry: Entry, x: Array, arrays: Torch | Jax) -> dict[str, Any]:
    rows = max((1 << 16) // x.shape[-1], 1)
    found = arrays.last_rows(entry.function(x), rows)
    error = np.abs(found - reference(entry.operator, arrays.last_rows(x, rows))).max()
    seconds = arrays.seconds(lambda: entry.function(x))
    return {"seconds": seconds, "bytes_per_second": 2 * x.nbytes / seconds, "error": float(error)}


def main() -> int:
    parser = clock.new_parser(__doc__)
    parser.add_argument("group", choices=GROUPS)
    parser.add_argument("--record", type=Path, default="rivals.jsonl", help="a file to append to")
    parser.add_argument(
        "--compile-only",
        nargs=2,
        type=int,
        metavar=("PART", "PARTS"),
        help="fill the compilers' caches for a part of the shapes, and time nothing",
    )
    options = parser.parse_args()
    arrays = (Jax if options.group == "jax" else Torch)(options.device)
    part, parts = options.compile_only or (0, 1)
    shapes = [SHAPES[0], SHAPES[2], (3000, "bfloat16")] if options.small else SHAPES
    values = 1 << 14 if options.small else 1 << 26

    measured = wrong = 0
    for length, dtype in shapes[part::parts]:
        x = arrays.draw((values // length, length), dtype)
        for entry in GROUPS[options.group]():
            row: dict[str, Any] = {"operator": entry.operator, "library": entry.library}
            row |= {"length": length, "dtype": dtype, "device": arrays.name}
            try:
                if options.compile_only:
                    entry.function(x)
                    continue
                row |= measure(entry, x, arrays)
                measured += 1
            except Exception as error:  # A rival may refuse a shape in any way.
                traceback.print_exc(limit=-2)
                row["failure"] = type(error).__name__
            if entry.library.startswith("batchprox"):
                wrong += not row.get("error", np.nan) <= TOLERANCES[dtype]
            if not options.compile_only:
                with options.record.open("a") as record:
                    print(json.dumps(row), file=record)
    print(f"{measured} measured; batchprox failed or was wrong in {wrong}")
    return 1 if wrong or not (measured or options.compile_only) else 0


if __name__ == "__main__":
    sys.exit(main())
