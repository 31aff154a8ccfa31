"""Each rival against an independent version of it."""

import numpy as np
import pytest
from sklearn import covariance

from hiwcov.extensions.holdout.rivals import RIVALS, quadratic_inverse


def normal_rows(truth, rows):
    X = np.random.default_rng(0).standard_normal((rows, len(truth)))
    return X @ np.linalg.cholesky(truth).T


def autoregressive(p):
    return 0.7 ** np.abs(np.subtract.outer(range(p), range(p)))


def test_the_sample_covariance_is_numpys():
    X = normal_rows(autoregressive(4), 9) + 50
    np.testing.assert_allclose(RIVALS["Sample"](X), np.cov(X.T))


@pytest.mark.parametrize("name", RIVALS)
def test_every_rival_follows_the_units_and_ignores_the_mean(name):
    X = normal_rows(autoregressive(4), 12)
    units = np.array([1e-3, 1.0, 20.0, 1e4])
    back = RIVALS[name]((X + 1000) * units) / np.outer(units, units)
    np.testing.assert_allclose(back, RIVALS[name](X), atol=1e-6)


@pytest.mark.parametrize("rows, penalty", [(40, 0.01), (40, 0.3), (15, 0.03), (7, 0.1)])
@pytest.mark.filterwarnings("ignore:Objective did not converge")
def test_the_lasso_is_not_handicapped_by_stopping_early(rows, penalty):
    X = normal_rows(autoregressive(10), rows)
    X /= X.std(axis=0, ddof=1)
    exact = covariance.graphical_lasso(np.cov(X.T), penalty, tol=1e-8, enet_tol=1e-10)
    ratios = np.linalg.eigvals(RIVALS[f"Graphical lasso, {penalty}"](X) @ exact[1])
    np.testing.assert_allclose(ratios, 1, atol=0.03)


@pytest.mark.parametrize("rows", [3, 6, 30])
def test_qis_follows_the_formulas_in_real_numbers(rows):
    X, n, p = normal_rows(autoregressive(6), rows), rows, 6
    values, vectors = np.linalg.eigh(X.T @ X / rows)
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
    X = normal_rows(truth, rows)
    _, vectors = np.linalg.eigh(S := X.T @ X / rows)
    oracle = vectors * np.diag(vectors.T @ truth @ vectors) @ vectors.T
    left = np.sum((quadratic_inverse(X) - oracle) ** 2) / np.sum((S - oracle) ** 2)
    assert left < 0.05


def test_qis_stays_positive_definite_with_a_repeated_row():
    X = normal_rows(autoregressive(8), 5)[[0, 0, 1, 2, 3, 4]]
    assert np.linalg.eigvalsh(quadratic_inverse(X))[0] > 1e-3
