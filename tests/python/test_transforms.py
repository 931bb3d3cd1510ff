"""Every operator under every transform of torch and JAX, beside a reference in the framework alone.

A transform takes a function and a point, and returns arrays. The same one runs on both functions.
"""

import numpy as np
import pytest
from reference import CASES, NAMES

import batchprox as bp

torch = pytest.importorskip("torch")
jax = pytest.importorskip("jax")
func, jnp = torch.func, jax.numpy


def close(actual, expected, tolerance=1e-9):
    for one, other in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        one, other = (a.detach() if torch.is_tensor(a) else a for a in (one, other))
        np.testing.assert_allclose(one, other, rtol=0, atol=tolerance, equal_nan=False, strict=True)


def scalar(f):
    """A loss whose gradient depends on the result, so that second derivatives have every term."""
    return lambda point: ((f(point) + 1) ** 3).sum()


def nearby(xp, point):
    """Points so close to `point` that the reference's root serves them all."""
    return xp.stack([point, point * (1 + 1e-5), point + 1e-5])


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
    with torch.autocast("cpu"):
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
    "third order": lambda f, p: along(func.jvp, along(func.jvp, along(func.jvp, f)))(p),
}


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("transform", TORCH)
def test_torch(transform, name):
    case, run = CASES[name], TORCH[transform]
    point = torch.from_numpy(case.point)
    tolerance = 1e-6 if transform == "third order" else 1e-9
    close(run(case.ours(bp), point), run(case.reference(torch), point), tolerance)


def together(xp, functions, names=NAMES):
    """All the operators as one function, since compiling each alone would take minutes."""
    ends = np.cumsum([len(CASES[name].point) for name in names]).tolist()
    parts = list(zip(functions, [0, *ends], ends, strict=False))
    return lambda point: xp.concatenate([f(point[a:b]).reshape(-1) for f, a, b in parts])


def both(xp, module, names=NAMES):
    cases = [CASES[name] for name in names]
    return (
        together(xp, [case.ours(module) for case in cases], names),
        together(xp, [case.reference(xp) for case in cases], names),
        xp.asarray(np.concatenate([case.point for case in cases])),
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
    ours, reference, point = both(torch, bp, NAMES if transform == "backward" else VARIED)
    run = COMPILED[transform]
    close(run(compiled, ours, point), run(lambda f: f, reference, point))


def test_torch_compile_of_second_derivatives_and_dual_numbers():
    ours, reference, point = both(torch, bp, ["project_l21_ball"])
    close(compiled(func.hessian(scalar(ours)))(point), func.hessian(scalar(reference))(point))
    close(compiled(lambda p: dual_numbers(ours, p))(point), dual_numbers(reference, point))


def test_inductor():
    ours, reference, point = both(torch, bp, VARIED)
    close(backward(compiled(ours, "inductor"), point), backward(reference, point))


@pytest.mark.parametrize("strict", [False, True])
def test_an_exported_graph_can_be_transformed(strict):
    ours, reference, point = both(torch, bp, VARIED if strict else NAMES)
    module = exported(ours, point, strict)
    for transform in ("eager", "backward", "vmap grad", "jacfwd", "hessian"):
        close(TORCH[transform](module, point), TORCH[transform](reference, point))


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
    """The reference is torch's, since XLA would take far longer to compile it than to run ours."""
    in_torch = {
        "jit": TORCH["eager"],
        "checkpoint": TORCH["grad"],
        "grad jvp": lambda f, p: func.grad(along(func.jvp, scalar(f)))(p),
    }.get(transform) or TORCH[transform]
    with jax.enable_x64(True):
        ours, _, point = both(jnp, bp)
        actual = jax.jit(lambda p: JAX[transform](ours, p))(point)
    close(actual, in_torch(*both(torch, bp)[1:]))


@pytest.mark.parametrize("name", NAMES)
def test_every_argument_matters_in_its_case(name):
    case = CASES[name]
    gradient = backward(case.reference(torch), torch.from_numpy(case.point))[0]
    assert all(part.abs().max() > 1e-3 for part in case.arguments(gradient).values())
