"""What the site adds to the Markdown and the notebooks, each on one page."""

import doctest
import re
from pathlib import Path

from playwright.sync_api import expect

from tests.site.browsing import SITE, broken_maths, visit


def test_checks_and_solutions_are_folded_until_asked_for(browser):
    page = visit(browser, SITE / "why-shrink.html")[0]
    checks = page.locator(".check")
    assert checks.count() and not checks.filter(visible=True).count()
    page.locator("details", has=page.locator(".check")).first.locator("summary").click()
    expect(checks.first).to_be_visible()
    solutions = page.locator("#solutions > details")
    assert not solutions.locator("p, .cell").filter(visible=True).count()
    solutions.first.get_by_text("Solution 1").click()
    expect(solutions.first.locator(".cell").first).to_be_visible()
    expect(solutions.last.locator("p").first).to_be_hidden()
    page.close()


def test_captions_boxes_and_citations_are_typeset(browser):
    page = visit(browser, SITE / "why-shrink.html")[0]
    caption = page.locator("figure:has(img) > figcaption").first
    expect(caption).to_have_text(re.compile(r"^\s*Figure 1\.1\. "))
    citation = page.locator("article a[href$='#bouriga2011']").first
    expect(citation).to_have_attribute("title", re.compile("Bouriga.*inverse-Wishart"))
    page.goto((SITE / "properness.html").as_uri())
    title = page.locator("#theorem-model2 > .admonition-title")
    expect(title).to_contain_text("Theorem 3.")
    page.locator("article a[href='three-priors.html#eq-marginal']").first.click()
    expect(page.locator("div.math#eq-marginal")).to_be_in_viewport()
    page.close()


def test_an_undefined_macro_would_be_noticed(browser):
    page = visit(browser, SITE / "notation.html")[0]
    page.evaluate(r"""() => {
        document.body.insertAdjacentHTML('beforeend', '<p class="math">\\(\\nosuch\\)</p>');
        return MathJax.typesetPromise();
    }""")
    assert broken_maths(page)


def test_the_notebook_button_saves_the_notebook_from_a_build_on_disk(browser):
    page = visit(browser, SITE / "sampler.html")[0]
    with page.expect_download() as download:
        page.locator("a[href$='sampler.ipynb']").first.dispatch_event("click")
    assert download.value.suggested_filename == "sampler.ipynb"
    stored = SITE.parent / "_sources/book/sampler.ipynb"
    assert Path(download.value.path()).read_bytes() == stored.read_bytes()
    page.close()


def test_an_example_is_copied_without_its_prompts_and_output(browser):
    page = visit(browser, SITE / "api.html", permissions=["clipboard-read"])[0]
    examples = page.locator("div.highlight", has_text=">>>").all()
    assert examples
    for example in examples:
        parts = doctest.DocTestParser().get_examples(example.text_content())
        code = "".join(part.source for part in parts).strip()
        example.locator(".copybtn").click(force=True)
        assert page.evaluate("navigator.clipboard.readText()").strip() == code
    example.locator("pre").select_text()
    assert page.evaluate("String(getSelection())").strip() == code
    page.close()
