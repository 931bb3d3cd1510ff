"""batchprox denoise: its files, flags and messages."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from denoising import close, whittaker


def noisy(*shape, dtype=np.float64):
    random = np.random.default_rng(1)
    wave = np.sin(random.uniform(0, 6, (*shape[:-1], 1)) + 9 * np.arange(shape[-1]) / shape[-1])
    return (wave + random.normal(0, 0.1, shape)).astype(dtype)


def write_table(name, header, *columns):
    rows = [",".join(str(cell) for cell in row) for row in zip(*columns, strict=True)]
    Path(name).write_text("\n".join([header, *rows]) + "\n")


def svg_texts(name):
    return [node.text for node in ElementTree.parse(name).iter() if node.tag.endswith("text")]


@pytest.mark.parametrize("shape", [(30,), (2, 30), (3, 2, 30), (0, 2, 30)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_an_array_keeps_its_shape_and_type(batchprox, shape, dtype):
    np.save("b.npy", noisy(*shape, dtype=dtype))
    report = batchprox.json("denoise", "b.npy", "-o", "x.npy")
    x = np.load("x.npy")
    assert (x.shape, x.dtype) == (shape, dtype)
    assert report["method"] == "direct"
    assert len(report["problems"]) == (shape[0] if len(shape) == 3 else 1)
    assert all(p["converged"] and p["gap"] <= 1e-8 for p in report["problems"])


def test_each_problem_may_have_its_own_numbers(batchprox, backend):
    b, w = noisy(3, 1, 20), np.random.default_rng(2).uniform(0, 2, (3, 1, 20))
    b[1, 0, 4:7] = np.nan
    np.save("b.npy", b)
    np.save("w.npy", w)
    np.save("omega.npy", [[1], [2], [4]])
    flags = ["--lambda", "1,10,100", "--weights", "omega.npy", "--sample-weights", "w.npy"]
    batchprox("denoise", "b.npy", "-o", "x.npy", "--order", 3, "--backend", backend, *flags)
    for i, lam in enumerate([1, 5, 25]):
        expected = whittaker(b[i, 0], lam, w[i, 0], order=3)
        np.testing.assert_allclose(np.load("x.npy")[i, 0], expected, rtol=0, atol=1e-11)


def test_a_table_keeps_its_layout_and_has_its_gaps_filled(batchprox):
    b = noisy(12).round(3)
    b[5] = np.nan
    cells = ["" if np.isnan(value) else str(value).replace(".", ",") for value in b]
    rows = [f'0,{k:02};"a;b";{cell};7' for k, cell in enumerate(cells)]
    lines = ["Messung 1", "Zeit [s];Ort;Höhe;Flach", *rows]
    Path("b.csv").write_bytes("\r\n".join(lines).encode("utf-16"))
    summary = batchprox("denoise", "b.csv", "-o", "x.csv", "--lambda", 3, "--digits", 17).stdout
    assert "smoothed   Höhe, Flach" in summary
    assert "left       Zeit [s], Ort" in summary
    written = Path("x.csv").read_bytes().decode("utf-16").split("\r\n")
    assert written[:2] == lines[:2]
    before, values, flat = zip(*(line.rsplit(";", 2) for line in written[2:]), strict=True)
    assert before == tuple(row.rsplit(";", 2)[0] for row in rows)
    assert set(flat) == {"7"}
    x = [float(value.replace(",", ".")) for value in values]
    np.testing.assert_allclose(x, whittaker(b, 3), rtol=0, atol=1e-12)


@pytest.mark.parametrize("source", ["b.csv", "b.npy"])
def test_the_chosen_weights_repeat_the_result_before_its_clamp(batchprox, source):
    b = noisy(2, 80) * [[1], [1000]]
    b[0, 20] = np.nan
    write_table("b.csv", "t,a,b", range(80), *b)
    np.save("b.npy", b)
    figures = ["--removed", "removed.npy", "--noise-level", "noise.npy"]
    batchprox("denoise", source, "-o", "x.npy", "--chosen-weights", "w.npy", *figures)
    again = ["--lambda", 1, "--each", "--sample-weights", "w.npy"]
    batchprox("denoise", source, "-o", "again.npy", *again)
    x, low, high = np.load("x.npy"), np.nanmin(b, 1)[:, None], np.nanmax(b, 1)[:, None]
    close(np.load("again.npy").clip(low, high) / high, x / high, 1e-7)
    close(np.load("removed.npy") / np.nanmean((x - b) ** 2, 1) ** 0.5, [1, 1], 1e-9)
    close(np.load("noise.npy") / [0.1, 100], [1, 1], 0.3)


def test_an_earlier_result_is_a_start(batchprox):
    write_table("b.csv", "t,a,b", range(50), *noisy(2, 50))
    words = ["denoise", "b.csv", "--lambda", 10, "--weights", 1, "--digits", 17]
    batchprox(*words, "-o", "x.csv")
    warm = batchprox.json(*words, "-o", "warm.csv", "--start", "x.csv")
    assert warm["problems"][0]["iterations"] == 1


def test_arrays_and_tables_convert(batchprox):
    b = noisy(2, 20)
    np.save("b.npy", b)
    write_table("b.csv", "a,b", *b)
    batchprox("denoise", "b.npy", "-o", "x.csv", "--noise", "0.1,0.2")
    batchprox("denoise", "b.csv", "-o", "x.npy", "--noise", "0.1,0.2")
    assert np.array_equal(np.loadtxt("x.csv", delimiter=",", skiprows=1).T, np.load("x.npy"))


def test_the_time_of_an_array_may_be_in_any_order(batchprox):
    b, t = noisy(2, 40), np.cumsum([1, 1, 3, 0] * 10)
    order = np.random.default_rng(1).permutation(40)
    for name, rows in [("x.npy", slice(None)), ("shuffled.npy", order)]:
        np.save("b.npy", b[:, rows])
        np.save("t.npy", t[rows])
        batchprox("denoise", "b.npy", "-o", name, "--time", "t.npy", "--lambda", 5)
    close(np.load("shuffled.npy"), np.load("x.npy")[:, order], 1e-12)


def test_missing_names_a_code_in_an_array(batchprox):
    b = noisy(30, dtype=np.float32)
    np.save("b.npy", np.where(np.arange(30) == 9, np.float32(-77.7), b))
    batchprox("denoise", "b.npy", "-o", "x.npy", "--lambda", 5, "--missing", -77.7)
    b[9] = np.nan
    close(np.load("x.npy"), whittaker(b, 5), 1e-6)


def test_a_matrix_of_differences_gives_what_differences_give(batchprox):
    from scipy import io, sparse

    np.save("b.npy", noisy(2, 20) + 60000)
    io.mmwrite("d.mtx", sparse.coo_array(np.diff(np.eye(20), 2, axis=0)))
    common = ["denoise", "b.npy", "--lambda", 2, "--tol", 1e-12]
    report = batchprox.json(*common, "-o", "own.npy", "--operator", "d.mtx", "d.mtx")
    batchprox(*common, "-o", "x.npy")
    assert report["method"] == "fista"
    np.testing.assert_allclose(np.load("own.npy"), np.load("x.npy"), rtol=0, atol=1e-5)


def test_unconverged_and_faulty_problems_exit_with_3(batchprox):
    b = noisy(2, 2, 30)
    np.save("b.npy", b)
    flags = ["--lambda", 100, "--method", "fb", "--max-iter", 5]
    result = batchprox("denoise", "b.npy", "-o", "x.npy", *flags, status=3)
    assert "did not converge in 5 iterations" in result.stderr
    b[1, 0, 3] = np.inf
    np.save("b.npy", b)
    problems = batchprox.json("denoise", "b.npy", "-o", "x.npy", "--lambda", 1, status=3)[
        "problems"
    ]
    assert [p["converged"] for p in problems] == [True, False]
    assert np.isnan(np.load("x.npy")).all(axis=(1, 2)).tolist() == [False, True]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("b.npy --lambda -1", "is -1"),
        ("b.npy --lambda 1,2", "3 (one per problem)"),
        ("b.npy --lambda 1 --weights 1,2,3", "2 (one per signal)"),
        ("b.npy --weights 1,2", "needs --lambda"),
        ("b.npy --lambda 1 --noise 1", "--noise"),
        ("b.npy --order 4", "--order"),
        ("b.npy --tol 2", "--tol is 2"),
        ("b.npy --time 1,2", "one per sample"),
        ("b.npy --columns 1", "is an array"),
        ("b.npy --method fista", "needs --lambda"),
        ("b.npy --lambda 1 --chosen-weights w.npy", "--lambda and --chosen-weights"),
        ("b.npy --removed r.csv", "must end in .npy"),
        ("codes.npy --lambda 1 --method fb", "--no-sentinels"),
        ("b.npy --lambda 1 --method fista", "at [2, 1, 5] is a gap"),
        ("b.npy --plot x.png", ".svg"),
        ("b.npy --max-memory 1K", "needs"),
        ("b.csv --lambda 1 --method fb --columns a --time none", "line 3, column 2"),
        ("b.csv --columns w --time t --lambda 1 --method fb", "line 4, column 1"),
        ("b.csv --columns a --axis 0", "--rows"),
        ("b.csv --columns a --time t --time-unit D", "holds numbers"),
        ("b.csv --columns a --sample-weights w", "line 5, column 4"),
        ("b.csv --columns a,w --sample-weights w", "also names"),
        ("b.csv --columns lone", '"lone" has 1 sample'),
        ("b.csv --columns a --lambda 1 --method fb --sample-weights w", "--method direct"),
    ],
)
def test_a_refusal_names_its_cause(batchprox, words, cause):
    b = noisy(3, 2, 10)
    b[2, 1, 5] = np.nan
    np.save("b.npy", b)
    np.save("codes.npy", [1, 2, -9999, 3, 4])
    Path("b.csv").write_text("t,a,lone,w\n0,1,,1\n1,,2,1\n1,3,,1\n2,5,,-1\n")
    assert cause in batchprox.refuses("denoise", "-o", "x.npy", *words.split())


def test_names_stay_text_in_the_plot(batchprox):
    name = "<script>&amp;</script>"
    write_table("b.csv", f"Time (s),{name} (mV)", range(20), noisy(20))
    batchprox("denoise", "b.csv", "-o", "x.csv", "--plot", "x.svg")
    assert {f"{name} (mV)", "mV", "Time (s)", "before", "after"} <= set(svg_texts("x.svg"))


def test_the_plot_of_a_million_samples_is_small(batchprox):
    np.save("b.npy", noisy(10**6, dtype=np.float32))
    batchprox("denoise", "b.npy", "-o", "x.npy", "--lambda", 1e4, "--plot", "x.svg")
    assert Path("x.svg").stat().st_size < 100_000
    assert "signal 1, close-up" in svg_texts("x.svg")


@pytest.mark.parametrize("method", ["direct", "fista"])
def test_chunks_and_ranks_change_no_bit(batchprox, method):
    np.save("b.npy", noisy(600, 3, 64, dtype=np.float32))
    np.save("lambda.npy", np.geomspace(0.01, 1, 600))
    common = ["denoise", "b.npy", "--lambda", "lambda.npy", "--method", method, "--backend", "cpu"]
    whole = batchprox.json(*common, "-o", "whole.npy")
    assert batchprox.json(*common, "-o", "chunks.npy", "--max-memory", "300K") == whole
    assert Path("chunks.npy").read_bytes() == Path("whole.npy").read_bytes()
    assert batchprox.json(*common, "-o", "ranks.npy", ranks=3) == whole
    assert Path("ranks.npy").read_bytes() == Path("whole.npy").read_bytes()


def test_with_no_lambda_one_large_problem_streams_signal_by_signal(batchprox):
    np.save("b.npy", noisy(3000, 128, dtype=np.float32))
    np.save("noise.npy", np.full(3000, 0.1))
    common = ["denoise", "b.npy", "--backend", "cpu", "--noise", "noise.npy", "--removed", "r.npy"]
    whole = batchprox.json(*common, "-o", "whole.npy")
    assert batchprox.json(*common, "-o", "x.npy", "--max-memory", "200K") == whole
    assert Path("x.npy").read_bytes() == Path("whole.npy").read_bytes()
    assert np.load("r.npy").tolist() == whole["problems"][0]["removed"]


def peak_memory(batchprox, *words):
    """The exit status, the message, and the most bytes that were resident."""
    # A small parent, since a child starts with the peak of the process that it was forked from.
    script = (
        "import resource, subprocess, sys; status = subprocess.call(sys.argv[1:]);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(status)"
    )
    command = [sys.executable, "-S", "-c", script, *batchprox.command(*words, "--quiet")]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    return result.returncode, result.stderr, 1024 * int(result.stdout)


@pytest.mark.skipif("ASAN_OPTIONS" in os.environ, reason="the sanitizer holds memory of its own")
@pytest.mark.parametrize("words", ["b.npy -o x.npy --robust", "b.csv -o x.csv --each"])
def test_the_least_memory_limit_that_is_accepted_is_held(batchprox, words):
    np.save("b.npy", noisy(2, 1, 400_000, dtype=np.float32))
    Path("b.csv").write_text("a,b,c\n" + "7,12,3\n9,15,1\n8,11,7\n3,19,4\n6,13,9\n" * 60_000)
    words = ["denoise", *words.split(), "--lambda", 9, "--backend", "cpu", "--max-memory"]
    idle = peak_memory(batchprox, *words, 1)[2]
    limit = 3 << 20
    while (run := peak_memory(batchprox, *words, limit))[0] == 2:
        assert run[2] <= idle + limit
        limit = int(run[1].partition(" needs ")[2].split()[0])
    assert run[0] == 0
    assert run[2] <= idle + limit


def test_a_time_of_the_wrong_length_is_refused_unread(batchprox):
    np.save("b.npy", noisy(20))
    np.lib.format.open_memmap("t.npy", "w+", float, (2**28,))
    status, message, peak = peak_memory(
        batchprox, "denoise", "b.npy", "-o", "x.npy", "--time", "t.npy"
    )
    assert (status, "one per sample" in message, peak < 2**29) == (2, True, True)


@pytest.mark.device
def test_three_gpus_change_no_bit(batchprox):
    np.save("b.npy", noisy(7, 2, 24))
    batchprox("denoise", "b.npy", "-o", "cpu.npy", "--backend", "cpu")
    batchprox("denoise", "b.npy", "-o", "gpu.npy", "--backend", "cuda")
    flags = ["--backend", "cuda", "--devices", "all"]
    batchprox("denoise", "b.npy", "-o", "gpus.npy", *flags, env={"GPUSIM_DEVICES": 3})
    assert Path("gpus.npy").read_bytes() == Path("gpu.npy").read_bytes()
    assert np.allclose(np.load("gpu.npy"), np.load("cpu.npy"), rtol=0, atol=1e-6)


def stop_midway(batchprox, words, how):
    """Signals the run once the middle of its output is written."""
    partial = Path("x.npy.partial")
    middle = Path("b.npy").stat().st_size // 128 * 64
    # A shell's background job passes on SIGINT as ignored.
    command = ["env", "--default-signal=INT", *batchprox.command(*words)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            if partial.exists() and any(partial.read_bytes()[middle : middle + 64]):
                process.send_signal(how)
                break
            time.sleep(0.002)
    assert process.returncode != 0


def test_a_stopped_run_leaves_no_output_and_resumes_to_the_same_bits(batchprox):
    np.save("b.npy", noisy(1000, 4, 128, dtype=np.float32))
    words = ["denoise", "b.npy", "--backend", "cpu", "--threads", 1, "--max-memory", "400K"]
    whole = batchprox.json(*words, "-o", "whole.npy", "--plot", "whole.svg")
    words += ["-o", "x.npy", "--plot", "x.svg"]
    stop_midway(batchprox, words, signal.SIGINT)
    assert batchprox.files() == ["b.npy", "whole.npy", "whole.svg"]
    stop_midway(batchprox, words, signal.SIGKILL)
    assert "x.npy" not in batchprox.files()
    assert batchprox.json(*words, "--resume") == whole
    assert Path("x.npy").read_bytes() == Path("whole.npy").read_bytes()
    assert Path("x.svg").read_bytes() == Path("whole.svg").read_bytes()
