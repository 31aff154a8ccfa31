"""The given target and the factor target."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import solve_triangular

import hiwcov
from hiwcov import EqualVariance, FactorTarget, GivenTarget
from tests.support import assert_same_matrix, gaussian, quick_fit

TARGET = 0.6 ** np.abs(np.subtract.outer(range(4), range(4))) * np.outer(
    [1, 2, 3, 4], [1, 2, 3, 4]
)


@pytest.mark.parametrize("rows", [4, 20])
def test_a_given_target_is_model_1_after_any_whitening(rows):
    X, (values, vectors) = gaussian(rows, 4), np.linalg.eigh(TARGET)
    root = vectors * np.sqrt(values)
    white = quick_fit(np.linalg.solve(root, X.T).T, EqualVariance())
    fit = quick_fit(X, GivenTarget(7 * TARGET))
    for loss in "frobenius", "stein":
        assert_same_matrix(fit.covariance(loss), root @ white.covariance(loss) @ root.T)
    density = white.predictive_log_density(np.linalg.solve(root, X[0]))
    jacobian = np.log(values).sum() / 2
    assert fit.predictive_log_density(X[0]) == pytest.approx(density - jacobian)
    weights = np.arange(4.0)
    assert fit.value_at_risk(weights) == pytest.approx(
        white.value_at_risk(root.T @ weights)
    )


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 2, 1, 0], [2, 0, 3, 1]])
def test_a_large_column_does_not_drown_the_others_in_any_order(order):
    X = gaussian(30, 4) * [1e-12, 1e-4, 1e4, 1e12]
    # With the small columns first, plain whitening loses nothing.
    root = np.linalg.cholesky(TARGET)
    white = solve_triangular(root, X.T, lower=True).T
    exact = quick_fit(white, EqualVariance())
    moved = np.ix_(order, order)
    fit = quick_fit(X[:, order], GivenTarget(TARGET[moved]))
    for loss in "frobenius", "stein":
        expected = root @ exact.covariance(loss) @ root.T
        assert_same_matrix(fit.covariance(loss), expected[moved])
    density = exact.predictive_log_density(white[0]) - np.log(np.diag(root)).sum()
    assert fit.predictive_log_density(X[0, order]) == pytest.approx(density)


@pytest.mark.parametrize("method", ["quadrature", "augmented"])
@pytest.mark.parametrize(
    ("units", "target_units", "message"),
    [
        ([1e-70, 1, 1, 1], np.ones(4), "columns 0, .* over the target's"),
        (1, [1e70, 1, 1, 1], "columns 0, .* over the target's"),
        (1e100, np.full(4, 1e-100), "would overflow"),
        (1e-100, np.full(4, 1e100), "would overflow"),
        ([1e120, 1e120, 1, 1], [1e120, 1e70, 1, 1], "would overflow"),
    ],
)
def test_scales_too_far_from_the_targets_are_refused(
    units, target_units, message, method
):
    prior = GivenTarget(TARGET * np.outer(target_units, target_units))
    with pytest.raises(ValueError, match=message):
        quick_fit(gaussian(10, 4) * units, prior, method=method)


def test_a_rank_that_whitening_would_lose_is_refused():
    # Both last columns become 1e5 times the first, plus a trace of their own.
    root = np.array([[1, 0, 0], [1, 1e-5, 0], [1, 0, 1e-5]])
    X = gaussian(30, 3) * [1, 0.002, 0.002]
    X[:, 2] = X[:, 1] + 1e-4 * X[:, 2]
    with pytest.raises(ValueError, match="Whitened by the target"):
        quick_fit(X, GivenTarget(root @ root.T))


def test_the_sampler_agrees_with_quadrature_for_a_given_target():
    X, prior = gaussian(40, 4), GivenTarget(TARGET)
    holed = np.vstack([X, [*X.mean(axis=0)[:1], np.nan, np.nan, np.nan]])
    exact = quick_fit(X, prior).covariance()
    for data, options in (X, {}), (holed, {"missing": "infer"}):
        fit = quick_fit(data, prior, method="augmented", draws=3000, **options)
        assert fit.chains["beta"].shape == (1, 3000)
        assert_same_matrix(fit.covariance(), exact, 0.04)


@pytest.mark.parametrize("rows", [3, 40])
def test_the_sampler_shrinks_as_far_as_quadrature_when_the_target_is_true(rows):
    X = np.random.default_rng(0).multivariate_normal(np.zeros(4), TARGET, rows)
    exact = quick_fit(X, GivenTarget(TARGET), assume_centered=True)
    fit = quick_fit(
        X, GivenTarget(TARGET), assume_centered=True, method="augmented", draws=3000
    )
    assert fit.shrinkage == pytest.approx(exact.shrinkage, abs=0.02)
    assert_same_matrix(fit.covariance("stein"), exact.covariance("stein"), 0.03)


def test_a_given_target_is_aligned_by_label():
    X = pd.DataFrame(gaussian(10, 4), columns=list("abcd"))
    target = pd.DataFrame(TARGET, X.columns, X.columns)
    shuffled = GivenTarget(target.loc[list("dacb"), list("dacb")])
    expected = quick_fit(X, GivenTarget(TARGET)).covariance()
    assert_same_matrix(quick_fit(X, shuffled).covariance(), expected.to_numpy())
    with pytest.raises(ValueError, match="'z'"):
        quick_fit(X.rename(columns={"a": "z"}), shuffled)
    with pytest.raises(ValueError, match="label"):
        quick_fit(X.to_numpy(), shuffled)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones((4, 4)), "positive definite"),
        (np.triu(TARGET), "symmetric"),
        (np.eye(3), "3 x 3"),
    ],
)
def test_a_bad_target_is_refused(matrix, message):
    with pytest.raises(ValueError, match=message):
        hiwcov.fit(gaussian(10, 4), GivenTarget(matrix))


def test_a_later_change_to_the_users_matrix_does_not_reach_the_prior():
    matrix = TARGET.copy()
    prior = GivenTarget(matrix)
    matrix[0, 0] = 99
    assert prior == GivenTarget(TARGET) != GivenTarget(matrix)


@pytest.mark.parametrize("true_factors", [0, 1, 2])
def test_factors_that_are_not_needed_are_switched_off(true_factors):
    rng = np.random.default_rng(true_factors)
    shared = rng.normal(size=(50, true_factors)) @ rng.normal(size=(true_factors, 80))
    chains = quick_fit(shared + rng.normal(size=(50, 80)), FactorTarget(3)).chains
    Z = chains["loadings"][0] / np.sqrt(chains["phi"][0])[:, None]
    strengths = np.median(np.linalg.svdvals(Z) ** 2, axis=0)
    assert np.all(strengths[:true_factors] > 30) and np.all(
        strengths[true_factors:] < 3
    )


def test_the_factor_target_keeps_the_market():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 1)) + 1.4 * rng.normal(size=(100, 300))
    seen = X.mean(axis=1).var(ddof=1)
    kept = quick_fit(X, FactorTarget()).covariance().mean() / seen
    assert (
        0.9 < kept < 1.15
        and quick_fit(X, EqualVariance()).covariance().mean() < seen / 2
    )


@pytest.mark.parametrize(
    ("n", "p", "delta", "seed"), [(80, 70, 2, 3), (30, 6, 1.02, 0)]
)
def test_a_chain_that_visits_a_huge_beta_comes_back(n, p, delta, seed):
    """A poor start sends it there on nearly square data, and so does a δ near 1."""
    normal = np.random.default_rng(seed).standard_normal
    X = normal((n, 1)) + 1.2 * normal((n, p))
    fit = hiwcov.fit(X, FactorTarget(delta=delta), draws=200, diagnose=False)
    assert fit.diagnostics()["r_hat"].max() < 1.05
    assert fit.covariance().mean() == pytest.approx(np.cov(X.T).mean(), rel=0.2)


def test_the_default_chains_mix_on_one_strong_factor():
    normal = np.random.default_rng(4).standard_normal
    X = normal((40, 1)) + 0.05 * normal((40, 6))
    report = hiwcov.fit(X, FactorTarget(3), diagnose=False).diagnostics()
    assert report["ess_bulk"].min() > 1000 and report["r_hat"].max() < 1.01


@pytest.mark.parametrize("factors", [0, 1.5, "2", True])
def test_the_number_of_factors_is_a_count(factors):
    with pytest.raises((TypeError, ValueError), match="factors"):
        FactorTarget(factors)
