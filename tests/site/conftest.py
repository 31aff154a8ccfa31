"""Headless Chromium, for the tests that ``make test-site`` runs."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.site.browsing import SITE

expect.set_options(timeout=30_000)  # a busy machine is not a failure


@pytest.fixture(scope="module")
def browser():
    found = map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])
    path = next(filter(None, found), None)
    if path is None or not SITE.exists():
        reason = (
            "Chromium is not on the PATH" if path is None else "run make html first"
        )
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up(f"The built site was not tested: {reason}.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)
