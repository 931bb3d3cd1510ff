"""The code in the README and in the tutorials does what they say. tests/package has CUDA's."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import batchprox

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.mark.parametrize("page", ["README.md", "docs/tutorials/python.md"])
def test_python_prints_what_the_page_shows(page):
    pytest.importorskip("torch")
    failed, tried = doctest.testfile(str(ROOT / page), module_relative=False)
    assert (failed, tried > 0) == (0, True)


def test_the_large_denoising_run(tmp_path):
    page = (ROOT / "docs" / "tutorials" / "large-denoising.md").read_text()
    script = "".join(re.findall(r"^```sh\n(.*?)^```", page, re.M | re.S))
    folders = [Path(batchprox.__file__).parent / "bin", Path(sys.executable).parent]
    environment = os.environ | {"PATH": ":".join([*map(str, folders), os.environ["PATH"]])}
    result = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert "the error fell" in result.stdout and "warning" not in result.stderr


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
