"""Fail if a kernel of the library has a stack or over 128 registers, in a simulator's report.

python bench/kernel_limits.py REPORT.jsonl
"""

import json
import sys
from pathlib import Path

MOST_REGISTERS = 128


def main() -> int:
    with Path(sys.argv[1]).open() as report:
        launches = (json.loads(line) for line in report if line.startswith('{"kernel"'))
        kernels = {launch["kernel"]: (launch["registers"], launch["stack"]) for launch in launches}
    ours = {
        name: counts
        for name, counts in kernels.items()
        if name.removeprefix("void ").startswith("batchprox::") and "batchprox::test::" not in name
    }
    over = {
        name: counts for name, counts in ours.items() if counts[0] > MOST_REGISTERS or counts[1]
    }
    for name, (registers, stack) in over.items():
        print(f"{registers} registers and {stack} bytes of stack: {name}")
    print(f"{len(ours) - len(over)} of {len(ours)} kernels are within their limits")
    return 1 if over or not ours else 0


if __name__ == "__main__":
    sys.exit(main())
