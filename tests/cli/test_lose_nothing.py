"""Kills, closed streams and damaged archives: the outputs are all old or all new."""

import gzip
import itertools
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

RUNS = {
    "prox": "prox x.npy -o y.npy --step 1 --dual p.npy --status s.npy --max-memory 1K --resume",
    "prox in place": "prox x.npy -o x.npy --step 1 --dual p.npy --resume",
    "array in place": "denoise u.npy -o u.npy --lambda 1 --plot p.svg --resume",
    "table in place": "denoise u.csv -o u.csv --lambda 1 --plot p.svg",
    "disperse": "disperse points.csv -o y.csv --plot p.svg",
}
FILE_OPERATIONS = "rename,renameat,renameat2,link,linkat,unlink,unlinkat,fsync,fdatasync"
# LeakSanitizer does not work under a tracer.
TRACED = os.environ | {"ASAN_OPTIONS": os.environ.get("ASAN_OPTIONS", "") + ":detect_leaks=0"}


def lay_out():
    """The inputs and the outputs of an earlier run, and nothing else."""
    for path in Path().iterdir():
        path.unlink()
    rng = np.random.default_rng(0)
    x = rng.normal(size=(12, 6, 3))
    x[5, 0, 0] = np.nan
    np.save("x.npy", x)
    signal = np.sin(np.arange(80) / 8) + 0.1 * rng.normal(size=80)
    np.save("u.npy", signal)
    np.savetxt("u.csv", signal, header="level", comments="")
    np.savetxt("points.csv", rng.random((9, 2)), delimiter=",", header="x,y", comments="")
    for name in ("y.npy", "p.npy", "p.svg", "y.csv"):
        Path(name).write_text("earlier")


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def words_of(run):
    return [*RUNS[run].split(), "--backend=cpu", "--threads=1", "--json"]


def status_of(run):
    return 3 if run.startswith("prox") else 0


def traced(batchprox, words, *options):
    if not shutil.which("strace"):
        pytest.skip("no strace")
    command = ["strace", "-qq", f"-etrace={FILE_OPERATIONS}", *options, *batchprox.command(*words)]
    return subprocess.run(command, env=TRACED, capture_output=True, text=True, check=False)


def operations_of(batchprox, words):
    """Each file operation of a run, as its system call and the count of that call so far."""
    lay_out()
    calls = [line.partition("(")[0] for line in traced(batchprox, words).stderr.splitlines()]
    calls = [call for call in calls if call in FILE_OPERATIONS.split(",")]
    return [(call, calls[: k + 1].count(call)) for k, call in enumerate(calls)]


def kill_at(batchprox, words, call, count):
    lay_out()
    assert traced(batchprox, words, f"-einject={call}:signal=KILL:when={count}").returncode == -9


@pytest.mark.parametrize("run", RUNS)
def test_a_kill_at_any_file_operation_is_resumed_to_the_same_bytes(batchprox, run):
    words = words_of(run)
    lay_out()
    report = batchprox(*words, status=status_of(run)).stdout
    undisturbed = contents()
    operations = operations_of(batchprox, words)
    assert sum(call.startswith("rename") for call, _ in operations) >= 3
    for operation in operations:
        kill_at(batchprox, words, *operation)
        assert batchprox(*words, status=status_of(run)).stdout == report, operation
        assert contents() == undisturbed, operation


def kill_before_the_last_rename(batchprox, words):
    renames = [each for each in operations_of(batchprox, words) if each[0].startswith("rename")]
    kill_at(batchprox, words, *renames[-1])


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_stopped_commit_in_place_is_finished_without_resume_too(batchprox, ranks):
    words = words_of("prox in place")
    lay_out()
    batchprox(*words, status=3)
    undisturbed = contents()
    kill_before_the_last_rename(batchprox, words)
    words.remove("--resume")
    batchprox(*words, status=3, ranks=ranks)
    assert contents() == undisturbed


def test_other_flags_do_not_work_on_the_result_of_a_stopped_run(batchprox):
    kill_before_the_last_rename(batchprox, words_of("prox in place"))
    result = batchprox("prox", "x.npy", "-o", "x.npy", "--step", 2, status=1)
    assert "x.npy now holds the result of a stopped run" in result.stderr


def test_a_stopped_commit_does_not_replace_a_newer_input(batchprox):
    words = words_of("prox in place")
    kill_before_the_last_rename(batchprox, words)
    np.save("x.npy", [[[3.0, 4.0]]])
    assert "starting again" in batchprox(*words).stderr
    assert np.load("x.npy") == pytest.approx(np.array([[[1, 4 / 3]]]))


def test_a_failed_rename_leaves_all_outputs_old_and_keeps_the_results(batchprox):
    words = words_of("prox")
    lay_out()
    before = contents()
    batchprox(*words, status=3)
    undisturbed = contents()
    call, count = [each for each in operations_of(batchprox, words) if "rename" in each[0]][-1]
    lay_out()
    assert traced(batchprox, words, f"-einject={call}:error=EIO:when={count}").returncode == 1
    assert before.items() <= contents().items()
    batchprox(*words, status=3)
    assert contents() == undisturbed


@pytest.mark.parametrize("run", [*RUNS, "info", "demo", "bench --shape 8x2 --size 4K --repeats 1"])
def test_closed_streams_change_no_byte(batchprox, run):
    words = RUNS.get(run, run).split()
    outcomes = []
    for closed in itertools.product(["", "<&-"], ["", ">&-"], ["", "2>&-"]):
        lay_out()
        shell = ["sh", "-c", '"$@" ' + " ".join(closed), "sh"]
        command = [*shell, *batchprox.command(*words, "--backend=cpu")]
        result = subprocess.run(command, capture_output=True, check=False)
        assert result.returncode == status_of(run), (closed, result.stderr)
        outcomes.append(contents())
    assert all(outcome == outcomes[0] for outcome in outcomes)


def test_a_reader_that_leaves_early_costs_nothing(batchprox):
    words = words_of("array in place")
    lay_out()
    batchprox(*words)
    undisturbed = contents()
    lay_out()
    reader, writer = os.pipe()
    os.close(reader)
    subprocess.run(batchprox.command(*words), stdout=writer, check=True)
    os.close(writer)
    assert contents() == undisturbed


def test_a_failure_to_print_does_not_lead_to_a_second_smoothing(batchprox):
    words = words_of("table in place")
    lay_out()
    batchprox(*words)
    undisturbed = contents()
    lay_out()
    with open("/dev/full", "w") as full:
        assert subprocess.run(batchprox.command(*words), stdout=full, check=False).returncode == 1
    batchprox(*words)
    assert contents() == undisturbed


FIRST, SECOND = gzip.compress(b"x,y\n0,0\n4,0\n"), gzip.compress(b"0,4\n4,4\n")


@pytest.mark.parametrize("padding", [0, 1, 512, 70_000])
def test_every_member_of_a_gzip_file_is_read(batchprox, padding):
    Path("points.csv.gz").write_bytes(FIRST + bytes(padding) + SECOND + bytes(padding))
    assert batchprox.json("disperse", "points.csv.gz")["problems"][0]["objective"] == pytest.approx(
        8
    )


@pytest.mark.parametrize(
    "rest",
    [
        b"0,4\n4,4\n",
        b"\0\0junk",
        b"?" + SECOND[1:],
        SECOND[:1],
        SECOND[:-1],
        SECOND[:-8] + bytes(8),
    ],
    ids=["text", "padded text", "damaged start", "one byte", "cut off", "wrong checksum"],
)
def test_a_gzip_file_with_a_bad_second_member_is_refused(batchprox, rest):
    Path("points.csv.gz").write_bytes(FIRST + rest)
    assert "damaged or cut off" in batchprox.refuses("disperse", "points.csv.gz")


def test_control_characters_do_not_reach_the_terminal(batchprox):
    name = "a\x1b[2J\x07\x9bb"
    Path("points.csv").write_text(f"name,x,y,{name}\n{name},0,0,1\nc,4,0,7\nd,0,4,2\n", "utf-8")
    results = [batchprox("disperse", "points.csv", "--hull", *flags) for flags in ([], ["--json"])]
    results.append(batchprox("disperse", name, status=2))
    for result in results:
        assert not set("\x1b\x07\x9b") & set(result.stdout + result.stderr)
    assert "a\ufffd[2J" in results[0].stdout


def test_matrix_market_of_unsigned_integers(batchprox):
    lay_out()
    for field in ("unsigned-integer", "real"):
        Path("d.mtx").write_text(
            f"%%MatrixMarket matrix coordinate {field} general\n1 80 1\n1 2 3\n"
        )
        batchprox("denoise", "u.npy", "-o", f"{field}.npy", "--operator", "d.mtx", "--lambda", 1)
    assert np.array_equal(np.load("unsigned-integer.npy"), np.load("real.npy"))
