"""Ordinary files that are read wrongly are noticed, and honest ones are left alone."""

import ast
import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import hiwcov
from tests.checks.warned import normal


def said(X, **options):
    with warnings.catch_warnings(record=True, action="always") as seen:
        hiwcov.fit(X, diagnose=False, **options)
    return " ".join(str(warning.message) for warning in seen)


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.mark.parametrize(
    "table",
    [
        lambda Z: 10 + Z.round(2),
        lambda Z: Z * 1e-7,
        lambda Z: np.clip(3 + Z, 1, 5).round().astype(int),
        lambda Z: ([40, 170, 3000] + Z[:, :3] * [10, 10, 500]).round().astype(int),
    ],
)
def test_a_file_with_no_header_is_noticed(table):
    texts = [
        pd.DataFrame(table(normal(16, 5, seed))).to_csv(header=False, index=False)
        for seed in range(20)
    ]
    # Small whole numbers that happen to rise cannot be told from honest names.
    assert sum("header=None" in said(read(text)) for text in texts) >= 15
    assert not any(said(read(text, header=None)) for text in texts)


@pytest.mark.parametrize(
    "names", [[1, 2, 5, 10], [0.25, 0.5, 1, 2], [0, 1, 2, 3], [2019, 2020, 2021, 2022]]
)
@pytest.mark.parametrize("digits", [0, 2])
def test_honest_numeric_names_are_not(names, digits):
    values = (3 + 4 * normal(30, 4)).round(digits)
    assert not said(read(pd.DataFrame(values, columns=names).to_csv(index=False)))


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("number", np.arange(1001, 1041)),
        ("year", np.delete(np.arange(2025, 1983, -1), [3, 9])),
        ("patient_id", np.random.default_rng(0).permutation(900)[:40]),
    ],
)
def test_a_column_that_numbers_the_rows_is_noticed(name, column):
    X = pd.DataFrame(normal(40, 3), columns=list("abc")).assign(**{name: column})
    assert f"index_col=['{name}']" in said(X)
    assert not said(read(X.to_csv(index=False), index_col=[name]))


def test_whole_measurements_are_not_taken_for_numbering_even_when_sorted():
    X = pd.DataFrame((1000 * normal(40, 3)).round(), columns=["valid", "b", "c"])
    assert not said(X.sort_values("valid")) and not said(X.rank())


@pytest.mark.parametrize("ids", [[f"P{k}" for k in range(20)], range(20)])
@pytest.mark.parametrize("tried", [None, "id", "date"])
def test_one_message_leads_past_an_id_and_a_date(ids, tried):
    X = pd.DataFrame(normal(20, 3), columns=list("abc"))
    text = X.assign(id=ids, date=pd.date_range("2025", periods=20)).to_csv(index=False)
    try:
        message = said(read(text, index_col=tried))
    except ValueError as error:
        message = str(error)
    setting = ast.literal_eval(re.search(r"index_col=(\[.*?\])", message)[1])
    assert sorted(setting) == ["date", "id"]
    assert not said(read(text, index_col=setting))


# With both index_col and decimal commas, pandas itself refuses the file.
@pytest.mark.parametrize(("index_col", "decimal"), [(None, "."), (None, ","), (0, ".")])
@pytest.mark.parametrize("separator", [";", "\t"])
def test_the_wrong_separator_is_named_with_or_without_an_index(
    index_col, decimal, separator
):
    X = pd.DataFrame(normal(16, 3).round(3) + 1e-4, columns=list("abc"))
    text = X.rename_axis("id").to_csv(sep=separator, decimal=decimal)
    with pytest.raises(ValueError, match=re.escape(f"sep={separator!r}")):
        hiwcov.fit(read(text, index_col=index_col))


@pytest.mark.parametrize("weight", [None, 2])
def test_repeated_row_labels_change_no_student_fit(weight):
    X = pd.DataFrame(normal(40, 4))
    X.iloc[7] *= 1000
    fits = []
    for index, name in (X.index, "row 7 "), (["site"] * 40, "site at position 7 "):
        with pytest.warns(hiwcov.ModelWarning, match=name):
            options = {"tails": "student", "sample_weight": weight}
            fits.append(hiwcov.fit(X.set_axis(index), **options))
    pd.testing.assert_frame_equal(fits[0].covariance(), fits[1].covariance())
    assert set(fits[1].row_weights.index) == {"site"}


@pytest.mark.parametrize("index_col", ["id", ["id", "day"]])
def test_blank_lines_are_named_by_position(index_col):
    text = "id,day,a,b\nx,1,1.5,2\n,,,\ny,7,0.5,1\n,,,\nz,3,2.5,7\nw,2,1,1\n"
    message = said(read(text, index_col=index_col))
    assert "rows at position 1, at position 3" in message and "nan" not in message


def test_value_at_risk_names_rows_as_the_array_numbers_them():
    X = 0.01 * normal(250, 10, 4)
    X[30::50] -= 0.03
    with pytest.warns(UserWarning, match="blank"):
        posterior = hiwcov.fit(np.r_[np.full((3, 10), np.nan), X], tails="student")
    with pytest.warns(hiwcov.ModelWarning, match="rows 33, 83, 133, 183, 233,"):
        posterior.value_at_risk(np.full(10, 0.1))
