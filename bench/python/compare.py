"""batchprox beside SPAMS, entmax, POT, optax and a NumPy sort, on the CPU.

Every library has the same input in its own array type, and all the cores. Answers are compared
before they are timed, and the figure is the best of several runs, taken in turn.
"""

import argparse
import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import entmax
import jax
import numpy as np
import optax
import ot
import spams
import torch

import batchprox as bp
import batchprox.jax as bpj
import batchprox.torch as bpt

Array = Any
Run = Callable[[], Array]


class Pair(NamedTuple):
    operator: str
    library: str
    theirs: Run
    ours: Run


def sorted_simplex(x: Array) -> Array:
    sums = np.cumsum(np.sort(x, axis=-1)[:, ::-1], axis=-1)
    levels = (sums - 1) / np.arange(1, x.shape[-1] + 1, dtype=x.dtype)
    return np.maximum(x - np.maximum.reduce(levels, axis=-1, keepdims=True), 0)


def sorted_l1_ball(x: Array) -> Array:
    size = np.abs(x)
    return np.copysign(np.minimum(sorted_simplex(size), size), x)


def torch_gradient(function: Callable[[Array], Array], x: Array, cotangent: Array) -> Run:
    leaf, given = torch.from_numpy(x).requires_grad_(), torch.from_numpy(cotangent)
    return lambda: torch.autograd.grad(function(leaf), leaf, given)[0]


def jitted(function: Callable[..., Array], *arrays: Array) -> Run:
    compiled, placed = jax.jit(function), jax.device_put(arrays)
    return lambda: compiled(*placed).block_until_ready()


def jax_gradient(function: Callable[[Array], Array], x: Array, cotangent: Array) -> Array:
    return jax.vjp(function, x)[1](cotangent)[0]


def training_pairs(x: Array, cotangent: Array) -> Iterator[Pair]:
    for name in ("sparsemax", "entmax15"):
        theirs, ours = (torch_gradient(getattr(each, name), x, cotangent) for each in (entmax, bpt))
        yield Pair(f"{name} + backward", "entmax", theirs, ours)


def pairs(x: Array, cotangent: Array) -> Iterator[Pair]:
    simplex = partial(bp.project_simplex, x)
    ball = partial(bp.project_l21_ball, x, 1.0, axis=-1)
    tensor, sparsemax = torch.from_numpy(x), partial(entmax.sparsemax, dim=-1)
    jax_ball = partial(bpj.project_l21_ball, radius=1.0, axis=-1)
    optax_simplex = jax.vmap(optax.projections.projection_simplex)
    optax_ball = jax.vmap(optax.projections.projection_l1_ball)

    yield Pair("simplex", "NumPy sort", partial(sorted_simplex, x), simplex)
    yield Pair(
        "simplex", "SPAMS", lambda: spams.sparseProject(x.T, thrs=1.0, mode=1, pos=True).T, simplex
    )
    yield Pair("simplex", "entmax", partial(sparsemax, tensor), partial(bp.project_simplex, tensor))
    yield Pair("entmax15", "entmax", partial(entmax.entmax15, tensor), partial(bp.entmax15, tensor))
    yield Pair("simplex", "POT", lambda: ot.utils.proj_simplex(x.T).T, simplex)
    yield Pair("simplex", "optax", jitted(optax_simplex, x), jitted(bpj.project_simplex, x))
    yield Pair("l1 ball", "NumPy sort", partial(sorted_l1_ball, x), ball)
    yield Pair(
        "l1 ball", "SPAMS", lambda: spams.sparseProject(x.T, thrs=1.0, mode=1, pos=False).T, ball
    )
    yield Pair("l1 ball", "optax", jitted(optax_ball, x), jitted(jax_ball, x))
    yield Pair(
        "prox of linf",
        "SPAMS",
        lambda: spams.proximalFlat(x.T, lambda1=1.0, regul="linf").T,
        partial(bp.prox_l2inf, x, 1.0, axis=-1),
    )

    # Forward and backward together, since libraries divide the work between them differently.
    yield from training_pairs(x, cotangent)
    projections: dict[str, list[Callable[[Array], Array]]] = {
        "simplex": [optax_simplex, bpj.project_simplex],
        "l1 ball": [optax_ball, jax_ball],
    }
    for name, both in projections.items():
        theirs, ours = (jitted(partial(jax_gradient, each), x, cotangent) for each in both)
        yield Pair(f"{name} + backward", "optax", theirs, ours)


def check(pair: Pair, x: Array) -> None:
    # SPAMS has only y ≥ 0, Σy ≤ 1, which is the simplex where the positive part sums past 1.
    partly = (pair.operator, pair.library) == ("simplex", "SPAMS")
    rows = np.maximum(x, 0).sum(axis=1) > 1 if partly else slice(None)
    errors = np.abs(np.asarray(pair.theirs()) - np.asarray(pair.ours()))[rows].max(axis=-1).ravel()
    wrong = np.count_nonzero(~(errors <= 1000 * np.finfo(x.dtype).eps))
    # A derivative jumps where an entry is within rounding of the threshold.
    allowed = len(errors) // 10_000 if "backward" in pair.operator else 0
    if wrong > allowed:
        raise SystemExit(
            f"{pair.operator}: {pair.library} differs in {wrong} problems, by up to {errors.max()}"
        )


def seconds(run: Run, timer: Callable[[], float]) -> float:
    time.sleep(0.02)  # The threads of the library before spin for a while.
    run()
    return timeit.timeit(run, timer=timer, number=1)


def tiny_call_microseconds() -> float:
    x = np.array([[[0.0, 0], [3, 4]]])
    assert bp.prox_sq_l2inf(x, 0.5).tolist() == [[[0, 0], [1.5, 2]]]
    return min(timeit.repeat(lambda: bp.prox_sq_l2inf(x, 0.5), number=1000, repeat=10)) * 1e3


def compare_attention(repeats: int) -> None:
    """Forward and backward on one thread, at the shapes of attention and of a tiny layer."""
    torch.set_num_threads(1)
    print("\n| on one thread | shape | entmax | batchprox | speed-up |\n|---|---|---|---|---|")
    for shape, calls in (((8, 8, 128, 128), 1), ((8, 16), 200)):
        x, cotangent = np.random.default_rng(0).normal(size=(2, *shape)).astype(np.float32)
        for pair in training_pairs(x, cotangent):
            check(pair, x)
            runs = [
                [timeit.timeit(run, timer=time.thread_time, number=calls) for run in pair[2:]]
                for _ in range(5 * repeats)
            ]
            theirs, ours = np.min(runs, axis=0) * 1e6 / calls
            times = f"{theirs:.0f} µs | {ours:.0f} µs | {theirs / ours:.1f}×"
            print(f"| {pair.operator} | {shape} | {times} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, nargs="*", default=[16, 100, 1024, 50257])
    parser.add_argument("--values", type=int, default=1 << 22, help="values in a batch")
    parser.add_argument("--dtype", choices=["float32", "float64"], default="float32")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--cpu-time", action="store_true", help="for a machine that is not idle")
    options = parser.parse_args()
    timer = time.process_time if options.cpu_time else time.perf_counter
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", options.dtype == "float64")

    table: dict[str, list[str]] = {}
    for blocks in options.blocks:
        shape = (2, max(options.values // blocks, 1), blocks)
        x, cotangent = np.random.default_rng(0).normal(size=shape).astype(options.dtype)
        for pair in pairs(x, cotangent):
            check(pair, x)
            runs = [[seconds(run, timer) for run in pair[2:]] for _ in range(options.repeats)]
            theirs, ours = np.min(runs, axis=0)
            cell = f"{theirs / ours:.1f}× ({ours * 1e3:.1f} ms)"
            table.setdefault(f"{pair.operator} | {pair.library}", []).append(cell)

    print(f"Speed-up (and batchprox's time) on {options.values} {options.dtype} values:\n")
    print("| operator | against |", " | ".join(f"{n} blocks" for n in options.blocks), "|")
    print("|---" * (2 + len(options.blocks)) + "|")
    for name, cells in table.items():
        print(f"| {name} | {' | '.join(cells)} |")
    print(f"\nA call on one tiny problem: {tiny_call_microseconds():.2f} µs")
    compare_attention(options.repeats)


if __name__ == "__main__":
    main()
