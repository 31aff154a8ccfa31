"""Each page prints whole, and can be read on a narrow screen."""

import io
import re
import unicodedata

import pytest
from pypdf import PdfReader

from tests.site.browsing import PHONE, SITE, texts, visit
from tests.support import PAGES


@pytest.fixture(scope="module", params=PAGES, ids=lambda path: path.stem)
def page(browser, request):
    path = SITE / f"{request.param.stem}.html"
    page = visit(browser, path, color_scheme="dark")[0]
    yield page
    page.close()


def squeezed(text):
    return re.sub(r"[^a-zA-Z0-9]", "", unicodedata.normalize("NFKD", text))


# The last cell of each row, each line of open code, and the prose inside folds.
MUST_PRINT = """() => {
    const all = (selector) => Array.from(document.querySelectorAll(selector));
    const plain = (parts) => parts.filter((e) => !e.querySelector('.math, a'));
    const code = all('article pre').filter((e) => !e.closest('details.hide'));
    return [
        ...plain(all('article tr > :last-child')).map((e) => e.textContent),
        ...code.flatMap((e) => e.textContent.split('\\n')),
        ...all('article details:not(.hide) > p:not(.scroll-hint)').map((e) => e.lastChild)
            .filter((e) => e?.nodeType === Node.TEXT_NODE).map((e) => e.data.slice(-20)),
    ];
}"""


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_it_prints_whole(page, paper):
    sheets = PdfReader(io.BytesIO(page.pdf(format=paper))).pages
    printed = squeezed("".join(sheet.extract_text() for sheet in sheets))
    assert [t for t in page.evaluate(MUST_PRINT) if squeezed(t) not in printed] == []
    for sheet in sheets:
        captions = re.findall(
            r"^Figure \d+\.\d+\. ", sheet.extract_text(), re.MULTILINE
        )
        assert not captions or sheet.images


def test_it_prints_in_dark_ink_and_nothing_leaves_the_sheet(page):
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 688, "height": 1000})  # A4, less its margins
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    ink = page.locator("article p").first.evaluate("e => getComputedStyle(e).color")
    parts = "article :is(table, pre, img, mjx-math)"
    outside = texts(page, parts, "e.getBoundingClientRect().right > innerWidth + 1")
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    page.emulate_media(media="screen")
    assert max(map(int, re.findall(r"\d+", ink))) < 100 and outside == []
    assert page.evaluate("document.documentElement.dataset.theme") == "dark"


@pytest.mark.parametrize("width", [320, 375, 768, 1000, 1366])
def test_no_equations_number_is_cut(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    is_cut = """e.getBoundingClientRect().right >
        e.closest('div.math').getBoundingClientRect().right + 1"""
    assert texts(page, "mjx-labels mjx-mtd", is_cut) == []


def test_a_wide_table_says_that_it_scrolls_and_keeps_its_labels(browser):
    page = visit(browser, SITE / "sharper-risks.html", PHONE)[0]
    figure = page.locator("#tab-smallest")
    figure.get_by_text("Scroll sideways").wait_for()
    figure.locator(".book-table").evaluate("e => e.scrollLeft = 1e4")
    for cell in (
        "tbody tr:last-child th:last-of-type",
        "tbody tr:last-child :last-child",
    ):
        box = figure.locator(cell).first.bounding_box()
        assert box["x"] >= 0 and box["x"] + box["width"] <= PHONE["width"]
    page.close()
