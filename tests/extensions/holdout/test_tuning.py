"""Cross-validation finds the right setting, width and tails."""

import numpy as np
import pytest
from scipy import stats
from sklearn.covariance import ShrunkCovariance
from sklearn.model_selection import GridSearchCV, PredefinedSplit

from hiwcov.extensions.holdout.rivals import RIVALS, Rival
from hiwcov.extensions.holdout.tuning import Forecast, tune

SCATTER = 0.5 + 0.5 * np.eye(4)


@pytest.mark.parametrize("dof", [3.0, np.inf])
def test_densities_are_scipys(dof):
    mean, rows = np.arange(4.0), np.random.default_rng(0).standard_normal((5, 4))
    expected = stats.multivariate_t(mean, SCATTER, df=dof).logpdf(rows)
    np.testing.assert_allclose(Forecast(mean, SCATTER, dof).log_density(rows), expected)


def test_a_singular_forecast_has_no_density():
    forecast = Forecast(np.zeros(2), np.ones((2, 2)))
    assert forecast.log_density(np.eye(2)).tolist() == [-np.inf] * 2


def test_the_setting_is_that_of_a_grid_search():
    X = stats.multivariate_normal(cov=SCATTER, seed=1).rvs(20)
    weights = [1, 0.7, 0.5, 0.3, 0.2, 0.1, 0.03, 0.01]
    rival = Rival(
        lambda X, w: ShrunkCovariance(shrinkage=w).fit(X).covariance_, weights, 5, False
    )
    search = GridSearchCV(
        ShrunkCovariance(),
        {"shrinkage": weights},
        cv=PredefinedSplit(np.arange(20) % 5),
    ).fit(X)
    assert 0 < search.best_index_ < len(weights) - 1
    expected = search.best_estimator_.covariance_
    np.testing.assert_allclose(tune(rival, X)["plain"].scatter, expected)


def test_width_and_tails_are_learnt():
    X = stats.multivariate_t(shape=SCATTER, df=6, seed=2).rvs(5000)
    forecasts = tune(Rival(lambda X, _: SCATTER / 10, scaled=False), X)
    assert forecasts["student"].dof == 6
    np.testing.assert_allclose(forecasts["student"].scatter, SCATTER, rtol=0.08)
    np.testing.assert_allclose(forecasts["widened"].scatter, SCATTER * 6 / 4, rtol=0.08)


@pytest.mark.parametrize("name", [name for name in RIVALS if RIVALS[name].scaled])
def test_scaled_rivals_follow_the_units_and_survive_ties(name):
    X = stats.multivariate_normal(cov=SCATTER, seed=3).rvs(12)
    X[1:, 0] = 1.0  # constant in the fold that leaves out the first row
    units = np.array([1e-3, 1.0, 20.0, 1e4])
    plain, rescaled = tune(RIVALS[name], X), tune(RIVALS[name], X * units + units)
    for form, forecast in plain.items():
        assert np.isfinite(forecast.log_density(X)).all()
        back = rescaled[form].scatter / np.outer(units, units)
        np.testing.assert_allclose(back, forecast.scatter, atol=1e-7)
