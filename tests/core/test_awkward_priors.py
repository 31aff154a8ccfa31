"""Priors that are far from the data, tie the scales together, or bound them.

The reference is differential evolution, on a density that is written out here.
"""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import hiwcov
from hiwcov import core
from tests.core.mutants import mutated
from tests.support import gaussian

P, N, LOWER = 3, 10, 4.0


def normal(x, sd):
    return -((x / sd) ** 2).sum(axis=-1) / 2


def deviations(x):
    return x - x.mean(axis=-1, keepdims=True)


# Each is a log density of x = log φ given β, and a way to draw x from a standard normal z.
FAMILY = {
    "log-normal targets": (
        lambda beta, x: normal(x - np.log(beta), 1),
        lambda beta, z: np.log(beta) + z,
    ),
    "pinned targets": (
        lambda beta, x: normal(x - np.log(beta), 0.03),
        lambda beta, z: np.log(beta) + 0.03 * z,
    ),
    "pinned means": (
        lambda beta, x: normal(x - np.log(beta - LOWER), 0.03),
        lambda beta, z: np.log(beta - LOWER) + 0.03 * z,
    ),
    "pinned scales": (
        lambda beta, x: normal(x - [0, 1, 2], 0.03),
        lambda beta, z: [0, 1, 2] + 0.03 * z,
    ),
    "pooled": (
        lambda beta, x: normal(deviations(x), 0.01) + normal(x - deviations(x), 3),
        lambda beta, z: 0.01 * deviations(z) + 3 * (z - deviations(z)),
    ),
    "bounded": (
        lambda beta, x: np.where(((x > 2) & (x < 2.2)).all(axis=-1), 0, -np.inf),
        lambda beta, z: 2 + 0.2 * stats.norm.cdf(z),
    ),
}


def prior_of(name):
    """β - LOWER is Gamma(2, scale 3)."""

    def log_density(beta, phi):
        excess, x = beta - LOWER, np.log(phi)
        return (
            np.log(excess)
            - excess / 3
            + FAMILY[name][0](beta[..., None], x)
            - x.sum(-1)
        )

    return core.Hyperprior(log_density, LOWER)


def draw_from_prior(name, count, rng):
    beta = LOWER + rng.gamma(2, 3, count)
    x = FAMILY[name][1](beta[:, None], rng.standard_normal((count, P)))
    return core.State(beta, np.exp(x))


def differential_evolution(S, name, rng, walkers=200, steps=900):
    """Ter Braak (2006): a walker moves by the difference of two in the other half."""
    prior = prior_of(name)

    def state_at(points):
        return core.State(LOWER + np.exp(points[..., 0]), np.exp(points[..., 1:]))

    def height(points):
        beta, phi = state_at(points)
        log_det = np.linalg.slogdet(S + phi[..., None] * np.eye(P)).logabsdet
        total = special.multigammaln((beta + N) / 2, P) - special.multigammaln(
            beta / 2, P
        )
        total += beta / 2 * np.log(phi).sum(axis=-1) - (beta + N) / 2 * log_det
        return total + prior.log_density(beta, phi) + points.sum(axis=-1)

    beta, phi = draw_from_prior(name, 2 * walkers, rng)
    points = np.log(np.c_[beta - LOWER, phi]).reshape(2, walkers, -1)
    heights, kept = height(points), []
    for step in range(2 * steps):
        half = step % 2
        one, other = points[1 - half, rng.integers(walkers, size=(2, walkers))]
        new = points[half] + rng.choice([0.1, 0.4, 0.8], (walkers, 1)) * (one - other)
        new_heights = height(new.clip(-25, 25))
        is_taken = np.log(rng.random(walkers)) < new_heights - heights[half]
        points[half, is_taken] = new[is_taken]
        heights[half, is_taken] = new_heights[is_taken]
        kept.append(points[half].copy())
    return state_at(np.array(kept[steps:]))


def watched(state):
    x = np.log(state.phi)
    return [
        state.beta,
        x[..., 0],
        x[..., 0] - x[..., 1],
        x[..., 2] - np.log(state.beta),
    ]


def worst_quantile(module, name, units):
    """The largest error, in any one chain's share of draws under a reference quartile."""
    X, rng = gaussian(N, P) * units, np.random.default_rng(0)
    theirs = differential_evolution(X.T @ X, name, rng)
    ours = module.sample(np.tile(X.T @ X, (24, 1, 1)), N, prior_of(name), rng, 300, 100)
    pooled, single = [], []
    for mine, reference in zip(watched(ours), watched(theirs), strict=True):
        for level in 0.25, 0.75:
            errors = (mine < np.quantile(reference, level)).mean(axis=0) - level
            pooled.append(abs(errors.mean()))
            single.append(errors.std())
    return max(pooled), max(single)


# The data are far below the prior's scales, or far above them.
UNITS = 3 * [[0.002, 0.01, 0.03], [1e3, 30, 200]]


@pytest.mark.parametrize(("name", "units"), list(zip(FAMILY, UNITS, strict=True)))
def test_the_chains_agree_with_a_sampler_that_shares_no_move(name, units):
    bias, scatter = worst_quantile(core, name, units)
    assert bias < 0.06 and scatter < 0.15


def test_without_the_walk_that_comparison_fails(tmp_path):
    frozen = mutated("if walks:", "if False:", tmp_path)
    assert worst_quantile(frozen, "log-normal targets", [0.002, 0.01, 0.03])[1] > 0.3


@pytest.mark.parametrize(("name", "n"), list(zip(FAMILY, 3 * [12, 2], strict=True)))
def test_a_sweep_keeps_the_joint_distribution(name, n):
    rng = np.random.default_rng(n)
    before = draw_from_prior(name, 4000, rng)
    Sigma = core.draw_covariance(np.zeros((P, P)), 0, before, rng)
    X = rng.standard_normal((4000, n, P)) @ np.linalg.cholesky(Sigma).mT
    after = before
    for _ in range(3):
        after = core.collapsed_sweep(X.mT @ X, n, prior_of(name), after, rng)
    data = np.log((X[..., 0] ** 2).sum(axis=-1))
    for old, new in zip(watched(before), watched(after), strict=True):
        assert np.mean(old != new) > 0.8, "the chains must move"
        for change in new - old, new**2 - old**2, (new - old) * data:
            assert abs(change.mean()) < 4.2 * stats.sem(change)


def convergence_warnings(X, prior, **options):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        posterior = hiwcov.fit(X, prior, assume_centered=True, **options)
    kind = hiwcov.ConvergenceWarning
    return posterior, [str(each.message) for each in seen if each.category is kind]


def pooling(*groups):
    def log_density(beta, phi):
        x = np.log(phi)
        ties = sum(normal(deviations(x[..., group]), 0.01) for group in groups)
        return -2 * np.log(beta) - x.sum(-1) + ties

    return core.Hyperprior(log_density, 6)


def test_tight_pooling_is_model_1_and_fit_is_content():
    X = gaussian(10, 5) * [0.3, 1, 1, 1, 3]
    pooled, complaints = convergence_warnings(
        X, pooling(slice(5)), chains=16, draws=500
    )
    exact = hiwcov.fit(X, hiwcov.EqualVariance(), assume_centered=True, diagnose=False)
    variances = [np.diag(fit.covariance("stein")) for fit in (pooled, exact)]
    assert_allclose(*variances, rtol=0.03)
    assert not complaints


def test_fit_sees_ratios_that_are_stuck_while_each_scale_moves(monkeypatch):
    monkeypatch.setattr(
        core.collapsed, "update_scales", lambda S, n, prior, state, *_: state
    )
    _, (complaint,) = convergence_warnings(gaussian(10, 3), core.model_2(3), draws=200)
    assert "R-hat of log phi ratio" in complaint


def test_scales_that_are_tied_in_two_groups_are_slow_and_fit_says_so():
    prior = pooling([0, 1], [2, 3, 4])
    _, (complaint,) = convergence_warnings(gaussian(10, 5), prior, draws=200)
    assert "log phi ratio" in complaint


def test_the_papers_sampler_under_a_far_prior_is_loud():
    X, prior = 0.01 * gaussian(N, P), prior_of("pooled")
    assert convergence_warnings(X, prior, method="gibbs", draws=200)[1]


def test_distant_modes_get_their_weights_and_a_short_fit_is_loud():
    def mixture(beta, phi):
        x = np.log(phi)
        peaks = -50 * (x - np.log(0.2)) ** 2, -50 * (x - np.log(8)) ** 2
        return (np.logaddexp(*peaks) - x).sum(axis=-1)

    X = np.random.default_rng(0).normal(size=(4, 2))
    prior = core.Hyperprior(mixture, 5, 5, True)
    grid = np.geomspace(0.05, 30, 2000)[:, None]
    likelihood = core.log_likelihood(X.T @ X, 4, 5, grid[..., None] * np.eye(2))
    mass = special.softmax(likelihood + mixture(5, grid) + np.log(grid[:, 0]))
    stack, rng = np.tile(X.T @ X, (300, 1, 1)), np.random.default_rng(0)
    draws = core.sample(stack, 4, prior, rng, 300, 200)
    upper_mode = mass[grid[:, 0] > 1.5].sum()
    assert 0.1 < upper_mode < 0.9
    assert abs(np.mean(draws.phi > 1.5) - upper_mode) < 0.04
    assert convergence_warnings(X, prior, draws=200)[1]


@pytest.mark.parametrize("name", [*FAMILY, "Model 1"])
def test_chains_start_apart_and_inside_the_prior(name):
    prior = core.model_1(P) if name == "Model 1" else prior_of(name)
    stack, rng = np.tile(9 * np.eye(P), (50, 1, 1)), np.random.default_rng(0)
    state = core.start(stack, N, prior, rng)
    assert np.isfinite(prior.log_density(*state)).all()
    assert len(np.unique(state.beta)) == 50
    assert np.log(state.phi).std(axis=0).min() > (0.02 if name == "bounded" else 0.8)
