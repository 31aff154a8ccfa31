"""Fits to singular data: what lies outside the subspace, and the regularised estimate."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hiwcov
from tests.support import PRIORS, assert_positive_definite, gaussian, quick_fit

RELATIONS = {
    "stuck sensor": lambda X: np.c_[X, np.full(len(X), 0.3)],
    "average reference": lambda X: X - X.mean(axis=1, keepdims=True),
    "float32 total": lambda X: np.c_[X, X[:, :2].sum(axis=1)].astype(np.float32),
    "mixed units": lambda X: np.c_[X, X[:, 0]] * [1e-6, 1e-2, 1, 1e6, 1e-5],
    "both": lambda X: np.c_[X, np.zeros(len(X)), 32 + 1.8 * X[:, 1]],
}


def fitted(X, prior, on_singular):
    short = {} if prior.methods[0] == "quadrature" else {"draws": 60, "chains": 1}
    options = {"on_singular": on_singular, "diagnose": False, "random_state": 0}
    return hiwcov.HierarchicalCovariance(prior, **options, **short).fit(X)


@pytest.mark.parametrize("kind", RELATIONS)
@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_only_rows_that_break_a_relation_are_impossible(prior, kind):
    X = RELATIONS[kind](gaussian(200, 4))
    model = fitted(X, prior, "subspace")
    density = model.posterior_.predictive_log_density
    inside = np.r_[X, RELATIONS[kind](100 * gaussian(200, 4, seed=1))]
    assert np.isfinite([model.mahalanobis(inside), density(inside)]).all()
    mixed = X[:3].copy()
    mixed[1, -1] += 0.01 * (np.std(X[:, -1]).round(12) or 1)
    assert np.isinf(model.mahalanobis(mixed)).tolist() == [False, True, False]
    assert (density(mixed) == -np.inf).tolist() == [False, True, False]
    assert model.score(mixed) == -np.inf < model.score(mixed, sample_weight=[1, 0, 1])


@pytest.mark.parametrize("kind", ["stuck sensor", "average reference", "both"])
@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_the_regularised_fit_is_a_full_gaussian_model(prior, kind):
    X = RELATIONS[kind](gaussian(200, 4))
    model, singular = (fitted(X, prior, way) for way in ("regularize", "subspace"))
    posterior, p = model.posterior_, X.shape[1]
    assert posterior.dimension == singular.posterior_.dimension < p
    assert "1e-06 of the variance" in repr(posterior)
    for matrix in model.covariance_, posterior.precision(), *posterior.sample(2):
        assert_positive_definite(matrix)
    assert_allclose(model.covariance_, singular.covariance_, atol=1e-5)
    assert_allclose(model.covariance_ @ model.precision_, np.eye(p), atol=1e-8)
    rows = X[:5] + 1e-3 * gaussian(5, p, seed=1)
    normal = stats.multivariate_normal(model.location_, model.covariance_)
    assert model.score(rows) == pytest.approx(normal.logpdf(rows).mean())
    assert_allclose(
        posterior.predictive_log_density(rows), normal.logpdf(rows), atol=0.4
    )
    # The last portfolio has no variance but the one that it was given.
    for w in np.arange(p), np.linalg.eigh(singular.covariance_)[1][:, 0]:
        spread = posterior.value_at_risk(w) + w @ model.location_
        assert spread == pytest.approx(2.326 * np.sqrt(w @ model.covariance_ @ w), 0.02)


def test_the_small_variance_is_the_stated_one():
    X = RELATIONS["both"](gaussian(200, 4))
    variances = X.var(axis=0, ddof=1)
    pooled = fitted(X, PRIORS[0], "regularize").covariance_
    assert_allclose(np.linalg.eigvalsh(pooled)[:2], 1e-6 * variances.mean())
    ways = [fitted(X, PRIORS[1], way).covariance_ for way in ("regularize", "subspace")]
    added = [0, 0, 0, 0, variances[:4].min(), variances[5]]
    assert_allclose((ways[0] - ways[1]) * 1e6, np.diag(added), atol=1e-8)


@pytest.mark.parametrize("prior", PRIORS[:2], ids=str)
def test_regular_data_are_not_regularised(prior):
    X = gaussian(30, 4)
    ways = [fitted(X, prior, way).covariance_ for way in ("raise", "regularize")]
    assert np.array_equal(*ways)


def test_wide_data_need_no_square_matrix():
    X = np.tile(gaussian(5, 3000), (3, 1))
    X[:, 7] = 1
    quick_fit(X[:, :30], PRIORS[0], on_singular="subspace")  # loads the modules
    tracemalloc.start()
    posterior = quick_fit(X, PRIORS[0], on_singular="regularize")
    assert np.isfinite(posterior.predictive_log_density(X)).all()
    assert posterior.value_at_risk(np.ones(3000)) > 0
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2 / 4


@pytest.mark.parametrize("seed", range(8))
def test_model_2_keeps_every_variance_in_any_order_of_the_columns(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(60, 11)) @ rng.normal(size=(11, 16))
    for order in np.arange(16), rng.permutation(16):
        fit = quick_fit(X[:, order], hiwcov.UnequalVariance(), on_singular="subspace")
        ratios = np.diag(fit.covariance()) / X[:, order].var(axis=0, ddof=1)
        assert ratios.min() > 0.7 and ratios.max() < 1.6


def test_parts_are_kept_and_their_total_follows():
    parts = np.random.default_rng(0).normal(size=(30, 4))
    X = np.column_stack([parts, parts.sum(axis=1)])
    whole = quick_fit(X, hiwcov.UnequalVariance(), on_singular="subspace").covariance()
    alone = quick_fit(parts, hiwcov.UnequalVariance()).covariance()
    np.testing.assert_allclose(whole[:4, :4], alone, rtol=1e-6)
