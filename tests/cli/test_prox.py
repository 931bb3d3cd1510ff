"""batchprox prox: its answers, its flags, the files that NumPy writes, and bad input."""

import os

import numpy as np
import pytest

OPERATORS = ["sq-l2inf", "neg-sq-l2inf", "l2inf", "sq-l21", "l21-ball", "simplex"]
PROX = ("prox", "x.npy", "-o", "y.npy")


def reference(op, x, step, w):
    """One problem of shape (blocks, dim), by sorting, in long double."""
    x, w, step = x.astype(np.longdouble), w.astype(np.longdouble), np.longdouble(step)
    norm = np.sqrt((x * x).sum(axis=1))
    r, c, a, b = {
        "sq-l2inf": (np.sqrt(w) * norm, 1 / w, 0, 2 * step),
        "neg-sq-l2inf": (-np.sqrt(w) * norm, 1 / w, 0, -2 * step),
        "l2inf": (w * norm, w**-2, step, 0),
        "sq-l21": (norm / w, w**2, 0, 1 / (2 * step)),
        "l21-ball": (norm / w, w**2, step, 0),
        "simplex": (x[:, 0] / w, w**2, step, 0),
    }[op]
    order = np.argsort(-r)
    t = np.max((np.cumsum((c * r)[order]) - a) / (np.cumsum(c[order]) + b))
    if op == "simplex":
        return (w * np.maximum(r - t, 0))[:, None]
    if op == "neg-sq-l2inf":
        return x * np.maximum(1, t / r)[:, None]
    capped = np.minimum(1, max(t, 0) / r)[:, None]
    return x * (capped if op.endswith("l2inf") else 1 - capped)


def assert_close(actual, expected, scale=1.0):
    assert actual.shape == np.shape(expected)
    assert np.abs(actual - expected).max() <= 16 * np.finfo(actual.dtype).eps * scale


def save(**arrays):
    for name, array in arrays.items():
        np.save(f"{name}.npy", array)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize("op", OPERATORS)
def test_operator_with_its_own_step_weights_and_center_per_problem(batchprox, backend, rng, op):
    x, center = rng.normal(size=(2, 5, 7, 1 if op == "simplex" else 3))
    w, step = rng.uniform(0.5, 2, (5, 7)), rng.uniform(0.02, 0.1, 5)
    save(x=x, c=center, w=w, s=step)
    flags = ["--radius" if op in ("l21-ball", "simplex") else "--step", "s.npy", "--op", op]
    flags += ["--weights", "w.npy", "--center", "c.npy", "--backend", backend]
    expected = center + [reference(op, *one) for one in zip(x - center, step, w, strict=True)]
    for method in ("sort", "newton"):
        report = batchprox.json(*PROX, *flags, "--method", method)
        assert (report["backend"], report["method"]) == (backend, method)
        assert (report["shape"], report["flagged"]) == (list(x.shape), 0)
        assert_close(np.load("y.npy"), expected, np.abs(x - center).max())


def test_every_output_of_a_known_answer(batchprox, backend):
    save(x=np.array([[[0, 0], [3, 4]]], np.float32))
    names = ["dual", "threshold", "index", "value", "status"]
    outputs = [word for name in names for word in (f"--{name}", f"{name}.npy")]
    summary = batchprox(*PROX, "--step", 0.5, "--backend", backend, *outputs).stdout
    assert f"back end {backend}" in summary and "method newton" in summary
    assert_close(np.load("y.npy"), [[[0, 0], [1.5, 2]]], 2.5)
    assert_close(np.load("dual.npy"), [[0, 1]])
    assert_close(np.load("threshold.npy"), [2.5], 2.5)
    assert_close(np.load("value.npy"), [6.25], 6.25)
    assert np.load("index.npy").tolist() == [1]
    assert np.load("status.npy").tolist() == [0]
    assert batchprox.files() == sorted(f"{name}.npy" for name in [*names, "x", "y"])


def test_shared_weights_and_center_and_lists(batchprox, rng):
    x, center, w = rng.normal(size=(3, 3, 2)), rng.normal(size=(3, 2)), np.array([1, 2, 0.5])
    save(x=x, c=center)
    batchprox(*PROX, "--step", "0.5, 1,+2e0", "--weights", "1,2,.5", "--center", "c.npy")
    expected = [reference("sq-l2inf", x[i] - center, 2.0 ** (i - 1), w) for i in range(3)]
    assert_close(np.load("y.npy"), center + expected, 4)
    batchprox(*PROX, "--step", 1, "--weights", 3)
    assert_close(np.load("y.npy"), [reference("sq-l2inf", p, 1, np.full(3, 3)) for p in x], 4)


@pytest.mark.parametrize(
    ("flags", "x", "expected"),
    [
        ("--op l21 --step 1", [[[3, 4], [0.3, 0.4]]], [[[2.4, 3.2], [0, 0]]]),
        ("--op capped-simplex --upper 0.5", [3, 0.2, 0.1, -5], [0.5, 0.3, 0.2, 0]),
        ("--op capped-simplex --radius 1 --upper 0.25", [3, -9, 0.1, 7], [0.25] * 4),
        ("--op capped-simplex --upper 0.25,inf,1 --at-most", [3, 0.5, -1], [0.25, 0.5, 0]),
        ("--op l1-box --radius 0.6 --center 0.9,0.5 --lower 0 --upper 1", [3, 1.4], [1, 1]),
        ("--op l1-box --radius 0.4 --center 0.9,0.5 --lower 0 --upper 1", [3, 1.4], [1, 0.8]),
        ("--op l1-box --radius 2 --lower -inf --upper 0.5", [3, -2], [0.5, -1.5]),
        ("--op entmax15", [[0, 0, -np.inf], [-np.inf] * 3], [[0.5, 0.5, 0], [0, 0, 0]]),
        ("--op entmax15", [0, 2], [0, 1]),
        ("--step 0", [3, -4], [3, -4]),
        ("--op l21-ball --radius 0 --center 1,2", [3, -4], [1, 2]),
        ("--op l21-ball --radius inf", [3, -4], [3, -4]),
        ("--op simplex --radius 0", [3, -4], [0, 0]),
    ],
)
def test_known_results(batchprox, backend, flags, x, expected):
    save(x=np.array(x, float))
    batchprox(*PROX, *flags.split(), "--backend", backend)
    assert_close(np.load("y.npy"), expected, 4)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--op capped-simplex --upper 0.25", "radius"),
        ("--op capped-simplex --upper 1,-1,1", "--upper[1] is -1"),
        ("--op l1-box --radius 1 --lower 0,0,0 --upper 1,1,-1", "[2]"),
        ("--op l1-box --radius 1 --lower 0 --upper 1 --center 0,2,0", "--center[1] is 2"),
        ("--op entmax15 --weights 1,2,3", "--weights was given; it does not apply to entmax15"),
    ],
)
def test_bounds_that_no_point_meets(batchprox, flags, message):
    save(x=np.ones((2, 3)))
    assert message in batchprox.refuses(*PROX, *flags.split())


@pytest.mark.parametrize(
    ("step", "weights", "center"),
    [((3, 1), (3, 1), (2,)), ((3, 1, 1), (12,), (3, 1, 2)), ((1, 1), (1, 4, 1), (4, 1))],
)
def test_arguments_broadcast_in_every_chunk(batchprox, rng, step, weights, center):
    x = rng.normal(size=(3, 4, 2))
    s, w, c = (rng.uniform(0.5, 2, shape) for shape in (step, weights, center))
    save(x=x, s=s, w=w, c=c)
    flags = ["--step", "s.npy", "--weights", "w.npy", "--center", "c.npy"]
    batchprox(*PROX, *flags, "--max-memory", 400)
    s = np.broadcast_to(s.ravel(), 3)
    w = np.broadcast_to(w if weights == (3, 1) else w.reshape(-1, 4), (3, 4))
    expected = c + [reference("sq-l2inf", *one) for one in zip(x - c, s, w, strict=True)]
    assert_close(np.load("y.npy"), expected, 4)


def test_a_bad_weight_is_named_by_its_place_in_the_file(batchprox):
    save(x=np.ones((6, 4)), w=[[1], [1], [1], [1], [-2], [1]])
    flags = ["--step", 1, "--weights", "w.npy", "--max-memory", 200]
    assert "--weights[4, 0] is -2;" in batchprox.refuses(*PROX, *flags)


def test_ragged_batch(batchprox, backend, rng):
    offsets = np.array([0, 0, 4, 5, 5, 40], np.uint8)
    x, w = rng.normal(size=(40, 2)), rng.uniform(0.5, 2, 40)
    save(x=x, o=offsets, w=w)
    flags = ["--offsets", "o.npy", "--weights", "w.npy", "--dual", "p.npy", "--backend", backend]
    assert batchprox.json(*PROX, "--step", 1, *flags)["shape"] == [5, 40, 2]
    for part in (slice(0, 4), slice(4, 5), slice(5, 40)):
        assert_close(np.load("y.npy")[part], reference("sq-l2inf", x[part], 1, w[part]), 4)
        assert_close(np.load("p.npy")[part].sum(), 1)


def test_fewer_dimensions_mean_dim_1(batchprox):
    for x, read_as in (([0.5, 0, 0], "1 problem of 3"), ([[0.5, 0, 0]] * 2, "2 problems of 3")):
        save(x=x)
        assert f"{read_as} blocks of dim 1" in batchprox(*PROX, "--op", "simplex").stdout
        assert_close(np.load("y.npy"), np.broadcast_to([2 / 3, 1 / 6, 1 / 6], np.shape(x)))


@pytest.mark.parametrize("shape", [(0, 4, 2), (3, 0, 2), (0,)])
def test_empty_batches(batchprox, shape):
    save(x=np.zeros(shape))
    batchprox(*PROX, "--step", 1, "--dual", "p.npy")
    assert np.load("y.npy").shape == shape


def test_a_nan_flags_its_problem_alone(batchprox, backend, rng):
    x = rng.normal(size=(4, 5, 2))
    flags = ["--step", 1, "--status", "s.npy", "--backend", backend]
    save(x=x)
    batchprox(*PROX, *flags)
    expected = np.load("y.npy")
    x[2, 1, 0] = expected[2] = np.nan
    save(x=x)
    result = batchprox(*PROX, *flags, "--json", "--quiet", status=3)
    assert '"flagged": 1' in result.stdout
    assert "1 problem flagged (2," in result.stderr and "NaN" in result.stderr
    np.testing.assert_array_equal(np.load("y.npy"), expected)
    assert np.load("s.npy").tolist() == [0, 0, 1, 0]


def test_in_place_and_quietly(batchprox):
    save(x=[[[3.0, 4.0]]])
    result = batchprox("prox", "x.npy", "-o", "x.npy", "--step", 0.5, "--quiet")
    assert result.stdout + result.stderr == ""
    assert_close(np.load("x.npy"), [[[1.5, 2]]], 2.5)
    assert batchprox.files() == ["x.npy"]


@pytest.mark.device
def test_both_back_ends_agree_on_a_real_ecg(batchprox, data):
    path = data / "signals" / "ecg_ptb_windows.npy"
    for backend in ("cpu", "cuda"):
        batchprox("prox", path, "-o", f"{backend}.npy", "--step", 0.5, "--backend", backend)
    expected = np.array([reference("sq-l2inf", x, 0.5, np.ones(15)) for x in np.load(path)])
    for backend in ("cpu", "cuda"):
        error = np.linalg.norm(np.load(f"{backend}.npy") - expected, axis=2)
        assert (error <= 16 * 2.0**-23 * np.linalg.norm(expected, axis=2)).all()


@pytest.mark.parametrize(
    "code", ["f2", "f4", "f8", "c8", "c16", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "b1"]
)
def test_every_layout_that_numpy_writes(batchprox, rng, code):
    values = rng.uniform(
        0 if code[0] in "ub" else -120, 250 if code[0] == "u" else 120, (2, 6, 5, 3)
    )
    x = (values[0] + 1j * values[1] if code[0] == "c" else values[0]).astype(code)
    real = np.float32 if code in ("f2", "f4", "c8") else np.float64
    save(x=x.view(real) if code[0] == "c" else x.astype(real))
    batchprox(*PROX, "--step", 0.5)
    expected = np.load("y.npy").view(code if code[0] == "c" else real)

    for order, layout, version in ((">", "C", 1), ("<", "F", 2), (">", "F", 3)):
        with open("x.npy", "wb") as file:
            stored = x.astype(order + code, order=layout)
            np.lib.format.write_array(file, stored, version=(version, 0))
        notes = batchprox(*PROX, "--step", 0.5, "--max-memory", "1K").stderr
        assert ("converted" in notes) == (expected.dtype != x.dtype)
        np.testing.assert_array_equal(np.load("y.npy"), expected, strict=True)


def test_dtype_converts(batchprox):
    save(x=np.ones((2, 2)))
    assert "converted to float32" in batchprox(*PROX, "--step", 1, "--dtype", "float32").stderr
    assert np.load("y.npy").dtype == np.float32


def test_a_second_array_in_the_file_is_mentioned(batchprox):
    with open("x.npy", "wb") as file:
        np.save(file, np.ones(2))
        np.save(file, np.ones(2))
    assert "only that array is read" in batchprox(*PROX, "--step", 1).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "--step is missing"),
        ("--step -1", "--step is -1;"),
        ("--step nan", "--step is nan;"),
        ("--step 1,inf", "--step[1] is inf;"),
        ("--step 1e60", "in float32, or else use --dtype float64"),
        ("--step 1 --weights 1,1e-60,1", "positive in float32"),
        ("--step 1 --upper 1", "--upper was given; it does not apply to sq-l2inf"),
        ("--step 1 --at-most", "--at-most was given; it does not apply"),
        ("--op l21 --step 1 --method sort", "sort; it does not apply to l21"),
        ("--step 1,2,3", "--step has 3 values; it must have 1 value, or 2"),
        ("--step half", "--step is 'half'"),
        ("--step absent.npy", "cannot read absent.npy"),
        ("--step 1 --step 2", "--step"),
        ("--radius 1", "sq-l2inf takes --step"),
        ("--op l21-ball --step 1", "l21-ball takes --radius"),
        ("--op simplex", "simplex needs dim 1"),
        ("--op l3 --step 1", "--op is 'l3'; it must be sq-l2inf, "),
        ("--op neg-sq-l2inf --step 0.25 --weights 1,2,1", "1/(2 max weight) = 0.25"),
        ("--step 1 --weights 1,-1,1", "--weights[1] is -1;"),
        ("--step 1 --weights 1,2", "--weights has 2 values; it must have 3"),
        ("--step 1 --weights transposed.npy", "--weights has the shape (3, 2)"),
        ("--step 1 --center transposed.npy", "--center has the shape (3, 2)"),
        ("--step 1 --method fast", "auto, sort or newton"),
        ("--step 1 --dual y.npy", "would overwrite"),
        ("--step 1 --dual ./x.npy", "would overwrite IN"),
        ("--step 1 --dual absent/p.npy", "cannot write absent/p.npy"),
        ("--step 1 --dual .", "it is a folder"),
        ("--step 1 --max-memory 20", "one problem needs 53 bytes of memory, and"),
        ("--step 1 --max-memory lots", "--max-memory is 'lots'"),
        ("--step 1 --threads -1", "--threads is '-1'"),
        ("--step 1 --devices first", "--devices is 'first'"),
        ("--step 1 --dtype float16", "float32 or float64"),
        ("--step 1 --stpe 2", "not expected: --stpe 2"),
        ("--step 1 --dual p.CSV", "--dual is p.CSV; prox writes only .npy"),
        ("--step 1 --dual /dev/stdout", "must be a regular file"),
    ],
)
def test_bad_flags(batchprox, flags, message):
    save(x=np.ones((2, 3, 4), np.float32), transposed=np.ones((3, 2)), y=[7])
    assert message in batchprox.refuses(*PROX, *flags.split())
    assert np.load("y.npy").tolist() == [7]


@pytest.mark.parametrize(
    ("offsets", "message"),
    [
        ([1, 6], "--offsets[0] is 1"),
        ([0, 4, 3, 6], "--offsets[2] is 3, below the 4"),
        ([0, 4, 7], "--offsets[2] is 7; the last offset must be the 6 blocks"),
        ([0.0, 6.0], "must hold integers"),
        ([[0, 6]], "in one dimension"),
    ],
)
def test_bad_offsets(batchprox, offsets, message):
    save(x=np.ones((6, 2)), o=offsets)
    assert message in batchprox.refuses(*PROX, "--step", 1, "--offsets", "o.npy")


def write_header(shape):
    with open("x.npy", "wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)


def write_bytes(content):
    with open("x.npy", "wb") as file:
        file.write(content)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda: None, "cannot read x.npy: No such file"),
        (lambda: os.mkdir("x.npy"), "it is a folder"),
        (lambda: os.mkfifo("x.npy"), "must be a regular file"),
        (lambda: write_bytes(b""), "x.npy is empty"),
        (lambda: write_bytes(b"1,2\n3,4\n"), "not a .npy file"),
        (lambda: write_bytes(b"\x93NUMPY\x04\x00"), "format version 4.0"),
        (lambda: write_bytes(b"\x93NUMPY\x02\x00\xff\xff\xff\xff"), "the limit is 1048576"),
        (lambda: (np.savez("x", np.ones(2)), os.rename("x.npz", "x.npy")), ".npz archive"),
        (lambda: (save(x=np.ones(9)), os.truncate("x.npy", 150)), "needs 72 bytes of data"),
        (lambda: write_header((10**9, 10**6)), "needs 4000000000000000 bytes"),
        (lambda: write_header((10**15, 0)), "problems with no blocks"),
        (lambda: save(x=np.array([1, None])), "Python objects"),
        (lambda: save(x=np.array(["1"])), "element type '<U1'"),
        (lambda: save(x=np.zeros(2, [("a", "f4")])), "named fields"),
        (lambda: save(x=1.0), "has the shape ()"),
        (lambda: save(x=np.ones((1, 2, 3, 4))), "has the shape (1, 2, 3, 4)"),
        (lambda: save(x=np.ones((1, 2, 0))), "dim must be at least 1"),
    ],
)
def test_bad_files(batchprox, write, message):
    write()
    assert message in batchprox.refuses(*PROX, "--step", 1)


@pytest.mark.parametrize(
    ("flags", "x", "y"),
    [
        ("--op l21 --step 1 --block-offsets 0,2,3", [[3, 4, 1]], [[2.4, 3.2, 0]]),
        ("--op l21 --step 1 --block-offsets 0,2,3 --weights 1,0", [3, 4, 1], [2.4, 3.2, 1]),
        ("--op l2inf-ball --radius 1", [[[3, 4], [0.3, 0.4]]], [[[0.6, 0.8], [0.3, 0.4]]]),
        ("--op capped-simplex --lower=-0.3 --upper 0.5", [0.9, 0.6, -0.5], [0.5, 0.5, 0]),
        ("--op entmax --alpha 1", [0, np.log(3)], [0.25, 0.75]),
        ("--op soc", [0, 3, 4], [2.5, 1.5, 2]),
        ("--op slope --step 1 --weights 2,1,0.5", [1, -4, 3.5], [0.5, -2.25, 2.25]),
        ("--op permutahedron", [50, -10, 30], [3, 1, 2]),
    ],
)
def test_known_results_of_the_other_operators(batchprox, backend, flags, x, y):
    save(x=np.array(x, float))
    batchprox.json(*PROX, *flags.split(), "--backend", backend)
    assert_close(np.load("y.npy"), y, scale=4)
