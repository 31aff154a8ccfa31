"""A prior that is grossly wrong draws a warning, whose way out works."""

import tracemalloc

import numpy as np
import pytest
from scipy import special, stats
from sklearn.datasets import load_breast_cancer

import hiwcov
from hiwcov import DanielsKass, EqualVariance, FactorTarget, UnequalVariance, core
from hiwcov.checks.diagnosis import WAY_OUT, find_problems, prior_problem
from hiwcov.data.observations import Observations
from tests.checks.warned import SHORT, from_prior, normal, one_factor


class Subclass(UnequalVariance):
    pass


def fit(X, prior=None, **options):
    lengths = {} if isinstance(prior, EqualVariance) else SHORT
    return hiwcov.fit(X, prior, diagnose=False, **lengths, **options)


def share(draw, prior, fits=40):
    rng = np.random.default_rng(0)
    return np.mean([bool(prior_problem(fit(draw(rng), prior))) for _ in range(fits)])


def near_total(noise, p=10):
    """A root of Σ for which the last column is nearly the sum of the others."""
    root = np.eye(p)
    root[-1] = np.r_[np.full(p - 1, 1 / 3), noise]
    return root


@pytest.mark.parametrize("prior", [EqualVariance(), UnequalVariance(), None], ids=repr)
@pytest.mark.parametrize("n, p", [(5, 3), (13, 10), (100, 5), (10, 30)])
def test_a_truth_that_the_prior_expects_passes(prior, n, p):
    assert share(lambda rng: rng.standard_normal((n, p)), prior) <= 0.1
    assert share(lambda rng: from_prior(n, p, rng), prior) <= 0.1


def test_a_large_sample_passes_although_it_rejects_the_target():
    assert prior_problem(fit(normal(2000, 4) * [1, 1.5, 2, 3], EqualVariance())) is None


@pytest.mark.filterwarnings("ignore::hiwcov.ConvergenceWarning")
@pytest.mark.parametrize(
    "prior",
    [EqualVariance(), UnequalVariance(), DanielsKass(), Subclass(), core.model_2(10)],
    ids=lambda prior: type(prior).__name__,
)
def test_a_near_total_draws_an_overshrinkage_warning_from_any_named_prior(prior):
    X = normal(41, 10) @ near_total(0.01).T
    lengths = {} if isinstance(prior, EqualVariance) else SHORT
    with pytest.warns(hiwcov.OvershrinkageWarning, match="nearly determine") as seen:
        hiwcov.fit(X, prior, **lengths)
    assert str(seen.pop(hiwcov.OvershrinkageWarning).message).endswith(WAY_OUT)


@pytest.mark.parametrize("prior", [EqualVariance(), UnequalVariance()], ids=repr)
def test_it_warns_whenever_the_loss_is_gross_and_the_default_is_then_better(prior):
    rng = np.random.default_rng(0)
    rows = []
    for noise in np.geomspace(1e-3, 1, 100):
        root = near_total(noise)
        X = rng.standard_normal((31, 10)) @ root.T
        named = fit(X, prior)
        estimates = np.cov(X.T), named.covariance("stein"), fit(X).covariance("stein")
        losses = [core.stein_loss(each, root @ root.T) for each in estimates]
        rows.append([bool(prior_problem(named)), *losses])
    has_warned, sample, named, default = np.transpose(rows)
    assert np.all(has_warned[named > 3 * sample])
    assert np.mean((default < named)[has_warned == 1]) > 0.95


@pytest.mark.parametrize("prior", [EqualVariance(), UnequalVariance()], ids=repr)
def test_on_any_spectrum_few_losses_of_ten_times_the_samples_risk_pass(prior):
    rng = np.random.default_rng(0)
    has_warned = []
    for _ in range(100):
        p = rng.choice([3, 5, 10])
        n = rng.choice([p + 2, 2 * p, 4 * p])
        values = np.geomspace(1, 10 ** -rng.uniform(4, 7), p)
        root = stats.ortho_group.rvs(p, random_state=rng) * np.sqrt(values)
        posterior = fit(rng.standard_normal((n + 1, p)) @ root.T, prior)
        risk = -np.sum(special.digamma((n - np.arange(p)) / 2) + np.log(2 / n))
        if core.stein_loss(posterior.covariance("stein"), root @ root.T) > 10 * risk:
            has_warned.append(bool(prior_problem(posterior)))
    assert len(has_warned) > 30 and np.mean(has_warned) > 0.95


def mixed_units_behind_an_outlier():
    X = normal(30, 10) * np.r_[0.01, 0.01, np.ones(8)]
    X[5, 0] = 5.5  # which gives its column the variance of the large ones
    return X


@pytest.mark.parametrize(
    "X",
    [
        load_breast_cancer().data[:20],
        np.c_[500 * normal(100, 60), np.ones((100, 3))],
        mixed_units_behind_an_outlier(),
        np.r_[normal(29, 10) * np.r_[0.01, np.ones(9)], 1e4 * np.eye(1, 10, 5)],
        normal(20, 2000) * np.r_[np.ones(1999), 0.1],
    ],
    ids=["mixed units", "constants", "hidden", "wild and mixed", "wide"],
)
def test_model_1_warns_of_a_variance_that_it_misstates(X):
    problem = prior_problem(fit(X, EqualVariance()))
    assert "where the sample's is" in problem and problem.endswith(WAY_OUT)


def test_the_message_gives_the_two_variances():
    X = normal(40, 10) * np.r_[1, 0.01, np.ones(8)]
    posterior = fit(X, EqualVariance())
    words = prior_problem(posterior).replace(",", "").split()
    assert words[2:4] == ["column", "1"]
    assert float(words[7]) == pytest.approx(posterior.covariance()[1, 1], rel=0.15)
    assert float(words[12][:-1]) == pytest.approx(X[:, 1].var(ddof=1), rel=0.05)


def test_an_exact_total_that_model_2_survives_is_gross():
    X = normal(25, 20)
    X[:, -1] = X[:, :-1].sum(axis=1)
    assert "nearly determine" in prior_problem(fit(X, UnequalVariance()))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("prior", [EqualVariance(), UnequalVariance()], ids=repr)
@pytest.mark.parametrize("on_singular", ["subspace", "regularize"])
def test_relations_that_were_taken_as_exact_pass(prior, on_singular):
    X = normal(100, 3)
    X = np.c_[X, X.sum(axis=1), np.ones(100)]
    assert prior_problem(fit(X, prior, on_singular=on_singular)) is None


@pytest.mark.parametrize("prior", [None, EqualVariance(), UnequalVariance()], ids=repr)
@pytest.mark.parametrize("n, p", [(15, 15), (8, 40)])
def test_with_too_few_rows_to_regress_a_close_pair_is_named(prior, n, p):
    X = normal(n, p)
    X[:, 7] = 0.003 * X[:, 7] - X[:, 2]
    problem = prior_problem(fit(X, prior))
    assert "columns 2, 7 nearly determine" in problem and "default" not in problem
    assert prior_problem(fit(np.delete(X, 7, axis=1), prior)) is None


def test_a_wide_tables_exact_copy_passes_only_where_it_was_taken_as_exact():
    X = normal(15, 20)
    assert "columns 3, 20" in prior_problem(fit(X[:, [*range(20), 3]]))
    posterior = fit(X[:, [*range(20), 3, 3, 3, 3]])
    assert posterior.dimension == 20 and prior_problem(posterior) is None


def test_a_scatter_matrix_is_checked_too():
    X = normal(40, 10) * np.r_[1, 0.01, np.ones(8)]
    with pytest.warns(hiwcov.OvershrinkageWarning, match="column 1 a variance"):
        hiwcov.fit_scatter(X.T @ X, 40, EqualVariance())


@pytest.mark.parametrize("prior", [None, EqualVariance()], ids=repr)
def test_a_wide_tables_factor_is_shrunk_away_and_the_way_out_keeps_it(prior):
    signs = np.resize([1, -1], 200)
    X = one_factor(30, 200, np.random.default_rng(0)) * signs
    posterior = fit(X, prior)
    problem = prior_problem(posterior)
    assert "FactorTarget()" in problem and "default" not in problem
    mended = fit(X, FactorTarget())
    before, after = (signs @ each.covariance() @ signs for each in (posterior, mended))
    seen = (X @ signs).var(ddof=1)
    assert before < seen / 2 and after == pytest.approx(seen, rel=0.3)
    assert prior_problem(mended) is None


def test_a_factor_among_few_columns_passes():
    assert share(lambda rng: one_factor(40, 6, rng), None) <= 0.05


def test_the_checks_of_a_wide_table_form_no_square_matrix():
    X = normal(100, 8000)
    posterior = fit(X, EqualVariance())
    tracemalloc.start()
    problems = find_problems(posterior, Observations(X, None, None, np.arange(100)))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert not problems and peak < 5 * X.nbytes
