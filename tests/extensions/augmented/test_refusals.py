"""Data and options for which the augmented sampler must return no number."""

import numpy as np
import pandas as pd
import pytest

import hiwcov
from hiwcov import (
    AdaptiveSpectrum,
    EqualVariance,
    FactorTarget,
    ImproperPosteriorError,
    UnequalVariance,
)
from tests.support import gaussian, quick_fit


def table(rows=30):
    return pd.DataFrame(gaussian(rows, 4), columns=list("abcd"))


def test_a_gap_is_refused_by_default_and_the_option_is_named():
    X = table()
    X.loc[3, "b"] = np.nan
    with pytest.raises(ValueError, match="missing=.infer."):
        hiwcov.fit(X)


def test_an_infinity_is_always_refused():
    X = table()
    X.loc[3, "b"] = np.inf
    with pytest.raises(ValueError, match="'b'"):
        hiwcov.fit(X, missing="infer", tails="student")


def test_a_column_with_too_few_values_is_named():
    X = table()
    X.loc[3:, "c"] = np.nan
    with pytest.raises(ValueError, match="'c' has 3"):
        hiwcov.fit(X, missing="infer")


@pytest.mark.parametrize("option", [{"tails": "student"}, {"missing": "infer"}])
def test_the_adaptive_prior_refuses_both_options(option):
    with pytest.raises(ValueError, match="cannot take "):
        hiwcov.fit(table(), AdaptiveSpectrum(), **option)


def test_ties_that_student_rows_would_collapse_onto_are_named():
    X = table()
    X.loc[:25, "d"] = 0.0
    with pytest.raises(ImproperPosteriorError, match="26 of the 30 rows .* 'd'"):
        quick_fit(X, UnequalVariance(), tails="student")
    X.loc[:25, "d"] = np.where(np.arange(26) < 12, 0, table().loc[:25, "d"])
    variance = (
        quick_fit(X, UnequalVariance(), tails="student").covariance().loc["d", "d"]
    )
    assert 0.5 < variance / X["d"].var() < 2


def test_a_repeated_row_is_refused_under_a_common_scale_too():
    X = table()
    X.iloc[:20] = X.iloc[0]
    with pytest.raises(ImproperPosteriorError, match="20 of the 30 rows"):
        quick_fit(X, EqualVariance(), tails="student")


@pytest.mark.parametrize("prior", [UnequalVariance(), FactorTarget()])
def test_a_relation_hidden_by_gaps_collapses_and_gives_no_number(prior):
    X = table(60)
    X["b"] = 2 * X["a"]
    X.loc[:4, "b"] = np.nan
    with pytest.raises(ImproperPosteriorError):
        quick_fit(X, prior, missing="infer", draws=1000)


def test_a_relation_in_most_rows_collapses_and_gives_no_number():
    X = table(200)
    X.loc[3:, "b"] = X["a"] + X["c"]
    with pytest.raises(ImproperPosteriorError, match="tails='gaussian'"):
        quick_fit(X, UnequalVariance(), tails="student", draws=1000)


def test_the_factor_target_refuses_copies_by_name():
    with pytest.raises(ImproperPosteriorError, match="'a'"):
        quick_fit(table().assign(b=lambda X: X["a"]), FactorTarget())
