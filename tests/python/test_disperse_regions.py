"""disperse on polygons, on the globe and in mixed units."""

import itertools
import json
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.spatial import ConvexHull, HalfspaceIntersection

import batchprox as bp

shapely = pytest.importorskip("shapely")

CASES = Path(__file__).parents[1] / "disperse" / "cases"
CORNERS = [[0, 0], [10, 0], [10, 10], [0, 10]]
HOLE = [[2, 3], [2, 8], [8, 8], [8, 3]]
FRAME = shapely.Polygon(CORNERS, [HOLE])


def test_dtype_never_rounds_the_points_or_the_weights():
    points = np.loadtxt(CASES / "utm.csv", delimiter=",", skiprows=1)
    result = bp.disperse(points, dtype="float32")
    assert (result.objective, result.certified) == (pytest.approx(46.208755, abs=5e-7), True)
    narrow = bp.disperse(np.array([[0], [2]], np.float32), [1 + 1e-9] * 2)
    assert narrow.objective == pytest.approx(1 + 1e-9, rel=1e-14)


def test_every_form_of_a_polygon(tmp_path):
    pd = pytest.importorskip("pandas")
    (tmp_path / "frame.geojson").write_text(shapely.to_geojson(FRAME))
    vertices = shapely.get_coordinates(FRAME)
    forms = [FRAME, [FRAME], FRAME.__geo_interface__, FRAME.wkt, shapely.to_geojson(FRAME)]
    forms += [tmp_path / "frame.geojson", str(tmp_path / "frame.geojson"), vertices]
    forms += [pd.DataFrame(vertices), pd.DataFrame(vertices[:, ::-1], columns=["y", "x"])]
    for polygon in forms:
        assert bp.disperse(CORNERS, polygon=polygon).x == pytest.approx([5, 3])


def test_points_as_shapes():
    assert bp.disperse(shapely.multipoints(CORNERS)).x == pytest.approx([5, 5])
    assert bp.disperse(shapely.points(CORNERS)).x == pytest.approx([5, 5])
    features = [
        {"type": "Feature", "geometry": {"type": "Point", "coordinates": x}, "properties": {"w": w}}
        for x, w in [([0, 0], 4), ([3, 0], 1)]
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    assert bp.disperse(text, "w").x == pytest.approx([1, 0])


@pytest.fixture(params=["pandas", "polars"])
def read(request):
    library = pytest.importorskip(request.param)
    return lambda name: library.read_csv(CASES / name)


def test_a_frames_names_put_it_on_the_globe(read):
    result = bp.disperse(read("latlon.csv"), box=([10, 60], [30, 70]))
    assert (result.x.tolist(), result.distance) == ([10, 70], pytest.approx(329.76, abs=5e-3))
    assert bp.disperse(read("latlon.csv"), geographic=False).distance < 10
    assert abs(bp.disperse(read("dateline.csv"), hull=True).x[0]) > 175


def test_a_frames_identifiers_and_weights_are_no_coordinates(read):
    frame = type(read("dupes.csv"))({"id": [7, 9], "a": [0, 3], "b": [0, 0], "mass": [4.0, 1.0]})
    assert bp.disperse(frame, "mass").x == pytest.approx([1, 0])
    assert bp.disperse(CORNERS, polygon=read("ring.csv")).certified


def test_labelled_weights_go_to_their_rows():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"x": [0, 3], "y": [0, 0]}, index=["a", "b"])
    assert bp.disperse(frame, pd.Series({"b": 1, "a": 4})).x == pytest.approx([1, 0])


@pytest.mark.parametrize(
    ("name", "keywords", "words", "overruled"),
    [
        ("missing_code.csv", {"hull": True}, "row 5 .* check=False", {"check": False}),
        ("runs_20x.csv", {}, "scale=True .* scale=False", {"scale": False}),
        ("dupes.csv", {"place": 3}, "all points are the same", {"check": False}),
        ("utm_towns.csv", {"polygon": CASES / "border_degrees.geojson"}, "far", {"check": False}),
        ("latlon.csv", {"scale": True}, "geographic=False", {"geographic": False}),
    ],
)
def test_frames_are_refused_as_tables_are(read, name, keywords, words, overruled):
    with pytest.raises(ValueError, match=words):
        bp.disperse(read(name), **keywords)
    assert bp.disperse(read(name), **keywords, **overruled).certified


def test_arrays_and_shapes_are_checked_too():
    assert bp.disperse([[0, 0], [1000, 1]]).x[0] == pytest.approx(500, abs=1e-2)
    with pytest.raises(ValueError, match="row 4 of points in problem 1"):
        bp.disperse([[*CORNERS, [5, 5]], [*CORNERS, [-9999, -9999]]])
    with pytest.raises(ValueError, match="LineString"):
        bp.disperse(CASES / "points_and_road.geojson")
    with pytest.raises(ValueError, match="heights"):
        bp.disperse(shapely.points([[0, 0, 1], [4, 0, 9]]))


def test_placing_starts_from_no_points():
    placed = bp.disperse(box=([0, 0], [8, 1]), scale=True, place=2).placed
    assert (placed[0].x.tolist(), placed[0].objective) == ([4, 0.5], np.inf)
    assert (placed[1].objective, placed[1].nearest.tolist()) == (pytest.approx(0.5), [0])


def test_weights_on_the_globe_beat_a_fine_grid():
    def directions(degrees):
        lon, lat = np.radians(degrees).T
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    grid = directions(np.mgrid[-180:180:1.0, -90:91:1.0].reshape(2, -1).T)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        points = rng.uniform([-180, -90], [180, 90], (2 + seed, 2))
        weights = 10 ** rng.uniform(-1, 1, len(points))
        result = bp.disperse(points, weights, ([-180, -90], [180, 90]), geographic=True, top=3)

        def objective(places, points=points, weights=weights):
            arcs = np.arccos(np.clip(places @ directions(points).T, -1, 1))
            return (weights * (6371.0088 * arcs) ** 2).min(axis=1)

        assert result.certified
        assert result.objective >= objective(grid).max()
        for site in result.maxima:
            steps = directions(site.x[None]) + 1e-5 * rng.normal(size=(500, 3))
            steps /= np.linalg.norm(steps, axis=1, keepdims=True)
            assert objective(steps).max() <= site.objective * (1 + 1e-9)


@pytest.mark.parametrize("geographic", [False, True])
def test_the_plot_shows_the_result(tmp_path, geographic):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(CORNERS, columns=["x $a$", "y <b>\x1b"])
    result = bp.disperse(frame, polygon=FRAME, geographic=geographic, plot=tmp_path / "map.svg")
    texts = set(ElementTree.parse(tmp_path / "map.svg").getroot().itertext())
    assert {"x $a$", "y <b>\ufffd", f"distance {result.distance:.6g}{' km' * geographic}"} <= texts


def test_a_plot_without_matplotlib_names_the_extra(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"batchprox\[plot\]"):
        bp.disperse(CORNERS, plot=tmp_path / "map.svg")


class Instance:
    """A random problem in the unit cube, moved to axes whose ranges are from 1e-6 to 1e9."""

    def __init__(self, kind, seed):
        rng = self.rng = np.random.default_rng([seed, *kind.encode()])
        dim = self.dim = 2 if kind == "polygon" else 2 + seed % 3
        self.ranges = 10 ** rng.uniform(-6, 9, dim)
        if seed % 4 == 0:  # Axes that are unequal, but all of some weight.
            self.ranges = self.ranges[0] * 10 ** rng.uniform(-3, 0, dim)
        self.lower = self.ranges * rng.choice([0, 3], dim) * rng.normal(size=dim)
        self.points = self.to_user(rng.random((8, dim)))
        self.weights = rng.uniform(0.5, 2, 8) if seed % 2 else np.ones(8)
        self.shape = self.ball = None
        # Rows (a, b) in the cube's coordinates.
        self.faces = np.column_stack(
            [np.vstack([np.eye(dim), -np.eye(dim)]), [1] * dim + [0] * dim]
        )
        self.region = getattr(self, f"as_{kind}")()

    def to_user(self, x):
        return self.lower + self.ranges * x

    def to_cube(self, x):
        return (x - self.lower) / self.ranges

    def as_box(self):
        return {"box": (self.lower, self.to_user(1))}

    def as_ball(self):
        self.ball = (self.to_user(0.5), self.ranges.max() / 2)
        self.faces = self.faces[:0]
        return {"ball": self.ball}

    def as_hull(self):
        self.faces = ConvexHull(self.to_cube(self.points)).equations * ([1] * self.dim + [-1])
        return {"hull": True}

    def as_polytope(self):
        normals = self.rng.normal(size=(3, self.dim))
        cuts = np.column_stack([normals, normals.sum(axis=1) / 2 + 0.2])
        self.faces = np.vstack([self.faces, cuts])
        normals = self.faces[:, :-1] / self.ranges
        return {"polytope": (normals, self.faces[:, -1] + normals @ self.lower)}

    def as_polygon(self):
        angles = np.arange(9) * 2 * np.pi / 9
        circle = np.column_stack([np.cos(angles), np.sin(angles)])
        outline = 0.5 + self.rng.uniform(0.25, 0.5, (9, 1)) * circle
        self.shape = shapely.Polygon(self.to_user(outline), [self.to_user(0.5 + 0.2 * circle[::3])])
        self.faces = self.faces[:0]
        return {"polygon": self.shape}

    def lengths(self):
        """The sides of the region's bounding box."""
        if self.shape is not None:
            return np.ptp(shapely.get_coordinates(self.shape), axis=0)
        if self.ball is not None:
            return np.full(self.dim, 2 * self.ball[1])
        if "hull" in self.region:
            return np.ptp(self.points, axis=0)
        corners = HalfspaceIntersection(
            self.faces * ([1] * self.dim + [-1]), np.full(self.dim, 0.5)
        )
        return np.ptp(corners.intersections, axis=0) * self.ranges

    def holds(self, x):
        if self.shape is not None:
            return shapely.intersects_xy(self.shape, x)
        if self.ball is not None:
            return np.linalg.norm(x - self.ball[0], axis=1) <= self.ball[1]
        return (self.to_cube(x) @ self.faces[:, :-1].T <= self.faces[:, -1] + 1e-13).all(axis=1)

    def small_steps(self, site, lengths):
        """At random, and along every line on which a saddle could rise."""
        touching = np.abs(self.faces[:, :-1] @ self.to_cube(site.x) - self.faces[:, -1]) < 1e-9
        gradients = (site.x - self.points[site.nearest]) / lengths**2 * self.ranges
        normals = np.vstack([gradients, self.faces[touching, :-1]])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        subsets = itertools.combinations(normals[:12], self.dim - 1)
        ways = [np.linalg.svd(np.array(rows))[2][-1] for rows in subsets]
        ways = np.vstack([*ways, self.rng.normal(size=(100, self.dim))])
        steps = np.vstack([ways, -ways]) * self.ranges
        size = np.maximum(
            np.linalg.norm(steps / lengths, axis=1) / (5e-6 * site.distance),
            np.abs(steps / self.ranges).max(axis=1) / 0.01,
        )
        return site.x + steps / size[:, None]


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("kind", ["box", "ball", "hull", "polytope", "polygon"])
def test_in_any_units_every_maximum_is_inside_and_no_small_step_gains(kind, scale):
    for seed in range(24):
        case = Instance(kind, seed)
        result = bp.disperse(case.points, case.weights, **case.region, scale=scale, top=3)
        assert result.certified, seed
        lengths = case.lengths() if scale else np.ones(case.dim)
        for site in result.maxima:
            assert case.holds(site.x[None]).all(), seed
            steps = case.small_steps(site, lengths)
            x = np.vstack([site.x, steps[case.holds(steps)]])
            squares = (((x[:, None] - case.points) / lengths) ** 2).sum(axis=2)
            values = (case.weights * squares).min(axis=1)
            assert values[0] == pytest.approx(site.objective, rel=1e-9), seed
            assert values.max() <= values[0] * (1 + 1e-11), seed
