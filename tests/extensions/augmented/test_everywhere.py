"""Student-t rows and gaps under each prior, through every part of the public interface."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.utils.estimator_checks import check_estimator

import hiwcov
from hiwcov import FactorTarget, HierarchicalCovariance, study
from tests.support import (
    PAPER_PRIORS,
    TARGETS,
    assert_positive_definite,
    assert_same_matrix,
    gaussian,
)

SHORT = {"draws": 200, "warmup": 50, "chains": 2, "diagnose": False}
STUDENT, GAPS = {"tails": "student"}, {"missing": "infer"}
CASES = [(prior, STUDENT | GAPS) for prior in PAPER_PRIORS + TARGETS]
CASES += [(PAPER_PRIORS[1], STUDENT), (PAPER_PRIORS[1], GAPS)]
every_case = pytest.mark.parametrize(("prior", "options"), CASES, ids=str)


def table(options):
    frame = pd.DataFrame(gaussian(60, 4) + 3, columns=list("abcd"))
    if "missing" in options:
        frame.iloc[:6, 0] = frame.iloc[4:9, 2] = np.nan
    return frame


@every_case
def test_the_answers_agree_with_the_draws(prior, options):
    posterior = hiwcov.fit(table(options), prior, **SHORT, **options)
    facts = posterior.summary().facts
    assert facts.keys() & {"tails", "missing"} == options.keys()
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
    assert again.score(rows) == pytest.approx(model.score(rows), rel=1e-14)
    first, second = model.posterior_, again.posterior_
    assert repr(first) == repr(second)
    assert first.covariance("stein").equals(second.covariance("stein"))
    assert np.array_equal(first.sample(3), second.sample(3))
    assert first.predictive_log_density(rows).equals(
        second.predictive_log_density(rows)
    )


@pytest.mark.parametrize(("prior", "options"), CASES[1:4], ids=str)
def test_a_study_finds_it_near_the_truth(prior, options):
    """It shrinks noise, which the MLE does not, and keeps what its target would lose."""
    lengths = {"draws": 100, "warmup": 50, "chains": 1}
    estimator = study.BayesEstimator(prior, "stein", **lengths, **options)

    def ours(X):
        if "missing" in options:
            X[0, 0] = np.nan
        return estimator(X)

    truths = {"near": 9 * np.eye(4), "far": 0.7 + 0.3 * np.eye(4)}
    estimators = {"ours": ours, "mle": study.mle}
    losses = study.simulate(truths, 20, estimators, replicates=10, n_jobs=1)
    risks = study.risks(losses)["risk"].xs((20, "stein"), level=["n", "loss"])
    assert risks["near", "ours"] < 0.8 * risks["near", "mle"]
    # The best diagonal matrix loses 2.5 here, and the MLE about 0.55.
    assert risks["far", "ours"] < 1


@pytest.mark.parametrize("options", [STUDENT, GAPS], ids=str)
def test_a_whole_weight_repeats_its_row_and_a_fraction_is_refused(options):
    X, weights = table(options), np.ones(60)
    weights[[3, 20, 30]] = 3, 2, 0
    weighted = hiwcov.fit(X, sample_weight=weights, **SHORT, **options)
    written_out = X.loc[[*X.index.drop(30), 3, 3, 20]]
    assert_same_matrix(
        weighted.covariance(), hiwcov.fit(written_out, **SHORT, **options).covariance()
    )
    with pytest.raises(ValueError, match=r"fractional sample_weight.*whole numbers"):
        hiwcov.fit(X, sample_weight=0.5, **options)


@pytest.mark.filterwarnings("error::hiwcov.ModelWarning")
@pytest.mark.parametrize("options", [STUDENT, GAPS], ids=str)
def test_copies_are_not_taken_for_dependent_rows(options):
    assert hiwcov.fit(table(options), sample_weight=2, **options).n == 119


@pytest.mark.parametrize("options", [STUDENT, GAPS], ids=str)
def test_dependent_rows_draw_a_warning(options):
    X = pd.DataFrame(gaussian(400, 4)).ewm(alpha=0.2).mean()[20:]
    if "missing" in options:
        X.iloc[5, 0] = np.nan
    with pytest.warns(hiwcov.ModelWarning, match="depend on their neighbours"):
        hiwcov.fit(X, hiwcov.UnequalVariance(), **options)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("prior", "options"),
    [(None, GAPS), (FactorTarget(), STUDENT | GAPS)],
    ids=str,
)
def test_scikit_learns_checks(prior, options):
    model = HierarchicalCovariance(prior, on_singular="subspace", **SHORT, **options)
    results = check_estimator(model, on_fail=None)
    assert sum(result["status"] == "passed" for result in results) > 35
    failed = {
        r["check_name"]: r["exception"] for r in results if r["status"] == "failed"
    }
    if "tails" in options:
        # This check makes 13 of 25 rows equal, for which there is no posterior.
        refusal = failed.pop("check_sample_weights_not_overwritten")
        assert isinstance(refusal, hiwcov.ImproperPosteriorError)
    assert not failed
