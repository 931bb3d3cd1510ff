"""The bench command's table. Its times are not judged here."""

import json
import statistics

import pytest


def test_each_shape_and_method_stands_beside_a_copy(batchprox):
    report = batchprox.json("bench", "--backend", "cpu", "--size", "64K", "--shape", "16x1", "5x3")
    rows = [(row["shape"], row["method"], row["problems"]) for row in report["results"]]
    assert rows == [
        ("16x1", "newton", 1024),
        ("16x1", "sort", 1024),
        ("5x3", "newton", 1092),
        ("5x3", "sort", 1092),
    ]
    assert all(row["seconds"] > 0 and row["copy_seconds"] > 0 for row in report["results"])


def test_the_standard_shapes_in_float64(batchprox):
    text = batchprox(
        "bench", "--backend", "cpu", "--size", "4K", "--repeats", 1, "--dtype", "float64"
    ).stdout
    assert "float64" in text and "1048576x1" in text and "ragged" in text


def test_a_malformed_shape_is_refused(batchprox):
    assert "--shape is '64'" in batchprox.refuses("bench", "--shape", "64")


@pytest.mark.device
def test_a_gpu_is_also_set_beside_thrust_and_its_peak(batchprox):
    report = batchprox.json("bench", "--size", "1K", "--shape", "37x3", "--repeats", 1)
    assert report["backend"] == "cuda"
    assert all(row["thrust_seconds"] > 0 and row["share_of_peak"] > 0 for row in report["results"])


QUICKLY = ("--backend", "cpu", "--size", "16K", "--repeats", 1)


def cases_in(report):
    return [case for path in report["paths"] for case in path["cases"]]


def test_by_default_a_few_cases_of_each_path_follow_the_shapes(batchprox):
    report = batchprox.json("bench", *QUICKLY)
    assert len(report["results"]) == 28
    assert {"float32", "half", "long", "ragged"} <= {path["path"] for path in report["paths"]}
    assert {solver["path"] for solver in report["solvers"]} == {"denoise", "disperse"}
    assert report["failures"] == []
    words = {word for case in cases_in(report) for word in case["case"].split()}
    assert {"float16", "bfloat16", "vjp", "jvp", "saved", "sort", "weights=own"} <= words


def test_all_paths_cover_the_operators_and_give_their_worst_case(batchprox):
    report = batchprox.json("bench", *QUICKLY, "--path", "all")
    assert report["results"] == []
    assert len({case["case"].split()[0] for case in cases_in(report)}) >= 10
    for path in report["paths"]:
        copies = [case["seconds"] / case["copy_seconds"] for case in path["cases"]]
        assert path["worst_copies"] == pytest.approx(max(copies))
        assert path["typical_copies"] == pytest.approx(statistics.median(copies))


def test_a_printed_case_can_be_given_again(batchprox):
    first = batchprox.json("bench", *QUICKLY, "--path", "searching", "ragged", "derivatives")
    texts = [case["case"] for case in cases_in(first)]
    again = batchprox.json("bench", *QUICKLY, "--case", *texts)
    assert [case["case"] for case in cases_in(again)] == texts


def test_every_array_of_a_call_counts_as_traffic(batchprox):
    words = "10x2 bfloat16 vjp weights=own center=shared problems=100"
    (case,) = cases_in(batchprox.json("bench", *QUICKLY, "--case", words))
    x_cotangent_and_gradient, weights, center = 3 * 2000 * 2, 1000 * 4, 20 * 2
    assert case["bytes_per_second"] * case["seconds"] == pytest.approx(
        x_cotangent_and_gradient + weights + center
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--path", "halves"], "--path is 'halves'; it must be one of all, float32"),
        (["--path", "half", "--step", 2], "--dtype and --step go with --shape"),
        (["--case", "64x8 float8"], "'float8' is not understood"),
        (["--case", "400-1x1"], "'400-1x1' is not understood"),
        (["--case", "simplex"], "it has no shape"),
        (["--case", "64x8 saved"], "saved goes with jvp or vjp"),
        (["--case", "1-9x1 weights=shared"], "ragged problems cannot share"),
    ],
)
def test_a_malformed_path_or_case_is_refused(batchprox, flags, message):
    assert message in batchprox.refuses("bench", *QUICKLY, *flags)


@pytest.mark.device
def test_a_gpu_runs_the_cases_too(batchprox):
    texts = ["100x1 float16 weights=own", "1-40x1 vjp saved", "16x1 statuses problems=5"]
    report = batchprox.json("bench", "--size", "4K", "--repeats", 1, "--case", *texts)
    assert report["backend"] == "cuda"
    assert [case["copies"] > 0 for case in cases_in(report)] == [True] * 3
    assert all(case["host_seconds"] > 0 for case in cases_in(report))


@pytest.mark.parametrize(
    ("wrong", "status"), [("sq-l2inf 4x1 scale=1e39 statuses", 1), ("simplex 4x8", 2)]
)
def test_a_wrong_case_is_reported_and_the_rest_still_run(batchprox, wrong, status):
    result = batchprox("bench", *QUICKLY, "--json", "--case", "4x1", wrong, "9x1", status=status)
    report = json.loads(result.stdout)
    assert [case["case"].split()[1] for case in cases_in(report)] == ["4x1", "9x1"]
    (failure,) = report["failures"]
    assert failure.split()[:2] == wrong.split()[:2] and failure in result.stderr


@pytest.mark.device
def test_the_solvers_on_a_gpu_stand_beside_the_cpu(batchprox):
    report = batchprox.json(
        "bench", "--size", "1K", "--repeats", 1, "--path", "denoise", "disperse"
    )
    assert (report["results"], report["paths"], len(report["solvers"])) == ([], [], 6)
    assert all(row["seconds"] > 0 and row["cpu_seconds"] > 0 for row in report["solvers"])
