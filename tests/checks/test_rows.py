"""How often the checks of the rows speak, on rows that do and do not suit the model."""

import re

import numpy as np
import pandas as pd
import pytest
from skfolio.datasets import load_sp500_dataset

import hiwcov
from hiwcov import core
from hiwcov.checks.independence import dependence_problem
from hiwcov.checks.outliers import tails_problem
from hiwcov.data.observations import Observations
from tests.checks.warned import (
    SHORT,
    autoregressive,
    messages,
    normal,
    one_factor,
    only_message,
    student,
)


def table(values, weights=None):
    return Observations(values, None, weights, np.arange(len(values)))


def share(check, draw, n, p):
    """The share of 200 tables of which ``check`` complains."""
    rng = np.random.default_rng(0)
    return np.mean([bool(check(table(draw(n, p, rng)))) for _ in range(200)])


def sorted_by_a_column(n, p, rng, noise=0.7):
    X = rng.standard_normal((n, 1)) + noise * rng.standard_normal((n, p))
    return X[np.argsort(-X[:, 0])]


def nearly_equal_and_sorted(n, p, rng):
    return sorted_by_a_column(n, p, rng, noise=0.1)


def sorted_by_a_hidden_column(n, p, rng):
    return sorted_by_a_column(n, p + 1, rng, noise=0.3)[:, 1:]


def sorted_by_group(n, p, rng):
    means = 10 * rng.standard_normal((3, p))
    return means[3 * np.arange(n) // n] + rng.standard_normal((n, p))


def prices(n, p, rng):
    return 100 * np.exp(0.01 * one_factor(n, p, rng).cumsum(axis=0))


def prices_beside_a_clock(n, p, rng):
    return np.c_[np.arange(n), prices(n, p, rng)]


def with_gaps(draw):
    def gapped(n, p, rng):
        return np.where(rng.random((n, p)) < 0.2, np.nan, draw(n, p, rng))

    return gapped


@pytest.mark.parametrize(
    "n, p", [(3, 1), (6, 3), (12, 1), (40, 6), (10, 300), (500, 4)]
)
@pytest.mark.parametrize("check", [dependence_problem, tails_problem])
def test_independent_gaussian_rows_pass(check, n, p):
    assert share(check, one_factor, n, p) <= 0.015


@pytest.mark.parametrize(
    "draw",
    [
        sorted_by_a_column,
        nearly_equal_and_sorted,
        sorted_by_a_hidden_column,
        sorted_by_group,
        with_gaps(sorted_by_a_column),
    ],
)
@pytest.mark.parametrize("n, p", [(40, 6), (200, 3)])
def test_rows_that_were_only_sorted_pass(draw, n, p):
    assert share(dependence_problem, draw, n, p) <= 0.03


@pytest.mark.parametrize(
    "draw, n, p",
    [
        (prices, 40, 6),
        (prices, 100, 1),
        (prices, 40, 300),
        (prices_beside_a_clock, 60, 3),
        (with_gaps(prices), 100, 4),
        (autoregressive, 100, 6),
    ],
)
def test_prices_and_strongly_autocorrelated_series_are_caught(draw, n, p):
    assert share(dependence_problem, draw, n, p) >= 0.9


def test_a_weak_autocorrelation_passes_however_many_rows_show_it():
    X = autoregressive(5000, 4, np.random.default_rng(0), slope=0.4)
    assert dependence_problem(table(X)) is None


def test_real_prices_are_caught_and_their_returns_only_for_their_tails():
    levels = load_sp500_dataset().iloc[-1000:]
    assert "fit their changes" in messages(levels, **SHORT)[0]
    assert 'tails="student"' in only_message(levels.pct_change().iloc[1:], **SHORT)


def test_the_advised_weight_mends_the_intervals_of_a_series_and_ends_the_warning():
    rng = np.random.default_rng(0)
    held, losses = [], []
    for _ in range(20):
        X = autoregressive(200, 5, rng)
        weight = float(re.search(r"about (\S+) of an", only_message(X, **SHORT))[1])
        assert not messages(X, sample_weight=weight, **SHORT)
        fits = [
            hiwcov.fit(X, sample_weight=each, diagnose=False, **SHORT)
            for each in (None, weight)
        ]
        ends = [np.diagonal(each.interval(draws=400), 0, 1, 2) for each in fits]
        held.append([np.mean((low < 1) & (high > 1)) for low, high in ends])
        losses.append([core.stein_loss(each.covariance(), np.eye(5)) for each in fits])
    before, after = np.mean(held, axis=0)
    assert before < 0.7 and after > 0.8
    before, after = np.mean(losses, axis=0)
    assert after < before


@pytest.mark.parametrize("n, p", [(12, 3), (50, 4), (30, 500), (1000, 5)])
def test_a_misplaced_decimal_point_is_named(n, p):
    X = pd.DataFrame(10 + normal(n, p)).add_prefix("x").add_prefix("r", axis=0)
    X.loc["r7", "x2"] *= 10
    message = messages(X, hiwcov.EqualVariance())[0]
    assert re.match("Row r7 lies .* column 'x2'", message)


def test_a_repeated_code_does_not_mask_itself():
    X = normal(50, 20)
    X[[3, 9, 30], 1] = -999
    assert "without its 3 farthest" in tails_problem(table(X))


def test_a_wild_value_passes_if_it_hardly_moves_the_variance():
    X = normal(5000, 3)
    X[7, 1] = 15
    assert tails_problem(table(X)) is None
    assert tails_problem(table(X[:50]))
    assert tails_problem(table(X[:50], np.where(np.arange(50) == 7, 1e-3, 1))) is None


@pytest.mark.filterwarnings("error")
def test_constants_indicators_and_extreme_units_pass():
    X = normal(100, 3) * [1e-120, 1, 1e120]
    X = np.c_[X, np.full(100, 0.1), np.arange(100) == 4]
    assert tails_problem(table(X)) is None and dependence_problem(table(X)) is None
    assert tails_problem(table(X[:1])) is None


def test_only_tails_that_are_heavy_enough_to_matter_are_caught():
    def rate(dof):
        return share(tails_problem, lambda *size: student(*size, dof), 500, 10)

    assert rate(10) <= 0.015 and rate(3) >= 0.9


def test_student_rows_are_no_harmful_advice_for_the_rows_that_it_names():
    rng = np.random.default_rng(0)
    X = student(1000, 5, rng, dof=3)
    assert 'tails="student"' in only_message(X, **SHORT)
    fits = [
        hiwcov.fit(X, tails=tails, diagnose=False, **SHORT)
        for tails in ("gaussian", "student")
    ]
    before, after = (abs(each.correlation() - np.eye(5)).sum() for each in fits)
    assert after < before
