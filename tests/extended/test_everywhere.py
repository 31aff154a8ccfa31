"""Each new target and option, through every part of the public interface."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.utils.estimator_checks import check_estimator

import hiwcov
from hiwcov import FactorTarget, GivenTarget, HierarchicalCovariance, study
from tests.support import (
    PAPER_PRIORS,
    assert_positive_definite,
    assert_same_matrix,
    gaussian,
)

SHORT = {"draws": 200, "warmup": 50, "chains": 2, "diagnose": False}
STUDENT, GAPS = {"tails": "student"}, {"missing": "infer"}
TARGET = GivenTarget(0.3 + 0.7 * np.eye(4))
CASES = [
    *(
        (prior, options)
        for prior in [*PAPER_PRIORS, FactorTarget(2), TARGET]
        for options in (STUDENT, GAPS, STUDENT | GAPS)
    ),
    (FactorTarget(2), {}),
]
every_case = pytest.mark.parametrize(("prior", "options"), CASES, ids=str)


def table(options):
    frame = pd.DataFrame(gaussian(60, 4) + 3, columns=list("abcd"))
    if "missing" in options:
        frame.iloc[:6, 0] = frame.iloc[4:9, 2] = np.nan
    return frame


@every_case
def test_the_answers_agree_with_the_draws(prior, options):
    posterior = hiwcov.fit(table(options), prior, **SHORT, **options)
    draws = posterior.sample(4000)
    assert_same_matrix(draws.mean(axis=0), posterior.covariance(), 0.05)
    assert_same_matrix(np.linalg.inv(draws).mean(axis=0), posterior.precision(), 0.05)
    assert_positive_definite(posterior.covariance("stein"))
    for name in "covariance", "correlation", "partial_correlation":
        lower, upper = posterior.interval(name)
        estimate = getattr(posterior, name)()
        assert list(estimate) == list(lower) == list("abcd")
        assert ((lower <= estimate + 1e-9) & (estimate <= upper + 1e-9)).all(axis=None)
    w = np.full(4, 0.25)
    limit = posterior.value_at_risk(w)
    excess = (limit + posterior.location @ w) / np.sqrt(w @ posterior.covariance() @ w)
    assert 2.3 < excess < 2.7 and posterior.expected_shortfall(w) > limit
    assert (posterior.diagnostics()["r_hat"] < 1.2).all()


@every_case
def test_a_saved_estimator_gives_the_same_answers(prior, options):
    model = HierarchicalCovariance(prior, random_state=0, **SHORT, **options)
    again = pickle.loads(pickle.dumps(model.fit(table(options))))
    rows = table({})
    assert again.score(rows) == model.score(rows) > -10
    first, second = model.posterior_, again.posterior_
    assert repr(first) == repr(second)
    assert first.covariance("stein").equals(second.covariance("stein"))
    assert np.array_equal(first.sample(3), second.sample(3))
    assert first.predictive_log_density(rows).equals(
        second.predictive_log_density(rows)
    )


@every_case
def test_a_study_finds_it_near_the_truth(prior, options):
    estimators = {"ours": study.BayesEstimator(prior, "stein", **SHORT, **options)}
    losses = study.simulate({"I": np.eye(4)}, 40, estimators, replicates=4, n_jobs=1)
    assert losses.query("loss == 'stein'")["value"].mean() < 0.4


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("prior", "options"),
    [(FactorTarget(), {}), (None, GAPS), (FactorTarget(), STUDENT | GAPS)],
    ids=str,
)
def test_scikit_learns_checks(prior, options):
    model = HierarchicalCovariance(prior, on_singular="subspace", **SHORT, **options)
    results = check_estimator(model, on_fail=None)
    assert sum(result["status"] == "passed" for result in results) > 35
    failed = {
        r["check_name"]: r["exception"] for r in results if r["status"] == "failed"
    }
    assert not failed
