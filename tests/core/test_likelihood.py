"""The public likelihood, against Student-t predictions and against mpmath."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hiwcov import core
from hiwcov.core.likelihood import eigen_ratios, log_marginal
from tests.support import gaussian, target

X = gaussian(6, 3)
S = X.T @ X
WILD = X[:2] * [1e10, 1, 1]


def row_by_row(X, beta, Psi):
    """Given the rows before it, each row is multivariate Student-t."""
    total = 0.0
    for seen, row in enumerate(X):
        degrees = beta + seen - X.shape[1] + 1
        shape = (Psi + X[:seen].T @ X[:seen]) / degrees
        total += stats.multivariate_t.logpdf(row, shape=shape, df=degrees)
    return total


def exact(S, n, beta, Psi):
    with mp.workdps(400):
        S, Psi, beta, n = mp.matrix(S), mp.matrix(Psi), mp.mpf(beta), mp.mpf(n)
        total = beta * mp.log(mp.det(Psi)) - (beta + n) * mp.log(mp.det(S + Psi))
        for j in range(len(S)):
            total += 2 * (mp.loggamma((beta + n - j) / 2) - mp.loggamma((beta - j) / 2))
        return float((total - n * len(S) * mp.log(mp.pi)) / 2)


@pytest.mark.parametrize(("n", "p"), [(1, 1), (2, 6), (9, 2), (40, 7)])
@pytest.mark.parametrize("excess", [0.05, 3.0, 500.0])
def test_it_is_a_product_of_predictive_densities(n, p, excess):
    X, beta = gaussian(n, p), p - 1 + excess
    ours = core.log_likelihood(X.T @ X, n, beta, beta * target(p))
    assert_allclose(ours, row_by_row(X, beta, beta * target(p)), rtol=1e-9)


@pytest.mark.parametrize("beta", [2.5, 40.0, 1e5, 1e8, 1e20, 1e60])
@pytest.mark.parametrize("units", [[1, 1, 1], [1e-8, 1e8, 1]])
def test_it_keeps_its_digits_at_any_beta_and_in_any_units(beta, units):
    scale = np.outer(units, units)
    arguments = S * scale, 6.5, beta, beta * target(3) * scale
    assert_allclose(
        core.log_likelihood(*arguments), exact(*arguments), atol=1e-7, rtol=0
    )


def test_it_keeps_its_digits_if_only_the_data_are_in_wild_units():
    arguments = S * np.outer([1e8, 1e-8, 1], [1e8, 1e-8, 1]), 6, 5.0, 1e-16 * target(3)
    assert_allclose(
        core.log_likelihood(*arguments), exact(*arguments), atol=1e-7, rtol=0
    )


def exact_from_rows(X, n, beta, Psi):
    """S is formed without rounding, so its rank is that of the rows."""
    with mp.workdps(400):
        return exact(mp.matrix(X).T * mp.matrix(X), n, beta, Psi)


SINGULAR = {
    "one row": gaussian(1, 2),
    "wide": 10 * gaussian(2, 4),
    "very wide": gaussian(5, 14),
    "a constant column": gaussian(6, 3) * [0, 1, 1],
    "a copied column": gaussian(500, 3)[:, [0, 0, 1, 2]],
}


@pytest.mark.parametrize("name", SINGULAR)
@pytest.mark.parametrize("span", [0, 30])
def test_it_keeps_its_digits_if_psi_is_tiny_and_s_is_singular(name, span):
    n, p = SINGULAR[name].shape
    units = 2 ** np.linspace(-span, span, p).round()  # so that a copy stays exact
    X = SINGULAR[name] * units
    sizes = np.array([1e-8, 1e-14, 1e-20, 1e-40, 1e-150])
    Psis = sizes[:, None, None] * target(p) * np.outer(units, units)
    expected = [exact_from_rows(X, n, p + 2, Psi) for Psi in Psis]
    ours = core.log_likelihood(X.T @ X, n, p + 2, Psis)
    assert_allclose(ours, expected, atol=1e-7, rtol=0)


def test_in_any_units_and_at_any_size_it_is_right_or_refused():
    rng, refused = np.random.default_rng(0), 0
    for _ in range(150):
        n, p = rng.integers(1, 7), rng.integers(2, 6)
        X = rng.standard_normal((n, p)) * 10 ** rng.uniform(-7, 7, p)
        beta, Psi = p + 10 ** rng.uniform(0, 2), 10 ** rng.uniform(-30, 20) * target(p)
        try:
            ours = core.log_likelihood(X.T @ X, n, beta, Psi)
        except ValueError as error:
            assert n < p and "would lose its digits" in str(error)
            refused += 1
        else:
            assert_allclose(ours, exact_from_rows(X, n, beta, Psi), atol=1e-5, rtol=0)
    assert refused < 5


def test_all_four_arguments_broadcast():
    groups = [gaussian(n, 3, seed=n) for n in (0, 2, 7)]
    betas = np.array([4.0, 30.0])
    Psis = betas[:, None, None] * target(3)
    scatters = [X.T @ X for X in groups]
    ours = core.log_likelihood(scatters, [0, 2, 7], betas[:, None], Psis[:, None])
    theirs = [
        [row_by_row(X, beta, Psi) for X in groups]
        for beta, Psi in zip(betas, Psis, strict=True)
    ]
    assert_allclose(ours, theirs)


@pytest.mark.parametrize("phi", [[0.5, 2.0, 30.0], [3.0]])
def test_the_samplers_density_is_this_times_the_prior(phi):
    prior = core.Hyperprior(lambda beta, phi: -beta - phi.sum(axis=-1), 2)
    gaps = []
    for beta, size in (2.5, 1.0), (40.0, 7.0):
        state = core.State(np.array(beta), size * np.array(phi))
        marginal = log_marginal(eigen_ratios(S, state.phi), 6, prior, state)
        likelihood = core.log_likelihood(S, 6, beta, state.phi * np.eye(3))
        log_jacobian = np.log(state.phi).sum()
        gaps.append(marginal - likelihood - prior.log_density(*state) - log_jacobian)
    assert_allclose(*gaps)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((S, 6, 5, [1, 2, 3]), "np.diag"),
        ((S, 6, 5, np.eye(2)), "shape"),
        ((S, 6, 2, np.eye(3)), "exceed p - 1"),
        ((S, -1, 5, np.eye(3)), "n must"),
        ((S, 6, np.inf, np.eye(3)), "finite"),
        ((S, 6, 5, np.ones((3, 3)) - 0.1 * np.eye(3)), "Psi has a negative"),
        ((S, 6, 5, np.tri(3)), "Psi must be a symmetric"),
        ((S, 6, 5, np.nan * S), "Psi must be a finite"),
        ((S, 6, 5, np.diag([1, 0, 1])), r"Psi is singular in the columns \[1\]"),
        ((S, 6, 5, [np.eye(3), [[1, 0, 2], [0, 1, 0], [2, 0, 4]]]), r"\[0, 2\]"),
        ((WILD.T @ WILD, 2, 5, 1e-20 * np.eye(3)), "would lose its digits"),
        ((-S, 6, 5, np.eye(3)), "S has a negative"),
        ((X[:3], 6, 5, np.eye(3)), "S must be a symmetric"),
    ],
)
def test_what_has_no_likelihood_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        core.log_likelihood(*arguments)
