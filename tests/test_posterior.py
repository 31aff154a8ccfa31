import pickle
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hiwcov
from tests.support import (
    PAPER_PRIORS,
    PRIORS,
    TARGETS,
    assert_same_matrix,
    gaussian,
    quick_fit,
)

MODEL_1 = hiwcov.EqualVariance()
FRAME = pd.DataFrame(gaussian(25, 3), columns=["<b>z</b>", "$a$", 7])


@pytest.mark.parametrize("shape", [(25, 3), (9, 12)])
@pytest.mark.parametrize("prior", PAPER_PRIORS + TARGETS, ids=str)
def test_draws_average_to_both_estimates(prior, shape):
    long = (
        {}
        if prior.methods[0] == "quadrature"
        else {"draws": 5000 if prior.factors else 10_000}
    )
    posterior = quick_fit(gaussian(*shape), prior, **long)
    draws = posterior.sample(20_000)
    assert_same_matrix(draws.mean(axis=0), posterior.covariance(), 0.04)
    assert_same_matrix(np.linalg.inv(draws).mean(axis=0), posterior.precision(), 0.04)


@pytest.mark.parametrize("prior", PAPER_PRIORS + TARGETS, ids=str)
def test_large_sample_intervals_are_the_classical_ones(prior):
    n, S = 10_000, np.array([[4.0, 1.2], [1.2, 1.0]])
    posterior = hiwcov.fit_scatter(n * S, n, prior, diagnose=False)
    z = stats.norm.ppf([0.1, 0.9]) / np.sqrt(n)

    def ends(quantity):
        return np.array(posterior.interval(quantity, level=0.8, draws=20_000))

    assert_allclose(ends("covariance")[:, 0, 0], 4 * (1 + 2**0.5 * z), rtol=2e-3)
    assert_allclose(ends("correlation")[:, 0, 1], 0.6 + (1 - 0.6**2) * z, rtol=2e-3)
    expected = np.outer(1 + 2**0.5 * z, np.linalg.eigvalsh(S)[::-1])
    assert_allclose(ends("eigenvalues"), expected, rtol=2e-3)


def test_eigenvalue_intervals_survive_mixed_units():
    units = 10.0 ** np.array([0, -6, 6, -3, 3])
    X = np.random.default_rng(0).standard_normal((2000, 5)) * units
    lower, upper = quick_fit(X, hiwcov.UnequalVariance()).interval("eigenvalues")
    assert_allclose([lower, upper], [np.sort(units**2)[::-1]] * 2, rtol=0.15)


@pytest.mark.parametrize("prior", PAPER_PRIORS, ids=str)
def test_shrinkage_is_the_weight_taken_from_the_sample_covariance(prior):
    posterior = quick_fit(FRAME, prior)
    ratio = posterior.covariance().iloc[0, 1] / FRAME.cov().iloc[0, 1]
    assert posterior.shrinkage == pytest.approx(1 - ratio)


@pytest.mark.parametrize("prior", [*PAPER_PRIORS[:2], *TARGETS], ids=str)
def test_a_larger_delta_shrinks_less(prior):
    X = np.random.default_rng(0).standard_normal((20, 4))
    usual = quick_fit(X, prior)
    assert quick_fit(X, replace(prior, delta=30)).shrinkage < usual.shrinkage / 2


@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_labels_come_back_and_survive_pickling(prior):
    posterior = quick_fit(FRAME, prior)
    copy = pickle.loads(pickle.dumps(posterior))
    # Pickling lays strided draws out afresh, which changes the order of a sum.
    assert_same_matrix(copy.covariance(), posterior.covariance(), 1e-14)
    assert np.array_equal(copy.sample(2), posterior.sample(2))
    for matrix in copy.covariance(), copy.precision(), *copy.interval("correlation"):
        assert list(matrix.index) == list(matrix.columns) == list(FRAME)


def test_the_summary_shows_labels_as_text():
    posterior = quick_fit(FRAME[["<b>z</b>"]], hiwcov.UnequalVariance(), draws=4)
    assert "log phi[<b>z</b>]" in posterior.diagnostics().index
    posterior._problems["tails"] = "log phi[<b>z</b>]"
    assert "[<b>z</b>]" in repr(posterior) and "25 rows" in repr(posterior)
    assert "&lt;b&gt;z" in posterior._repr_html_()
    assert "<b>" not in posterior._repr_html_()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda q: q.covariance("L2"), "frobenius.*stein"),
        (lambda q: q.beta_quantile([0.5, 95]), "between 0 and 1"),
        (lambda q: q.interval("variance"), "correlation"),
        (lambda q: q.interval(level=90), "between 0 and 1"),
        (lambda q: q.sample(0), "at least 1"),
        (lambda q: q.sample(10**12), "GB.*fewer draws"),
        (lambda q: q.interval(draws=10**12), "GB.*fewer draws"),
        (lambda q: q.chains, "Quadrature draws no chains"),
        (lambda q: q.diagnostics(), "no Monte Carlo error"),
        (lambda _: hiwcov.fit(FRAME, hiwcov.EqualVariance), "parentheses"),
        (lambda _: hiwcov.fit(FRAME, method="quadrature"), "'collapsed', 'gibbs'"),
        (lambda _: hiwcov.fit(FRAME, MODEL_1, draws=10), "for samplers"),
        (lambda _: hiwcov.fit(FRAME, on_singular="drop"), "'subspace'"),
        (
            lambda _: hiwcov.fit(FRAME * [1e-40, 1, 1e40], MODEL_1),
            "leave the prior out",
        ),
    ],
)
def test_bad_requests_are_explained(call, words):
    with pytest.raises((ValueError, TypeError, AttributeError), match=words):
        call(hiwcov.fit(FRAME, MODEL_1, diagnose=False))


def test_model_1_loads_neither_numba_nor_a_plotting_library():
    script = (
        "import sys, hiwcov\n"
        "X = [[1, 2], [3, 5], [0, 1], [4, 2]]\n"
        "hiwcov.fit(X, hiwcov.EqualVariance()).covariance('stein')\n"
        "print({'numba', 'matplotlib', 'sklearn'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"set()"


def peak_bytes(work):
    work()  # imports and compiles
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_memory_is_below_p_squared_for_wide_data_and_for_each_draw():
    wide = np.random.default_rng(0).standard_normal((10, 10_000))
    assert peak_bytes(lambda: hiwcov.fit(wide, MODEL_1)) < 8 * 10_000**2 / 4
    X, prior = gaussian(50, 40), hiwcov.UnequalVariance()
    peak = peak_bytes(lambda: quick_fit(X, prior, draws=2000).precision())
    assert peak < 8 * 2000 * 40**2 / 4


@pytest.mark.parametrize("make", [hiwcov.core.model_1, hiwcov.core.model_2])
def test_draws_with_a_huge_beta_keep_their_variances(make):
    X = np.random.default_rng(0).standard_normal((100, 5))
    posterior = hiwcov.fit(X, make(5, 1.02), draws=600, chains=1, diagnose=False)
    assert posterior.chains["beta"].max() > 1e44  # past the cap of e^100
    for matrix in posterior.covariance(), posterior.covariance("stein"):
        np.testing.assert_allclose(np.diag(matrix), 1, atol=0.4)
    assert posterior.sample(500).max() < 3
    ratios = posterior.chains["phi"].T / posterior.chains["beta"].T
    assert np.all((ratios > 0.3) & (ratios < 3))
