"""What version 0.3 promised. Change the package, not these tests.

``names-0.3.0.json`` has the form of ``names-0.2.0.json``. The programs follow that
version's cookbook and contributor page, and pass at its commit, e0ae328.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import hiwcov
from hiwcov import pages, study
from hiwcov.priors import BetaPrior, InverseWishartPrior
from tests.released import test_second_release

NAMES = json.loads(Path(__file__).with_name("names-0.3.0.json").read_bytes())
TRUTH = study.paper_matrices()["B1"]
X = np.random.default_rng(0).standard_normal((10, 5)) @ np.linalg.cholesky(TRUTH).T
OPTIONS = {"assume_centered": True, "draws": 5000, "diagnose": False}


@pytest.mark.parametrize("name", NAMES)
def test_a_name_keeps_its_parameters_their_places_and_their_defaults(name):
    test_second_release.assert_kept(name, NAMES[name])


def test_reweighting_the_draws_gives_another_prior_on_beta():
    chains = hiwcov.fit(X, hiwcov.UnequalVariance(delta=2), **OPTIONS).chains
    beta, phi = chains["beta"].ravel(), chains["phi"].reshape(-1, 5)
    means = (X.T @ X + phi[:, None] * np.eye(5)) / (beta + 4)[:, None, None]
    direct = hiwcov.fit(X, hiwcov.UnequalVariance(delta=3), **OPTIONS)
    reweighted = np.average(means, axis=0, weights=1 / beta)
    np.testing.assert_allclose(reweighted, direct.covariance(), atol=0.01)


class Cubic(InverseWishartPrior):
    methods = ("collapsed", "gibbs")
    rotation_invariant = False

    def beta_prior(self, p):
        return BetaPrior(p + 1.0, np.inf, 3.0)


def test_a_prior_from_the_contributor_page_in_a_study():
    short = {"draws": 50, "chains": 1, "seed": 1}
    estimators = {
        "mine": study.BayesEstimator(Cubic(), "stein", **short),
        "known": study.BayesEstimator(hiwcov.UnequalVariance(3), "stein", **short),
        "function": lambda X: np.diag(np.diag(study.mle(X))),
    }
    stein = {"stein": study.stein_loss}
    losses = study.simulate(
        {"B1": TRUTH}, [10], estimators, stein, replicates=8, n_jobs=1
    )
    assert abs(study.compare(losses, "mine", "known")["difference"].item()) < 1e-9
    latex = study.risk_table(losses, "stein").to_latex()
    assert r"\begin{tabular}" in latex and "function" in latex


def test_a_seed_keeps_its_draws():
    posterior = hiwcov.fit(X, hiwcov.EqualVariance(), assume_centered=True)
    first = [posterior.sample(2, seed=seed)[0, 0, 0] for seed in (0, 7)]
    np.testing.assert_allclose(first, [0.4784387, 0.217718], 1e-6)


def test_the_helpers_of_a_chapter_run_outside_a_notebook():
    pages.allow("p", 5, 2, 12)
    pages.quote("share", 0.57, ".0%")
    pages.finding("One is less than two", [1 < 2], numbers=[1, 2])
    with pytest.raises(ValueError, match="needs p to be a whole number from 2 to 12"):
        pages.allow("p", 1, 2, 12)
