"""Runs every `python` and `sh` block of the manual, page by page, and checks its links.

A Python line that ends in `# -> text` must print that text. Lines that install or test the project are
what .ci/run and test_installed.py do, so here they are only checked against the Makefile and setup.cfg.
"""

import configparser
import contextlib
import io
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

import pyomo_sharing

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SET_UP = re.compile(r"make |pip install |python3? -m (venv|pytest|benchmarks)|\. \.venv|\.ci/run")


def check_set_up(command):
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    for extras in re.findall(r'"\.\[(.*)\]"', command):
        assert set(extras.split(",")) <= set(config["options.extras_require"])
    if command.startswith("make "):
        subprocess.run(
            [*command.partition("#")[0].split(), "--dry-run"], cwd=ROOT, check=True, capture_output=True
        )


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, id=p.name, marks=pytest.mark.peers if p.name == "importing.md" else pytest.mark.slow)
        for p in PAGES
    ],
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    (tmp_path / "models").symlink_to(ROOT / "models")
    names = {}
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(code, page.name, "exec"), names)
            for promised in re.findall(r"# -> (.*)", code):
                assert promised in printed.getvalue()
            continue
        for command in filter(SET_UP.match, code.splitlines()):
            check_set_up(command)
        script = "\n".join(line for line in code.splitlines() if not SET_UP.match(line))
        done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True)
        assert done.returncode == 0, f"{script}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        file = page.parent / target if target else page
        assert file.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text()
    for name in pyomo_sharing.__all__:
        assert getattr(pyomo_sharing, name).__doc__
        assert f"`{name}" in manual
