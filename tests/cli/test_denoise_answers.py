"""Denoising against other solvers, published results and real recordings."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest


@pytest.mark.parametrize("order", [1, 2, 3])
def test_every_method_agrees_with_clarabel(batchprox, order):
    cvxpy = pytest.importorskip("cvxpy")
    random = np.random.default_rng(order)
    b = np.cumsum(random.normal(size=(4, 60)), axis=1) * [[1], [3], [0.05], [1]]
    weights = np.array([1, 0.2, 500, 2])
    x, level = cvxpy.Variable(b.shape), cvxpy.Variable()
    problem = cvxpy.Problem(
        cvxpy.Minimize(2 * cvxpy.sum_squares(cvxpy.diff(x, order, axis=1)) + cvxpy.square(level)),
        [cvxpy.norm(x - b, axis=1) <= level / np.sqrt(weights)],
    )
    problem.solve(cvxpy.CLARABEL, tol_gap_rel=1e-9)

    np.save("b.npy", b)
    flags = ["--lambda", 2, "--weights", "1,0.2,500,2", "--order", order]
    for method in ["direct", "fb", "fista"]:
        report = batchprox.json("denoise", "b.npy", "-o", "x.npy", "--method", method, *flags)
        (ours,) = report["problems"]
        y = np.load("x.npy")
        objective = 2 * np.sum(np.diff(y, order) ** 2) + np.max(weights * np.sum((y - b) ** 2, 1))
        assert ours["objective"] == pytest.approx(objective, rel=1e-12)
        assert -1e-8 <= 1 - problem.value / objective <= ours["gap"] + 1e-8


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("only_y_2e4_2", "--time none"),
        ("only_y_2e4_3", "--time none"),
        ("x_and_y_2e4_2", "--time 1"),
        ("x_and_y_2e4_3", "--time 1"),
        ("y_with_weights_2e4_2", "--time none --sample-weights 3"),
        ("y_with_random_weights_2e4_3", "--time none --sample-weights 4"),
        ("x_y_and_weights_2e4_2", "--time 1 --sample-weights 3"),
        ("x_y_and_random_weights_2e4_2", "--time 1 --sample-weights 4"),
    ],
)
def test_eilers_results_are_reproduced(batchprox, data, backend, name, flags):
    source = data / "whittaker" / "nmr_with_weights_and_x.csv"
    model = ["--columns", 2, "--lambda", 2e4, "--order", name[-1], *flags.split()]
    batchprox("denoise", source, "-o", "x.npy", "--backend", backend, *model)
    expected = np.loadtxt(data / "whittaker" / f"output_{name}.csv")
    assert np.abs(np.load("x.npy")[0] - expected).max() <= 1e-7 * np.ptp(expected)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_direct_converges_on_every_ecg_window_at_any_offset(batchprox, data, order):
    windows = np.load(data / "signals" / "ecg_ptb_windows.npy").astype(np.float64)
    lambdas = 10.0 ** np.arange(-2, 6)
    np.save("lambda.npy", np.repeat(lambdas, len(windows)))
    results = []
    for offset in [0, 60000]:
        np.save("b.npy", np.tile(windows + offset, (len(lambdas), 1, 1)))
        flags = ["--lambda", "lambda.npy", "--order", order, "--backend", "cpu"]
        problems = batchprox.json("denoise", "b.npy", "-o", "x.npy", *flags)["problems"]
        assert all(p["gap"] <= 1e-8 and p["iterations"] <= 20 for p in problems)
        results.append(np.load("x.npy") - offset)
    assert np.abs(results[1] - results[0]).max() <= 1e-9


def known_signals(n):
    t = np.linspace(0, 1, n)
    peaks = [(0.2, 0.02, 1), (0.5, 0.05, 0.7), (0.8, 0.01, 0.5)]
    return np.array(
        [
            np.sin(6 * np.pi * t),
            sum(height * np.exp(-(((t - at) / width) ** 2) / 2) for at, width, height in peaks),
            np.sin(25 * t**2) * 100,
        ]
    )


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("known_noise", [False, True])
def test_the_choice_is_nearly_the_best_smoothing(batchprox, order, known_noise):
    truth = known_signals(400)
    sigma = np.array([0.3, 0.1, 20])
    b = truth + sigma[:, None] * np.random.default_rng(1).normal(size=(100, *truth.shape))
    np.save("b.npy", b)
    flags = ["--noise", "0.3,0.1,20"] if known_noise else []
    batchprox("denoise", "b.npy", "-o", "x.npy", "--order", order, "--backend", "cpu", *flags)
    error = np.sum((np.load("x.npy") - truth) ** 2, axis=-1)

    # In the eigenvectors of DᵀD, a smoothing only scales each coordinate.
    d = np.diff(np.eye(400), order, axis=0)
    spectrum, basis = np.linalg.eigh(d.T @ d)
    b, truth = b @ basis, truth @ basis
    smoothings = (b / (1 + lam * spectrum) for lam in np.geomspace(0.1, 1e9, 100))
    best = np.min([np.sum((x - truth) ** 2, axis=-1) for x in smoothings], axis=0)
    ratios = np.sqrt(error.mean(axis=0) / best.mean(axis=0))
    print(ratios)
    assert np.all(ratios <= 1.5)


def test_the_ecg_is_smoothed_but_not_flattened(batchprox, data):
    source = data / "signals" / "ecg_ptb.csv"
    batchprox("denoise", source, "-o", "x.csv", "--backend", "cpu")
    before, after = pd.read_csv(source, index_col=0), pd.read_csv("x.csv", index_col=0)
    assert before.index.equals(after.index)
    roughness = after.diff().diff().std() / before.diff().diff().std()
    taken = (after - before).std() / before.std()
    print(roughness.median(), taken.max())
    # The recorder has filtered its noise, so little of it can be told from the signal.
    assert roughness.median(skipna=False) < 0.9
    assert (taken <= 0.05).all()


@pytest.mark.parametrize(
    ("name", "flags", "first", "count"),
    [
        ("imu_xio.csv", "", "Gyroscope X (deg/s)", 9),
        ("imu_xio.csv", "--time 1 --order 3", "Gyroscope X (deg/s)", 9),
        ("nir_abs_plastic.csv", "", "0", 500),
        ("nir_honey.csv", "--rows", "1.5% GLU (G) a", 165),
        ("nir_honey.csv", "", "1.5% GLU (G) a", 165),
        ("eeg_openbci.txt", "--columns 2-9", "EXG Channel 0", 8),
    ],
)
def test_real_files_work(batchprox, data, name, flags, first, count):
    source = data / "signals" / name
    report = batchprox.json("denoise", source, "-o", name, "--backend", "cpu", *flags.split())
    assert (report["columns"][0], len(report["columns"])) == (first, count)
    assert report["problems"][0]["converged"]
    written = (batchprox.folder / name).read_bytes().splitlines()
    lines = source.read_bytes().splitlines()
    assert (written[0], len(written)) == (lines[0], len(lines))
    assert written[-1] != lines[-1]


def test_an_oscillation_is_not_taken_for_correlated_noise(batchprox):
    sample = Path(__file__).parents[2] / "src" / "cli" / "sample" / "eeg.dat"
    b = np.fromfile(sample, "<f8").reshape(-1, 4).T
    np.save("b.npy", b)
    batchprox("denoise", "b.npy", "-o", "x.npy")
    assert np.all(np.var(np.load("x.npy") - b, axis=1) <= np.var(b, axis=1) / 2)
