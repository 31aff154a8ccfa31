"""Numba's disk cache outlives an upgrade, and must never serve the old code."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

KERNEL = """
from hiwcov.compiled.compiling import kernel
from hiwcov.compiled.helper import Box, double
from hiwcov.trial.constants import SHIFT

@kernel
def run(box: Box):
    return double(box.value) + SHIFT
"""
HELPER = """
from typing import NamedTuple
from hiwcov.compiled.compiling import step

class {name}(NamedTuple):
    value: float

Box = {name}

@step
def double(x):
    return {factor} * x
"""
PROGRAM = """
from hiwcov.trial.kernel import Box, run
print(run(Box(1.0)), bool(run.stats.cache_misses))
"""


@pytest.fixture
def result(tmp_path):
    """Runs a kernel in a tiny package; gives its value, and whether it compiled."""
    package = tmp_path / "hiwcov"
    for folder in "compiled", "numerics", "trial":
        (package / folder).mkdir(parents=True)
    for name in "compiled/compiling.py", "numerics/__init__.py", "numerics/special.py":
        shutil.copy(ROOT / "hiwcov" / name, package / name)
    (package / "trial/kernel.py").write_text(KERNEL)
    env = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    env |= {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    env |= {"XDG_CACHE_HOME": str(tmp_path / "home")}

    def run(name="Old", factor=2, shift=0, elsewhere=""):
        helper = HELPER.format(name=name, factor=factor)
        (package / "compiled/helper.py").write_text(helper)
        (package / "trial/constants.py").write_text(f"SHIFT = {shift}")
        (package / "__init__.py").write_text(elsewhere)
        command = [sys.executable, "-c", PROGRAM]
        printed = subprocess.check_output(command, cwd=tmp_path, env=env, text=True)
        value, compiled = printed.split()
        return float(value), compiled == "True"

    return run


def test_the_cache_serves_until_a_file_that_the_kernel_may_reach_changes(result):
    assert result() == (2, True)
    assert result(elsewhere="# An edit outside its folders") == (2, False)
    assert result(shift=5) == (7, True)
    # The old entry names a class that is gone, so it could not even be unpickled.
    assert result(factor=3, name="Renamed") == (3, True)


@pytest.mark.skipif(sys.platform != "linux", reason="moves Linux's cache directory")
def test_a_read_only_install_caches_at_home_or_else_not_at_all(result, tmp_path):
    # A file where a directory is wanted stops root too, as permissions would not.
    (tmp_path / "hiwcov/trial/__pycache__").touch()
    (tmp_path / "home").touch()
    assert result() == (2, True)
    (tmp_path / "home").unlink()
    assert result() == (2, True)
    assert result() == (2, False)
