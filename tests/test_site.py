"""The manual's site in a real browser, without a network. `make docs` builds it."""

from urllib.parse import unquote, urldefrag, urlparse

import pytest
from support import ROOT

pytestmark = pytest.mark.browser
SITE = ROOT / "out" / "site"


def opened(browser, address, width=1280):
    page, trouble = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
    page.on("pageerror", trouble.append)
    page.on("requestfailed", lambda request: trouble.append(request.url))
    page.goto(address)
    assert trouble == []
    return page


def test_every_page_fits_a_phone_and_every_link_leads_somewhere(browser):
    anchors, links = {}, set()
    for file in SITE.rglob("*.html"):
        page = opened(browser, file.as_uri(), 360)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, file.name
        anchors[str(file)] = set(page.eval_on_selector_all("[id]", "all => all.map(each => each.id)"))
        links |= set(page.eval_on_selector_all("a[href]", "all => all.map(each => each.href)"))
        page.close()
    assert len(anchors) > 50
    for address, anchor in (urldefrag(link) for link in links if link.startswith("file:")):
        path = unquote(urlparse(address).path)
        assert path in anchors or "_images" in path, address
        assert not anchor or unquote(anchor) in anchors[path], (address, anchor)


def test_formulas_are_typeset(browser):
    page = opened(browser, (SITE / "model.html").as_uri())
    assert page.locator(".formula math mfrac").count() >= 2
    assert not set("\\$") & set(page.locator("article").inner_text())


@pytest.mark.parametrize(
    ("words", "page_name"),
    [
        ("LMP", "prices"),
        ("PTDF", "algorithms"),
        ("KKT", "certificate"),
        ("ADMM", "algorithms"),
        ("EV", "case-format"),
        ("hosting capacity", "region"),
    ],
)
def test_the_search_finds_the_fields_terms(browser, words, page_name):
    page = opened(browser, f"{(SITE / 'search.html').as_uri()}?q={words}")
    for name in (page_name, "glossary"):
        page.wait_for_selector(f"#search-results a[href^='{name}.html']", timeout=10_000)
