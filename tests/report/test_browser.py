"""The report in a real browser. Set CHROMIUM to its path if `chromium` is not on PATH."""

import os
import shutil

import pytest
from support import MARKUP, case_with_markup

from pyomo_sharing import clear_market, load_case, write_report

pytestmark = pytest.mark.browser
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=os.environ.get("CHROMIUM") or shutil.which("chromium"), args=QUIET
        )


@pytest.mark.parametrize("width", [360, 1280])
@pytest.mark.parametrize("name", ["markup", "community"])
def test_a_report_loads_quietly_and_fits(browser, tmp_path, name, width):
    case = case_with_markup() if name == "markup" else load_case(name).between(end="2016-07-26")
    address = write_report(clear_market(case), tmp_path / "report.html").as_uri()
    page, events, requests = browser.new_page(viewport={"width": width, "height": 800}), [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda message: events.append(message))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address)

    assert events == []
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("document.images.length >= 5 && [...document.images].every(i => i.naturalWidth > 0)")
    if name == "markup":
        assert MARKUP in page.locator("td").all_inner_texts()
        assert page.locator("h1").inner_text() == case.settings.title
        assert page.locator("script, b, i, s").count() == 0
