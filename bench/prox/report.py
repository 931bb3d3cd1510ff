"""Turn prox_bench's JSON into the manual's CPU tables and its chart.

build/bin/prox_bench --benchmark_format=json > results.json
python bench/prox/report.py results.json docs/images/speed.svg
"""

import json
import sys
from pathlib import Path
from typing import NamedTuple

TYPES = ("float32", "float64")


class Run(NamedTuple):
    contest: str
    type: str
    shape: str
    weights: str
    values: str
    step: str
    ratio: float


def select(runs: list[Run], **wanted: str) -> list[Run]:
    return [run for run in runs if all(getattr(run, key) == value for key, value in wanted.items())]


def cell(runs: list[Run], inverse: bool = False) -> str:
    """The runs' ratios as a range."""
    if not runs:
        return "–"
    ratios = [1 / run.ratio if inverse else run.ratio for run in runs]
    return "–".join(
        dict.fromkeys(f"{end(ratios):.{1 if min(ratios) > 9 else 2}f}" for end in (min, max))
    )


def shapes_of(runs: list[Run]) -> list[str]:
    return list(dict.fromkeys(run.shape for run in runs))


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")
    print()


def print_tables(runs: list[Run]) -> None:
    copies = select(runs, contest="copy")
    kinds = [(kind, weights) for weights in ("unweighted", "shared", "own") for kind in TYPES]
    rows = [
        [shape]
        + [cell(select(copies, shape=shape, type=kind, weights=weights)) for kind, weights in kinds]
        for shape in shapes_of(copies)
    ]
    print_table(["shape", *(f"{weights}, {kind}" for kind, weights in kinds)], rows)

    for contest in dict.fromkeys(run.contest for run in runs if run.contest != "copy"):
        found = select(runs, contest=contest)
        faster = contest.startswith(("plain", "condat", "one-thread"))
        rows = [
            [kind]
            + [cell(select(found, shape=shape, type=kind), faster) for shape in shapes_of(found)]
            for kind in dict.fromkeys(run.type for run in found)
        ]
        print_table([f"{contest} ({'speed-up' if faster else 'time'})", *shapes_of(found)], rows)


def chart(runs: list[Run]) -> str:
    """A bar for each shape: unweighted float32 at step 0.5."""
    bars = select(
        runs, contest="copy", type="float32", weights="unweighted", values="normal", step="0.5"
    )
    left, top, unit, pitch = 100, 44, 120, 22
    bottom = top + pitch * len(bars)
    most = int(max(3, *(bar.ratio for bar in bars))) + 1
    width = left + unit * most + 40
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {bottom + 44}" '
        f'width="{width}" font-family="sans-serif" font-size="12">',
        '<rect width="100%" height="100%" fill="white"/>',
        '<text x="12" y="22" font-size="14">CPU, float32: the prox in copies of its data</text>',
        f'<text x="{left}" y="{bottom + 36}">Lower is better.</text>',
    ]
    for tick in range(most + 1):
        x = left + unit * tick
        parts.append(f'<path d="M{x} {top - 4}V{bottom}" stroke="#ddd"/>')
        parts.append(f'<text x="{x}" y="{bottom + 16}" text-anchor="middle">{tick}×</text>')
    for i, bar in enumerate(bars):
        y = top + pitch * i
        name = bar.shape.replace("x", "×")
        parts += [
            f'<text x="{left - 8}" y="{y + 13}" text-anchor="end">{name}</text>',
            f'<rect x="{left}" y="{y}" width="{unit * bar.ratio:.0f}" height="17" fill="#2b6cb0"/>',
            f'<text x="{left + 6}" y="{y + 13}" fill="white">{bar.ratio:.2f}</text>',
        ]
    return "\n".join([*parts, "</svg>", ""])


def main() -> None:
    results = json.loads(Path(sys.argv[1]).read_text())["benchmarks"]
    runs = [Run._make([*result["name"].split("/")[:6], result["ratio"]]) for result in results]
    print_tables(runs)
    if len(sys.argv) > 2:
        Path(sys.argv[2]).write_text(chart(runs))


if __name__ == "__main__":
    main()
