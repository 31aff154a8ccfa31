"""Under a reader's settings, no chapter passes the book's numbers off as theirs."""

import re

import chapters
import try_settings

from tests.support import ROOT


def shown_under(name, changes):
    notebook = chapters.read(ROOT / f"book/{name}.ipynb")
    settings = try_settings.settings_cell(notebook)
    settings.source = try_settings.override(settings.source, changes)
    run = chapters.execute(notebook, cores=1)
    assert run.error is None
    outputs = [out for cell in notebook.cells for out in cell.get("outputs", [])]
    return "\n".join(o.get("text") or o.data.get("text/html", "") for o in outputs)


def test_the_tables_with_few_replicates_and_another_delta():
    shown = shown_under("sharper-risks", "replicates = 30\ndelta = 3")
    assert "replicates = 30 (the book has 1000); delta = 3" in shown
    assert "The paper has δ = 2" in shown
    assert re.search(r"The text says 197\. In this run it is \d+\.", shown)
    assert "Too few replicates to say" in shown and "does not hold" not in shown
    assert not re.search(r"\bnan\b|Empty DataFrame", shown)
