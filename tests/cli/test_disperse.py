"""batchprox disperse, as its user sees it."""

import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

TOWNS = "name,x,y,weight\nAlder,0,0,1\n<b>Birch & Co,6,0,1\nŻary,0,8,4\nDale,1,1,1\n"
# A simulated GPU is slow; the proof makes up for a short search.
BRIEF = ["--starts=2", "--max-iter=2"]


def write(text, name="points.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def best(batchprox, *args):
    return batchprox.json("disperse", *args, "--backend=cpu")["problems"][0]


@pytest.mark.parametrize(
    ("name", "flags", "radius", "x"),
    [
        ("drezner_100", ["--box", "0:1"], 0.1663172490, (0, 0.3614532868)),
        ("drezner_500", ["--box", "0:1"], 0.0745797733, (0, 0.6806850560)),
        ("drezner_1000", ["--box", "0:1"], 0.0680100281, (0, 0.6946174387)),
    ],
)
def test_drezners_points(batchprox, data, backend, name, flags, radius, x):
    flags = [*flags, "--backend", backend, *(BRIEF if backend == "cuda" else [])]
    report = batchprox.json("disperse", data / "points" / f"{name}.csv", *flags)
    assert (report["backend"], report["method"]) == (backend, "auto")
    (result,) = report["problems"]
    assert result["certified"]
    assert result["objective"] ** 0.5 == pytest.approx(radius, abs=5e-11)
    assert result["x"] == pytest.approx(x, abs=5e-11)


@pytest.mark.parametrize(
    ("flags", "objective", "x"),
    [
        ([], 2266.853738, (-200, -200)),
        (["--weights", "weight"], 3301.894815, (-189.371803, 173.937293)),
    ],
)
def test_polish_towns(batchprox, data, backend, flags, objective, x):
    flags = [
        *flags,
        "--box",
        "-200:200",
        "--backend",
        backend,
        *(BRIEF if backend == "cuda" else []),
    ]
    report = batchprox.json("disperse", data / "points" / "poland_towns.csv", *flags)
    assert report["columns"] == ["x_km", "y_km"]
    (result,) = report["problems"]
    assert result["certified"]
    assert result["objective"] == pytest.approx(objective, abs=5e-7)
    assert result["x"] == pytest.approx(x, abs=5e-7)


def test_the_summary_names_the_nearest_points(batchprox):
    run = batchprox("disperse", write(TOWNS), "--backend=cpu")
    for words in ("4 points in 2 dimensions (x, y)", "Method auto on cpu", "certified optimal"):
        assert words in run.stdout
    assert "nearest      <b>Birch & Co, Żary" in run.stdout
    assert "not used: weight" in run.stderr
    result = best(batchprox, "points.csv")
    assert result["x"] == pytest.approx([6, 6.25])
    assert (result["nearest"], result["nearest_names"]) == ([1, 2], ["<b>Birch & Co", "Żary"])


@pytest.mark.parametrize("weights", ["weight", "WEIGHT", "4", "1,1,4,1", "weights.npy"])
def test_every_way_to_give_weights(batchprox, weights):
    np.save("weights.npy", [1, 1, 4, 1])
    assert best(batchprox, write(TOWNS), "--weights", weights)["objective"] == pytest.approx(65)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("0,0\n1,4\n2,1\n3,3\n", []),
        ("a,b\n0,0\n3,3\n1,4\n2,1\n", []),
        (",a,b\n0,0,0\n1,3,3\n2,1,4\n3,2,1\n", []),
        ("id,a,b,weight\n7,0,0,5\n9,3,3,2\n4,1,4,2\n5,2,1,3\n", []),
        ("X (m);people;Y (m)\n0,0;9;0\n1,0;70;4\n2,0;5;1\n3,0;8;3\n", []),
        ("b,c,a\n0,5,0\n3,1,3\n4,7,1\n1,2,2\n", ["--columns", "A,1"]),
    ],
)
def test_coordinates_are_found(batchprox, text, flags):
    np.save("plain.npy", [[0, 0], [1, 4], [2, 1], [3, 3]])
    expected = best(batchprox, "plain.npy")["x"]
    assert best(batchprox, write(text), *flags)["x"] == pytest.approx(expected)


def test_float32_keeps_metre_detail(batchprox):
    write("x,y\n500000.25,5000000.25\n500003.25,5000004.25\n")
    result = best(batchprox, "points.csv", "--hull", "--dtype=float32")
    assert result["x"] == [500001.75, 5000002.25]
    assert result["certified"]


def test_the_papers_method_is_bounded_by_the_proof(batchprox):
    optimum = best(batchprox, write(TOWNS))["objective"]
    flags = ["--method=paper", "--smoothing=0.2", "--decay=0.5", "--penalty=5", "--max-iter=50"]
    result = best(batchprox, "points.csv", *flags)
    assert 0.7 * optimum < result["objective"] < optimum
    assert result["upper_bound"] == pytest.approx(optimum, rel=1e-8)
    assert not result["certified"]


def test_placed_points_are_written(batchprox):
    placed = best(batchprox, write(TOWNS), "--place=3", "-o", "out.csv")["placed"]
    rows = np.loadtxt("out.csv", delimiter=",", skiprows=1)
    assert rows.tolist() == [[*site["x"], site["objective"]] for site in placed]
    best(batchprox, "points.csv", "--place=3", "-o", "out.npy")
    assert np.load("out.npy").tolist() == rows[:, :2].tolist()


@pytest.mark.parametrize("region", ["--box=0:9", "--ball=3,3:4", "--hull", "--polytope=faces.csv"])
def test_the_plot_keeps_names_as_text(batchprox, region):
    write("a1,a2,b\n-1,0,0\n0,-1,0\n1,1,9\n", "faces.csv")
    result = best(batchprox, write(TOWNS), region, "--top=2", "--plot=map.svg")
    tree = ElementTree.parse("map.svg")
    assert set(result["nearest_names"]) <= {element.text for element in tree.iter()}


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("x,y\n0,0\n1,\n2,2\n", [], ["line 3", '"y"', "missing"]),
        ("x,y\n0,0\n1,oops\n2,2\n", [], ["line 3", "oops"]),
        ("x,y,w\n0,0,1\n1,1,0\n", ["--weights=w"], ["line 3", "positive"]),
        (TOWNS, ["--weights=1,-2,1,1"], ["--weights", "point 2"]),
        (TOWNS, ["--weights=1,2"], ["--weights", "4 points"]),
        (TOWNS, ["--weights=mass"], ["--weights", "mass"]),
        (TOWNS, ["--box=3:1"], ["--box", "empty"]),
        (TOWNS, ["--box=0:inf"], ["--box", "inf"]),
        (TOWNS, ["--box=0:1,0:1,0:1"], ["--box", "3 ranges"]),
        (TOWNS, ["--box=0-1"], ["--box", "LO:HI"]),
        (TOWNS, ["--ball=0,0:-1"], ["--ball", "-1"]),
        (TOWNS, ["--box=0:1", "--hull"], ["--box", "--hull"]),
        (TOWNS, ["--polytope=open.csv"], ["--polytope", "unbounded"]),
        (TOWNS, ["--polytope=empty.csv"], ["--polytope", "empty"]),
        (TOWNS, ["--penalty=5"], ["--method paper"]),
        (TOWNS, ["--method=paper", "--penalty=2"], ["penalty", "unbounded"]),
        ("x,y,z\n0,0,0\n1,1,1\n", [], ["--plot", "planar"]),
    ],
)
def test_bad_input_is_named(batchprox, text, flags, words):
    write("-1,0,0\n0,-1,0\n", "open.csv")
    write("-1,0,0\n0,-1,0\n1,1,-1\n", "empty.csv")
    message = batchprox.refuses("disperse", write(text), *flags, "--plot=map.svg")
    assert all(word in message for word in words), message


# With no polish to hide it, the paper's method shows any change in the search.
RAW = ["disperse", "batch.npy", "--method=paper", "--starts=7", "--max-iter=3", "--top=3", "--json"]


def save_batch(problems, points=9):
    np.save("batch.npy", np.random.default_rng(0).random((problems, points, 2)))


@pytest.mark.parametrize("problems", [2, 4])
def test_ranks_threads_and_chunks_change_no_bit(batchprox, problems):
    save_batch(problems)
    command = [*RAW, "--place=2", "--backend=cpu"]
    alone = batchprox(*command, "--threads=1").stdout
    assert batchprox(*command, "--max-memory=100K").stdout == alone
    assert batchprox(*command, ranks=3).stdout == alone


@pytest.mark.device
@pytest.mark.simulated
@pytest.mark.parametrize("problems", [1, 4])
def test_three_gpus_give_the_bits_of_one(batchprox, problems):
    save_batch(problems)
    command = [*RAW, "--backend=cuda", "--devices=all"]
    three = batchprox(*command, env={"GPUSIM_DEVICES": 3, "GPUSIM_REPORT": "report.jsonl"})
    assert three.stdout == batchprox(*command).stdout
    assert Path("report.jsonl").read_text().count("disperse_search") == 3


@pytest.mark.device
@pytest.mark.simulated
@pytest.mark.parametrize(
    ("shape", "flags"),
    [
        ((1, 500, 2), ["--box=0:1"]),
        ((3, 40, 10), ["--ball=0:1"]),
        ((2, 20, 3), ["--hull"]),
        ((1, 100, 2), ["--method=paper", "--dtype=float32"]),
    ],
)
def test_traffic_and_launches_do_not_grow_with_the_iterations(batchprox, shape, flags):
    np.save("batch.npy", np.random.default_rng(0).random(shape))
    command = ["disperse", "batch.npy", *flags, "--backend=cuda", "--starts=8", "--max-cells=0"]

    def launch(iterations):
        report = Path(f"report{iterations}.jsonl")
        batchprox(*command, f"--max-iter={iterations}", env={"GPUSIM_REPORT": report})
        rows = [json.loads(line) for line in report.read_text().splitlines()]
        (only,) = [row for row in rows if "kernel" in row]
        return only, len(rows)

    (short, short_calls), (long, long_calls) = launch(2), launch(16)
    assert long["slots"] > 3 * short["slots"]
    assert (long["touched"], long["moved"]) == (short["touched"], short["moved"])
    assert long_calls == short_calls
    assert long["moved"] <= 2.2 * long["touched"]
    assert (long["stack"], long["fp64_slots"]) == (0, 0)
    assert long["registers"] <= 128
