"""``make lab``, as a reader meets it."""

import json
import os
import shutil
import signal
import subprocess
import time
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest
from playwright.sync_api import expect

from tests.support import ROOT


@pytest.fixture(scope="module")
def server(browser, tmp_path_factory):
    """What the server says of itself. It serves a copy, since JupyterLab saves edits."""
    home = tmp_path_factory.mktemp("lab")
    shutil.copytree(ROOT / "book", home / "book")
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
    flags = "LAB_FLAGS=--no-browser --allow-root --port=0"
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


def test_a_chapter_opens_with_its_maths_and_runs_and_draws_its_chart(browser, server):
    page = browser.new_page()
    page.set_default_timeout(120_000)
    page.goto(f"{server['url']}lab/tree/why-shrink.ipynb?token={server['token']}")
    notebook = page.locator(".jp-Notebook")
    notebook.get_by_role("heading", name="Why shrink").wait_for()
    trace = notebook.locator("mjx-assistive-mml mi", has_text="tr")
    expect(trace.first).to_have_text("tr")  # the book's own macro

    # The toolbar's own indicator says idle before there is a kernel.
    page.get_by_role("button", name="(ipykernel) | Idle").wait_for()
    cell = notebook.locator(".jp-CodeCell").first
    cell.locator(".cm-content").click()
    page.keyboard.press("ControlOrMeta+End")
    page.keyboard.insert_text("\nprint(len(study.published_risks()), 'cells')")
    expect(cell.locator(".cm-line").last).to_contain_text("published_risks")
    page.keyboard.press("Shift+Enter")
    expect(cell.locator(".jp-OutputArea")).to_have_text("210 cells", timeout=120_000)

    # JupyterLab distrusts a stored chart, and shows its picture until the cell is run.
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu [data-command='runmenu:run-all']").click()
    slider = notebook.locator(".vega-embed input[type=range]")
    expect(slider).to_be_attached(timeout=120_000)
