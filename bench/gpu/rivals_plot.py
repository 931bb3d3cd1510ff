"""Print what rivals.py recorded, and plot it: rivals_plot.py RECORD PLOT [CAPTION]."""

import json
import sys
from pathlib import Path
from typing import Any

import clock

Row = dict[str, Any]
LIMITS = ("copy", "softmax")


def is_ours(row: Row) -> bool:
    return bool(row["library"].startswith("batchprox"))


def cell(row: Row | None) -> str:
    if row is None or "failure" in row:
        return "-" if row is None else "fails"
    return f"{row['bytes_per_second'] / 1e9:.4g} ({row['error']:.0e})"


def ratio(rows: list[Row], others: list[Row]) -> str:
    """The best time of `rows` over the best of `others`."""
    times = [[row["seconds"] for row in each if "seconds" in row] for each in (rows, others)]
    return f"{min(times[0]) / min(times[1]):.2f}" if all(times) else "-"


def print_tables(rows: list[Row]) -> None:
    shapes: dict[str, list[Row]] = {}
    for row in rows:
        shapes.setdefault(f"{row['length']} {row['dtype']}", []).append(row)

    def line(title: str, cells: list[str]) -> None:
        print(f"{title:34}", *(f"{text:>15}" for text in cells))

    def select(found: list[Row], operator: str, library: str) -> list[Row]:
        return [row for row in found if (row["operator"], row["library"]) == (operator, library)]

    print(f"GB/s read and written, and the largest error, by row length, on {rows[0]['device']}")
    line("", list(shapes))
    operators = list(dict.fromkeys(row["operator"] for row in rows))
    for operator in operators:
        for library in dict.fromkeys(row["library"] for row in rows if row["operator"] == operator):
            found = [next(iter(select(each, operator, library)), None) for each in shapes.values()]
            line(f"{operator}: {library}", [cell(row) for row in found])

    print("\nRatios of time")
    for operator in (each for each in operators if each not in LIMITS):
        to_softmax, to_rival = [], []
        for each in shapes.values():
            ours = select(each, operator, "batchprox")
            rivals = [row for row in each if row["operator"] == operator and not is_ours(row)]
            to_softmax.append(ratio(ours, select(each, "softmax", "torch")))
            to_rival.append(ratio(rivals, ours))
        line(f"{operator}: batchprox / softmax", to_softmax)
        line(f"{operator}: best rival / batchprox", to_rival)


def plot(rows: list[Row], path: str, caption: str) -> None:
    from matplotlib.figure import Figure

    curves: dict[str, list[Row]] = {}
    for row in rows:
        shown = row["operator"] in (*LIMITS, "sparsemax") and row["library"] != "batchprox.jax"
        if shown and row["dtype"] == "float32" and "seconds" in row:
            name = row["operator" if row["operator"] in LIMITS else "library"]
            curves.setdefault(name, []).append(row)

    styles: dict[str, dict[str, Any]] = {
        "copy": {"color": "black", "linestyle": ":", "marker": ""},
        "softmax": {"color": "gray", "linestyle": "--", "marker": ""},
        "batchprox": {"color": "crimson", "linewidth": 3, "zorder": 3},
    }
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.set_prop_cycle(color=["steelblue", "orange", "green", "purple", "sienna", "turquoise"])
    for name, curve in curves.items():
        lengths = [row["length"] for row in curve]
        bandwidths = [row["bytes_per_second"] / 1e9 for row in curve]
        style: dict[str, Any] = {"marker": "o", **styles.get(name, {})}
        axes.plot(lengths, bandwidths, label=name, **style)
    ticks = sorted({row["length"] for curve in curves.values() for row in curve})
    axes.set(xscale="log", xlabel="row length", ylabel="GB/s read and written", ylim=(0, None))
    axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_title(f"sparsemax in float32, measured on {rows[0]['device']}\n{caption}", loc="left")
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path)


if __name__ == "__main__":
    record, picture, *words = sys.argv[1:]
    if not Path(record).exists():
        print("nothing was measured")
        sys.exit(clock.SKIP_STATUS)
    measurements = [json.loads(line) for line in Path(record).read_text().splitlines()]
    print_tables(measurements)
    if clock.library("matplotlib", "cpu"):
        plot(measurements, picture, " ".join(words))
