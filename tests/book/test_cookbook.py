"""The cookbook's recipes, on neighbours of the examples that the chapter shows."""

import re

import joblib
import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import hiwcov
from hiwcov import study
from tests.book.cells import cells, defined


def source(mark):
    (text,) = (cell.source for cell in cells("cookbook") if mark in cell.source)
    return text


@pytest.fixture(scope="module")
def book():
    """The chapter's functions, without its experiments."""
    names = defined("cookbook")
    for cell in cells("cookbook"):
        if cell.cell_type == "code":
            for function in re.findall(
                r"(?m)^def .*\n(?:(?: .*)?\n)*", cell.source + "\n"
            ):
                exec(function, names)
    return names


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def latex_of(names, folder, monkeypatch):
    monkeypatch.chdir(folder)
    estimators = dict.fromkeys(names, study.mle)
    stein = {"stein": study.stein_loss}
    losses = study.simulate(
        {"I": np.eye(2)}, [4, 9], estimators, stein, replicates=3, n_jobs=1
    )
    exec(source("left_out ="), defined("cookbook") | {"losses": losses})
    return (folder / "risks.tex").read_text(encoding="utf-8")


def test_the_latex_keeps_a_readers_estimator_and_every_n(tmp_path, monkeypatch):
    names = ["model1_L2", "model2_L2", "dk_L1", "dk_L2", "mle", "Mine"]
    latex = latex_of(names, tmp_path, monkeypatch)
    assert r"$\Sigma$ & MLE & Mine \\" in latex
    assert "\n4 & I" in latex and "\n9 & I" in latex


def test_the_latex_refuses_an_unknown_name(tmp_path, monkeypatch):
    with pytest.raises(KeyError, match="dk_L2"):
        latex_of(["model1_L2", "model2_L2", "dk_L1", "Mine"], tmp_path, monkeypatch)


@pytest.mark.filterwarnings("ignore::hiwcov.ConvergenceWarning")
def test_a_renamed_rival_reaches_the_later_cells(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = defined("cookbook") | {
        "p": 3,
        "sample_sizes": [6],
        "replicates": 2,
        "seed": 0,
    }
    marks = "pair_count =", "def fixed_weight", "left_out =", "paired =", "def excess_v"
    with joblib.parallel_config(n_jobs=1):
        for mark in marks:
            exec(source(mark).replace('{"Rival":', '{"Mine":'), names)
    assert "Mine" in names["portfolio_losses"]["estimator"].tolist()


@pytest.mark.parametrize("p", [3, 7])
def test_the_prior_on_delta_is_the_mixture_for_any_p(book, rng, p):
    prior = book["unknown_delta"](p)

    def density_of_log(t):
        beta = np.array((p + 1) * np.exp(t))
        return beta * np.exp(prior.log_density(beta, np.ones(p)))

    tails = 20 ** -rng.exponential(size=100_000)  # Pareto's, for each δ - 1
    below = integrate.quad(density_of_log, 0, np.log(20))[0]
    assert below == pytest.approx(1 - tails.mean(), abs=0.005)
    with pytest.raises(ValueError, match=f"5.*{p}|{p}.*5"):
        hiwcov.fit(rng.standard_normal((12, 5)), prior)


def test_an_interval_of_several_numbers_keeps_them_apart(book):
    draws = np.linspace(0, 1, 101)[:, None] * [1, 100]
    np.testing.assert_allclose(book["ends"](draws), [[0.05, 5], [0.95, 95]])


@pytest.mark.parametrize("p", [2, 9])
def test_the_derived_numbers_of_equal_correlations(book, p):
    Sigma = 1e6 * (0.7 * np.eye(p) + 0.3)
    largest = 1 + (p - 1) * 0.3
    assert book["first_share"](Sigma) == pytest.approx(largest / p)
    assert book["cronbach"](Sigma) == pytest.approx(p * 0.3 / largest)


def test_the_line_on_residuals_fits_what_independent_rows_would(rng):
    design, Y = rng.standard_normal((14, 6)), rng.standard_normal((14, 3))
    basis = np.linalg.qr(design, "complete").Q[:, 6:]
    prior = hiwcov.EqualVariance()
    names = {"hiwcov": hiwcov, "E": basis @ basis.T @ Y, "k": 6, "prior": prior}
    line = re.search(r"`(hiwcov.fit_scatter.*?)`", source("regression-residuals"))[1]
    right = hiwcov.fit(basis.T @ Y, prior, assume_centered=True)
    np.testing.assert_allclose(eval(line, names).covariance(), right.covariance(), 1e-6)


def test_the_weighted_fit_of_a_quadratic_in_raw_years(book, rng):
    years = np.arange(2015.0, 2023.0)
    D, y = years[:, None] ** [0, 1, 2], 1e3 * rng.standard_normal(8)
    X = 1e3 * rng.standard_normal((30, 8)).cumsum(axis=1)
    prior = hiwcov.EqualVariance()
    Sigma = hiwcov.fit(X[::2], prior).covariance("stein")
    with mpmath.workdps(60):
        weighted = mpmath.matrix(D).T * mpmath.matrix(Sigma) ** -1
        mean = (weighted * mpmath.matrix(D)) ** -1 * weighted * mpmath.matrix(y)
    labelled = pd.Series(y, years), pd.DataFrame(D), pd.DataFrame(X)
    interval = book["weighted_fit"](*labelled, prior=prior)
    np.testing.assert_allclose(interval.mean(axis=0), np.array(list(mean), float), 1e-5)


def test_the_weighted_fit_covers_with_few_rows_of_many_correlated_columns(book, rng):
    truth, D = (1 + np.eye(20)) / 2, np.c_[np.ones(20), np.arange(20)]
    options = {"prior": hiwcov.EqualVariance(), "diagnose": False}

    def covers():
        y, *X = book["simulated"](truth, 13, rng)
        low, high = book["weighted_fit"](y + D @ [3, -1], D, X, **options)
        return (low < [3, -1]) & (high > [3, -1])

    rates = np.mean([covers() for _ in range(600)], axis=0)
    np.testing.assert_allclose(rates, 0.9, atol=0.04)


@pytest.mark.parametrize(
    "y, D, cause",
    [
        ([1, 2, 3], [[1, 2], [1, 2], [1, 2]], "collinear"),
        ([1, 2, 3], [[1, 0], [1, 0], [1, 0]], "collinear"),
        ([1, np.nan, 3], [1, 1, 1], "NaN"),
    ],
)
def test_the_weighted_fit_refuses_what_has_no_answer(book, rng, y, D, cause):
    with pytest.raises(ValueError, match=cause):
        book["weighted_fit"](y, D, rng.standard_normal((12, 3)))


@pytest.mark.parametrize("rows, p", [(9, 2), (30, 8)])
def test_the_unshrunk_distance_limit_is_hotellings(book, rng, rows, p):
    X = pd.DataFrame(rng.standard_normal((rows, p)) * np.geomspace(1e-3, 1e3, p))
    precision = pd.DataFrame(np.linalg.inv(X.cov()))
    limit = book["distance_limit"](
        precision, book["unshrunk"](X, 20_000, rng), rows, rng
    )
    factor = (1 + 1 / rows) * p * (rows - 1) / (rows - p)
    assert limit == pytest.approx(factor * stats.f.ppf(0.9, p, rows - p), rel=0.04)


def test_the_gap_in_variance_is_the_f_interval_by_the_columns_name(book, rng):
    first = pd.DataFrame(rng.normal(2015, [1, 1e4], (5, 2)), columns=["a", "b"])
    second = pd.DataFrame(rng.normal(0, [1, 1e-3], (60, 2)), columns=["b", "a"])
    gaps = book["gap_draws"](book["log_variance"], ["a"], first, second, rng, 100_000)
    exact = first["a"].var() / second["a"].var() / stats.f.ppf([0.95, 0.05], 4, 59)
    np.testing.assert_allclose(book["ends"](gaps), np.log(exact), atol=0.03)


@pytest.mark.parametrize("rows, rhos", [((8, 200), (0.9, 0)), ((30, 10), (-0.5, 0.7))])
def test_the_gap_in_correlation_covers_for_unequal_groups(book, rng, rows, rhos):
    def covers():
        tables = [
            pd.DataFrame(book["simulated"](np.array([[1, r], [r, 1]]), n, rng))
            for n, r in zip(rows, rhos, strict=True)
        ]
        gaps = book["gap_draws"](book["correlation"], [0, 1], *tables, rng, 300)
        return book["holds"](gaps, rhos[0] - rhos[1])

    assert 0.83 < np.mean([covers() for _ in range(400)]) < 0.94


def test_a_gap_refuses_blanks_and_too_few_rows(book, rng):
    table = pd.DataFrame(rng.standard_normal((6, 2)))
    for bad, cause in (table.mask(table > 0), "NaN"), (table[:2], "over 2 rows"):
        with pytest.raises(ValueError, match=cause):
            book["gap_draws"](book["correlation"], [0, 1], bad, table, rng)
