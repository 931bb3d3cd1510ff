"""The bench command's table. Its times are not judged here."""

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
