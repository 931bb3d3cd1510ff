"""How the time of `batchprox.disperse` grows with `place` and `top`, on grids and on hulls, and how
far its proof gets on a hull in six dimensions. Times are the least CPU time of three turns, on one
thread."""

import itertools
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
    print("| region | placed | ms | ms for ten times as many | growth |" + "\n" + "|---" * 5 + "|")
    regions: dict[str, tuple[int, dict[str, Any]]] = {
        "square": (2, {"box": (0, 1)}),
        "cube": (3, {"box": (0, 1)}),
        "globe": (2, {"geographic": True, "box": ([-180, -90], [180, 90])}),
    }
    for name, (dim, region) in regions.items():
        points = rng.random((20, dim))
        counts = (100, 1000, 10_000) if name == "square" else (100, 1000)
        times = {count: milliseconds(points, place=count, **region) for count in counts}
        for few, more in itertools.pairwise(counts):
            growth = times[more] / times[few]
            print(f"| {name} | {few} | {times[few]:.0f} | {times[more]:.0f} | {growth:.1f} |")

    angles = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    one, two = (milliseconds(circle, hull=True, top=top) for top in (1, 2))
    print(f"\n2,000 points on a circle: {one:.1f} ms, and {two:.1f} ms with top=2")

    cube, normal = rng.random((100_000, 3)), rng.normal(size=(100_000, 3))
    ball = normal * np.cbrt(rng.random((100_000, 1))) / np.linalg.norm(normal, axis=1)[:, None]
    plain = milliseconds(cube)
    print(f"100,000 uniform points in a cube: {plain:.0f} ms. In units of that:")
    print(f"  a grid: {milliseconds(np.indices((46, 46, 47)).reshape(3, -1).T) / plain:.1f}")
    print(f"  their hull: {milliseconds(cube, hull=True) / plain:.1f}")
    print(f"  the hull of points in a ball: {milliseconds(ball, hull=True) / plain:.1f}")

    cloud = rng.random((1000, 6))
    results = []
    seconds = cpu_seconds(lambda: results.append(bp.disperse(cloud, hull=True, threads=1)))
    gap = results[0].upper_bound / results[0].objective - 1
    print(f"1,000 points in 6-D: a gap of {gap:.2%} in {seconds:.1f} s, {results[0].cells} cells")


if __name__ == "__main__":
    main()
