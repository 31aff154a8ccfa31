"""Value at Risk, expected shortfall and the predictive density, against simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import hiwcov
from tests.support import PRIORS, gaussian, quick_fit

WEIGHTS = np.array([0.7, -0.2, 0.4, 0.1])
every_prior = pytest.mark.parametrize("prior", PRIORS, ids=str)
# The default takes the larger of two risks, which tests/test_regressed.py checks.
named_priors = pytest.mark.parametrize(
    "prior", [each for each in PRIORS if each != hiwcov.RegressedColumns()], ids=str
)


def new_rows(posterior, rows, centred, size):
    """The model as written: draw Σ, then the mean given Σ, then a row."""
    rng, roots = np.random.default_rng(1), np.linalg.cholesky(posterior.sample(size))
    noise = (roots @ rng.standard_normal((2, size, posterior.p, 1)))[..., 0]
    return posterior.location + (not centred) * noise[0] / np.sqrt(rows) + noise[1]


@named_priors
@pytest.mark.parametrize(("rows", "centred"), [(4, False), (8, False), (8, True)])
def test_the_risk_measures_match_simulated_losses(prior, rows, centred):
    # The spectral mixture averages over the signs of eigenvectors by Monte Carlo.
    options = {"draws": 8000} if isinstance(prior, hiwcov.AdaptiveSpectrum) else {}
    X = gaussian(rows, 4) + 0.5
    posterior = quick_fit(X, prior, assume_centered=centred, **options)
    losses = -new_rows(posterior, rows, centred, 40_000) @ WEIGHTS
    for level in 0.3, 0.95, 0.99:
        limit = posterior.value_at_risk(WEIGHTS, level)
        assert (
            stats.binomtest((losses <= limit).sum(), len(losses), level).pvalue > 1e-4
        )
        tail = limit + (losses - limit).clip(0) / (1 - level)
        error = posterior.expected_shortfall(WEIGHTS, level) - tail.mean()
        assert abs(error) < 4.5 * stats.sem(tail)


@named_priors
def test_the_shortfall_is_the_mean_of_the_higher_quantiles(prior):
    posterior = quick_fit(gaussian(10, 4), prior)
    exact = integrate.quad(
        lambda t: posterior.value_at_risk(WEIGHTS, 1 - 0.05 * t**4) * 4 * t**3, 1e-3, 1
    )[0]
    assert posterior.expected_shortfall(WEIGHTS, 0.95) == pytest.approx(exact, 1e-6)


@pytest.mark.parametrize("prior", PRIORS[:2], ids=str)
def test_one_column_gives_the_integral_of_its_density(prior):
    posterior = quick_fit(gaussian(7, 1), prior)
    limit = posterior.value_at_risk([1.0], 0.95)
    density = lambda x: np.exp(posterior.predictive_log_density([x]))  # noqa: E731
    assert integrate.quad(density, -np.inf, -limit)[0] == pytest.approx(0.05, 1e-6)


@every_prior
@pytest.mark.parametrize("rows", [4, 30])
def test_the_density_is_the_average_of_gaussian_densities(prior, rows):
    X, new = np.split(gaussian(rows + 2, 4), [rows])
    posterior = quick_fit(X, prior)
    new = posterior.location + (new - posterior.location) / 3
    draws = posterior.sample(40_000) * (1 + 1 / rows)
    centred = (new - posterior.location).T
    quadratic = (centred * np.linalg.solve(draws, centred)).sum(axis=1)
    logs = -(quadratic + np.linalg.slogdet(2 * np.pi * draws)[1][:, None]) / 2
    expected = special.logsumexp(logs, axis=0) - np.log(len(draws))
    tolerance = 0.05 if rows > 4 else 0.3  # for n < p the density is rough
    actual = posterior.predictive_log_density(new)
    np.testing.assert_allclose(actual, expected, atol=tolerance)


@every_prior
@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_predictions_follow_the_units(prior, scale):
    X = gaussian(12, 4)
    plain, scaled = quick_fit(X, prior), quick_fit(X * scale, prior)
    for measure in "value_at_risk", "expected_shortfall":
        expected = getattr(plain, measure)(WEIGHTS)
        assert getattr(scaled, measure)(WEIGHTS) / scale == pytest.approx(
            expected, 1e-4
        )
    shifted = scaled.predictive_log_density(X * scale) + 4 * np.log(scale)
    np.testing.assert_allclose(shifted, plain.predictive_log_density(X), atol=1e-4)


@pytest.mark.filterwarnings("error")
def test_a_density_that_rests_on_one_draw_comes_with_a_warning():
    X, prior = gaussian(200, 20), hiwcov.AdaptiveSpectrum()
    hiwcov.fit(X[:, :4], prior).predictive_log_density(X[:5, :4])
    quick_fit(X[:8], prior).predictive_log_density(X[8:])
    posterior = hiwcov.fit(X[:8], prior, draws=2000)
    with pytest.warns(hiwcov.ConvergenceWarning, match="One draw.* of 192 rows"):
        posterior.predictive_log_density(X[8:])


def test_labelled_weights_and_rows_are_aligned():
    frame = pd.DataFrame(gaussian(12, 4), columns=list("abcd"))
    posterior, weights = hiwcov.fit(frame), pd.Series(WEIGHTS, frame.columns)
    for given in weights[::-1], dict(weights[::-1]):
        assert posterior.value_at_risk(given) == posterior.value_at_risk(WEIGHTS)
    densities = posterior.predictive_log_density(frame.iloc[3:, ::-1])
    assert densities[5] == pytest.approx(posterior.predictive_log_density(frame.loc[5]))


@pytest.mark.parametrize(
    ("weights", "level", "message"),
    [
        ([1.0, 2.0], 0.99, "weights"),
        ({"a": 1.0}, 0.99, "'b'"),
        ([1.0, np.nan, 0, 0], 0.99, "weights"),
        (WEIGHTS, 99, "between 0 and 1"),
    ],
)
def test_bad_weights_and_levels_are_refused(weights, level, message):
    posterior = hiwcov.fit(pd.DataFrame(gaussian(12, 4), columns=list("abcd")))
    with pytest.raises(ValueError, match=message):
        posterior.value_at_risk(weights, level)
