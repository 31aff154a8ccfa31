"""The default prior: its closed forms, its two limits, and what it must get right."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp
from sklearn.datasets import load_breast_cancer, load_iris
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import hiwcov
from hiwcov import RegressedColumns, UnequalVariance, core
from hiwcov.study.stein_rivals import james_stein
from tests.support import assert_positive_definite, assert_same_matrix, gaussian

SHORT = {"draws": 200, "warmup": 50, "chains": 1, "diagnose": False}


def fit(X, prior=None, **options):
    return hiwcov.fit(X, prior, **({"diagnose": False} | options))


def rotated(eigenvalues, rng):
    axes = stats.ortho_group.rvs(len(eigenvalues), random_state=rng)
    return axes * eigenvalues @ axes.T


def rows_of(truth, shape, rng):
    return rng.standard_normal((*shape, len(truth))) @ np.linalg.cholesky(truth).T


@pytest.fixture(scope="module")
def two_totals():
    """Columns 1 and 4 are nearly sums of others, and the units differ."""
    X = np.random.default_rng(0).standard_normal((18, 6))
    X[:, 1] = X[:, 0] + X[:, 2] + 0.02 * X[:, 1]
    X[:, 4] = X[:, 3] - X[:, 5] + X[:, 0] + 0.05 * X[:, 4]
    X = X * [1, 10, 0.1, 3, 1, 100] + 5
    posterior = fit(X)
    assert len(posterior.regressed) == 2
    return X, posterior, posterior.sample(100_000, seed=1)


def whitened(matrix, by):
    whitener = np.linalg.inv(np.linalg.cholesky(by))
    return whitener @ matrix @ whitener.T


def test_the_draws_are_model_2_times_the_textbook_regressions(two_totals):
    X, posterior, draws = two_totals
    X, others = X - X.mean(axis=0), list(range(6))
    for column in posterior.regressed:
        others.remove(column)
        slopes, (residual,), *_ = np.linalg.lstsq(X[:, others], X[:, column])
        cross = draws[:2000, others, column]
        drawn = np.linalg.solve(draws[:2000, others][:, :, others], cross[..., None])
        variances = draws[:2000, column, column] - np.vecdot(cross, drawn[..., 0])
        chi_square = stats.chi2(17 - len(others))
        assert stats.kstest(residual / variances, chi_square.cdf).pvalue > 1e-3
        errors = (drawn[..., 0] - slopes) / np.sqrt(variances[:, None])
        squares = ((errors @ X[:, others].T) ** 2).sum(axis=1)
        assert stats.kstest(squares, stats.chi2(len(others)).cdf).pvalue > 1e-3
    model_2 = fit(X[:, others], UnequalVariance()).covariance()
    assert_same_matrix(draws.mean(axis=0)[np.ix_(others, others)], model_2, 0.02)


def test_the_estimates_are_the_means_of_the_draws(two_totals):
    _, posterior, draws = two_totals
    mean = whitened(draws.mean(axis=0), posterior.covariance("frobenius"))
    precision = whitened(np.linalg.inv(draws).mean(axis=0), posterior.precision())
    np.testing.assert_allclose([mean, precision], [np.eye(6)] * 2, atol=0.01)


@pytest.mark.parametrize("loss", ["auto", "frobenius", "stein"])
def test_each_precision_inverts_its_covariance(two_totals, loss):
    posterior = two_totals[1]
    inverse = np.linalg.inv(posterior.covariance(loss))
    assert_same_matrix(posterior.precision(loss), inverse)
    log_det = np.linalg.slogdet(posterior.covariance(loss)).logabsdet
    assert posterior.log_determinant(loss) == pytest.approx((log_det, 6))


def test_the_predictive_density_is_the_mean_over_the_draws(two_totals):
    X, posterior, draws = two_totals
    inflated = draws * (1 + 1 / len(X))
    rows = X[:3] - X.mean(axis=0)
    squares = np.einsum("ri,dij,rj->dr", rows, np.linalg.inv(inflated), rows)
    terms = -(squares + np.linalg.slogdet(2 * np.pi * inflated).logabsdet[:, None]) / 2
    expected = logsumexp(terms, axis=0) - np.log(len(draws))
    np.testing.assert_allclose(
        posterior.predictive_log_density(X[:3]), expected, atol=0.02
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_projection_has_the_distribution_of_the_draws(two_totals, seed):
    X, posterior, draws = two_totals
    # Every direction counts alike, the nearly empty ones too.
    root = np.linalg.cholesky(np.cov(X.T))
    weights = np.linalg.solve(root.T, np.random.default_rng(seed).standard_normal(6))
    variances = posterior._distribution.projection(weights).scales ** 2
    assert stats.ks_2samp(variances, draws @ weights @ weights).pvalue > 1e-3


def test_a_threshold_of_zero_is_model_2(two_totals):
    X = two_totals[0]
    ours, papers = fit(X, RegressedColumns(threshold=0)), fit(X, UnequalVariance())
    assert ours.regressed == papers.regressed == []
    for loss in "frobenius", "stein":
        np.testing.assert_array_equal(ours.covariance(loss), papers.covariance(loss))


def test_an_infinite_threshold_is_james_and_steins_estimate():
    X = gaussian(12, 5)
    prior = RegressedColumns(threshold=np.inf)
    posterior = fit(X, prior, assume_centered=True, draws=20_000)
    order = [*set(range(5)) - set(posterior.regressed), *posterior.regressed[::-1]]
    estimate = posterior.covariance("stein")[np.ix_(order, order)]
    assert_same_matrix(estimate, james_stein(X[:, order]), 0.005)


def test_nothing_is_regressed_below_p_plus_2_degrees_of_freedom():
    prior = RegressedColumns(threshold=np.inf)
    assert fit(gaussian(7, 5), prior, **SHORT).regressed == []
    assert len(fit(gaussian(8, 5), prior, **SHORT).regressed) == 4


def test_neither_the_seed_nor_the_units_choose_the_columns(two_totals):
    X, posterior, _ = two_totals
    units = np.geomspace(1e-9, 1e9, 6)
    assert fit(X, seed=5).regressed == posterior.regressed
    rescaled = fit(X * units).covariance() / np.outer(units, units)
    assert_same_matrix(rescaled, posterior.covariance(), 1e-6)


def test_a_labelled_fit_offers_everything(two_totals):
    X, plain, _ = two_totals
    names = np.array(list("abcdef"))
    posterior = pickle.loads(pickle.dumps(fit(pd.DataFrame(X, columns=names))))
    first, second = names[plain.regressed].tolist()
    assert posterior.regressed == [first, second]
    assert posterior.summary().facts["regressed"] == f"columns {first!r}, {second!r}"
    kept = [f"log phi[{name}]" for name in names if name not in (first, second)]
    assert posterior.diagnostics().index.tolist() == ["log beta", *kept]
    np.testing.assert_array_equal(posterior.covariance(), plain.covariance())
    for quantity in "covariance", "correlation", "partial_correlation":
        table = posterior.table(quantity)
        assert table["estimate"].between(table["lower"], table["upper"]).all()
    assert posterior.plot().images


def stein_share(truth, n, replicates, prior=None):
    """Stein's risk over the sample covariance's, whose own is known in closed form."""
    p = len(truth)
    tables = rows_of(truth, (replicates, n), np.random.default_rng(1))
    fits = (fit(X, prior, assume_centered=True, **SHORT) for X in tables)
    losses = [core.stein_loss(each.covariance("stein"), truth) for each in fits]
    log_chi_squares = stats.loggamma.mean((n - np.arange(p)) / 2) + np.log(2)
    return np.mean(losses) / (np.log(n) - log_chi_squares).sum()


@pytest.mark.parametrize(("p", "n"), [(3, 5), (5, 10), (10, 12), (10, 40)])
@pytest.mark.parametrize("condition", [30, 300, 1e8])
def test_steins_risk_stays_near_the_sample_covariances(p, n, condition):
    truth = rotated(np.geomspace(1, condition, p), np.random.default_rng(0))
    assert stein_share(truth, n, 60) < 1.4


@pytest.mark.parametrize(("p", "condition"), [(5, 30), (10, 60), (20, 150)])
def test_one_small_eigenvalue_is_found_with_few_rows_to_spare(p, condition):
    # The test is undecided here, and has three degrees of freedom.
    truth = np.eye(p) - (1 - 1 / condition) / p
    assert stein_share(truth, p + 2, 150) < 1.4


@pytest.mark.parametrize(("p", "n"), [(10, 60), (20, 200)])
def test_it_is_found_with_many_rows_too(p, n):
    # What one regression leaves has an eigenvalue near 1/p, and must fail the test too.
    assert stein_share(np.eye(p) - (1 - 1 / 50) / p, n, 25) < 1.4


def test_model_2_fails_that_test():
    truth = rotated(np.geomspace(1, 1e8, 5), np.random.default_rng(0))
    assert stein_share(truth, 10, 10, UnequalVariance()) > 5


def test_it_keeps_model_2s_gain_on_the_identity():
    ours = stein_share(np.eye(8), 16, 60)
    assert 1 - ours > 0.9 * (1 - stein_share(np.eye(8), 16, 60, UnequalVariance()))


def over_sample(posterior, X):
    return np.diag(posterior.covariance()) / np.var(X, axis=0, ddof=1)


@pytest.mark.parametrize("shape", [(3, 4), (5, 3), (5, 30), (12, 6), (8, 80), (200, 4)])
def test_the_variances_match_the_samples_on_average(shape):
    X = gaussian(*shape)
    posterior = fit(X, **SHORT)
    assert over_sample(posterior, X).mean() == pytest.approx(1)
    assert_positive_definite(posterior.covariance())


def test_mixed_units_leave_each_variance_near_its_own():
    X = load_breast_cancer().data[:20]
    assert np.abs(np.log(over_sample(fit(X), X))).max() < np.log(1.5)


@pytest.mark.parametrize(("rows", "p", "correlation"), [(20, 20, 0.1), (10, 4, 0.7)])
def test_value_at_risk_is_exceeded_as_often_as_it_says(rows, p, correlation):
    truth, weights = correlation + (1 - correlation) * np.eye(p), np.full(p, 1 / p)
    tables = rows_of(truth, (300, rows), np.random.default_rng(0))
    limits = np.array([fit(X, **SHORT).value_at_risk(weights) for X in tables])
    exceeded = stats.norm.sf(limits / np.sqrt(weights @ truth @ weights)).mean()
    assert 0.006 < exceeded < 0.015


@pytest.mark.parametrize("shape", [(100, 8), (12, 8), (6, 8), (8, 70)])
def test_a_constant_column_has_no_variance(shape):
    X = gaussian(*shape)
    posterior = fit(np.insert(X, 2, 7.0, axis=1))
    estimate = posterior.covariance()
    assert posterior.regressed[0] == 2
    assert not estimate[2].any()
    others = np.delete(np.delete(estimate, 2, axis=0), 2, axis=1)
    assert_same_matrix(others, fit(X).covariance(), 0.1)


@pytest.mark.parametrize("rows", [11, 20, 500])
def test_an_exact_total_is_the_limit_of_a_near_one(rows):
    X = gaussian(rows, 9)
    total = np.r_[np.ones(8), -1]
    X[:, 8] = X[:, :8].sum(axis=1)
    posterior = fit(X)
    assert posterior.dimension == 8
    assert total @ posterior.covariance() @ total == pytest.approx(0, abs=1e-9)
    X[:, 8] += 1e-4 * np.random.default_rng(1).standard_normal(rows)
    if rows >= 12:
        assert 0 < total @ fit(X).covariance() @ total < 1e-7


def test_repeated_rows_are_not_taken_for_relations_among_the_columns():
    X = gaussian(8, 10)[np.arange(14) % 8]
    assert_positive_definite(fit(X, **SHORT).covariance())
    with pytest.raises(
        hiwcov.ImproperPosteriorError, match="rows or columns are repeated"
    ):
        fit(gaussian(5, 40)[np.arange(10) % 5])


def test_a_classifier_learns_from_three_rows_a_class():
    X, y = load_iris(return_X_y=True)
    rows = [0, 1, 2, 50, 51, 52, 100, 101, 102]
    estimator = hiwcov.HierarchicalCovariance(random_state=0, diagnose=False)
    classifier = LinearDiscriminantAnalysis("lsqr", covariance_estimator=estimator)
    assert classifier.fit(X[rows], y[rows]).score(X, y) > 0.9


@pytest.mark.parametrize("options", [{"tails": "student"}, {"missing": "infer"}])
def test_with_student_rows_or_gaps_it_is_model_2(options):
    X = gaussian(20, 3)
    if "missing" in options:
        X[3, 1] = np.nan
    ours, papers = (
        fit(X, prior, **options, **SHORT) for prior in (None, UnequalVariance())
    )
    np.testing.assert_array_equal(ours.covariance(), papers.covariance())


def test_a_refusal_says_where_only_model_1_can_serve():
    X = gaussian(2, 5)
    with pytest.raises(hiwcov.ImproperPosteriorError, match=r"Only Model 1.*EqualVar"):
        fit(X, **SHORT).covariance()
    assert_positive_definite(fit(X, hiwcov.EqualVariance()).covariance())
    with pytest.raises(ValueError, match=r"at most 1,000.*EqualVariance\(\)"):
        fit(np.random.default_rng(0).standard_normal((1100, 1001)))


@pytest.mark.parametrize("threshold", [-1, np.nan, "1"])
def test_a_bad_threshold_is_refused(threshold):
    with pytest.raises((TypeError, ValueError), match="threshold"):
        RegressedColumns(threshold=threshold)
