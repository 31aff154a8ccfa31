"""Execute the paper's chapters afresh, and compare them with the published ones.

python tools/verify.py [notebook ...]

Fails if a result differs, a number in the prose is not the computed one, a finding does
not hold or a chapter stops. Nothing is stored.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import chapters
import differences
import prose
from nbformat import NotebookNode

# The names under which a chapter quotes a count such as "52 of 56".
_AGREEMENTS = {
    "table-1-as-stated-agreement": "Table 1 under its stated loss",
    "table-1-agreement": "Table 1 for the variances alone",
    "table-2-agreement": "Table 2",
    "table-3-agreement": "Table 3",
    "table-4-agreement": "Table 4",
}


class Outcome(NamedTuple):
    """A fresh run of a chapter, and a line for each way in which it is not as published."""

    run: chapters.Run
    faults: list[str]


def rerun(paths: list[Path]) -> dict[Path, Outcome]:
    """Execute the chapters, with a line for each as it ends."""
    queue = chapters.longest_first(paths)
    count = f"{len(paths)} chapter{'s' * (len(paths) != 1)}"
    print(f"Executing {count}, the longest first", flush=True)
    outcomes = {}
    for place, run in chapters.as_they_end([chapters.read(path) for path in queue]):
        path = queue[place]
        faults = run.problems
        if not run.error:
            faults += differences.between(chapters.read(path), run.notebook)
            faults += misquotations(path)
        outcomes[path] = Outcome(run, faults)
        verdict = "stopped" if run.error else "differs" if faults else "as published"
        progress = f"[{len(outcomes)}/{len(paths)}]"
        print(f"{progress} {path.stem}: {run.seconds:.0f} s, {verdict}", flush=True)
    return {path: outcomes[path] for path in paths}


def misquotations(path: Path) -> Iterator[str]:
    """Each number of this chapter that some page quotes as another."""
    chapter = prose.Page(path)
    others = [each for each in prose.paths_in(path.parent) if each != path]
    for page in chapter, *map(prose.Page, others):
        for name, said in page.quotations():
            is_its_own = page is not chapter and name in page.quotes
            if (value := chapter.quotes.get(name, said)) != said and not is_its_own:
                yield f"{page.path.name} says {said!r}, but {name} is {value!r}"


def table_verdicts(notebook: NotebookNode) -> Iterator[str]:
    """For each of the paper's tables that a chapter checks, the cells that agree."""
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            quote = output.get("metadata", {}).get("quote")
            if quote and quote.name in _AGREEMENTS:
                yield f"{_AGREEMENTS[quote.name]}: {quote.value} cells agree"


def report(outcomes: dict[Path, Outcome]) -> bool:
    """Print the verdict; True if all is as published."""
    for path, (run, _) in outcomes.items():
        if tables := sorted(table_verdicts(run.notebook)):
            _print_list(f"The paper's tables against ours, in {path.stem}", tables)
    faulty = {path: faults for path, (_, faults) in outcomes.items() if faults}
    for path, faults in faulty.items():
        _print_list(f"Not as published, in {path.stem}", faults)

    held = sum(len(run.held_findings) for run, _ in outcomes.values())
    failed = sum(len(run.failed_findings) for run, _ in outcomes.values())
    print(f"\n{held} of {held + failed} findings hold.")
    if faulty:
        print(
            f"{len(faulty)} of {len(outcomes)} chapters differ from the published ones."
        )
    else:
        print(
            "Every number, table and chart of these chapters is as published, and so is "
            "each quotation of them. Pictures are not compared."
        )
    return not faulty


def _print_list(heading: str, lines: list[str]) -> None:
    print(f"\n{heading}", *(f"  {line}" for line in lines), sep="\n")


if __name__ == "__main__":
    paths = chapters.named(sys.argv[1:]) or chapters.of_the_paper()
    sys.exit(not report(rerun(paths)))
