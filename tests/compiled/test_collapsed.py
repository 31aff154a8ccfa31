import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import multigammaln

import hiwcov
from hiwcov.compiled import linalg, ridge
from tests.support import assert_same_matrix, gaussian


@pytest.mark.parametrize(
    ("prior", "lower", "upper", "exponent"),
    [(hiwcov.UnequalVariance(3), 3, 3e4, 3), (hiwcov.DanielsKass(100), 1, 100, 1)],
    ids=["Model 2", "D&K"],
)
def test_two_variables_against_a_three_dimensional_grid(prior, lower, upper, exponent):
    S, n = np.array([[6.0, 5.0], [5.0, 9.0]]), 8
    edges = np.linspace(-9, np.log(upper - lower), 121)
    gamma = ((edges[1:] + edges[:-1]) / 2)[:, None, None]
    beta, alpha = lower + np.exp(gamma), np.exp(np.linspace(-14, 7, 110))
    a, b = beta * alpha[:, None], beta * alpha
    det = (S[0, 0] + a) * (S[1, 1] + b) - S[0, 1] ** 2
    log_w = beta / 2 * np.log(a * b) - (beta + n) / 2 * np.log(det)
    log_w += multigammaln((beta + n) / 2, 2) - multigammaln(beta / 2, 2)
    w = np.exp(log_w - exponent * np.log(beta) + gamma)
    w /= w.sum()

    def average(entries, factor):
        x, y, z = (np.sum(w * factor * entry) for entry in entries)
        return np.array([[x, y], [y, z]])

    mean = average([S[0, 0] + a, S[0, 1], S[1, 1] + b], 1 / (beta + n - 3))
    precision = average([S[1, 1] + b, -S[0, 1], S[0, 0] + a], (beta + n) / det)
    posterior = hiwcov.fit_scatter(S, n, prior, draws=40_000, diagnose=False)
    assert_same_matrix(posterior.covariance(), mean, 0.004)
    assert_same_matrix(posterior.precision(), precision, 0.006)


@pytest.mark.parametrize("p", [1, 2, 3, 8, 31])
def test_kernels_against_numpy_and_scipy(p):
    X, phi = gaussian(6, p), np.linspace(0.5, 2, p)
    S, inverse = X.T @ X, np.empty((p, p))
    assert linalg.invert_sum(S, phi, inverse, np.empty(p))
    assert_allclose(inverse, np.linalg.inv(S + np.diag(phi)), atol=1e-12)
    assert not linalg.invert_sum(S, -1e3 * phi, inverse, np.empty(p))
    T, values = S.copy(), np.linalg.eigvalsh(S)
    linalg.tridiagonalise(T, np.empty(p), np.empty(p))
    for factor in 1e-30, 1.0, 1e4:
        exact = np.log1p(factor * values).sum()
        assert_allclose(linalg.log_det_plus_identity(T, factor), exact, rtol=1e-9)
    betas = np.array([p - 0.5, p + 3.0, 1e4])
    exact = multigammaln((betas + 7) / 2, p) - multigammaln(betas / 2, p)
    ours = [ridge._log_multigamma_ratio(beta, 7.0, p) for beta in betas]
    assert_allclose(np.diff(ours), np.diff(exact), rtol=1e-9)


@pytest.mark.parametrize(
    "prior", [hiwcov.UnequalVariance(1.0001), hiwcov.DanielsKass(1e300)], ids=str
)
def test_a_huge_beta_gives_the_diagonal_models_closed_form(prior):
    X = np.random.default_rng(0).standard_normal((30, 4))
    posterior = hiwcov.fit(X, prior, assume_centered=True, draws=4000, diagnose=False)
    assert 1e100 < posterior.beta_quantile(0.5) <= prior.beta_prior(4).upper
    squares = np.diag((X**2).sum(axis=0))
    assert_same_matrix(posterior.covariance(), squares / 28, 0.005)
    assert_same_matrix(posterior.covariance("stein"), squares / 30, 0.01)


@pytest.mark.parametrize("method", ["collapsed", "gibbs"])
def test_beta_stays_within_a_tight_bound(method):
    prior = hiwcov.DanielsKass(upper=4.5)
    posterior = hiwcov.fit(gaussian(9, 5), prior, method=method, diagnose=False)
    beta = posterior.chains["beta"]
    assert 4 < beta.min() < 4.2 and 4.49 < beta.max() <= 4.5


@pytest.mark.parametrize("upper", [1e20, 1e44, 1e300])
def test_log_beta_is_uniform_up_to_a_huge_bound(upper):
    X = np.random.default_rng(0).standard_normal((30, 4))
    prior = hiwcov.DanielsKass(upper)
    beta = hiwcov.fit(X, prior, draws=5000, diagnose=False).chains["beta"]
    assert beta.max() <= upper
    # The likelihood is flat from 1e10 on, so there the posterior is the prior.
    share = np.log(beta[beta > 1e10] / 1e10) / np.log(upper / 1e10)
    assert_allclose(np.quantile(share, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.04)


def test_quadrature_does_not_ignore_a_bound():
    class Bounded(hiwcov.EqualVariance):
        def beta_prior(self, p):
            return super().beta_prior(p)._replace(upper=50.0)

    with pytest.raises(ValueError, match="bound.*gibbs"):
        hiwcov.fit(gaussian(9, 3), Bounded())


@pytest.mark.parametrize("start", [10.0, 1e5])
def test_a_prior_can_say_where_the_chains_start(start):
    class Started(hiwcov.DanielsKass):
        def starting_beta(self, p):
            return start

    short = {"method": "gibbs", "draws": 1, "warmup": 0, "diagnose": False}
    beta = hiwcov.fit(gaussian(9, 3), Started(), **short).chains["beta"]
    assert_allclose(np.log(beta), np.log(start), atol=1)
    with pytest.raises(ValueError, match="starting beta"):
        hiwcov.fit(gaussian(9, 3), Started(upper=5), **short)


@pytest.mark.parametrize("p", [1, 5, 12, 13])
@pytest.mark.parametrize("count", [1, 32, 75])
def test_the_sum_of_inverses(p, count):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((4, p))
    S, phis, weights = X.T @ X, rng.lognormal(size=(count, p)), rng.random(count)
    total = np.eye(p)
    linalg.add_inverses(S, phis, weights, total)
    expected = np.tensordot(weights, np.linalg.inv(S + phis[:, None] * np.eye(p)), 1)
    assert_allclose(total, np.eye(p) + np.tril(expected), atol=1e-11)
    phis[-1, -1] = -1e3  # no longer positive definite
    linalg.add_inverses(S, phis, weights, total)
    assert np.isnan(np.diag(total)).all()
