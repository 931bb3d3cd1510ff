"""Run clang-tidy on every C++ and CUDA source: python scripts/tidy.py BUILD_FOLDER [FILE ...].

All files get one set of flags, so those that the build leaves out are checked too, and nvcc's own
flags never reach clang. Parsing the standard headers is most of the work, so neighbouring files are
checked together where their names allow.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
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


def declared_names(text: str) -> set[str]:
    """The names declared at the left margin, but for main, which joined() renames."""
    text = re.sub(r"__launch_bounds__\(.*?\)\s+", "", text)
    pattern = r"^(?!namespace|template|using enum)\w[^(){}=;\n]*?[ &*](\w+) ?(?:[({=;\[]|: )"
    return set(re.findall(pattern, text, re.M)) - {"main"}


def place_of(file: Path, text: str) -> tuple[Path, str]:
    """Files of one place may be checked together."""
    if "foreach_target" in text or file.stem.endswith("_absent"):
        return file, ""  # Highway includes it again for each target, or it stands in for others.
    top = file.parts[0]
    # Under these two, the headers of different folders reuse names.
    return file.parent if top in ("src", "tests") else Path(top), file.suffix


def groups_of(files: list[str]) -> list[list[str]]:
    """Files of one place that declare no name in common."""
    groups: list[tuple[tuple[Path, str], set[str], list[str]]] = []
    for name in files:
        text = Path(name).read_text()
        declared, place = declared_names(text), place_of(Path(name), text)
        for other_place, taken, members in groups:
            if other_place == place and not taken & declared:
                taken |= declared
                members.append(name)
                break
        else:
            groups.append((place, declared, [name]))
    return sorted((members for _, _, members in groups), key=len, reverse=True)


def joined(group: list[str]) -> str:
    """One unit of these files, in which each may have its own main."""
    return "".join(
        f'#define main main_{number}\n#include "{Path(name).resolve()}"  // NOLINT\n#undef main\n'
        for number, name in enumerate(group)
    )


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

    def check(group: list[str]) -> subprocess.CompletedProcess[str]:
        ending = Path(group[0]).suffix
        with tempfile.NamedTemporaryFile("w", suffix=ending, dir=sys.argv[1]) as unit:
            unit.write(joined(group))
            unit.flush()
            source = unit.name if len(group) > 1 else group[0]
            command = [
                "clang-tidy",
                "--quiet",
                "--config-file=.clang-tidy",
                source,
                "--",
                *flags,
                *(cuda if ending == ".cu" else []),
            ]
            return subprocess.run(command, capture_output=True, text=True, check=False)

    def count_clean(group: list[str]) -> int:
        result = check(group)
        if result.returncode == 0:
            return len(group)
        # The files may only clash with each other, so the last word is on each alone.
        if len(group) > 1:
            return count_clean(group[: len(group) // 2]) + count_clean(group[len(group) // 2 :])
        print(result.stdout or result.stderr, flush=True)
        return 0

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        clean = sum(pool.map(count_clean, groups_of(files)))
    print(f"clang-tidy: {clean} of {len(files)} files are clean")
    return 0 if clean == len(files) else 1


if __name__ == "__main__":
    sys.exit(main())
