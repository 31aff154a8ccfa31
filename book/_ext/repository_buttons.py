"""A Sphinx extension that links each page to the repository, if its address is known."""

import os

from sphinx.application import Sphinx
from sphinx.config import Config


def add_buttons(app: Sphinx, config: Config) -> None:
    if url := os.environ.get("REPOSITORY_URL"):
        config.html_theme_options |= {
            "repository_url": url,
            "repository_branch": os.environ.get("REPOSITORY_BRANCH") or "main",
            "use_issues_button": True,
            "use_repository_button": True,
            "use_source_button": True,
        }


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", add_buttons)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
