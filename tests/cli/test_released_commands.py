"""What 0.1.0 promised: its flags, and that the runs it left unfinished can be resumed."""

import json
import os
import re
import struct
from pathlib import Path

import numpy as np
import pytest

COMMON = "--backend --threads --devices --max-memory --dtype --json --quiet"
TABLES = "--delimiter --decimal --encoding --skip --header --missing"
FLAGS = {
    "prox": "-o --output --op --step --radius --weights --center --offsets --method --dual "
    "--threshold --index --value --status --resume",
    "denoise": "-o --output --lambda --weights --noise --order --operator --method --tol "
    f"--max-iter --start --columns --rows --time --sample-weights --plot --resume {TABLES}",
    "disperse": "-o --output --columns --weights --names --box --ball --hull --polytope --top "
    "--place --placed-weight --starts --seed --max-iter --tol --max-cells --method --smoothing "
    f"--decay --penalty --plot {TABLES}",
    "bench": "--shape --size --step --repeats",
    "demo": "",
    "info": "",
}


@pytest.mark.parametrize("command", FLAGS)
def test_every_flag_is_still_there(batchprox, command):
    listed = re.findall(r"(?<![\w-])--?[a-z][a-z-]*", batchprox(command, "--help").stdout)
    assert {*FLAGS[command].split(), *COMMON.split()} <= set(listed)


def test_the_manuals_prox_gives_the_same_files_and_report(batchprox):
    np.save("x.npy", [[[0.0, 0.0], [3.0, 4.0]]])
    report = batchprox.json("prox", "x.npy", "-o", "y.npy", "--step", 0.5, "--dual", "p.npy")
    assert np.allclose(np.load("y.npy"), [[[0, 0], [1.5, 2]]], rtol=1e-15, atol=0)
    assert np.allclose(np.load("p.npy"), [[0, 1]], rtol=1e-15, atol=0)
    released = {"backend": "cpu", "method": "newton", "shape": [1, 2, 2], "flagged": 0}
    released |= {"op": "sq-l2inf", "dtype": "float64", "ragged": False}
    assert {name: report[name] for name in released} == released


# 0.1.0 wrote these files, until its disk was full. A journal names its input by the file's times
# and its output by the full path, so those two lines are filled in here, and with them the mark
# that ties each array to its journal.
STOPPED = Path(__file__).with_name("stopped-by-0.1.0")


def mark_of(settings):
    """libstdc++'s hash of a string, which is MurmurHash64A with its own seed."""
    data = "".join(settings).replace("\t", "").encode()
    factor, mask = 0xC6A4A7935BD1E995, 2**64 - 1
    whole = len(data) // 8 * 8
    value = 0xC70F6907 ^ (len(data) * factor & mask)
    for (word,) in struct.iter_unpack("<Q", data[:whole]):
        word = word * factor & mask
        value = (value ^ ((word ^ word >> 47) * factor & mask)) * factor & mask
    if data[whole:]:
        value = (value ^ int.from_bytes(data[whole:], "little")) * factor & mask
    value = (value ^ value >> 47) * factor & mask
    return f"unfinished batchprox output {value ^ value >> 47:016x}".encode()


def lay_out_stopped_run(output, version="0.1.0"):
    status = os.stat("x.npy")
    modified, changed = (
        f"{ns // 10**9}.{ns % 10**9:09}" for ns in (status.st_mtime_ns, status.st_ctime_ns)
    )
    template = (STOPPED / f"{output}.resume").read_text().replace("0.1.0", version)
    *head, progress, end = template.format(
        output=Path(output).resolve(),
        input=f"a file of {status.st_size} bytes, modified at {modified}, changed at {changed}",
    ).splitlines()
    text = "\n".join(head)
    padding = " " * (-(len(text.encode()) + 1) % 64)
    Path(f"{output}.resume").write_text(f"{text}{padding}\n{progress}\n{end}\n")
    mark = mark_of(head[1:-1])
    for array in STOPPED.glob(f"{output}*.partial"):
        Path(array.name).write_bytes(mark + array.read_bytes()[len(mark) :])


RUNS = {
    "prox": ((40, 4, 2), "y.npy", "--step", "0.5"),
    "denoise": ((12, 2, 16), "z.npy", "--lambda", "2"),
}


def stopped_run(command, version="0.1.0"):
    """Lays out the run, and returns its arguments."""
    shape, output, *flags = RUNS[command]
    np.save("x.npy", np.arange(np.prod(shape), dtype=float).reshape(shape) % 7)
    lay_out_stopped_run(output, version)
    return [command, "x.npy", *flags, "--backend", "cpu", "-o", output]


@pytest.mark.parametrize("ranks", [None, 2])
@pytest.mark.parametrize(("command", "finished"), [("prox", 14), ("denoise", 5)])
def test_a_run_that_it_began_resumes_with_a_note(batchprox, command, finished, ranks):
    *arguments, output = stopped_run(command)
    kept = Path(f"{output}.partial").read_bytes()[128:]
    result = batchprox(*arguments, output, "--resume", "--json", ranks=ranks)
    assert f"resuming, with {finished} of" in result.stderr
    assert "batchprox 0.1.0 began this run" in result.stderr
    assert batchprox.files() == ["x.npy", output]

    resumed = np.load(output)
    assert kept.startswith(resumed[:finished].tobytes())
    fresh = batchprox.json(*arguments, "fresh.npy")
    assert np.allclose(
        resumed, np.load("fresh.npy"), rtol=0, atol=1e-3 if command == "denoise" else 1e-14
    )
    if command == "denoise":
        objectives = [
            [p["objective"] for p in r["problems"]] for r in (json.loads(result.stdout), fresh)
        ]
        assert np.allclose(*objectives, rtol=2e-8, atol=0)


def test_a_run_that_a_later_version_began_is_refused(batchprox):
    refusal = batchprox.refuses(*stopped_run("prox", version="10.0.0"), "--resume")
    assert "the version has changed: it was 10.0.0" in refusal
