"""A Sphinx extension that typesets the plain Markdown in which the pages are written.

JupyterLab shows the same source as it stands. Here a block quote becomes a caption or a
box, and checks and solutions are folded. tools/prose.py has already numbered everything.
"""

import re
from typing import Any

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.transforms import SphinxTransform
from sphinx.util import logging

BIBLIOGRAPHY = "book/bibliography"
THEOREMS = "Theorem", "Proposition", "Lemma", "Corollary", "Definition"
#: The style of a box, by the first word of its title. Any other title makes a tip.
STYLES = dict.fromkeys(THEOREMS, "theorem") | {
    "Algorithm": "algorithm",
    "Proof": "proof",
    "Note": "note",
    "Warning": "warning",
}


def raw(markup: str) -> nodes.raw:
    return nodes.raw("", markup, format="html")


def bold_start(node: nodes.Node) -> nodes.strong | None:
    """The bold words that open a paragraph, if any do."""
    if not isinstance(node, nodes.paragraph):
        return None
    first = next((child for child in node.children if child.astext()), None)
    return first if isinstance(first, nodes.strong) else None


class PlainMarkdown(SphinxTransform):
    default_priority = 200  # before docutils hands each target to what follows it

    def apply(self, **options: Any) -> None:
        self.register_anchors()
        for link in self.document.findall(pending_xref):
            # JupyterLab is sent to a cell. Its anchor is the link's title, or its id.
            if (fragment := link.get("reftargetid") or "").startswith("cell-id="):
                link["reftargetid"] = link.get("title", fragment.partition("=")[2])
        for equation in self.document.findall(nodes.math_block):
            if r"\tag" in equation.astext():
                # Sphinx would wrap several lines in a split, which allows no tag.
                equation.children = [nodes.Text(rf"\[{equation.astext()}\]")]
                equation["nowrap"] = True
        for cell in list(self.document.findall(nodes.container)):
            if cell.get("nb_element") == "cell_code":
                label_fold(cell)
                fold_checks(cell)
        for quote in list(self.document.findall(nodes.block_quote)):
            if (title := bold_start(quote[0])) is None:
                continue
            if re.match(r"(Figure|Table) \w+\.\d", title.astext()):
                make_caption(quote)
            else:
                make_box(quote, title)
        for section in self.document.findall(nodes.section):
            if section[0].astext() == "Solutions":
                fold_solutions(section)

    def register_anchors(self) -> None:
        """Let MyST resolve a link to each ``<span id="…"></span>``."""
        anchors = {}
        for span in list(self.document.findall(nodes.raw)):
            if not (match := re.fullmatch('<span id="(.*)">', span.astext())):
                continue
            name, paragraph = match[1], span.parent
            start = paragraph.index(span)
            del paragraph[start : start + 2]
            anchors[name] = (paragraph.line, name, paragraph.astext())
            ids = [] if name in self.document.ids else [name]  # a heading may have it
            if not paragraph.astext():
                paragraph.replace_self([nodes.target(ids=ids)] if ids else [])
            elif isinstance(paragraph.parent, nodes.block_quote):
                paragraph.parent["ids"] += ids
            else:
                paragraph["ids"] += ids
        self.document.myst_slugs = anchors
        self.env.metadata[self.env.docname]["myst_slugs"] = anchors


def label_fold(cell: nodes.Element) -> None:
    """Say what a folded cell holds, in the words of the comment that opens it."""
    if cell.get("hide_mode") and (comment := re.match("# (.*)", cell[0].astext())):
        cell["prompt_show"] = cell["prompt_hide"] = f"Code: {comment[1]}"


def fold_checks(cell: nodes.Element) -> None:
    """Drop the quoted values, which the prose has, and fold the findings that hold."""
    code, outputs = cell[0], cell[-1]
    lines = []
    for output in list(outputs.children):
        for part in output.findall(nodes.raw):
            if part.astext().startswith('<div class="check '):
                lines += [part.astext()] * ("check quote" not in part.astext()[:30])
                outputs.remove(output)
    if not outputs.children:
        cell.remove(outputs)
    if not lines:
        return
    checks = f'<div class="checks">{"".join(lines)}</div>'
    if cell.get("hide_mode"):
        code += raw(checks)
        cell["prompt_show"] += f" (✓ {len(lines)} checked)"
    else:
        cell += raw(f"<details><summary>Show the checks</summary>{checks}</details>")


def make_caption(quote: nodes.block_quote) -> None:
    """Join a caption to the outputs, the table or the picture just above it."""
    above = quote.previous_sibling()
    figure = nodes.figure(ids=quote["ids"])
    parts = above.children if isinstance(above, nodes.container) else []
    outputs = next((part for part in parts if "cell_output" in part["classes"]), None)
    if outputs is not None:
        figure.extend(outputs.children)
        outputs.clear()
        outputs.append(figure)
    elif isinstance(above, nodes.table) or (
        isinstance(above, nodes.paragraph) and above.next_node(nodes.image)
    ):
        above.parent.replace(above, figure)
        figure += above
    else:
        message = "A caption must directly follow its figure or table."
        logging.getLogger(__name__).warning(message, location=quote)
        return
    figure += nodes.caption("", "", *quote[0].children)
    if len(quote) > 1:
        figure += nodes.legend("", *quote[1:])
    quote.parent.remove(quote)


def make_box(quote: nodes.block_quote, title: nodes.strong) -> None:
    style = STYLES.get(re.split(r"\W", title.astext())[0], "tip")
    if style == "proof":
        quote.replace_self(nodes.container("", *quote.children, classes=[style]))
        return
    quote[0].remove(title)
    if isinstance(title[-1], nodes.Text):
        title[-1] = nodes.Text(title[-1].removesuffix("."))
    body = quote.children if quote[0].astext().strip() else quote.children[1:]
    heading = nodes.title("", "", *title.children)
    quote.replace_self(nodes.admonition("", heading, *body, classes=[style]))


def fold_solutions(section: nodes.section) -> None:
    """Fold each solution, from its bold number up to the next, with its cells."""
    closing = ""
    for part in list(section.children):
        number = bold_start(part)
        if number is not None and re.fullmatch(r"\d+\.", number.astext()):
            part.remove(number)
            summary = f"<summary>Solution {number.astext()[:-1]}</summary>"
            section.insert(section.index(part), raw(f"{closing}<details>{summary}"))
            closing = "</details>"
    section += raw(closing)


def describe_citations(app: Sphinx, tree: nodes.document, page: str) -> None:
    """Show a source's whole entry when the pointer rests on its citation."""
    entries = app.env.metadata[BIBLIOGRAPHY].get("myst_slugs", {})
    for link in tree.findall(nodes.reference):
        file, _, name = link.get("refuri", "").partition("#")
        if file == "bibliography.html" and name in entries:
            link["reftitle"] = entries[name][2]


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_transform(PlainMarkdown)
    app.connect("doctree-resolved", describe_citations)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
