"""Text is refused by its cause, and the way out that is named gives the right numbers."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hiwcov
from hiwcov.data.observations import read_observations
from tests.support import gaussian

CLEAN = pd.DataFrame(1000 * gaussian(16, 3), columns=list("abc")).round(2)
PLAIN = CLEAN.to_csv(index=False)
SEMICOLONS = {"sep": ";", "index": False}
ENGLISH = CLEAN.map("{:,.2f}".format)
GERMAN = ENGLISH.map(lambda text: text.translate(str.maketrans(",.", ".,")))
HEADER, _, BODY = PLAIN.partition("\n")


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


#: The text of a file, the options with which it is misread, and those that mend it.
FILES = {
    "semicolons": (CLEAN.to_csv(**SEMICOLONS), {}, {"sep": ";"}),
    "semicolons and decimal commas": (
        CLEAN.to_csv(decimal=",", **SEMICOLONS),
        {},
        {"sep": ";", "decimal": ","},
    ),
    "decimal commas": (
        CLEAN.to_csv(decimal=",", **SEMICOLONS),
        {"sep": ";"},
        {"decimal": ","},
    ),
    "commas in thousands": (ENGLISH.to_csv(index=False), {}, {"thousands": ","}),
    "points in thousands": (
        GERMAN.to_csv(**SEMICOLONS),
        {"sep": ";", "decimal": ","},
        {"thousands": "."},
    ),
    "title": (f"Results\n{PLAIN}", {}, {"skiprows": 1}),
    "title from a sheet": (f"Results,,\n{PLAIN}", {}, {"skiprows": 1}),
    "units": (f"{HEADER}\nkg,m,s\n{BODY}", {}, {"skiprows": [1]}),
    "names": (CLEAN.rename(index="P{}".format).to_csv(), {}, {"index_col": 0}),
    "lines that end in a comma": (
        HEADER + "\n" + BODY.replace("\n", ",\n"),
        {},
        {"index_col": False},
    ),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_misread_file_is_refused_with_the_options_that_mend_it(kind):
    text, wrong, mending = FILES[kind]
    with pytest.raises(ValueError) as caught:
        read_observations(read(text, **wrong))
    for option, value in mending.items():
        shown = repr(value) if isinstance(value, str) else ""
        assert f"{option}={shown}" in str(caught.value)
    assert_allclose(read_observations(read(text, **wrong, **mending)).values, CLEAN)


def test_counts_with_points_in_their_thousands_are_not_to_be_converted_as_they_are():
    with pytest.raises(
        ValueError, match=r"'count'.*'2\.345'.*thousands='\.'"
    ) as caught:
        hiwcov.fit(CLEAN.assign(count="2.345"))
    assert "astype" not in str(caught.value)


@pytest.mark.parametrize("row", [0, 3, 15])
@pytest.mark.parametrize("marker", ["-", "?", " ", "n.a."])
def test_a_marker_of_missing_values_is_quoted(marker, row):
    X = CLEAN.astype(object)
    X.iloc[row, 1] = marker
    with pytest.raises(ValueError, match="column 'b'.*na_values") as caught:
        hiwcov.fit(X)
    assert repr(marker) in str(caught.value)


@pytest.mark.parametrize("cell", ["12%", "$ (1,200.50)", "1\u202f200,5 €", "\u22121.5"])
def test_a_typed_number_is_not_taken_for_a_label(cell):
    with pytest.raises(ValueError, match="numbers that were not read as such"):
        hiwcov.fit(CLEAN.assign(d=cell))


def test_only_a_function_that_can_infer_gaps_says_so():
    X = CLEAN.mask(np.eye(16, 3, dtype=bool))
    with pytest.raises(ValueError, match="missing='infer'.*detection limit"):
        hiwcov.fit(X)
    posterior = hiwcov.fit(CLEAN, hiwcov.EqualVariance(), diagnose=False)
    for call in posterior.predictive_log_density, read_observations:
        with pytest.raises(ValueError, match="'a' has 1") as caught:
            call(X)
        assert "infer" not in str(caught.value)
