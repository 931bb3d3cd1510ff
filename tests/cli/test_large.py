"""The same bits whole or chunked, on one or three GPUs or ranks, straight through or resumed."""

import contextlib
import json
import os
import pty
import resource
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

THREE_GPUS = {"GPUSIM_DEVICES": 3, "GPUSIM_REPORT": "launches.jsonl"}
PROX = ("prox", "x.npy", "-o", "y.npy")
JOURNAL = Path("y.npy.resume")


def uniform_prox(problems):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(problems, 6, 3)).astype(np.float32)
    np.save("x.npy", x)
    np.save("w.npy", rng.uniform(0.5, 2, (problems, 6)))
    np.save("s.npy", rng.uniform(0.5, 2, problems))
    np.save("c.npy", x[0])
    return [
        *PROX,
        "--step",
        "s.npy",
        "--weights",
        "w.npy",
        "--center",
        "c.npy",
        "--dual",
        "y_p.npy",
    ]


def ragged_prox(problems):
    rng = np.random.default_rng(2)
    offsets = np.cumsum([0, *rng.integers(0, 70, problems)])
    np.save("x.npy", np.asfortranarray(rng.normal(size=(offsets[-1], 2))))
    np.save("o.npy", offsets)
    return [*PROX, "--step", "1", "--offsets", "o.npy", "--dual", "y_p.npy", "--value", "y_v.npy"]


def sorted_prox(problems):
    return [*uniform_prox(problems // 10), "--method", "sort"]


def outcome(batchprox, *args, **options):
    """The report and the bytes of the outputs, which are then removed."""
    report = batchprox.json(*args, **options)
    outputs = {path.name: path.read_bytes() for path in Path().glob("y*")}
    assert all(name.endswith(".npy") for name in outputs)
    for name in outputs:
        os.remove(name)
    return report, outputs


def gpus_used():
    lines = Path("launches.jsonl").read_text().splitlines()
    os.remove("launches.jsonl")
    return {call["device"] for call in map(json.loads, lines) if "kernel" in call}


def pieces():
    """Each rank's [rank, next, end] from the journal."""
    with contextlib.suppress(FileNotFoundError):
        lines = JOURNAL.read_text().partition("rank, next problem, end")[2].splitlines()
        return [[int(word) for word in line.split()] for line in lines[1:-1]]
    return []


@contextlib.contextmanager
def under_way(batchprox, *args, ranks=None, **options):
    """A run that has finished a chunk, and is far from done."""
    with subprocess.Popen(
        # Tests that run in the background would hand down an ignored SIGINT.
        ["env", "--default-signal=INT", *batchprox.command(*args, "--quiet", ranks=ranks)],
        stdin=subprocess.DEVNULL,
        **options,
    ) as process:
        try:
            while not pieces() or pieces()[0][1] == 0:
                assert process.poll() is None
                time.sleep(0.001)
            yield process
        finally:
            process.terminate()


def stop(batchprox, *args, by=signal.SIGKILL):
    with under_way(batchprox, *args) as process:
        process.send_signal(by)
        assert process.wait() == -by


@pytest.fixture
def slow_prox(batchprox):
    """A prox, and the flags that make it slow: a chunk for each problem."""
    return uniform_prox(200_000), ("--max-memory", 250)


@pytest.mark.parametrize(
    ("job", "on_cpu", "on_gpu"),
    [(uniform_prox, "1K", "4K"), (ragged_prox, "2K", "12K"), (sorted_prox, 400, "12K")],
)
def test_whole_chunked_and_on_ranks(batchprox, backend, job, on_cpu, on_gpu):
    args = [*job(50), "--backend", backend]
    whole = outcome(batchprox, *args)
    little = on_cpu if backend == "cpu" else on_gpu
    assert outcome(batchprox, *args, "--max-memory", little, "--threads", 1) == whole
    assert outcome(batchprox, *args, ranks=3) == whole


def test_threads_share_the_reading_of_either_order(batchprox):
    args = uniform_prox(40_001)
    whole = outcome(batchprox, *args, "--threads", 1)
    assert outcome(batchprox, *args) == whole
    np.save("x.npy", np.asfortranarray(np.load("x.npy")))
    assert outcome(batchprox, *args) == whole


def test_one_rank_and_more_ranks_than_problems(batchprox):
    args = uniform_prox(2)
    whole = outcome(batchprox, *args)
    assert outcome(batchprox, *args, ranks=1) == whole
    assert outcome(batchprox, *args, ranks=3) == whole


@pytest.mark.simulated
@pytest.mark.device
@pytest.mark.parametrize("job", [uniform_prox, ragged_prox])
def test_three_gpus(batchprox, job):
    args = [*job(50), "--backend", "cuda"]
    whole = outcome(batchprox, *args, env=THREE_GPUS)
    assert gpus_used() == {0}
    assert outcome(batchprox, *args, "--devices", "all", env=THREE_GPUS) == whole
    assert gpus_used() == {0, 1, 2}
    assert outcome(batchprox, *args, "--devices", "2,1", env=THREE_GPUS) == whole
    assert gpus_used() == {1, 2}


@pytest.mark.simulated
@pytest.mark.device
def test_each_rank_takes_the_gpu_of_its_local_rank(batchprox):
    batchprox(*uniform_prox(9), "--backend", "cuda", ranks=3, env=THREE_GPUS)
    assert gpus_used() == {0, 1, 2}


@pytest.mark.simulated
@pytest.mark.device
def test_a_gpu_of_16_mb(batchprox):
    np.save("x.npy", np.random.default_rng(3).normal(size=(2200, 4, 256)))
    args = [*PROX, "--step", "1", "--backend", "cuda"]
    small = {"GPUSIM_MEMORY_MB": 16, "GPUSIM_RACES": 0}
    assert os.path.getsize("x.npy") > 16 << 20
    assert outcome(batchprox, *args, env=small) == outcome(
        batchprox, *args, env={"GPUSIM_RACES": 0}
    )

    np.save("x.npy", np.ones((1, 2200, 1024)))
    assert "one problem needs 18" in batchprox(*args, env=small, status=1).stderr
    assert batchprox.files() == ["x.npy"]


def test_killed_twice_and_resumed(batchprox, slow_prox):
    args, slowly = slow_prox
    whole = outcome(batchprox, *args)
    np.save("y.npy", [7])
    stop(batchprox, *args, *slowly)
    first_stop = pieces()
    with subprocess.Popen(batchprox.command(*args, *slowly, "--resume", "--quiet")) as process:
        while pieces() == first_stop:
            assert process.poll() is None
        process.kill()
    assert np.load("y.npy").tolist() == [7]
    with pytest.raises(ValueError, match="pickle"):
        np.load("y.npy.partial")
    assert outcome(batchprox, *args, "--resume") == whole


@pytest.mark.device
def test_killed_and_resumed_on_a_gpu(batchprox):
    args = [*uniform_prox(2000), "--backend", "cuda"]
    whole = outcome(batchprox, *args)
    stop(batchprox, *args, "--max-memory", "4K")
    assert outcome(batchprox, *args, "--resume") == whole


def test_resume_leaves_finished_chunks_alone_and_remembers_their_flags(batchprox, slow_prox):
    args, slowly = slow_prox
    np.load("x.npy", mmap_mode="r+")[0] = np.nan
    stop(batchprox, *args, *slowly, by=signal.SIGTERM)
    with open("y.npy.partial", "r+b") as partial:
        partial.seek(128)
        partial.write(np.float32(42).tobytes())
    assert batchprox.json(*args, "--resume", status=3)["flagged"] == 1
    assert np.load("y.npy")[0, 0, 0] == 42


def test_ctrl_c_leaves_nothing_unless_resume_was_given(batchprox, slow_prox):
    args, slowly = slow_prox
    before = batchprox.files()
    stop(batchprox, *args, *slowly, by=signal.SIGINT)
    assert batchprox.files() == before
    stop(batchprox, *args, *slowly, "--resume", by=signal.SIGINT)
    assert "resuming, with" in batchprox(*args, "--resume").stderr


def fill_the_disk(batchprox, *args):
    """Stops a run halfway: a limit on file size fails a write just as a full disk does."""
    limit = os.path.getsize("x.npy") // 2
    return batchprox(
        *args,
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    ).stderr


@pytest.mark.parametrize("job", [uniform_prox, ragged_prox])
def test_full_disk(batchprox, job):
    args = job(500)
    whole = outcome(batchprox, *args)
    np.save("y.npy", [7])
    message = fill_the_disk(batchprox, *args, "--max-memory", "4K")
    assert "cannot write y.npy" in message and "--resume" in message
    assert np.load("y.npy").tolist() == [7]
    assert 150 < pieces()[0][1] < 350
    assert outcome(batchprox, *args, "--resume") == whole


def edit_keeping_the_time(path):
    before = os.stat(path)
    np.load(path, mmap_mode="r+")[-1] *= 2
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def rewrite_journal(old, new):
    JOURNAL.write_text(JOURNAL.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        (None, "--op l2inf", "--op has changed: it was absent, and is now l2inf"),
        (None, "--dtype float64", "--dtype has changed"),
        (None, "--value y_v.npy", "--value has changed"),
        (lambda: edit_keeping_the_time("x.npy"), "", "the file given as IN has changed"),
        (lambda: np.save("w.npy", np.ones(6)), "", "the file given as --weights has changed"),
        (lambda: os.remove("y_p.npy.partial"), "", "y_p.npy"),
        (lambda: os.truncate("y.npy.partial", 200), "", "y.npy.partial is cut off"),
        (lambda: Path("y_p.npy.partial").write_bytes(bytes(99999)), "", "by another run"),
        (lambda: rewrite_journal("format 1", "format 2"), "", "has format 2"),
        (lambda: rewrite_journal("\nend\n", "\n"), "", "y.npy.resume is damaged"),
    ],
)
def test_resume_refuses_after_a_change(batchprox, change, flags, message):
    args = uniform_prox(500)
    fill_the_disk(batchprox, *args, "--max-memory", "4K")
    if change:
        change()
    refusal = batchprox.refuses(*args, *flags.split(), "--resume")
    assert "cannot resume" in refusal and message in refusal
    assert "starting again" in batchprox(*args, *flags.split()).stderr
    assert all(name.endswith(".npy") for name in batchprox.files())


def test_a_second_run_cannot_write_the_same_output(batchprox, slow_prox):
    args, slowly = slow_prox
    whole = outcome(batchprox, *args)
    with under_way(batchprox, *args, *slowly) as process:
        process.send_signal(signal.SIGSTOP)
        try:
            assert "another run is writing it" in batchprox.refuses(*args)
            refusal = batchprox.refuses(*args, "--resume", "--op", "l2inf")
            assert "wait for that" in refusal and "--resume" not in refusal
        finally:
            process.kill()
    assert outcome(batchprox, *args, "--resume") == whole


def test_an_input_that_changes_during_the_run_is_noticed(batchprox, slow_prox):
    args, _ = slow_prox
    before = batchprox.files()
    with under_way(batchprox, *args, "--max-memory", "1K", stderr=subprocess.PIPE) as process:
        os.utime("x.npy")
        assert b"IN has changed during the run" in process.stderr.read()
        assert process.wait() == 1
    assert batchprox.files() == before


@pytest.mark.parametrize("ranks", [None, 3])
def test_a_late_fault_gives_one_message_and_leaves_nothing(batchprox, ranks):
    args = uniform_prox(300)
    np.load("w.npy", mmap_mode="r+")[299, 1] = -1
    message = batchprox.refuses(*args, "--max-memory", "2K", ranks=ranks)
    assert message.count("batchprox: ") == 1
    assert "--weights[299, 1] is -1" in message


def test_a_fault_on_every_rank_gives_one_message(batchprox):
    message = batchprox.refuses("prox", "absent.npy", "-o", "y.npy", "--step", 1, ranks=3)
    assert message.count("cannot read absent.npy") == 1


def test_a_killed_rank_is_resumed_on_fewer_ranks(batchprox, slow_prox):
    args, slowly = slow_prox
    whole = outcome(batchprox, *args)
    with under_way(batchprox, *args, *slowly, ranks=3) as mpirun:
        ranks = Path(f"/proc/{mpirun.pid}/task/{mpirun.pid}/children").read_text().split()
        os.kill(int(ranks[-1]), signal.SIGKILL)
        assert mpirun.wait() != 0
    assert not Path("y.npy").exists()
    assert outcome(batchprox, *args, "--resume", ranks=2) == whole


def test_a_terminal_shows_a_bar_with_the_time_left(batchprox, slow_prox):
    args, slowly = slow_prox
    screen, terminal = pty.openpty()
    with subprocess.Popen(batchprox.command(*args, *slowly), stderr=terminal) as process:
        os.close(terminal)
        while not pieces():
            assert process.poll() is None
        # However fast the machine is, the run is now slow enough for a bar.
        time.sleep(0.02)
        process.send_signal(signal.SIGSTOP)
        time.sleep(0.6)
        process.send_signal(signal.SIGCONT)
        shown = b""
        while b" left" not in shown:
            shown += os.read(screen, 1000)
        process.kill()
    os.close(screen)
    assert b"%" in shown


@pytest.mark.parametrize("flags", [(), ("--lambda", 2, "--method", "fista")])
def test_denoising_resumes_on_other_ranks_to_the_same_bits(batchprox, backend, flags):
    # With no λ a GPU takes 32 signals at a time, so its least chunk is larger.
    problems, memory = (200, 80_000) if backend == "cuda" and not flags else (12, 3500)
    np.save("x.npy", np.random.default_rng(4).normal(size=(problems, 2, 32)).cumsum(axis=2))
    args = ["denoise", "x.npy", "-o", "y.npy", "--tol", 1e-3, "--backend", backend, *flags]
    whole = outcome(batchprox, *args)
    need = batchprox.refuses(*args, "--max-memory", 1).partition(" needs ")[2].split()[0]
    fill_the_disk(batchprox, *args, "--max-memory", max(int(need), memory))
    assert 0 < pieces()[0][1] < problems
    assert outcome(batchprox, *args, "--resume", ranks=3) == whole
