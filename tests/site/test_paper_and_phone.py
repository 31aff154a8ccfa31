"""Printing and narrow screens, on the pages that show each case best."""

import re

from playwright.sync_api import expect

from tests.site.browsing import PHONE, SITE, hidden_maths, visit


def test_an_equation_fits_a_phone_if_it_can_and_grows_back(browser):
    page = visit(browser, SITE / "why-shrink.html")[0]
    equation = page.locator("#eq-likelihood")
    size = "e => parseFloat(getComputedStyle(e).fontSize)"
    full = equation.evaluate(size)
    assert hidden_maths(page, 320) == []
    assert equation.evaluate("e => e.scrollWidth <= e.clientWidth + 2")
    assert 0.8 * full <= equation.evaluate(size) < full
    hint = page.locator(".scroll-hint:has(+ #eq-inverse-wishart)")
    expect(hint).to_be_visible()
    assert hidden_maths(page, 1366) == [] and equation.evaluate(size) == full
    expect(hint).to_be_hidden()
    page.close()


def test_the_contents_close_on_the_section_that_is_chosen(browser):
    page = visit(browser, SITE / "why-shrink.html", PHONE)[0]
    for section in "Exercises", "Earlier estimators":
        page.locator(".secondary-toggle").click()
        page.locator("dialog[open]").get_by_role("link", name=section).click()
        expect(page.locator("dialog[open]")).to_have_count(0)
        expect(page.get_by_role("heading", name=section)).to_be_in_viewport()
    page.close()


def test_a_cross_is_the_same_in_a_bold_cell_and_prints_without_a_background(browser):
    page = visit(browser, SITE / "notation.html")[0]
    cells = "<td><mark>✗</mark></td><td><strong><mark>✗</mark></strong></td>"
    table = f'<table class="dataframe"><tr>{cells}</tr></table>'
    # A cell's output, and a table in the prose.
    tables = f'<div class="book-table">{table}</div>{table}'
    page.locator("article.bd-article").evaluate(
        "(e, html) => e.innerHTML = html", tables
    )
    look = """all => all.map((e) => getComputedStyle(e))
        .map((style) => [style.color, style.backgroundColor, style.fontWeight])"""
    for media in "screen", "print":
        page.emulate_media(media=media)
        first, *others = page.locator("mark").evaluate_all(look)
        assert others == [first] * 3
    ink, background, _ = first
    assert max(map(int, re.findall(r"\d+", ink))) < 100
    assert background == "rgba(0, 0, 0, 0)"
    page.close()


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


def test_a_printed_table_scrolls_on_a_phone_and_says_so(browser):
    page = visit(browser, SITE / "properness.html", PHONE)[0]
    table = page.locator(".output.stream", has_text="log(m/H)")
    expect(
        page.locator(".scroll-hint:has(+ .stream)").locator("visible=true")
    ).not_to_have_count(0)
    table.evaluate("e => e.scrollLeft = 1e4")
    box = table.locator("pre").bounding_box()
    assert box["x"] < 0 and box["x"] + box["width"] <= PHONE["width"]
    page.close()
