"""A Student-t fit says when it misstates a variance, or leaves rows out."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hiwcov
from hiwcov import EqualVariance, FactorTarget, ModelWarning, UnequalVariance
from hiwcov.checks.tails import departures_from_gaussian
from tests.checks.warned import SHORT, caught, messages, normal, rate, student
from tests.released.test_saved_fits import opened

STUDENT = {"tails": "student", **SHORT}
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
    (told,) = re.findall(r"do not suit.*?column (\d+) ([\d.]+) times", " ".join(found))
    ratios = np.diag(posterior.covariance()) / X.var(axis=0, ddof=1)
    assert float(told[1]) == pytest.approx(ratios[int(told[0])], rel=0.3)
    assert abs(np.log2(ratios[int(told[0])])) > 1


@pytest.mark.parametrize(("n", "p", "dof"), [(20, 5, 5), (100, 10, 4), (30, 60, 5)])
def test_true_student_rows_are_seldom_called_a_misfit(n, p, dof):
    def draw(rng):
        return student(n, p, rng, dof) * np.geomspace(1, 1e3, p)

    assert rate(draw, "do not suit", UnequalVariance(), **STUDENT) <= 0.05


@pytest.mark.parametrize("n", [10, 100, 1000])
def test_the_test_of_shape_has_its_size_and_agrees_with_shapiro_and_wilk(n):
    X = normal(n, 2000)
    chances = departures_from_gaussian(X)[1]
    assert 0.035 < np.mean(chances < 0.05) < 0.065
    assert np.corrcoef(chances, stats.shapiro(X, axis=0).pvalue)[0, 1] > 0.85


def test_the_fit_names_the_rows_that_it_sets_aside_and_nothing_else():
    (message,) = messages(returns(0.1), FactorTarget(), **STUDENT)
    assert "sets rows 2020-01-31, 2020-03-21," in message


@pytest.mark.parametrize("diagnose", [True, False])
@pytest.mark.parametrize("risk", ["value_at_risk", "expected_shortfall"])
def test_a_risk_names_the_wild_rows_that_it_leaves_out(risk, diagnose):
    options = {"diagnose": diagnose, **STUDENT}
    posterior = caught(hiwcov.fit, returns(0.1), FactorTarget(), **options)[0]
    for copy in posterior, pickle.loads(pickle.dumps(posterior)):
        with pytest.warns(ModelWarning, match="leaves out rows 2020-01-31"):
            getattr(copy, risk)(EQUAL)


def test_a_risk_names_rows_that_are_discounted_without_being_wild():
    X = returns(0.05, noise=0.005)
    posterior = caught(hiwcov.fit, X, FactorTarget(), **STUDENT)[0]
    assert "wild rows" not in posterior.summary().facts
    with pytest.warns(ModelWarning, match="all but leaves out rows 2020-01-31"):
        assert posterior.value_at_risk(EQUAL) < 0.03
    with warnings.catch_warnings(action="error"):  # the crashes do not hurt a hedge
        posterior.value_at_risk(np.tile([1, -1], 5))


def test_the_risks_of_true_student_rows_are_quiet():
    rng, warned = np.random.default_rng(0), 0
    for _ in range(20):
        posterior = caught(hiwcov.fit, student(150, 10, rng), **STUDENT)[0]
        warned += bool(caught(posterior.value_at_risk, EQUAL)[1])
    assert warned <= 1


def test_a_fit_saved_by_version_0_2_warns_of_its_wild_rows():
    posterior, X = opened("0.2.0", "unequal-student")
    assert "wild rows" in posterior.summary().facts
    with pytest.warns(ModelWarning, match="set aside as wild"):
        posterior.value_at_risk(np.ones(posterior.p))
