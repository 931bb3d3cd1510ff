"""Sets `batchprox.disperse` beside GEOS's largest empty circle, on points in the unit square.

Shapely does not wrap that function, so it is called in the GEOS that Shapely has loaded. Both sides
run in this process on one thread, and each time is the least CPU time of several turns. Ours is the
whole Python call with its proof; GEOS's leaves out making its geometries.
"""

import ctypes
import sys
import time
from collections.abc import Callable

import numpy as np
import shapely
from numpy.typing import NDArray

import batchprox as bp

TOLERANCE = 1e-10


def geos_solver(points: NDArray[np.float64]) -> Callable[[], float]:
    geos = ctypes.CDLL(shapely.lib.__file__)
    pointer = ctypes.c_void_p
    geos.GEOS_init_r.restype = pointer
    geos.GEOSGeomFromWKB_buf_r.restype = pointer
    geos.GEOSLargestEmptyCircle_r.restype = pointer
    context = pointer(geos.GEOS_init_r())
    obstacles, boundary = (
        pointer(geos.GEOSGeomFromWKB_buf_r(context, wkb, ctypes.c_size_t(len(wkb))))
        for wkb in (shapely.multipoints(points).wkb, shapely.box(0, 0, 1, 1).wkb)
    )

    def solve() -> float:
        tolerance, radius = ctypes.c_double(TOLERANCE), ctypes.c_double()
        spoke = geos.GEOSLargestEmptyCircle_r(context, obstacles, boundary, tolerance)
        if not spoke or not geos.GEOSLength_r(context, pointer(spoke), ctypes.byref(radius)):
            sys.exit("GEOS failed")
        return radius.value

    return solve


def our_solver(points: NDArray[np.float64]) -> Callable[[], float]:
    def solve() -> float:
        result = bp.disperse(points, box=(0, 1), threads=1)
        if not result.certified:
            sys.exit("the result is not certified")
        return float(result.distance)

    return solve


def cpu_seconds(work: Callable[[], object]) -> float:
    begin = time.process_time()
    work()
    return time.process_time() - begin


def main() -> int:
    print(f"| points | ms | GEOS {shapely.geos_version_string} ms | GEOS over ours |")
    print("|---" * 4 + "|")
    slower = False
    for count in (100, 1000, 10_000, 100_000):
        instances = []
        for seed in range(5):
            points = np.random.default_rng([count, seed]).random((count, 2))
            solvers = our_solver(points), geos_solver(points)
            if not abs(solvers[0]() - solvers[1]()) <= 10 * TOLERANCE:
                sys.exit(f"the radii differ for {count} points")
            turns = [list(map(cpu_seconds, solvers)) for _ in range(max(10_000 // count, 2))]
            instances.append(np.min(turns, axis=0))
        ours, theirs = 1e3 * np.mean(instances, axis=0)
        slower |= bool(ours > theirs)
        print(f"| {count:,} | {ours:.3g} | {theirs:.3g} | {theirs / ours:.1f} |")
    return int(slower)


if __name__ == "__main__":
    sys.exit(main())
