"""``AdaptiveSpectrum`` as a user meets it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hiwcov
from hiwcov import (
    AdaptiveSpectrum,
    ConvergenceWarning,
    ImproperPosteriorError,
    OvershrinkageWarning,
    study,
)
from hiwcov.compiled.chains import Sampling
from hiwcov.extensions.adaptive import sampler
from tests.support import (
    assert_positive_definite,
    assert_same_matrix,
    gaussian,
    quick_fit,
)

PRIOR = AdaptiveSpectrum()
LOSSES = ["frobenius", "stein"]
shapes = pytest.mark.parametrize(
    ("n", "p"), [(4, 1), (5, 9), (6, 5), (60, 4), (26, 50)]
)


def duplicated(n):
    """Four dimensions in five columns, so that d = (n - 4)/2 for centred data."""
    frame = pd.DataFrame(gaussian(n, 4), columns=list("abcd"))
    return frame.assign(e=frame["a"])


@shapes
def test_estimates_and_draws_are_positive_definite(n, p):
    posterior = quick_fit(gaussian(n, p), PRIOR)
    mean, stein = map(posterior.covariance, LOSSES)
    for matrix in mean, stein, mean - stein, *posterior.sample(5):
        assert_positive_definite(matrix)
    assert_same_matrix(posterior.precision() @ stein, np.eye(p))


@shapes
@pytest.mark.parametrize("scale", [1e-100, 1.0, 1e100])
def test_rotating_and_rescaling_the_data_does_the_same_to_the_estimates(n, p, scale):
    X = gaussian(n, p)
    transform = scale * np.linalg.qr(gaussian(p, p, seed=1))[0]
    before, after = quick_fit(X, PRIOR), quick_fit(X[::-1] @ transform, PRIOR)
    for loss in LOSSES:
        expected = transform.T @ before.covariance(loss) @ transform
        assert_same_matrix(after.covariance(loss), expected)


def test_one_column_has_the_textbook_posterior():
    posterior = hiwcov.fit_scatter([[6.0]], 8, PRIOR)
    assert posterior.covariance()[0, 0] == pytest.approx(6 / (8 - 2))
    assert posterior.precision()[0, 0] == pytest.approx(8 / 6)
    predictive = stats.t(8, scale=np.sqrt(6 / 8))
    assert posterior.value_at_risk([1.0]) == pytest.approx(predictive.ppf(0.99))
    assert posterior.predictive_log_density([2.0]) == pytest.approx(
        predictive.logpdf(2)
    )


def test_a_spherical_sample_gives_a_spherical_estimate():
    posterior = hiwcov.fit_scatter(9 * np.eye(3), 10, PRIOR)
    estimate = posterior.covariance()
    assert_same_matrix(estimate, estimate[0, 0] * np.eye(3))
    assert posterior.shrinkage == 1


def test_the_shrinkage_weight_follows_the_spread():
    X = np.random.default_rng(0).standard_normal((60, 8))
    assert quick_fit(X, PRIOR).shrinkage > 0.7
    assert abs(quick_fit(X * 3.0 ** np.arange(8), PRIOR).shrinkage) < 0.1


@pytest.mark.parametrize("n", [4, 20])
def test_draws_and_predictions_agree_with_the_estimates(n):
    prior, weights = AdaptiveSpectrum(condition=10), np.arange(5.0) - 1
    posterior = quick_fit(gaussian(n, 5), prior, draws=6000)
    draws = posterior.sample(40_000)
    assert_same_matrix(draws.mean(axis=0), posterior.covariance(), 0.03)
    assert_same_matrix(np.linalg.inv(draws).mean(axis=0), posterior.precision(), 0.04)
    deviations = np.sqrt(draws @ weights @ weights * (1 + 1 / n))
    mean, limit = weights @ posterior.location, posterior.value_at_risk(weights, 0.95)
    z = (limit + mean) / deviations
    assert stats.norm.sf(z).mean() == pytest.approx(0.05, rel=0.04)
    shortfall = np.mean(deviations * stats.norm.pdf(z)) / 0.05 - mean
    assert posterior.expected_shortfall(weights, 0.95) == pytest.approx(shortfall, 0.04)


def test_storing_fewer_frames_keeps_each_with_its_eigenvalues(monkeypatch):
    X = gaussian(30, 4) * [1, 2, 4, 8]
    whole = quick_fit(X, PRIOR, draws=3000, chains=2)
    monkeypatch.setattr(sampler, "_FRAME_FLOATS", 14_000)
    thinned = quick_fit(X, PRIOR, draws=3000, chains=2)
    assert_same_matrix(thinned.covariance(), whole.covariance(), 1e-14)
    for part in "frames", "values":
        every = getattr(whole._distribution, part)
        expected = np.concatenate([every[:3000:7], every[3000::7]])
        np.testing.assert_array_equal(getattr(thinned._distribution, part), expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [3, 5, 100_000])
@pytest.mark.parametrize("name", ["A", "C2"])
def test_the_defaults_converge_without_a_warning(name, n):
    root = np.linalg.cholesky(study.paper_matrices()[name])
    X = np.random.default_rng(n).standard_normal((n, 5)) @ root.T
    posterior = hiwcov.fit(X, PRIOR, assume_centered=True)
    assert posterior.diagnostics()["ess_bulk"].min() > 800
    assert posterior.chains["eigenvalues"].shape == (4, 1000, 5)
    assert "spectral" in repr(posterior)


@pytest.mark.filterwarnings("error")
def test_eigenvalues_that_span_24_orders_of_magnitude_are_all_recovered():
    X, units = gaussian(2000, 5), np.logspace(-6, 6, 5)
    posterior = hiwcov.fit(X * units, PRIOR)
    for estimate in *map(posterior.covariance, LOSSES), posterior.sample(500).mean(0):
        assert_same_matrix(estimate / np.outer(units, units), np.cov(X.T), 0.02)


def test_short_chains_draw_a_warning():
    with pytest.warns(ConvergenceWarning, match="effective sample size"):
        hiwcov.fit(gaussian(20, 4), PRIOR, draws=30)


@pytest.mark.parametrize(("n", "condition"), [(4, 1e3), (5, 1e12), (6, 1e12)])
def test_the_default_damps_only_below_p_rows(n, condition):
    X = gaussian(n, 5) * np.geomspace(1, 1e3, 5)
    default, given, other = (
        quick_fit(X, AdaptiveSpectrum(condition=each), assume_centered=True).precision()
        for each in (None, condition, 1e15 / condition)
    )
    assert np.array_equal(default, given) and not np.allclose(default, other, rtol=0.1)


@pytest.mark.filterwarnings("ignore::hiwcov.ConvergenceWarning")
@pytest.mark.parametrize(("rows", "condition"), [(4, None), (7, 1000)])
def test_damping_that_holds_the_data_back_draws_a_warning(rows, condition):
    X = gaussian(rows, 5) * np.logspace(-4, 4, 5)
    with pytest.warns(OvershrinkageWarning, match="Raise its condition"):
        hiwcov.fit(X, AdaptiveSpectrum(condition=condition))


def test_default_chains_are_run_on_by_the_stretch():
    scatter = quick_fit(gaussian(20, 3), PRIOR)._scatter
    chains = PRIOR.infer("spectral", scatter, Sampling(chains=1, stretch=3)).chains
    assert chains["spread"].shape == (1, 3000)


@pytest.mark.parametrize("n", [5, 6])
def test_slight_collinearity_leaves_both_estimates_with_a_warning(n):
    with pytest.warns(ConvergenceWarning, match="'a', 'e' are duplicates"):
        posterior = hiwcov.fit(duplicated(n), PRIOR, assume_centered=True)
    for loss in LOSSES:
        assert_positive_definite(posterior.covariance(loss))


def test_more_collinearity_leaves_only_the_mean():
    posterior = quick_fit(duplicated(7), PRIOR, assume_centered=True)
    assert_positive_definite(posterior.covariance())
    with pytest.raises(ImproperPosteriorError, match="near singular.*'a', 'e'"):
        posterior.precision()


@pytest.mark.parametrize(
    ("n", "state"), [(8, "so nearly improper"), (9, "is improper")]
)
def test_beyond_that_only_the_subspace_can_be_fitted(n, state):
    frame = duplicated(n)
    with pytest.raises(ImproperPosteriorError, match=f"{state}.*'a', 'e'.*subspace"):
        quick_fit(frame, PRIOR, assume_centered=True)
    posterior = quick_fit(frame, PRIOR, assume_centered=True, on_singular="subspace")
    estimate = posterior.covariance("stein")
    np.testing.assert_allclose(estimate["a"], estimate["e"])
    assert_positive_definite(estimate.iloc[:4, :4])


def test_one_row_gives_what_exists_and_no_data_give_nothing():
    assert_positive_definite(
        quick_fit([[1.0, 2.0, 3.0]], PRIOR, assume_centered=True).covariance()
    )
    posterior = quick_fit([[1.0, 2.0]], PRIOR, assume_centered=True)
    assert_positive_definite(posterior.precision())
    with pytest.raises(ImproperPosteriorError, match="at least 2 rows"):
        posterior.covariance()
    with pytest.raises(ImproperPosteriorError, match="all zero"):
        quick_fit([[0.0, 0.0]], PRIOR, assume_centered=True)


@pytest.mark.parametrize("name", ["spread", "condition"])
@pytest.mark.parametrize("value", [0, -1.0, np.inf, np.nan, "4", True])
def test_bad_settings_are_refused_by_name(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        AdaptiveSpectrum(**{name: value})
