"""``make lab``, as a reader meets it."""

import json
import os
import re
import shutil
import signal
import subprocess
import time
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import nbformat
import pytest
from nbformat.v4 import new_markdown_cell, new_notebook
from playwright.sync_api import expect

from tests.site.browsing import broken_maths, texts
from tests.support import PAGES, ROOT

NOTEBOOKS = [page for page in PAGES if page.suffix == ".ipynb"]
MISTAKES = [
    "{eq}`a`",
    "(a)=",
    ":::{note}",
    "**a",
    "[a] (b.md)",
    "$a",
    r"$\nosuch$",
    "$a^$",
]
PROSE = ".jp-RenderedMarkdown"
NO_KERNEL = {"shouldStart": False, "canStart": False}
# The text that a reader sees outside code and maths, if it has signs of markup.
RAW_MARKUP = r"""(() => {
    const copy = e.cloneNode(true);
    copy.querySelectorAll('mjx-container, code').forEach(part => part.remove());
    return /[$\\`]|\*\*|\{[a-z:]+\}|\)=|:::|\] ?\(|<\/?[a-z]/.test(copy.textContent);
})()"""


def prose_of(path):
    cells = nbformat.read(path, 4).cells
    return [cell.source for cell in cells if cell.cell_type == "markdown"]


@pytest.fixture(scope="module")
def server(browser, tmp_path_factory):
    """What the server says of itself. It serves a copy, since JupyterLab saves edits."""
    home = tmp_path_factory.mktemp("lab")
    shutil.copytree(ROOT / "book", home / "book")
    # Each chapter's prose alone, unfolded and with no kernel, is quick to open.
    sources = {path.stem: prose_of(path) for path in NOTEBOOKS} | {"mistakes": MISTAKES}
    for name, each in sources.items():
        notebook = new_notebook(cells=list(map(new_markdown_cell, each)))
        nbformat.write(notebook, home / f"book/prose-{name}.ipynb")
    (home / ".venv").symlink_to(ROOT / ".venv")
    # Windowing would keep the cells that are off the screen out of the page.
    settings = {
        "notebook-extension/tracker": {"windowingMode": "none"},
        "apputils-extension/notification": {"fetchNews": "false"},
    }
    for name, values in settings.items():
        path = home / f"lab/user-settings/@jupyterlab/{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps(values), encoding="utf-8")
    flags = "LAB_FLAGS=--no-browser --allow-root --port=0 --expose-app-in-browser"
    folders = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"]
    process = subprocess.Popen(
        ["make", "-f", ROOT / "Makefile", "READY=", "lab", flags],
        cwd=home,
        env=os.environ | dict.fromkeys(folders, str(home)),
        start_new_session=True,
    )
    try:
        deadline = time.monotonic() + 120
        while not list(home.glob("jpserver-*.html")):  # written after the JSON file
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.2)
        yield json.loads(next(home.glob("jpserver-*.json")).read_bytes())
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGTERM)
        process.wait()


def test_it_listens_on_loopback_and_wants_its_token(server):
    assert server["hostname"] == "127.0.0.1" and len(server["token"]) >= 32
    with pytest.raises(HTTPError, match="403"):
        build_opener(ProxyHandler({})).open(f"{server['url']}api/contents")


@pytest.fixture(scope="module")
def lab(browser, server):
    page = browser.new_page()
    page.set_default_timeout(120_000)
    page.goto(f"{server['url']}lab?token={server['token']}")
    page.locator(".jp-Launcher").wait_for()
    yield page
    page.close()


def opened(lab, name, **options):
    """The notebook, in place of any other. It has no kernel unless one is asked for."""
    lab.evaluate(
        """async ([path, options]) => {
            const app = window.jupyterapp;
            for (const widget of Array.from(app.shell.widgets('main'))) widget.dispose();
            const panel = await app.commands.execute('docmanager:open', {path, ...options});
            await panel.context.ready;
        }""",
        [f"{name}.ipynb", options or {"kernelPreference": NO_KERNEL}],
    )
    return lab.locator(".jp-Notebook:visible")


def mistakes_in(lab, name):
    notebook = opened(lab, f"prose-{name}")
    cells = notebook.locator(".jp-MarkdownCell")
    expect(cells.last.locator(f"{PROSE} > *").first).to_be_attached()
    expect(notebook.locator(f"{PROSE}:has(*)")).to_have_count(cells.count())
    deadline = time.monotonic() + 20  # MathJax does not say when it has finished
    untypeset = r"/\$[^$]+\$/.test(e.textContent)"
    while texts(notebook, PROSE, untypeset) and time.monotonic() < deadline:
        lab.wait_for_timeout(200)
    return texts(notebook, PROSE, RAW_MARKUP) + broken_maths(notebook)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_no_chapter_shows_raw_markup_or_a_tex_error(lab, path):
    assert mistakes_in(lab, path.stem) == []


def test_raw_markup_and_tex_errors_would_be_noticed(lab):
    assert len(mistakes_in(lab, "mistakes")) >= len(MISTAKES)


def test_a_link_opens_another_chapter_at_its_equation(lab):
    notebook = opened(lab, "prose-properness")
    notebook.get_by_title("eq-marginal").or_(
        notebook.locator("a[href$='=eq-marginal']")
    ).first.click()
    cell = lab.locator(".jp-Cell:has([data-jupyter-id=eq-marginal])")
    expect(cell).to_be_in_viewport()


def test_a_chapter_opens_folded_and_runs_and_draws_its_chart(lab):
    notebook = opened(lab, "why-shrink", kernel={"name": "python3"})
    imports, settings, record, guards = (
        notebook.locator(".jp-CodeCell").nth(i) for i in range(4)
    )
    expect(settings.locator(".cm-content")).to_be_visible()
    for cell in imports, record, guards:
        expect(cell.locator(".jp-InputPlaceholder")).to_be_visible()
    expect(notebook.get_by_role("heading", name="Solutions")).to_be_visible()
    expect(notebook.locator(".jp-Cell").last).to_be_hidden()

    # The toolbar's own indicator says idle before there is a kernel.
    lab.get_by_role("button", name="(ipykernel) | Idle").wait_for()
    settings.locator(".cm-content").click()
    lab.keyboard.press("ControlOrMeta+End")
    lab.keyboard.insert_text("\np, n = 5, 200")
    expect(settings.locator(".cm-line").last).to_contain_text("200")

    # JupyterLab distrusts a stored chart, and shows its picture until the cell is run.
    lab.get_by_role("menuitem", name="Run", exact=True).click()
    lab.locator(".lm-Menu [data-command='runmenu:run-all']").click()
    expect(record).to_contain_text("You have changed the settings", timeout=120_000)
    slider = notebook.locator(".vega-embed input[type=range]")
    expect(slider).to_be_attached(timeout=120_000)
    folded = notebook.locator(".jp-CodeCell:has(.jp-InputPlaceholder)")
    expect(folded.get_by_text(re.compile("^✓ Holds: ")).first).to_be_visible()
    moved = re.compile(r"The text says \d+%\. In this run it is \d+%")
    expect(notebook.get_by_text(moved).first).to_be_visible()
    expect(
        notebook.locator(".jp-OutputArea").get_by_text("why-band-true")
    ).to_have_count(0)
