"""The search for collinear subsets is exact, at the threshold too, and scales."""

import tracemalloc

import numpy as np
import pytest

import hiwcov
from hiwcov.data import collinearity
from hiwcov.data.observations import read_observations
from hiwcov.data.scatter import scatter_of_table
from tests.support import assert_positive_definite, gaussian, quick_fit


def search(X, lower, margin):
    scatter = scatter_of_table(read_observations(X), assume_centered=True)
    return collinearity.among_subsets(scatter, lower, margin)


def with_relations(rng):
    n, p = rng.integers(2, 9), rng.integers(3, 9)
    X = rng.standard_normal((n, p))
    for _ in range(rng.integers(0, 4)):
        group = rng.permutation(p)[: rng.integers(2, min(p, 5) + 1)]
        r = rng.integers(1, len(group))
        X[:, group[r:]] = X[:, group[:r]] @ rng.standard_normal((r, len(group) - r))
    return X


def dependent_sets(X):
    """The size and the rank of each, by trying every subset."""
    p = X.shape[1]
    masks = (np.arange(1, 2**p)[:, None] >> np.arange(p)) & 1
    ranks = np.linalg.matrix_rank(X * masks[:, None], tol=1e-9)
    return np.c_[masks.sum(axis=1), ranks][ranks < masks.sum(axis=1)].T


def test_against_every_subset_on_both_sides_of_the_threshold():
    rng, verdicts = np.random.default_rng(0), []
    for X in (with_relations(rng) for _ in range(500)):
        (n, p), (sizes, ranks) = X.shape, dependent_sets(X)
        for lower in (p - 1, p + 1) if len(sizes) else ():
            least = (ranks * lower - (sizes - ranks) * n).min()
            for margin in 0, 2:
                found = search(X, lower, margin)
                assert (found is not None) == (least <= margin)
                if found:
                    assert found.rank == np.linalg.matrix_rank(
                        X[:, found.columns], 1e-9
                    )
                    assert found.gap(lower, n) <= margin
                verdicts.append(least - margin)
    assert min(verdicts.count(0), verdicts.count(1)) > 50


def test_wide_data_with_uneven_loadings_in_any_units_are_cleared():
    Z = np.random.default_rng(0).standard_normal((50, 100))
    X = (Z + Z[:, :1] * np.geomspace(0.1, 10, 100)) * np.logspace(-8, 8, 100)
    assert search(X, 101, 2) is None


def test_two_equal_columns_beside_a_narrow_set_make_the_precision_infinite():
    X = [
        [4, 4, -1, 6, 3, 4],
        [8, 8, -2, 0, -6, -4],
        [2, 2, 0, -4, -4, -4],
        [-2, -2, -1, 2, -1, 0],
        [-6, -6, 2, -6, 0, -2],
    ]
    posterior = quick_fit(X, hiwcov.UnequalVariance(), assume_centered=True)
    with pytest.raises(
        hiwcov.ImproperPosteriorError, match="to exist: columns 0, 1 are"
    ):
        posterior.precision()


@pytest.mark.parametrize("rank", [1, 3])
def test_one_column_decides_among_thousands(rank):
    (n, p), normal = (12, 4000), np.random.default_rng(0).standard_normal
    X, fewest = normal((n, p)), -((2 - rank * (p + 1 + n)) // n)
    plane = normal((n, rank)) @ normal((rank, fewest))
    X[:, 1:fewest] = plane[:, 1:]
    assert search(X, p + 1, 2) is None
    X[:, 0] = plane[:, 0]
    tracemalloc.start()
    found = search(X, p + 1, 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found.columns.tolist(), found.rank) == (list(range(fewest)), rank)
    assert peak < 8 * p**2 / 10


def test_daniels_and_kass_have_a_precision_with_two_degrees_of_freedom():
    X, prior = gaussian(3, 5), hiwcov.DanielsKass()
    with pytest.warns(hiwcov.ConvergenceWarning, match="only just finite"):
        assert_positive_definite(quick_fit(X, prior).precision())
    X[:, 1] = X[:, 0]  # now two nested sets have a gap of 2
    with pytest.raises(hiwcov.ImproperPosteriorError, match="0, 1 are duplicates"):
        quick_fit(X, prior).precision()
