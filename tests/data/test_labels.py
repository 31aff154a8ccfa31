"""Labelled arguments are aligned by label, or refused; a label is never a property."""

import io

import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import hiwcov
from hiwcov import study
from hiwcov.data.observations import read_observations
from tests.support import gaussian

MODEL_1 = hiwcov.EqualVariance()
X = gaussian(50, 3) * [9, 3, 1]
FRAME = pd.DataFrame(X, columns=list("abc"))
CONTAINERS = {"dict": pd.Series.to_dict, "Series": pd.Series, "xarray": xr.DataArray}
FORECASTS = {
    "posterior": lambda X: hiwcov.fit(X, MODEL_1, diagnose=False),
    "student": study.StudentForecast,
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("forecast", FORECASTS)
@pytest.mark.parametrize("data", [X, FRAME], ids=["array", "frame"])
def test_the_order_of_labelled_vectors_does_not_matter(data, forecast, container):
    fit, vector = FORECASTS[forecast](data), [3.0, 1.0, 0.0]
    shuffled = pd.Series(vector, pd.DataFrame(data).columns).iloc[[1, 2, 0]]
    given = CONTAINERS[container](shuffled)
    assert fit.value_at_risk(given) == fit.value_at_risk(vector)
    assert fit.predictive_log_density(given) == fit.predictive_log_density(vector)


@pytest.mark.parametrize("container", CONTAINERS)
def test_named_weights_are_refused_after_a_fit_with_no_names(container):
    weights = CONTAINERS[container](pd.Series({"c": 1, "b": 0, "a": 0}))
    with pytest.raises(ValueError, match="cannot be aligned.*DataFrame"):
        FORECASTS["posterior"](X).value_at_risk(weights)
    with pytest.raises(ValueError, match="cannot be aligned"):
        study.backtest(X, 40, FORECASTS, weights=weights, n_jobs=1)


def test_tables_after_a_fit_with_no_names():
    density = FORECASTS["posterior"](X).predictive_log_density
    assert_allclose(density(pd.DataFrame(X)[[2, 0, 1]]), density(X))
    assert_allclose(density([{2: 5, 0: 1, 1: 0}]), density([[1, 0, 5]]))
    with pytest.warns(UserWarning, match="taken in order"):
        assert_allclose(density(FRAME), density(X))


def test_the_labels_of_an_xarray_table_are_kept_and_aligned():
    expected = FORECASTS["posterior"](FRAME)
    fit = FORECASTS["posterior"](xr.DataArray(FRAME))
    assert list(fit.covariance()) == list("abc")
    shuffled = xr.DataArray(FRAME[list("cab")])
    assert_allclose(
        fit.predictive_log_density(shuffled), expected.predictive_log_density(X)
    )
    S = xr.DataArray((49 * FRAME.cov())[::-1], dims=["i", "j"])
    mean = xr.DataArray(FRAME.mean()[::-1])
    summed = hiwcov.fit_scatter(S, 50, MODEL_1, mean=mean, diagnose=False)
    assert_allclose(summed.covariance(), expected.covariance())
    assert_allclose(summed.location, expected.location)
    unlabelled = FORECASTS["posterior"](xr.DataArray(X))
    assert_allclose(unlabelled.covariance(), expected.covariance())


@pytest.mark.parametrize("name", ["nnz", "columns", "column_names", "dtype", "index"])
def test_a_label_is_not_taken_for_a_property_of_the_table(name):
    frame, expected = FRAME.rename(columns={"a": name}), FORECASTS["posterior"](X)
    for table in frame, frame.to_records(index=False)[list(frame)]:
        fit = FORECASTS["posterior"](table)
        assert_allclose(fit.covariance(), expected.covariance())
        assert fit.value_at_risk(frame.iloc[0]) == expected.value_at_risk(X[0])


@pytest.mark.parametrize("index_col", ["id", ["id", "day"]])
def test_rows_that_share_a_label_are_named_by_position(index_col):
    text = "id,day,a,b\nx,1,1.5,2\n,,,\ny,7,0.5,1\n,,,\nz,3,2.5,7\nw,2,1,1\n"
    with pytest.warns(UserWarning, match="at position 1, .* at position 3"):
        table = read_observations(pd.read_csv(io.StringIO(text), index_col=index_col))
    assert table.row_labels.get_level_values("id").tolist() == list("xyzw")


def test_the_names_of_a_polars_table_are_kept_and_aligned():
    expected = FORECASTS["posterior"](FRAME)
    table = pl.DataFrame(FRAME.to_dict("list"))
    fit = FORECASTS["posterior"](table)
    assert fit.covariance().equals(expected.covariance())
    assert_allclose(
        fit.predictive_log_density(table[["c", "a", "b"]]),
        fit.predictive_log_density(X),
    )
    assert fit.value_at_risk(pl.Series([3, 1, 0])) == fit.value_at_risk([3, 1, 0])
