"""--polygon, --geographic and --scale, as their user sees them."""

import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

KM_PER_DEGREE = 6371.0088 * np.pi / 180
CORNERS = "x,y\n0,0\n10,0\n10,10\n0,10\n"
OUTLINE = [[0, 0], [10, 0], [10, 10], [0, 10], [0, 0]]
HOLE = [[2, 3], [2, 8], [8, 8], [8, 3], [2, 3]]
ISLAND = [[4, 3.5], [6, 3.5], [5, 4], [4, 3.5]]
SHAPE = {"type": "MultiPolygon", "coordinates": [[OUTLINE, HOLE], [ISLAND]]}
WKT = "MULTIPOLYGON (((0 0, 10 0, 10 10, 0 10), (2 3, 2 8, 8 8, 8 3)), ((4 3.5, 6 3.5, 5 4)))"
RINGS = [OUTLINE, HOLE, ISLAND]


def write(text, name, encoding="utf-8"):
    Path(name).write_text(text if isinstance(text, str) else json.dumps(text), encoding=encoding)
    return name


def best(batchprox, *args):
    (result,) = batchprox.json("disperse", *args, "--backend=cpu")["problems"]
    assert result["certified"]
    return result


def feature(geometry, **properties):
    return {"type": "Feature", "properties": properties, "geometry": geometry}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (SHAPE, "utf-8"),
        (SHAPE, "utf-16"),
        ({"type": "FeatureCollection", "features": [feature(None), feature(SHAPE)]}, "utf-8-sig"),
        (WKT, "utf-8"),
        ("srid=4326;geometrycollection(point empty,\r\n" + WKT.lower() + ")", "utf-16"),
        ("".join(f"{x} {y}\n" for ring in RINGS for x, y in ring), "utf-8"),
        (
            "ring;Y;X\n"
            + "".join(f"{k};{y};{x}\n" for k, ring in enumerate(RINGS) for x, y in ring[1:]),
            "utf-8",
        ),
    ],
)
def test_every_form_of_a_polygon_with_a_hole_and_an_island(batchprox, text, encoding):
    polygon = write(text, "region.txt", encoding)
    result = best(batchprox, write(CORNERS, "points.csv"), "--polygon", polygon, "--top=2")
    assert [site["x"] for site in result["maxima"]] == [[5, 4], pytest.approx([5, 3])]


def test_the_search_of_a_polygon_runs_on_both_back_ends(batchprox, backend):
    flags = [write(CORNERS, "points.csv"), "--polygon", write(WKT, "region.wkt")]
    report = batchprox.json("disperse", *flags, "--backend", backend)
    assert (report["backend"], report["problems"][0]["x"]) == (backend, [5, 4])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("POLYGON ((0 0, 2 2, 2 0, 0 2))", ["crosses itself", "(2, 2)"]),
        ("POLYGON ((0 0, 1 1, 2 2, 2 0, 1 1, 0 2))", ["crosses itself", "(1, 1)"]),
        ("POLYGON ((0 0, 9 0, 0 9), (1 1, 2 2, 1 1))", ["hole 1", "(1, 1)", "at least 3"]),
        ("POLYGON ((0 0, 9 0, 0 9), (1 1, 8 8, 1 2))", ["hole 1", "crosses", "outline"]),
        ("POLYGON ((0 0, 9 0, 0 9), (7 7, 8 8, 7 8))", ["hole 1", "outside"]),
        ("MULTIPOLYGON (((0 0, 9 0, 0 9)), ((1 1, 2 2, 3 3)))", ["part 2", "no area"]),
        ("POLYGON ((0 0, 9 0,\n0 nine))", ["line 2", "nine"]),
        ("POLYGON ((0 0, 9 0 9 9, 0 9))", ["line 1", "2 numbers"]),
        ("LINESTRING (0 0, 1 1)", ["no Polygon"]),
        ("GEOMETRYCOLLECTION (" * 99, ["32 deep"]),
        ('{"type": "Polygon", "coordinates": [[[0, 0], [1, "a"]]]}', ["coordinates[0][1]"]),
        ('{"type": "Polygon",\n "coordinates": [[[0, 0],]]}', ["not valid JSON", "line 2"]),
        ('{"type": "Topology"}', ["Topology"]),
        ("x,y\n0,0\n1,\n0,1\n", ["line 3", "missing"]),
    ],
)
def test_a_bad_polygon_is_named_with_its_place(batchprox, text, words):
    flags = [write(CORNERS, "points.csv"), "--polygon", write(text, "region.txt")]
    message = batchprox.refuses("disperse", *flags)
    assert all(word in message for word in ["region.txt", *words]), message


def test_points_come_from_geojson_and_go_to_it(batchprox):
    towns = [("Alder", [0, 0], 4), ("Birch", [3, 0], 1)]
    features = [feature({"type": "Point", "coordinates": x}, NAME=n, w=w) for n, x, w in towns]
    write({"type": "FeatureCollection", "features": features}, "towns.geojson")
    result = best(batchprox, "towns.geojson", "--weights=w", "-o", "site.geojson")
    assert (result["x"], result["nearest_names"]) == (pytest.approx([1, 0]), ["Alder", "Birch"])
    (site,) = json.loads(Path("site.geojson").read_text())["features"]
    assert site["geometry"]["coordinates"] == result["x"]
    assert "point 1" in batchprox.refuses("disperse", "towns.geojson", "--weights=mass")


@pytest.mark.parametrize(
    ("text", "flags", "x", "degrees"),
    [
        ("lat,lon\n10,20\n", ["--box=-180:180,-90:90"], [-160, -10], 180),
        ("20,10\n", ["--box=-180:180,-90:90"], [-160, -10], 180),
        ("lon,lat\n170,0\n-172,0\n", ["--box=170:-172,0:0"], [179, 0], 9),
        ("lon,lat\n172,0\n-170,0\n", ["--box=172:-170,0:0"], [-179, 0], 9),
        ("lon,lat\n172,0\n-170,0\n", ["--box=172:190,0:0"], [181, 0], 9),
        ("lon,lat\n30,90\n", ["--box=5:5,60:90"], [5, 60], 30),
    ],
)
def test_known_answers_on_the_globe(batchprox, text, flags, x, degrees):
    result = best(batchprox, write(text, "points.csv"), "--geographic", *flags)
    assert result["x"] == pytest.approx(x, abs=1e-8)
    assert result["distance"] == pytest.approx(degrees * KM_PER_DEGREE, rel=1e-10)


def test_a_pole_and_the_date_line_are_no_walls(batchprox):
    """The eight faces of an octahedron, turned so that one is centred on each pole."""
    tilt = np.degrees(np.arcsin(3**-0.5))
    points = [[lon, tilt if k % 2 else -tilt] for k, lon in enumerate(range(-180, 180, 60))]
    np.save("points.npy", points)
    maxima = best(batchprox, "points.npy", "--geographic", "--top=20")["maxima"]
    assert [site["distance"] for site in maxima] == pytest.approx([(90 - tilt) * KM_PER_DEGREE] * 8)


@pytest.mark.parametrize("side", [1, 50, 1000])
def test_a_square_of_points_gets_no_warning(batchprox, side):
    np.save("points.npy", side * np.random.default_rng(0).random((30, 2)))
    assert batchprox("disperse", "points.npy").stderr == ""


@pytest.mark.device
def test_the_globe_says_that_it_has_no_gpu_search(batchprox):
    run = batchprox("disperse", write(CORNERS, "points.csv"), "--geographic", "--backend=cuda")
    assert "no GPU search" in run.stderr
    assert "on cpu" in run.stdout


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["points.csv", "--geographic"], ["line 2", "latitude is 139.7", "--columns 2,1"]),
        (["corners.csv", "--geographic", "--ball=0:9"], ["--ball", "--geographic"]),
        (["corners.csv", "--geographic", "--scale"], ["--scale", "--geographic"]),
        (["corners.csv", "--geographic", "--box=0:9,0:91"], ["--box", "latitude 91"]),
        (["--place=3"], ["POINTS", "--box"]),
    ],
)
def test_bad_requests_are_named(batchprox, flags, words):
    write("a,b\n35.7,139.7\n34.7,135.5\n", "points.csv")
    write(CORNERS, "corners.csv")
    message = batchprox.refuses("disperse", *flags)
    assert all(word in message for word in words), message


def test_placing_starts_from_no_points(batchprox):
    placed = best(batchprox, "--box=0:8,0:1", "--scale", "--place=5", "-o", "design.csv")["placed"]
    assert (placed[0]["x"], placed[0]["objective"]) == ([4, 0.5], None)
    assert sorted(site["x"] for site in placed[1:]) == [[0, 0], [0, 1], [8, 0], [8, 1]]
    more = best(batchprox, "design.csv", "--columns=1,2", "--box=0:8,0:1", "--scale")
    assert more["distance"] == pytest.approx(0.5)


@pytest.mark.parametrize("flags", [[], ["--geographic"], ["--scale", "--place=3"]])
def test_the_plot_draws_every_ring_and_keeps_its_caption_as_text(batchprox, flags):
    region = ["--polygon", write(WKT, "region.wkt"), "--plot=map.svg", "--caption=<A & B>"]
    best(batchprox, write(CORNERS, "points.csv"), *region, *flags)
    elements = list(ElementTree.parse("map.svg").iter())
    assert "<A & B>" in [element.text for element in elements]
    borders = [e.get("d") for e in elements if e.get("stroke") == "#6b7f93" and e.get("d")]
    assert [border.count("L") + 1 for border in borders] == [4, 4, 3]
