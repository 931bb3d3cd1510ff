"""Make a bundle's folder from a finished build: gather_bundle.py BUILD FOLDER.

The folder is a copy of the source tree, so that the tests find their files as in a checkout, with
the programs in bin/ and their libraries in lib/. scripts/bundle builds first, and packs afterwards.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
# Any Linux system has these, and they must match its kernel and each other.
SYSTEM_LIBRARIES = re.compile(r"(ld-linux.*|lib(c|m|mvec|dl|rt|pthread|gcc_s|stdc\+\+))\.so")
LICENSED_PACKAGES = "benchmark cli11 fast-float fmt gtest hwy rapidcheck tbb".split()  # noqa: SIM905
MOST_DATA_BYTES = 12_000_000


def output_of(*command: str | Path) -> str:
    # Under the simulator, ldd would list that too.
    environment = os.environ | {"LD_PRELOAD": ""}
    return subprocess.check_output(command, cwd=ROOT, env=environment, text=True)


def copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(source, target)


def copy_binary(source: Path, target: Path, libraries: Path) -> None:
    copy(source, target)
    output_of("strip", "--strip-unneeded", target)
    # Unlike a RUNPATH, an RPATH also serves the libraries when they look for each other.
    path = f"$ORIGIN/{os.path.relpath(libraries, target.parent)}"
    output_of("patchelf", "--force-rpath", "--set-rpath", path, target)


def copy_binaries(build: Path, folder: Path) -> str:
    """Returns the name of the Python module's file."""
    (module,) = build.glob("python/batchprox/_native*.so")
    binaries = [path for path in build.glob("bin/*") if path.name != "batchprox-mpi"] + [module]
    for binary in binaries:
        copy_binary(binary, folder / binary.relative_to(build), folder / "lib")
    (folder / "python/batchprox/bin").symlink_to("../../bin")

    for name, path in set(re.findall(r"(\S+) => (/.*) \(", output_of("ldd", *binaries))):
        if name.startswith("libbatchprox"):
            copy_binary(Path(path), folder / "lib" / name, folder / "lib")
        elif not SYSTEM_LIBRARIES.match(name):
            copy(Path(path), folder / "lib" / name)
    packages = [f"lib{name}" for name in LICENSED_PACKAGES] + ["nlohmann-json3", "zlib1g"]
    for package in packages:
        for licence in Path("/usr/share/doc").glob(f"{package}-dev/copyright"):
            copy(licence, folder / "lib/licences" / package)
    return module.name


def copy_data(folder: Path) -> bool:
    """Takes the smallest files of $BATCHPROX_DATA first. Returns whether all of them fit."""
    if "BATCHPROX_DATA" not in os.environ:
        return False
    data = Path(os.environ["BATCHPROX_DATA"])
    room = MOST_DATA_BYTES
    for size, path in sorted((p.stat().st_size, p) for p in data.rglob("*") if p.is_file()):
        room -= size
        if room >= 0:
            copy(path, folder / "data" / path.relative_to(data))
    return 0 <= room < MOST_DATA_BYTES


def device_tests(build: Path) -> Iterator[dict[str, Any]]:
    """CTest's device tests that run a program of the build, if it has any."""
    listing = output_of("ctest", "--test-dir", build, "--show-only=json-v1", "-L", "device")
    for test in json.loads(listing[listing.index("{") :])["tests"]:
        properties = {each["name"]: each["value"] for each in test["properties"]}
        environment = dict(text.split("=", 1) for text in properties.get("ENVIRONMENT", []))
        for path in map(Path, test["command"]):
            if path.parent == build / "bin" and "Cuda" in output_of(path, "--gtest_list_tests"):
                name = test["name"].removesuffix(".device")
                yield {"name": name, "program": path.name, "environment": environment}


def main() -> None:
    build, folder = (Path(word).resolve() for word in sys.argv[1:])
    sources = output_of("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard")
    for name in sources.split("\0"):
        if (ROOT / name).is_file():
            copy(ROOT / name, folder / name)
    copy(ROOT / "scripts/bundled/check", folder / "check")
    for wheel in build.glob("rivals/*.whl"):
        copy(wheel, folder / "rivals" / wheel.name)

    cache = (build / "CMakeCache.txt").read_text()
    contents = {
        "commit": output_of("git", "describe", "--always", "--dirty", "--exclude=*").strip(),
        "architectures": " ".join(re.findall(r"^CMAKE_CUDA_ARCHITECTURES:\w+=(.*)", cache, re.M)),
        "module": copy_binaries(build, folder),
        "all_data": copy_data(folder),
        "device_tests": list(device_tests(build)),
    }
    (folder / "bundle.json").write_text(json.dumps(contents, indent=1) + "\n")


if __name__ == "__main__":
    main()
