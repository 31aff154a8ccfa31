"""The built site in headless Chromium, with no network. Run ``make test-site``."""

from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import pytest

from tests.site.browsing import DESKTOP, PHONE, SITE, visit
from tests.support import PAGES


@pytest.fixture(scope="module", params=PAGES, ids=lambda path: path.stem)
def opened(browser, request):
    page, problems = visit(browser, SITE / f"{request.param.stem}.html")
    yield page, problems, request.param
    page.close()


def texts(page, selector, condition="true"):
    script = f"all => all.filter(e => {condition}).map(e => e.outerHTML.slice(0, 300))"
    return page.eval_on_selector_all(selector, script)


def broken_maths(page):
    untypeset = texts(page, ".math", "!e.querySelector('mjx-container')")
    # Inside \text{…} MathJax prints a macro as it stands, and reports nothing.
    literal = texts(page, "mjx-assistive-mml mtext", r"e.textContent.includes('\\')")
    return untypeset + literal + texts(page, "mjx-merror, [data-mjx-error]")


@cache
def source_of(path):
    return path.read_text(encoding="utf-8")


def test_it_loads_without_the_network(opened):
    page, problems, _ = opened
    assert page.locator("article h1").first.inner_text()
    assert problems == []


def test_all_its_maths_and_markup_is_typeset(opened):
    page = opened[0]
    assert broken_maths(page) == []
    prose = "article :is(p, li, td, th):not(.cell *)"
    assert texts(page, prose, r"/\$|\{(eq|ref|glue|cite|prf)/.test(e.innerText)") == []


def test_an_undefined_macro_would_be_noticed(browser):
    page = visit(browser, SITE / "notation.html")[0]
    page.evaluate(r"""() => {
        document.body.insertAdjacentHTML('beforeend', '<p class="math">\\(\\nosuch\\)</p>');
        return MathJax.typesetPromise();
    }""")
    assert broken_maths(page)


def test_its_images_load_and_are_described(opened):
    assert texts(opened[0], "article img", "!e.naturalWidth || e.alt.length < 30") == []


def test_its_internal_links_lead_somewhere(opened):
    page, _, source = opened
    links = page.eval_on_selector_all("a[href]", "all => all.map(e => e.href)")
    assert any(link.endswith(f"_sources/book/{source.name}") for link in links)
    for link in map(urlsplit, set(links)):
        if link.scheme == "file":
            target = Path(url2pathname(link.path))
            assert target.is_file(), link
            if link.fragment:
                assert f'id="{unquote(link.fragment)}"' in source_of(target), link


@pytest.mark.parametrize("size", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_it_does_not_overflow(opened, size):
    page = opened[0]
    page.set_viewport_size(size)
    assert page.evaluate("document.documentElement.scrollWidth") <= size["width"]
    # A phone may scroll a table or an equation within its box; a desktop should not.
    boxes = "article.bd-article"
    if size is DESKTOP:
        boxes += ", .book-table, .pst-scrollable-table-container, div.math"
    assert texts(page, boxes, "e.scrollWidth > e.clientWidth + 2") == []
