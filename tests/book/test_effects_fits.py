"""The random-effects recipe is right on neighbours of the chapter's examples."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, stats

from hiwcov import ConvergenceWarning, core
from tests.book.cells import defined
from tests.book.effects_recipe import copied_recipe, orthodont

recipe = SimpleNamespace(**copied_recipe())
learnt_beta = defined("larger-model", "Recipe, cell 1", "def proper_prior(")[
    "proper_prior"
]
# The chains are short, and any other warning would be a false alarm.
pytestmark = pytest.mark.filterwarnings(
    "ignore::hiwcov.ConvergenceWarning", "error::hiwcov.ModelWarning"
)

GROUP = np.repeat(np.arange(40), 10)
ONE, TIME = np.ones(400), np.tile(np.arange(10) - 4.5, 40)
LINE = np.column_stack([ONE, TIME])
OTHERS = np.random.default_rng(0).normal(size=(400, 2))
UNEQUAL = np.repeat(np.arange(80), np.tile([1, 1, 2, 4, 17], 16))


def responses(X, group, sd, noise, correlation=0.0):
    rng = np.random.default_rng(1)
    p = X.shape[1]
    root = np.linalg.cholesky(correlation + (1 - correlation) * np.eye(p))
    effects = rng.standard_normal((group.max() + 1, p)) @ root.T * sd
    return rng.normal((X * (1 + effects[group])).sum(axis=1), noise)


def fit(y, X, labels, iterations=300, **options):
    rng = np.random.default_rng(2)
    return recipe.fit_random_effects(
        y, X, labels, rng, iterations=iterations, **options
    )


def maximum_likelihood(y, X, group, sd, noise):
    """μ, Σ and σ², from each group's full covariance matrix, starting at the truth."""
    p = X.shape[1]
    sizes = np.bincount(group)
    stacks = [
        np.flatnonzero(sizes[group] == size).reshape(-1, size) for size in set(sizes)
    ]

    def unpack(theta):
        root = np.diag(sd)
        root[np.tril_indices(p)] += theta[p:-1] * np.array(sd)[np.tril_indices(p)[0]]
        return 1 + theta[:p] * sd, root @ root.T, noise**2 * np.exp(theta[-1])

    def deviance(theta):
        mu, Sigma, variance = unpack(theta)
        total = 0
        for rows in stacks:
            V = X[rows] @ Sigma @ X[rows].mT + variance * np.eye(rows.shape[1])
            r = (y - X @ mu)[rows][..., None]
            total += np.linalg.slogdet(V)[1].sum() + (r * np.linalg.solve(V, r)).sum()
        return total

    start = np.zeros(p + p * (p + 1) // 2 + 1)
    return unpack(optimize.minimize(deviance, start, options={"eps": 1e-5}).x)


@pytest.mark.parametrize(
    "X, group, sd, noise, correlation",
    [
        pytest.param(ONE[:, None], GROUP, [2.0], 1, 0, id="p = 1"),
        pytest.param(TIME[:, None] + 6, GROUP, [0.5], 1, 0, id="no intercept"),
        pytest.param(np.eye(3)[np.arange(400) % 3], GROUP, [0.3] * 3, 0.2, 0.8, id="3"),
        pytest.param(np.c_[LINE, OTHERS], GROUP, [1, 0.3, 1, 2], 1, 0.4, id="p = 4"),
        pytest.param(np.c_[OTHERS[:, 0], ONE], UNEQUAL, [1.0, 2], 1, 0, id="unequal"),
        pytest.param(LINE, GROUP, [10.0, 1], 0.01, 0, id="little noise"),
    ],
)
def test_the_posterior_is_near_the_maximum_of_the_likelihood(
    X, group, sd, noise, correlation
):
    y = responses(X, group, sd, noise, correlation)
    found = fit(y, X, group)
    p = X.shape[1]
    assert found.Sigma.shape == (240, 4, p, p) and found.beta.shape == (240, 4)
    best = maximum_likelihood(y, X, group, sd, noise)
    for draws, value in zip([found.mu, found.Sigma, found.noise], best, strict=True):
        low, high = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
        assert np.all((low < value) & (value < high))
    assert np.median(found.noise) == pytest.approx(best[2], rel=0.03)
    variances = np.median(found.Sigma, axis=(0, 1)).diagonal()
    assert variances == pytest.approx(best[1].diagonal(), rel=0.2)


def test_scales_that_are_given_are_used():
    assert np.sqrt(np.median(fit(*orthodont(), 100, noise_scale=10).noise)) > 1.9
    assert np.median(fit(*orthodont(), 100, scale=1e-4).Sigma[..., 1, 1]) < 1e-4


@pytest.mark.parametrize(
    "X, change",
    [
        pytest.param(LINE, [[1, 2015.5], [0, 1]], id="calendar years"),
        pytest.param(LINE, [[1, 1.7e9], [0, 86400]], id="seconds since 1970"),
        pytest.param(LINE, [[3, 0], [0, 1e-9]], id="tiny units"),
        pytest.param(
            np.c_[LINE, TIME**2],
            [[1, 2015, 2015**2], [0, 1, 2 * 2015], [0, 0, 1]],
            id="years and their squares",
        ),
    ],
)
@pytest.mark.parametrize("unit, offset", [(1e-8, 0), (1e6, 1e12)])
def test_other_units_and_origins_give_the_same_draws_recoded(X, change, unit, offset):
    y = responses(X, GROUP, 0.3, 1)
    plain = fit(y, X, GROUP, iterations=20)
    other = fit(unit * y + offset, X @ change, GROUP, iterations=20)
    undo = np.linalg.inv(change)
    mu = (unit * plain.mu + offset * np.eye(len(undo))[0]) @ undo.T
    assert other.mu == pytest.approx(mu, rel=1e-5, abs=0)
    Sigma = unit**2 * undo @ plain.Sigma @ undo.T
    assert other.Sigma == pytest.approx(Sigma, rel=1e-5, abs=0)
    assert other.noise == pytest.approx(unit**2 * plain.noise, rel=1e-5, abs=0)


def test_a_variance_of_zero_is_found_beside_a_correlated_predictor():
    X = np.c_[ONE, OTHERS @ [[1, 0.7], [0, 0.7]]]
    summary = fit(responses(X, GROUP, [1, 0, 1], 0.3), X, GROUP, iterations=600).summary
    assert summary.loc["sd of column 1 slopes", "5%"] < 0.03
    assert summary.loc["sd of column 1 slopes", "95%"] < 0.2


def test_near_zero_the_stretch_mixes_faster_and_keeps_the_exact_posterior():
    """With one effect and β fixed, the posterior is an integral over two variances."""
    group, X, beta, scale = GROUP[:100], ONE[:100, None], 6, 0.2
    y = responses(X, group, 0, 1)
    edges = np.linspace(0, 1.5, 601)
    sd, noise = np.meshgrid((edges[1:] + edges[:-1]) / 2, np.linspace(0.3, 2, 200))
    means = y.reshape(10, 10).mean(axis=1)
    within = ((y - means[group]) ** 2).sum()
    of_means = sd**2 + noise / 10
    # Under this prior sd / scale is half-t, and μ's is flat enough to integrate out.
    density = stats.t.pdf(sd / scale, beta) * stats.invgamma.pdf(noise, 1)
    density *= noise**-45 * np.exp(-within / 2 / noise)
    density *= of_means**-4.5 * np.exp(-10 * means.var() / 2 / of_means)
    exact = density.sum(axis=0).cumsum() / density.sum()
    levels = [0.1, 0.5, 0.9]
    cuts = np.interp(levels, exact, edges[1:])

    def sampled_sd(names):
        prior = core.huang_wand(1, beta, scale)
        rng = np.random.default_rng(0)
        chains = np.tile(y, (60, 1))
        draws, _ = names["run_chains"](chains, X, group, prior, 1e3, 1, 400, rng)
        return np.sqrt(draws.Sigma[100:, :, 0, 0])

    names = copied_recipe()
    with_move = sampled_sd(names)
    assert [(with_move < cut).mean() for cut in cuts] == pytest.approx(
        levels, abs=0.015
    )
    names["stretch"] = lambda r, X, g, effects, n, p, state, rng: (effects, state)
    ess = recipe.array_stats.ess
    assert ess(with_move.T) > 5 * ess(sampled_sd(names).T)


def test_draw_coefficients_has_the_moments_of_the_full_joint_normal():
    rng, count = np.random.default_rng(0), 40_000
    group = np.array([0, 1, 1, 1])
    X, y = rng.normal(size=(4, 2)), rng.normal(size=4)
    Sigma, noise, mean_scale = np.array([[2, 0.6], [0.6, 0.5]]), 0.3, 1.5
    design = np.hstack([X, X * (group == 0)[:, None], X * (group == 1)[:, None]])
    precision = np.kron(np.diag([0, 1, 1]), np.linalg.inv(Sigma))
    precision[:2, :2] = np.eye(2) / mean_scale**2
    precision += design.T @ design / noise

    XtX = recipe.group_sums(X[:, :, None] * X[:, None], group)
    Xty = recipe.group_sums(X * y[:, None], group)[..., None]
    mu, effects = recipe.draw_coefficients(
        XtX, Xty, Sigma[None], np.full(count, noise), mean_scale, rng
    )
    errors = np.hstack([mu, effects.reshape(count, 4)])
    errors -= np.linalg.solve(precision, design.T @ y / noise)
    white = errors @ np.linalg.cholesky(precision)
    assert white.mean(axis=0) == pytest.approx(0, abs=0.025)
    assert np.cov(white.T) == pytest.approx(np.eye(6), abs=0.035)


def test_the_chains_start_apart_and_a_frozen_beta_draws_a_warning(monkeypatch):
    y = responses(LINE, GROUP, [1, 0.3], 1)
    Sigma, noise = recipe.start_apart(
        np.tile(y, (8, 1)), LINE, np.random.default_rng(0)
    )
    assert np.ptp(np.log(Sigma[:, 1, 1])) > 2 and np.ptp(np.log(noise)) > 2

    def frozen(S, n, prior, state, rng):
        return state

    monkeypatch.setattr(core, "collapsed_sampler", lambda *_: frozen)
    with np.errstate(all="ignore"), pytest.warns(ConvergenceWarning, match=r"\(beta\)"):
        fit(y, LINE, GROUP, iterations=100, prior=learnt_beta)
