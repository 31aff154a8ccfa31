"""Say in words how two executions of a notebook differ, pictures aside."""

import re
from collections.abc import Iterator
from html import unescape
from itertools import zip_longest

from nbformat import NotebookNode

_TABLE_ENTRY = re.compile(r"<t[dh][^>]*>(.*?)</t[dh]>", re.DOTALL)


def between(published: NotebookNode, fresh: NotebookNode) -> Iterator[str]:
    """One line for each result that differs, under the heading of its section."""
    section = ""
    for old, new in zip(published.cells, fresh.cells, strict=True):
        if old.cell_type == "markdown":
            section = [section, *re.findall("^#+ (.*)", old.source, re.MULTILINE)][-1]
        before, after = _results(old), _results(new)
        for name in before | after:
            if before.get(name) != after.get(name):
                yield f"{section}: {_change(name, before.get(name), after.get(name))}"


def _results(cell: NotebookNode) -> dict[str, list[str]]:
    """The parts of each output (lines, or a table's entries) by a name for it."""
    results: dict[str, list[str]] = {}
    for output in cell.get("outputs", []):
        data, metadata = output.get("data", {}), output.get("metadata", {})
        charts = [spec for kind, spec in data.items() if "vegalite" in kind]
        if "failed_finding" in metadata:
            continue
        elif "scrapbook" in metadata:
            name = f"the quoted number {metadata.scrapbook.name}"
            parts = [text.strip("'") for text in data.values()]
        elif charts:
            name = "the data of a chart"
            parts = "".join(charts[0]["datasets"].values()).splitlines()
        elif "<table" in data.get("text/html", ""):
            entries = _TABLE_ENTRY.findall(data["text/html"])
            name, parts = "a table", [unescape(re.sub("<.*?>", "", e)) for e in entries]
        else:
            name = "the printed text"
            parts = (output.get("text") or data.get("text/plain", "")).splitlines()
        results.setdefault(name, []).extend(parts)
    return results


def _change(name: str, old: list[str] | None, new: list[str] | None) -> str:
    if old is None or new is None:
        return f"{name} is {'new' if old is None else 'missing'}"
    changes = [(a, b) for a, b in zip_longest(old, new, fillvalue="") if a != b]
    was, now = changes[0] if changes else ("", "")
    more = f", and {len(changes) - 1} more" if len(changes) > 1 else ""
    return f"{name} has {now!r} in place of {was!r}{more}"
