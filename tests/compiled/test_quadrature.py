"""Quadrature against a dense grid in extended precision, with mpmath's Gamma ratios."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import make_interp_spline

import hiwcov
from hiwcov.numerics.special import log_multigamma_ratio


def log_multigamma(a, p):
    """Up to a constant, by Barnes' G: ∏ Γ(x - i) over i < k is G(x + 1)/G(x + 1 - k)."""
    runs = (a, (p + 1) // 2), (a - 0.5, p // 2)
    G = mpmath.barnesg
    return sum(mpmath.log(G(x + 1) / G(x + 1 - k)) for x, k in runs if k)


def exact_ratio(beta, n, p):
    beta = mpmath.mpf(float(beta))
    return log_multigamma((beta + n) / 2, p) - log_multigamma(beta / 2, p)


def zoom(log_density, low, high, coarse, fine):
    while True:
        x = np.linspace(np.longdouble(low), high, coarse)
        heights = log_density(x)
        inside = np.flatnonzero(heights > heights.max() - 60)
        low, high = x[max(inside[0] - 1, 0)], x[min(inside[-1] + 1, coarse - 1)]
        if inside[-1] - inside[0] > coarse / 3:
            return np.linspace(low, high, fine)


def brute_force(values, counts, n, delta):
    """Both estimates of each distinct eigenvalue, and the distribution function of γ."""
    p, values = sum(counts), np.array(values, dtype=np.longdouble)

    def given_beta(gamma):
        beta = np.longdouble(p + 1 + np.exp(float(gamma)))

        def shape(u):
            log_det = np.log1p(values / np.exp(u)[:, None]) @ counts
            return -(beta + n) / 2 * log_det - n * p / 2 * u

        u = zoom(shape, -150, 180, 100, 700)
        heights = shape(u)
        weights = np.exp(heights - heights.max())
        with mpmath.workdps(50):
            ratio = np.longdouble(str(exact_ratio(beta, n, p)))
        log_mass = ratio + heights.max() + np.log(weights.sum() * (u[1] - u[0]))
        total, weights = values + np.exp(u)[:, None], weights / weights.sum()
        mean = weights @ total / (beta + n - p - 1)
        return (
            log_mass - delta * np.log(beta) + gamma,
            mean,
            weights @ ((beta + n) / total),
        )

    gamma = zoom(lambda xs: np.array([given_beta(x)[0] for x in xs]), -22, 42, 24, 300)
    log_mass, means, precisions = map(
        np.array, zip(*map(given_beta, gamma), strict=True)
    )
    mass = np.exp(log_mass - log_mass.max())
    mass /= mass.sum()
    density = (mass / (gamma[1] - gamma[0])).astype(float)
    cdf = make_interp_spline(gamma.astype(float), density, k=7).antiderivative()
    return (mass @ means).astype(float), (1 / (mass @ precisions)).astype(float), cdf


@pytest.mark.parametrize(
    ("values", "counts", "n", "delta"),
    [
        ([2.0], [1], 3, 2),
        ([1e6], [1], 10**6, 2),
        ([5.0, 0.3], [1, 1], 3, 1.5),
        ([9.0, 2.0, 0.0], [1, 2, 2], 3, 2),
        ([40.0, 3.0, 0.0], [1, 2, 1], 5, 4),  # collinear, but proper
        ([1.003e6, 0.998e6], [2, 3], 10**6, 2),
        ([1e12, 1.0, 1e-12], [2, 1, 2], 9, 2),  # the density of log φ has a plateau
        ([1100.0, 950.0, 0.0], [1, 2, 997], 3, 2),
        ([2000.0, 400.0, 0.0], [200, 300, 500], 500, 2),
        ([1.03e6, 0.97e6], [500, 500], 10**6, 2),
        ([1e8, 1e6, 1e2], [10, 900, 90], 10**6, 30),
    ],
)
def test_six_digits_from_the_smallest_problem_to_the_largest(values, counts, n, delta):
    S = np.diag(np.repeat(values, counts))
    posterior = hiwcov.fit_scatter(S, n, hiwcov.EqualVariance(delta), diagnose=False)
    frobenius, stein, cdf = brute_force(values, counts, n, delta)
    for loss, exact in {"frobenius": frobenius, "stein": stein}.items():
        estimate = np.diag(posterior.covariance(loss))
        assert_allclose(estimate, np.repeat(exact, counts), rtol=1e-6)
    levels = [0.05, 0.5, 0.95]
    gamma = np.log(posterior.beta_quantile(levels) - len(S) - 1)
    assert_allclose(cdf(gamma), levels, atol=1e-6)


@pytest.mark.parametrize("delta", [1.001, 1.1, 2, 1000])
@pytest.mark.parametrize("n", [3, 1000])
def test_one_variable_has_a_closed_form(n, delta):
    """At p = 1 the prior is Jeffreys' for every β, and β keeps its prior."""
    posterior = hiwcov.fit_scatter([[7.0]], n, hiwcov.EqualVariance(delta))
    assert_allclose(posterior.covariance(), 7 / (n - 2), rtol=1e-7)
    assert_allclose(posterior.covariance("stein"), 7 / n, rtol=1e-7)
    levels = np.array([0.01, 0.25])
    expected = np.log(2) - np.log1p(-levels) / (delta - 1)
    assert_allclose(np.log(posterior.beta_quantile(levels)), expected, rtol=1e-6)
    draws = posterior.sample(5000)[:, 0, 0]
    assert stats.kstest(7 / draws, stats.chi2(n).cdf).pvalue > 1e-3


@pytest.mark.parametrize("beta", [6.5, 39.0, 45.0, 1e5, 1e15, 1e40])
@pytest.mark.parametrize("n", [1, 7, 10**6])
def test_gamma_ratio_does_not_cancel(beta, n):
    with mpmath.workdps(80):
        exact = exact_ratio(beta, n, 5) - n * 2.5 * mpmath.log(
            (mpmath.mpf(beta) + n) / 2
        )
    ours = log_multigamma_ratio(np.array(beta), n, 5)
    assert_allclose(ours, float(exact), rtol=1e-13, atol=1e-13 * n)
