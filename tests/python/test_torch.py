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


def test_second_derivatives_match_differences(function_name):
    core = (3,) if function_name == "project_simplex" else (3, 2)
    arguments = (learned(1, *core), learned(low=0.1, high=0.2), learned(3, low=0.5, high=2))
    assert torch.autograd.gradgradcheck(getattr(bpt, function_name), arguments, fast_mode=True)


def test_a_hessian_is_finite_at_masks_zero_blocks_and_limits():
    masked = torch.tensor([[0.2, -torch.inf, 0.5], [-torch.inf] * 3])
    zero = torch.tensor([[[0.0, 0], [3, 4]], [[0, 0], [0, 0]]])
    for function, x in [
        (bpt.sparsemax, masked),
        (bpt.entmax15, masked),
        (lambda x: bpt.prox_sq_l2inf(x, 0.5), zero),
        (lambda x: bpt.prox_sq_l21(x, 0), zero),
        (lambda x: bpt.prox_l2inf(x, 9), zero),
        (lambda x: bpt.project_l21_ball(x, torch.inf), zero),
    ]:
        assert torch.func.hessian(lambda x, f=function: f(x).square().sum())(x).isfinite().all()


def test_ragged_batches_have_derivatives():
    arguments = (learned(5, 2), learned(3, low=0.2, high=0.4), learned(5, low=0.5))

    def ragged(x, step, weights):
        return bpt.prox_sq_l21(x, step, weights, offsets=[0, 3, 3, 5])

    x, step, weights = arguments
    close(ragged(*arguments)[3:], bpt.prox_sq_l21(x[3:], step[2], weights[3:], axis=(0, 1)))
    assert torch.autograd.gradcheck(ragged, arguments, check_forward_ad=True, fast_mode=True)
    assert torch.autograd.gradgradcheck(ragged, arguments, fast_mode=True)
    close(torch.func.jacfwd(ragged, 1)(*arguments), torch.func.jacrev(ragged, 1)(*arguments))


def test_the_entropy_of_a_sparse_result_has_a_finite_gradient():
    x = torch.tensor([-2, 0, 0.5], requires_grad=True)
    torch.special.entr(bp.project_simplex(x)).sum().backward()
    close(x.grad, torch.tensor([0, 0.5493, -0.5493]), rtol=0, atol=1e-4)


@pytest.mark.filterwarnings("error::batchprox.FlaggedWarning")
@pytest.mark.parametrize("mapping", [bpt.sparsemax, bpt.entmax15])
def test_a_fully_masked_row_gives_zeros_and_no_gradient(mapping):
    shared = learned(3)
    y = mapping(shared + torch.tensor([[0.0], [-torch.inf]]))
    close(y[1], torch.zeros_like(shared))
    close(*(torch.autograd.grad(z.square().sum(), shared) for z in (y, mapping(shared))))


def test_a_half_precision_centre_is_subtracted_in_single():
    x, center = np.array([[4e4, 0], [-4e4, 0]], np.float16)
    y = bpt.project_l21_ball(torch.tensor(x, requires_grad=True), 1e4, center=torch.tensor(center))
    close(y, torch.tensor(bp.project_l21_ball(x, 1e4, center=center)))
    assert y.isfinite().all()


def test_a_result_is_laid_out_as_its_input_was():
    x = learned(2, 3, 4, 5)
    for form in (x, x.to(memory_format=torch.channels_last), x.permute(3, 0, 2, 1)):
        for axis in (1, -1, (1, 2, 3)):
            y = bpt.project_simplex(form, axis=axis)
            assert y.stride() == form.stride()
            close(y, torch.tensor(bp.project_simplex(form.detach().numpy(), axis=axis)))


def test_one_ball_for_each_image():
    x, radius = learned(2, 3, 2, 2), learned(2, 1, 1, 1, low=1, high=2)
    bound = learned(3, 1, 1, low=0.2, high=0.4)

    def attack(x, radius, bound):
        return bpt.project_l1_box(x, radius, -bound, bound, axis=(1, 2, 3))

    close(attack(x, radius, bound).abs().sum((1, 2, 3), keepdim=True), radius)
    assert torch.autograd.gradcheck(attack, (x, radius, bound), fast_mode=True)


def test_shared_arguments_reach_the_library_uncopied(monkeypatch):
    from batchprox.torch._ops import SOLVE

    sizes, solve = {}, SOLVE.product

    def spy(keywords):
        sizes.update({key: keywords[key][1] // 8 for key in ("step", "weights", "upper")})
        return solve(keywords)

    monkeypatch.setattr(SOLVE, "product", spy)
    torch.vmap(bpt.project_capped_simplex, (0, None, None, None))(
        learned(2, 3, 5), 1.0, 0.5, learned(5, low=1, high=2)
    )
    assert sizes == {"step": 1, "weights": 5, "upper": 1}


def test_the_custom_operator_passes_opcheck():
    tensors = (learned(2, 4), learned(2, low=0.5), None, None, learned(4, low=0.5).expand(2, 4))
    settings = ("capped-simplex", False, False, False, 0, False, 0, None, 0)
    torch.library.opcheck(torch.ops.batchprox.solve, (*tensors, None, None, *settings))


def counting_compile(function, **options):
    graphs = []

    def backend(graph, inputs):
        graphs.append(torch._dynamo.lookup_backend("aot_eager")(graph, inputs))
        return graphs[-1]

    torch.compiler.reset()
    return torch.compile(function, fullgraph=True, backend=backend, **options), graphs


@pytest.mark.parametrize(("dynamic", "most"), [(True, 1), (None, 2)])
def test_a_changing_radius_and_batch_do_not_recompile(dynamic, most):
    """Unless told that they will change, torch takes any number for a constant at first."""

    def project(x, radius, weights):
        return bp.project_simplex(x, radius, weights)

    compiled, graphs = counting_compile(project, dynamic=dynamic)
    for rows in range(4, 16):
        arguments = (learned(rows, 3).detach(), 0.1 * rows, learned(rows, 3, low=0.5).detach())
        close(compiled(*arguments), project(*arguments), rtol=0, atol=0)
    assert len(graphs) <= most


def test_faults_are_named_as_the_caller_wrote_them():
    x = torch.ones(2, 3)
    for error, words, call in [
        (ValueError, "radius.* is -1", lambda: bpt.project_simplex(x, -1)),
        (ValueError, "an entry of weights is 0", lambda: bpt.project_simplex(x, 1, [1, 0, 1])),
        (ValueError, r"radius has shape \(3,\)", lambda: bpt.project_simplex(x, x[0])),
        (TypeError, "'dim'.*axis=", lambda: bpt.project_simplex(x, dim=0)),
        (TypeError, "x holds complex64", lambda: bpt.project_simplex(x * 1j)),
        (ValueError, "out is not", lambda: bpt.project_simplex(x, learned(low=1, high=2), out=x)),
    ]:
        with pytest.raises(error, match=words):
            call()
    with pytest.warns(bp.FlaggedWarning, match="problem 1"):
        bpt.sparsemax(torch.tensor([[1, 2], [torch.nan, 0]]))


def test_a_call_that_cannot_be_recorded_says_so():
    from torch.fx.experimental.proxy_tensor import make_fx

    with pytest.raises(TypeError, match="recording a graph"):
        make_fx(lambda x: bp.prox("simplex", x).y)(torch.ones(3))


def test_a_backward_pass_goes_through_the_dispatcher_where_that_matters():
    from torch.utils._python_dispatch import TorchDispatchMode

    class Recorder(TorchDispatchMode):
        def __torch_dispatch__(self, operator, types, arguments=(), keywords=None):
            seen.append(operator)
            return operator(*arguments, **(keywords or {}))

    seen = []
    x = torch.tensor([-2.0, 0.0, 0.5], requires_grad=True)
    y = bp.project_simplex(x)
    cotangent = torch.tensor([0.0, 1.0, 0.0])
    with Recorder():
        (recorded,) = torch.autograd.grad(y, x, cotangent, retain_graph=True)
    assert torch.ops.batchprox.solve_vjp.default in seen
    assert recorded.tolist() == [0, 0.5, -0.5]
    (negated,) = torch.autograd.grad(y, x, torch._neg_view(cotangent))
    assert negated.tolist() == [0, -0.5, 0.5]
