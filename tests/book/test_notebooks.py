"""nbval passes on cells that it does not compare, so check that it compares them all."""

import base64
import re
from itertools import pairwise

import nbformat
import pytest
import written_cells

from tests.support import PAGES, ROOT, nbval

NOTEBOOKS = [page for page in PAGES if page.suffix == ".ipynb"]
CHAPTERS = [path for path in NOTEBOOKS if path.stem != "performance"]
every_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def cells(path, kind="code"):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == kind]


def test_the_contents_list_every_page():
    files = [
        path for path in (ROOT / "book").iterdir() if path.suffix in (".md", ".ipynb")
    ]
    assert sorted(files) == sorted(PAGES)


def test_nbval_collects_every_cell_of_every_chapter():
    collected = re.findall(r"book/(\S+)::Cell", nbval("--collect-only", "book").stdout)
    assert sorted(collected) == sorted(p.name for p in NOTEBOOKS for _ in cells(p))
    assert not re.search(
        "lax|sanitize", (ROOT / "Makefile").read_text(encoding="utf-8")
    )


@every_notebook
def test_every_cell_was_run_in_order_and_none_is_exempt(path):
    code = cells(path)
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert any(cell.outputs for cell in code)
    for cell in code:
        tags = set(cell.metadata.get("tags", []))
        assert tags <= {"hide-input", "parameters", "remove-cell"}
        assert not ("remove-cell" in tags and cell.outputs)
        assert not re.search("NBVAL|PYTEST_VALIDATE", cell.source)


@every_notebook
def test_outputs_are_whole_and_free_of_warnings_and_paths(path):
    for output in (output for cell in cells(path) for output in cell.outputs):
        assert output.output_type != "error" and output.get("name") != "stderr"
        assert "failed_finding" not in output.get("metadata", {})
        data = output.get("data", {})
        text = (
            output.get("text", "")
            + data.get("text/plain", "")
            + data.get("text/html", "")
        )
        assert not re.search(r"\.\.\.|site-packages|ipykernel|/(home|root|tmp)/", text)
    assert path.stat().st_size < 1e6


def draws(cell):
    return any("image/png" in out.get("data", {}) for out in cell.get("outputs", []))


def tabulates(cell):
    outputs = cell.get("outputs", [])
    return any("<table" in out.get("data", {}).get("text/html", "") for out in outputs)


def uncaptioned(path, shows, kind):
    """The last line of each cell that shows such a thing, and has no caption below."""
    pairs = pairwise([*nbformat.read(path, 4).cells, nbformat.v4.new_markdown_cell()])
    caption = rf'> <span id="[\w-]+"></span>\*\*{kind} \w+\.\d+\.\*\*\s+\S'
    return [
        cell.source.splitlines()[-1]
        for cell, below in pairs
        if shows(cell) and not re.match(caption, below.source)
    ]


@every_notebook
def test_every_figure_has_a_caption_and_alt_text(path):
    assert uncaptioned(path, draws, "Figure") == []
    assert all(cell.metadata.mystnb.image.alt for cell in cells(path) if draws(cell))


@every_notebook
def test_every_table_has_a_caption(path):
    assert uncaptioned(path, tabulates, "Table") == []


@every_notebook
def test_imports_guards_and_plotting_code_are_folded_in_both_views(path):
    for index, cell in enumerate(cells(path)):
        tags = cell.metadata.get("tags", [])
        is_folded = "hide-input" in tags
        assert cell.metadata.get("jupyter", {}).get("source_hidden", False) == is_folded
        # A short call that draws is a lesson, and may stay open.
        is_plotting = draws(cell) and len(cell.source.splitlines()) > 5
        if index == 0 or is_plotting or re.search(r"\ballow\(", cell.source):
            assert is_folded, cell.source
        if "parameters" in tags:
            assert not is_folded


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_every_chapter_has_its_settings_and_its_ending(path):
    (settings,) = [c for c in cells(path) if "parameters" in c.metadata.get("tags", [])]
    assert settings.metadata.get("other_settings")
    record, guard = cells(path)[cells(path).index(settings) + 1 :][:2]
    assert "text_settings(" in record.source and "allow(" in guard.source
    prose = "\n".join(cell.source for cell in cells(path, "markdown"))
    headings = re.findall("^## (.*)", prose, re.MULTILINE)
    assert headings[-3:] == ["What we learnt", "Exercises", "Solutions"]
    (solutions,) = [c for c in cells(path, "markdown") if c.source == "## Solutions"]
    assert solutions.metadata["jp-MarkdownHeadingCollapsed"]


@every_notebook
def test_no_chapter_uses_a_private_name_of_the_package(path):
    source = "\n".join(cell.source for cell in cells(path))
    imported = re.findall(r"from hiwcov\S* import (\([^)]*\)|.*)", source)
    assert not re.findall(r"\b_\w+", " ".join(imported))
    assert not re.findall(r"\b(?:hiwcov|core|study|posterior)\._\w+", source)


@every_notebook
def test_each_notebook_records_the_numbers_that_its_text_quotes(path):
    notebook = nbformat.read(path, 4)
    assert written_cells.with_record(notebook, path.name) == notebook


@every_notebook
def test_no_check_is_silent_and_each_fold_says_what_it_holds(path):
    for cell in cells(path):
        assert not re.search(r"^\s*(assert |np\.testing)", cell.source, re.MULTILINE)
        if "hide-input" in cell.metadata.get("tags", []):
            assert cell.source.startswith("# "), cell.source


@pytest.mark.parametrize("path", [ROOT / "README.md", *PAGES], ids=lambda p: p.stem)
def test_markdown_pages_use_no_macro_that_github_rejects(path):
    if path.suffix == ".md":
        assert "\\operatorname" not in path.read_text(encoding="utf-8")


def test_the_readme_shows_the_books_own_pictures():
    outputs = [
        output for path in NOTEBOOKS for cell in cells(path) for output in cell.outputs
    ]
    pictures = [output.get("data", {}).get("image/png", "") for output in outputs]
    for name in "all-cells.png", "shrinkage.png":
        assert (ROOT / "book" / name).read_bytes() in map(base64.b64decode, pictures)
