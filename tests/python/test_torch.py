import numpy as np
import pytest

import batchprox as bp

torch = pytest.importorskip("torch")
bpt = pytest.importorskip("batchprox.torch")
close = torch.testing.assert_close


def learned(*shape, low=-1.0, high=1.0, dtype=torch.float64):
    values = np.random.default_rng([1, *shape]).uniform(low, high, shape)
    return torch.tensor(values, dtype=dtype, requires_grad=True)


def test_tensors_come_back_as_tensors():
    x = torch.tensor([[3.0, 1], [-4, 2]])
    expected = torch.tensor([[2.5, 1], [-3.5, 2]])
    for dtype in (torch.float16, torch.bfloat16, torch.float32, torch.float64):
        close(bp.prox_l2inf(x.to(dtype), 0.5, [1, 1], axis=-1), expected.to(dtype))
    close(bp.prox_l2inf(x.T.long(), 0.5, axis=0), expected.T.double())
    close(bp.prox_l2inf(torch.tensor([3 + 4j]).conj(), 2.5), torch.tensor([1.5 - 2j]))
    assert bp.prox_l2inf(x, 0.5, axis=-1, out=x) is x
    close(x, expected)


def test_writing_to_out_is_seen_by_autograd():
    x = torch.ones(3)
    loss = (learned(3) * x).sum()
    bp.project_simplex(x, out=x)
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        loss.backward()


def test_gradcheck_in_every_argument_and_mode(function_name):
    core = (4,) if function_name == "project_simplex" else (4, 2)
    x, center = learned(2, *core), learned(*core)
    arguments = (x, learned(2, low=0.1, high=0.2), learned(4, low=0.5, high=2), center)
    assert torch.autograd.gradcheck(getattr(bpt, function_name), arguments, check_forward_ad=True)


def test_gradcheck_on_complex_input_with_a_shared_step():
    x = torch.view_as_complex(learned(4, 3, 2)).detach().requires_grad_()
    assert torch.autograd.gradcheck(
        lambda x, step: bp.prox_sq_l21(x, step, axis=0), (x, learned(low=0.1, high=0.2))
    )


def test_known_gradient_and_zero_blocks():
    x = torch.tensor([-2, 0, 0.5], requires_grad=True)
    bp.project_simplex(x).square().sum().backward()
    close(x.grad, torch.tensor([0, -0.5, 0.5]))
    zeros = torch.zeros(1, 3, 2, requires_grad=True)
    bp.prox_sq_l21(zeros, 1).sum().backward()
    assert zeros.grad.isfinite().all()


def test_the_plain_functions_keep_a_tangent():
    x, dx = torch.tensor([-2, 0, 0.5]), torch.tensor([0.0, 1, 0])
    close(torch.func.jvp(bp.project_simplex, (x,), (dx,))[1], torch.tensor([0, 0.5, -0.5]))


def test_opcheck():
    arguments = ("sq-l2inf", 0, learned(2, 4, 3), learned(low=0.1), learned(4, low=0.5))
    assert set(torch.library.opcheck(torch.ops.batchprox.prox, arguments).values()) == {"SUCCESS"}
    plain = (*arguments[:2], *(tensor.detach() for tensor in arguments[2:]))
    quick = ("test_schema", "test_faketensor")
    torch.library.opcheck(
        torch.ops.batchprox.vjp, (*plain, plain[2], False, True), test_utils=quick
    )
    torch.library.opcheck(torch.ops.batchprox.jvp, (*plain, plain[2], None, None), test_utils=quick)


def test_compile_without_a_graph_break():
    def loss(x, step):
        return bpt.prox_sq_l2inf(2 * x, step).square().sum() + bpt.project_simplex(x)[0, 0, 0]

    arguments = (learned(2, 4, 3), learned(low=0.1))
    compiled = torch.compile(loss, fullgraph=True, backend="aot_eager")
    close(
        torch.autograd.grad(compiled(*arguments), arguments),
        torch.autograd.grad(loss(*arguments), arguments),
    )


def test_vmap_and_jacobians():
    x, steps, weights = learned(3, 5), learned(4, low=0.1), learned(4, 5, low=0.5)
    close(torch.vmap(bpt.prox_l2inf, (1, None))(x, 0.3), bpt.prox_l2inf(x, 0.3, axis=0).T)
    mapped = torch.vmap(bpt.project_simplex, (None, 0, 0))(x, steps, weights)
    looped = torch.stack(
        [bpt.project_simplex(x, *pair) for pair in zip(steps, weights, strict=True)]
    )
    close(mapped, looped)
    close(*(torch.autograd.grad(y.square().sum(), (x, steps, weights)) for y in (mapped, looped)))
    jacobians = (
        way(bpt.prox_sq_l21, (0, 1))(x[0], steps[0])
        for way in (torch.func.jacrev, torch.func.jacfwd)
    )
    close(*jacobians)


def test_second_derivatives_are_refused_not_zero():
    x = learned(1, 3, 2)
    (gradient,) = torch.autograd.grad(bpt.prox_l2inf(x, 0.5).sum(), x, create_graph=True)
    with pytest.raises(NotImplementedError, match="second derivatives"):
        gradient.sum().backward()
