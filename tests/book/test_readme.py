"""The README is short, and its examples run and do what it says."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from tests.support import ROOT

README = (ROOT / "README.md").read_text(encoding="utf-8")
FIT, EXPERIMENT = re.findall("```python\n(.*?)```", README, re.DOTALL)


def test_it_has_under_750_words():
    assert len(README.split()) < 750


def test_the_fit_runs():
    names = {}
    exec(FIT, names)
    assert (names["lower"] <= names["upper"]).all(axis=None)
    assert np.all(np.diag(names["estimate"] @ names["inverse"]) > 1)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_experiments_prior_wins_on_a_and_loses_on_c(capsys):
    exec(EXPERIMENT, {})
    lines = capsys.readouterr().out.splitlines()
    risk = r"[\d.]+ \([\d.]+\)"
    assert re.search(rf"A +{risk} \* +{risk}$", lines[1])
    assert re.search(rf"C +{risk} +{risk} \*$", lines[2])


def test_the_examples_and_the_papers_study_run_without_the_extensions(tmp_path):
    left_out = shutil.ignore_patterns("extensions")
    shutil.copytree(ROOT / "hiwcov", tmp_path / "hiwcov", ignore=left_out)
    papers_study = (
        "rivals = study.paper_estimators()\n"
        "losses = study.simulate(truths, 5, rivals, replicates=4, n_jobs=1)\n"
        "assert losses['value'].notna().all()\n"
        "import sys\n"
        "assert not [name for name in sys.modules if 'hiwcov.extensions' in name]\n"
        "print(hiwcov.__file__)"
    )
    command = [sys.executable, "-c", FIT + EXPERIMENT + papers_study]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert str(tmp_path) in printed
