"""The chapter on a target of one's own, against exact answers and on awkward tables."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import hiwcov
from tests.book.cells import cells, defined

QUICK = {"steps": 20, "check": False}


@pytest.fixture(scope="module")
def book():
    """The chapter's models and tools, without its experiments."""
    marks = "def diagonal(", "def sample(", "def fit(", "def log_predictive("
    names = defined("own-target", *marks, "def ar1(", "def shared(")
    for name in "correlations", "classify", "pooled", "equal":
        mark = f"def {name}("
        (text,) = (cell.source for cell in cells("own-target") if mark in cell.source)
        exec(text[text.index(mark) :].split("\n\n\n")[0], names)
    return names


def generator():
    return np.random.default_rng(0)


def table(rows, p, rho=0.6):
    truth = rho ** abs(np.subtract.outer(range(p), range(p)))
    return generator().standard_normal((rows, p)) @ np.linalg.cholesky(truth).T


def test_the_diagonal_model_is_the_packages_model_2(book):
    X = table(9, 3) * [1e-3, 1, 1e4] + 2015
    fitted = book["fit"](X, book["diagonal"], generator(), steps=1500)
    exact = hiwcov.fit(X, hiwcov.UnequalVariance(), diagnose=False)
    levels = np.array([0.25, 0.5, 0.75])
    below = np.mean(fitted.beta < exact.beta_quantile(levels), axis=0)
    np.testing.assert_allclose(below, levels, atol=0.08)
    densities = book["log_predictive"](fitted, X)[:, 0]
    np.testing.assert_allclose(densities, exact.predictive_log_density(X), atol=0.06)


@pytest.mark.parametrize("model", ["ar1", "equal", "shared"])
def test_each_log_prior_is_the_stated_prior_times_its_jacobian(book, model):
    p, step = 3, 1e-6
    target, size = book[model](np.cov(table(9, p).T * [[1], [30], [0.2]]))

    def stated(theta):
        """The coordinates in which the text states the prior, and its log density."""
        (T,), _ = target(theta[None])
        if model == "shared":
            return T[np.tril_indices(p)], -(p + 1) / 2 * np.log(np.linalg.det(T))
        sd = np.sqrt(np.diag(T))
        return np.r_[T[0, 1] / sd[0] / sd[1], sd], -np.log(sd).sum()

    differences = []
    for theta in generator().normal(0, 0.7, (4, size)):
        moves = step * np.eye(size)
        jacobian = [stated(theta + h)[0] - stated(theta - h)[0] for h in moves]
        right = stated(theta)[1] + np.linalg.slogdet(jacobian).logabsdet
        differences.append(right - np.sum(target(theta[None])[1]))
    assert np.ptp(differences) < 1e-5


def test_one_group_with_a_free_target_has_the_unshrunk_posterior(book):
    # Jeffreys's prior on T gives Σ Jeffreys's prior, and leaves β at its prior.
    X = table(8, 2, rho=0.95)
    fitted = book["fit"](X, book["shared"], generator(), steps=2000)
    exact = stats.multivariate_t(X.mean(axis=0), np.cov(X.T) * 7 / 6 * 9 / 8, df=6)
    densities = book["log_predictive"](fitted, X)[:, 0]
    np.testing.assert_allclose(densities, exact.logpdf(X), atol=0.08)
    assert stats.kstest(3 / fitted.beta[:, 0], "uniform").statistic < 0.1


def test_unequal_groups_have_scipys_predictive_and_moments(book):
    X, labels = table(25, 3), np.repeat(["a", "b"], [3, 22])
    fitted = book["fit"](X, book["shared"], generator(), labels, **QUICK)
    draws = book["covariance_draws"](fitted, generator())
    for g, rows in enumerate([X[:3], X[3:]]):
        n = len(rows) - 1
        scales, degrees = fitted.Psi[:, 0] + n * np.cov(rows.T), fitted.beta[:, 0] + n
        each = [
            stats.multivariate_t.logpdf(
                X, rows.mean(axis=0), scale / (m - 2) * (1 + 1 / len(rows)), m - 2
            )
            for scale, m in zip(scales, degrees, strict=True)
        ]
        right = special.logsumexp(each, axis=0) - np.log(len(each))
        np.testing.assert_allclose(book["log_predictive"](fitted, X)[:, g], right)
        # tr(scale Σ⁻¹) is χ² with mp degrees of freedom.
        traces = np.linalg.trace(np.linalg.solve(draws[:, g], scales))
        assert (
            stats.kstest(stats.chi2.cdf(traces, 3 * degrees), "uniform").pvalue > 1e-3
        )


def test_the_pooled_rival_gives_every_group_the_pooled_posterior(book):
    fitted = book["pooled"](table(12, 2), np.repeat([0, 1], [3, 9]))
    np.testing.assert_allclose(fitted.beta + fitted.n, 10)
    np.testing.assert_allclose((fitted.Psi + fitted.S)[0], [fitted.S.sum(axis=0)] * 2)


@pytest.mark.parametrize("model", ["ar1", "shared"])
def test_units_and_origins_change_nothing(book, model):
    X, units = table(14, 4), np.array([1e-6, 1, 1e3, 1e7])
    plain, raw = (
        book["fit"](each, book[model], generator(), **QUICK)
        for each in (X, (X + 2015) * units)
    )
    np.testing.assert_array_equal(raw.beta, plain.beta)
    np.testing.assert_allclose(raw.Psi / np.outer(units, units), plain.Psi, rtol=1e-6)


def test_the_last_bits_of_the_data_do_not_move_the_walkers(book):
    X = table(12, 6)
    first, second = (
        book["fit"](each, book["ar1"], generator(), steps=500, check=False).beta
        for each in (X, X * (1 + 1e-14 * generator().standard_normal(X.shape)))
    )
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("rows, p, rho", [(6, 12, 0.9), (500, 3, -0.7), (40, 4, 0.999)])
def test_ar1_finds_rho_at_other_sizes(book, rows, p, rho):
    X = table(rows, p, rho)
    fitted = book["fit"](X, book["ar1"], generator(), steps=400, check=False)
    z = np.arctanh(book["correlations"](fitted.Psi)[:, 0, 0, 1])
    assert abs(z.mean() - np.arctanh(rho)) < 3 * z.std() < abs(z.mean())


def test_a_short_run_warns(book):
    with pytest.warns(UserWarning, match="Raise steps="):
        book["fit"](table(9, 3), book["ar1"], generator(), steps=150)


@pytest.mark.parametrize("names", [["z", "<b>"], [2020, 7], [("F", 1), ("M", 0)]])
def test_classify_keeps_raw_labels_columns_and_shares(book, names):
    X = pd.DataFrame(table(24, 2), range(100, 124), ["x", "y"])
    X.iloc[:4, 0] += 20
    labels = [names[0]] * 4 + [names[1]] * 20
    fitted = book["fit"](X, book["shared"], generator(), labels, **QUICK)
    chances = book["classify"](fitted, X[["y", "x"]])
    assert chances.idxmax(axis=1).to_dict() == dict(zip(X.index, labels, strict=True))
    even = book["classify"](fitted, X.to_numpy(), dict.fromkeys(names, 0.5))
    odds = [np.divide(*each.to_numpy().T) for each in (chances, even)]
    np.testing.assert_allclose(odds[0] / odds[1], 4 / 20)
    with pytest.raises(ValueError, match="need 2 columns; got 3"):
        book["classify"](fitted, table(5, 3))


X = table(8, 3)
HALVES = ["a"] * 4 + ["b"] * 4


@pytest.mark.parametrize(
    "X, labels, cause",
    [
        (np.r_[X, [[1, np.nan, 1]]], None, "1 rows have a blank"),
        (X[:, 0], None, "at least two"),
        (np.c_[X, np.full(8, 0.1)], None, "constant"),
        (np.c_[X, X @ [1, 10, 1000]], HALVES, "combination"),
        (X, [*HALVES[:6], None, " "], "2 labels are blank"),
        (X, HALVES[:7], "one label for each row"),
        (pd.DataFrame(X), pd.Series(HALVES)[::-1], "same order"),
        (X, [*HALVES[:7], "c"], r"two rows.*\['c'\]"),
        (X[2:6], HALVES[2:6], "3 more rows than groups"),
    ],
)
def test_a_table_that_cannot_be_fitted_is_refused_by_its_cause(book, X, labels, cause):
    with pytest.raises(ValueError, match=cause):
        book["fit"](X, book["shared"], generator(), labels, **QUICK)


def test_a_column_that_is_constant_in_one_group_gets_a_warning(book):
    tied = X.copy()
    tied[:4, 0] = 0.1
    with pytest.warns(UserWarning, match=r"\['a'\] the columns \[0\] are constant"):
        book["fit"](tied, book["shared"], generator(), HALVES, **QUICK)
