"""Questions that people ask of maps and of designs, with their right answers."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import ConvexHull

CASES = Path(__file__).parents[1] / "disperse" / "cases"


def solve(batchprox, points, *flags):
    """The certified result, and what was said on standard error."""
    command = ["disperse", points, *flags, "--backend=cpu"]
    report = batchprox.json(*command)
    (result,) = report["problems"]
    assert all(placement["certified"] for placement in result["placed"])
    return result | {"columns": report["columns"]}, batchprox(*command).stderr


def test_a_polytope_in_mixed_units_holds_its_point(batchprox):
    faces = CASES / "units_polytope.csv"
    result, _ = solve(batchprox, CASES / "units_points.csv", "--polytope", faces, "--no-scale")
    rows = np.loadtxt(faces, delimiter=",")
    assert (rows[:, :-1] @ result["x"] - rows[:, -1] <= 1e-15).all()
    assert result["objective"] == pytest.approx(1.17537727e12, rel=5e-9)


def test_a_saddle_is_no_maximum(batchprox):
    result, _ = solve(batchprox, CASES / "saddle.csv", "--hull", "--top=3")
    assert all(len(site["nearest"]) >= 2 for site in result["maxima"])
    assert all(np.hypot(*np.subtract(site["x"], [3, 8])) > 0.1 for site in result["maxima"])


def test_scale_gives_unequal_ranges_equal_weight(batchprox):
    flags = [CASES / "doe.csv", "--box=300:900,0.1:2", "--place=9"]
    result, _ = solve(batchprox, *flags, "--scale")
    assert result["x"] == pytest.approx([300, 1.002], abs=5e-4)
    # After eight points, the fill distance is the distance of the ninth.
    distances = [placement["distance"] for placement in result["placed"]]
    assert [distances[0], distances[8]] == pytest.approx([0.4393, 0.2317], abs=5e-5)


def test_a_run_number_is_no_coordinate(batchprox):
    result, _ = solve(batchprox, CASES / "doe_yield.csv", "--scale")
    assert result["columns"] == ["temperature", "pressure", "yield"]


def test_weights_get_a_note_on_their_sense(batchprox):
    result, said = solve(batchprox, CASES / "population.csv", "--weights=population", "--hull")
    assert result["x"] == pytest.approx([10 / 101, 0])
    assert "a heavier point lets the site come closer" in said


def test_a_polygon_by_its_vertices(batchprox):
    result, _ = solve(batchprox, CASES / "population.csv", "--polygon", CASES / "ring.csv")
    assert (result["x"], result["objective"]) == (pytest.approx([5, 9]), pytest.approx(106))


def test_a_circle_has_one_maximum_and_few_cells_show_it(batchprox):
    angles = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
    np.save("circle.npy", np.column_stack([np.cos(angles), np.sin(angles)]))
    result, _ = solve(batchprox, "circle.npy", "--hull", "--top=2")
    assert [site["distance"] for site in result["maxima"]] == pytest.approx([1])
    assert result["cells"] < 20 * len(angles)


@pytest.mark.parametrize(
    ("region", "km", "x"),
    [("contiguous_us", 166.73, [-103.11, 28.97]), ("usa", 196.258, [-140.99, 68.62])],
)
def test_the_place_farthest_from_an_airport(batchprox, data, region, km, x):
    maps = data / "maps"
    flags = ["--geographic", "--polygon", maps / f"{region}.geojson"]
    result, _ = solve(batchprox, maps / "us_airports.csv", *flags)
    assert result["columns"] == ["longitude", "latitude"]
    assert [result["distance"], *result["x"]] == pytest.approx([km, *x], abs=5e-3)


@pytest.mark.parametrize("flags", [[], ["--hull"]])
@pytest.mark.parametrize("sides", [(40, 57), (13, 14, 17)])
def test_a_grid_takes_about_two_cells_for_each_point(batchprox, sides, flags):
    grid = np.indices(sides).reshape(len(sides), -1).T
    np.save("grid.npy", grid)
    result, _ = solve(batchprox, "grid.npy", *flags)
    assert result["objective"] == pytest.approx(len(sides) / 4, rel=1e-12)
    assert result["cells"] < 3 * len(grid)


@pytest.mark.parametrize("dim", [3, 4])
def test_the_hull_of_many_points_is_the_polytope_of_its_facets(batchprox, dim):
    points = np.random.default_rng(dim).beta(2, 2, (3000, dim))
    np.save("points.npy", points)
    np.save("facets.npy", ConvexHull(points).equations * ([1] * dim + [-1]))
    in_hull, _ = solve(batchprox, "points.npy", "--hull")
    in_polytope, _ = solve(batchprox, "points.npy", "--polytope=facets.npy")
    assert in_hull["objective"] == pytest.approx(in_polytope["objective"], rel=1e-9)
