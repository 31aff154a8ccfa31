"""A reader's prior, in fit and in a study."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import hiwcov
from hiwcov import core, study
from hiwcov.priors import BetaPrior, InverseWishartPrior
from tests.support import assert_same_matrix, gaussian

X = pd.DataFrame(gaussian(12, 3), columns=list("abc"))
SHORT = {"draws": 60, "warmup": 20, "chains": 1}
WIDE = {
    "draws": 250,
    "chains": 16,
}  # as many draws as by default, in a third of the time


@pytest.mark.parametrize(
    ("plain", "compiled"),
    [
        (core.model_1(3), hiwcov.EqualVariance()),
        (core.model_2(3), hiwcov.UnequalVariance()),
    ],
)
def test_fit_gives_the_usual_answers(plain, compiled):
    ours = hiwcov.fit(X, plain, diagnose=False, **WIDE)
    theirs = hiwcov.fit(X, compiled, diagnose=False)
    assert ours.prior is plain and list(ours.covariance().columns) == list("abc")
    for loss in "frobenius", "stein":
        assert_same_matrix(ours.covariance(loss), theirs.covariance(loss), 0.05)
    assert_allclose(ours.interval(), theirs.interval(), rtol=0.15, atol=0.06)
    assert_allclose(ours.beta_quantile(0.5), theirs.beta_quantile(0.5), rtol=0.1)
    ours.plot(ax=(ax := Figure().subplots()))
    assert ax.has_data() and "Hyperprior" in repr(ours)
    assert pickle.loads(pickle.dumps(ours)).covariance().equals(ours.covariance())


def test_a_fixed_beta_is_no_failure_to_mix(recwarn):
    posterior = hiwcov.fit(X, core.huang_wand(3), **WIDE)
    assert np.all(posterior.chains["beta"] == 4) and not recwarn.list


def test_short_chains_get_the_convergence_warning():
    with pytest.warns(hiwcov.ConvergenceWarning):
        hiwcov.fit(X, core.daniels_kass(3), method="gibbs", draws=40)


def test_the_scikit_learn_estimator_takes_one():
    estimator = hiwcov.HierarchicalCovariance(
        core.huang_wand(3), diagnose=False, **SHORT
    )
    assert np.isfinite(estimator.fit(X).score(X))


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (X, {"tails": "student"}, "student"),
        (X.mask(np.eye(12, 3, dtype=bool)), {"missing": "infer"}, "missing"),
        (X, {"method": "quadrature"}, "collapsed"),
        (X.assign(c=X["a"]), {"on_singular": "subspace"}, "Remove the redundant"),
        (X.assign(d=X["a"] ** 2, e=X["b"] ** 2, f=X["c"] ** 2), {}, "p = 3 .* 6"),
    ],
)
def test_what_the_core_does_not_serve_is_refused(table, options, cause):
    with pytest.raises(ValueError, match=cause):
        hiwcov.fit(table, core.model_2(3), **options)


def test_a_study_runs_it_on_stacks_of_the_same_data_sets(monkeypatch):
    shapes, sample = [], core.sample
    monkeypatch.setattr(
        core, "sample", lambda S, *rest: shapes.append(S.shape) or sample(S, *rest)
    )
    chain = {"draws": 300, "warmup": 30, "chains": 1}
    estimators = {
        "core": study.BayesEstimator(core.model_2(5), "stein", **chain),
        "compiled": study.BayesEstimator(hiwcov.UnequalVariance(), "stein", **chain),
    }
    truths = {"B1": study.paper_matrices()["B1"]}
    losses = study.simulate(truths, 8, estimators, replicates=40, n_jobs=1)
    assert shapes == [(1, 5, 5), (1, 40, 5, 5)]  # a token fit, and then one stack
    stein = losses.query("loss == 'stein'")
    stein = stein.pivot(index="replicate", columns="estimator", values="value")
    assert stein.corr().iloc[0, 1] > 0.98
    assert_allclose(*stein.mean(), rtol=0.03)
    assert "core" in study.risk_table(losses, "stein").to_latex()


def recipe(beta_prior):
    class Mine(InverseWishartPrior):
        methods = ("collapsed", "gibbs")
        rotation_invariant = False

        def beta_prior(self, p):
            return beta_prior

    return Mine()


class Exponential(BetaPrior):
    def log_density(self, beta):
        return self.lower - beta


@pytest.mark.parametrize(
    ("prior", "cause"),
    [
        (recipe(BetaPrior(4.0, np.inf, 1.0)), "tail"),
        (core.model_2(3, delta=1), "tail"),
        (recipe(BetaPrior(1.0, np.inf, 2.0)), "must exceed p - 1"),
        (recipe(Exponential(4.0, np.inf, 2.0)), "core.Hyperprior"),
    ],
)
def test_a_senseless_prior_is_refused_in_fit_and_wins_no_study(prior, cause):
    with pytest.raises(ValueError, match=cause):
        hiwcov.fit(X, prior)
    mine = {"mine": study.BayesEstimator(prior, **SHORT)}
    with pytest.warns(UserWarning, match=cause):
        losses = study.simulate({"I": np.eye(3)}, 5, mine, replicates=3, n_jobs=1)
    assert losses["value"].isna().all()


def test_a_prior_in_other_units_than_the_data_gets_a_warning():
    def near_one(beta, phi):
        log_targets = np.log(phi / beta[..., None])
        return -2 * np.log(beta) - (np.log(phi) + log_targets**2).sum(axis=-1)

    with pytest.warns(UserWarning) as seen:
        hiwcov.fit(X / 1000, core.Hyperprior(near_one, 4), **SHORT)
    assert hiwcov.OvershrinkageWarning in [each.category for each in seen]
