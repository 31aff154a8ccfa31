"""What spreadsheets leave around a table is skipped with a warning; gaps are not."""

import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

import hiwcov
from tests.support import gaussian

MODEL_1 = hiwcov.EqualVariance()
CLEAN = pd.DataFrame(gaussian(20, 2).round(3), columns=["a", "b"])
LINES = CLEAN.to_csv(index=False).splitlines()
EXPECTED = hiwcov.fit(CLEAN, MODEL_1, diagnose=False).covariance()


def read(lines):
    return pd.read_csv(io.StringIO("\n".join(lines)))


UNTIDY = {
    "last row": (read([*LINES, ","]), "wholly blank row 20 of X"),
    "inner rows": (read([*LINES[:3], ",", ",", *LINES[3:]]), "rows 2, 3"),
    "last columns": (read(f"{x},," for x in LINES), "'Unnamed: 2', 'Unnamed: 3'"),
    "first column": (read(f",{x}" for x in LINES), "unnamed column 'Unnamed: 0'"),
    "no header cell": (
        CLEAN.reindex(columns=["a", None, "b", None]),
        "unnamed columns",
    ),
    "nullable": (CLEAN.reindex(range(21)).astype("Float64"), "row 20"),
    "array": (CLEAN.reindex(range(-1, 20)).to_numpy(), "row 0"),
    "list": ([*CLEAN.to_numpy().tolist(), [None, None]], "row 20"),
}


@pytest.mark.parametrize("kind", UNTIDY)
def test_blanks_are_skipped_with_one_warning(kind):
    X, words = UNTIDY[kind]
    with pytest.warns(UserWarning, match=words) as caught:
        model = hiwcov.HierarchicalCovariance(MODEL_1, diagnose=False).fit(X)
    assert len(caught) == 1
    assert np.array_equal(model.covariance_, EXPECTED)
    assert model.n_features_in_ == 2


def test_a_fit_takes_the_sheet_that_it_was_made_from():
    sheet = read(f"{line}," for line in LINES)
    with pytest.warns(UserWarning, match="Skipped"):
        model = hiwcov.HierarchicalCovariance(MODEL_1, diagnose=False).fit(sheet)
        assert model.score(sheet) == model.score(CLEAN)
        density = model.posterior_.predictive_log_density
        assert density(sheet).equals(density(CLEAN))


def test_weights_stay_with_their_rows():
    sheet = CLEAN.assign(w=np.linspace(1, 2, 20))
    gappy = sheet.reindex([0, 99, *range(1, 20)])
    with warnings.catch_warnings(action="ignore"):
        fits = [hiwcov.fit(s[["a", "b"]], sample_weight=s["w"]) for s in (sheet, gappy)]
    assert fits[0].covariance().equals(fits[1].covariance())


@pytest.mark.parametrize(
    ("X", "words"),
    [
        (CLEAN.assign(c=np.nan), "'c' has 20"),
        (CLEAN.assign(**{"Unnamed: 2": [1.0] + [None] * 19}), "has 19"),
        (CLEAN.assign(c=np.nan).to_numpy(), "column 2 has 20"),
        (CLEAN * np.nan, "X is blank"),
    ],
)
def test_whatever_might_be_a_variable_is_not_skipped(X, words):
    with pytest.raises(ValueError, match=words):
        hiwcov.fit(X)


FILTERED = CLEAN.set_axis(range(0, 60, 3))
SAVED = {
    "Arrow": pl.DataFrame(
        {**CLEAN.to_dict("list"), "__index_level_0__": FILTERED.index.tolist()}
    ),
    "CSV": read([FILTERED.to_csv()]),
    "CSV twice": read([read([FILTERED.to_csv()]).to_csv()]),
    "CSV in Polars": pl.read_csv(io.StringIO(FILTERED.to_csv())),
}


@pytest.mark.parametrize("kind", SAVED)
def test_a_saved_index_is_no_variable(kind):
    with pytest.warns(UserWarning, match="labels of the rows") as caught:
        model = hiwcov.HierarchicalCovariance(MODEL_1, diagnose=False).fit(SAVED[kind])
    assert len(caught) == 1
    assert np.allclose(model.covariance_, EXPECTED)


def test_measurements_under_an_empty_header_are_a_variable():
    X = CLEAN.rename(columns={"a": "Unnamed: 0"})
    assert np.array_equal(hiwcov.fit(X, MODEL_1, diagnose=False).covariance(), EXPECTED)
