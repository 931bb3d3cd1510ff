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


def shared_flags(build: Path) -> list[str]:
    """Every include folder and definition that the build uses."""
    flags: dict[str, None] = {"-std=c++20": None}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        words = shlex.split(
            entry["command"].replace("-isystem ", "-isystem").replace("-isystem=", "-isystem")
        )
        flags |= dict.fromkeys(word for word in words if word.startswith(("-I", "-isystem", "-D")))
    return [flag for flag in flags if flag != "-DNB_BUILD"]  # That one is for nanobind itself.


def main() -> int:
    flags = shared_flags(Path(sys.argv[1]))
    files = (
        sys.argv[2:]
        or subprocess.check_output(["git", "ls-files", "*.cpp", "*.cu"], text=True).split()
    )
    nvcc = shutil.which("nvcc")
    if nvcc is None:
        files = [name for name in files if not name.endswith(".cu")]
    toolkit = Path(nvcc or "").resolve().parent.parent
    # The host pass still parses and checks the kernels.
    cuda = [
        "-xcuda",
        "--cuda-host-only",
        "-nocudalib",
        f"--cuda-path={toolkit}",
        "-Wno-unknown-cuda-version",
        f"-isystem{toolkit}/include/cccl",
    ]

    def is_clean(name: str) -> bool:
        command = [
            "clang-tidy",
            "--quiet",
            name,
            "--",
            *flags,
            *(cuda if name.endswith(".cu") else []),
        ]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        if result.returncode != 0:
            print(result.stdout or result.stderr, flush=True)
        return result.returncode == 0

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        clean = list(pool.map(is_clean, files))
    print(f"clang-tidy: {sum(clean)} of {len(files)} files are clean")
    return 0 if all(clean) else 1


if __name__ == "__main__":
    sys.exit(main())
