"""Every operator under every transform of torch and JAX, beside its Taylor polynomial.

A transform takes a function and a point, and returns arrays. The same one runs on both functions.
The polynomial's coefficients are finite differences on the CPU, where test_operators.py checks the
values.
"""

import functools
import shutil

import numpy as np
import pytest
from cases import CASES, NAMES
from device import DEVICE

import batchprox as bp

torch = pytest.importorskip("torch")
jax = pytest.importorskip("jax")
func, jnp = torch.func, jax.numpy


def close(actual, expected, tolerance=1e-9):
    for one, other in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        one, other = (a.detach().cpu() if torch.is_tensor(a) else a for a in (one, other))
        np.testing.assert_allclose(one, other, rtol=0, atol=tolerance, equal_nan=False, strict=True)


def differences(f, point, directions, h=1e-4):
    """The derivatives of f, to fourth order in h, along a new last axis. f takes many points."""

    def across(step):
        return f(point + step * directions) - f(point - step * directions)

    return ((8 * across(h) - across(2 * h)) / (12 * h)).movedim(0, -1)


@functools.cache
def reference(name):
    """The case's Taylor polynomial of second order about its point."""
    f, center = CASES[name].function(bp), torch.from_numpy(CASES[name].point)

    def in_numpy(points):
        return torch.from_numpy(np.apply_along_axis(f, -1, points.numpy()))

    units = torch.eye(len(center), dtype=center.dtype)
    first = differences(in_numpy, center, units)
    second = differences(func.vmap(func.jacrev(f)), center, units)
    center, value, first, second = (t.to(DEVICE) for t in (center, in_numpy(center), first, second))
    return lambda p: value + (first + second @ (p - center) / 2) @ (p - center)


def scalar(f):
    """A loss whose gradient depends on the result, so that second derivatives have every term."""
    return lambda point: ((f(point) + 1) ** 3).sum()


def nearby(xp, point):
    """Points so close to `point` that its polynomial serves them all."""
    return xp.stack([point, point * (1 + 1e-7), point + 1e-7])


class Wrapped(torch.nn.Module):
    def __init__(self, f):
        super().__init__()
        self.f = f

    def forward(self, point):
        return self.f(point)


def backward(f, point):
    point = point.clone().requires_grad_()
    return torch.autograd.grad(scalar(f)(point), point)


def double_backward(f, point):
    return torch.autograd.functional.hvp(scalar(f), point, point.cos())


def dual_numbers(f, point):
    with torch.autograd.forward_ad.dual_level():
        y = f(torch.autograd.forward_ad.make_dual(point, point.cos()))
        return tuple(torch.autograd.forward_ad.unpack_dual(y))


def dual_backward(f, point):
    return dual_numbers(lambda dual: backward(f, dual)[0], point)


def inference(f, point):
    with torch.inference_mode():
        return f(point)


def checkpointed(f, point):
    return backward(lambda p: torch.utils.checkpoint.checkpoint(f, p, use_reentrant=False), point)


def under_autocast(f, point):
    with torch.autocast(DEVICE):
        return backward(f, point)


def recorded(f, point):
    with torch.no_grad():
        return torch.fx.experimental.proxy_tensor.make_fx(f)(point + 1e-3)(point)


def along(jvp, f):
    return lambda point: jvp(f, (point,), (point * 0 + 1,))[1]


TORCH = {
    "eager": lambda f, p: f(p),
    "inference": inference,
    "backward": backward,
    "double backward": double_backward,
    "dual numbers": dual_numbers,
    "dual backward": dual_backward,
    "checkpoint": checkpointed,
    "autocast": under_autocast,
    "make_fx": recorded,
    "functionalize": lambda f, p: func.functionalize(f)(p),
    "vmap": lambda f, p: func.vmap(f)(nearby(torch, p)),
    "grad": lambda f, p: func.grad(scalar(f))(p),
    "vmap grad": lambda f, p: func.vmap(func.grad(scalar(f)))(nearby(torch, p)),
    "grad vmap": lambda f, p: func.grad(scalar(func.vmap(f)))(nearby(torch, p)),
    "jacrev": lambda f, p: func.jacrev(f)(p),
    "jacfwd": lambda f, p: func.jacfwd(f)(p),
    "vectorised jacobian": lambda f, p: torch.autograd.functional.jacobian(f, p, vectorize=True),
    "hessian": lambda f, p: func.hessian(scalar(f))(p),
    "jacrev jacrev": lambda f, p: func.jacrev(func.grad(scalar(f)))(p),
    "jacrev jacfwd": lambda f, p: func.jacrev(func.jacfwd(scalar(f)))(p),
    "jacfwd jacfwd": lambda f, p: func.jacfwd(func.jacfwd(scalar(f)))(p),
}


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("transform", TORCH)
def test_torch(transform, name):
    case, run = CASES[name], TORCH[transform]
    point = torch.tensor(case.point, device=DEVICE)
    close(run(case.function(bp), point), run(reference(name), point))


@pytest.mark.parametrize("name", NAMES)
def test_torch_third_derivatives(name):
    f, point = CASES[name].function(bp), torch.tensor(CASES[name].point, device=DEVICE)
    second = along(func.jvp, along(func.jvp, lambda t: f(point + t * point.cos())))
    zero = point.new_zeros(())
    expected = differences(func.vmap(second), zero, point.new_ones(1))[..., 0]
    close(along(func.jvp, second)(zero), expected, 1e-6)


def together(xp, functions, names=NAMES):
    """All the operators as one function, since compiling each alone would take minutes."""
    ends = np.cumsum([len(CASES[name].point) for name in names]).tolist()
    parts = list(zip(functions, [0, *ends], ends, strict=False))
    return lambda point: xp.concatenate([f(point[a:b]).reshape(-1) for f, a, b in parts])


def both(xp, names=NAMES):
    """Ours in `xp`, the reference in torch, and their point in `xp`."""
    point = np.concatenate([CASES[name].point for name in names])
    return (
        together(xp, [CASES[name].function(bp) for name in names], names),
        together(torch, [reference(name) for name in names], names),
        torch.tensor(point, device=DEVICE) if xp is torch else xp.asarray(point),
    )


# Between them, these have every kind of argument. The compiler sees no other difference.
VARIED = ("prox_sq_l2inf", "project_l1_box", "entmax15")


def compiled(f, backend="aot_eager"):
    torch.compiler.reset()
    return torch.compile(f, fullgraph=True, backend=backend)


def exported(f, point, strict):
    return torch.export.export(Wrapped(f), (point + 1e-3,), strict=strict).module()


def without_grad(f, point):
    with torch.no_grad():
        return f(point)


# Each takes what compiles too, which for the reference does nothing.
COMPILED = {
    "no_grad": lambda compile, f, p: without_grad(compile(f), p),
    "backward": lambda compile, f, p: backward(compile(f), p),
    "vmap grad": lambda compile, f, p: compile(func.vmap(func.grad(scalar(f))))(nearby(torch, p)),
    "jacfwd": lambda compile, f, p: compile(func.jacfwd(f))(p),
}


@pytest.mark.parametrize("transform", COMPILED)
def test_torch_compile(transform):
    ours, expected, point = both(torch, NAMES if transform == "backward" else VARIED)
    run = COMPILED[transform]
    close(run(compiled, ours, point), run(lambda f: f, expected, point))


def test_torch_compile_of_second_derivatives_and_dual_numbers():
    ours, expected, point = both(torch, ["project_l21_ball"])
    close(compiled(func.hessian(scalar(ours)))(point), func.hessian(scalar(expected))(point))
    close(compiled(lambda p: dual_numbers(ours, p))(point), dual_numbers(expected, point))


@pytest.mark.skipif(not shutil.which("c++"), reason="inductor needs a compiler")
def test_inductor():
    ours, expected, point = both(torch, VARIED)
    close(backward(compiled(ours, "inductor"), point), backward(expected, point))


@pytest.mark.parametrize("strict", [False, True])
def test_an_exported_graph_can_be_transformed(strict):
    ours, expected, point = both(torch, VARIED if strict else NAMES)
    module = exported(ours, point, strict)
    for transform in ("eager", "backward", "vmap grad", "jacfwd", "hessian"):
        close(TORCH[transform](module, point), TORCH[transform](expected, point))


JAX = {
    "jit": lambda f, p: f(p),
    "vmap": lambda f, p: jax.vmap(f)(nearby(jnp, p)),
    "grad": lambda f, p: jax.grad(scalar(f))(p),
    "jacfwd": lambda f, p: jax.jacfwd(f)(p),
    "vmap grad": lambda f, p: jax.vmap(jax.grad(scalar(f)))(nearby(jnp, p)),
    "checkpoint": lambda f, p: jax.grad(scalar(jax.checkpoint(f)))(p),
    "hessian": lambda f, p: jax.hessian(scalar(f))(p),
    "grad jvp": lambda f, p: jax.grad(along(jax.jvp, scalar(f)))(p),
}


@pytest.mark.parametrize("transform", JAX)
def test_jax(transform):
    in_torch = {
        "jit": TORCH["eager"],
        "checkpoint": TORCH["grad"],
        "grad jvp": lambda f, p: func.grad(along(func.jvp, scalar(f)))(p),
    }.get(transform) or TORCH[transform]
    with jax.enable_x64(True):
        ours, _, point = both(jnp)
        actual = jax.jit(lambda p: JAX[transform](ours, p))(point)
    close(actual, in_torch(*both(torch)[1:]))


@pytest.mark.parametrize("name", NAMES)
def test_every_argument_matters_in_its_case(name):
    case = CASES[name]
    gradient = backward(reference(name), torch.tensor(case.point, device=DEVICE))[0]
    assert all(part.abs().max() > 1e-3 for part in case.arguments(gradient).values())
