"""batchprox.jax: types, axes, ragged batches and sharding. The transforms have their own file."""

import re
from functools import partial

import numpy as np
import pytest
from cases import NAMES
from device import DEVICE

import batchprox as bp

jax = pytest.importorskip("jax")
bpj = pytest.importorskip("batchprox.jax")
jnp, P = jax.numpy, jax.P


def close(actual, expected, tolerance=1e-5):
    jax.tree.map(
        lambda one, other: np.testing.assert_allclose(
            one, other, rtol=0, atol=tolerance, equal_nan=False, strict=True
        ),
        actual,
        expected,
    )


@pytest.fixture
def x(random):
    return random.normal(size=(4, 6, 2)).astype(np.float32)


def test_it_has_every_operator_and_returns_jax_arrays():
    assert set(bpj.__all__) == {
        *NAMES,
        "prox_l1",
        "prox_linf",
        "project_l1_ball",
        "project_l2_ball",
    }
    y = bpj.sparsemax([[-2, 0, 0.5], [-np.inf] * 3])
    assert y.device.platform == ("cpu" if DEVICE == "cpu" else "gpu")
    assert y.tolist() == [[0, 0.25, 0.75], [0, 0, 0]]
    assert isinstance(bp.sparsemax(y), jax.Array)


def test_types_and_axes(x):
    for form in (x.astype(jnp.bfloat16), x.astype(np.float16), x.view(np.complex64)):
        y = bpj.prox_l21(form, 0.5, np.arange(1, 7) / 4, 0.25)
        assert y.dtype == form.dtype
        expected = bp.prox_l21(form, 0.5, np.arange(1, 7) / 4, 0.25)
        # A GPU's roots and quotients may round the other way.
        tolerance = 0 if DEVICE == "cpu" else 8 * float(jnp.finfo(form.dtype).eps)
        close(y.astype(np.complex64), expected.astype(np.complex64), tolerance)
    radius, upper = np.linspace(1, 2, 6).reshape(1, 6, 1), np.array([0.4, 0.5])
    close(*(m.project_capped_simplex(x, radius, upper, axis=(0, 2)) for m in (bpj, bp)))
    assert bpj.prox_l2inf(np.array([3, 1]), 0.5).tolist() == [2.5, 1]
    assert bpj.sparsemax(np.zeros((0, 3))).shape == (0, 3)
    with jax.disable_jit():
        close(bpj.entmax15(x, axis=1), bp.entmax15(x, axis=1))


@pytest.mark.parametrize("axis", [0, 1, (0, 2), (2, 1), (3, (1, 2)), (1, 3), ((0, 3), 1)], ids=str)
def test_any_axes_give_the_values_and_gradients_of_numpy(random, axis):
    x, cotangent, center = random.normal(size=(3, 2, 3, 4, 5)).astype(np.float32)

    def with_gradient(x):
        y, pullback = jax.vjp(lambda x: bpj.prox_sq_l21(x, 0.1, center=center, axis=axis), x)
        return y, *pullback(cotangent)

    expected = (
        bp.prox_sq_l21(x, 0.1, center=center, axis=axis),
        bp.prox_vjp("sq-l21", x, 0.1, center=center, axis=axis, cotangent=cotangent).x,
    )
    mapped = jax.jit(jax.vmap(with_gradient))(np.stack([-x, x]))
    close((mapped[0][1], mapped[1][1]), expected)


def test_the_channels_of_images_are_not_transposed():
    images = jnp.ones((2, 3, 4, 5))
    for axis in (0, 1):
        program = jax.jit(partial(bpj.sparsemax, axis=axis)).lower(images).compile().as_text()
        assert not re.search(r" (copy|transpose)\(", program)


def test_only_the_step_is_traced(x):
    steps = np.array([0.5, 1], np.float32)
    close(
        jax.vmap(lambda s: bp.prox_l2inf(x, s))(steps),
        np.stack([bp.prox_l2inf(x, s) for s in steps]),
    )


def test_an_infinite_cotangent_off_the_support_is_dropped():
    entropy = jax.grad(lambda x: jax.scipy.special.entr(bp.project_simplex(x)).sum())
    close(entropy(jnp.array([-2, 0, 0.5])), np.float32([0, 0.5493, -0.5493]), 1e-4)


def test_ragged_batches_have_derivatives(x):
    x, steps = x[0], np.float32([0.2, 0.3, 0.4])

    def ragged(x, steps):
        return (bpj.prox_sq_l21(x, steps, offsets=[0, 4, 4, 6]) ** 3).sum()

    def one_by_one(x, steps):
        parts = bpj.prox_sq_l21(x[None, :4], steps[0]), bpj.prox_sq_l21(x[None, 4:], steps[2])
        return sum((part**3).sum() for part in parts)

    close(*(jax.jit(jax.hessian(f, (0, 1)))(x, steps) for f in (ragged, one_by_one)), 1e-3)


def test_blocks_of_unequal_size_have_derivatives(x):
    x, weights = x[:2, :3, 0], np.float32([0.5, 1])

    def unequal(x, weights):
        return (bpj.prox_sq_l21(x, 0.1, weights, block_offsets=[0, 1, 3]) ** 3).sum()

    def padded(x, weights):
        blocks = jnp.insert(x, 1, 0, axis=1).reshape(2, 2, 2)
        return (bpj.prox_sq_l21(blocks, 0.1, weights) ** 3).sum()

    close(*(jax.jit(jax.hessian(f, (0, 1)))(x, weights) for f in (unequal, padded)), 1e-3)


def test_faults_are_named(x):
    with pytest.raises(ValueError, match=r"radius has shape \(3,\)"):
        bpj.project_l21_ball(x, np.ones(3))
    with pytest.raises(ValueError, match="not available inside XLA"):
        bpj.sparsemax(x, out=x)
    if DEVICE == "cpu":
        with pytest.raises(Exception, match="step.* is -1"):
            bpj.prox_l21(x, -1.0).block_until_ready()
    else:
        assert jnp.isnan(bpj.prox_l21(x, -1.0)).all()
    with pytest.raises(TypeError, match="own function"):
        jax.jit(lambda x: bp.prox("simplex", x).y)(x)


@pytest.mark.parametrize(
    "transform", [lambda f: f, jax.jit, jax.grad], ids=["eager", "jit", "grad"]
)
def test_check_reports_a_flagged_problem(transform):
    def total(x):
        return bpj.project_capped_simplex(x, 2, check=True).sum()

    with pytest.warns(bp.FlaggedWarning, match="problem 1: "):
        jax.block_until_ready(transform(total)(jnp.array([[1, 2, 3], [1, -np.inf, -np.inf]])))
        jax.effects_barrier()


def test_an_eager_array_on_a_gpu_goes_through_xla(x, monkeypatch):
    given = jnp.asarray(x)
    if DEVICE == "cpu":
        monkeypatch.setattr(type(given), "__dlpack_device__", lambda _: (2, 0))
    with pytest.raises(ValueError, match="out.* not available inside XLA"):
        bp.sparsemax(given, out=given)
    y = bp.sparsemax(given, axis=0)
    assert y.format == given.format
    close((given, y), (x, bp.sparsemax(x, axis=0)))


def test_calls_outside_xla_give_jax_arrays_in_the_usual_layout(x):
    given = jnp.asarray(x)
    y = bp.prox("l2inf", given, 0.5, np.arange(1, 5), axis=0).y
    assert y.format == given.format
    close(y, bp.prox_l2inf(x, 0.5, np.arange(1, 5), axis=0))
    with pytest.raises((TypeError, ValueError), match="^out "):
        bp.prox("simplex", given, out=given)


def loss(x, weights, center):
    return (bp.prox_sq_l21(x, 0.1, weights, center) ** 2).sum()


@pytest.mark.skipif(jax.device_count() < 2, reason="needs two devices")
@pytest.mark.parametrize("way", ["auto", "explicit", "shard_map"])
def test_a_sharded_batch_stays_on_its_devices(x, way):
    arguments = (x, np.linspace(1, 2, 6, dtype=np.float32), x[0] / 4)
    gradient = jax.grad(loss, (0, 1, 2))
    expected = gradient(*arguments)
    kind = jax.sharding.AxisType.Auto if way == "auto" else jax.sharding.AxisType.Explicit
    with jax.set_mesh(jax.make_mesh((2,), ("batch",), (kind,))):
        specs = (P("batch"), P(), P())
        placed = [jax.device_put(a, spec) for a, spec in zip(arguments, specs, strict=True)]
        if way == "shard_map":
            total = jax.shard_map(
                lambda *shard: jax.lax.psum(loss(*shard), "batch"), in_specs=specs, out_specs=P()
            )
            gradient = jax.grad(total, (0, 1, 2))
        compiled = jax.jit(gradient).lower(*placed).compile()
        actual = compiled(*placed)
        y = bp.sparsemax(placed[0], axis=1)
    close((actual, y), (expected, bp.sparsemax(x, axis=1)))
    assert "all-gather" not in compiled.as_text()
    assert [array.addressable_shards[0].data.shape[0] for array in (actual[0], y)] == [2, 2]


@pytest.mark.skipif(jax.device_count() < 2, reason="needs two devices")
def test_a_problem_that_spans_devices_is_gathered(x):
    mesh = jax.make_mesh((2,), ("blocks",), (jax.sharding.AxisType.Auto,))
    placed = jax.device_put(x, jax.NamedSharding(mesh, P(None, "blocks")))
    close(bpj.prox_l2inf(placed, 0.5), bp.prox_l2inf(x, 0.5))
