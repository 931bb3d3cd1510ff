"""Smoothing with a given lambda, in float64, beside cuSPARSE's batched pentadiagonal solver.

For one signal b, the result solves (I + λ DᵀD) x = b, where D takes second differences. cuSPARSE
is given that matrix and its own interleaved layout for free: only its solve is timed.
"""

import ctypes
import sys
from typing import Any

import clock
import numpy as np

import batchprox as bp

Array = Any
LAMBDA = 100.0


def diagonals(samples: int) -> Array:
    """Entry (k, i) is that of the matrix in row i and column i + k - 2."""
    bands = np.zeros((5, samples))
    bands[2] = 1
    stencil = (1, -2, 1)
    for row, left in enumerate(stencil):
        for column, right in enumerate(stencil):
            bands[2 + column - row, row : samples - 2 + row] += LAMBDA * left * right
    return bands


def residual(x: Array, b: Array) -> float:
    """The largest, over the last few signals. It bounds the error, as no eigenvalue is below 1."""
    x, b = x[-4:].cpu().numpy(), b[-4:].cpu().numpy()
    samples, padded = x.shape[-1], np.pad(x, ((0, 0), (2, 2)))
    product = sum(band * padded[:, k : k + samples] for k, band in enumerate(diagonals(samples)))
    return float(np.abs(product - b).max())


def cusparse_solve(torch: Any, b: Array) -> tuple[float, Array]:
    """The seconds and the result. torch has loaded the library, and works on its default stream."""
    library, handle = ctypes.CDLL("libcusparse.so.12"), ctypes.c_void_p()

    def call(name: str, *arguments: object) -> None:
        if status := getattr(library, f"cusparse{name}")(*arguments):
            raise OSError(f"cusparse{name} gave the status {status}")

    signals, samples = b.shape
    bands = torch.tensor(diagonals(samples), device=b.device)[:, :, None]
    arrays = b.new_empty(6, samples, signals)

    def fill() -> None:
        """The solver overwrites the diagonals as well as b."""
        arrays[:5], arrays[5] = bands, b.T

    call("Create", ctypes.byref(handle))
    pointers = [ctypes.c_void_p(array.data_ptr()) for array in arrays]
    system, size = (handle, 0, samples, *pointers, signals), ctypes.c_size_t()
    call("DgpsvInterleavedBatch_bufferSizeExt", *system, ctypes.byref(size))
    buffer = b.new_empty(size.value // 8 + 1)
    scratch = ctypes.c_void_p(buffer.data_ptr())
    seconds = clock.torch_seconds(
        lambda: call("DgpsvInterleavedBatch", *system, scratch), "cuda", prepare=fill
    )
    call("Destroy", handle)
    return seconds, arrays[5].T


def compare(torch: Any, device: str, signals: int, samples: int) -> bool:
    b = torch.randn(signals, samples, dtype=torch.float64, device=device)

    def smooth() -> Array:
        return bp.denoise(b[:, None], LAMBDA).x[:, 0]

    ours, seconds = residual(smooth(), b), clock.torch_seconds(smooth, device)
    theirs = "it needs a GPU"
    if device == "cuda":
        try:
            their_seconds, x = cusparse_solve(torch, b)
            theirs = f"{1e3 * their_seconds:.3g} ({residual(x, b):.0e})"
        except OSError as error:
            theirs = str(error)
    print(f"{signals:8} {samples:8} {f'{1e3 * seconds:.3g} ({ours:.0e})':>18} {theirs:>18}")
    return ours <= 1e-6


def main() -> int:
    options = clock.new_parser(__doc__).parse_args()
    torch = clock.required("torch", options.device)
    print(f"Milliseconds to smooth, and the largest residual, on {options.device}")
    print(f"{'signals':>8} {'samples':>8} {'batchprox':>18} {'cuSPARSE':>18}")
    values, lengths = (1 << 12, [256]) if options.small else (1 << 24, [256, 4096, 65536])
    right = [compare(torch, options.device, values // samples, samples) for samples in lengths]
    return 0 if all(right) else 1


if __name__ == "__main__":
    sys.exit(main())
