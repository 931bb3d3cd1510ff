"""Tensors, on the device that device.py names. The transforms have their own file."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from device import DEVICE

import batchprox as bp

torch = pytest.importorskip("torch")
bpt = pytest.importorskip("batchprox.torch")
close, tensor = torch.testing.assert_close, partial(torch.tensor, device=DEVICE)
TorchDispatchMode = pytest.importorskip("torch.utils._python_dispatch").TorchDispatchMode


def learned(*shape, low=-1.0, high=1.0, dtype=torch.float64):
    values = np.random.default_rng([1, *shape]).uniform(low, high, shape)
    return tensor(values, dtype=dtype, requires_grad=True)


def test_tensors_come_back_as_tensors():
    x = tensor([[3.0, 1], [-4, 2]])
    expected = tensor([[2.5, 1], [-3.5, 2]])
    for dtype in (torch.float16, torch.bfloat16, torch.float32, torch.float64):
        close(bp.prox_l2inf(x.to(dtype), 0.5, [1, 1], axis=-1), expected.to(dtype))
    close(bp.prox_l2inf(x.T.long(), 0.5, axis=0), expected.T.double())
    close(bp.prox_l2inf(tensor([3 + 4j]).conj(), 2.5), tensor([1.5 - 2j]))
    assert bp.prox_l2inf(x, 0.5, axis=-1, out=x) is x
    close(x, expected)


def test_writing_to_out_is_seen_by_autograd():
    x = tensor([1.0, 1, 1])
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
    x = tensor([-2, 0, 0.5], requires_grad=True)
    bp.project_simplex(x).square().sum().backward()
    close(x.grad, tensor([0, -0.5, 0.5]))
    zeros = torch.zeros(1, 3, 2, device=DEVICE, requires_grad=True)
    bp.prox_sq_l21(zeros, 1).sum().backward()
    assert zeros.grad.isfinite().all()


def test_the_plain_functions_keep_a_tangent():
    x, dx = tensor([-2, 0, 0.5]), tensor([0.0, 1, 0])
    close(torch.func.jvp(bp.project_simplex, (x,), (dx,))[1], tensor([0, 0.5, -0.5]))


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
    masked = tensor([[0.2, -torch.inf, 0.5], [-torch.inf] * 3])
    zero = tensor([[[0.0, 0], [3, 4]], [[0, 0], [0, 0]]])
    for function, x in [
        (bpt.sparsemax, masked),
        (bpt.entmax15, masked),
        (lambda x: bpt.prox_sq_l2inf(x, 0.5), zero),
        (lambda x: bpt.prox_sq_l21(x, 0), zero),
        (lambda x: bpt.prox_l2inf(x, 9), zero),
        (lambda x: bpt.project_l21_ball(x, torch.inf), zero),
        (lambda x: bpt.project_l2inf_ball(x, torch.inf), zero),
        (lambda x: bpt.prox_l21(x + 1, 0.5, [0, torch.inf]), zero),
        (lambda x: bpt.prox_sq_l2inf(x + 1, 0.5, [0, 1]), zero),
        (lambda x: bpt.prox_slope(x, 0.5, [2, 1]), zero),
        (bpt.project_soc, zero),
        (lambda x: bpt.entmax(x, [1, 3]), masked),
        (lambda x: bpt.project_capped_simplex(x, lower=-1, masked_as_zeros=True), masked),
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


@pytest.mark.parametrize("name", ["entmax", "project_soc", "prox_slope", "project_permutahedron"])
def test_ragged_batches_of_the_operators_that_count_positions(name):
    weights = tensor([0.9, 0.5, 0.1, 0.8, 0.7, 0.3, 0.2], dtype=torch.float64)
    x = learned(7)

    def solve(x, weights, **options):
        rest = {"prox_slope": (0.3, weights), "project_permutahedron": (weights,)}.get(name, ())
        return getattr(bpt, name)(x, *rest, **options)

    def ragged(x):
        return solve(x, weights, offsets=[0, 3, 3, 7]).exp().sum()

    def one_by_one(x):
        return solve(x[:3], weights[:3]).exp().sum() + solve(x[3:], weights[3:]).exp().sum()

    close(*(torch.func.hessian(f)(x) for f in (ragged, one_by_one)))


@pytest.mark.parametrize("name", ["prox_sq_l2inf", "prox_slope"])
def test_blocks_of_unequal_size_have_derivatives(name):
    def solve(x, step, rises):
        return getattr(bpt, name)(x, step, rises.cumsum(0).flip(0), block_offsets=[0, 3, 3, 4, 6])

    arguments = (learned(2, 6), learned(2, low=0.1, high=0.3), learned(4, low=0.2))
    assert torch.autograd.gradcheck(solve, arguments, check_forward_ad=True, fast_mode=True)
    assert torch.autograd.gradgradcheck(solve, arguments, fast_mode=True)
    close(torch.vmap(solve, (0, 0, None))(*arguments), solve(*arguments))


def test_entmax_has_the_curvature_of_softmax_at_1():
    x = learned(4)
    close(*(torch.func.hessian(f)(x) for f in (lambda x: bpt.entmax(x, 1), lambda x: x.softmax(0))))


def test_the_entropy_of_a_sparse_result_has_a_finite_gradient():
    x = tensor([-2, 0, 0.5], requires_grad=True)
    torch.special.entr(bp.project_simplex(x)).sum().backward()
    close(x.grad, tensor([0, 0.5493, -0.5493]), rtol=0, atol=1e-4)


@pytest.mark.filterwarnings("error::batchprox.FlaggedWarning")
@pytest.mark.parametrize("mapping", [bpt.sparsemax, bpt.entmax15])
def test_a_fully_masked_row_gives_zeros_and_no_gradient(mapping):
    shared = learned(3)
    y = mapping(shared + tensor([[0.0], [-torch.inf]]))
    close(y[1], torch.zeros_like(shared))
    close(*(torch.autograd.grad(z.square().sum(), shared) for z in (y, mapping(shared))))


def test_a_half_precision_centre_is_subtracted_in_single():
    x, center = np.array([[4e4, 0], [-4e4, 0]], np.float16)
    y = bpt.project_l21_ball(tensor(x, requires_grad=True), 1e4, center=tensor(center))
    close(y, tensor(bp.project_l21_ball(x, 1e4, center=center)))
    assert y.isfinite().all()


def test_a_result_is_laid_out_as_its_input_was():
    x = learned(2, 3, 4, 5)
    for form in (x, x.to(memory_format=torch.channels_last), x.permute(3, 0, 2, 1)):
        for axis in (1, -1, (1, 2, 3)):
            y = bpt.project_simplex(form, axis=axis)
            assert y.stride() == form.stride()
            close(y, tensor(bp.project_simplex(form.numpy(force=True), axis=axis)))


def test_dense_layouts_reach_the_library_uncopied(monkeypatch):
    from batchprox.torch._ops import SOLVE

    addresses, solve = [], SOLVE.product

    def spy(keywords):
        addresses[:] = keywords["x"][0], keywords["y"][0]
        return solve(keywords)

    monkeypatch.setattr(SOLVE, "product", spy)
    x = learned(2, 3, 4, 5)
    for form in (x, x.to(memory_format=torch.channels_last)):
        for axis in (0, 1):
            y = bpt.project_l2_ball(form, 0.5, axis)
            assert addresses == [form.data_ptr(), y.data_ptr()]
            expected = form * (0.5 / form.norm(dim=axis, keepdim=True)).clamp_max(1)
            close(*((z, *torch.autograd.grad(z.sum(), form)) for z in (y, expected)))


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
        sizes.update({key: keywords[key][1] // 8 for key in ("weights", "center")})
        return solve(keywords)

    monkeypatch.setattr(SOLVE, "product", spy)
    project = partial(bpt.project_l1_box, radius=1, weights=learned(5, low=1), center=learned(5))
    torch.vmap(project)(learned(2, 3, 5))
    assert sizes == {"weights": 5, "center": 5}


@pytest.mark.parametrize("name", ["solve", "solve_checked", "solve_jvp", "solve_vjp"])
def test_the_custom_operators_pass_opcheck(name):
    x, upper = learned(2, 4), learned(4, low=0.5).expand(2, 4)
    primals = (x, learned(2, low=0.5), None, None, upper, None, None)
    settings = ("capped-simplex", False, False, False, 0, name == "solve_checked", 0, None, 0)
    saved = torch.ops.batchprox.solve(*primals, *settings)[1]
    direction = learned(2, 4, low=-2)
    between = {
        "solve_jvp": (saved, direction, None, None, None, None),
        "solve_vjp": (saved, direction, 0b10011),
    }.get(name, ())
    torch.library.opcheck(getattr(torch.ops.batchprox, name), (*primals, *between, *settings))


def test_a_program_exported_with_0_2_0_still_runs():
    """It holds sparsemax(x, 0), prox_l21(x, step, axis=(1, 0)) and a capped simplex."""
    program = torch.export.load(Path(__file__).with_name("exported-by-0.2.0.pt2")).module()
    x = torch.tensor([[3.0, 0, 1], [4, 0.5, 1]], requires_grad=True)
    columns, shrunk, capped = program(x, torch.tensor(2.5))
    close(columns, torch.tensor([[0, 0.25, 0.5], [1, 0.75, 0.5]]))
    close(shrunk, torch.tensor([[1.5, 0, 0], [2, 0, 0]]))
    close(capped, torch.tensor([[0.75, 0, 0.75], [0.75, 0.125, 0.625]]))
    close(torch.autograd.grad(capped[1, 1], x)[0], torch.tensor([[0, 0, 0], [0, 0.5, -0.5]]))


def test_numbers_for_bounds_move_with_the_centre():
    def project(x, center):
        return bpt.project_l1_box(x, 0.8, -0.3, 0.3, center=center)

    arguments = (learned(2, 5), learned(5, low=-0.1, high=0.1))
    assert (project(*arguments).abs() == 0.3).any()
    assert torch.autograd.gradcheck(project, arguments, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(project, arguments, fast_mode=True)


# Where there is no GPU, the meta device shows what torch would launch on one.
ACCELERATOR = "meta" if DEVICE == "cpu" else DEVICE


class Launches(TorchDispatchMode):
    """Notes each operator, other than a view, that writes to the accelerator."""

    def __init__(self):
        super().__init__()
        self.seen = []

    def __torch_dispatch__(self, operator, types, arguments=(), keywords=None):
        result = operator(*arguments, **(keywords or {}))
        first = result[0] if isinstance(result, tuple) else result
        if torch.is_tensor(first) and first.device.type == ACCELERATOR and not operator.is_view:
            self.seen.append(operator)
        return result


NUMBERS = {
    "float": 0.5,
    "NumPy scalar": np.float32(0.5),
    "NumPy array": np.array(0.5),
    "CPU tensor": torch.tensor(0.5, dtype=torch.float64),
    "learned CPU tensor": torch.tensor(0.5, requires_grad=True),
}


@pytest.mark.parametrize("kind", NUMBERS)
def test_a_call_with_numbers_is_one_launch(kind):
    x, number = torch.ones(4, 8, device=ACCELERATOR), NUMBERS[kind]
    with Launches() as launches:
        bpt.project_l1_box(x, number, -number, number)
        bpt.project_capped_simplex(x, 2)
    assert launches.seen == [torch.ops.batchprox.solve.default] * 2


def test_a_number_on_the_cpu_gets_its_gradient():
    radius = torch.tensor(0.5, dtype=torch.float64, requires_grad=True)
    x = learned(2, 5)
    assert torch.autograd.gradcheck(partial(bpt.project_simplex, x), radius, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(partial(bpt.prox_sq_l21, x[0]), radius)


def test_a_call_that_reads_statuses_back_is_kept_out_of_cuda_graphs():
    x = torch.ones(4, 8, device=ACCELERATOR)
    with Launches() as launches:
        bpt.project_simplex(x, check=True)
        bpt.project_simplex(x)
    assert [torch.Tag.cudagraph_unsafe in each.tags for each in launches.seen] == [True, False]


@pytest.mark.skipif(not shutil.which("c++"), reason="inductor needs a compiler")
def test_check_warns_at_every_replay_of_a_compiled_graph():
    def project(x):
        return bpt.project_simplex(bpt.sparsemax(x), 2, check=True)

    compiled = torch.compile(project, fullgraph=True, mode="reduce-overhead")
    for _ in range(4):
        with pytest.warns(bp.FlaggedWarning, match="problem 1"):
            y = compiled(tensor([[1, 1], [torch.nan, 0]]))
        close(y[0], tensor([1.0, 1]))


def test_a_side_stream_orders_the_result_and_the_gradient():
    module, x = torch.get_device_module(DEVICE), learned(512, 512, dtype=torch.float32)

    def step():
        y = bpt.sparsemax(x @ x @ x / 100, dim=0)
        return y, *torch.autograd.grad(y.square().sum(), x)

    stream = module.Stream()
    stream.wait_stream(module.current_stream())
    with module.stream(stream):
        aside = step()
    module.current_stream().wait_stream(stream)
    close(aside, step())


def replayable(function):
    """Captures a function in a CUDA graph. On the CPU a replay is a new call."""
    if DEVICE == "cpu":
        return function
    function()
    graph = torch.cuda.CUDAGraph()
    with torch.cuda.graph(graph):
        result = function()
    return lambda: graph.replay() or result


@pytest.mark.parametrize("kind", ["float", "NumPy scalar", "CPU tensor"])
@pytest.mark.parametrize("blocks", [16, 100_000])
def test_a_captured_call_follows_its_input(kind, blocks):
    x = learned(2, blocks).detach()

    def project():
        return bpt.project_capped_simplex(x, NUMBERS[kind], 0.125)

    replay = replayable(project)
    for _ in range(2):
        x.mul_(-2)
        expected = bp.project_capped_simplex(x.numpy(force=True), 0.5, 0.125)
        close(replay(), tensor(expected))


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
    x = torch.ones(2, 3, device=DEVICE)
    for error, words, call in [
        (ValueError, "radius.* is -1", lambda: bpt.project_simplex(x, -1)),
        (TypeError, "weights holds str", lambda: bpt.project_simplex(x, 1, ["1"] * 3)),
        (ValueError, r"radius has shape \(3,\)", lambda: bpt.project_simplex(x, x[0])),
        (TypeError, "'dim'.*axis=", lambda: bpt.project_simplex(x, dim=0)),
        (TypeError, "x holds complex64", lambda: bpt.project_simplex(x * 1j)),
        (ValueError, "out is not", lambda: bpt.project_simplex(x, learned(low=1, high=2), out=x)),
    ]:
        with pytest.raises(error, match=words):
            call()
    with pytest.warns(bp.FlaggedWarning, match="problem 1"):
        bp.sparsemax(tensor([[1, 2], [torch.nan, 0]]), check=True)
    # The host does not read the arrays of a GPU, where a fault in them gives NaN.
    if DEVICE == "cpu":
        with pytest.raises(ValueError, match="an entry of weights is -1"):
            bpt.project_simplex(x, 1, [1, -1, 1])
    else:
        assert bpt.project_simplex(x, 1, [1, -1, 1]).isnan().all()


def test_a_call_that_cannot_be_recorded_says_so():
    from torch.fx.experimental.proxy_tensor import make_fx

    with pytest.raises(TypeError, match="recording a graph"):
        make_fx(lambda x: bp.prox("simplex", x).y)(tensor([1.0, 1, 1]))


def test_a_negated_view_as_a_cotangent():
    x = tensor([-2.0, 0.0, 0.5], requires_grad=True)
    cotangent = tensor([0, 1j, 0]).conj().imag
    assert cotangent.is_neg()
    assert torch.autograd.grad(bp.project_simplex(x), x, cotangent)[0].tolist() == [0, -0.5, 0.5]


@pytest.mark.parametrize("module", ["SparsemaxLoss", "Entmax15Loss"])
def test_a_loss_finds_its_classes_or_refuses(module):
    loss, scores = getattr(bpt, module), learned(2, 3, 4)
    target = tensor([[0, 1, 2, -100], [2, 2, 1, 0]])
    expected = loss()(scores.transpose(1, 2).reshape(8, 3), target.ravel())
    close(loss()(scores, target), expected)
    close(loss()(scores.transpose(1, 2), target), expected)
    square, labels = scores[..., :3], target[:, :3]
    close(loss(dim=1)(square, labels), loss(dim=-1)(square.transpose(1, 2), labels))
    with pytest.raises(ValueError, match="dim=1 or dim=-1"):
        loss()(square, labels)
    with pytest.raises(TypeError, match="target holds torch.float32"):
        loss()(scores, target.float())
    whole = tensor([[1, 1, 0]])
    close(loss()(whole, target[0, :1]), loss()(whole.double(), target[0, :1]))
