"""``sample_weight`` counts rows, and fractions give a fractional n."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import special

import hiwcov
from tests.support import PAPER_PRIORS, PRIORS, assert_same_matrix, gaussian, quick_fit

MODEL_1 = hiwcov.EqualVariance()
FRAME = pd.DataFrame(gaussian(12, 3) + 5, list("mnopqrstuvwx"), list("abc"))
WEIGHTS = pd.Series(np.linspace(0.2, 1.5, 12), FRAME.index)


def estimate(X, sample_weight=None):
    return quick_fit(X, MODEL_1, sample_weight=sample_weight).covariance()


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_two_is_the_row_twice_and_zero_drops_it(prior, centred):
    X, counts = FRAME.to_numpy(), np.arange(12) % 4
    weighted = quick_fit(X, prior, sample_weight=counts, assume_centered=centred)
    repeated = quick_fit(X.repeat(counts, axis=0), prior, assume_centered=centred)
    assert (weighted.n, type(weighted.n)) == (repeated.n, int)
    assert_same_matrix(weighted.covariance(), repeated.covariance(), 1e-6)
    assert_allclose(weighted.location, repeated.location)
    assert_allclose(*(f.value_at_risk([1, 2, 3]) for f in (weighted, repeated)), 1e-6)


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("shape", [(12, 3), (7, 7), (6, 15)])
def test_fractions_equal_the_scatter_route(shape, centred):
    X, w = gaussian(*shape) + 1, 0.85 ** np.arange(shape[0])
    mean = None if centred else np.average(X, axis=0, weights=w)
    S = (w * X.T) @ X if centred else w.sum() * np.cov(X.T, aweights=w, ddof=0)
    summed = hiwcov.fit_scatter(S, w.sum(), MODEL_1, mean=mean, diagnose=False)
    fit = hiwcov.fit(
        X, MODEL_1, sample_weight=w, assume_centered=centred, diagnose=False
    )
    assert fit.n == summed.n == pytest.approx(w.sum() - (not centred))
    assert_allclose(fit.location, summed.location)
    assert_same_matrix(fit.covariance("stein"), summed.covariance("stein"))
    assert f"total weight {w.sum():.6g}" in repr(fit)


@pytest.mark.parametrize("shape", [(12, 3), (10, 14)])
def test_a_fractional_n_against_integration_on_a_grid(shape):
    X, p, n = gaussian(*shape), shape[1], 0.37 * shape[0]
    values, vectors = np.linalg.eigh(0.37 * X.T @ X)
    excess = np.exp(np.arange(-16, 18, 0.2))[:, None]
    beta = p + 1 + excess
    phi = beta * np.exp(np.arange(-12, 8, 0.05))
    log_density = (
        special.multigammaln((beta + n) / 2, p)
        - special.multigammaln(beta / 2, p)
        - n * p / 2 * np.log(phi)
        - (beta + n) / 2 * np.log1p(values.clip(0) / phi[..., None]).sum(axis=-1)
        + np.log(excess / beta**2)
    )
    shares = special.softmax(log_density) / (beta + n - p - 1)
    expected = (vectors * (shares.sum() * values + (shares * phi).sum())) @ vectors.T
    fit = hiwcov.fit(
        X, MODEL_1, sample_weight=0.37, assume_centered=True, diagnose=False
    )
    assert_same_matrix(fit.covariance(), expected, 1e-5)


@pytest.mark.parametrize("prior", PAPER_PRIORS[:2], ids=str)
def test_the_methods_agree_when_the_rank_exceeds_n(prior):
    X = gaussian(9, 10)
    long = {} if prior.rotation_invariant else {"draws": 6000}
    fast = quick_fit(X, prior, sample_weight=0.72, **long)
    slow = quick_fit(X, prior, sample_weight=0.72, method="gibbs", draws=60_000)
    assert_same_matrix(slow.covariance("stein"), fast.covariance("stein"), 0.06)


def test_adaptive_spectrum_takes_fractions_only_with_enough_rows():
    prior, X = hiwcov.AdaptiveSpectrum(), gaussian(40, 3)
    traces = [
        np.trace(quick_fit(X, prior, sample_weight=w, draws=1500).covariance())
        for w in (0.25, 0.251)
    ]
    assert traces[1] == pytest.approx(traces[0], rel=0.03)
    with pytest.raises(ValueError, match="cannot take fractional weights"):
        quick_fit(gaussian(10, 8), prior, sample_weight=0.5)


def test_labelled_weights_are_aligned():
    expected, backward = estimate(FRAME, WEIGHTS.to_numpy()), WEIGHTS[::-1]
    for weights in WEIGHTS, backward.to_dict(), xr.DataArray(WEIGHTS), list(WEIGHTS):
        assert estimate(FRAME, weights).equals(expected)
    by_position = dict(reversed(list(enumerate(WEIGHTS))))
    assert_allclose(estimate(FRAME.to_numpy(), by_position), expected)
    twice = ["day"] * 12
    assert estimate(FRAME.set_axis(twice), WEIGHTS.set_axis(twice)).equals(expected)
    assert_allclose(estimate(FRAME.to_numpy(), WEIGHTS), expected)
    for X in FRAME, FRAME.to_numpy():
        with pytest.raises(ValueError, match=r"to_numpy\(\).*loc\[X.index\]"):
            estimate(X, backward)


def test_a_row_of_weight_zero_may_hold_anything():
    spoilt, weights = FRAME.copy(), [0, 0] + [1] * 10
    spoilt.iloc[0, 1], spoilt.iloc[1, 2] = np.nan, np.inf
    assert estimate(spoilt, weights).equals(estimate(FRAME[2:]))


BAD = {
    "negative": (WEIGHTS.mask(WEIGHTS.index == "p", -1), "negative for row p"),
    "missing": (WEIGHTS.shift(2), "missing.* for rows m, n"),
    "nullable": (WEIGHTS.shift().astype("Float64"), "missing.* for row m"),
    "masked": (np.ma.masked_less(WEIGHTS, 0.25), "missing.* for row m"),
    "infinite": (np.inf, "infinite.* for rows m"),
    "short": (np.ones(11), "each of the 12 rows"),
    "a column": (np.ones((12, 1)), r"got shape \(12, 1\)"),
    "other labels": (
        WEIGHTS.rename({"m": "z"}).to_dict(),
        "missing: 'm'; unknown: 'z'",
    ),
    "no labels": (WEIGHTS.reset_index(drop=True), "not those of the rows"),
    "zeros": (np.zeros(12), "Every sample_weight is zero"),
    "normalised": (WEIGHTS / WEIGHTS.sum(), "sums to 1.*effective number of rows"),
    "huge": (1e300, "sample_weight must be .* at most"),
    "text": ("balanced", "sample_weight.*holds text"),
}


@pytest.mark.parametrize("kind", BAD)
def test_bad_weights_are_refused(kind):
    weights, words = BAD[kind]
    with pytest.raises(ValueError, match=words):
        estimate(FRAME, weights)


def test_heavy_weights_on_wide_data_are_refused_as_repeated_rows_are():
    with pytest.raises(hiwcov.ImproperPosteriorError, match="scale sample_weight"):
        estimate(gaussian(6, 30), 3)


def test_a_fractional_n_near_a_threshold_is_refused_or_finite():
    X = gaussian(30, 5)[:, [0, 1, 2, 3, 0]]  # the gap is 24 - n
    for n, exists in (20.9, True), (21.999, False), (22.5, False):
        fit = hiwcov.fit_scatter(X.T @ X, n, MODEL_1, diagnose=False)
        assert np.isfinite(fit.covariance()).all()
        if exists:
            assert np.isfinite(fit.precision()).all()
        else:
            with pytest.raises(hiwcov.ImproperPosteriorError, match="to be computed"):
                fit.precision()
    with pytest.raises(hiwcov.ImproperPosteriorError, match="or so nearly so"):
        hiwcov.fit_scatter(X.T @ X, 23.999, MODEL_1)
    with pytest.raises(hiwcov.ImproperPosteriorError, match="too nearly infinite"):
        hiwcov.fit_scatter([[1.0]], 2.001, MODEL_1, diagnose=False).covariance()
    for n in 0.5, np.nan, np.inf:
        with pytest.raises(ValueError, match="n must be at least 1"):
            hiwcov.fit_scatter([[1.0]], n)
