"""A table with gaps is refused, warned of and reduced as it would be without them."""

from itertools import combinations

import numpy as np
import pytest

import hiwcov
from hiwcov import EqualVariance, FactorTarget, ImproperPosteriorError, UnequalVariance
from hiwcov.checks.dependence import find_dependence
from hiwcov.checks.rows import never_together
from tests.checks.warned import SHORT, caught, from_prior, messages, normal, rate
from tests.support import assert_positive_definite, assert_same_matrix, quick_fit

GAPS = {"missing": "infer", **SHORT}
PRIORS = [EqualVariance(), UnequalVariance(), FactorTarget()]


def with_total(n, p):
    X = normal(n, p).round(1)
    return np.c_[X, 10 + X[:, :4].sum(axis=1)]


def holed(X, share):
    return np.where(np.random.default_rng(1).uniform(size=X.shape) < share, np.nan, X)


@pytest.mark.parametrize("seed", range(4))
def test_one_gap_beside_mixed_units_gives_the_warning_about_units(seed):
    X = normal(100, 4, seed) * [1e5, 1, 1, 1]
    X[0, 3] = np.nan
    (message,) = messages(X, **GAPS)
    assert "Try UnequalVariance()" in message


def test_units_that_the_sampler_cannot_pool_are_not_called_a_tie():
    X = normal(100, 4) * [1e12, 1, 1, 1]
    X[0, 3] = np.nan
    with pytest.raises(ValueError, match=r"scales differ.*use UnequalVariance\(\)"):
        hiwcov.fit(X, **GAPS)


def test_half_a_column_is_no_inflated_variance():
    X = normal(200, 3)
    X[:100, 0] = np.nan
    posterior, found = caught(hiwcov.fit, X, **GAPS)
    assert not found and "overshrinkage warning" not in posterior.summary().facts


def test_staggered_starts_seldom_draw_a_warning():
    row, column = np.indices((60, 8))

    def draw(rng):
        return np.where(row < 6 * column, np.nan, from_prior(60, 8, rng))

    assert rate(draw, **GAPS) <= 0.1


def test_gaps_in_runs_are_not_taken_for_dependence():
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(300):
        X = rng.standard_normal((100, 4))
        X[:80, 1:] = np.nan
        alarms += bool(find_dependence(X))
    assert alarms <= 6


def test_columns_that_arrive_late_together_are_not_called_collinear():
    X = normal(200, 10)
    X[:195, 2:] = np.nan
    assert_positive_definite(quick_fit(X, UnequalVariance(), **GAPS).covariance())


def test_the_distance_that_is_quoted_is_among_the_values_seen():
    X = normal(100, 3)
    X[:50, 0], X[70, 0] = np.nan, 30
    rest = np.delete(X[50:, 0], 20)
    distance = (30 - rest.mean()) / rest.std(ddof=1)
    assert messages(X, UnequalVariance(), **GAPS)[0].startswith(
        f"Row 70 lies {distance:.0f} standard"
    )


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


def test_copies_that_vary_only_in_an_incomplete_row_are_found():
    X = np.c_[normal(60, 4), np.outer(np.arange(60) == 7, [1, 3])]
    X[7, 0] = X[20, 4] = np.nan
    options = {"on_singular": "subspace", **GAPS}
    assert quick_fit(X, UnequalVariance(), **options).dimension == 5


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


@pytest.mark.parametrize("share", [0.1, 0.5, 0.7])
def test_the_pairs_that_share_no_row_are_counted(share):
    X = holed(normal(8, 30), share)
    X[np.arange(30) % 8, np.arange(30)] = 1  # a fit refuses an empty column
    pairs = [p for p in combinations(range(30), 2) if np.isnan(X[:, p].sum(1)).all()]
    count, first = never_together(X) or (0, None)
    assert count == len(pairs)
    assert first is None or tuple(sorted(first)) in pairs
