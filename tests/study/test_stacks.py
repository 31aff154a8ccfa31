"""A stack of data sets gets what plain calls of fit and of the losses would give."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hiwcov
from hiwcov import core, study
from hiwcov.study import estimators
from hiwcov.study.streams import Streams
from tests.support import gaussian

SHORT = {"draws": 40, "warmup": 10, "chains": 2}
QUIETLY = {"n_jobs": 1, "check_chains": False}
TRUTHS = {
    "C2": study.paper_matrices()["C2"],
    "units": np.diag([1e-3, 1, 1e3]),
    "tiny": 1e-70 * np.eye(3),
    "too unequal": np.diag([1e-70, 1, 1e70]),
    # Rounding makes the columns of some of its data sets collinear.
    "twins": np.array([[1, 1, 0], [1, 1 + 4e-12, 0], [0, 0, 1]]),
}


def pooled(beta, phi):
    return -2 * np.log(beta) - np.log(phi).sum(-1) - 10 * np.log(phi).var(-1)


@pytest.mark.filterwarnings("ignore:Estimator .* could not be scored")
@pytest.mark.parametrize("method", ["auto", "gibbs"])
def test_the_same_values_and_the_same_failures(method):
    stacked = study.paper_estimators(method, **SHORT)
    del stacked["mle"]
    plain = {key: lambda X, seed, f=f: f(X, seed) for key, f in stacked.items()}
    plain_losses = {k: lambda a, b, f=f: f(a, b) for k, f in study.LOSSES.items()}
    quick = study.simulate(TRUTHS, [3, 9], stacked, replicates=8, **QUIETLY)
    slow = study.simulate(TRUTHS, [3, 9], plain, plain_losses, replicates=8, **QUIETLY)
    pd.testing.assert_frame_equal(quick, slow, rtol=1e-5, atol=0)
    assert study.risks(quick)["failures"].between(1, 7).any()


@pytest.mark.parametrize(
    "estimator",
    [
        *list(study.paper_estimators(**SHORT).values())[:3],
        *list(study.paper_estimators("gibbs", **SHORT).values())[:3],
        study.BayesEstimator(core.model_1(3), **SHORT),
        study.BayesEstimator(core.model_2(3), method="gibbs", **SHORT),
    ],
)
def test_a_stack_needs_one_token_fit(estimator, monkeypatch):
    calls = []
    monkeypatch.setattr(
        estimators, "fit", lambda *a, **k: calls.append(1) or hiwcov.fit(*a, **k)
    )
    X = gaussian(48, 3).reshape(8, 6, 3)
    found = [each for each, _ in study.stacks.estimate(estimator, X, range(8), True)]
    assert np.shape(found)[-2:] == (3, 3) and len(found) == 8 and len(calls) == 1


@pytest.mark.parametrize(
    ("prior", "options"),
    [
        (hiwcov.RegressedColumns(), {}),
        (hiwcov.AdaptiveSpectrum(), {}),
        (hiwcov.UnequalVariance(), {"assume_centered": False}),
    ],
    ids=str,
)
def test_other_priors_and_options_get_their_own_fit(prior, options):
    estimator = study.BayesEstimator(prior, ("auto", "stein"), **SHORT, **options)
    X = gaussian(16, 3).reshape(2, 8, 3) + 5
    found = list(study.stacks.estimate(estimator, X, [4, 7], True))
    posterior = hiwcov.fit(X[1], prior, seed=7, **estimator.options)
    assert_allclose(found[1][0], [posterior.covariance(k) for k in ("auto", "stein")])
    assert 20 < found[1][1] < 200


@pytest.mark.parametrize(
    ("plain", "compiled"),
    [
        (core.model_1(3), hiwcov.EqualVariance()),
        (core.model_2(3), hiwcov.UnequalVariance()),
    ],
    ids=["Model 1", "Model 2"],
)
def test_a_hyperprior_has_the_risks_of_its_compiled_form(plain, compiled):
    both = "stein", "frobenius"
    rivals = {
        ("a", "b"): study.BayesEstimator(plain, both, draws=150),
        ("A", "B"): study.BayesEstimator(compiled, both),
    }
    truth = {"m": 100 * np.array([[1, 0.7, 0], [0.7, 1, 0], [0, 0, 4]])}
    risks = study.risks(study.simulate(truth, 12, rivals, replicates=25, **QUIETLY))
    stein = risks["risk"].loc["m", 12, :, "stein"]
    assert_allclose(stein[["a", "b"]], stein[["A", "B"]], rtol=0.03)


@pytest.mark.parametrize("method", ["collapsed", "gibbs"])
def test_a_hyperpriors_chains_ignore_the_rest_of_the_stack(method):
    prior = core.Hyperprior(pooled, 4)
    mine = {"mine": study.BayesEstimator(prior, "stein", method=method, **SHORT)}
    truths = {"I": np.eye(3), "units": TRUTHS["units"]}
    whole = study.simulate(truths, 6, mine, replicates=5, **QUIETLY)
    del truths["I"]
    part = study.simulate(truths, 6, mine, replicates=range(3, 4), **QUIETLY)
    among = whole.query("matrix == 'units' and replicate == 3")
    assert_allclose(part["value"], among["value"], rtol=1e-9)


@pytest.mark.parametrize("shape", [0.2, 0.9, 1.0, 3.5, 1e12])
def test_the_streams_draw_from_the_gamma_distribution(shape):
    rng = Streams(range(50))
    draws = [rng.gamma(np.full((100, 50), shape)) for _ in range(20)]
    assert stats.kstest(np.ravel(draws), stats.gamma(shape).cdf).pvalue > 1e-3
    assert len(np.unique(draws)) > 0.999 * np.size(draws)


@pytest.mark.parametrize(
    ("name", "given", "exact"),
    [
        ("random", [], stats.uniform()),
        ("uniform", [-2, 3], stats.uniform(-2, 5)),
        ("standard_normal", [], stats.norm()),
        ("exponential", [], stats.expon()),
        ("gamma", [2.5], stats.gamma(2.5)),
        ("chisquare", [np.array(3.0)], stats.chi2(3)),
    ],
)
def test_the_streams_other_distributions(name, given, exact):
    draw = getattr(Streams(range(20)), name)
    draws = np.ravel([draw(*given, (2, 20, 3)) for _ in range(200)])
    assert stats.kstest(draws, exact.cdf).pvalue > 1e-3
    assert len(np.unique(draws)) == len(draws)


def test_each_data_set_of_a_stack_keeps_its_own_truth_and_its_own_failure():
    def refuses_large_scales(beta, phi):
        return np.where(phi.max(axis=-1) > 1e45, np.nan, -np.log(phi).sum(axis=-1))

    # At so large a fixed β and n the estimate is close to the MLE's variances.
    prior = core.Hyperprior(refuses_large_scales, 1e3, 1e3)
    truths = {"a": np.eye(1), "huge": 1e50 * np.eye(1), "b": 9 * np.eye(1)}
    rivals = {"mle": study.mle, "mine": study.BayesEstimator(prior, **SHORT)}
    with pytest.warns(UserWarning, match="on 3 of 9 data sets"):
        losses = study.simulate(truths, 400, rivals, replicates=3, **QUIETLY)
    failed = (losses["matrix"] == "huge") & (losses["estimator"] == "mine")
    assert losses["error"].notna().equals(failed)
    errors = losses.query("loss == 'lambda_max' and matrix != 'huge'")["value"]
    assert_allclose(errors[1::2], errors[::2], atol=0.04)


def test_a_prior_for_another_p_is_refused_before_any_fit():
    rivals = {
        "first": lambda X: pytest.fail("the study began"),
        "mine": study.BayesEstimator(core.model_2(13)),
    }
    with pytest.raises(ValueError, match="'mine' was made for p = 13.*has 5"):
        study.simulate({"big": np.eye(13), "A": np.eye(5)}, 20, rivals, n_jobs=1)


def test_an_estimator_may_reuse_its_array():
    kept = np.empty((3, 3))
    rivals = {"a": study.mle, "b": lambda X: np.divide(X.T @ X, len(X), out=kept)}
    losses = study.simulate({"I": np.eye(3)}, 5, rivals, n_jobs=1)
    assert (study.compare(losses, "a", "b")["difference"] == 0).all()
