"""A Student-t fit says when it misstates a variance, and its risks count crashes."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hiwcov
from hiwcov import EqualVariance, FactorTarget, UnequalVariance
from tests.checks.warned import caught, messages, normal, student

STUDENT = {"tails": "student", "draws": 200, "warmup": 40, "chains": 1}
EQUAL = np.full(10, 0.1)


def questionnaire():
    draw = np.random.default_rng(4).standard_normal
    traits = (draw((145, 1)) + draw((145, 15))) / 2**0.5
    return np.digitize(traits, [0.1, 1.0]).astype(float)


def skewed_beside_gaussian():
    X = normal(150, 5)
    X[:, :3] = np.exp(1.5 * (X[:, :1] + 0.5 * normal(150, 3, seed=1)))
    return X


def returns(crash=0.0, noise=0.04):
    X = 0.01 * (0.6 * normal(250, 1) + 0.8 * normal(250, 10, seed=1))
    if crash:
        X[30::50] = -crash + noise * normal(5, 10, seed=2)
    return pd.DataFrame(X, index=pd.date_range("2020-01-01", periods=250))


@pytest.mark.parametrize("prior", [FactorTarget(3), UnequalVariance(), EqualVariance()])
@pytest.mark.parametrize("make", [questionnaire, skewed_beside_gaussian])
def test_a_misfit_is_told_with_its_column_and_its_size(make, prior):
    X = make()
    posterior, found = caught(hiwcov.fit, X, prior, **STUDENT)
    pattern = r"do not suit.*?column (\d+) (over twice|under half)"
    ((column, size),) = re.findall(pattern, " ".join(found))
    ratio = (np.diag(posterior.covariance()) / X.var(axis=0, ddof=1))[int(column)]
    assert ratio > 2 if size == "over twice" else ratio < 1 / 2


@pytest.mark.parametrize(("n", "p", "dof"), [(20, 5, 5), (100, 10, 3), (30, 60, 5)])
def test_true_student_rows_seldom_draw_a_warning_about_the_model(n, p, dof):
    rng, found = np.random.default_rng(0), []
    for _ in range(20):
        found += messages(student(n, p, rng, dof) * np.geomspace(1, 1e3, p), **STUDENT)
    assert sum("aside as wild" not in message for message in found) <= 2


def test_the_fit_names_the_rows_that_it_sets_aside_and_nothing_else():
    (message,) = messages(returns(0.1), FactorTarget(), **STUDENT)
    assert "sets rows 2020-01-31, 2020-03-21," in message


@pytest.mark.parametrize("diagnose", [True, False])
@pytest.mark.parametrize(
    ("crash", "noise", "are_wild"), [(0.1, 0.04, True), (0.05, 0.005, False)]
)
def test_the_risks_count_crashes_whether_wild_or_only_discounted(
    crash, noise, are_wild, diagnose
):
    X = returns(crash, noise)
    posterior = caught(hiwcov.fit, X, FactorTarget(), diagnose=diagnose, **STUDENT)[0]
    assert ("wild rows" in posterior.summary().facts) == are_wild
    # 1% of 250 days is the two worst, and half of the third.
    first, second, third = np.sort(-X @ EQUAL)[::-1][:3]
    for copy in posterior, pickle.loads(pickle.dumps(posterior)):
        assert copy.value_at_risk(EQUAL) == pytest.approx(third)
        assert copy.expected_shortfall(EQUAL) == pytest.approx(
            (first + second + third / 2) / 2.5
        )
    # The crashes are too rare to set the 90% limit, which is that of ordinary days.
    assert posterior.value_at_risk(EQUAL, 0.9) < 0.015


@pytest.mark.parametrize("extra", ["a gap", "a constant", "a regularised constant"])
def test_one_crash_reaches_the_shortfall_beside(extra):
    X, weights = returns().to_numpy(copy=True), EQUAL
    X[50] = -0.25
    if extra == "a gap":
        X[50, 0] = np.nan
    else:
        X, weights = np.c_[X, np.zeros(250)], np.r_[EQUAL, 1]
    way = "regularize" if "regularised" in extra else "subspace"
    options = {"missing": "infer", "on_singular": way, "diagnose": False, **STUDENT}
    posterior = hiwcov.fit(X, FactorTarget(), **options)
    assert posterior.value_at_risk(weights) < 0.025
    assert 0.22 / 2.5 < posterior.expected_shortfall(weights) < 0.3 / 2.5


def test_the_value_at_risk_of_true_student_rows_keeps_its_level():
    rng, exceeded = np.random.default_rng(0), []
    truth = stats.t(5, scale=np.sqrt(3 / 5 / 10))
    for _ in range(60):
        posterior = hiwcov.fit(student(100, 10, rng), diagnose=False, **STUDENT)
        exceeded.append(truth.sf(posterior.value_at_risk(EQUAL)))
    assert 0.008 < np.mean(exceeded) < 0.012


def test_a_near_total_is_named_with_a_way_out_that_suits_these_rows():
    X = student(60, 10, np.random.default_rng(0))
    X[:, -1] = X[:, :-1].sum(axis=1) / 3 + 0.01 * X[:, -1]
    (message,) = messages(X, **STUDENT)
    assert "nearly determine column 9" in message and "leave that column out" in message


@pytest.mark.parametrize(
    ("prior", "options"),
    [(FactorTarget(), {}), (UnequalVariance(), {"tails": "student"})],
)
def test_default_chains_are_run_on_by_the_stretch(prior, options, monkeypatch):
    verdicts = iter(["not yet"])
    monkeypatch.setattr(
        hiwcov.Posterior, "_convergence_problem", lambda _: next(verdicts, None)
    )
    draws = hiwcov.fit(normal(20, 3), prior, chains=1, **options).chains["beta"].size
    assert draws > 1000 and draws % 1000 == 0
