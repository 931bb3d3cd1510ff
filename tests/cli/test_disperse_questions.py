"""disperse certifies the question that was meant, or refuses and names the flag that settles it."""

import gzip
import io
import json
from pathlib import Path

import numpy as np
import pytest

CASES = Path(__file__).parents[1] / "disperse" / "cases"
LATLON, DATELINE, UTM = CASES / "latlon.csv", CASES / "dateline.csv", CASES / "utm_towns.csv"
GLOBE = "--box=-180:180,-90:90"


def write(text, name="points.csv"):
    Path(name).write_text(text if isinstance(text, str) else json.dumps(text), encoding="utf-8")
    return name


def best(batchprox, *args):
    report = batchprox.json("disperse", *args, "--backend=cpu")
    (result,) = report["problems"]
    assert result["certified"]
    return result | {"metric": report["metric"], "columns": report["columns"]}


def lon_lat(path):
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=(2, 1))


def km_to_nearest(places, points):
    (lon, lat), (lons, lats) = np.radians(places).T[:, :, None], np.radians(points).T
    half = (
        np.sin((lat - lats) / 2) ** 2 + np.cos(lat) * np.cos(lats) * np.sin((lon - lons) / 2) ** 2
    )
    return 2 * 6371.0088 * np.arcsin(np.sqrt(half)).min(axis=1)


def test_columns_named_as_angles_are_on_the_globe(batchprox):
    result = best(batchprox, LATLON, "--box=10:30,60:70")
    assert (result["metric"], result["x"]) == ("geographic", [10, 70])
    assert result["distance"] == pytest.approx(329.76, abs=5e-3)
    assert best(batchprox, LATLON, "--columns=2,3", "--box=10:30,60:70") == result
    planar = best(batchprox, LATLON, "--no-geographic")
    assert (planar["metric"], planar["columns"]) == ("euclidean", ["latitude", "longitude"])


def test_other_names_of_angles(batchprox):
    rows = LATLON.read_text().partition("\n")[2]
    write("name,decimalLatitude,decimalLongitude\n" + rows)
    assert best(batchprox, "points.csv")["x"] == best(batchprox, LATLON)["x"]
    assert "no longitude" in batchprox.refuses("disperse", write("name,lat,lg\n" + rows))
    assert best(batchprox, "points.csv", "--geographic")["x"] == best(batchprox, LATLON)["x"]


@pytest.mark.parametrize("flag", ["--scale", "--ball=20,65:5", "--method=paper", "--columns=1-3"])
def test_what_cannot_be_on_the_globe_names_the_way_to_the_plane(batchprox, flag):
    write("lon,lat,depth\n20,65,3\n21,66,1\n23,64,2\n")
    assert "--no-geographic" in batchprox.refuses("disperse", "points.csv", flag)


@pytest.mark.parametrize("path", [LATLON, DATELINE])
def test_the_default_region_on_the_globe_is_the_points_box(batchprox, path):
    points = lon_lat(path)
    west, east = (points[:, 0] % 360).min(), (points[:, 0] % 360).max()
    south, north = points[:, 1].min(), points[:, 1].max()
    in_box = best(batchprox, path, f"--box={west}:{east},{south}:{north}")
    result = best(batchprox, path, "--geographic")
    assert result["distance"] == pytest.approx(in_box["distance"], rel=1e-9)
    assert abs(result["x"][0]) <= 180
    assert "within their bounding box" in batchprox("disperse", path).stdout


def test_points_that_span_more_than_a_hemisphere_get_the_globe(batchprox):
    write("lon,lat\n0,10\n120,-10\n-120,5\n60,3\n")
    assert best(batchprox, "points.csv") == best(batchprox, "points.csv", GLOBE)
    assert "within the globe" in batchprox("disperse", "points.csv").stdout
    assert "no hull" in batchprox.refuses("disperse", "points.csv", "--hull")


@pytest.mark.parametrize(("shift", "last"), [(0, 180), (2.5, 180), (180, 180), (180, 360)])
def test_a_hull_crosses_the_date_line(batchprox, shift, last):
    shapely = pytest.importorskip("shapely")
    joined = lon_lat(DATELINE)
    joined[:, 0] = joined[:, 0] % 360 + shift
    given = joined.copy()
    given[:, 0] -= 360 * (given[:, 0] > last)
    np.savetxt("points.csv", given, delimiter=",", header="lon,lat", comments="")
    result = best(batchprox, "points.csv", "--hull", "--plot=map.svg")
    lon, lat = result["x"]
    assert last - 360 <= lon <= last

    hull = shapely.MultiPoint(joined).convex_hull
    assert hull.distance(shapely.Point(lon + 360 * (lon < joined[:, 0].min()), lat)) < 1e-9
    grid = np.random.default_rng(0).uniform(joined.min(0), joined.max(0), (20_000, 2))
    sampled = km_to_nearest(grid[shapely.contains_xy(hull, grid)], joined).max()
    assert sampled <= result["distance"] < 1.03 * sampled


def test_each_problem_of_a_batch_has_its_own_box_on_the_globe(batchprox):
    np.save("batch.npy", [lon_lat(LATLON), lon_lat(DATELINE)])
    problems = batchprox.json("disperse", "batch.npy", "--geographic")["problems"]
    assert [each["x"] for each in problems] == [best(batchprox, p)["x"] for p in (LATLON, DATELINE)]


def test_a_polygon_that_jumps_the_date_line(batchprox):
    border = CASES / "dateline_border.geojson"
    message = batchprox.refuses("disperse", DATELINE, "--geographic", "--polygon", border)
    assert "write -176 as 184" in message and "--no-check" in message
    mended = write(border.read_text().replace("-176", "184"), "border.geojson")
    result = best(batchprox, DATELINE, "--polygon", mended, "-o", "site.geojson")
    assert result["distance"] == pytest.approx(218.217, abs=5e-4)
    (site,) = json.loads(Path("site.geojson").read_text())["features"]
    assert site["geometry"]["coordinates"] == [-176, -20]


@pytest.mark.parametrize(
    ("args", "words"),
    [
        ([CASES / "latlon_noheader.csv", "--geographic", "--box=10:30,60:70"], "swapped"),
        ([LATLON, "--no-geographic", "--box=10:30,60:70"], "swapped"),
        ([UTM, "--polygon", CASES / "border_degrees.geojson"], "coordinate systems"),
        ([UTM, "--box=420:480,5500:5570"], "coordinate systems"),
        ([UTM, "--ball=0:1000"], "coordinate systems"),
        ([CASES / "latlon_noheader.csv", "--polygon=metres.wkt"], "coordinate systems"),
        ([CASES / "missing_code.csv", "--hull"], "line 7"),
        ([CASES / "missing_code.csv"], "(-9999, -9999)"),
        ([CASES / "dupes.csv", "--place=3"], "all points are the same"),
        ([CASES / "points_and_road.geojson"], "LineString"),
        (["heights.wkt"], "heights"),
        (["both.wkt"], "polygons"),
        ([UTM, "--polygon=both.wkt"], "also holds points"),
        (["zone33.wkt", "--polygon=zone34.wkt"], "SRID 32634"),
        ([LATLON, "--polygon=zone34.wkt"], "are degrees"),
    ],
)
def test_a_doubtful_question_is_refused_unless_it_is_meant(batchprox, args, words):
    write("POLYGON ((-9e5 -9e5, 9e5 -9e5, 0 9e5))", "metres.wkt")
    write("MULTIPOINT Z (0 0 1, 4 0 9, 0 4 2)", "heights.wkt")
    write("MULTIPOINT (1 1, 2 1); POLYGON ((0 0, 9 0, 0 9))", "both.wkt")
    write("SRID=32633;MULTIPOINT (1 1, 2 1)", "zone33.wkt")
    write("SRID=32634;POLYGON ((0 0, 9 0, 0 9))", "zone34.wkt")
    message = batchprox.refuses("disperse", *args, "-o", "site.csv")
    assert words in message and "--no-check" in message
    batchprox("disperse", *args, "--no-check")


@pytest.mark.parametrize(
    "row", ["0,0", "-9999,-9999", "0,5566944", "449520,9999999", "44952,556694", "-1e30,-1e30"]
)
@pytest.mark.parametrize("repeats", [1, 2])
def test_a_row_far_outside_the_others_is_named(batchprox, row, repeats):
    lines = (CASES / "missing_code.csv").read_text().splitlines()
    del lines[6]
    without = best(batchprox, write("\n".join(lines)), "--hull")
    assert without["distance"] == pytest.approx(22283.13, abs=5e-3)
    write("\n".join([*lines[:3], *[f"p,{row}"] * repeats, *lines[3:]]))
    assert "line 4" in batchprox.refuses("disperse", "points.csv", "--hull")


def test_null_island_is_no_place_but_cannot_change_a_given_region(batchprox):
    write(LATLON.read_text() + "lost,0,0\n")
    assert "line 27" in batchprox.refuses("disperse", "points.csv")
    assert best(batchprox, "points.csv", "--box=10:30,60:70")["x"] == [10, 70]


@pytest.mark.parametrize("shape", [(2000, 2, 1), (2000, 4, 1), (2000, 5, 2), (20, 500, 3)])
def test_ordinary_points_are_not_refused(batchprox, shape):
    rng = np.random.default_rng(0)
    for points in (rng.normal(size=shape), rng.lognormal(size=shape), rng.integers(0, 100, shape)):
        np.save("points.npy", points)
        batchprox("disperse", "points.npy", "--max-cells=0", "--starts=1", "--max-iter=0")


@pytest.mark.parametrize("header", ["run,temperature,pH", "run,x1,x2", "run,x (m),y (km)"])
def test_named_axes_in_different_units_need_a_flag(batchprox, header):
    rows = (CASES / "runs_20x.csv").read_text().partition("\n")[2]
    args = [write(f"{header}\n{rows}"), "--box=20:80,5:8", "--place=6"]
    message = batchprox.refuses("disperse", *args)
    assert "--scale" in message and "--no-scale" in message
    assert best(batchprox, *args, "--scale")["metric"] == "scaled"
    assert best(batchprox, *args, "--no-scale")["metric"] == "euclidean"


@pytest.mark.parametrize("header", ["", "easting,northing\n", "length (m),width (m)\n"])
def test_other_axes_are_taken_as_they_are(batchprox, header):
    write(header + "20,5\n80,5\n20,8\n80,8\n")
    assert best(batchprox, "points.csv")["x"][0] == pytest.approx(50)


def test_bare_x_and_y_that_look_like_degrees_need_a_flag(batchprox):
    np.savetxt("points.csv", lon_lat(LATLON), delimiter=",", header="X,Y", comments="")
    assert "--no-geographic" in batchprox.refuses("disperse", "points.csv")
    assert best(batchprox, "points.csv", "--geographic")["x"] == best(batchprox, LATLON)["x"]


@pytest.mark.parametrize("name", ["points.geojson", "points.wkt"])
def test_shapes_in_degrees_are_on_the_globe_without_their_heights(batchprox, name):
    places = [[*place, k] for k, place in enumerate(lon_lat(LATLON).tolist())]
    wkt = "SRID=4326;MULTIPOINT Z (" + ", ".join(" ".join(map(str, p)) for p in places) + ")"
    write(wkt if name.endswith("wkt") else {"type": "MultiPoint", "coordinates": places}, name)
    assert best(batchprox, name)["x"] == best(batchprox, LATLON)["x"]
    assert "heights are ignored" in batchprox("disperse", name).stdout


def test_shapes_that_lose_nothing_are_taken(batchprox):
    write("MULTIPOINT M (0 0 1, 4 0 9); POINT Z (4 4 0); POINT Z (0 4 0)", "level.wkt")
    assert best(batchprox, "level.wkt")["x"] == pytest.approx([2, 2])
    write("MULTIPOINT Z (1 1 5, 2 1 7); POLYGON ((0 0, 9 0, 0 9))", "both.wkt")
    assert best(batchprox, "both.wkt", "--polygon=both.wkt")["x"] == [0, 9]
    write("SRID=32633;POINT (1 1); SRID=32634;POINT (2 1)", "mixed.wkt")
    assert "SRID 32633 and of SRID 32634" in batchprox.refuses("disperse", "mixed.wkt")


@pytest.mark.parametrize("name", ["s.geojson", "s.json", "s.wkt", "s.csv", "s.tsv", "s.npy.gz"])
def test_sites_are_written_in_the_format_of_their_ending(batchprox, name):
    placed = best(batchprox, LATLON, "--place=2", "-o", name)["placed"]
    if name.endswith("json"):
        features = json.loads(Path(name).read_text())["features"]
        sites = [feature["geometry"]["coordinates"] for feature in features]
    elif name.endswith("wkt"):
        shapely = pytest.importorskip("shapely")
        sites = shapely.get_coordinates(shapely.from_wkt(Path(name).read_text()))
    elif name.endswith("gz"):
        sites = np.load(io.BytesIO(gzip.decompress(Path(name).read_bytes())))
    else:
        sites = np.loadtxt(name, delimiter="," if "csv" in name else "\t", skiprows=1)[:, :2]
    assert np.array_equal(sites, [site["x"] for site in placed])


def test_geojson_is_in_degrees_or_names_its_system(batchprox):
    assert "no known system" in batchprox.refuses("disperse", UTM, "-o", "s.geojson")
    write("SRID=32633;MULTIPOINT (426516 5568355, 470389 5554723)", "towns.wkt")
    best(batchprox, "towns.wkt", "-o", "s.geojson")
    assert json.loads(Path("s.geojson").read_text())["crs"]["properties"]["name"].endswith(":32633")
    write("SRID=32634;POLYGON ((4e5 55e5, 5e5 55e5, 4e5 56e5))", "zone34.wkt")
    assert "SRID 32633" in batchprox.refuses("disperse", "s.geojson", "--polygon=zone34.wkt")

    best(batchprox, write("lon,lat\n171,5\n"), "--box=170:190,0:10", "-o", "s.geojson")
    (site,) = json.loads(Path("s.geojson").read_text())["features"]
    assert site["geometry"]["coordinates"][0] == -170


def test_a_written_design_is_read_again(batchprox):
    best(batchprox, CASES / "runs_20x.csv", "--scale", "--place=6", "-o", "next.csv")
    assert best(batchprox, "next.csv", "--scale")["columns"] == ["temperature", "pH"]
