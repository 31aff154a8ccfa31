"""The modified reference prior's sampler, against a grid and importance sampling."""

import numpy as np
import pytest
from scipy import special, stats

from hiwcov.extensions.reference_prior import reference_prior


def test_two_columns_match_a_grid_over_the_whole_posterior():
    X = np.array([[2.0, 0.5], [-1.0, 0.3], [0.4, -0.6]])
    logs, angles = np.linspace(-7, 12, 120), np.linspace(0, np.pi, 48, endpoint=False)
    first, second, angle = (a.ravel() for a in np.meshgrid(logs, logs, angles))
    cos, sin = np.cos(angle), np.sin(angle)
    U = np.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1)
    precisions = U * np.exp(-np.c_[first, second])[:, None] @ U.transpose(0, 2, 1)
    log_prior = (first + second) / 4  # λ^(1/4 - 1) dλ, for the logarithms
    log_likelihood = -1.5 * (first + second) - (precisions * (X.T @ X)).sum((1, 2)) / 2
    weights = special.softmax(log_prior + log_likelihood)
    expected = np.linalg.inv(np.einsum("k,kij", weights, precisions))
    np.testing.assert_allclose(reference_prior(X, sweeps=200_000), expected, rtol=0.015)


def test_four_columns_match_importance_sampling():
    rng = np.random.default_rng(0)
    X, dof = rng.standard_normal((7, 4)) * [2, 1, 1, 0.7], 7 - 1 / 4
    U = stats.ortho_group.rvs(4, 100_000, random_state=rng)
    squares = ((X @ U) ** 2).sum(axis=1)
    weights = special.softmax(-dof / 2 * np.log(squares).sum(axis=1))
    precision = np.einsum("k,kia,ka,kja->ij", weights, U, dof / squares, U)
    ratios = np.linalg.eigvals(reference_prior(X, sweeps=100_000) @ precision)
    np.testing.assert_allclose(ratios, 1, atol=0.03)


def test_a_seed_gives_the_same_estimate_in_any_frame_and_unit():
    X = np.random.default_rng(1).standard_normal((5, 5))
    U = stats.ortho_group.rvs(5, random_state=2)
    turned = U @ reference_prior(1e5 * X @ U, 3) @ U.T / 1e10
    np.testing.assert_allclose(turned, reference_prior(X, 3))
    assert not np.allclose(turned, reference_prior(X, 4))


def test_too_few_rows_are_refused():
    with pytest.raises(ValueError, match="independent rows"):
        reference_prior(np.eye(3)[:2])
