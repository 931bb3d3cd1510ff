"""Random weighted instances against an enumeration that shares nothing with the solver.

A local maximum has dim + 1 points and faces that hold it, or on a ball fewer. In the unknowns x,
s = |x|^2 and the value t, each of them is a linear equation, so dim + 1 leave a line, on which
s = |x|^2 is a quadratic. Every root that lies in the region is a candidate.
"""

import itertools

import numpy as np
import pytest
from scipy.spatial import ConvexHull


def point_rows(points, weights):
    """s - 2 u.x - t / w = -|u|^2"""
    ones = np.ones(len(points))
    return np.column_stack([-2 * points, ones, -1 / weights, -(points**2).sum(axis=1)])


def vertices(rows, dim):
    """The candidates, and for each the rows that hold it."""
    choices = np.array(list(itertools.combinations(range(len(rows)), dim + 1)))
    left, singular, right = np.linalg.svd(rows[choices, :-1])
    solid = singular[:, -1] > 1e-10
    choices, left, singular, right = choices[solid], left[solid], singular[solid], right[solid]
    along = right[:, -1]
    base = np.einsum("kji,kj->ki", left, rows[choices, -1]) / singular
    base = np.einsum("kji,kj->ki", right[:, :-1], base)
    a = (along[:, :dim] ** 2).sum(axis=1)
    b = 2 * (along[:, :dim] * base[:, :dim]).sum(axis=1) - along[:, dim]
    c = (base[:, :dim] ** 2).sum(axis=1) - base[:, dim]
    with np.errstate(all="ignore"):
        q = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
        x = np.vstack([base[:, :dim] + root[:, None] * along[:, :dim] for root in (q / a, c / q)])
    real = np.abs(x).max(axis=1) < 10
    return x[real], np.vstack([choices, choices])[real]


def sphere_points(points, weights):
    """The best points of the unit sphere where at most dim - 1 values, linear there, are equal."""
    slopes, levels = -2 * weights[:, None] * points, weights * (1 + (points**2).sum(axis=1))
    for size in range(1, points.shape[1]):
        for first, *rest in itertools.combinations(range(len(points)), size):
            equal = slopes[rest] - slopes[first]
            inverse = np.linalg.pinv(equal) if rest else equal.T
            foot = inverse @ (levels[first] - levels[rest])
            up = slopes[first] - inverse @ equal @ slopes[first]
            if foot @ foot <= 1:
                yield foot + np.sqrt(1 - foot @ foot) * up / np.linalg.norm(up)


def values(x, points, weights):
    return weights * ((x[:, None] - points) ** 2).sum(axis=2)


def face_rows(faces):
    return np.insert(faces, [-1, -1], 0, axis=1)


def exhaustive(points, weights, faces):
    """The optimum over a·x <= b for each row of `faces`, or with none over the unit ball."""
    dim = points.shape[1]
    if faces is None:
        x, _ = vertices(np.vstack([point_rows(points, weights), [0] * dim + [1, 0, 1]]), dim)
        x = np.vstack([x, *sphere_points(points, weights)])
        x = x[(x**2).sum(axis=1) <= 1 + 1e-12]
    else:
        x, _ = vertices(np.vstack([point_rows(points, weights), face_rows(faces)]), dim)
        x = x[(x @ faces[:, :-1].T <= faces[:, -1] + 1e-12).all(axis=1)]
    return values(x, points, weights).min(axis=1).max()


def cube(dim):
    return np.column_stack([np.vstack([np.eye(dim), -np.eye(dim)]), np.ones(2 * dim)])


def draw(seed, problems, count, dim):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1.1, 1.1, (problems, count, dim))
    weights = 10 ** rng.uniform(-1, 1, (problems, count))
    np.save("points.npy", points)
    np.save("weights.npy", weights)
    return points, weights


@pytest.mark.parametrize("region", ["box", "ball", "hull", "polytope"])
@pytest.mark.parametrize(("dim", "count"), [(2, 20), (3, 9)])
def test_the_default_result_is_the_exhaustive_one(batchprox, region, dim, count):
    batch = draw([dim, len(region), ord(region[1])], 15, count, dim)
    polytope = np.vstack([cube(dim), np.random.default_rng(dim).uniform(-1, 1, (3, dim + 1))])
    polytope[-3:, -1] = 0.5
    np.savetxt("faces.csv", polytope, delimiter=",")
    flag = {"box": "=-1:1", "ball": "=0:1", "hull": "", "polytope": "=faces.csv"}[region]
    command = ["disperse", "points.npy", "--weights=weights.npy", f"--{region}{flag}"]
    command.append("--backend=cpu")
    default = batchprox.json(*command)["problems"]
    # From one idle start the proof has to find the optimum by itself, or with few cells bound it.
    unaided = batchprox.json(*command, "--starts=1", "--max-iter=0")["problems"]
    hurried = batchprox.json(*command, "--starts=1", "--max-iter=0", "--max-cells=5")["problems"]

    for points, weights, *results in zip(*batch, default, unaided, hurried, strict=True):
        hull = ConvexHull(points).equations * ([1] * dim + [-1])
        faces = {"box": cube(dim), "ball": None, "hull": hull, "polytope": polytope}[region]
        optimum = exhaustive(points, weights, faces)
        for result in results:
            x = np.array(result["x"])
            excess = x @ x - 1 if faces is None else (faces[:, :-1] @ x - faces[:, -1]).max()
            assert excess <= 1e-15
            value = values(x[None], points, weights).min()
            assert result["objective"] == pytest.approx(value, rel=1e-14)
            assert result["upper_bound"] >= optimum
        for result in results[:2]:
            assert result["certified"]
            assert result["objective"] == pytest.approx(optimum, rel=1e-10)


def local_maxima(points, weights, faces):
    """The values of the vertices whose multipliers are all positive, best first."""
    count, dim = points.shape
    x, holding = vertices(np.vstack([point_rows(points, weights), face_rows(faces)]), dim)
    every = values(x, points, weights)
    inside = (x @ faces[:, :-1].T <= faces[:, -1] + 1e-12).all(axis=1)
    lowest = every[np.arange(len(x)), holding[:, 0] % count] <= every.min(axis=1) * (1 + 1e-9)
    found = []
    for k in np.flatnonzero(inside & lowest & (holding[:, 0] < count)):
        gradients = np.vstack([weights[:, None] * (x[k] - points), -faces[:, :-1]])[holding[k]]
        balance = np.vstack([gradients.T, holding[k] < count])
        if (np.linalg.solve(balance, np.eye(dim + 1)[-1]) > 0).all():
            found.append(every[k].min())
    return sorted(found, reverse=True)


def test_top_lists_the_best_local_maxima(batchprox):
    batch = draw(1, 10, 25, 2)
    command = ["disperse", "points.npy", "--weights=weights.npy", "--box=-1:1", "--backend=cpu"]
    results = batchprox.json(*command, "--top=6", "--starts=2")["problems"]
    for points, weights, result in zip(*batch, results, strict=True):
        expected = local_maxima(points, weights, cube(2))[:6]
        assert [site["objective"] for site in result["maxima"]] == pytest.approx(expected, rel=1e-9)
