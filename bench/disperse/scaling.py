"""How the time of `batchprox.disperse` grows with `place` and `top`, and how far its proof gets on
a hull in six dimensions. Times are the least CPU time of three turns, on one thread."""

import sys
from typing import Any

import numpy as np
from compare_geos import cpu_seconds

import batchprox as bp


def milliseconds(points: Any, **keywords: Any) -> float:
    def solve() -> bp.DisperseResult:
        return bp.disperse(points, threads=1, **keywords)

    if not all(placement.certified for placement in solve().placed):
        sys.exit("a result is not certified")
    return 1e3 * min(cpu_seconds(solve) for _ in range(3))


def main() -> None:
    rng = np.random.default_rng(0)
    print("| region | ms for 100 placed | 1,000 | 10,000 | growth |\n|---|---|---|---|---|")
    regions: dict[str, tuple[int, dict[str, Any]]] = {
        "square": (2, {"box": (0, 1)}),
        "cube": (3, {"box": (0, 1)}),
        "globe": (2, {"geographic": True}),
    }
    for name, (dim, region) in regions.items():
        points = rng.random((20, dim))
        few, more, most = (milliseconds(points, place=k, **region) for k in (100, 1000, 10_000))
        print(
            f"| {name} | {few:.0f} | {more:.0f} | {most:.0f} | {more / few:.1f}, {most / more:.1f} |"
        )

    angles = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    one, two = (milliseconds(circle, hull=True, top=top) for top in (1, 2))
    print(f"\n2,000 points on a circle: {one:.1f} ms, and {two:.1f} ms with top=2")

    cloud = rng.random((1000, 6))
    results = []
    seconds = cpu_seconds(lambda: results.append(bp.disperse(cloud, hull=True, threads=1)))
    gap = results[0].upper_bound / results[0].objective - 1
    print(f"1,000 points in 6-D: a gap of {gap:.2%} in {seconds:.1f} s, {results[0].cells} cells")


if __name__ == "__main__":
    main()
