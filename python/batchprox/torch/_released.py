"""torch.ops.batchprox.{prox, jvp, vjp}, which programs and saved graphs of version 0.1 call.

x is (..., blocks, dim). The step broadcasts to (...), and the weights to (..., blocks).
"""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from batchprox._prox.arguments import find_operator
from batchprox.torch import _autograd  # noqa: F401
from batchprox.torch._ops import JVP, SOLVE, VJP, Settings, library, real_type


def _operands(
    x: Tensor, values: Tensor | None, step: Tensor | None, weights: Tensor | None
) -> list[Tensor | None]:
    shapes = (x.shape, x.shape[:-2], x.shape[:-1])
    types = (x.dtype, real_type(x), real_type(x))
    given = zip((values, step, weights), shapes, types, strict=True)
    return [t if t is None else t.to(dtype).expand(shape) for t, shape, dtype in given] + [None] * 2


def _settings(name: str, threads: int, x: Tensor) -> Settings:
    return Settings(find_operator(name).name, True, check=not x.is_cuda, threads=threads)


def _prox(name: str, threads: int, x: Tensor, step: Tensor, weights: Tensor | None) -> Tensor:
    return SOLVE.op(*_operands(x, x, step, weights), None, None, *_settings(name, threads, x))[0]


def _jvp(
    name: str, threads: int, x: Tensor, step: Tensor, weights: Tensor | None, *tangents: Any
) -> Tensor:
    primals, settings = _operands(x, x, step, weights), _settings(name, threads, x)
    return JVP.op(*primals, None, None, None, *_operands(x, *tangents), *settings)


def _vjp(
    name: str,
    threads: int,
    x: Tensor,
    step: Tensor,
    weights: Tensor | None,
    cotangent: Tensor,
    in_step: bool,
    in_weights: bool,
) -> tuple[Tensor, ...]:
    """A gradient that is not asked for has a last axis of size 0."""
    primals, settings = _operands(x, x, step, weights), _settings(name, threads, x)
    wanted = 1 + 2 * in_step + 4 * in_weights
    found = VJP.op(*primals, None, None, None, cotangent, wanted, *settings)[:3]
    return tuple(step.new_empty((*x.shape[:-2], 0)) if t is None else t for t in found)


def _define(name: str, rest: str, kernel: Callable[..., Any]) -> None:
    library.define(f"{name}(str name, SymInt threads, Tensor x, Tensor step, Tensor? weights{rest}")
    for key in ("CompositeImplicitAutograd", "FuncTorchBatchedDecomposition"):
        library.impl(name, kernel, key)


_define("prox", ") -> Tensor", _prox)
_define("jvp", ", Tensor? dx, Tensor? dstep, Tensor? dweights) -> Tensor", _jvp)
_define(
    "vjp", ", Tensor cotangent, bool in_step, bool in_weights) -> (Tensor, Tensor, Tensor)", _vjp
)
