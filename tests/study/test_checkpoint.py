"""A checkpoint resumes the same study, and never serves another."""

import importlib
import os
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest

import hiwcov
from hiwcov import core, study
from hiwcov.study import fingerprints, stacks
from hiwcov.study.fingerprints import fingerprint

NOTEBOOK = """
import functools, dataclasses
import numba
import numpy as np
from scipy.stats import norm
from sklearn.covariance import LedoitWolf
from hiwcov import core, study

WEIGHTS = {"sample": 0.5, "target": 0.25}
TARGET = np.eye(3)
unused = 1

def helper(X, power=1, *, shift=0):
    return helper(X, power - 1) if power > 1 else np.cov(X.T) + shift

@functools.lru_cache
def cached():
    return 11

@numba.njit
def jitted(x):
    return x + 12

def decorate(function):
    @functools.wraps(function)
    def wrapper(X):
        return 13 * function(X)
    return wrapper

def shrinker(weight):
    return lambda X: weight * helper(X)

class Base:
    def size(self):
        return 14

@dataclasses.dataclass
class Rule(Base):
    floor: float
    CEILING = 15

    @property
    def middle(self):
        return 16

    @functools.cached_property
    def lazy(self):
        return 17

    @staticmethod
    def fixed():
        return 18

    @classmethod
    def shared(cls):
        return 19

rule, half, wolf = Rule(20), shrinker(0.21), LedoitWolf(block_size=22)
prior = core.Hyperprior(lambda beta, phi: -23 * np.log(beta), 4)
bayes = study.BayesEstimator(prior, draws=24)
bound, later = rule.size, functools.partial(helper, power=25)
functools.update_wrapper(later, helper)

@decorate
def estimator(X):
    # a comment
    if "a" in {"a", "b", "c", "d"}:
        return [half(X), cached(), jitted(1), wolf, bayes, bound, later, norm, np.max]
    return [w * TARGET for w in WEIGHTS.values()]
"""


def of_notebook(source):
    names = {"__name__": "__main__"}
    exec(source, names)
    return fingerprint(names["estimator"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *((str(number), "99") for number in range(11, 25)),
        ("power=25", "power=99"),
        ("power=1", "power=2"),
        ("shift=0", "shift=1"),
        ("np.cov", "np.corrcoef"),
        ("np.max", "np.min"),
        ("np.eye(3)", "np.eye(3) + 1e-15"),
        ('"d"', '"e"'),
        ('"sample": 0.5, "target": 0.25', '"target": 0.25, "sample": 0.5'),
        ("import norm", "import cauchy as norm"),
        ("w * TARGET", "w / TARGET"),
    ],
)
def test_every_edit_is_seen(old, new):
    assert NOTEBOOK.count(old) == 1
    assert of_notebook(NOTEBOOK.replace(old, new)) != of_notebook(NOTEBOOK)


def test_the_key_ignores_the_process_the_layout_and_unused_names():
    moved = "\n\n" + NOTEBOOK.replace("a comment", "").replace("unused = 1", "cov = 2")
    script = moved + "\nprint(study.fingerprints.fingerprint(estimator))"
    env = os.environ | {"PYTHONHASHSEED": "7"}
    run = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True)
    assert run.stdout.decode().strip() == of_notebook(NOTEBOOK), run.stderr.decode()


@pytest.mark.parametrize(
    "source",
    [
        "import my_helpers\nestimator = lambda X: my_helpers.outer()",
        "from my_helpers import outer as estimator",
        "def estimator(X):\n    from my_helpers import outer\n    return outer()",
    ],
)
def test_an_edit_of_the_users_own_module_is_seen(source, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    keys = []
    for value in "1", "22", "1":
        text = f"def inner(): return {value}\ndef outer(): return inner()"
        (tmp_path / "my_helpers.py").write_text(text)
        importlib.invalidate_caches()
        keys.append(of_notebook(source))
        del sys.modules["my_helpers"]
    assert keys[0] == keys[2] != keys[1]


def test_what_cannot_be_recorded_is_refused(tmp_path):
    lock = threading.Lock()
    rivals = {"locked": lambda X: lock and study.mle(X)}
    with pytest.raises(ValueError, match="cannot be recorded.*lock"):
        study.simulate({"I": np.eye(2)}, 3, rivals, checkpoint=tmp_path)


DESIGN = {
    "matrices": {"I": np.eye(2)},
    "sample_sizes": 5,
    "estimators": {
        "mle": study.mle,
        "mine": study.BayesEstimator(core.model_2(2), draws=3, warmup=0, chains=1),
    },
    "losses": {"loss": study.stein_loss},
    "replicates": 4,
    "check_chains": False,
    "n_jobs": 1,
}


@pytest.mark.filterwarnings("ignore::hiwcov.ConvergenceWarning")
@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"sample_sizes": 6},
        {"matrices": {"I": np.diag([1, 2])}},
        {"matrices": {"J": np.eye(2)}},
        {"replicates": range(2, 7)},
        {"check_chains": True},
        {"losses": {"loss": study.frobenius_loss}},
        {"estimators": {"mle": lambda X: 2 * study.mle(X)}},
        {"estimators": {"mine": study.BayesEstimator(hiwcov.EqualVariance())}},
    ],
    ids=lambda change: next(iter(change)),
)
def test_other_settings_get_their_own_results(change, tmp_path):
    study.simulate(**DESIGN, checkpoint=tmp_path)
    found = study.simulate(**DESIGN | change, checkpoint=tmp_path)
    pd.testing.assert_frame_equal(found, study.simulate(**DESIGN | change))


def test_only_new_or_damaged_work_is_done(tmp_path, monkeypatch):
    def fits(**change):
        sizes.clear()
        found = study.simulate(**DESIGN | change, checkpoint=tmp_path)
        assert found["value"].notna().all()
        return sum(sizes)

    def counted(estimator, X, *rest):
        sizes.append(len(X))
        return estimate(estimator, X, *rest)

    sizes, estimate = [], stacks.estimate
    monkeypatch.setattr(stacks, "estimate", counted)
    assert (fits(), fits()) == (8, 0)
    assert fits(estimators=DESIGN["estimators"] | {"new": lambda X: X.T @ X}) == 4
    for file in tmp_path.rglob("output.pkl"):
        file.write_bytes(b"")
    assert fits() == 8
    monkeypatch.setattr(fingerprints, "_SOURCES", fingerprints.hashlib.sha256(b"later"))
    assert (fits(), fits()) == (8, 0)


KILLED = """
import os, sys
import numpy as np
from hiwcov import study

def mortal(X):
    with open("calls", "a") as file:
        file.write(".")
    if os.path.getsize("calls") == 25:
        os.kill(os.getpid(), 9)
    return study.mle(X)

losses = study.simulate(
    {"I": np.eye(2)}, 5, {"m": mortal}, replicates=64, n_jobs=1, checkpoint="kept"
)
losses.to_pickle("losses.pkl")
"""


def test_a_killed_study_goes_on(tmp_path):
    command = [sys.executable, "-c", KILLED]
    codes = [subprocess.run(command, cwd=tmp_path).returncode for _ in range(2)]
    assert codes[0] != 0 == codes[1]
    assert (tmp_path / "calls").stat().st_size == 65  # the one that died is repeated
    whole = study.simulate(
        {"I": np.eye(2)}, 5, {"m": study.mle}, replicates=64, n_jobs=1
    )
    pd.testing.assert_frame_equal(pd.read_pickle(tmp_path / "losses.pkl"), whole)
