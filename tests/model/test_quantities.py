"""Correlations and partial correlations, and their intervals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hiwcov
from tests.support import PRIORS, gaussian, quick_fit

FRAME = pd.DataFrame(gaussian(60, 4).cumsum(axis=1), columns=list("abcd"))


def given_the_rest(matrix):
    """The correlation of the first two columns' residuals on the others."""
    rest = matrix[:2, :2] - matrix[:2, 2:] @ np.linalg.solve(
        matrix[2:, 2:], matrix[2:, :2]
    )
    return rest[0, 1] / np.sqrt(rest[0, 0] * rest[1, 1])


@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_against_their_definitions(prior):
    posterior = quick_fit(FRAME, prior)
    for loss in "frobenius", "stein":
        matrix = posterior.covariance(loss).to_numpy()
        scale = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
        assert_allclose(posterior.correlation(loss), matrix / scale)
        partial = posterior.partial_correlation(loss)
        assert_allclose(partial.loc["a", "b"], given_the_rest(matrix))
        assert partial.equals(partial.T) and np.all(np.diag(partial) == 1)
    expected = [given_the_rest(draw) for draw in posterior.sample(200, seed=0)]
    interval = posterior.interval("partial_correlation", draws=200)
    ends = [end.loc["a", "b"] for end in interval]
    assert_allclose(ends, np.quantile(expected, [0.05, 0.95]))


def test_intervals_cover_partial_correlations_that_are_zero():
    rng, covered = np.random.default_rng(0), []
    for _ in range(60):
        fit = hiwcov.fit(
            rng.standard_normal((200, 4)).cumsum(axis=1), draws=300, diagnose=False
        )
        lower, upper = fit.interval("partial_correlation", draws=300)
        covered += list(((lower < 0) & (upper > 0))[np.triu_indices(4, 2)])
    assert abs(np.mean(covered) - 0.9) < 3 * np.sqrt(0.09 / len(covered))


def test_units_do_not_matter_where_the_prior_allows_any():
    fits = [quick_fit(FRAME * s, PRIORS[1]) for s in (1, [1e-40, 1, 1e9, 1e40])]
    assert_allclose(*(fit.partial_correlation() for fit in fits), atol=1e-6)
    assert_allclose(
        *(f.interval("partial_correlation", draws=50) for f in fits), atol=1e-6
    )


@pytest.mark.parametrize("on_singular", ["subspace", "regularize"])
@pytest.mark.parametrize("prior", PRIORS[:2], ids=str)
def test_a_column_that_the_others_fix_has_no_partial_correlation(prior, on_singular):
    X = FRAME.assign(e=2 * FRAME["d"], f=7.0)
    posterior = quick_fit(X, prior, on_singular=on_singular)
    with pytest.warns(UserWarning, match="columns 'd', 'e', 'f' are NaN"):
        partial = posterior.partial_correlation()
        lower, upper = posterior.interval("partial_correlation", draws=100)
    for table in partial, lower, upper:
        assert table.notna().sum().tolist() == [3, 3, 3, 0, 0, 0]
    expected = given_the_rest(posterior.covariance("stein").to_numpy()[:4, :4])
    assert partial.loc["a", "b"] == pytest.approx(expected, abs=1e-4)
    assert lower.loc["a", "b"] < expected < upper.loc["a", "b"]
    assert posterior.correlation().loc["d", "e"] == pytest.approx(1, abs=1e-5)
