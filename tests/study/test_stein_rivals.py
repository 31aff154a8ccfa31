"""The rivals for Stein's loss, against exact risks, limits and an oracle."""

import numpy as np
import pytest
from scipy import special, stats

from hiwcov import study
from hiwcov.study.stein_rivals import dey_srinivasan, james_stein, linear_inverse

RIVALS = [james_stein, dey_srinivasan, linear_inverse]


def losses(estimator, truth, n, replicates=1500):
    normals = np.random.default_rng(0).standard_normal((replicates, n, len(truth)))
    data = normals @ np.linalg.cholesky(truth).T
    return np.array([study.stein_loss(estimator(X), truth) for X in data])


def minimax_risk(n, p):
    i = np.arange(1, p + 1)
    mean_log_chi_square = special.digamma((n - i + 1) / 2) + np.log(2)
    return np.sum(np.log(n + p + 1 - 2 * i) - mean_log_chi_square)


@pytest.mark.parametrize(("name", "n"), [("A", 5), ("C1", 12)])
def test_james_stein_has_the_minimax_risk(name, n):
    values = losses(james_stein, study.paper_matrices()[name], n)
    assert abs(values.mean() - minimax_risk(n, 5)) < 4 * stats.sem(values)


def test_dey_srinivasan_improves_on_james_stein():
    values = losses(dey_srinivasan, study.paper_matrices()["C1"], 5)
    assert values.mean() + 4 * stats.sem(values) < minimax_risk(5, 5)


def test_the_two_agree_when_the_variances_fall_steeply():
    scales = np.array([1, 1e-4, 1e-8])
    X = np.random.default_rng(1).standard_normal((6, 3)) * scales
    ours, theirs = (f(X) / np.outer(scales, scales) for f in RIVALS[:2])
    np.testing.assert_allclose(ours, theirs, atol=1e-5)


def test_linear_inverse_follows_its_formula_term_by_term():
    n, p = 7, 6
    X = np.random.default_rng(2).standard_normal((n, p))
    values, vectors = np.linalg.eigh(X.T @ X / n)
    c, h, inverses = p / n, (p / n) ** 0.7 * p**-0.35, 1 / values
    shrunk = []
    for x in inverses:
        theta = np.mean([y * (y - x) / ((y - x) ** 2 + h**2 * y**2) for y in inverses])
        shrunk.append(max((1 - c) * x + 2 * c * x * theta, inverses.min()))
    np.testing.assert_allclose(linear_inverse(X), vectors / shrunk @ vectors.T)


def test_linear_inverse_nears_the_oracle_in_high_dimensions():
    spectrum = np.repeat([1.0, 3.0, 10.0], [60, 120, 120])
    X = np.random.default_rng(3).standard_normal((900, 300)) * np.sqrt(spectrum)
    vectors = np.linalg.eigh(X.T @ X)[1]
    oracle = vectors / (1 / spectrum @ vectors**2) @ vectors.T
    best, ours, plain = (
        study.stein_loss(estimate, np.diag(spectrum))
        for estimate in (oracle, linear_inverse(X), study.mle(X))
    )
    assert 0 < ours - best < 0.03 * (plain - best)


@pytest.mark.parametrize("estimator", RIVALS)
def test_estimates_are_positive_definite_and_follow_the_unit(estimator):
    rng = np.random.default_rng(4)
    for p in rng.integers(1, 9, 40):
        X = rng.standard_normal((p + rng.integers(3), p)) * 10 ** rng.uniform(-1, 1, p)
        estimate = estimator(X)
        assert np.linalg.eigvalsh(estimate)[0] > 0
        assert np.allclose(estimator(1e6 * X) / 1e12, estimate)


@pytest.mark.parametrize("estimator", RIVALS)
@pytest.mark.parametrize("X", [np.eye(3)[:2], np.ones((5, 2)), np.zeros((3, 1))])
def test_a_singular_scatter_is_refused(estimator, X):
    with pytest.raises(ValueError, match="independent rows"):
        estimator(X)
