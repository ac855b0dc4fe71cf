"""Runs the manual's examples, page by page, and checks its links."""

import configparser
import re
import subprocess

import pytest
from manual import PAGES, ROOT, SET_UP, figures_drawn_by, run_blocks

import pyomo_sharing

NEED_PEERS = ("importing.md",)


def check_set_up(command):
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    for extras in re.findall(r'"\.\[(.*)\]"', command):
        assert set(extras.split(",")) <= set(config["options.extras_require"])
    if command.startswith("make "):
        subprocess.run(
            [*command.partition("#")[0].split(), "--dry-run"], cwd=ROOT, check=True, capture_output=True
        )


def words(text):
    return [" ".join(line.split()) for line in text.splitlines()]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, id=p.name, marks=pytest.mark.peers if p.name in NEED_PEERS else pytest.mark.slow)
        for p in PAGES
    ],
)
def test_the_examples_run_and_print_what_the_page_shows(page, tmp_path):
    for block, printed in run_blocks(page, tmp_path):
        for promised in re.findall(r"# -> (.*)", block[2]):
            assert promised in printed
        for command in filter(SET_UP.match, block[2].splitlines() if block[1] == "sh" else []):
            check_set_up(command)
        if block[3] is not None and "..." in (shown := words(block[3])):
            assert [line for line in shown if line not in ["...", *words(printed)]] == []
        elif block[3] is not None:
            assert words(block[3]) == words(printed)
    assert all((tmp_path / name).stat().st_size for name in figures_drawn_by(page))


def test_every_stored_figure_is_drawn_by_an_example():
    drawn = {name for page in PAGES for name in figures_drawn_by(page)}
    assert {path.name for path in (ROOT / "docs" / "figures").glob("*.png")} <= drawn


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
