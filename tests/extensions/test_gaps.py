"""A table with gaps is refused, warned of and reduced as it would be without them."""

import numpy as np
import pytest

import hiwcov
from hiwcov import EqualVariance, FactorTarget, ImproperPosteriorError, UnequalVariance
from tests.checks.warned import caught, messages, normal
from tests.support import (
    assert_positive_definite,
    assert_same_matrix,
    gaussian,
    quick_fit,
)

GAPS = {"missing": "infer", "draws": 200, "warmup": 40, "chains": 1}
PRIORS = [EqualVariance(), UnequalVariance(), FactorTarget()]


def with_total(n, p):
    X = normal(n, p).round(1)
    return np.c_[X, 10 + X[:, :4].sum(axis=1)]


def holed(X, share):
    return np.where(np.random.default_rng(1).uniform(size=X.shape) < share, np.nan, X)


def test_one_gap_beside_mixed_units_gives_the_warning_about_units():
    X = normal(20, 10) * np.r_[0.01, np.ones(9)]
    X[0, 3] = np.nan
    (message,) = messages(X, EqualVariance(), **GAPS)
    assert "UnequalVariance() learns" in message and not messages(X, **GAPS)


def test_units_that_the_sampler_cannot_pool_are_named_as_a_cause():
    X = normal(100, 4) * [1e12, 1, 1, 1]
    X[0, 3] = np.nan
    with pytest.raises(ValueError, match=r"scales differ.*use UnequalVariance\(\)"):
        hiwcov.fit(X, EqualVariance(), **GAPS)


def test_half_a_column_is_no_inflated_variance():
    X = normal(200, 3)
    X[:100, 0] = np.nan
    posterior, found = caught(hiwcov.fit, X, **GAPS)
    assert not found and "overshrinkage warning" not in posterior.summary().facts


def test_staggered_starts_seldom_draw_a_warning():
    row, column = np.indices((60, 8))

    tables = [np.where(row < 6 * column, np.nan, gaussian(60, 8, k)) for k in range(20)]
    assert sum(bool(messages(X, **GAPS)) for X in tables) <= 2


def test_columns_that_arrive_late_together_are_not_called_collinear():
    X = normal(200, 10)
    X[:195, 2:] = np.nan
    assert_positive_definite(quick_fit(X, UnequalVariance(), **GAPS).covariance())


def test_a_wild_value_is_named_beside_gaps():
    X = normal(100, 3)
    X[:50, 0], X[70, 2] = np.nan, 300
    (message,) = messages(X, **GAPS)
    assert "70" in message and "column 2" in message


def test_a_near_total_is_named_although_gaps_hide_it():
    X = normal(41, 10)
    X[:, -1] = X[:, :-1].sum(axis=1) / 3 + 0.01 * X[:, -1]
    X[:3, 0] = np.nan
    (message,) = messages(X, **GAPS)
    assert "nearly determine" in message


@pytest.mark.parametrize("way", ["subspace", "regularize"])
@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_a_total_with_a_gap_is_fitted_as_it_is_without(prior, way):
    whole = with_total(55, 5)
    X = whole.copy()
    X[0, 2] = X[1, 4] = X[2, 5] = np.nan
    with pytest.raises(
        ImproperPosteriorError, match="collinear.*on_singular='subspace'"
    ):
        hiwcov.fit(X, prior, **GAPS)
    posterior, found = caught(hiwcov.fit, X, prior, on_singular=way, **GAPS)
    assert posterior.dimension == 5 and not found
    assert (
        posterior.summary().facts["missing"].startswith("1 of")
    )  # the total fixes two
    expected = quick_fit(whole, prior, on_singular=way)
    assert_same_matrix(posterior.covariance(), expected.covariance(), 0.08)
    assert np.isfinite(posterior.predictive_log_density(whole)).all()


@pytest.mark.parametrize("tails", ["gaussian", "student"])
@pytest.mark.parametrize(("p", "share"), [(5, 0.1), (20, 0.15)])
def test_relations_are_found_even_if_few_rows_are_complete(p, share, tails):
    X = with_total(300, p)
    X = holed(np.c_[X, 32 + 1.8 * X[:, 4], np.ones(300)], share)
    options = {"on_singular": "subspace", "tails": tails, **GAPS}
    assert quick_fit(X, UnequalVariance(), **options).dimension == p


def test_a_relation_in_the_complete_rows_alone_is_not_imposed():
    X = with_total(100, 5)
    X[90:, 4] = np.nan
    X[90:, 5] += normal(10, 1)[:, 0]
    options = {"on_singular": "subspace", **GAPS}
    assert quick_fit(X, UnequalVariance(), **options).dimension == 6


def test_columns_that_share_no_row_are_named():
    X = normal(200, 3)
    X[:100, 0] = X[100:, 1] = np.nan
    (message,) = messages(X, UnequalVariance(), **GAPS)
    assert message.startswith("No row has values in both of columns 0, 1.")
