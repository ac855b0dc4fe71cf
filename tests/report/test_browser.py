"""The report in a real browser."""

import re

import pytest
from support import MARKUP, case_with_markup

from pyomo_sharing import clear_market, load_case, random_case, settle, write_report, write_results

pytestmark = pytest.mark.browser


def opened(browser, address, width):
    """The page, once it has loaded without a message, a request or a sideways scroll."""
    page, events, requests = browser.new_page(viewport={"width": width, "height": 800}), [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda message: events.append(message))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address)
    assert events == []
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    return page


@pytest.mark.parametrize("width", [360, 1280])
@pytest.mark.parametrize("name", ["markup", "community"])
def test_a_report_loads_quietly_and_fits(browser, tmp_path, name, width):
    case = case_with_markup() if name == "markup" else load_case(name).between(end="2016-07-26")
    address = write_report(clear_market(case), tmp_path / "report.html").as_uri()
    page = opened(browser, address, width)
    assert page.evaluate("document.images.length >= 5 && [...document.images].every(i => i.naturalWidth > 0)")
    if name == "markup":
        assert MARKUP in page.locator("td").all_inner_texts()
        assert page.locator("h1").inner_text() == case.settings.title
        assert page.locator("script, b, i, s").count() == 0


def first_statement(settlement, folder):
    return next(path for path in write_results(settlement, folder) if path.suffix == ".html").as_uri()


@pytest.mark.parametrize("width", [360, 1280])
def test_a_years_statement_hides_no_column_and_prints_on_one_sheet(browser, tmp_path, width):
    settlement = settle(clear_market(random_case(10, 5, seed=0, hours=8760)), "marginal")
    page = opened(browser, first_statement(settlement, tmp_path), width)
    assert page.locator("tr").count() == 3 * (1 + 12 + 1)
    assert page.evaluate(
        "[...document.querySelectorAll('.table')].every(t => t.scrollWidth <= t.clientWidth)"
    )
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 1


def test_markup_in_a_statement_stays_text(browser, tmp_path):
    page = opened(browser, first_statement(settle(clear_market(case_with_markup())), tmp_path), 360)
    assert page.locator("h1").inner_text() == f"Statement for {MARKUP}"
    assert page.locator("script, img, b, i, s").count() == 0
