"""Geweke's joint-distribution test, and simulation-based calibration.

β gets a proper prior. The prior 1/φ stays improper, but it is the invariant measure of
the rescalings, so conditioning on Φ = I loses nothing: whatever is free of units, such
as β and φ_j/S_jj, has its true value distributed as a draw from the posterior.
"""

import numpy as np
import pytest
from scipy import stats
from scipy.special import multigammaln

import hiwcov
from hiwcov.compiled import collapsed, gibbs, ridge
from hiwcov.compiled.gibbs import (
    conditional_variance,
    stride,
    stride_table,
)
from tests.support import mutated

P = 3


class TrimmedDanielsKass(hiwcov.DanielsKass):
    """Conditioned on β > p: nearer p - 1, draws of Σ are singular in float64."""

    def beta_prior(self, p):
        return super().beta_prior(p)._replace(lower=float(p))


PRIORS = [
    hiwcov.EqualVariance(2.5),
    hiwcov.UnequalVariance(2.5),
    TrimmedDanielsKass(50),
]
MODEL_2 = PRIORS[1]


def simulate(prior, n, count, rng):
    """β, Σ and X from the model with Φ = I, using SciPy alone."""
    lower, upper, exponent = prior.beta_prior(P)
    bounded = np.isfinite(upper)
    law = (
        stats.loguniform(lower, upper)
        if bounded
        else stats.pareto(exponent - 1, 0, lower)
    )
    for beta in law.rvs(count, random_state=rng):
        sigma = stats.invwishart.rvs(beta, np.eye(P), random_state=rng)
        yield beta, sigma, rng.standard_normal((n, P)) @ np.linalg.cholesky(sigma).T


def gibbs_steps(module, prior, S, n, gamma, rng):
    state, records = np.append(gamma, np.ones(P)), np.empty((10, P + 1))
    beta_prior = prior.beta_prior(P)
    table, common = stride_table(P, beta_prior), prior.rotation_invariant
    module.advance(S, float(n), beta_prior, common, 0.0, table, state, records, rng)
    return state


def collapsed_steps(module, prior, S, n, gamma, rng):
    beta_prior = prior.beta_prior(P)
    unit = ridge.ridge(beta_prior.lower + np.exp(gamma), n, P)
    state, records = np.append(gamma, np.ones(P) / unit), np.empty((3, 2 * P + 1))
    module.advance(S, float(n), beta_prior, 0.0, np.ones(2), state, records, False, rng)
    return records[-1, : P + 1]


def ridge_steps(module, prior, S, n, gamma, rng):
    """The moves of β and the scale alone, uncompiled."""
    beta_prior = prior.beta_prior(P)
    before = module.ridge(module.capped_beta(gamma, beta_prior), n, P)
    T = np.diag(np.linalg.eigvalsh(S) * before)
    gamma, log_scale = module.move(gamma, T, n, P, beta_prior, np.ones(2), False, rng)
    after = module.ridge(module.capped_beta(gamma, beta_prior), n, P)
    return gamma, after / before * np.exp(log_scale)


def geweke(steps, module, prior, n):
    """The largest z-score for a change in a moment, over steps taken from the truth."""
    rng, lower = np.random.default_rng(n), prior.beta_prior(P).lower
    before, after = [], []
    for beta, _, X in simulate(prior, n, 3000, rng):
        S, gamma = X.T @ X, np.log(beta - lower)
        state = steps(module, prior, S, n, gamma, rng)
        for store, (g, phi) in (before, (gamma, 1)), (after, (state[0], state[-1])):
            ratio = np.log(phi / S[-1, -1])
            store.append([g, ratio, g**2, ratio**2, g * ratio])
    before, after = np.array(before), np.array(after)
    assert np.mean(before[:, :2] != after[:, :2]) > 0.9, "the chain must move"
    change = after - before
    return np.abs(change.mean(axis=0) / stats.sem(change)).max()


@pytest.mark.parametrize("n", [2, 12])
@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_the_papers_sampler_keeps_the_joint_distribution(prior, n):
    assert geweke(gibbs_steps, gibbs, prior, n) < 4


@pytest.mark.parametrize("n", [2, 12])
@pytest.mark.parametrize("prior", PRIORS[1:], ids=str)
def test_the_collapsed_sampler_keeps_the_joint_distribution(prior, n):
    assert geweke(collapsed_steps, collapsed, prior, n) < 4


def test_the_ridge_moves_keep_the_joint_distribution():
    assert geweke(ridge_steps, ridge, MODEL_2, 12) < 4


@pytest.mark.parametrize(
    ("steps", "module", "right", "wrong"),
    [
        (
            gibbs_steps,
            gibbs,
            "standard_gamma(beta / 2)",
            "standard_gamma(3 * beta / 2)",
        ),
        (gibbs_steps, gibbs, "log_jacobian = gamma", "log_jacobian = 0.0"),
        (ridge_steps, ridge, "log_prior = x - ", "log_prior = -"),
    ],
    ids=["shape p beta/2", "no Jacobian", "no Jacobian, collapsed"],
)
def test_the_test_fails_when_a_misprint_is_put_back(
    steps, module, right, wrong, tmp_path
):
    assert geweke(steps, mutated(module, right, wrong, tmp_path), MODEL_2, 12) > 10


@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_ranks_of_the_truth_are_uniform_through_fit(prior):
    rng, ranks = np.random.default_rng(1), []
    short = {} if prior.rotation_invariant else {"draws": 300, "chains": 1}
    for beta, sigma, X in simulate(prior, 5, 400, rng):
        posterior = hiwcov.fit(X + 3, prior, seed=rng, diagnose=False, **short)
        draws = posterior.sample(49, seed=rng)
        ranks.append(
            [
                np.sum(posterior.beta_quantile([0.2, 0.4, 0.6, 0.8]) < beta),
                np.sum(draws[:, 0, 0] < sigma[0, 0]) // 10,
                np.sum(draws[:, 0, 1] < sigma[0, 1]) // 10,
                np.sum(np.linalg.det(draws) < np.linalg.det(sigma)) // 10,
            ]
        )
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column, minlength=5)).pvalue > 1e-3


@pytest.mark.parametrize("C", [-20.0, 0.3, 2.0, 6.0])
def test_the_proposal_variance_is_the_conditional_variance(C):
    prior = MODEL_2.beta_prior(P)
    gamma = np.linspace(-25, 8, 20_001)
    beta = P + 1 + np.exp(gamma)
    log_density = beta * C - 2.5 * np.log(beta) - multigammaln(beta / 2, P) + gamma
    exact = np.cov(gamma, aweights=np.exp(log_density - log_density.max()), ddof=0)
    assert conditional_variance(C, P, prior) == pytest.approx(exact, rel=1e-4)
    table = stride_table(P, prior)
    assert stride(table, C, P) == pytest.approx(np.sqrt(2 * exact), rel=2e-2)
