"""Fail if a kernel of the library has a stack, in a simulator's report.

python bench/kernel_limits.py REPORT.jsonl
"""

import json
import sys
from pathlib import Path


def main() -> int:
    with Path(sys.argv[1]).open() as report:
        launches = (json.loads(line) for line in report if line.startswith('{"kernel"'))
        stacks = {launch["kernel"]: launch["stack"] for launch in launches}
    ours = {
        name: stack
        for name, stack in stacks.items()
        if name.removeprefix("void ").startswith("batchprox::") and "batchprox::test::" not in name
    }
    over = {name: stack for name, stack in ours.items() if stack}
    for name, stack in over.items():
        print(f"{stack} bytes of stack: {name}")
    print(f"{len(ours) - len(over)} of {len(ours)} kernels have no stack")
    return 1 if over or not ours else 0


if __name__ == "__main__":
    sys.exit(main())
