"""Run clang-tidy on every C++ and CUDA source: python scripts/tidy.py BUILD_FOLDER [FILE ...].

All files get one set of flags, so those that the build leaves out are checked too, and nvcc's own
flags never reach clang.
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

FOLDERS = ["include", "src", "kernels", "tests", "tests/gpusim"]
VARIANTS = ("-DBATCHPROX_ISA", "-DBATCHPROX_REAL", "-m")


def shared_flags(build: Path) -> list[str]:
    """Every include folder and definition that the build uses."""
    # Highway would parse each kernel again for every instruction set.
    flags = ["-std=c++20", "-DHWY_COMPILE_ONLY_STATIC", "-DBATCHPROX_ASSERTIONS"]
    flags += [f"-I{Path(folder).resolve()}" for folder in FOLDERS]
    for entry in json.loads((build / "compile_commands.json").read_text()):
        command = entry["command"].replace("-isystem ", "-isystem").replace("-isystem=", "-isystem")
        flags += [
            word for word in shlex.split(command) if word.startswith(("-I", "-isystem", "-D"))
        ]
    # NB_BUILD is for nanobind itself.
    unshared = ("-DNB_BUILD", *VARIANTS)
    return [flag for flag in dict.fromkeys(flags) if not flag.startswith(unshared)]


def variant_flags(build: Path, name: str) -> list[str]:
    """Those of the first variant, for a file that is compiled several times."""
    for entry in json.loads((build / "compile_commands.json").read_text()):
        if Path(entry["file"]) == Path(name).resolve():
            return [word for word in shlex.split(entry["command"]) if word.startswith(VARIANTS)]
    return []


def cuda_flags(nvcc: str) -> list[str]:
    """The host pass still parses and checks the kernels."""
    toolkit = Path(nvcc).resolve().parents[1]
    return [
        "-xcuda",
        "--cuda-host-only",
        "-nocudalib",
        f"--cuda-path={toolkit}",
        "-Wno-unknown-cuda-version",
        f"-isystem{toolkit}/include/cccl",
    ]


def main() -> int:
    flags = shared_flags(Path(sys.argv[1]))
    listing = ["git", "ls-files", "*.cpp", "*.cu"]
    files = sys.argv[2:] or subprocess.check_output(listing, text=True).split()
    nvcc = shutil.which("nvcc")
    if nvcc is None:
        files = [name for name in files if not name.endswith(".cu") and "gpusim" not in name]

    def is_clean(name: str) -> bool:
        is_cuda = name.endswith(".cu")
        extra = variant_flags(Path(sys.argv[1]), name)
        extra += cuda_flags(nvcc) if nvcc and is_cuda else []
        command = ["clang-tidy", "--quiet", name, "--", *flags, *extra]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        if result.returncode != 0:
            print(result.stdout or result.stderr, flush=True)
        return result.returncode == 0

    jobs = int(os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL", 0)) or os.cpu_count()
    with ThreadPoolExecutor(jobs) as pool:
        clean = sum(pool.map(is_clean, files))
    print(f"clang-tidy: {clean} of {len(files)} files are clean")
    return 0 if clean == len(files) else 1


if __name__ == "__main__":
    sys.exit(main())
