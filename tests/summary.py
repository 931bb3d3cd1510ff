"""Add up the JUnit reports in a folder, and say how many device tests were skipped."""

import os
import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

outcomes = Counter()
skipped_on_device = 0
for report in Path(sys.argv[1]).glob("*.xml"):
    for case in ElementTree.parse(report).iter("testcase"):
        tags = {child.tag for child in case}
        failed = tags & {"failure", "error"}
        outcome = "failed" if failed else "skipped" if "skipped" in tags else "passed"
        outcomes[outcome] += 1
        # Real data is optional, even where a GPU is required.
        lacks_data = any("BATCHPROX_DATA" in child.get("message", "") for child in case)
        on_device = report.name.endswith(".device.xml")
        skipped_on_device += outcome == "skipped" and on_device and not lacks_data

if skipped_on_device:
    print(f"{skipped_on_device} device tests were skipped: they need a GPU")
print(", ".join(f"{outcomes[outcome]} {outcome}" for outcome in ("passed", "failed", "skipped")))
sys.exit(1 if skipped_on_device and "BATCHPROX_REQUIRE_GPU" in os.environ else 0)
