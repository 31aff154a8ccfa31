"""Each rival against an independent version of it."""

import numpy as np
import pytest
from sklearn import covariance

from hiwcov.extensions.holdout.rivals import (
    RIVALS,
    factor_analysis,
    graphical_lasso,
    quadratic_inverse,
)


def centred(truth, rows, seed=0):
    X = np.random.default_rng(seed).standard_normal((rows, len(truth)))
    X = X @ np.linalg.cholesky(truth).T
    return X - X.mean(axis=0)


def autoregressive(p):
    return 0.7 ** np.abs(np.subtract.outer(range(p), range(p)))


def test_ledoit_wolf_is_scikit_learns():
    X = centred(autoregressive(8), 6)
    ours = RIVALS["Ledoit–Wolf"].estimate(X, None)
    np.testing.assert_allclose(ours, covariance.ledoit_wolf(X)[0])


@pytest.mark.parametrize("rows, penalty", [(40, 0.05), (40, 0.3), (7, 0.2), (7, 1.5)])
def test_the_lasso_is_scikit_learns(rows, penalty):
    R = np.corrcoef(centred(autoregressive(10), rows).T)
    theirs, _ = covariance.graphical_lasso(R, penalty, tol=1e-8, enet_tol=1e-10)
    np.testing.assert_allclose(graphical_lasso(R, penalty, 1e-6), theirs, atol=1e-5)
    np.testing.assert_allclose(graphical_lasso(R, penalty), theirs, atol=penalty / 100)


@pytest.mark.parametrize("rows", [4, 7, 30])
def test_qis_follows_the_formulas_in_real_numbers(rows):
    X, n, p = centred(autoregressive(6), rows), rows - 1, 6
    values, vectors = np.linalg.eigh(np.cov(X.T))
    c, u = p / n, 1 / values[-min(n, p) :]
    h, shrunk = min(c**2, c**-2) ** 0.35 / p**0.35, []
    for x in u:
        theta = np.mean(u * (u - x) / ((u - x) ** 2 + h**2 * u**2))
        conjugate = np.mean(h * u**2 / ((u - x) ** 2 + h**2 * u**2))
        amplitude = theta**2 + conjugate**2
        full = (1 - c) ** 2 + 2 * c * (1 - c) * theta + c**2 * amplitude
        shrunk.append(1 / (x * (full if c <= 1 else amplitude)))
    shrunk = np.array([1 / ((c - 1) * u.mean()) for _ in range(p - n)] + shrunk)
    expected = vectors * (shrunk * values.sum() / shrunk.sum()) @ vectors.T
    np.testing.assert_allclose(quadratic_inverse(X), expected)


@pytest.mark.parametrize("rows", [100, 600])
def test_qis_comes_near_the_best_eigenvalues_for_the_samples_eigenvectors(rows):
    truth = np.diag(np.repeat([1.0, 3.0, 10.0], [40, 80, 80]))
    X = centred(truth, rows)
    _, vectors = np.linalg.eigh(S := np.cov(X.T))
    oracle = vectors * np.diag(vectors.T @ truth @ vectors) @ vectors.T
    left = np.sum((quadratic_inverse(X) - oracle) ** 2) / np.sum((S - oracle) ** 2)
    assert left < 0.05


def test_qis_stays_positive_definite_with_a_repeated_row():
    X = centred(autoregressive(8), 5)[[0, 0, 1, 2, 3, 4]]
    assert np.linalg.eigvalsh(quadratic_inverse(X - X.mean(axis=0)))[0] > 1e-3


def test_factor_analysis_recovers_a_factor_model():
    loadings = np.linspace(0.3, 0.9, 6)
    truth = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    np.testing.assert_allclose(
        factor_analysis(centred(truth, 20_000), 1), truth, atol=0.04
    )
