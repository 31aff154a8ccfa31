"""Execute chapters in fresh kernels and store their outputs.

python tools/refresh.py [notebook ...]

A chapter that stops, or in which a finding does not hold, is not stored.
"""

import base64
import sys
import time
from pathlib import Path

import chapters

FAILED = chapters.ROOT / "_build/failed"
# The figures that the README and the landing page show too.
EXPORTS = {"fig-all-cells": "all-cells.png", "fig-shrinkage": "shrinkage.png"}


def refresh(path: Path) -> bool:
    started = time.perf_counter()
    notebook = chapters.read(path)
    error = chapters.execute(notebook, path.parent)
    print(f"{path.name}: {time.perf_counter() - started:.0f} s", flush=True)
    if problems := chapters.failed_findings(notebook) + ([error] if error else []):
        chapters.write(notebook, FAILED / path.name)
        print(*problems, f"Not stored. See {FAILED / path.name}", sep="\n\n")
        return False
    chapters.write(notebook, path)
    for cell in notebook.cells:
        name = cell.metadata.get("mystnb", {}).get("figure", {}).get("name")
        if name in EXPORTS:
            shown = [output.get("data", {}) for output in cell.outputs]
            (picture,) = [data["image/png"] for data in shown if "image/png" in data]
            path.with_name(EXPORTS[name]).write_bytes(base64.b64decode(picture))
    return True


if __name__ == "__main__":
    paths = list(map(Path, sys.argv[1:])) or chapters.in_reading_order()
    sys.exit(not all([refresh(path) for path in paths]))
