"""Find, execute and read the book's notebooks, for the scripts beside this one.

Run on its own, it lists those named, or else all, with the longest first.
"""

# ruff: noqa: E402

import base64
import io
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

# jsonschema, which nbformat and Altair import, spends over a second on building this
# grammar of web addresses if it is installed. Neither of them needs it.
_UNUSED_GRAMMAR = "rfc3987_syntax"
sys.modules[_UNUSED_GRAMMAR] = None  # type: ignore[assignment]

import joblib
import nbformat
import yaml
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, DeadKernelError
from nbformat import NotebookNode
from traitlets.config import Config

ROOT = Path(__file__).resolve().parent.parent
#: The figures that the README and the landing page show too.
EXPORTS = {"fig-all-cells": "all-cells.png", "fig-what-it-does": "shrinkage.png"}
# These start first, so that no core waits for one of them at the end.
_LONGEST = [
    "sharper-risks",
    "paper-protocol",
    "open-problem",
    "real-tables",
    "value-at-risk",
    "larger-model",
    "own-target",
    "wide-data",
    "untidy-data",
    "posterior-of-beta",
    "cookbook",
    "own-prior",
    "conclusions",
    "sampler",
]
# Much of a chapter runs on one core, so two run at a time and share the cores.
_AT_A_TIME = 2
_TYPESETTERS = "jupyter_book", "myst_nb", "sphinx"
# A progress bar is different on every run, and the matrices are too small for threads.
_ENVIRONMENT = {"TQDM_DISABLE": "1", "OMP_NUM_THREADS": "1"}
# A reader's code page or backend must not change what a chapter shows.
_ENVIRONMENT |= {
    "PYTHONUTF8": "1",
    "MPLBACKEND": "module://matplotlib_inline.backend_inline",
}
_FONT_CACHE = re.compile("Matplotlib is building the font cache.*\n?")

# Results hold Greek letters, which a console or a pipe on Windows may lack.
if isinstance(sys.stdout, io.TextIOWrapper):
    sys.stdout.reconfigure(errors="backslashreplace")


@dataclass
class Run:
    """An executed notebook, with the error that stopped it if there was one."""

    notebook: NotebookNode
    seconds: float
    error: str | None

    @property
    def held_findings(self) -> list[str]:
        """The sentence of each finding that held."""
        return [output.metadata.finding.claim for output in self._marked("finding")]

    @property
    def failed_findings(self) -> list[str]:
        """What each finding that did not hold showed: its sentence and its numbers."""
        return [output.data["text/plain"] for output in self._marked("failed_finding")]

    @property
    def problems(self) -> list[str]:
        return self.failed_findings + ([self.error] if self.error else [])

    def _marked(self, key: str) -> Iterator[NotebookNode]:
        for cell in self.notebook.cells:
            for output in cell.get("outputs", []):
                if key in output.get("metadata", {}):
                    yield output


def in_reading_order(root: Path = ROOT) -> list[Path]:
    """The notebooks that the table of contents lists."""
    contents = (root / "_toc.yml").read_text(encoding="utf-8")
    names = re.findall(r"(?:file|root): (\S+)", contents)
    return [path for name in names if (path := root / f"{name}.ipynb").exists()]


def of_the_paper() -> list[Path]:
    """The notebooks in the first part of the table of contents."""
    part = yaml.safe_load((ROOT / "_toc.yml").read_bytes())["parts"][0]
    files = {ROOT / f"{entry['file']}.ipynb" for entry in part["chapters"]}
    return [path for path in in_reading_order() if path in files]


def named(names: list[str], root: Path = ROOT) -> list[Path]:
    """The notebooks with these paths, or with these names in the book."""
    known = {path.stem: path for path in in_reading_order(root)}
    paths = [known.get(name, Path(name).resolve()) for name in names]
    for name, path in zip(names, paths, strict=True):
        if path.suffix != ".ipynb" or not path.is_file():
            sys.exit(f"{name} is not a notebook. The chapters are: {', '.join(known)}.")
    return list(dict.fromkeys(paths))


def longest_first(paths: list[Path]) -> list[Path]:
    places = {name: place for place, name in enumerate(_LONGEST)}
    return sorted(paths, key=lambda path: places.get(path.stem, len(places)))


def read(path: Path) -> NotebookNode:
    return nbformat.read(path, as_version=4)


def write(notebook: NotebookNode, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8", newline="\n") as file:
        nbformat.write(notebook, file)


def store(notebook: NotebookNode, path: Path) -> None:
    """Write a chapter, and beside it the figures that other pages show."""
    write(notebook, path)
    for cell, caption in pairwise(notebook.cells):
        anchor = re.match('> <span id="(.*?)">', caption.source)
        name = anchor[1] if anchor else ""
        for output in cell.outputs if name in EXPORTS else []:
            if picture := output.get("data", {}).get("image/png"):
                path.with_name(EXPORTS[name]).write_bytes(base64.b64decode(picture))


def execute(notebook: NotebookNode, cores: int) -> Run:
    """Run a notebook as a reader would a download: in an empty folder, with no Sphinx."""
    started, error = time.perf_counter(), None
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
    # Windows cannot remove the folder while one of the kernel's workers is still in it.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        # The folder comes first on the path, so these hide the real ones.
        for name in *_TYPESETTERS, _UNUSED_GRAMMAR:
            refusal = f"raise ModuleNotFoundError('A chapter may not need {name}.')"
            Path(folder, f"{name}.py").write_text(refusal, encoding="utf-8")
        search = os.pathsep.join(filter(None, [folder, os.environ.get("PYTHONPATH")]))
        client = NotebookClient(
            notebook,
            timeout=None,
            record_timing=False,
            coalesce_streams=True,
            # A kernel that Ctrl-C shuts down would log its closed sockets.
            extra_arguments=["--log-level=CRITICAL"],
            config=Config({"KernelManager": {"transport_encryption": "auto"}}),
            resources={"metadata": {"path": folder}},
        )
        own = {"PYTHONPATH": search, "LOKY_MAX_CPU_COUNT": str(cores)}
        try:
            client.execute(env=os.environ | _ENVIRONMENT | own)
        except (CellExecutionError, DeadKernelError) as stop:
            error = re.sub(r"\x1b\[[\d;]*m", "", str(stop))
    for cell in notebook.cells:
        _drop_font_notice(cell.get("outputs", []))
    # The version of Python would make every machine's copy differ.
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    return Run(notebook, time.perf_counter() - started, error)


def _drop_font_notice(outputs: list[NotebookNode]) -> None:
    for output in [each for each in outputs if each.get("name") == "stderr"]:
        output.text = _FONT_CACHE.sub("", output.text)
        if not output.text:
            outputs.remove(output)


def as_they_end(
    notebooks: list[NotebookNode], share_cores: bool = True
) -> Iterator[tuple[int, Run]]:
    """Start them in order, and give each one's place and run as soon as it ends.

    Unless they ``share_cores``, each starts a worker on every core, as in JupyterLab.
    """
    cores = joblib.cpu_count()
    if share_cores and len(notebooks) > 1:
        cores = max(1, cores // _AT_A_TIME)
    # The kernels do the work, so threads are enough to wait for them.
    parallel = joblib.Parallel(_AT_A_TIME, "threading", "generator_unordered")
    work = joblib.delayed(_execute_numbered)
    try:
        yield from parallel(work(task, cores) for task in enumerate(notebooks))
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        # At exit nbclient stops each kernel, and so may that kernel's own thread. The
        # slower of the two would report that it found nothing left to stop.
        sys.unraisablehook = lambda _: None
        sys.exit(130)


def _execute_numbered(task: tuple[int, NotebookNode], cores: int) -> tuple[int, Run]:
    place, notebook = task
    return place, execute(notebook, cores)


def execute_all(notebooks: list[NotebookNode]) -> Iterator[Run]:
    """Their runs, in the same order, each as soon as it and those before it are done."""
    ended: dict[int, Run] = {}
    due = 0
    for place, run in as_they_end(notebooks):
        ended[place] = run
        while due in ended:
            yield ended.pop(due)
            due += 1


if __name__ == "__main__":
    queue = longest_first(named(sys.argv[1:]) or in_reading_order())
    print(*map(os.path.relpath, queue))
