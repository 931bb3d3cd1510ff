"""The runs that earlier versions left unfinished can be resumed."""

import json
import os
import struct
from pathlib import Path

import numpy as np
import pytest


# Each version wrote its files until the disk was full. A journal names its input by the file's
# times and its output by the full path, so those two lines are filled in here, and with them the
# mark that ties each array to its journal.
def stopped_by(version):
    return Path(__file__).with_name(f"stopped-by-{version}")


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


def lay_out_stopped_run(output, version, claimed):
    status = os.stat("x.npy")
    modified, changed = (
        f"{ns // 10**9}.{ns % 10**9:09}" for ns in (status.st_mtime_ns, status.st_ctime_ns)
    )
    template = (stopped_by(version) / f"{output}.resume").read_text().replace(version, claimed)
    *head, progress, end = template.format(
        output=Path(output).resolve(),
        input=f"a file of {status.st_size} bytes, modified at {modified}, changed at {changed}",
    ).splitlines()
    text = "\n".join(head)
    padding = " " * (-(len(text.encode()) + 1) % 64)
    Path(f"{output}.resume").write_text(f"{text}{padding}\n{progress}\n{end}\n")
    mark = mark_of(head[1:-1])
    for array in stopped_by(version).glob(f"{output}*.partial"):
        Path(array.name).write_bytes(mark + array.read_bytes()[len(mark) :])


# The input's shape, the output, the flags, and the problems that were finished.
RUNS = {
    ("0.1.0", "prox"): ((40, 4, 2), "y.npy", ["--step", "0.5"], 14),
    ("0.1.0", "denoise"): ((12, 2, 16), "z.npy", ["--lambda", "2"], 5),
    ("0.2.0", "denoise"): ((12, 2, 16), "z.npy", [], 4),
}


def stopped_run(version, command, claimed=None):
    """Lays out the run, and returns its arguments."""
    shape, output, flags, _ = RUNS[version, command]
    np.save("x.npy", np.arange(np.prod(shape), dtype=float).reshape(shape) % 7)
    lay_out_stopped_run(output, version, claimed or version)
    return [command, "x.npy", *flags, "--backend", "cpu", "-o", output]


@pytest.mark.parametrize("ranks", [None, 2])
@pytest.mark.parametrize(("version", "command"), RUNS)
def test_a_run_that_it_began_resumes_with_a_note(batchprox, version, command, ranks):
    *arguments, output = stopped_run(version, command)
    *_, flags, finished = RUNS[version, command]
    kept = Path(f"{output}.partial").read_bytes()[128:]
    result = batchprox(*arguments, output, "--resume", "--json", ranks=ranks)
    assert f"resuming, with {finished} of" in result.stderr
    assert f"batchprox {version} began this run" in result.stderr
    assert batchprox.files() == ["x.npy", output]

    resumed = np.load(output)
    assert kept.startswith(resumed[:finished].tobytes())
    fresh = batchprox.json(*arguments, "fresh.npy")
    # The automatic choice has changed, so what it had finished is not what it gives now.
    same = slice(0 if flags else finished, None)
    tolerance = 1e-3 if "--lambda" in flags else 1e-14
    assert np.allclose(resumed[same], np.load("fresh.npy")[same], rtol=0, atol=tolerance)
    if command == "denoise":
        reports = json.loads(result.stdout), fresh
        objectives = [[p["objective"] for p in report["problems"][same]] for report in reports]
        assert np.allclose(*objectives, rtol=2e-8, atol=0)


def test_a_run_that_a_later_version_began_is_refused(batchprox):
    refusal = batchprox.refuses(*stopped_run("0.1.0", "prox", claimed="10.0.0"), "--resume")
    assert "the version has changed: it was 10.0.0" in refusal
