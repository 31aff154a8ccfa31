"""The backtest, its classical forecasts and its scores."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hiwcov
from hiwcov import study
from tests.support import gaussian

RETURNS = pd.DataFrame(
    gaussian(60, 3), pd.bdate_range("2020-01-01", periods=60), list("abc")
)
SHORT = {"draws": 150, "warmup": 50, "chains": 1, "diagnose": False}
FORECASTERS = {
    "t": study.StudentForecast,
    "model2": partial(hiwcov.fit, prior=hiwcov.UnequalVariance(), **SHORT),
}


def run(returns=RETURNS, windows=(8, 20), forecasters=FORECASTERS, **options):
    return study.backtest(returns, windows, forecasters, **({"n_jobs": 1} | options))


@pytest.mark.parametrize("refit", [1, 7])
def test_no_future_data_enter_a_forecast(refit):
    changed, day = RETURNS.copy(), RETURNS.index[41]  # a day of refitting for both
    changed.loc[day:] *= 10
    before, after = run(refit=refit), run(changed, refit=refit)
    days = before.index.get_level_values("day")
    pd.testing.assert_frame_equal(before[days < day], after[days < day])
    on_the_day, limits = days == day, ["var_0.95", "var_0.99"]
    pd.testing.assert_frame_equal(before[on_the_day][limits], after[on_the_day][limits])
    # The same portfolio, ten times the returns.
    calmest = before["min_variance"][on_the_day]
    np.testing.assert_allclose(after["min_variance"][on_the_day], 10 * calmest)
    later = days >= RETURNS.index[41 + refit]
    assert (before["var_0.99"] != after["var_0.99"])[later].all()


@pytest.mark.filterwarnings("ignore::hiwcov.OvershrinkageWarning")
def test_a_row_of_the_table_by_hand():
    weights = {"c": 2.0, "a": 1.0, "b": -1.0}
    model_1 = partial(hiwcov.fit, prior=hiwcov.EqualVariance())
    table = run(forecasters={"model1": model_1}, weights=weights, refit=5)
    row, today = table.loc[8, "model1", RETURNS.index[33]], RETURNS.iloc[33]
    posterior = model_1(RETURNS[22:30])
    calmest = np.linalg.solve(posterior.covariance(), np.ones(3))
    assert row["loss"] == pytest.approx(-today @ pd.Series(weights))
    assert row["var_0.95"] == pytest.approx(posterior.value_at_risk(weights, 0.95))
    assert row["log_score"] == pytest.approx(posterior.predictive_log_density(today))
    assert row["min_variance"] == pytest.approx(today @ calmest / calmest.sum())
    assert len(table) == 2 * 40


def test_the_workers_do_not_change_the_results():
    pd.testing.assert_frame_equal(run(), run(n_jobs=2), check_exact=True)


def test_the_start_the_levels_and_the_seed_are_obeyed():
    table = run(windows=8, start=57, levels=0.9)
    assert table.index.unique("day").equals(RETURNS.index[57:])
    expected = study.StudentForecast(RETURNS[49:57]).value_at_risk([1 / 3] * 3, 0.9)
    assert table.loc[8, "t"]["var_0.9"].iloc[0] == pytest.approx(expected)
    moved = run(windows=8, start=57, levels=0.9, seed=1)["var_0.9"] != table["var_0.9"]
    assert moved.tolist() == [False] * 3 + [True] * 3  # only Model 2 is sampled


def test_failures_are_kept_and_counted():
    stale = RETURNS.copy()
    stale.iloc[10:22, 1] = 0
    with pytest.warns(UserWarning, match="'model2' failed on 5 of 52.*constant"):
        table = run(stale, 8)
    assert table["var_0.99"].isna().groupby("forecaster").sum().tolist() == [0, 5]
    failed = table.loc[8, "model2"]
    with pytest.raises(ValueError, match="limits.*5"):
        study.coverage_tests(failed["loss"], failed["var_0.99"], 0.99)


def test_a_singular_covariance_keeps_its_value_at_risk_alone():
    table = run(windows=3, forecasters={"t": study.StudentForecast})
    assert np.isfinite(table["var_0.99"]).all()
    assert table["min_variance"].isna().all()
    assert (table["log_score"] == -np.inf).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"returns": RETURNS[::-1]}, "see the future"),
        ({"returns": RETURNS.rename(index="{:%d/%m/%Y}".format).sort_index()}, "text"),
        ({"returns": RETURNS.assign(a=RETURNS["a"].shift())}, "'a'"),
        ({"windows": 60}, "shorter windows"),
        ({"windows": []}, "empty"),
        ({"start": 10}, "start"),
        ({"refit": 0}, "refit"),
        ({"levels": 99}, "between 0 and 1"),
        ({"forecasters": {"x": hiwcov.EqualVariance()}}, "Wrap a prior"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(**options)


def test_the_classical_forecasts_match_scipy():
    X, new = np.split(gaussian(12, 3), [9])
    mean, covariance, w = X.mean(axis=0), np.cov(X.T), np.array([1.0, 2, -1])
    plug_in, student = (
        study.GaussianForecast(mean, covariance),
        study.StudentForecast(X),
    )
    exact = stats.multivariate_normal(mean, covariance).logpdf(new)
    np.testing.assert_allclose(plug_in.predictive_log_density(new), exact)
    exact = stats.multivariate_t(mean, covariance * 8 * 10 / 9 / 6, df=6).logpdf(new)
    np.testing.assert_allclose(student.predictive_log_density(new), exact)
    loss = -w @ mean, np.sqrt(w @ covariance @ w)
    assert plug_in.value_at_risk(w) == pytest.approx(stats.norm.ppf(0.99, *loss))


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 2], [2, 1]], "semi-definite"),
        (1.9 * np.eye(3) - 0.9, "semi-definite"),
        ([[1, 0.5], [0, 1]], "symmetric"),
        ([[1, 0]], "square"),
    ],
)
def test_a_plug_in_needs_a_covariance_matrix(matrix, message):
    with pytest.raises(ValueError, match=message):
        study.GaussianForecast([0, 0], matrix)


def test_a_constant_column_gives_no_density():
    X = RETURNS.assign(b=0.1)[:30]
    assert (study.StudentForecast(X).predictive_log_density(X) == -np.inf).all()


def test_the_student_forecast_is_calibrated_even_with_fewer_rows_than_columns():
    data, w = gaussian(5 * 4000, 6).reshape(4000, 5, 6) + 1, np.ones(6)
    hits = sum(
        -X[4] @ w > study.StudentForecast(X[:4]).value_at_risk(w, 0.9) for X in data
    )
    assert stats.binomtest(int(hits), 4000, 0.1).pvalue > 1e-3


def test_the_coverage_tests_match_scipy():
    losses = np.convolve(np.random.default_rng(0).standard_normal(500), [1, 0.3])
    hits, tests = losses > 1.5, study.coverage_tests(losses, np.full(501, 1.5), 0.95)
    counts, g_test = np.bincount(hits), {"lambda_": "log-likelihood"}
    rate = stats.power_divergence(counts, [0.95 * 501, 0.05 * 501], **g_test)
    pairs = stats.chi2_contingency(pd.crosstab(hits[:-1], hits[1:]), False, **g_test)
    both = stats.chi2.sf(rate.statistic + pairs.statistic, 2)
    np.testing.assert_allclose(tests, [hits.mean(), rate.pvalue, pairs.pvalue, both])
    never = study.coverage_tests(np.zeros(100), np.ones(100), 0.99)
    assert never["kupiec"] == pytest.approx(stats.chi2.sf(-200 * np.log(0.99), 1))
    assert np.isnan(never["independence"])


def test_the_quantile_minimises_the_quantile_loss():
    losses = np.arange(101.0)
    means = [study.quantile_loss(losses, np.full(101, q), 0.9).mean() for q in losses]
    assert np.argmin(means) == 90


def test_the_bootstrap_sees_the_dependence_and_keeps_the_pairs():
    noise = np.random.default_rng(0).standard_normal(20_004)
    series = np.convolve(noise, np.ones(5), "valid")  # its long-run variance is 25
    means = study.block_bootstrap_means(
        pd.DataFrame({"x": series, "y": series + 1}), 70
    )
    assert means["x"].std() == pytest.approx(5 / np.sqrt(20_000), rel=0.12)
    assert means["x"].mean() == pytest.approx(series.mean(), abs=0.005)
    np.testing.assert_allclose(means["y"] - means["x"], 1)


def test_a_subclass_is_scored_on_its_own_covariance():
    class Spherical(study.StudentForecast):
        def covariance(self):
            return np.eye(3)

    days = run(windows=50, forecasters={"s": Spherical})
    np.testing.assert_allclose(days["min_variance"], RETURNS[50:].mean(axis=1))


def test_a_blank_day_is_skipped():
    padded = RETURNS.reindex(RETURNS.index.insert(0, pd.Timestamp("2019-12-31")))
    options = {"windows": 50, "forecasters": {"t": study.StudentForecast}}
    with pytest.warns(UserWarning, match="blank row 2019-12-31"):
        assert run(padded, **options).equals(run(**options))


def test_a_heavy_tailed_forecast_is_scipys_student_t_with_that_covariance():
    mean, covariance = np.array([1.0, -2.0]), np.array([[2.0, 0.5], [0.5, 1.0]])
    forecast = study.HeavyTailedForecast(mean, covariance, dof=4)
    exact = stats.multivariate_t(mean, covariance / 2, df=4)
    rows = np.array([[0.0, 0.0], [9.0, 3.0]])
    np.testing.assert_allclose(
        forecast.predictive_log_density(rows), exact.logpdf(rows)
    )
    assert forecast.value_at_risk([1, 0]) == pytest.approx(stats.t(4, -1).ppf(0.99))
    with pytest.raises(ValueError, match="above 2"):
        study.HeavyTailedForecast(mean, covariance, dof=2)


def test_another_portfolio_gets_what_a_backtest_of_its_own_would():
    held = np.arange(RETURNS.shape[1]) - 1.0
    run = partial(study.backtest, RETURNS, 10, {"t": study.StudentForecast}, n_jobs=1)
    together, alone = run(others={"hedge": held}), run(weights=held)
    for column in "loss", "var_0.95", "var_0.99":
        np.testing.assert_array_equal(together[f"hedge {column}"], alone[column])
    pd.testing.assert_frame_equal(together[alone.columns], run())
