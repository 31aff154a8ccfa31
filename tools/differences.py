"""Say in words how two executions of a notebook differ, pictures aside."""

import re
from collections.abc import Iterator
from html import unescape
from itertools import zip_longest
from typing import Any

from nbformat import NotebookNode

_TABLE_ENTRY = re.compile(r"<t[dh]\b[^>]*>(.*?)</t[dh]>", re.DOTALL)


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
    """The parts of a cell's outputs, by a name for their kind."""
    results: dict[str, list[str]] = {}
    for output in cell.get("outputs", []):
        for name, parts in _parts(output):
            results.setdefault(name, []).extend(parts)
    return results


def _parts(output: NotebookNode) -> Iterator[tuple[str, list[str]]]:
    """An output's lines or entries.

    Storing a notebook sorts its dictionaries, so nothing here may follow their order.
    """
    metadata = output.get("metadata", {})
    if finding := metadata.get("finding") or metadata.get("failed_finding"):
        # A failure has its own report.
        yield "the list of findings", [finding["claim"]]
        return
    if quote := metadata.get("quote"):
        yield f"the quoted number {quote['name']}", [quote["value"]]
        return
    forms = output.get("data", {"text/plain": output.get("text", "")})
    has_table = "<table" in forms.get("text/html", "")
    for kind, content in sorted(forms.items()):
        # Nobody sees the plain form of a table, and its symbols follow the locale.
        if kind.startswith("image/") or (has_table and kind == "text/plain"):
            continue
        if not isinstance(content, str):
            yield "a chart", _chart_lines(content)
        elif "<table" in content:
            entries = _TABLE_ENTRY.findall(content)
            entries += _TABLE_ENTRY.sub("", content).split("\n")  # such as a legend
            yield "a table", [unescape(re.sub("<.*?>", "", each)) for each in entries]
        else:
            yield "the printed text", content.splitlines()


def _chart_lines(chart: dict[str, Any]) -> list[str]:
    """A chart's settings, with each data set in the place where it is first used.

    A data set is named by a digest of its values, so names cannot pair two versions.
    """
    unused = dict(chart.get("datasets", {}))
    order: list[str] = []

    def lines(key: str, value: Any) -> Iterator[str]:
        if isinstance(value, dict):
            for inner in sorted(value.keys() - {"datasets"}):
                yield from lines(inner, value[inner])
        elif isinstance(value, list):
            for entry in value:
                yield from lines(key, entry)
        elif key == "name" and value in unused:
            order.append(value)
            yield from lines("data", unused.pop(value))
        elif key == "name" and value in order:
            yield f"data set {order.index(value) + 1}"
        else:
            yield from (f"{key}: {line}" for line in str(value).splitlines())

    return list(lines("", chart))


def _change(name: str, old: list[str] | None, new: list[str] | None) -> str:
    if old is None or new is None:
        text = " ".join(old or new or [])[:200]
        return f"{name} {text!r} is {'new' if old is None else 'missing'}"
    changes = [(a, b) for a, b in zip_longest(old, new, fillvalue="") if a != b]
    was, now = changes[0] if changes else ("", "")
    more = f", and {len(changes) - 1} more" if len(changes) > 1 else ""
    return f"{name} has {now!r} in place of {was!r}{more}"
