"""Real input: each kind gives the right answer or an error that names the cause."""

import random
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import hiwcov
from hiwcov.data.observations import read_observations
from tests.support import (
    PRIORS,
    assert_positive_definite,
    assert_same_matrix,
    gaussian,
    quick_fit,
)

under_each_prior = pytest.mark.parametrize("prior", PRIORS, ids=str)
COUNTS = np.random.default_rng(0).integers(0, 100, (12, 3))
FRAME = pd.DataFrame(gaussian(12, 3), columns=["a", "b", "c"])


def read_only(array):
    array = array.astype(float)
    array.flags.writeable = False
    return array


FORMS = {
    "float32": lambda X: X.astype(np.float32),
    "float16": lambda X: X.astype(np.float16),
    "int8": lambda X: X.astype(np.int8),
    "uint8": lambda X: X.astype(np.uint8),
    "big-endian": lambda X: X.astype(">f8"),
    "fortran": lambda X: np.asfortranarray(X, dtype=float),
    "strided": lambda X: np.repeat(X.astype(float), 2, axis=1)[:, ::2],
    "read-only": read_only,
    "list": lambda X: X.tolist(),
    "decimals": lambda X: [[Decimal(int(x)) for x in row] for row in X],
    "nothing masked": np.ma.array,
    "records": lambda X: np.rec.fromarrays(X.T),
    "Int64": lambda X: pd.DataFrame(X).astype("Int64"),
    "mixed": lambda X: pd.DataFrame(X).astype({0: "Float32", 1: object, 2: "UInt8"}),
    "shuffled Series": lambda X: [
        pd.Series(row).iloc[:: (-1) ** i] for i, row in enumerate(X)
    ],
}


@pytest.mark.parametrize("form", FORMS)
def test_numeric_types_equal_float64(form):
    values = read_observations(FORMS[form](COUNTS)).values
    assert type(values) is np.ndarray and values.flags.c_contiguous
    np.testing.assert_array_equal(values, COUNTS.astype(float), strict=True)


def test_booleans_equal_float64():
    flags = COUNTS > 50
    for X in flags, flags.tolist(), pd.DataFrame(flags).astype("boolean"):
        assert np.array_equal(read_observations(X).values, flags)


@under_each_prior
@pytest.mark.parametrize("shape", [(30, 4), (6, 9)])
def test_extreme_scales_and_offsets(prior, shape):
    X = np.round(gaussian(*shape) * 1024) / 1024  # so that adding 1e9 is exact
    expected = quick_fit(X, prior).covariance()
    assert_same_matrix(quick_fit(X + 1e9, prior).covariance(), expected, 1e-6)
    for scale in 1e-100, 1e100:
        posterior = quick_fit(X * scale, prior)
        assert_same_matrix(posterior.covariance(), expected * scale**2, 1e-6)
        assert_positive_definite(posterior.precision())
        assert np.isfinite(posterior.interval("correlation", draws=20)).all()
    for scale in 1e-200, 1e200:
        with pytest.raises(ValueError, match="scale of columns 0, .*Change the units"):
            quick_fit(X * scale, prior)


@under_each_prior
@pytest.mark.parametrize("shape", [(30, 5), (6, 9)])
@pytest.mark.parametrize("first", [-6, 6])
def test_mixed_units_are_not_collinear(prior, shape, first):
    X = gaussian(*shape) * np.logspace(first, -first, shape[1])
    posterior = quick_fit(X, prior)
    assert_positive_definite(posterior.covariance())
    assert_positive_definite(posterior.precision())
    if shape[0] > shape[1]:  # otherwise a common scale hides the small columns
        ratios = np.diag(posterior.covariance()) / X.var(axis=0)
        assert 0.5 < np.median(ratios) < 2
        assert ratios.max() < 30  # a common scale inflates the smallest


LATE = FRAME.assign(b=FRAME["b"].shift(4), c=FRAME["c"].replace(FRAME["c"][0], np.inf))
DAYS = pd.date_range("2020-01-01", periods=12)
BAD = {
    "late start": (LATE, "NaN.*infinite.*'b' has 4, column 'c' has 1"),
    "nullable": (LATE[["a", "b"]].astype("Float64"), "missing.*'b' has 4"),
    "NA object": (FRAME.assign(d=[pd.NA, *range(11)]), "missing.*'d' has 1"),
    "None": ([[1, None], [2, 3], [4, 1]], "missing.*column 1 has 1"),
    "masked": (np.ma.masked_greater(COUNTS, 90), r"missing.*column \d has"),
    "masked rows": (list(np.ma.masked_greater(COUNTS, 90)), r"missing.*column \d has"),
    "dates": (FRAME.assign(day=DAYS), "'day'.*date.*index"),
    "zoned dates": (FRAME.assign(day=DAYS.tz_localize("UTC")), "'day'.*date"),
    "durations": (FRAME.assign(lag=DAYS - DAYS[0]), "'lag'.*time"),
    "periods": (FRAME.assign(day=DAYS.to_period()), "'day'.*period"),
    "date array": (COUNTS.astype("datetime64[ns]"), "column 2.*date"),
    "date text": (FRAME.assign(day=DAYS.strftime("%d.%m.%Y")), "'day'.*index_col"),
    "text": (FRAME.assign(name="Ann"), "'name'.*text, such as 'Ann'"),
    "category": (FRAME.assign(g=pd.Categorical([1, 2] * 6)), "'g'.*categorical"),
    "text in a list": ([[1, "2"], [3, "4"]], "column 1 holds text, such as '2'"),
    "one row": ([[1.0, 2.0]], "1 sample.*more rows"),
    "no rows": (np.empty((0, 3)), "empty"),
    "no columns": (pd.DataFrame(index=range(3)), "empty"),
    "empty list": ([], "2-D table"),
    "1-D": (np.ones(4), r"2-D table.*reshape\(-1, 1\)"),
    "Series": (FRAME["a"], "2-D table"),
    "3-D": (np.ones((2, 3, 4)), r"2-D table.*\(2, 3, 4\)"),
    "ragged": ([[1, 2], [3]], "equally long"),
    "sparse": (sparse.csr_array(COUNTS), "sparse.*toarray"),
    "complex": (COUNTS + 0j, "Complex"),
    "complex column": (FRAME.assign(z=1j), "'z'.*complex"),
    "file name": ("data.csv", "got str"),
    "duplicate labels": (FRAME.set_axis(list("aba"), axis=1), "Duplicate labels.*'a'"),
}


@pytest.mark.parametrize("kind", BAD)
def test_bad_input_is_explained(kind):
    X, words = BAD[kind]
    with pytest.raises((ValueError, TypeError), match=words):
        hiwcov.fit(X)


def test_too_many_columns_are_refused_before_any_allocation():
    X = np.broadcast_to(np.float32(1), (1000, 20_001))
    read_observations(FRAME)  # so that no import is counted
    tracemalloc.start()
    with pytest.raises(ValueError, match="20,001 columns.*at most"):
        hiwcov.fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


@under_each_prior
@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("shape", [(12, 3), (5, 8)])
def test_neither_data_nor_global_randomness_is_touched(prior, shape, centred):
    def global_state():
        return str(np.random.get_state()), random.getstate()  # noqa: NPY002

    X, before = gaussian(*shape), global_state()
    posterior = quick_fit(X, prior, seed=None, assume_centered=centred)
    assert np.array_equal(X, gaussian(*shape))
    draws = posterior.sample(3, seed=1)
    X[:] = 0  # nor does the fit keep a view of the data
    assert np.array_equal(posterior.sample(3, seed=1), draws)
    assert global_state() == before
