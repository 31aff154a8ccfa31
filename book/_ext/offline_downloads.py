"""A Sphinx extension that wraps each notebook in a script, which book.js can save."""

import json
from pathlib import Path

from sphinx.application import Sphinx


def wrap_notebooks(app: Sphinx, error: Exception | None) -> None:
    for path in Path(app.outdir, "_sources").rglob("*.ipynb"):
        text = json.dumps(path.read_text(encoding="utf-8"))
        path.with_suffix(".ipynb.js").write_text(f"saveNotebook({text});", "utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("build-finished", wrap_notebooks)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
