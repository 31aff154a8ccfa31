"""A refusal names the true cause, and each way out that it prints gives the right fit."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hiwcov
from hiwcov import study
from tests.support import gaussian

CLEAN = pd.DataFrame(1000 * gaussian(16, 3), columns=list("abc")).round(2)
NAMES = {"numpy": np, "pandas": pd}


def estimate(X, **options):
    return hiwcov.fit(X, diagnose=False, **options).covariance()


def refusal(X, **options):
    with pytest.raises(ValueError) as caught:
        estimate(X, **options)
    return str(caught.value)


def read(text, options=""):
    return eval(f"pandas.read_csv(file, {options})", NAMES, {"file": io.StringIO(text)})


FILES = {
    "decimals": CLEAN,
    "two columns": CLEAN[["a", "b"]],
    "whole numbers first": CLEAN[["a", "b"]].astype({"a": int}),
    "whole numbers last": CLEAN.astype({"c": int}),
    "whole numbers": CLEAN.astype(int),
    "commas in the header": CLEAN.rename(columns={"a": "a,kg"}),
}


@pytest.mark.parametrize("separator", [";", "\t", "|", " "])
@pytest.mark.parametrize("kind", FILES)
def test_another_separator_with_decimal_commas(kind, separator):
    text = FILES[kind].to_csv(sep=separator, decimal=",", index=False)
    options = re.search(r"(sep=.*), and (decimal=',')", refusal(read(text))).groups()
    assert_allclose(estimate(read(text, ", ".join(options))), estimate(FILES[kind]))


def test_names_in_the_first_column_of_a_semicolon_file():
    text = CLEAN[["a"]].rename(index="site {}".format).to_csv(sep=";", decimal=",")
    assert "sep=';', and decimal=','" in refusal(read(text))


def test_one_real_column_may_have_any_label():
    for label in "body mass", "GO:1;GO:2":
        X = CLEAN[["a"]].rename(index="Subject {}".format, columns={"a": label})
        assert_allclose(estimate(X), estimate(CLEAN[["a"]]))


def test_lines_that_end_in_a_separator():
    lines = CLEAN.to_csv(index=False, header=False).splitlines()
    text = "a,b,c\n" + "".join(f"{line},\n" for line in lines)
    option = re.search("index_col=False", refusal(read(text)))[0]
    assert read(text, option).equals(CLEAN)


def brackets(text):
    return f"({text[1:]})" if text[0] == "-" else text


def european(x):
    return f"{x:,.2f}".translate(str.maketrans(",.", ".,"))


TYPED = {
    "brackets": (lambda x: brackets(f"{x}"), "brackets"),
    "minus": (lambda x: f"{x}".replace("-", "−"), "Unicode minus"),
    "dash": (lambda x: f"{x}".replace("-", "–"), "dash"),
    "minus last": (lambda x: f"{-x}-" if x < 0 else f"{x}", "at the end"),
    "ledger": (lambda x: "$ " + brackets(f"{x:,.2f}"), "brackets.*thousands"),
    "French": (lambda x: european(x).replace(".", "\u202f") + " €", "decimal comma"),
    "Swiss": (lambda x: f"{x:,.2f}".replace(",", "'"), "apostrophes"),
    "German": (european, "decimal comma"),
    "English": (lambda x: f"{x:,.2f}", "thousands"),
    "comma": (lambda x: f"{x}".replace(".", ","), "decimal comma"),
    "both marks": (lambda x: f"{x}".replace(".", ".,"[x < 0]), "decimal comma"),
    "percent": (lambda x: f"{x}%", "percent"),
}


@pytest.mark.parametrize("kind", TYPED)
def test_typed_numbers(kind):
    write, cause = TYPED[kind]
    text = CLEAN.map(write).to_csv(index=False)
    X = read(text)
    message = refusal(X)
    assert re.search(cause, message)
    assert ("decimal comma" in message) == ("decimal comma" in cause)
    quoted = eval(re.search(r"such as (.*?), with", message)[1])
    assert quoted in X["a"].tolist()
    with pytest.raises(ValueError):
        float(quoted)
    if options := re.search(r"read_csv (.*)\.$", message):
        mended = read(text, options[1])
    else:
        mended = eval("X" + re.search(r"onvert it with (.*)\.$", message)[1])
    assert_allclose(mended, CLEAN)


def test_an_ambiguous_comma_gets_both_readings():
    message = refusal(pd.DataFrame({"a": ["1,234", "2,500", "17"]}))
    assert "thousands=','" in message
    assert "decimal=','" in message


@pytest.mark.parametrize("marker", ["-", "–", "?", " ", "n.a."])
def test_markers_of_missing_values(marker):
    X = CLEAN.astype(object)
    X.iloc[3, 1] = marker
    option = re.search(r"na_values=\[.*\]", refusal(X))[0]
    assert_allclose(read(X.to_csv(index=False), option), CLEAN.mask(marker == X))


def spoilt(value, rows):
    X = CLEAN.copy()
    X.iloc[rows, 1] = value
    return X


FORMS = {
    "frame": lambda X: X,
    "nullable": lambda X: X.astype("Float64"),
    "objects": lambda X: X.astype(object),
    "array": lambda X: X.to_numpy(),
    "list": lambda X: X.to_numpy().tolist(),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("count", [1, 9, 14, 16])
def test_gaps_and_infinities(count, value, form):
    X = FORMS[form](spoilt(value, slice(count)))
    message = refusal(X)
    assert ("missing='infer'" in message) == (np.isnan(value) and count < 13)
    ways_out = re.findall(r"with ([^;]*dropna\(.*?\))", message)
    assert ways_out
    for code in ways_out:
        expected = CLEAN[["a", "c"]] if "columns" in code else CLEAN[count:]
        assert_allclose(estimate(eval(code, NAMES, {"X": X})), estimate(expected))


def test_weighted_rows_are_left_out_by_their_weights():
    X = spoilt(np.nan, 0)
    weights = np.linspace(1, 2, 16)
    message = refusal(X, sample_weight=weights)
    assert "a sample_weight of 0" in message
    assert "dropna()" not in message
    assert "infer" not in message  # it takes no fractions
    weights[0] = 0
    expected = estimate(CLEAN[1:], sample_weight=weights[1:])
    assert_allclose(estimate(X, sample_weight=weights), expected)


@pytest.mark.parametrize(
    "call",
    [
        lambda X: hiwcov.fit(CLEAN, diagnose=False).predictive_log_density(X),
        lambda X: hiwcov.fit(CLEAN, diagnose=False).value_at_risk(X.iloc[0]),
        lambda X: hiwcov.fit_scatter(X[:3].to_numpy(), 10),
        lambda X: study.backtest(X, [8], {"t": study.StudentForecast}),
    ],
)
def test_only_a_function_that_can_infer_gaps_says_so(call):
    with pytest.raises(ValueError, match="1 missing") as caught:
        call(spoilt(np.nan, 0))
    assert "infer" not in str(caught.value)
