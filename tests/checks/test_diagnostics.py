import warnings

import arviz_base
import arviz_stats
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hiwcov
from hiwcov import ConvergenceWarning, OvershrinkageWarning
from hiwcov.checks.overshrinkage import sphericity_p_value
from tests.support import DIAGONAL_PRIORS, PRIORS, gaussian


@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_ordinary_data_raise_no_warning(prior):
    with warnings.catch_warnings(record=True, action="always") as caught:
        hiwcov.fit(
            np.random.default_rng(0).normal(0, [1, 1.2, 1.4, 1.6], (40, 4)), prior
        )
    assert not caught


def test_chains_go_into_arviz_as_they_are():
    posterior = hiwcov.fit(gaussian(20, 3), hiwcov.UnequalVariance(), diagnose=False)
    tree = arviz_base.from_dict({"posterior": posterior.chains})
    assert tree["posterior"]["phi"].shape == (4, 1000, 3)
    theirs, ours = arviz_stats.summary(tree, round_to="none"), posterior.diagnostics()
    assert_allclose(ours["ess_bulk"], theirs["ess_bulk"])
    assert_allclose(ours["r_hat"], theirs["r_hat"], atol=2e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "gibbs"}, "R-hat.*method='auto'"),
        ({"draws": 30, "chains": 1}, "effective sample size.*draws="),
        ({"draws": 1}, "effective sample size"),
    ],
)
def test_poor_chains_warn(options, words):
    with pytest.warns(ConvergenceWarning, match=words):
        hiwcov.fit(gaussian(5, 5), hiwcov.DanielsKass(), **options)


@pytest.mark.parametrize("n", [5, 30, 10_000])
def test_model_1_warns_of_mixed_units_and_the_others_do_not(n):
    X = np.random.default_rng(0).standard_normal((n, 7)) * np.logspace(-6, 6, 7)
    with pytest.warns(OvershrinkageWarning, match="Try UnequalVariance"):
        hiwcov.fit(X)
    with warnings.catch_warnings(action="error"):
        for prior in DIAGONAL_PRIORS:
            hiwcov.fit(X, prior)


@pytest.mark.parametrize("prior", [hiwcov.EqualVariance(), *DIAGONAL_PRIORS], ids=str)
def test_one_tiny_eigenvalue_warns_under_every_target(prior):
    X = gaussian(30, 5)
    X[:, 4] = X[:, :4].sum(axis=1) + 0.01 * X[:, 4]
    with pytest.warns(OvershrinkageWarning, match="Try AdaptiveSpectrum"):
        hiwcov.fit(X, prior)


def test_strong_correlations_alone_are_no_reason_to_warn():
    """β is at its bound here, but Model 1 estimates the small eigenvalues well."""
    sigma = 0.9 ** np.abs(np.subtract.outer(range(5), range(5)))
    with warnings.catch_warnings(action="error"):
        assert hiwcov.fit_scatter(100 * sigma, 100).beta_quantile(0.5) < 7


@pytest.mark.parametrize(("dof", "k"), [(5, 5), (12, 3), (200, 20)])
def test_the_sphericity_test_has_its_nominal_size(dof, k):
    wisharts = stats.wishart(dof, np.eye(k)).rvs(4000, random_state=0)
    p_values = np.array(
        [sphericity_p_value(v, dof) for v in np.linalg.eigvalsh(wisharts)]
    )
    assert 0.005 < np.mean(p_values < 0.01) < 0.02
    assert 0.46 < np.mean(p_values < 0.5) < 0.54
