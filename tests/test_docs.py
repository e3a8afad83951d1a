"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.commands import hil

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def examples(page):
    for language, text in BLOCK.findall(page.read_text()):
        if language == "python":
            yield [sys.executable, "-P", "-W", "error", "-c", text]
        elif language == "sh":
            lines = text.replace("\\\n", " ").splitlines()
            yield from (
                shlex.split(line, comments=True) for line in lines if line.startswith("hil ")
            )


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.libiio] * (page.name == "lab.md"))
        for page in PAGES
        if any(examples(page))
    ],
)
def test_a_page_s_examples_run_in_order(page, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    for command in examples(page):
        if command[0] == "hil":
            hil(*command[1:], cwd=tmp_path)
        else:
            done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr


def test_the_example_scenario_runs(tmp_path):
    blocks = dict(BLOCK.findall((ROOT / "docs" / "scenarios.md").read_text()))
    (tmp_path / "example.toml").write_text(blocks["toml"])
    assert "auto" in hil("run", tmp_path / "example.toml", "--frames", 10).stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
