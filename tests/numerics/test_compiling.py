"""Numba's disk cache outlives an upgrade, and must never serve the old code."""

import os
import shutil
import subprocess
import sys

from tests.support import ROOT

KERNEL = """
from hiwcov.numerics.compiling import kernel
from hiwcov.helper import Box, double

@kernel
def run(box):
    return double(box.value)

print(run(Box(1.0)), sum(run.stats.cache_hits.values()))
"""
HELPER = """
from typing import NamedTuple
from hiwcov.numerics.compiling import step

class {name}(NamedTuple):
    value: float

Box = {name}

@step
def double(x):
    return {factor} * x
"""


def test_a_change_in_another_file_is_never_served_from_the_cache(tmp_path):
    package = tmp_path / "hiwcov"
    shutil.copytree(
        ROOT / "hiwcov", package, ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "trial.py").write_text(KERNEL)
    env = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}

    def result(name, factor):
        (package / "helper.py").write_text(HELPER.format(name=name, factor=factor))
        command = [sys.executable, "-c", "import hiwcov.trial"]
        return subprocess.check_output(
            command, cwd=tmp_path, env=env, text=True
        ).split()

    assert result("Old", 2) == ["2.0", "0"]
    assert result("Old", 2) == ["2.0", "1"], "the cache must still be used"
    assert result("Old", 3) == ["3.0", "0"]
    assert result("Renamed", 3) == ["3.0", "0"]
