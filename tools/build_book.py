"""Build the book from freshly executed copies, and say which results differ.

python tools/build_book.py [folder with _toc.yml]

The chapters in book/ are left as they are; only tools/refresh.py stores outputs.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import chapters
import differences


def copy_sources(root: Path) -> Path:
    copy = root / "_build/executed"
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(root / "book", copy / "book")
    for name in "_config.yml", "_toc.yml":
        shutil.copy(root / name, copy)
    return copy


def typeset(copy: Path, root: Path) -> bool:
    print("Typesetting", flush=True)
    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()"]
    options = ["--all", "--warningiserror", "--keep-going", "--path-output", str(root)]
    build = subprocess.run(
        [*command, "build", str(copy), "--quiet", *options], stdout=subprocess.DEVNULL
    )
    return build.returncode == 0


def build(root: Path) -> bool:
    copy = copy_sources(root)
    paths = chapters.in_reading_order(copy)
    runs = chapters.execute_all([chapters.read(path) for path in paths])
    report, stopped = {}, []
    for number, path in enumerate(paths, 1):
        print(f"[{number}/{len(paths)}] {path.stem}", end=" ... ", flush=True)
        run = next(runs)
        if run.error:
            stopped.append(path.stem)
        changes = differences.between(chapters.read(path), run.notebook)
        if lines := run.problems + ([] if run.error else list(changes)):
            report[path.stem] = lines
        chapters.store(run.notebook, path)
        verdict = "stopped" if run.error else "differs" if lines else "as published"
        print(f"{run.seconds:.0f} s, {verdict}", flush=True)

    built = not stopped and typeset(copy, root)
    if built:
        print(f"\nOpen {root / '_build/html/index.html'}")
    else:
        cause = f"{', '.join(stopped)} stopped" if stopped else "see the warnings above"
        print(f"\nThe build failed: {cause}. The executed chapters are in {copy}")
    for name, lines in report.items():
        print(f"\n{name}", *(f"  {line}" for line in lines), sep="\n")
    if report:
        print(
            f"\n{len(report)} of {len(paths)} chapters differ from the published ones."
        )
    else:
        print(
            "Every number, table and chart is as published. Pictures are not compared."
        )
    return built


if __name__ == "__main__":
    sys.exit(not build(Path(sys.argv[1]).resolve() if sys.argv[1:] else chapters.ROOT))
