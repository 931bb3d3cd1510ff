"""Random weighted instances against an enumeration that shares nothing with the solver.

A local maximum has dim + 1 points and faces that hold it, or on a ball fewer. In the unknowns x,
s = |x|^2 and the value t, each of them is a linear equation, so dim + 1 leave a line, on which
s = |x|^2 is a quadratic. Every root that lies in the region is a candidate.
"""

import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import ConvexHull

shapely = pytest.importorskip("shapely")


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
        if (np.linalg.solve(balance, np.eye(dim + 1)[-1]) > 1e-9).all():
            found.append(every[k].min())
    return sorted(found, reverse=True)


def test_top_lists_the_best_local_maxima(batchprox):
    batch = draw(1, 10, 25, 2)
    command = ["disperse", "points.npy", "--weights=weights.npy", "--box=-1:1", "--backend=cpu"]
    results = batchprox.json(*command, "--top=6", "--starts=2")["problems"]
    for points, weights, result in zip(*batch, results, strict=True):
        expected = local_maxima(points, weights, cube(2))[:6]
        assert [site["objective"] for site in result["maxima"]] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("region", ["box", "hull"])
@pytest.mark.parametrize("squeeze", [1, 1e-1, 1e-3])
def test_top_lists_every_maximum_and_no_saddle_whatever_the_axes(batchprox, region, squeeze):
    batch = np.random.default_rng(2).uniform(-1, 1, (20, 8, 2)) * [1, squeeze]
    np.save("points.npy", batch)
    flag = "--hull" if region == "hull" else f"--box=-1:1,{-squeeze}:{squeeze}"
    results = batchprox.json("disperse", "points.npy", flag, "--top=5", "--backend=cpu")["problems"]
    for points, result in zip(batch, results, strict=True):
        faces = ConvexHull(points).equations * [1, 1, -1]
        if region == "box":
            faces = cube(2)
            faces[[1, 3], -1] = squeeze
        expected = local_maxima(points, np.ones(8), faces)[:5]
        assert [site["objective"] for site in result["maxima"]] == pytest.approx(expected, rel=1e-9)


def star(rng, count, center, least, most):
    """A ring whose radius jumps about, so that it is far from convex."""
    angles = (np.arange(count) + rng.uniform(0, 0.6, count)) * 2 * np.pi / count
    radii = rng.uniform(least, most, (count, 1))
    return center + radii * np.column_stack([np.cos(angles), np.sin(angles)])


def land(rng):
    """A mainland with two lakes, and an island, within about 1 of the origin."""
    lakes = [star(rng, 3, [x, 0], 0.1, 0.2) for x in (-0.21, 0.21)]
    mainland = shapely.Polygon(star(rng, 9, 0, 0.52, 1), lakes)
    return shapely.MultiPolygon([mainland, shapely.Polygon(star(rng, 3, [0.95, 0.95], 0.1, 0.3))])


def edges_of(shape):
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(shape))]
    return np.vstack([ring[:-1] for ring in rings]), np.vstack([ring[1:] for ring in rings])


def test_polygons_with_holes_give_the_exhaustive_result(batchprox):
    on_a_hole = 0
    for seed in range(100):
        rng = np.random.default_rng(seed)
        shape = land(rng)
        # Points around the coast often leave the best place in a lake.
        points = np.vstack([star(rng, 7, 0, 0.6, 0.9), rng.uniform(0.7, 1.1, (2, 2))])
        points = points if seed % 2 else rng.uniform(-1, 1, (9, 2))
        weights = 10 ** rng.uniform(-0.3, 0.3, 9)
        np.save("points.npy", points)
        np.save("weights.npy", weights)
        Path("land.wkt").write_text(shapely.to_wkt(shape, rounding_precision=-1))
        shape = shapely.from_wkt(Path("land.wkt").read_text())

        starts, ends = edges_of(shape)
        normals = (ends - starts)[:, ::-1] * [1, -1]
        lines = np.column_stack([normals, (normals * starts).sum(axis=1)])
        x, _ = vertices(np.vstack([point_rows(points, weights), face_rows(lines)]), 2)
        x = np.vstack([x[shapely.dwithin(shape, shapely.points(x), 1e-14)], starts])
        optimum = values(x, points, weights).min(axis=1).max()

        flags = ["--weights=weights.npy", "--polygon=land.wkt", "--backend=cpu"]
        (result,) = batchprox.json("disperse", "points.npy", *flags)["problems"]
        site = shapely.Point(result["x"])
        assert result["certified"]
        assert shape.covers(site)
        assert result["objective"] == pytest.approx(optimum, rel=1e-10)
        assert result["upper_bound"] >= optimum
        on_a_hole += any(ring.distance(site) < 1e-12 for ring in shape.geoms[0].interiors)
    assert on_a_hole >= 5


def directions(degrees):
    lon, lat = np.moveaxis(np.radians(degrees), -1, 0)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def km_to(places, points):
    a, b = directions(places)[..., None, :], directions(points)
    return 6371.0088 * np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), (a * b).sum(axis=-1))


def farthest_on_globe(points, shape):
    """Inside, a maximum is as far from three points, or opposite one or the middle of two.
    Along an edge, every crest of a fine sampling is narrowed down."""
    u = directions(points)
    centres = [np.cross(b - a, c - a) for a, b, c in itertools.combinations(u, 3)]
    centres += [a + b for a, b in itertools.combinations_with_replacement(u, 2)]
    x, y, z = np.vstack([centres, np.negative(centres)]).T
    inside = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).T
    inside = np.vstack([inside + np.array([turn, 0]) for turn in (-360, 0, 360)])
    found = [km_to(inside[shapely.intersects_xy(shape, inside)], points).min(axis=-1)]

    starts, ends = edges_of(shape)
    samples = np.linspace(0, 1, 200)

    def along(edges, t):
        places = starts[edges, None] + t[..., None] * (ends - starts)[edges, None]
        return km_to(places, points).min(axis=-1)

    heights = np.pad(along(np.arange(len(starts)), samples), [(0, 0), (1, 1)])
    edges, at = np.nonzero(
        (heights[:, 1:-1] > heights[:, :-2]) & (heights[:, 1:-1] >= heights[:, 2:])
    )
    t = samples[at]
    for reach in samples[1] / 4.0 ** np.arange(20):
        trials = np.clip(t[:, None] + reach * np.linspace(-1, 1, 9), 0, 1)
        t = trials[np.arange(len(t)), along(edges, trials).argmax(axis=1)]
    return np.concatenate([*found, along(edges, t[:, None]).ravel()]).max()


def region_on_globe(rng, kind):
    """Its flags and its shape."""
    if kind == "globe":
        return ["--box=-180:180,-90:90"], shapely.box(-180, -90, 180, 90)
    if kind == "polygon":
        center = [rng.choice([180, rng.uniform(-100, 100)]), rng.uniform(-48, 48)]
        shape = shapely.transform(land(rng), lambda x: center + x * [60, 33])
        Path("land.geojson").write_text(shapely.to_geojson(shape))
        return ["--polygon=land.geojson"], shape
    west, east = (-180, 180) if kind == "cap" else (rng.uniform(90, 170), rng.uniform(190, 270))
    south, north = (rng.uniform(0, 70), 90) if kind == "cap" else np.sort(rng.uniform(-90, 90, 2))
    return [f"--box={west}:{east},{south}:{north}"], shapely.box(west, south, east, north)


@pytest.mark.parametrize("kind", ["globe", "date line", "cap", "polygon"])
def test_sets_on_the_globe_give_the_exhaustive_result(batchprox, kind):
    for seed in range(25):
        rng = np.random.default_rng([seed, len(kind), ord(kind[0])])
        flags, shape = region_on_globe(rng, kind)
        corners = np.reshape(shape.bounds, (2, 2))
        points = rng.uniform(*corners, (1 + seed % 12, 2))
        np.save("points.npy", points)
        (result,) = batchprox.json("disperse", "points.npy", "--geographic", *flags)["problems"]
        optimum = farthest_on_globe(points, shape)
        assert result["certified"]
        assert shape.covers(shapely.Point(result["x"]))
        assert result["distance"] == pytest.approx(km_to(result["x"], points).min(), rel=1e-12)
        assert result["distance"] == pytest.approx(optimum, rel=1e-9)
        assert result["upper_bound"] >= optimum**2
