"""Sets `batchprox disperse` beside GEOS's largest empty circle, on points in the unit square.

Shapely does not wrap that function, so it is called in the GEOS that Shapely has loaded. Both sides
run on one thread and are timed in CPU seconds; ours is the whole command, with its proof.
"""

import argparse
import ctypes
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import shapely
from compare_slsqp import Array, children_seconds


def geos_radius(points: Array, tolerance: float) -> tuple[float, float]:
    """The radius, and the time that it took."""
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
    begin = time.process_time()
    spoke = geos.GEOSLargestEmptyCircle_r(context, obstacles, boundary, ctypes.c_double(tolerance))
    spent = time.process_time() - begin
    radius = ctypes.c_double()
    if not spoke or not geos.GEOSLength_r(context, pointer(spoke), ctypes.byref(radius)):
        sys.exit("GEOS failed")
    return radius.value, spent


def our_radius(program: Path, points: Array) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/points.npy", points)
        command = [str(program), "disperse", f"{folder}/points.npy", "--box=0:1", "--json"]
        begin = children_seconds()
        output = subprocess.check_output([*command, "--backend=cpu", "--threads=1"])
        spent = children_seconds() - begin
    (result,) = json.loads(output)["problems"]
    if not result["certified"]:
        sys.exit("the result is not certified")
    return result["distance"], spent


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, default=Path("build/bin/batchprox"))
    args = parser.parse_args()
    tolerance = 1e-10
    print(f"| points | radius | GEOS {shapely.geos_version_string} less ours | ms | GEOS ms |")
    print("|---" * 5 + "|")
    agree = True
    for count in (100, 1000, 10_000, 100_000):
        points = np.random.default_rng(count).random((count, 2))
        ours, seconds = our_radius(args.program, points)
        theirs, their_seconds = geos_radius(points, tolerance)
        agree &= abs(theirs - ours) <= 10 * tolerance
        print(
            f"| {count} | {ours:.10f} | {theirs - ours:.0e} "
            f"| {1e3 * seconds:.0f} | {1e3 * their_seconds:.0f} |"
        )
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main())
