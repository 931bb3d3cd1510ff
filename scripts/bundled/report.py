"""The report, the log, and the table that `check` prints last."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from bundled.jobs import FAILED, LATE, PASSED, SKIPPED, Outcome

# A borrowed machine may give back only small files.
MOST_LOGGED_CHARACTERS = 100_000


def fenced(text: str) -> str:
    return f"````text\n{text.rstrip()}\n````\n"


class Report:
    def __init__(self, folder: Path, description: dict[str, str]) -> None:
        self.path, self.log = folder / "report.md", folder / "log.txt"
        self.heading = "".join(f"{key + ':':8}{text}\n" for key, text in description.items())
        self.outcomes: dict[str, list[Outcome]] = {}
        self.seconds: dict[str, float] = {}
        self.log.write_text(self.heading, encoding="utf-8")

    def add(self, step: str, outcome: Outcome, step_seconds: float) -> None:
        """The files are whole after each call, in case the machine is taken away."""
        self.outcomes.setdefault(step, []).append(outcome)
        self.seconds[step] = step_seconds
        with self.log.open("a", encoding="utf-8") as log:
            print(f"\n== {step}: {outcome.job.name}: {outcome.result}", file=log)
            print(*outcome.job.command, file=log)
            print(outcome.output[-MOST_LOGGED_CHARACTERS:], file=log)
        self.path.write_text("\n".join(self.sections()), encoding="utf-8")

    def each(self) -> list[tuple[str, Outcome]]:
        return [(step, outcome) for step, found in self.outcomes.items() for outcome in found]

    @property
    def passed(self) -> bool:
        return not any(outcome.is_bad for _, outcome in self.each())

    def summary(self) -> str:
        lines = [
            f"{step}: {outcome.job.name}: {outcome.result}: {outcome.last_line}"
            for step, outcome in self.each()
            if outcome.result != PASSED
        ]
        lines += ["", "step        result       passed  failed  skipped  seconds"]
        for step, outcomes in self.outcomes.items():
            count = Counter(outcome.result for outcome in outcomes)
            result = next(each for each in (FAILED, LATE, PASSED, SKIPPED) if count[each])
            lines.append(
                f"{step:11} {result:12} {count[PASSED]:6} {count[FAILED] + count[LATE]:7}"
                f" {count[SKIPPED]:8} {self.seconds[step]:8.0f}"
            )
        return "\n".join(lines).lstrip()

    def sections(self) -> Iterator[str]:
        yield "# batchprox on this machine\n"
        yield fenced(f"{self.heading}\n{self.summary()}")
        for step, outcome in self.each():
            if outcome.job.prints_figures or outcome.is_bad:
                yield f"## {step}: {outcome.job.name}\n"
                yield fenced(outcome.output[-20_000:])
        yield "## Every job\n"
        yield fenced(
            "\n".join(
                f"{each.result:11} {each.seconds:4.0f} s  {step}: {each.job.name}: {each.last_line}"
                for step, each in self.each()
            )
        )
