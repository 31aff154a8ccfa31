"""What is no table of measurements is refused by its cause, and honest tables are not."""

import io

import numpy as np
import pandas as pd
import pytest
from sklearn import datasets

import hiwcov
from hiwcov.data.observations import read_observations
from tests.support import gaussian

MODEL_1 = hiwcov.EqualVariance()
TABLE = pd.DataFrame([70, 9, 0.5] + gaussian(20, 3) * [8, 1, 0.1], columns=list("abc"))
SHUFFLED = np.random.default_rng(0).permutation(900)[:20]


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def refusal(X, **options):
    """The message, or an empty one if the table is taken."""
    try:
        read_observations(X, **options)
    except ValueError as error:
        return str(error)
    return ""


def with_totals(table, label=99):
    return pd.concat([table, table.sum().to_frame(label).T])


def without_header(table, **options):
    return read(table.to_csv(header=False, index=False, **options), **options)


NO_MEASUREMENTS = {
    "counter": (TABLE.assign(k=range(1001, 1021)), "column 'k'.*index_col"),
    "counter in an array": (np.c_[TABLE, 1:21], "column 3.*label the rows"),
    "years, some missing": (TABLE.assign(y=np.r_[2025:2015:-1, 2012:2002:-1]), "'y'"),
    "shuffled ID": (TABLE.assign(patient_id=SHUFFLED), "column 'patient_id'"),
    "repeated ID": (TABLE.assign(ID=SHUFFLED[:4].repeat(5)), "column 'ID'"),
    "totals": (with_totals(TABLE), "Row 99 .*totals"),
    "totals on top": (with_totals(TABLE)[::-1], "Row 99 .*totals"),
    "rounded totals": (with_totals(TABLE).round(1).to_numpy(), "Row 20 .*totals"),
    "totals beside a mean": (with_totals(TABLE, "Total").clip(upper=99), "Row Total"),
    "no header": (without_header(TABLE.round(2)), "header=None"),
    "no header, commas": (without_header(TABLE, sep=";", decimal=","), "header=None"),
    "no header in a sheet": (TABLE[1:].set_axis(TABLE.loc[0], axis=1), "header=None"),
    "unsplit": (read(TABLE.to_csv(sep=";", decimal=",", index=False)), "sep=';'"),
    "covariance": (TABLE.cov(), "fit_scatter"),
    "equal correlations": (0.5 + 0.5 * np.eye(4), "fit_scatter"),
}


@pytest.mark.parametrize("kind", NO_MEASUREMENTS)
def test_it_is_refused_by_its_cause_unless_it_was_meant(kind):
    X, cause = NO_MEASUREMENTS[kind]
    model = hiwcov.HierarchicalCovariance(
        MODEL_1, on_singular="subspace", diagnose=False
    )
    for fit in hiwcov.fit, model.fit:
        with pytest.raises(ValueError, match=f"{cause}.*check_table=False"):
            fit(X)
    model.set_params(check_table=False).fit(X)
    np.testing.assert_allclose(model.location_, np.mean(X, axis=0))


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("weight", [0.05, 0.051])
def test_weights_that_sum_to_one_are_refused(weight, centred):
    with pytest.raises(ValueError, match="sums to 1.*effective number of rows"):
        hiwcov.fit(TABLE, sample_weight=np.full(20, weight), assume_centered=centred)


def test_weights_that_were_meant_to_count_as_one_row():
    options = {"assume_centered": True, "check_table": False, "diagnose": False}
    assert hiwcov.fit(TABLE[["a"]], MODEL_1, sample_weight=0.05, **options).n == 1


def test_a_correlation_matrix_is_no_scatter_matrix():
    standardised = (TABLE - TABLE.mean()) / TABLE.std(ddof=0)
    for S in TABLE.corr(), TABLE.corr().round(2), standardised.cov():
        with pytest.raises(ValueError, match="correlation matrix.*n - 1.*check_table"):
            hiwcov.fit_scatter(S, 20)
    assert hiwcov.fit_scatter(19 * TABLE.corr(), 20, MODEL_1, diagnose=False).n == 20
    assert hiwcov.fit_scatter(np.eye(3), 20, MODEL_1, check_table=False).n == 20


@pytest.mark.parametrize(
    "name", ["ID ", "Id.", "id_sample", "ID no.", "PatientID", "PATIENTID", "storeId"]
)
def test_an_id_is_known_by_its_name_even_with_a_gap(name):
    X = TABLE.assign(**{name: [np.nan, *SHUFFLED[1:]]})
    assert repr(name) in refusal(X, allow_missing=True)
    assert not refusal(TABLE.assign(**{name: SHUFFLED / 7}))


@pytest.mark.parametrize("name", ["LIPID", "uric_acid", "BID", "AmountPaid", "width"])
def test_a_word_that_only_resembles_an_id_is_a_measurement(name):
    assert not refusal(TABLE.assign(**{name: SHUFFLED}))


def test_a_row_of_totals_may_be_given_no_weight():
    assert not refusal(with_totals(TABLE, "Total"), sample_weight=[1] * 20 + [0])


KINDS = {
    "Gaussian": lambda rng, shape: rng.standard_normal(shape).round(2),
    "binary": lambda rng, shape: rng.integers(0, 2, shape),
    "rare counts": lambda rng, shape: rng.poisson(1, shape),
    "counts": lambda rng, shape: rng.poisson(5, shape),
    "skewed": lambda rng, shape: rng.lognormal(0, 2, shape),
}


@pytest.mark.parametrize("kind", KINDS)
def test_small_honest_tables_are_seldom_refused_even_when_sorted(kind):
    rng = np.random.default_rng(0)
    shapes = [(3, 3), (4, 4), (6, 2), (8, 3), (20, 3)] * 200
    tables = (KINDS[kind](rng, shape) for shape in shapes)
    refused = [bool(refusal(X[X[:, 0].argsort()])) for X in tables]
    assert np.mean(refused) <= (0.01 if "counts" in kind else 0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(16, 5), (8, 200)])
def test_a_lost_header_is_noticed_three_times_in_four(kind, shape):
    rng = np.random.default_rng(0)
    tables = [pd.DataFrame(KINDS[kind](rng, shape)) for _ in range(20)]
    assert sum("header=None" in refusal(without_header(X)) for X in tables) >= 15


@pytest.mark.parametrize(
    "names",
    [
        range(4),
        [1, 2, 5, 10],
        [0.25, 0.5, 1, 2],
        [2022, 2021, 2020, 2019],
        np.random.default_rng(0).permutation(100_000)[:200],
        np.linspace(0.5, 9.5, 200).round(3),
    ],
    ids=["positions", "years to run", "fractions", "years", "genes", "wavelengths"],
)
@pytest.mark.parametrize("digits", [0, 2])
def test_honest_numeric_names_are_no_lost_row(names, digits):
    X = pd.DataFrame((3 + 4 * gaussian(30, len(names))).round(digits), columns=names)
    assert not refusal(X) and not refusal(read(X.to_csv(index=False)))


@pytest.mark.parametrize("name", ["iris", "wine", "diabetes", "digits", "linnerud"])
def test_real_tables_are_taken_in_any_order(name):
    X = getattr(datasets, f"load_{name}")(as_frame=True).data
    assert not refusal(X) and not refusal(X.rank())
    assert not any(refusal(X[:20].sort_values(column)) for column in X)
