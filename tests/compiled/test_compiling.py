"""Numba's disk cache outlives an upgrade, and must never serve the old code."""

import os
import shutil
import subprocess
import sys
import time

import pytest

from hiwcov.compiled import chains
from tests.support import ROOT

KERNELS = """
from hiwcov import helper
from hiwcov.helper import Box, double
from hiwcov.message import TEXT
from hiwcov.compiled.compiling import kernel

def fill(box, out):
    out[0] = helper.double(box.value)

@kernel
def run(part, box: Box, out):
    part(box, out)
    return out[0] + double(box.value)
"""
HELPER = """
from typing import NamedTuple
from hiwcov.message import SHIFT
from hiwcov.compiled.compiling import step

class {name}(NamedTuple):
    value: float

Box = {name}

@step
def double(x):
    return {factor} * x + SHIFT
"""
PROGRAM = """
import numpy as np
from hiwcov.compiled import chains
from hiwcov.compiled import compiling
from hiwcov.trial import Box, fill, run
given = Box(1.0), np.zeros(1)
print(run(*compiling.apart((fill,), *given), *given) / 2, chains.compiling.is_set())
"""
# Every write past 100 bytes fails, as it would on a full disk.
FULL_DISK = """
import resource
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
"""


@pytest.fixture
def result(tmp_path):
    """Runs a kernel in a copy of the package; gives its value, and whether it compiled."""
    package = tmp_path / "hiwcov"
    shutil.copytree(
        ROOT / "hiwcov", package, ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "trial.py").write_text(KERNELS)
    env = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(name="Old", factor=2, shift=0, text="", prelude=""):
        (package / "helper.py").write_text(HELPER.format(name=name, factor=factor))
        (package / "message.py").write_text(f"SHIFT = {shift}\nTEXT = {text!r}")
        command = [sys.executable, "-c", prelude + PROGRAM]
        printed = subprocess.check_output(command, cwd=tmp_path, env=env, text=True)
        value, compiled = printed.split()
        return float(value), compiled == "True"

    return run


def test_the_cache_serves_until_the_compiled_code_changes_in_any_file(result):
    assert result() == (2, True)
    assert result(text="A reworded message") == (2, False)
    assert result(shift=5) == (7, True)
    assert result(factor=3) == (3, True)
    assert result(factor=3, name="Renamed") == (3, True)


@pytest.mark.skipif(sys.platform == "win32", reason="limits a file's size by POSIX")
def test_a_full_disk_only_costs_the_cache(result):
    assert result(prelude=FULL_DISK) == (2, True)
    assert result() == (2, True)


@pytest.mark.parametrize(("suffix", "share"), [("nbi", 0), ("nbi", 0.5), ("nbc", 0.5)])
def test_a_damaged_cache_is_compiled_again(result, tmp_path, suffix, share):
    result()
    for path in tmp_path.rglob(f"*.{suffix}"):
        stored = path.read_bytes()
        path.write_bytes(stored[: int(share * len(stored))])
    assert result() == (2, True)
    assert result() == (2, False)


def test_a_fit_says_once_that_it_compiles_and_only_if_it_does(monkeypatch, capsys):
    monkeypatch.delenv("TQDM_DISABLE")

    def compile_slowly(records, adapt):
        chains.compiling.set()
        time.sleep(0.35)

    def said(advance, **settings):
        sampling = chains.Sampling(chains=1, **settings)
        options = {"draws": 1, "warmup": 0, "width": 1, "flops": 1}
        chains.run_chains(lambda _: advance, sampling, **options)
        return capsys.readouterr().err

    assert said(compile_slowly).count("Compiling the sampler. This happens once") == 1
    assert said(lambda *_: time.sleep(0.25)) == ""
    assert said(compile_slowly, progress=False) == ""
    monkeypatch.setenv("TQDM_DISABLE", "1")
    assert said(compile_slowly) == ""


def test_the_bar_starts_when_the_first_draws_have_come(monkeypatch):
    events = []
    progress_bar = chains.progress_bar

    def advance(records, adapt):
        time.sleep(0.25)
        events.append("draws")

    def bar(*arguments):
        events.append("bar")
        return progress_bar(*arguments)

    monkeypatch.setattr(chains, "progress_bar", bar)
    options = {"draws": 1, "warmup": 0, "width": 1, "flops": 1}
    chains.run_chains(lambda _: advance, chains.Sampling(chains=1), **options)
    assert events == ["draws", "bar"]
