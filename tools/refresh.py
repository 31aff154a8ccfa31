"""Execute chapters in fresh kernels and store their outputs, and update the prose.

python tools/refresh.py [notebook ...]

A chapter that stops, or in which a finding does not hold, is not stored.
"""

import sys
from pathlib import Path

import chapters
import prose
import written_cells
from nbformat import NotebookNode

FAILED = chapters.ROOT / "_build/failed"


def folded(notebook: NotebookNode) -> NotebookNode:
    """Have JupyterLab fold what the site folds: tagged code, and the solutions."""
    for cell in notebook.cells:
        cell.metadata.pop("jupyter", None)
        if "hide-input" in cell.metadata.get("tags", []):
            cell.metadata.jupyter = {"source_hidden": True}
        if cell.cell_type == "markdown" and cell.source == "## Solutions":
            cell.metadata["jp-MarkdownHeadingCollapsed"] = True
    return notebook


def keep(run: chapters.Run, path: Path) -> bool:
    print(f"{path.name}: {run.seconds:.0f} s", flush=True)
    if run.problems:
        chapters.write(run.notebook, FAILED / path.name)
        print(*run.problems, f"Not stored. See {FAILED / path.name}", sep="\n\n")
        return False
    chapters.store(folded(run.notebook), path)
    return True


if __name__ == "__main__":
    paths = chapters.named(sys.argv[1:]) or chapters.in_reading_order()
    paths = chapters.longest_first(paths)
    notebooks = [written_cells.without_record(chapters.read(path)) for path in paths]
    runs = chapters.execute_all(notebooks)
    failed = [
        path for run, path in zip(runs, paths, strict=True) if not keep(run, path)
    ]
    problems = prose.rewrite(paths[0].parent, failed)
    sys.exit("\n".join(problems) or bool(failed))
