import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import helmert

import hiwcov
from hiwcov.data.observations import read_observations
from hiwcov.data.scatter import scatter_of_table
from tests.support import PAPER_PRIORS, assert_same_matrix, gaussian, quick_fit


@pytest.mark.parametrize("shape", [(20, 4), (5, 8)])
@pytest.mark.parametrize("prior", PAPER_PRIORS, ids=str)
def test_an_estimated_mean_costs_one_degree_of_freedom(prior, shape):
    X = gaussian(*shape) + 5
    posterior = quick_fit(X, prior)
    contrasts = quick_fit(helmert(len(X)) @ X, prior, assume_centered=True)
    assert posterior.n == contrasts.n == len(X) - 1
    assert_same_matrix(posterior.covariance(), contrasts.covariance())
    assert_allclose(posterior.location, X.mean(axis=0))


@pytest.mark.parametrize("shape", [(20, 4), (5, 8)])
@pytest.mark.parametrize("prior", PAPER_PRIORS, ids=str)
def test_a_scatter_matrix_gives_the_same_fit_aligned_by_label(prior, shape):
    frame = pd.DataFrame(gaussian(*shape)).add_prefix("x")
    S, mean = (len(frame) - 1) * frame.cov(), frame.mean()
    expected = hiwcov.fit(frame, prior, diagnose=False)
    posterior = hiwcov.fit_scatter(
        S[::-1], len(frame), prior, mean=mean[::-1], diagnose=False
    )
    pd.testing.assert_frame_equal(posterior.covariance(), expected.covariance())
    pd.testing.assert_series_equal(posterior.location, mean)


@pytest.mark.parametrize(
    ("S", "n", "words"),
    [
        (np.ones((3, 2)), 5, "square"),
        ([[2, 1], [0, 2]], 5, "symmetric"),
        ([[1, 2], [2, 1]], 5, "semi-definite"),
        ([[-1, 0], [0, 1]], 5, "semi-definite"),
        (19 * np.eye(3) - 9, 5, "semi-definite"),
        (4 * np.eye(3), 2, "rank 3"),
        (np.eye(3), 0, "n must be at least 1"),
        (np.eye(3), "4", "real number"),
        (
            pd.DataFrame(np.eye(2), ["a", "z"], ["a", "b"]),
            5,
            "missing: 'b'; unknown: 'z'",
        ),
    ],
)
def test_a_bad_scatter_matrix_is_explained(S, n, words):
    with pytest.raises((ValueError, TypeError), match=words):
        hiwcov.fit_scatter(S, n)


@pytest.mark.parametrize("n", [4, 30])
def test_small_eigenvalues_survive_mixed_units(n):
    X = gaussian(n, 6) * 10.0 ** np.array([0, -6, 6, 3, -3, -5])
    with mpmath.workdps(60):
        exact = mpmath.eigsy(mpmath.matrix(X).T * mpmath.matrix(X), eigvals_only=True)
    spectrum = scatter_of_table(read_observations(X), assume_centered=True).spectrum
    rank = min(n, 6)
    assert spectrum.rank == rank
    expected = sorted(map(float, exact), reverse=True)[:rank]
    assert_allclose(spectrum.values[:rank], expected, rtol=1e-10)
    assert_same_matrix(spectrum.compose(spectrum.all_values), X.T @ X, 1e-10)


def test_a_tall_table_is_summed_in_blocks_without_loss():
    X = gaussian(900_000, 3) + 1e4
    scatter = scatter_of_table(read_observations(X), assume_centered=False)
    assert_same_matrix(scatter.matrix / scatter.n, np.cov(X.T), 1e-12)
