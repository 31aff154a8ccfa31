"""Execute chapters in fresh kernels and store their outputs.

python tools/refresh.py [notebook ...]

A chapter that stops, or in which a finding does not hold, is not stored.
"""

import sys
from pathlib import Path

import chapters
import yaml
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell

FAILED = chapters.ROOT / "_build/failed"
PREFACE = (
    "*To run this chapter, choose Run All Cells. References and quoted numbers appear "
    "here as their source, and are filled in when the book is built.*"
)


def with_preface(notebook: NotebookNode) -> NotebookNode:
    """Open with a cell that gives JupyterLab the book's macros. The book leaves it out."""
    config = yaml.safe_load((chapters.ROOT / "_config.yml").read_bytes())
    macros = config["sphinx"]["config"]["mathjax3_config"]["tex"]["macros"]
    tex = "".join(rf"\def\{name}{{{body}}}" for name, body in macros.items())
    preface = new_markdown_cell(f"{PREFACE}\n${tex}$", id="preface")
    preface.metadata.tags = ["remove-cell"]
    if notebook.cells[0].metadata.get("tags") == preface.metadata.tags:
        del notebook.cells[0]
    notebook.cells.insert(0, preface)
    return notebook


def keep(run: chapters.Run, path: Path) -> bool:
    print(f"{path.name}: {run.seconds:.0f} s", flush=True)
    if run.problems:
        chapters.write(run.notebook, FAILED / path.name)
        print(*run.problems, f"Not stored. See {FAILED / path.name}", sep="\n\n")
        return False
    chapters.store(with_preface(run.notebook), path)
    return True


if __name__ == "__main__":
    paths = list(map(Path, sys.argv[1:])) or chapters.in_reading_order()
    runs = chapters.execute_all([chapters.read(path) for path in paths])
    sys.exit(not all([keep(run, path) for run, path in zip(runs, paths, strict=True)]))
