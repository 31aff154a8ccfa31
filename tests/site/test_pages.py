"""Every page in headless Chromium, with no network. Run ``make test-site``.

A page is slow to load, so each is loaded once, and then resized or printed.
"""

import io
import re
import unicodedata
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import nbformat
import pytest
from pypdf import PdfReader

from tests.site.browsing import DESKTOP, SITE, broken_maths, hidden_maths, texts, visit
from tests.support import PAGES


@pytest.fixture(scope="module", params=PAGES, ids=lambda path: path.stem)
def opened(browser, request):
    path = SITE / f"{request.param.stem}.html"
    page, problems = visit(browser, path, color_scheme="dark")
    set_folds(page, is_open=True)
    yield page, problems, request.param
    page.close()


def set_folds(page, is_open):
    page.locator("details").evaluate_all(
        "(all, open) => all.forEach(fold => fold.open = open)", is_open
    )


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


def test_its_chapter_number_is_the_one_in_its_captions_and_equations(opened):
    page, _, source = opened
    heading = page.locator("article h1 .section-number").all_inner_texts()
    text = source_of(source)
    numbers = re.findall(r"(?:\\tag\{|\*\*Figure |\*\*Table )([1-9]\d*\.)", text)
    if heading:
        assert set(numbers) <= {heading[0].strip()}
    plain = r"/^(Figure|Table|Theorem|Lemma|Proposition|Proof)/.test(e.innerText)"
    assert texts(page, "article blockquote", plain) == []


def test_each_fold_of_code_says_what_it_holds(opened):
    is_vague = "!/^\\s*Code: /.test(e.textContent) || e.textContent.includes('&#')"
    assert texts(opened[0], "details.hide > summary", is_vague) == []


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


# Each line of printed output that fits a line of code, and yet takes more than one line.
WRAPPED_OUTPUT = """() => Array.from(document.querySelectorAll('.output.stream pre'))
    .flatMap((box) => Array.from(box.childNodes).filter((part) => part.data))
    .flatMap((text) => Array.from(text.data.matchAll(/^.{1,88}$/gm)).filter((line) => {
        const range = new Range();
        range.setStart(text, line.index);
        range.setEnd(text, line.index + line[0].length);
        const tops = Array.from(range.getClientRects(), (part) => part.top);
        return Math.max(...tops) - Math.min(...tops) > 8;
    }).map((line) => line[0]))"""


# A phone, a tablet, the narrowest column beside a sidebar, and a desktop.
@pytest.mark.parametrize("width", [320, 768, 1000, DESKTOP["width"]])
def test_it_can_be_read_at_this_width(opened, width):
    page = opened[0]
    assert hidden_maths(page, width) == []
    is_cut = "e.offsetWidth > e.closest('span.math').offsetWidth + 2"
    assert texts(page, "span.math mjx-math", is_cut) == []
    assert page.evaluate(WRAPPED_OUTPUT) == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    # A small screen may scroll a table or an equation within its box; a desktop should not.
    boxes = "article.bd-article"
    if width == DESKTOP["width"]:
        boxes += ", .book-table, .pst-scrollable-table-container, div.math"
    assert texts(page, boxes, "e.scrollWidth > e.clientWidth + 2") == []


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


def lines_to_copy(source):
    """Those of the cells that call themselves a recipe, whether folded or not."""
    cells = nbformat.read(source, 4).cells if source.suffix == ".ipynb" else []
    recipes = [
        cell.source
        for cell in cells
        if cell.cell_type == "code" and re.match(r"#.*\bRecipe\b", cell.source)
    ]
    return "\n".join(recipes).splitlines()


def test_it_prints_whole(opened):
    page, _, source = opened
    set_folds(page, is_open=False)
    sheets = PdfReader(io.BytesIO(page.pdf(format="A4"))).pages  # narrower than Letter
    set_folds(page, is_open=True)
    sheet_texts = [sheet.extract_text() for sheet in sheets]
    printed = squeezed("".join(sheet_texts))
    wanted = page.evaluate(MUST_PRINT) + lines_to_copy(source)
    assert [text for text in wanted if squeezed(text) not in printed] == []
    for sheet, text in zip(sheets, sheet_texts, strict=True):
        assert not re.search(r"^Figure \d+\.\d+\. ", text, re.MULTILINE) or sheet.images


def test_it_prints_in_dark_ink_and_nothing_leaves_the_sheet(opened):
    page = opened[0]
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
