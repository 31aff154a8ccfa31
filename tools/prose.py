"""Bring the numbers in the book's prose up to date, without executing anything.

python tools/prose.py [book folder]

Quoted values come from the stored outputs. Equations, figures, tables and theorems are
numbered in order, and links follow their targets. book/contributing.md has the forms.
"""

import html
import json
import os
import re
import sys
import uuid
from collections import Counter
from collections.abc import Callable, Collection
from pathlib import Path

import written_cells
import yaml

_KINDS = "Figure|Table|Theorem|Proposition|Lemma|Corollary|Definition|Algorithm"
_NUMBER = r"[0-9A-Z]+\.\d+"
_CODE = r"(?P<code>(?P<ticks>`+).+?(?P=ticks))"
_QUOTE = r'<span data-quote="(?P<name>[^"]*)">(?P<said>.*?)</span>'
_ANCHOR = r'<span id="(?P<name>[^"]*)"></span>(?=\s*#+ (?P<heading>[^\n]*)|)'
_EQUATION = (
    r'(?P<start>(?:<span id="(?P<name>eq-[^"]*)"></span>[\s>]*)?\$\$)'
    r"(?P<tex>.*?)(?P<end>\s*\$\$)"
)
_TITLE = (
    rf'^(?P<start>> (?:<span id="(?P<name>[^"]*)"></span>)?\*\*)(?P<kind>{_KINDS})'
    rf"(?: {_NUMBER})?(?=\.| \()"
)
_LINK = (
    r"\[(?P<text>(?:[^\[\]]|\[[^\[\]]*\])*)\]"
    r"\((?=[^)])(?P<file>[\w./-]+\.(?:ipynb|md))?"
    r'(?:#(?:cell-id=)?(?P<fragment>[^)\s]+)(?: "(?P<name>[^"]+)")?)?\)'
)
_LABEL = rf"\({_NUMBER}\)|(?:{_KINDS}) {_NUMBER}"


class Page:
    """A notebook or a Markdown file: its prose, and what other pages may cite of it."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.problems: list[str] = []
        #: The text of a link to each anchor: a number, a heading, or nothing.
        self.labels: dict[str, str] = {}
        self.quotes: dict[str, str] = {}
        text = path.read_text(encoding="utf-8")
        if path.suffix == ".ipynb":
            self.notebook = json.loads(text)
        else:
            self.notebook = {"cells": [{"cell_type": "markdown", "source": text}]}
        cells = self.notebook["cells"]
        self.cells = [cell for cell in cells if cell["cell_type"] == "markdown"]
        self.texts = ["".join(cell["source"]) for cell in self.cells]
        self.ids = [cell.get("id") for cell in self.cells]
        self.stored = self.texts, self.ids
        #: The id of the cell that holds each anchor, if the page is a notebook.
        self.homes: dict[str, str] = {}
        for output in (output for cell in cells for output in cell.get("outputs", [])):
            if quote := output.get("metadata", {}).get("quote"):
                if quote["name"] in self.quotes:
                    self.complain(f"two values are quoted as {quote['name']!r}")
                self.quotes[quote["name"]] = quote["value"]

    @property
    def title(self) -> str:
        heading = re.search("^# (.*)", "\n".join(self.texts), re.MULTILINE)
        return heading[1] if heading else self.path.stem

    @property
    def is_stale(self) -> bool:
        return (self.texts, self.ids) != self.stored

    def quotations(self) -> list[tuple[str, str]]:
        """The name and the text of each quoted value, except in examples set as code."""
        found = re.finditer(f"{_CODE}|{_QUOTE}", "\n".join(self.texts), re.DOTALL)
        return [(m["name"], html.unescape(m["said"])) for m in found if m["name"]]

    def complain(self, problem: str) -> None:
        self.problems.append(f"{self.path.name}: {problem}")

    def substitute(self, pattern: str, replace: Callable[[re.Match[str]], str]) -> None:
        """Replace each match in the prose, except in examples set as code."""
        either = re.compile(f"{_CODE}|{pattern}", re.DOTALL | re.MULTILINE)
        self.texts = [
            either.sub(lambda match: match["code"] or replace(match), text)
            for text in self.texts
        ]

    def save(self) -> None:
        if not self.is_stale:
            return
        text = self.texts[0]
        if self.path.suffix == ".ipynb":
            for cell, source, name in zip(
                self.cells, self.texts, self.ids, strict=True
            ):
                cell["id"] = name
                cell["source"] = source.splitlines(keepends=True)
            text = json.dumps(self.notebook, indent=1, ensure_ascii=False) + "\n"
        self.path.write_text(text, encoding="utf-8", newline="\n")


def chapter_numbers(contents: Path) -> dict[str, str]:
    """The number that the site's sidebar gives to each page, by its file's stem."""
    if not contents.exists():
        return {}
    book = yaml.safe_load(contents.read_bytes())
    parts = [part for part in book.get("parts", []) if part.get("numbered")]
    files = [book["root"]] + [page["file"] for p in parts for page in p["chapters"]]
    return {Path(file).stem: str(number) for number, file in enumerate(files)}


def number(page: Page, chapter: str) -> None:
    """Number each kind of thing through the page, and record the page's anchors."""
    counts: Counter[str] = Counter()

    def next_number(kind: str) -> str:
        counts[kind] += 1
        return f"{chapter}.{counts[kind]}"

    def anchor(match: re.Match[str]) -> str:
        if match["name"] in page.labels:
            page.complain(f"two anchors are called {match['name']!r}")
        if not re.fullmatch("[a-z0-9-]{1,64}", match["name"]):
            page.complain(f"the anchor {match['name']!r} may have only a-z, 0-9 and -")
            return match[0]
        page.labels[match["name"]] = match["heading"] or ""
        return match[0]

    def equation(match: re.Match[str]) -> str:
        tex = re.sub(r"\s*\\tag\{.*?\}", "", match["tex"])
        if not match["name"]:
            if tex != match["tex"]:
                page.complain(f"an equation has a tag but no eq- anchor: {tex.strip()}")
            return match[0]
        tag = next_number("equation")
        page.labels[match["name"]] = f"({tag})"
        return rf"{match['start']}{tex} \tag{{{tag}}}{match['end']}"

    def title(match: re.Match[str]) -> str:
        label = f"{match['kind']} {next_number(match['kind'])}"
        if match["name"]:
            page.labels[match["name"]] = label
        return match["start"] + label

    page.substitute(_ANCHOR, anchor)
    page.substitute(_EQUATION, equation)
    page.substitute(_TITLE, title)


def name_cells(page: Page) -> None:
    """Give each cell that holds anchors the name of its first as its id."""
    ids = []
    for text, old in zip(page.texts, page.ids, strict=True):
        names = [
            name
            for name in re.findall(r'<span id="(.*?)">', text)
            if name in page.labels
        ]
        names = [name for name in names if name not in page.homes]
        if names:
            page.homes |= dict.fromkeys(names, names[0])
            ids.append(names[0])
        elif old is None or old in page.labels:  # its anchor has moved to another cell
            ids.append(uuid.uuid4().hex[:8])
        else:
            ids.append(old)
    page.ids = ids


def address(name: str, target: Page, page: Page) -> str:
    """Where a link on ``page`` must point, to reach the anchor ``name`` of ``target``."""
    if target is page:
        return f"#{name}"
    file = Path(os.path.relpath(target.path, page.path.parent)).as_posix()
    if name not in target.homes:
        return f"{file}#{name}"
    # In a notebook that it has yet to draw, JupyterLab finds a cell but not an anchor.
    cell = f"{file}#cell-id={target.homes[name]}"
    return cell if target.homes[name] == name else f'{cell} "{name}"'


def cite(page: Page, pages: list[Page]) -> None:
    """Fill in the page's quoted values, and the text and the file of its links."""

    def owner(what: str, owners: list[Page], likely: Page | None) -> Page | None:
        if likely in owners:
            return likely
        if len(owners) == 1:
            return owners[0]
        names = " and ".join(each.path.name for each in owners)
        page.complain(f"{what} is in {names or 'no page'}")
        return None

    def quote(match: re.Match[str]) -> str:
        name = match["name"]
        owners = [each for each in pages if name in each.quotes]
        source = owner(f"the quoted value {name!r}", owners, page)
        if source is None:
            return match[0]
        value = html.escape(source.quotes[name], quote=False)
        # Markdown must not read a value as markup.
        value = re.sub(r"[\\`*_\[\]|$~\n]", lambda sign: f"&#{ord(sign[0])};", value)
        return f'<span data-quote="{name}">{value}</span>'

    def link(match: re.Match[str]) -> str:
        name = match["name"] or match["fragment"]
        text = match["text"]
        path = (page.path.parent / (match["file"] or page.path.name)).resolve()
        target = next((each for each in pages if each.path == path), None)
        if name is None:
            if not path.exists():
                page.complain(f"there is no page {match['file']}")
            return f"[{text or (target.title if target else '')}]({match['file']})"
        owners = [each for each in pages if name in each.labels]
        target = owner(f"the anchor {name!r}", owners, target)
        if target is None:
            return match[0]
        if not text or re.fullmatch(_LABEL, text):
            text = target.labels[name]
        if not text:
            page.complain(f"the link to {name!r} needs a text")
        return f"[{text}]({address(name, target, page)})"

    page.substitute(_QUOTE, quote)
    page.substitute(_LINK, link)


def paths_in(book_folder: Path) -> list[Path]:
    """Every page, and the README beside the folder."""
    paths = [*book_folder.glob("*.ipynb"), *book_folder.glob("*.md")]
    return [*sorted(paths), *book_folder.resolve().parent.glob("README.md")]


def updated(book_folder: Path) -> list[Page]:
    """Every page as it should read."""
    root = book_folder.resolve().parent
    pages = [Page(path) for path in paths_in(book_folder)]
    chapters = chapter_numbers(root / "_toc.yml")
    for page in pages:
        # A reference page has no number, so its initial stands for one.
        number(page, chapters.get(page.path.stem, page.path.stem[0].upper()))
        if page.path.suffix == ".ipynb":
            name_cells(page)
    for page in pages:
        cite(page, pages)
    return pages


def rewrite(book_folder: Path, failed: Collection[Path] = ()) -> list[str]:
    """Write the pages that are stale, and return what only an author can mend.

    The settings of a chapter that ``failed`` are not recorded as the book's.
    """
    pages = updated(book_folder)
    for page in pages:
        page.save()
        if page.path.suffix == ".ipynb" and page.path not in failed:
            written_cells.record(page.path)
    return [problem for page in pages for problem in page.problems]


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "book"
    sys.exit("\n".join(rewrite(folder)) or None)
