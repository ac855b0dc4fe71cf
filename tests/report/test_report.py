import re
from itertools import combinations

import pytest
from matplotlib.text import Text
from support import MARKUP, case_with_markup, elastic, line, make_case, profile, run_cli, tariff, user

from pyomo_sharing import NotAbsorbableError, clear_market, dispatch, load_case, random_case, write_report
from pyomo_sharing.report import figures

BATTERY = [{"user": "u", "capacity": 4, "power": 2}]
CASES = {
    "two_groups": lambda: load_case("two_groups"),
    "five_bus": lambda: load_case("five_bus"),
    "bus69": lambda: load_case("bus69"),
    "community": lambda: load_case("community").between(end="2016-07-27"),
    "year": lambda: random_case(10, 5, seed=0, hours=8760),
    "large": lambda: random_case(1500, 1000, seed=0),
    "markup": case_with_markup,
    "one_bus": lambda: make_case([elastic("u", "a", 0, 9, 0.05, -0.5)], grid=tariff("a"), storage=BATTERY),
}


def drawn_texts(figure):
    """Each text that is really drawn, with its box. Matplotlib keeps ticks beyond the axes, too."""
    drawn, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            drawn[text] = text.get_window_extent(renderer)

    figure.draw_without_rendering()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", record)
        figure.set_layout_engine("none")
        figure.canvas.draw()
    return drawn


@pytest.mark.parametrize("name", CASES)
def test_a_report_is_small_and_its_figures_are_legible(name, tmp_path):
    result = clear_market(CASES[name]())
    page = write_report(result, tmp_path / "report.html")
    assert page.stat().st_size < 500_000
    assert re.findall(r'(?:src|href)="(?!data:)', page.read_text()) == []
    drawn = figures(result)
    assert {"network", "prices", "convergence", "bills"} <= set(drawn)
    assert ("batteries" in drawn) == (name in ("community", "one_bus"))
    assert ("hours" in drawn) == ("months" in drawn) == (name == "year")
    for kind, figure in drawn.items():
        if figure.axes[0].name == "3d":  # slanted labels have boxes far larger than their letters
            continue
        boxes = drawn_texts(figure)
        overlaps = [
            (kind, a.get_text(), b.get_text())
            for a, b in combinations(boxes, 2)
            if boxes[a].padded(-1).overlaps(boxes[b].padded(-1))
        ]
        assert overlaps == []
        assert any("(" in ax.get_xlabel() + ax.get_ylabel() for ax in figure.axes)


def test_the_page_opens_with_the_answer(tmp_path, capsys):
    code, out, _ = run_cli(capsys, "report", "two_groups", "--out", tmp_path / "new" / "r.html")
    assert code == 0
    assert out.splitlines()[-1].endswith("r.html")
    opening = (tmp_path / "new" / "r.html").read_text().partition("<img")[0]
    for text in ("The market cleared", "50.925 $", "Line 1-2 is full", "200 of 200 users gain"):
        assert text in opening


def test_ids_and_titles_are_escaped(tmp_path):
    page = write_report(dispatch(case_with_markup()), tmp_path / "r.html").read_text()
    assert "&lt;img src=x" in page
    assert [tag for tag in (MARKUP, "<script", "<i>", "<s>") if tag in page] == []


def test_a_report_on_a_series_with_a_failed_period(tmp_path):
    users = [user("pv", "a", renewable=0), elastic("u", "b", 0, 9, 0.05, -0.5)]
    with pytest.raises(NotAbsorbableError) as raised:
        clear_market(
            make_case(users, [line("a", "b", limit=5)], profiles={"renewable": profile(pv=[2, 7, 4])})
        )
    page = write_report(raised.value.result, tmp_path / "r.html").read_text()
    assert "1 of 3 periods failed" in page
    assert "2 kW too much behind line a-b" in page


def test_a_report_on_an_output_that_cannot_be_absorbed(tmp_path, capsys):
    code, _, err = run_cli(
        capsys, "report", "bus69", "--renewable", "wind2=600", "--out", tmp_path / "r.html"
    )
    assert code == 3
    assert "r.html" in err
    page = (tmp_path / "r.html").read_text()
    assert "133.5 kW too much behind line 3-28" in page
    assert page.count("<img") == 1
