"""The host's time for a sparsemax of 8 rows of 16 values, from each framework, beside softmax."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import clock
import numpy as np

import batchprox as bp

Run = Callable[[], Any]
X = np.tile(np.array([0, 0.5, 1] + [-1] * 13, np.float32), (8, 1))
Y = np.tile(np.array([0, 0.25, 0.75] + [0] * 13, np.float32), (8, 1))


def microseconds(run: Run, wait: Callable[[Any], object]) -> float:
    """The calls are too few to fill the GPU's queue, and the wait for them is not timed."""
    calls, best = 100, np.inf
    for _ in range(6):
        wait(run())
        best = min(best, clock.wall_seconds(lambda: [run() is None for _ in range(calls)]))
    return 1e6 * best / calls


def contests(device: str) -> Iterator[tuple[str, Run, Run | None, Callable[[Any], Any]]]:
    """A name, our call, softmax, and what brings a result to the host."""
    yield "NumPy, on the CPU", partial(bp.sparsemax, X), None, np.asarray
    if torch := clock.library("torch", device):
        x = torch.tensor(X, device=device)
        leaf = x.clone().requires_grad_()

        def with_backward(function: Callable[..., Any]) -> Any:
            y = function(leaf, -1)
            torch.autograd.grad(y, leaf, x)
            return y

        def fetch(y: Any) -> Any:
            return y.detach().cpu().numpy()

        yield "torch", partial(bp.sparsemax, x), partial(torch.softmax, x, -1), fetch
        ours, softmax = (partial(with_backward, each) for each in (bp.sparsemax, torch.softmax))
        yield "torch, with backward", ours, softmax, fetch
    if jax := clock.library("jax", device):
        x = jax.device_put(X)
        ours, softmax = (partial(jax.jit(each), x) for each in (bp.sparsemax, jax.nn.softmax))
        yield "JAX, under jit", ours, softmax, np.asarray
    if cupy := clock.library("cupy", device):
        yield "CuPy", partial(bp.sparsemax, cupy.asarray(X), check=False), None, cupy.asnumpy


def main() -> None:
    device = clock.new_parser(__doc__).parse_args().device
    print(f"The host's microseconds for a call, with the data on {device}")
    print(f"{'':22} {'sparsemax':>9} {'softmax':>9}")
    for name, ours, softmax, fetch in contests(device):
        np.testing.assert_allclose(fetch(ours()), Y, atol=1e-6)
        beside = f"{microseconds(softmax, fetch):.1f}" if softmax else "-"
        print(f"{name:22} {microseconds(ours, fetch):9.1f} {beside:>9}")


if __name__ == "__main__":
    main()
