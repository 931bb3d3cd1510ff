"""denoise and disperse: each keyword reaches the library, and frames keep their labels."""

import os
import signal
import threading
from xml.etree import ElementTree

import numpy as np
import pytest

import batchprox as bp

pytestmark = pytest.mark.filterwarnings("error::batchprox.ConvergenceWarning")
SQUARE = [[100, 100], [100, 200], [200, 200], [200, 100]]


def close(actual, expected, tolerance=1e-7):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)


@pytest.fixture
def noisy(random):
    return np.sin(np.linspace(0, 6, 80)) + 0.1 * random.normal(size=(2, 3, 80))


def test_one_signal_is_the_whittaker_smoother(noisy, random):
    b, weights, time = noisy[0, 0], random.uniform(0.5, 2, 80), random.uniform(0.5, 2, 80).cumsum()
    d = np.diff(np.eye(80), axis=0) / np.diff(time)[:, None]
    result = bp.denoise(b, 5, order=1, time=time, sample_weights=weights)
    close(result.x, np.linalg.solve(np.diag(weights) + 5 * d.T @ d, weights * b))
    close(result.objective, 5 * np.sum((d @ result.x) ** 2) + weights @ (result.x - b) ** 2)
    assert (result.converged, result.method, result.lam) == (True, "direct", 5)


def test_the_reported_choice_gives_the_same_result(noisy):
    chosen = bp.denoise(noisy)
    assert (chosen.gap.shape, chosen.weights.shape) == ((2,), (2, 3))
    truth = np.sin(np.linspace(0, 6, 80))
    assert np.std(bp.denoise(noisy, noise=0.1).x - truth) < 0.05
    assert bp.denoise(noisy, 1, dtype="float32").x.dtype == np.float32


def test_own_operators_dense_or_sparse(noisy):
    sparse = pytest.importorskip("scipy.sparse")
    d = np.diff(np.eye(80), 2, axis=0)
    expected = bp.denoise(noisy[0], 2).objective
    for operator in (d, sparse.csc_array(d), [d, sparse.coo_matrix(d), d]):
        result = bp.denoise(noisy[0], 2, operator=operator, start=noisy[0], tol=1e-7)
        assert result.objective == pytest.approx(expected, rel=2e-7)


def test_trouble_gives_warnings(noisy):
    with pytest.warns(bp.ConvergenceWarning, match="problems 0, 1 did not converge"):
        assert not bp.denoise(noisy, 100, method="fb", max_iter=2).converged.any()
    noisy[1, 0, 0] = np.inf
    with pytest.warns(bp.FlaggedWarning, match="problem 1"):
        assert bp.denoise(noisy, 1).status.tolist() == [0, 1]


def test_frames_keep_their_labels_and_other_columns(noisy):
    pd = pytest.importorskip("pandas")
    index = pd.date_range("2020", periods=80, freq="2s", tz="UTC", name="when")
    frame = pd.DataFrame(
        {"time_s": np.arange(80) * 2.0, "a": noisy[0, 0], "who": "x", "b": noisy[0, 1]}, index
    )
    result = bp.denoise(frame, 3, weights=1)
    assert result.columns == ["a", "b"]
    pd.testing.assert_frame_equal(result.x[["time_s", "who"]], frame[["time_s", "who"]])
    close(result.x[["a", "b"]].T, bp.denoise(frame[["a", "b"]].to_numpy().T, 3).x)

    expected = bp.denoise(noisy[0, 0], 3, time=frame["time_s"]).x
    for time, unit in [("index", "s"), ("TIME_S", None)]:
        close(bp.denoise(frame, 3, time=time, time_unit=unit, columns="A").x["a"], expected)
    pd.testing.assert_series_equal(
        bp.denoise(frame["a"], 3, time="index", time_unit="s").x,
        pd.Series(expected, index, name="a"),
    )
    rows = pd.DataFrame(noisy[0]).assign(label=["p", "q", "r"])
    smoothed = bp.denoise(rows, 3, weights=1, rows=True).x
    close(smoothed.drop(columns="label"), bp.denoise(noisy[0], 3).x)
    assert smoothed["label"].tolist() == ["p", "q", "r"]


def test_plots_keep_names_as_text(noisy, tmp_path):
    pd, file = pytest.importorskip("pandas"), tmp_path / "plot.svg"
    bp.denoise(pd.Series(noisy[0, 0], name="<µV> & co"), plot=file)
    assert "<µV> & co" in ElementTree.parse(file).getroot().itertext()
    bp.disperse([[0, 0]], polytope=[[-1, 0, 0], [0, -1, 0], [1, 2, 4]], plot=file)
    assert "distance 4" in ElementTree.parse(file).getroot().itertext()


def test_gaps_are_filled():
    close(bp.denoise(np.ma.array([0, 1, 99, 3, 4], mask=[0, 0, 1, 0, 0]), 1).x, [0, 1, 2, 3, 4])


@pytest.mark.parametrize(
    ("points", "region", "radius"),
    [
        (SQUARE, {"hull": True}, 70.71067812),
        ([[2, 2], [6, 4], [8, 8]], {"box": (1, 9)}, 7.07106781),
        ([[10, 10], [10, 0]], {"box": ([1, 1], [9, 9])}, 10.29563014),
        ([[1, 0]], {"ball": ([0, 0], 2)}, 3),
        ([[0, 0]], {"polytope": ([[-1, 0], [0, -1], [1, 2]], [0, 0, 4])}, 4),
    ],
)
def test_known_dispersions(points, region, radius):
    result = bp.disperse(points, **region)
    close(result.distance, radius)
    assert result.certified
    assert result.objective <= result.upper_bound


def test_batches_weights_maxima_and_placements(random):
    points, weights = random.uniform(size=(2, 12, 2)), random.uniform(0.5, 2, 12)
    batch = bp.disperse(points, weights, box=(0, 1), top=3, place=2, seed=5)
    one = bp.disperse(points[1], weights, box=(0, 1), top=3, place=2, seed=5)
    close(batch.x[1], one.x, 0)
    values = weights * ((points[1] - one.x) ** 2).sum(1)
    close(batch.objective[1], values.min())
    assert values.argmin() in one.nearest
    assert one.maxima[0].objective > one.maxima[1].objective
    assert len(batch.placed[1]) == 2


def test_points_from_a_frame():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(SQUARE, columns=["x", "y"]).assign(id=[4, 9, 2, 7], name="p", w=2.0)
    close(bp.disperse(frame, "W").objective, 10000, 1e-5)


@pytest.mark.parametrize("columns", [None, "x,y", "2-3", ["X", "y_km"]])
def test_other_numbers_in_a_frame_are_not_coordinates(columns):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(SQUARE, columns=["x_km", "y_km"]).assign(people=[9, 5, 80, 3], weight=2.0)
    frame.insert(0, "town", list("abcd"))
    close(bp.disperse(frame, columns=columns).x, bp.disperse(SQUARE).x)
    with pytest.raises(ValueError, match="no column 1; its labels are"):
        bp.disperse(frame, columns=[1, 2])


def test_facts_beside_a_spectrum_are_not_samples(noisy):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(noisy[0], columns=[str(400 + i) for i in range(80)])
    frame.insert(0, "mass", [1000, 1200, 900])
    smoothed = bp.denoise(frame, 3, weights=1, rows=True).x
    assert smoothed["mass"].tolist() == [1000, 1200, 900]
    close(smoothed.drop(columns="mass"), bp.denoise(noisy[0], 3).x)


@pytest.mark.parametrize(
    ("words", "call"),
    [
        ("order", lambda: bp.denoise(np.ones(9), 1, order=7)),
        ("method", lambda: bp.denoise(np.ones(9), 1, method="best")),
        ("time has shape", lambda: bp.denoise(np.ones(9), 1, time=[1, 2])),
        ("at most one", lambda: bp.disperse(SQUARE, box=(0, 1), hull=True)),
        ("box has shape", lambda: bp.disperse(SQUARE, box=([0, 0, 0], 1))),
        ("weight", lambda: bp.disperse(SQUARE, [1, 1, 1, -1])),
        ("points has shape", lambda: bp.disperse([1, 2])),
    ],
)
def test_bad_arguments_are_named(words, call):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize("solver", ["denoise", "disperse"])
def test_ctrl_c_stops_a_long_solve(random, solver):
    """The signal comes from another Python thread, which runs only if the GIL is released."""
    data = random.normal(size=(200, 50))
    settings = {
        "denoise": {"lam": 1e9, "order": 3, "method": "fb", "tol": 1e-15, "max_iter": 10**9},
        "disperse": {"starts": 10**5, "max_iter": 10**4},
    }
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        getattr(bp, solver)(data, **settings[solver])
    signal.signal(signal.SIGINT, previous)
