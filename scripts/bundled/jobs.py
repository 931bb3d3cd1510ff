"""Runs commands side by side, up to a deadline."""

import contextlib
import os
import signal
import subprocess
import tempfile
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

PASSED, FAILED, LATE, SKIPPED = "passed", "FAILED", "OUT OF TIME", "skipped"
# A job that ends with this status could not run here, and its last line says why.
SKIP_STATUS = 77


@dataclass(frozen=True)
class Job:
    name: str
    command: Sequence[str | Path] = ()
    environment: Mapping[str, str] = field(default_factory=dict)
    why_skipped: str = ""
    # Text that shows that it ran to its end, where the exit status alone does not.
    must_print: str = ""
    # A rival's failure says nothing of batchprox, and counts as a skip.
    is_rival: bool = False
    prints_figures: bool = False


@dataclass(frozen=True)
class Outcome:
    job: Job
    result: str
    seconds: float = 0
    output: str = ""

    @property
    def is_bad(self) -> bool:
        return self.result in (FAILED, LATE)

    @property
    def last_line(self) -> str:
        return self.output.strip().rpartition("\n")[2].strip("= ")[:160]


class Running:
    """A job in a process group of its own, so that its children end with it."""

    def __init__(self, job: Job, folder: Path, environment: Mapping[str, str]) -> None:
        self.job, self.start = job, time.monotonic()
        self.output = tempfile.TemporaryFile("w+", errors="replace")  # noqa: SIM115
        self.process = subprocess.Popen(
            job.command,
            cwd=folder,
            env={**environment, **job.environment},
            stdin=subprocess.DEVNULL,
            stdout=self.output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )

    def stop(self) -> Outcome:
        status = self.process.poll()
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        with self.output:
            self.output.seek(0)
            text = self.output.read()
        if status is None:
            text += "\nstopped at the time limit"
        elif status < 0:
            text += f"\nended by the signal {signal.strsignal(-status)}"
        result = {None: LATE, 0: PASSED, SKIP_STATUS: SKIPPED}.get(status, FAILED)
        if result == PASSED and self.job.must_print not in text:
            result = FAILED
        if self.job.is_rival and result != PASSED:
            result = SKIPPED
        return Outcome(self.job, result, time.monotonic() - self.start, text)


def run_jobs(
    jobs: Sequence[Job], workers: int, deadline: float, folder: Path, environment: Mapping[str, str]
) -> Iterator[Outcome]:
    """Gives every job's outcome as it ends. `deadline` is on the clock of time.monotonic."""
    waiting = deque(jobs)
    running: list[Running] = []
    try:
        while waiting or running:
            late = time.monotonic() >= deadline
            for each in [each for each in running if late or each.process.poll() is not None]:
                running.remove(each)
                yield each.stop()
            while waiting and len(running) < workers:
                job = waiting.popleft()
                if job.why_skipped:
                    yield Outcome(job, SKIPPED, output=job.why_skipped)
                elif late:
                    yield Outcome(job, SKIPPED if job.is_rival else LATE, output="no time was left")
                else:
                    try:
                        running.append(Running(job, folder, environment))
                    except OSError as error:
                        yield Outcome(job, FAILED, output=str(error))
            time.sleep(0.02)
    finally:
        for each in running:
            each.stop()
