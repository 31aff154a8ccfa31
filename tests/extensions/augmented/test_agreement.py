"""The augmented sampler against the other routes, and against closed forms."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

import hiwcov
from hiwcov import DanielsKass, EqualVariance, FactorTarget, UnequalVariance
from hiwcov.compiled import chains
from hiwcov.data.observations import read_observations
from hiwcov.extensions import row_checks
from tests.support import assert_same_matrix, gaussian, quick_fit


@pytest.mark.parametrize("shape", [(8, 14), (30, 4)])
@pytest.mark.parametrize("prior", [EqualVariance(), UnequalVariance(), DanielsKass()])
def test_it_reaches_the_posterior_of_the_older_route(prior, shape):
    X, p = gaussian(*shape), shape[1]
    lengths = {} if prior == EqualVariance() else {"draws": 4000}
    old = hiwcov.fit(X, prior, diagnose=False, **lengths)
    new = hiwcov.fit(X, prior, diagnose=False, method="augmented", draws=4000)
    assert not np.array_equal(new.covariance(), old.covariance()), "two routes must run"
    for loss in "frobenius", "stein":
        assert_same_matrix(new.covariance(loss), old.covariance(loss), 0.03)
    levels, rows = [0.1, 0.5], gaussian(*shape, seed=0)[:3] / 2
    np.testing.assert_allclose(
        new.beta_quantile(levels), old.beta_quantile(levels), rtol=0.15
    )
    np.testing.assert_allclose(
        new.predictive_log_density(rows), old.predictive_log_density(rows), atol=0.1
    )
    for risk in "value_at_risk", "expected_shortfall":
        ours, theirs = (getattr(fit, risk)(np.ones(p)) for fit in (new, old))
        assert ours == pytest.approx(theirs, rel=0.02)


def test_only_wide_data_change_their_route():
    def method(n, p):
        return quick_fit(gaussian(n, p), UnequalVariance(), draws=5, warmup=0).method

    assert method(20, 51) == "augmented"
    assert method(20, 50) == method(70, 60) == "collapsed"


def test_a_complete_column_keeps_its_sample_mean_beside_gaps():
    X = gaussian(18, 2)
    X[:6, 0] = np.nan
    fit = hiwcov.fit(X, UnequalVariance(), missing="infer", diagnose=False)
    assert fit.location[1] == pytest.approx(X[:, 1].mean())


def test_gaps_that_depend_on_a_seen_column_do_not_bias_the_mean():
    rng = np.random.default_rng(0)
    truth = np.array([[1, 0.9], [0.9, 1]])
    X = rng.multivariate_normal([0, 0], truth, 1500)
    X[X[:, 0] > 0.3, 1] = np.nan
    fit = quick_fit(X, UnequalVariance(), missing="infer", draws=600)
    assert np.nanmean(X[:, 1]) < -0.4 and abs(fit.location[1]) < 0.1
    assert_same_matrix(fit.covariance(), truth, 0.15)


def test_student_rows_give_the_covariance_of_a_row_and_their_dof():
    shape = np.array([[2, 1, 0], [1, 1, 0], [0, 0, 0.5]])
    X = stats.multivariate_t(shape=shape, df=5, seed=0).rvs(3000)
    fit = quick_fit(X, UnequalVariance(), tails="student")
    assert 4 < np.median(fit.chains["nu"]) < 6.2
    assert_same_matrix(fit.covariance(), shape * 5 / 3, 0.12)


@pytest.mark.parametrize("shape", [(60, 4), (15, 40)])
def test_a_wild_row_gets_the_least_weight_and_leaves_the_estimate(shape):
    X = gaussian(*shape)
    X[7] = 1e4
    wild = quick_fit(X, UnequalVariance(), tails="student")
    assert wild.row_weights[7] < 1e-5 and np.delete(wild.row_weights, 7).min() > 0.05
    without = quick_fit(np.delete(X, 7, axis=0), UnequalVariance(), tails="student")
    assert_same_matrix(wild.covariance(), without.covariance(), 0.15)
    assert "7; the estimates are of the others" in str(wild)
    assert "wild rows" not in str(without)


def test_a_wild_row_keeps_its_position_when_others_are_left_out():
    X = gaussian(60, 4)
    X[7] = 1e4
    fit = quick_fit(
        X, UnequalVariance(), tails="student", sample_weight=np.arange(60) > 1
    )
    assert "7; the estimates are of the others" in str(fit)


def shifted_group():
    """A tenth of the rows are wild, or else the covariance is large in their direction."""
    X = np.random.default_rng(4).standard_normal((200, 20))
    X[::10] += 25
    return X


@pytest.mark.filterwarnings("ignore::hiwcov.ModelWarning")
def test_chains_that_disagree_on_the_outliers_say_so():
    options = {"tails": "student", "chains": 2, "diagnose": True}
    with pytest.warns(hiwcov.ConvergenceWarning, match="rows 0, 10, 20, .* outliers"):
        quick_fit(shifted_group(), UnequalVariance(), **options)


def test_the_second_chain_finds_the_mode_that_the_first_may_miss():
    fit = quick_fit(shifted_group(), FactorTarget(), tails="student", chains=2)
    shared = (fit.chains["loadings"][1] ** 2).mean(axis=(1, 2)) / fit.chains["beta"][1]
    assert np.median(shared) > 20


@pytest.mark.parametrize("shape", [(60, 4), (20, 40)])
@pytest.mark.parametrize("size", [1e3, 1e60])
def test_every_chain_sets_aside_rows_that_are_wild_in_their_own_ways(shape, size):
    X = gaussian(*shape)
    X[[3, 7]] = size * np.array([np.ones(shape[1]), (-1.0) ** np.arange(shape[1])])
    fit = quick_fit(X, FactorTarget(2), tails="student", chains=2)
    assert fit.row_weights[[3, 7]].max() < 1e-4


ROUTES = [
    (UnequalVariance(), {"method": "augmented"}),
    (FactorTarget(2), {}),
    (FactorTarget(), {"tails": "student"}),
]


@pytest.mark.parametrize("shape", [(8, 12), (40, 4)])
@pytest.mark.parametrize(("prior", "options"), ROUTES)
def test_the_estimate_follows_the_units_and_ignores_last_bits(prior, options, shape):
    X, units = gaussian(*shape), np.geomspace(1e-30, 1e30, shape[1])
    plain = quick_fit(X, prior, **options).covariance()
    scaled = quick_fit((X + 5) * units, prior, **options).covariance()
    assert_same_matrix(scaled / np.outer(units, units), plain, 1e-5)


def test_threads_change_no_draw(monkeypatch):
    monkeypatch.setattr(chains, "_BLOCKS_FOR_THREADS", 0)
    draws = []
    for threads in 1, 2:
        with threadpool_limits(threads):
            fit = quick_fit(gaussian(10, 60), FactorTarget(), tails="student", chains=3)
        draws.append(fit.chains["phi"])
    np.testing.assert_array_equal(*draws)


@pytest.mark.filterwarnings("ignore")
def test_a_wide_fit_forms_no_square_matrix():
    def use(p):
        X = np.random.default_rng(0).standard_normal((8, p))
        fit = quick_fit(X, FactorTarget(), tails="student", draws=20, warmup=10)
        assert not row_checks.find_problems(fit, read_observations(X))
        return fit.value_at_risk(np.ones(p)), fit.predictive_log_density(X[0])

    use(60)  # compiling allocates too
    tracemalloc.start()
    use(4000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000**2 / 2


@pytest.mark.parametrize("count", [15, 80])
def test_smooth_curves_are_fitted_although_nearly_collinear(count):
    """Spectra are like this: the correlations have a condition number of 1e11."""
    rng, p = np.random.default_rng(0), 25
    basis = np.linalg.qr(np.vander(np.linspace(0, 1, p), increasing=True))[0]
    X = (
        rng.standard_normal((count, p))
        * np.maximum(0.2 ** np.arange(p), 4e-6)
        @ basis.T
    )
    fits = [
        quick_fit(X, UnequalVariance(), method=method, draws=500)
        for method in ("collapsed", "augmented")
    ]
    first, second = (np.log(fit.chains["phi"]).mean() for fit in fits)
    assert first == pytest.approx(second, abs=0.15)
    S = np.cov(X.T) * (count - 1)
    exact = np.linalg.inv(S + np.diag(fits[0].chains["phi"].mean(axis=(0, 1))))
    ratios = np.diag(fits[0].precision()) / np.diag(exact) / (count + p)
    assert np.all((ratios > 0.5) & (ratios < 2))
    for seed in range(8):
        fit = quick_fit(X, FactorTarget(3), tails="student", draws=5, seed=seed)
        assert np.log(fit.chains["phi"]).mean() == pytest.approx(first, abs=3)
