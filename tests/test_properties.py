"""Positive definiteness and equivariance, on seeded random problems."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.stats import ortho_group

import hiwcov
from tests.support import (
    DIAGONAL_PRIORS,
    PAPER_PRIORS,
    PRIORS,
    TARGETS,
    assert_positive_definite,
    assert_same_matrix,
    gaussian,
    quick_fit,
    target,
)

LOSSES = ["frobenius", "stein"]
shapes = pytest.mark.parametrize(("n", "p"), [(5, 9), (6, 5), (60, 4)])
routes = pytest.mark.parametrize(
    ("prior", "method"),
    [(q, m) for q in PAPER_PRIORS + TARGETS for m in q.methods],
    ids=str,
)


def assert_equivariant(X, transform, prior, tolerance=1e-6, **options):
    before = quick_fit(X, prior, **options)
    after = quick_fit(X @ transform, prior, **options)
    for loss in LOSSES:
        expected = transform.T @ before.covariance(loss) @ transform
        assert_same_matrix(after.covariance(loss), expected, tolerance)


@shapes
@routes
def test_estimates_and_draws_are_positive_definite(prior, method, n, p):
    posterior = quick_fit(gaussian(n, p), prior, method=method)
    for matrix in *map(posterior.covariance, LOSSES), *posterior.sample(5):
        assert_positive_definite(matrix)
    product = posterior.precision() @ posterior.covariance("stein")
    assert_same_matrix(product, np.eye(p))
    # Jensen's inequality: E[Σ] exceeds E[Σ⁻¹]⁻¹.
    assert_positive_definite(posterior.covariance() - posterior.covariance("stein"))


@shapes
@routes
@pytest.mark.parametrize("scale", [1e-100, -3.0, 1e100])
def test_scale_equivariance(prior, method, scale, n, p):
    if prior.factors:  # a change of sign gives another chain, with the same posterior
        scale = abs(scale)
    assert_equivariant(gaussian(n, p), scale * np.eye(p), prior, method=method)


@shapes
@pytest.mark.parametrize("prior", PAPER_PRIORS, ids=str)
def test_permutation_equivariance(prior, n, p):
    X, order = gaussian(n, p), np.roll(np.eye(p), 1, axis=0)
    if prior.rotation_invariant:
        assert_equivariant(X, order, prior)
    else:  # the columns swap random numbers, so this holds to Monte Carlo error
        assert_equivariant(X, order, prior, 0.04, draws=20_000)
    shuffled = quick_fit(X[::-1], prior).covariance()
    assert_same_matrix(shuffled, quick_fit(X, prior).covariance())


@shapes
@pytest.mark.parametrize("method", ["quadrature", "gibbs"])
def test_model_1_is_rotation_equivariant(method, n, p):
    rotation = ortho_group.rvs(p, random_state=0)
    assert_equivariant(gaussian(n, p), rotation, hiwcov.EqualVariance(), method=method)


@shapes
@pytest.mark.parametrize("method", ["collapsed", "gibbs"])
@pytest.mark.parametrize("prior", DIAGONAL_PRIORS, ids=str)
def test_diagonal_targets_follow_each_columns_units(prior, method, n, p):
    units = np.diag(np.logspace(-6, 6, p))
    assert_equivariant(gaussian(n, p), units, prior, method=method)


ENTRIES = st.sampled_from(
    [
        st.floats(allow_nan=False, allow_infinity=False),
        st.floats(-1e20, 1e20),
        st.floats(-10, 10),
        st.integers(-2, 2).map(float),
        st.sampled_from([0.0, 1.0, 1 + 1e-6, 1 + 1e-9, 1e-12, 1e9]),
    ]
)
TABLES = ENTRIES.flatmap(
    lambda entries: arrays(
        float,
        array_shapes(min_dims=2, max_dims=2, max_side=9),
        elements=entries,
        fill=st.nothing() | entries,
    )
)
REFUSALS = (
    "improper|near singular|rows are needed|1 sample|scales? of|at least 2 columns"
    "|Every column is constant"
)


def assert_estimate_or_refusal(X, prior, loss, **options):
    """Returns whether there was an estimate."""
    try:
        posterior = quick_fit(X, prior, check_table=False, **options)
        estimate = posterior.covariance(loss)
    except ValueError as error:
        with pytest.raises(ValueError, match=REFUSALS):
            raise error
        return False
    if posterior.dimension == posterior.p:
        assert_positive_definite(estimate)
    else:  # only the default fits constant columns and exact totals unasked
        assert prior == hiwcov.RegressedColumns()
        assert np.isfinite(estimate).all() and np.diag(estimate).min() >= 0
    return True


@pytest.mark.parametrize("prior", PRIORS, ids=str)
@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(X=TABLES, centred=st.booleans(), loss=st.sampled_from(LOSSES))
def test_any_finite_table_gives_an_estimate_or_a_clear_refusal(prior, X, centred, loss):
    assert_estimate_or_refusal(X, prior, loss, assume_centered=centred)


@pytest.mark.parametrize("method", ["quadrature", "augmented"])
def test_so_does_a_given_target_in_any_units(method):
    rng = np.random.default_rng(0)
    fitted = 0
    for _ in range(150):
        n, p = rng.integers(2, 9, 2)
        reaches = rng.choice([0, 3, 20, 64], (2, 1))
        exponents = rng.uniform(-64, 64, (2, 1)) + reaches * rng.uniform(-1, 1, (2, p))
        ours, theirs = 10**exponents
        prior = hiwcov.GivenTarget(target(p) * np.outer(theirs, theirs))
        X = rng.standard_normal((n, p)) * ours
        fitted += assert_estimate_or_refusal(
            X, prior, rng.choice(LOSSES), method=method
        )
    assert fitted > 30
