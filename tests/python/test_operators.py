"""The operators on NumPy arrays: shapes, types, errors, and agreement with independent code."""

import multiprocessing
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import batchprox as bp

pytestmark = pytest.mark.filterwarnings("error::batchprox.FlaggedWarning")


def close(actual, expected, tolerance=1e-13):
    # assert_allclose has no `strict` in the oldest NumPy that the package allows.
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert (actual.shape, actual.dtype) == (expected.shape, expected.dtype)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)


def same(actual, expected):
    close(actual, expected, 0)


def test_sparsemax_matches_entmax(random):
    torch, entmax = pytest.importorskip("torch"), pytest.importorskip("entmax")
    x = random.normal(size=(50, 300))
    close(bp.project_simplex(x), entmax.sparsemax(torch.from_numpy(x), dim=-1).numpy())


def test_l1_ball_matches_spams(random):
    spams = pytest.importorskip("spams")
    x = random.normal(size=(50, 300))
    close(
        bp.project_l21_ball(x, 3, axis=-1),
        spams.sparseProject(x.T, thrs=3.0, mode=1, pos=False).T,
        1e-12,
    )


@pytest.mark.parametrize(
    "function_name",
    ["prox_sq_l2inf", "prox_l2inf", "prox_sq_l21", "project_l21_ball", "project_simplex"],
)
def test_weighted_forms_match_cvxpy(random, function_name):
    cp = pytest.importorskip("cvxpy")
    x = random.normal(size=(7, 1 if function_name == "project_simplex" else 3))
    weights, step = random.uniform(0.5, 2, 7), 0.2
    y = cp.Variable(x.shape)
    norms, distance = cp.norm(y, axis=1), cp.sum_squares(y - x) / 2
    terms = cp.multiply(weights, norms)
    penalty, constraints = {
        "prox_sq_l2inf": (cp.max(cp.multiply(weights, cp.square(norms))), []),
        "prox_l2inf": (cp.max(terms), []),
        "prox_sq_l21": (cp.square(cp.sum(terms)), []),
        "project_l21_ball": (0, [cp.sum(terms) <= step]),
        "project_simplex": (0, [y >= 0, weights @ y[:, 0] == step]),
    }[function_name]
    problem = cp.Problem(cp.Minimize(distance + step * penalty), constraints)
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    close(getattr(bp, function_name)(x, step, weights, axis=(0, 1)), y.value, 1e-5)


def test_entmax15_matches_entmax(random):
    torch, entmax = pytest.importorskip("torch"), pytest.importorskip("entmax")
    for blocks in (2, 17, 300):
        x = random.normal(size=(50, blocks))
        close(bp.entmax15(x), entmax.entmax15(torch.from_numpy(x), dim=-1).numpy())


@pytest.mark.parametrize("name", ["l21", "capped-simplex", "at most", "l1-box"])
def test_the_group_threshold_and_the_bounded_sets_match_cvxpy(random, name):
    cp = pytest.importorskip("cvxpy")
    for size in (0.3, 2, 9):
        x = random.normal(size=(20, 3) if name == "l21" else 20)
        w, upper = random.uniform(0.5, 2, 20), random.uniform(0.3, 1, 20)
        center, y = random.uniform(-0.2, 0.2, 20), cp.Variable(x.shape)
        if name == "l21":
            ours = bp.prox_l21(x, size / 4, w, axis=(0, 1))
            penalty, constraints = size / 4 * w @ cp.norm(y, axis=1), []
        elif name == "l1-box":
            ours = bp.project_l1_box(x, size, -0.4, upper, w, center)
            penalty, constraints = 0, [w @ cp.abs(y - center) <= size, y >= -0.4, y <= upper]
        else:
            ours = bp.project_capped_simplex(x, size, upper, w, at_most=name == "at most")
            total = w @ y <= size if name == "at most" else w @ y == size
            penalty, constraints = 0, [total, y >= 0, y <= upper]
        problem = cp.Problem(cp.Minimize(cp.sum_squares(y - x) / 2 + penalty), constraints)
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
        close(ours, y.value, 1e-5)


@pytest.mark.parametrize(
    "name", ["l2inf-ball", "soc", "slope", "permutahedron", "lower", "at most"]
)
def test_the_other_sets_and_the_sorted_norm_match_cvxpy_with_ties(random, name):
    cp = pytest.importorskip("cvxpy")
    for size in (0.3, 2):
        x = random.normal(size=(8, 2) if name in ("l2inf-ball", "slope") else 8).round(1)
        x[5] = x[2]
        w, y = np.sort(random.uniform(0.5, 2, 8).round(1))[::-1], cp.Variable(x.shape)
        penalty, constraints = 0, []
        if name == "l2inf-ball":
            ours = bp.project_l2inf_ball(x, size, w, axis=(0, 1))
            constraints = [cp.multiply(w, cp.norm(y, axis=1)) <= size]
        elif name == "soc":
            ours, constraints = bp.project_soc(x, radius=size), [cp.SOC(size * y[0], y[1:])]
        elif name == "slope":
            ours = bp.prox_slope(x, size / 4, w, axis=(0, 1))
            drops = enumerate(-np.diff(w, append=0), 1)
            penalty = size / 4 * sum(d * cp.sum_largest(cp.norm(y, axis=1), k) for k, d in drops)
        elif name == "permutahedron":
            ours = bp.project_permutahedron(x, random.permutation(size * (w - 1)))
            sums = size * (w - 1).cumsum()
            constraints = [cp.sum_largest(y, k) <= sums[k - 1] for k in range(1, 8)]
            constraints.append(cp.sum(y) == sums[-1])
        elif name == "lower":
            ours = bp.project_capped_simplex(x, size, 0.5, w, lower=-0.3)
            constraints = [w @ y == size, y >= -0.3, y <= 0.5]
        else:
            ours = bp.project_simplex(x, 4 * size, w, 0.1, at_most=True)
            constraints = [w @ (y - 0.1) <= 4 * size, y >= 0.1]
        problem = cp.Problem(cp.Minimize(cp.sum_squares(y - x) / 2 + penalty), constraints)
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
        close(ours, y.value, 1e-5)


def test_known_results():
    for actual, expected in [
        (bp.prox_l21([[3, 4], [0.3, 0.4]], 1, axis=(0, 1)), [[2.4, 3.2], [0, 0]]),
        (bp.project_capped_simplex([3, 0.2, 0.1, -5], 1, 0.5), [0.5, 0.3, 0.2, 0]),
        (bp.project_capped_simplex([3, -9, 0.1, 7], 1, 0.25), [0.25] * 4),
        (bp.project_l1_box([3, 1.4], 0.6, 0, 1, center=[0.9, 0.5]), [1.0, 1]),
        (bp.project_l1_box([3, 1.4], 0.4, 0, 1, center=[0.9, 0.5]), [1, 0.8]),
        (bp.entmax15([0, 0, -np.inf]), [0.5, 0.5, 0]),
        (bp.project_capped_simplex([0.9, 0.6, -0.5], 1, 0.5, lower=-0.3), [0.5, 0.5, 0]),
        (bp.project_capped_simplex([-np.inf] * 2, masked_as_zeros=True), [0.0, 0]),
        (bp.project_simplex([0.25, -1, 0.5], at_most=True), [0.25, 0, 0.5]),
        (bp.prox_l1([0.3, 0.3, 2], 0.5, [0.5, 0, 0.5]), [0.05, 0.3, 1.75]),
        (bp.prox_l1([0.3, 0.3, 2], 0.5, [0.5, 0, np.inf]), [0.05, 0.3, 0]),
        (bp.prox("entmax", [-2, 0, 0.5], alpha=2).y, [0, 0.25, 0.75]),
        (bp.entmax15([0, 2]), [0.0, 1]),
        (bp.prox("entmax15", [-np.inf] * 2).y, [0.0, 0]),
        (bp.sparsemax(np.array([[-np.inf] * 2, [0, 2]])), [[0.0, 0], [0, 1]]),
        (bp.prox_vjp("simplex", [-2, 0, 0.5], cotangent=[np.inf, 1, 0]).x, [0, 0.5, -0.5]),
    ]:
        close(actual, np.array(expected))


def test_steps_and_radii_at_their_limits(random):
    x, center = random.normal(size=(2, 5))
    for prox in (
        bp.prox_sq_l2inf,
        bp.prox_neg_sq_l2inf,
        bp.prox_l2inf,
        bp.prox_sq_l21,
        bp.prox_l21,
    ):
        same(prox(x, 0), x)
    for ball in (bp.project_l21_ball, bp.project_l1_box):
        same(ball(x, 0, center=center), center)
        same(ball(x, np.inf), x)
    same(bp.project_simplex(x, 0), np.zeros(5))


def test_the_gradients_in_the_bounds_are_adjoint_to_their_tangents(random):
    x, cotangent, dlower, dupper = random.normal(size=(4, 3, 6))
    box = {"radius": 1, "lower": -0.3, "upper": np.full(6, 0.2)}
    dy = bp.prox_jvp("l1-box", x, **box, dlower=dlower, dupper=dupper)
    g = bp.prox_vjp("l1-box", x, **box, cotangent=cotangent)
    assert len(g) == 3 and g.lower.any() and g.upper.any()
    close(np.vdot(cotangent, dy), np.vdot(g.lower, dlower) + np.vdot(g.upper, dupper))


def test_any_axes_make_one_problem_of_scalars(random):
    x, radius = random.normal(size=(4, 3, 8, 8)), random.uniform(1, 2, (4, 1, 1, 1))
    expected = bp.project_l21_ball(x.reshape(4, -1), radius.ravel(), axis=-1).reshape(x.shape)
    same(bp.project_l21_ball(x, radius, axis=(1, 2, 3)), expected)
    same(
        bp.project_l21_ball(x[:, 0], 1, axis=((1, 2), ())),
        bp.project_l21_ball(x[:, :1], 1, axis=(1, 2, 3))[:, 0],
    )
    same(bp.sparsemax(x, axis=(2, 3)), bp.sparsemax(x.reshape(4, 3, 64)).reshape(x.shape))
    same(bp.prox_l21(x, 7, axis=(1, (2, 3))), bp.prox_l21(x.reshape(4, 3, 64), 7).reshape(x.shape))
    per_channel = random.uniform(0.1, 0.2, (3, 1, 1))
    y = bp.project_l1_box(x, 50, -per_channel, per_channel, axis=(1, 2, 3))
    close(np.abs(y).max(axis=(0, 2, 3)), per_channel.ravel())
    close(
        bp.project_l1_box(
            x.T, 50, -per_channel.T[..., None], per_channel.T[..., None], axis=(0, 1, 2)
        ),
        y.T,
    )


def test_the_scalar_names_read_axis_as_numpy_does(random):
    x = random.normal(size=(4, 3, 5))
    for axis in (None, 0, -1, (1, 2), [0, 2], (0, 1, 2)):
        over = tuple(axis) if isinstance(axis, list) else axis
        close(bp.prox_l1(x, 0.5, axis=axis), np.sign(x) * np.maximum(abs(x) - 0.5, 0))
        ball = bp.project_l1_ball(x, 0.25, axis=axis)
        close(abs(ball).sum(over), np.full_like(x.sum(over), 0.25))
        close(bp.prox_linf(x, 0.25, axis=axis), x - ball)
    close(bp.prox_l1([3 + 4j, 1], 2.5), np.array([1.5 + 2j, 0]))


def test_axes_are_not_guessed():
    images, column = np.ones((4, 3, 8, 8)), [[0.2], [0.5], [0.9]]
    for call in [
        lambda: bp.project_l21_ball(images, 1),
        lambda: bp.prox("sq-l2inf", images, 1),
        lambda: bp.project_l1_box(images, 1),
        lambda: bp.project_l1_box(images[0], 1),
        lambda: bp.project_simplex(column),
        lambda: bp.project_capped_simplex(np.array([column])),
    ]:
        with pytest.raises(ValueError, match="needs axis="):
            call()
    for y in (bp.sparsemax(column), bp.entmax15(column), bp.project_simplex(column, axis=-1)):
        same(y, np.ones((3, 1)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_small_call_takes_the_short_way_to_the_same_bits(random, dtype, monkeypatch):
    x = random.normal(size=(2, 3, 4)).astype(dtype)
    sizes = random.uniform(0.5, 1, x.shape)
    per_problem = [1, np.float32(0.5), sizes[..., 0], sizes[..., :1], sizes[0, :, 0], [[1], [2]]]
    per_value = [1, sizes, sizes[0, 0].tolist(), sizes[:, :1], sizes[..., :1], sizes.ravel()]
    calls = [{"radius": np.copy(r) if isinstance(r, np.ndarray) else r} for r in per_problem] + [
        {"radius": 1, name: np.copy(value) if isinstance(value, np.ndarray) else value}
        for name in ("weights", "center", "upper")
        for value in per_value
    ]
    general = [bp.project_l1_box(x, **call, axis=-1, check=True) for call in calls]
    monkeypatch.delattr("batchprox._prox.operators.apply")
    for call, expected in zip(calls, general, strict=True):
        same(bp.project_l1_box(x, **call, axis=-1), expected)


def test_arguments_take_every_shape_that_the_command_line_does(random):
    x, step, weights = random.normal(size=(3, 4)), random.uniform(1, 2, 3), random.uniform(1, 2, 12)
    expected = bp.prox_l2inf(x, step, weights.reshape(3, 4), axis=-1)
    for step_shape, weights_shape in [((3, 1), (12,)), ((3, 1, 1), (3, 4, 1))]:
        given = step.reshape(step_shape), weights.reshape(weights_shape)
        same(bp.prox_l2inf(x, *given, axis=-1, max_memory="1GB"), expected)
    same(bp.prox_l2inf(x.T, step[None], weights.reshape(3, 4).T.ravel(), axis=0), expected.T)
    same(bp.prox_l2inf(x[0], step[:1], weights[None, :4]), expected[0])


def test_weakly_convex_prox_matches_a_scalar_search(random):
    """At the level t = min √ω‖y‖, each block is the nearest one of at least that size."""
    optimize = pytest.importorskip("scipy.optimize")
    x, weights, step = random.normal(size=(7, 3)), random.uniform(0.5, 2, 7), 0.2
    norms = np.linalg.norm(x, axis=1)

    def slope(t):
        return (np.maximum(t / weights**0.5 - norms, 0) / weights**0.5).sum() - 2 * step * t

    t = optimize.brentq(slope, 1e-3, 100, xtol=1e-15)
    expected = x * np.maximum(t / weights**0.5 / norms, 1)[:, None]
    close(bp.prox_neg_sq_l2inf(x, step, weights, axis=(0, 1)), expected)


def test_moreau_identity_holds_between_the_dual_pairs(random):
    x, weights = random.normal(size=(40, 9, 3)), random.uniform(0.1, 10, (40, 9))
    step = 10 ** random.uniform(-2, 2, 40)
    close(bp.prox_l2inf(x, step, weights) + bp.project_l21_ball(x, step, 1 / weights), x)
    close(bp.prox_sq_l2inf(x, step, weights) + bp.prox_sq_l21(x, 0.25 / step, weights**-0.5), x)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_batch_equals_its_problems_one_by_one(random, function_name, dtype):
    function = getattr(bp, function_name)
    x = random.normal(size=(2, 3, 5)).astype(dtype)
    step, weights = random.uniform(0.1, 0.2, (2, 1)), random.uniform(0.5, 2, (3, 5)).astype(dtype)
    y = function(x, step, weights, axis=-1)
    for i, j in np.ndindex(2, 3):
        same(y[i, j], function(x[i, j], step[i, 0], weights[j]))


def test_axes_may_be_anywhere(random):
    x, center = random.normal(size=(2, 4, 5, 3))
    weights = random.uniform(0.5, 2, (4, 5))
    moved = bp.prox("sq-l21", x.T, 0.1, weights.T, center.T, axis=(1, 0))
    plain = bp.prox("sq-l21", x, 0.1, weights, center)
    same(moved.y, plain.y.T)
    same(moved.dual, plain.dual.T)
    close(plain.y, center + bp.prox_sq_l21(x - center, 0.1, weights))
    same(bp.project_simplex(x[0], axis=0), bp.project_simplex(x[0].T).T)


def test_any_layout_and_type_gives_the_same_answer():
    x = np.array([[3.0, -1, 4], [1, 5, -9]])
    unaligned = np.frombuffer(b"\0" + x.tobytes(), offset=1).reshape(x.shape)
    forms = [
        x.tolist(),
        x.astype("i2"),
        x.astype(">f8"),
        np.asfortranarray(x),
        unaligned,
        np.repeat(x, 2, 1)[:, ::2],
        np.broadcast_to(x, x.shape),
    ]
    for form in forms:
        same(bp.prox_l2inf(form, 2, axis=-1), np.array([[2.5, -1, 2.5], [1, 5, -7]]))
    same(bp.prox_l2inf(x.astype("f2"), 2, axis=-1), np.array([[2.5, -1, 2.5], [1, 5, -7]], "f2"))
    same(bp.prox_l2inf(np.array([3 + 4j, 1j], "c8"), 2.5), np.array([1.5 + 2j, 1j], "c8"))
    assert bp.prox_l2inf(np.empty((0, 4, 2)), 1).shape == (0, 4, 2)


def test_a_projection_by_name_takes_a_radius():
    assert bp.prox("simplex", [0.0, 3.0]).y.tolist() == [0, 1]
    result = bp.prox("l21-ball", [0.0, 3.0], radius=2)
    assert (result.y.tolist(), result.index) == ([0, 2], 1)
    with pytest.raises(TypeError, match="takes one step"):
        bp.prox("l2inf", [0.0, 3.0], radius=2)


def test_refusals_are_in_the_callers_terms():
    x, z = np.ones((4, 3), np.float32), np.ones((4, 3), np.float32)
    for message, keywords in [
        (r"shape \(4, 2\), which does not broadcast to \(4, 3\)", {"weights": x[:, :2], "axis": 0}),
        ("step is inf; .* in float32", {"step": 1e50}),
        (r"weights\[2, 0\] is inf; .* in float32", {"weights": [[1], [1], [1e50], [1]]}),
        (r"weights\[1\] is 0; .* in float32", {"weights": [1, 1e-60, 1]}),
        (r"weights\[0, 2\] is -1;", {"weights": [[1, 1, -1]] + [[1] * 3] * 3, "axis": 0}),
        ("^out overlaps center", {"center": z, "out": z}),
        ("max_memory is '1X'", {"max_memory": "1X"}),
    ]:
        with pytest.raises(ValueError, match=message):
            bp.prox_sq_l2inf(x, **{"step": 1, "axis": -1} | keywords)


def test_out_in_place_strided_and_swapped(random):
    x = random.normal(size=(3, 8, 2))
    expected = bp.prox_sq_l2inf(x, 0.5)
    for out in (np.empty((3, 8, 4))[..., ::2], np.empty(x.shape, ">f8"), x):
        assert bp.prox_sq_l2inf(x, 0.5, out=out) is out
        same(out.astype(float), expected)


def test_a_flagged_small_call_in_place_is_applied_once():
    x = np.array([[3.0, 1], [np.nan, 1]])
    with pytest.warns(bp.FlaggedWarning, match="problem 1"):
        bp.prox_l2inf(x, 0.5, axis=np.int64(1), out=x)
    same(x[0], np.array([2.5, 1]))


@pytest.mark.parametrize("axis", [(-2, -1), 0, 1, ((2, 3), 1), (3, 0)], ids=str)
def test_dense_input_is_not_copied(random, axis):
    x = random.normal(size=(10, 10, 20, 40))
    tracemalloc.start()
    bp.prox_sq_l2inf(x, 0.5, out=x, axis=axis, check=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 20


def test_every_dense_layout_gives_the_same_result_and_derivatives(random):
    for _ in range(200):
        shape = tuple(random.integers(1, 4, 4))
        axes = random.permutation(4).tolist()
        axis = (axes[: random.integers(1, 3)], axes[2 : random.integers(2, 4)])
        parts = random.normal(size=(2, 3, *shape))
        plain = parts[0] + 1j * parts[1] if random.random() < 0.3 else parts[0]
        order = [*axes[2 + len(axis[1]) :], *axes[len(axis[0]) : 2]]
        order = [*sorted(order), *sorted(axis[0]), *sorted(axis[1])]

        def laid_out(array, order):
            return np.ascontiguousarray(array.transpose(order)).transpose(np.argsort(order))

        def results(x, center, direction, axis=axis):
            call = {"x": x, "step": 0.2, "center": center, "axis": axis}
            gradients = bp.prox_vjp("sq-l21", **call, cotangent=direction)
            return bp.prox_sq_l21(**call), bp.prox_jvp("sq-l21", **call, dx=direction), *gradients

        actual = results(*(laid_out(array, random.permutation(4)) for array in plain))
        for pair in zip(actual, results(*(laid_out(a, order) for a in plain)), strict=True):
            close(*pair)


def test_blocks_of_unequal_size_are_padded_blocks(random):
    close(bp.prox_l21([3, 4, 1], 1, block_offsets=[0, 2, 3]), np.array([2.4, 3.2, 0]))
    x, weights, starts = random.normal(size=(4, 6)), [1.5, 1, 0.7, 0.5], [0, 3, 3, 4, 6]
    present = np.arange(3) < np.diff(starts)[:, None]
    padded = np.zeros((4, 4, 3))
    padded[:, present] = x
    for name in ("l21", "sq-l2inf", "l2inf", "sq-l21", "l21-ball", "l2inf-ball", "slope"):
        expected = bp.prox(name, padded, 0.4, weights).y[:, present]
        close(bp.prox(name, x, 0.4, weights, block_offsets=starts).y, expected)
        close(bp.prox(name, x.T, 0.4, weights, block_offsets=starts, axis=0).y, expected.T)
    for words, keywords in [
        ("block_offsets", {"block_offsets": [0, 4, 3, 6]}),
        ("block_offsets", {"block_offsets": [0, 3, 5]}),
        ("one axis", {"block_offsets": starts, "axis": (0, 1)}),
        ("together", {"block_offsets": starts, "offsets": [0, 4]}),
    ]:
        with pytest.raises(ValueError, match=words):
            bp.prox_l21(x, 1, **keywords)


def test_ragged_batches(random):
    x = random.normal(size=(7, 2))
    result = bp.prox("l2inf", x, [1, 2, 0.5], offsets=[0, 3, 3, 7])
    same(result.y[3:], bp.prox_l2inf(x[3:], 0.5, axis=(0, 1)))
    assert result.dual.shape == (7,)
    assert result.threshold.shape == (3,)


def test_the_two_derivatives_are_adjoint_and_match_differences(random):
    x, dx, cotangent = random.normal(size=(3, 4, 6, 2))
    weights, dweights = random.uniform(0.5, 2, (2, 6))
    dy = bp.prox_jvp("sq-l2inf", x, 0.5, weights, dx=dx, dstep=2, dweights=dweights)
    ahead, behind = (
        bp.prox_sq_l2inf(x + h * dx, 0.5 + 2 * h, weights + h * dweights) for h in (1e-6, -1e-6)
    )
    close(dy, (ahead - behind) / 2e-6, 1e-7)
    g = bp.prox_vjp("sq-l2inf", x, 0.5, weights, cotangent=cotangent)
    close(
        np.vdot(cotangent, dy), np.vdot(g.x, dx) + 2 * g.step.sum() + (g.weights * dweights).sum()
    )


def test_flagged_problems_are_named_and_leave_the_others_alone():
    x = np.ones((2, 3, 4))
    x[1, 2, 0] = np.nan
    with pytest.warns(bp.FlaggedWarning, match=r"problem \(1, 2\): .*NaN") as caught:
        y = bp.project_simplex(x)
    assert caught[0].filename == __file__
    assert np.isnan(y[1, 2]).all()
    assert (y[0] == 0.25).all()
    assert bp.prox("simplex", x, 1, check=False).status[1, 2] == bp.Status.NOT_FINITE


ONES = np.ones((2, 3, 2))


@pytest.mark.parametrize(
    ("error", "words", "call"),
    [
        (ValueError, "needs axis=", lambda: bp.prox_l2inf(ONES[0], 1)),
        (ValueError, "axis is 3", lambda: bp.prox_l2inf(ONES, 1, axis=3)),
        (ValueError, "scalar", lambda: bp.prox_l2inf(1.0, 1)),
        (ValueError, "step.*-1", lambda: bp.prox_l2inf(ONES, -1)),
        (ValueError, "radius.*nan", lambda: bp.project_simplex(ONES, np.nan)),
        (ValueError, "step", lambda: bp.prox_neg_sq_l2inf(ONES, 0.5)),
        (ValueError, r"step has shape \(3,\)", lambda: bp.prox_l2inf(ONES, [1, 2, 3])),
        (ValueError, r"weights has shape \(5,\)", lambda: bp.prox_l2inf(ONES, 1, np.ones(5))),
        (ValueError, "weights", lambda: bp.prox_l2inf(ONES, 1, [1, -1, 1])),
        (ValueError, "method", lambda: bp.prox_l2inf(ONES, 1, method="fast")),
        (ValueError, "threads", lambda: bp.prox_l2inf(ONES, 1, threads=-1)),
        (ValueError, "out has shape", lambda: bp.prox_l2inf(ONES, 1, out=np.ones(12))),
        (
            ValueError,
            "read-only",
            lambda: bp.prox_l2inf(ONES, 1, out=np.broadcast_to(1.0, (2, 3, 2))),
        ),
        (ValueError, "must be one of", lambda: bp.prox("l3", ONES, 1)),
        (TypeError, "out holds float32", lambda: bp.prox_l2inf(ONES, 1, out=ONES.astype("f4"))),
        (TypeError, "x holds complex", lambda: bp.project_simplex([1j])),
        (TypeError, "x holds str", lambda: bp.prox_l2inf(["1"], 1)),
        (TypeError, "needs a step", lambda: bp.prox_l2inf(ONES, None)),
        (TypeError, "'wieghts'", lambda: bp.prox_l2inf(ONES, 1, wieghts=1)),
        (TypeError, "'dim'.*axis=", lambda: bp.sparsemax(ONES, dim=1)),
        (TypeError, "only xarray", lambda: bp.sparsemax(ONES, axis="time")),
        (ValueError, "different axes", lambda: bp.prox_l2inf(ONES, 1, axis=(0, 1, -2))),
        (ValueError, "^radius has shape", lambda: bp.project_simplex(np.eye(3), np.ones((1, 3)))),
        (ValueError, "sort", lambda: bp.entmax15(ONES, method="sort")),
        (ValueError, "radius", lambda: bp.project_capped_simplex([1, 2, 3], upper=0.25)),
        (ValueError, "lower|upper", lambda: bp.project_l1_box([1, 2], 1, 1, -1)),
        (ValueError, r"center\[1\]", lambda: bp.project_l1_box([1, 2], 1, 0, 1, center=[0, 2])),
        (ValueError, "upper", lambda: bp.prox("simplex", [1, 2], upper=1)),
        (TypeError, "offsets", lambda: bp.prox_l2inf([1, 2], 1, offsets=[0.0, 2.0])),
    ],
)
def test_bad_arguments_are_named(error, words, call):
    with pytest.raises(error, match=words):
        call()


def test_it_works_in_a_forked_child(random):
    x = random.normal(size=(2000, 64, 4))
    expected = bp.prox_sq_l2inf(x, 0.5)  # This starts the parent's threads.
    child = multiprocessing.get_context("fork").Process(
        target=lambda: same(bp.prox_sq_l2inf(x, 0.5), expected)
    )
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


DAEMON = """
import threading, numpy as np, batchprox as bp
x, started = np.random.default_rng(0).normal(size=(200, 50)), threading.Event()
def work():
    while True:
        started.set()
        {call}
for _ in range(2):
    threading.Thread(target=work, daemon=True).start()
started.wait()
threading.Event().wait(0.05)
"""


@pytest.mark.parametrize(
    "call", ["bp.sparsemax(x)", "bp.denoise(x, 1e9, method='fb', tol=1e-15, max_iter=10**9)"]
)
def test_python_can_exit_while_a_daemon_thread_is_in_a_call(call):
    script = DAEMON.format(call=call)
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert (result.returncode, result.stderr) == (0, b"")
