"""Find, execute and read the book's notebooks, for the scripts beside this one."""

import os
import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, DeadKernelError
from nbformat import NotebookNode
from traitlets.config import Config

ROOT = Path(__file__).resolve().parent.parent
BOOK = ROOT / "book"


def in_reading_order() -> list[Path]:
    """The notebooks that the table of contents lists."""
    contents = (ROOT / "_toc.yml").read_text(encoding="utf-8")
    pages = [ROOT / f"{name}.ipynb" for name in re.findall(r"file: (\S+)", contents)]
    return [page for page in pages if page.exists()]


def read(path: Path) -> NotebookNode:
    return nbformat.read(path, as_version=4)


def write(notebook: NotebookNode, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, path)


def execute(notebook: NotebookNode, folder: Path) -> str | None:
    """Run ``notebook`` in a fresh kernel in ``folder``; return the error that stops it."""
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
    client = NotebookClient(
        notebook,
        timeout=None,
        record_timing=False,
        coalesce_streams=True,
        config=Config({"KernelManager": {"transport_encryption": "auto"}}),
        resources={"metadata": {"path": folder}},
    )
    try:
        # A progress bar is different on every run.
        client.execute(env=os.environ | {"TQDM_DISABLE": "1"})
    except (CellExecutionError, DeadKernelError) as error:
        return re.sub(r"\x1b\[[\d;]*m", "", str(error))
    finally:
        # The version of Python would make every machine's copy differ.
        notebook.metadata["language_info"] = {
            "name": "python",
            "pygments_lexer": "ipython3",
        }
    return None


def failed_findings(notebook: NotebookNode) -> list[str]:
    """What each finding that did not hold showed: its sentence and its numbers."""
    return [
        output.data["text/plain"]
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        if "failed_finding" in output.get("metadata", {})
    ]
