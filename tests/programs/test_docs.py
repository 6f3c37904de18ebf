"""The docs' examples run: a page's python blocks as one program, then its sh blocks."""

import os
import re
import shlex
import sys
from pathlib import Path

import pytest
from conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples(run, tmp_path, page):
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")))
    for ranks in 2, 1:
        assert "Warning" not in run("python", "example.py", cwd=tmp_path, ranks=ranks).stderr
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for line in "".join(blocks(page, "sh")).splitlines():
        if "kakz-petsc" in line:
            assert "form:" in run(*shlex.split(line), cwd=tmp_path, env=path).stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        if "//" in target:
            continue
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [h.lower().replace(" ", "-") for h in headings], anchor
