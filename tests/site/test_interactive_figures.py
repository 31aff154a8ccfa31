"""The three interactive figures, by keyboard and by pointer."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from hiwcov import study
from tests.site.browsing import DESKTOP, PHONE, SITE, visit

FIGURES = {
    "fig-beta-spectrum": "why-shrink",
    "fig-all-cells": "sharper-risks",
    "fig-beta-explorer": "posterior-of-beta",
}
every_figure = pytest.mark.parametrize("name", FIGURES)


@pytest.fixture
def drawn(browser):
    visits = []

    def figure_named(name, **options):
        visits.append(visit(browser, SITE / f"{FIGURES[name]}.html", **options))
        figure = visits[-1][0].locator(f"#{name}")
        expect(figure.locator("img")).to_be_hidden()
        expect(figure.get_by_role("status")).not_to_be_empty()
        return figure

    yield figure_named
    for page, problems in visits:
        page.close()
        assert problems == []


@every_figure
def test_every_control_is_reached_and_worked_by_keyboard(drawn, name):
    figure = drawn(name)
    status, drawing = figure.get_by_role("status"), figure.locator(".chart svg")
    controls = figure.locator("input, select").all()
    controls[0].focus()
    for control in controls:
        expect(control).to_be_focused()
        expect(control).to_have_accessible_name(re.compile(r"\w"))
        control.press("Home")
        figure.page.wait_for_timeout(300)
        text, marks = status.text_content(), drawing.inner_html()
        control.press("End")
        expect(status).not_to_have_text(text)
        assert status.text_content() and drawing.inner_html() != marks
        control.press("Tab")


@every_figure
def test_it_fits_a_dark_phone_and_keeps_its_choice_when_turned(drawn, name):
    figure = drawn(name, viewport=PHONE, color_scheme="dark")
    status, drawing = figure.get_by_role("status"), figure.locator(".chart svg")
    expect(drawing).to_have_accessible_name(figure.locator("img").get_attribute("alt"))
    box = drawing.bounding_box()
    assert box["x"] >= 0 and box["x"] + box["width"] <= PHONE["width"]
    assert box["width"] > 0.85 * float(drawing.get_attribute("width"))  # still legible

    # The controls stand beside their readout, and one screen holds every panel.
    controls = figure.locator(".vega-bindings").bounding_box()
    readout = figure.locator(".mark-text.role-mark").bounding_box()
    assert 0 <= readout["y"] - (controls["y"] + controls["height"]) < 40
    header = figure.page.locator(".bd-header-article").bounding_box()
    chart = figure.locator(".chart").bounding_box()
    assert header["height"] + chart["height"] <= PHONE["height"]

    first = status.text_content()
    figure.locator("input, select").first.press("Home")
    expect(status).not_to_have_text(first)
    chosen, width = status.text_content(), drawing.get_attribute("width")
    figure.page.set_viewport_size(DESKTOP)
    expect(drawing).not_to_have_attribute("width", width)
    figure.page.wait_for_timeout(300)
    expect(status).to_have_text(chosen)


@every_figure
def test_the_picture_stays_without_scripts(browser, name):
    page = browser.new_page(java_script_enabled=False, offline=True)
    page.goto((SITE / f"{FIGURES[name]}.html").as_uri())
    expect(page.locator(f"#{name} img")).to_be_visible()
    page.close()


def test_the_slider_draws_the_weighted_average_that_it_reads_out(drawn):
    figure = drawn("fig-beta-spectrum")
    figure.get_by_role("slider").fill("24")
    figure.page.wait_for_timeout(300)
    weight = re.search(
        r"weight of (\d\.\d+)", figure.get_by_role("status").inner_text()
    )
    points = figure.locator(".mark-symbol.role-mark path").evaluate_all(
        "all => all.map(point => point.__data__.datum).filter(row => row.key)"
    )
    sample, estimate = (
        np.array([point["value"] for point in points if point["key"] == key])
        for key in ("sample", "estimate")
    )
    w = float(weight[1])
    assert len(sample) > 1
    assert 0.6 < w < 0.8
    # The weight is read out to two digits, and the points are stored to three.
    np.testing.assert_allclose(estimate, w + (1 - w) * sample, rtol=0.015)


def test_a_cell_tells_its_published_value_on_hover(drawn):
    figure = drawn("fig-all-cells")
    published = study.published_risks()
    assert figure.locator("option").count() == len(published) == 210
    figure.get_by_role("combobox").press("Home")
    # The second panel's outermost point is under no other.
    points = figure.locator('.mark-symbol.role-mark path[aria-label*="verdict"]')
    rows = points.evaluate_all("all => all.map(point => point.__data__.datum)")
    assert len(rows) == 2 * 210
    index = 210 + int(np.argmax([abs(row["z"]) for row in rows[210:]]))
    points.nth(index).hover()

    name = rows[index]["cell"]
    table, matrix, n = re.match(r"Table (\d), (\w+), n = (\d+)", name).groups()
    line = published.query(f"table == {table} and matrix == '{matrix}' and n == {n}")
    tooltip = figure.page.locator("#vg-tooltip-element")
    expect(tooltip).to_contain_text(name)
    value = re.search(r"published\s+([\d.]+) \(", tooltip.inner_text())[1]
    assert float(value) in line["risk"].tolist()
    expect(figure.get_by_role("status")).to_contain_text(f"{name} paper {value}")
