"""Copies of the core with a mistake planted in them."""

import importlib
import sys
from pathlib import Path
from unittest.mock import patch

from hiwcov import core

FOLDER = Path(core.__file__).parent


def mutated(right, wrong, directory):
    """A copy of the folder in which one piece of one file is replaced."""
    sources = {path.name: path.read_text("utf-8") for path in FOLDER.glob("*.py")}
    assert sum(source.count(right) for source in sources.values()) == 1
    copy = directory / f"mutant_{directory.name}"
    copy.mkdir()
    for name, source in sources.items():
        (copy / name).write_text(source.replace(right, wrong), "utf-8")
    with patch.object(sys, "path", [str(directory), *sys.path]):
        return importlib.import_module(copy.name)
