"""Draws are new at each call, repeat for a new fit, and differ for different data."""

import pickle

import numpy as np
import pytest
from scipy import stats
from sklearn.datasets import load_iris

import hiwcov
from tests.support import gaussian, quick_fit

PRIORS = [hiwcov.EqualVariance(), hiwcov.UnequalVariance(), hiwcov.AdaptiveSpectrum()]


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize(
    "other",
    [
        lambda X: stats.zscore(gaussian(20, 2, 1)),
        lambda X: 2 * X,
        lambda X: X + 1,
        lambda X: X * [1, -1],
    ],
)
def test_fits_of_different_data_have_independent_draws(prior, other):
    X = stats.zscore(gaussian(20, 2))
    first, second = (quick_fit(Y, prior).sample(2000)[:, 0, 0] for Y in (X, other(X)))
    assert abs(stats.spearmanr(first, second).statistic) < 4 / np.sqrt(2000)


def test_a_loop_of_single_draws_has_the_spread_of_one_call():
    posterior = quick_fit(gaussian(20, 3), PRIORS[1])
    one_by_one = [posterior.sample(1)[0, 0, 0] for _ in range(300)]
    assert stats.ks_2samp(one_by_one, posterior.sample(300)[:, 0, 0]).pvalue > 1e-3
    np.testing.assert_array_equal(posterior.sample(2, 7), posterior.sample(2, 7))


def test_the_default_draws_repeat_after_saving_and_despite_rounding():
    X = stats.zscore(gaussian(20, 3))
    posterior = quick_fit(X, PRIORS[0])
    reopened = pickle.loads(pickle.dumps(posterior))
    shuffled = quick_fit(X[::-1], PRIORS[0])
    for _ in range(2):
        draws = posterior.sample(3)
        np.testing.assert_array_equal(reopened.sample(3), draws)
        np.testing.assert_allclose(shuffled.sample(3), draws, rtol=1e-6)


def test_a_ratio_of_two_groups_variances_has_the_width_of_fishers_interval():
    X, species = load_iris(return_X_y=True)
    groups = [X[species == k] for k in (1, 2)]
    first, second = (quick_fit(G, PRIORS[1]).sample(4000)[:, 0, 0] for G in groups)
    ratio = groups[0][:, 0].var() / groups[1][:, 0].var()
    fisher = ratio * stats.f.ppf([0.05, 0.95], 49, 49)
    np.testing.assert_allclose(np.quantile(first / second, [0.05, 0.95]), fisher, 0.1)
