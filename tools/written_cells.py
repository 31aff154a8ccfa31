"""The cells that `make refresh` writes into a chapter.

The cells tagged ``remove-cell``, which the site leaves out, hold the settings and the
numbers that the text describes, so that a notebook on its own can say where a run differs.
"""

import ast
import html
import json
import re
from copy import deepcopy
from pathlib import Path

import chapters
import nbformat
from nbformat import NotebookNode

_TAG = "remove-cell"
_QUOTE = re.compile(r'<span data-quote="([^"]*)">(.*?)</span>', re.DOTALL)


def without_record(notebook: NotebookNode) -> NotebookNode:
    notebook = deepcopy(notebook)
    notebook.cells = [
        cell for cell in notebook.cells if _TAG not in cell.metadata.get("tags", [])
    ]
    return notebook


def with_record(notebook: NotebookNode, name: str) -> NotebookNode:
    """A copy that records its settings, and under each paragraph the numbers in it."""
    notebook = without_record(notebook)
    cells = notebook.cells
    if not any("parameters" in cell.metadata.get("tags", []) for cell in cells):
        return notebook
    computed_in = {
        output.metadata.quote.name: place
        for place, cell in enumerate(cells)
        for output in cell.get("outputs", [])
        if "quote" in output.get("metadata", {})
    }
    numbers_after: dict[int, dict[str, tuple[str, str]]] = {}
    for place, cell in enumerate(cells):
        quotes = _QUOTE.finditer(cell.source) if cell.cell_type == "markdown" else []
        for quote in (quote for quote in quotes if quote[1] in computed_in):
            after = max(place, computed_in[quote[1]])
            after += after + 1 < len(cells) and _is_caption(cells[after + 1])
            said = html.unescape(quote[2]), _excerpt(quote)
            numbers_after.setdefault(after, {}).setdefault(quote[1], said)

    notebook.cells = []
    for place, cell in enumerate(cells):
        notebook.cells.append(cell)
        if "parameters" in cell.metadata.get("tags", []):
            notebook.cells.append(_cell("text-settings", _settings(cell.source, name)))
        if numbers := numbers_after.get(place):
            notebook.cells.append(_cell(f"text-says-{place}", _numbers(numbers)))
    _renumber(notebook)
    return notebook


def record(path: Path) -> None:
    stored = chapters.read(path)
    if (notebook := with_record(stored, path.name)) != stored:
        chapters.write(notebook, path)


def _is_caption(cell: NotebookNode) -> bool:
    return bool(re.match(r"> (<span.*?</span>)?\*\*(Figure|Table) ", cell.source))


def _excerpt(quote: re.Match[str]) -> str:
    """A few words on each side of a quoted number, so that a reader can find it."""

    def words(text: str) -> list[str]:
        text = re.sub(r"<.*?>|\]\(.*?\)|[*`|>$\[\\]", "", text, flags=re.DOTALL)
        return re.split(r"\s+", html.unescape(text))

    before = quote.string[: quote.start()].split("\n\n")[-1]
    after = quote.string[quote.end() :].split("\n\n")[0]
    start, end = " ".join(words(before)[-5:]), " ".join(words(after)[:4])
    return f"{start}{html.unescape(quote[2])}{end}".strip()


def _settings(parameters: str, name: str) -> str:
    lines = [
        f"{ast.unparse(node.targets[0])}=({ast.unparse(node.targets[0])}, "
        f"{ast.unparse(node.value)})"
        for node in ast.parse(parameters).body
        if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name)
    ]
    label = (
        f"# To get the published outputs back after a save: git restore book/{name}\n"
        "# Or download the notebook again."
    )
    return _call(label, "text_settings", lines, "(", ")")


def _numbers(numbers: dict[str, tuple[str, str]]) -> str:
    lines = [
        f'"{name}": {json.dumps(said, ensure_ascii=False)}'
        for name, said in numbers.items()
    ]
    label = "# Compare the numbers in the text with those of this run"
    return _call(label, "text_says", lines, "({", "})")


def _call(label: str, function: str, lines: list[str], left: str, right: str) -> str:
    body = "".join(
        f"    {line},{'  # noqa: E501' * (len(line) > 87)}\n" for line in lines
    )
    return (
        f"{label}\nfrom hiwcov.pages import {function}\n\n"
        f"{function}{left}\n{body}{right}  # fmt: skip"
    )


def _cell(name: str, source: str) -> NotebookNode:
    metadata = {"jupyter": {"source_hidden": True}, "tags": ["hide-input", _TAG]}
    return nbformat.v4.new_code_cell(
        source, id=name, metadata=nbformat.from_dict(metadata), execution_count=0
    )


def _renumber(notebook: NotebookNode) -> None:
    """nbval compares only the cells that have a count. These new ones show nothing."""
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for count, cell in enumerate(code, start=1):
        for part in cell, *cell.outputs:
            if part.get("execution_count") is not None:
                part.execution_count = count
