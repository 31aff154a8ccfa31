"""Improper posteriors are refused, proper ones are not, and the way out works."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hiwcov
from hiwcov import (
    DanielsKass,
    EqualVariance,
    ImproperPosteriorError,
    UnequalVariance,
)
from hiwcov.data import collinearity
from tests.support import (
    DIAGONAL_PRIORS,
    PAPER_PRIORS,
    PRIORS,
    assert_positive_definite,
    assert_same_matrix,
    gaussian,
    quick_fit,
)

BASE = pd.DataFrame(gaussian(60, 4), columns=list("abcd"))
SINGULAR = {
    "constant": (BASE.assign(e=0.1), "column 'e' is constant"),
    "zero": (BASE.assign(e=0.0), "column 'e' is constant"),
    "duplicate": (BASE.assign(e=BASE["b"]), "columns 'b', 'e' are duplicates"),
    "other units": (BASE.assign(e=32 + 1.8 * BASE["b"]), "'b', 'e' are duplicates"),
    "shares": (BASE.assign(e=1 - BASE["a"] - BASE["c"]), "'a', 'c', 'e' are collinear"),
    "float32 shares": (
        BASE.assign(e=1 - BASE["a"] - BASE["c"]).astype(np.float32),
        "'a', 'c', 'e' are collinear",
    ),
    "repeated rows": (
        pd.DataFrame(np.tile(gaussian(4, 20), (3, 1))),
        "span only 3 of the 11 dimensions.*rows or columns are repeated",
    ),
}


@pytest.mark.parametrize("kind", SINGULAR)
@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_singular_data_are_refused_and_the_way_out_works(prior, kind):
    X, cause = SINGULAR[kind]
    if prior == hiwcov.RegressedColumns() and kind != "repeated rows":
        posterior = quick_fit(X, prior)  # the default takes that way out unasked
    else:
        refusal = f"{cause}.*on_singular='subspace'"
        with pytest.raises(ImproperPosteriorError, match=refusal):
            quick_fit(X, prior)
        posterior = quick_fit(X, prior, on_singular="subspace")
    rank = np.linalg.matrix_rank(X - X.mean(), tol=1e-4)
    assert posterior.dimension == rank
    estimate, precision = posterior.covariance("stein"), posterior.precision()
    assert list(estimate) == list(X)
    assert_allclose(estimate @ precision @ estimate, estimate, atol=1e-6)
    # The relations of the data hold in the estimate and in every draw.
    relations = np.linalg.svd(X - X.mean())[2][rank:]
    assert_allclose(relations @ estimate.to_numpy(), 0, atol=1e-5)
    assert_allclose(relations @ posterior.sample(3), 0, atol=1e-4)
    assert "fitted in" in repr(posterior)


@pytest.mark.parametrize("prior", PAPER_PRIORS, ids=str)
def test_the_subspace_fit_is_the_fit_without_the_constant_column(prior):
    posterior = quick_fit(BASE.assign(e=3.0), prior, on_singular="subspace")
    expected = quick_fit(BASE, prior).covariance()
    assert_same_matrix(posterior.covariance().iloc[:4, :4], expected)
    untouched = quick_fit(BASE, prior, on_singular="subspace")
    assert untouched.covariance().equals(expected)
    with pytest.raises(ImproperPosteriorError, match="Every column is constant"):
        quick_fit(np.ones((5, 3)), prior, on_singular="subspace")


@pytest.mark.parametrize("prior", DIAGONAL_PRIORS, ids=str)
def test_wide_data_lose_only_the_columns_at_fault(prior):
    X = gaussian(8, 12)
    X[:, 3], X[:, 5:9] = 0, X[:, [4]]
    posterior = quick_fit(X, prior, on_singular="subspace")
    assert posterior.dimension == np.linalg.matrix_rank(posterior.covariance()) == 7


@pytest.mark.parametrize(
    ("prior", "first_fatal_n"),
    [(EqualVariance(), 24), (UnequalVariance(), 6), (DanielsKass(), 4)],
    ids=str,
)
def test_where_one_duplicate_among_five_columns_becomes_fatal(prior, first_fatal_n):
    X = gaussian(first_fatal_n, 5)
    X[:, 4] = X[:, 0]
    with pytest.raises(ImproperPosteriorError):
        quick_fit(X, prior, assume_centered=True)
    posterior = quick_fit(X[:-1], prior, assume_centered=True)
    assert_positive_definite(posterior.covariance())
    with pytest.raises(ImproperPosteriorError, match="Stein's loss"):
        posterior.precision()


@pytest.mark.parametrize("prior", PAPER_PRIORS, ids=str)
def test_a_proper_singular_posterior_is_the_limit_of_regular_ones(prior):
    X = gaussian(5, 12)
    X[:, 1] = X[:, 0]
    long = {} if prior.rotation_invariant else {"draws": 5000}
    nearby = X + 1e-5 * gaussian(5, 12, seed=1)
    expected = quick_fit(nearby, prior, **long).covariance("stein")
    assert_same_matrix(quick_fit(X, prior, **long).covariance("stein"), expected, 0.05)


def test_a_hidden_subset_is_found_among_many_columns():
    X = gaussian(100, 300)
    X[:, 200:220] = X[:, 200:203] @ gaussian(3, 20)
    with pytest.raises(ImproperPosteriorError, match="columns 200, 201.* and 10 more"):
        quick_fit(X, UnequalVariance())


@pytest.mark.parametrize("method", ["collapsed", "gibbs"])
@pytest.mark.parametrize("seed", range(5))
def test_a_collapsing_chain_raises_the_same_error(method, seed, monkeypatch):
    monkeypatch.setattr(collinearity, "among_subsets", lambda *_: None)
    X = SINGULAR["duplicate"][0]
    with pytest.raises(ImproperPosteriorError, match="collapsed.*'b', 'e'.*subspace"):
        hiwcov.fit(X, UnequalVariance(), method=method, seed=seed)


@pytest.mark.parametrize("prior", DIAGONAL_PRIORS, ids=str)
def test_the_posterior_mean_needs_three_degrees_of_freedom(prior):
    posterior = quick_fit(gaussian(3, 2), prior)
    with pytest.raises(ValueError, match="at least 4 rows are needed"):
        posterior.covariance()
    assert_positive_definite(posterior.covariance("stein"))
    assert "shrinkage" not in repr(posterior)


def test_model_1_with_one_row():
    posterior = hiwcov.fit(
        [[1.0, 2.0, 3.0]], hiwcov.EqualVariance(), assume_centered=True
    )
    assert_positive_definite(posterior.covariance())
    with pytest.raises(ValueError, match="too few for 3 columns. Add rows"):
        posterior.precision()
    with pytest.raises(ValueError, match="at least 2 rows are needed"):
        hiwcov.fit(
            [[1.0, 2.0]], hiwcov.EqualVariance(), assume_centered=True
        ).covariance()


@pytest.mark.parametrize("kind", [EqualVariance, UnequalVariance])
@pytest.mark.parametrize("delta", [1, 0.5, -2, np.nan, np.inf])
def test_delta_must_exceed_one(kind, delta):
    with pytest.raises(ValueError, match="greater than 1.*infinite mass"):
        kind(delta)


def test_the_bound_of_daniels_and_kass():
    with pytest.raises(ValueError, match="finite"):
        DanielsKass(np.inf)
    with pytest.raises(TypeError, match="real number"):
        DanielsKass("1e6")
    with pytest.raises(ValueError, match="exceed p - 1 = 3"):
        hiwcov.fit(BASE, DanielsKass(3))
    with pytest.raises(ValueError, match="at least 2 columns"):
        hiwcov.fit(BASE[["a"]], DanielsKass())
