"""The core's two sweeps, against three references that share no code with them."""

import json
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import hiwcov
from hiwcov import core
from tests.core.mutants import mutated
from tests.support import PAPER_PRIORS, ROOT, assert_same_matrix, gaussian

P = 3
SWEEPS = ["gibbs_sweep", "collapsed_sweep"]
REFERENCE = json.loads((ROOT / "tests/compiled/reference_posteriors.json").read_bytes())
PRIORS = {
    "model1": core.model_1,
    "model2": core.model_2,
    "daniels_kass": core.daniels_kass,
}


def log_density(beta, phi):
    """β - P is Gamma(2, scale 3), and given β each φ is lognormal about β."""
    log_phi = stats.lognorm.logpdf(phi, 0.5, scale=beta[..., None]).sum(axis=-1)
    return stats.gamma.logpdf(beta, 2, P, 3) + log_phi


def proper_prior(kind, count, rng):
    """A prior that can be sampled, and draws from it."""
    if kind == "Huang-Wand":
        phi = rng.gamma(0.5, 2 * 3 * 1.5**2, (count, P))
        return core.huang_wand(P, 3, 1.5), core.State(np.full(count, P + 2.0), phi)
    beta = stats.gamma.rvs(2, P, 3, count, random_state=rng)
    upper = 12 if kind == "bounded" else np.inf
    beta = beta[beta < upper]
    width = 1 if kind == "common" else P
    phi = beta[:, None] * rng.lognormal(0, 0.5, (len(beta), width))
    return core.Hyperprior(log_density, P, upper, width == 1), core.State(beta, phi)


def scatter_matrices(state, n, rng):
    """Each row of X is Student-t given the rows before, so Σ is never drawn."""
    S = np.zeros((len(state.beta), P, P))
    for row in range(n):
        root = np.linalg.cholesky(S + state.phi[..., None] * np.eye(P))
        size = np.sqrt(rng.chisquare(state.beta + row - P + 1))[:, None, None]
        x = root @ rng.standard_normal((len(S), P, 1)) / size
        S += x @ x.mT
    return S


def geweke(sweep, kind, n):
    """The largest z-score for a change in a moment, over sweeps from the truth."""
    rng = np.random.default_rng(n)
    prior, state = proper_prior(kind, 6000, rng)
    S = scatter_matrices(state, n, rng)

    def moments(beta, phi):
        g, x = np.log(beta - P), np.log(phi[:, -1])
        ratio = x - np.log(S[:, -1, -1])
        return np.array([x, ratio, x**2, ratio**2, g * ratio, g, g**2])

    before = moments(*state)
    for _ in range(3):
        state = sweep(S, n, prior, state, rng)
    change = moments(*state) - before
    if kind == "Huang-Wand" or isinstance(sweep, partial):
        change = change[:5]  # β stays
    assert np.mean(change != 0) > 0.7, "the chains must move"
    return np.abs(change.mean(axis=1) / stats.sem(change, axis=1)).max()


def sweep_of(module, name):
    """The moves that follow the walks would hide a mistake in them, so try them alone."""
    if name == "walks":
        return partial(module.collapsed.make_moves, moves=[], walks=4)
    return getattr(module, name)


@pytest.mark.parametrize(
    ("kind", "n"), [("separate", 12), ("common", 12), ("bounded", 2), ("Huang-Wand", 2)]
)
@pytest.mark.parametrize("sweep", SWEEPS)
def test_a_sweep_keeps_the_joint_distribution(sweep, kind, n):
    assert geweke(sweep_of(core, sweep), kind, n) < 4


def test_the_updates_of_the_scales_keep_it_alone():
    assert geweke(sweep_of(core, "walks"), "separate", 12) < 4


@pytest.mark.parametrize(
    ("sweep", "right", "wrong"),
    [
        ("gibbs_sweep", "log_jacobian\n\n    return", "0\n\n    return"),
        ("gibbs_sweep", "rates = state.beta / 2", "rates = (state.beta + 1) / 2"),
        ("collapsed_sweep", "new_height + log_ratio", "new_height"),
        ("collapsed_sweep", " + np.log(state.phi).sum(axis=-1)", ""),
        ("collapsed_sweep", "ratios / factor", "ratios * factor"),
        ("walks", "n / 2 * np.log(c + phi_j)", "n * np.log(c + phi_j)"),
    ],
)
def test_gewekes_test_sees_a_slip(sweep, right, wrong, tmp_path):
    assert geweke(sweep_of(mutated(right, wrong, tmp_path), sweep), "separate", 12) > 8


def assert_agree(runs, expected, their_error=0.0, precision=0.02):
    error = np.hypot(stats.sem(runs), their_error)
    assert np.all(np.abs(runs.mean(axis=0) - expected) < 4.5 * error + 1e-12)
    assert error.max() < precision * np.abs(expected).max()


@pytest.mark.parametrize("kind", ["common", "Huang-Wand"])
def test_both_estimates_against_importance_sampling_from_the_prior(kind):
    rng, n = np.random.default_rng(1), 4
    X = gaussian(n, P)
    prior, (beta, phi) = proper_prior(kind, 400_000, rng)
    Phi = phi[..., None] * np.eye(P)
    total = X.T @ X + Phi
    log_weights = (
        special.multigammaln((beta + n) / 2, P)
        - special.multigammaln(beta / 2, P)
        + beta / 2 * np.log(np.linalg.det(Phi))
        - (beta + n) / 2 * np.log(np.linalg.det(total))
    )
    weights = special.softmax(log_weights)[:, None, None]
    given_each = {
        "mean": total / (beta + n - P - 1)[:, None, None],
        "precision": (beta + n)[:, None, None] * np.linalg.inv(total),
    }
    S = np.broadcast_to(X.T @ X, (60, P, P))
    draws = core.sample(S, n, prior, rng, 400, 50)
    ours = {
        "mean": core.posterior_mean(S, n, draws),
        "precision": np.linalg.inv(core.stein_estimate(S, n, draws)),
    }
    for name, values in given_each.items():
        expected = (weights * values).sum(axis=0)
        error = np.sqrt((weights**2 * (values - expected) ** 2).sum(axis=0))
        assert_agree(ours[name], expected, error)


@pytest.mark.parametrize("model", PRIORS)
def test_the_reference_posteriors(model):
    X, reference = np.array(REFERENCE["X"]), REFERENCE[model]
    S = np.broadcast_to(X.T @ X, (120, 5, 5))
    draws = core.sample(S, 5, PRIORS[model](5), np.random.default_rng(0), 500, 50)
    estimates = {"stein": core.stein_estimate, "frobenius": core.posterior_mean}
    for name, estimate in estimates.items():
        runs = np.diagonal(estimate(S, 5, draws), axis1=1, axis2=2)
        assert_agree(runs, reference[name], np.array(reference.get(f"{name}_se", 0)))
    below = draws.beta[..., None] < reference["beta_quantiles"]
    assert_allclose(below.mean(axis=(0, 1)), [0.1, 0.5, 0.9], atol=0.015)


@pytest.mark.parametrize(
    ("model", "prior", "n"), list(zip(PRIORS, PAPER_PRIORS, [4, 4, 30], strict=True))
)
def test_the_compiled_methods_agree_with_the_core(model, prior, n):
    X = gaussian(n, 6) + gaussian(n, 1, seed=1)
    S = np.broadcast_to(X.T @ X, (80, 6, 6))
    draws = core.sample(S, n, PRIORS[model](6), np.random.default_rng(0), 300, 30)
    long = {} if model == "model1" else {"draws": 10_000}
    fitted = hiwcov.fit(X, prior, assume_centered=True, diagnose=False, **long)
    precision = np.linalg.inv(core.stein_estimate(S, n, draws)).mean(axis=0)
    assert_same_matrix(fitted.precision(), precision, 0.03)
    mean = core.posterior_mean(S, n, draws).mean(axis=0)
    assert_same_matrix(fitted.covariance("frobenius"), mean, 0.06)
    assert abs(np.mean(draws.beta < fitted.beta_quantile(0.5)) - 0.5) < 0.03


def test_the_compiled_sampler_of_the_paper_accepts_as_often_as_the_cores():
    X = gaussian(30, 4) + 2 * gaussian(30, 1, seed=1)
    S, rng = np.broadcast_to(X.T @ X, (40, 4, 4)), np.random.default_rng(0)
    plain = core.sample(S, 30, core.model_2(4), rng, 300, sweep=core.gibbs_sweep).beta.T
    options = {"method": "gibbs", "assume_centered": True, "diagnose": False}
    compiled = hiwcov.fit(X, hiwcov.UnequalVariance(), **options).chains["beta"]
    rates = [np.mean(np.diff(chains) != 0) for chains in (plain, compiled)]
    assert np.ptp(rates) < 0.02
    assert abs(np.mean(plain < np.median(compiled)) - 0.5) < 0.05
