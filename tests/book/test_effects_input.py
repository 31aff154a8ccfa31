"""What the random-effects recipe takes, refuses and warns of."""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hiwcov import ConvergenceWarning
from tests.book.effects_recipe import MARK, copied_recipe, recipe_cells

recipe = SimpleNamespace(**copied_recipe())

GROUP = np.repeat(np.arange(8), 5)
ONE, TIME = np.ones(40), np.tile(np.arange(5.0), 8)
LINE = np.column_stack([ONE, TIME])
Y = np.random.default_rng(0).normal(3 * GROUP + TIME)
TEXT = np.array(list("hgfedcba"))[GROUP]
DATES = pd.Timestamp("2020-01-01") + pd.to_timedelta(GROUP, "D")
ODD = np.arange(40)[::-1] // 2  # an index that is reversed, and has repeats
IS_GAP = np.isin(np.arange(40), [3, 17])


def fit(y=Y, X=LINE, labels=GROUP, **options):
    """A fit so short that it must say so."""
    rng = np.random.default_rng(0)
    with pytest.warns(ConvergenceWarning, match="R-hat.*ESS.*iterations="):
        return recipe.fit_random_effects(y, X, labels, rng, iterations=20, **options)


def with_gaps(values, blank):
    return [blank if gap else each for each, gap in zip(values, IS_GAP, strict=True)]


def test_the_cells_to_copy_are_visible_and_numbered_in_order():
    assert not any(cell.metadata.get("tags") for cell in recipe_cells())
    marks = [MARK.search(cell.source).groups() for cell in recipe_cells()]
    assert marks == [(str(k + 1), str(len(marks))) for k in range(len(marks))]


LABELS = {
    "text": TEXT,
    "bytes": TEXT.astype(bytes),
    "list": TEXT.tolist(),
    "unused categories": pd.Categorical(TEXT, list("xabcdefghy")),
    "dates": DATES,
    "NumPy dates": DATES.to_numpy(),
    "periods": DATES.to_period("D"),
    "intervals": pd.cut(GROUP, 8),
    "mixed": [[1, "1", 2.5, "Nan", (1, 2), DATES[0], -3, "None"][g] for g in GROUP],
    "pairs": pd.MultiIndex.from_arrays([GROUP // 2, GROUP % 2]),
    "negative": GROUP - 20,
    "huge": GROUP + 2**62,
    "fractions": GROUP / 10,
    "odd index": pd.Series(TEXT, ODD, dtype="string"),
    "polars": pl.Series(TEXT),
}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_of_any_kind_give_the_same_groups(kind):
    assert recipe.read_data(Y, LINE, LABELS[kind])[2].tolist() == GROUP.tolist()


@pytest.mark.parametrize(
    "labels",
    [
        *(with_gaps(TEXT, blank) for blank in [None, np.nan, pd.NA, "", " "]),
        np.array(with_gaps(TEXT, np.nan)),  # NumPy makes the text "nan"
        pd.Categorical(with_gaps(TEXT, None)),
        DATES.where(~IS_GAP),
        DATES.where(~IS_GAP).to_numpy(),
        np.ma.array(GROUP, mask=IS_GAP),
        np.where(IS_GAP, -1, GROUP),
    ],
)
def test_blank_labels_are_counted_and_refused(labels):
    with pytest.raises(ValueError, match="2 labels are blank"):
        recipe.fit_random_effects(Y, LINE, labels, None)


TWO_VISITS = {"y": Y[TIME < 2], "X": LINE[TIME < 2], "labels": GROUP[TIME < 2]}


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"y": with_gaps(Y, np.nan)}, "2 rows of y are blank"),
        ({"y": with_gaps(Y, np.inf)}, "2 rows of y are blank or infinite"),
        ({"y": pd.Series(with_gaps(Y, None), dtype="Float64")}, "2 rows of y"),
        ({"y": np.ma.array(Y, mask=IS_GAP)}, "2 rows of y"),
        ({"X": np.c_[ONE, with_gaps(TIME, None)]}, "2 rows of X are blank"),
        ({"X": pd.DataFrame({"one": 1, "day": DATES})}, "Turn dates into days"),
        ({"X": DATES.to_numpy()}, "Turn dates into days"),
        ({"X": pd.DataFrame({"one": 1, "sex": TEXT})}, "categories into columns"),
        ({"X": np.c_[LINE, 2 * TIME + 1]}, "Column 2 of X.*collinear"),
        ({"X": np.c_[0 * ONE, TIME]}, "Column 0 of X.*zero"),
        ({"y": np.tile(Y, (4, 1))}, "y needs one response"),
        ({"labels": GROUP[1:]}, "Their shapes are"),
        ({"labels": np.c_[GROUP, GROUP]}, "labels must be one column"),
        ({"labels": pd.DataFrame({"who": TEXT})}, "labels must be one column"),
        ({"labels": ONE}, "All rows have one label"),
        ({"y": ONE}, "no noise"),
        ({"y": GROUP * TIME}, "no noise"),
        (TWO_VISITS, "noise cannot be told from the effects"),
        (TWO_VISITS | {"X": TWO_VISITS["X"] + [0, 2015]}, "noise cannot be told"),
        ({"X": ONE, "labels": np.arange(40)}, "noise cannot be told"),
        ({"y": pd.Series(Y)[::-1], "labels": pd.Series(GROUP)}, "indexes .* differ"),
        ({"scale": 0}, "scale must be one positive number"),
        ({"scale": [1, 2]}, "scale must be one positive number"),
        ({"chains": 1}, "chains >= 2"),
    ],
)
def test_each_refusal_names_its_cause(change, cause):
    arguments = {"y": Y, "X": LINE, "labels": GROUP, "rng": None} | change
    with pytest.raises(ValueError, match=cause):
        recipe.fit_random_effects(**arguments)


@pytest.mark.parametrize(
    "change, doubt",
    [
        ({"X": np.c_[LINE, GROUP % 2]}, "constant within groups"),
        ({"X": TIME}, "need an intercept"),
        ({"labels": GROUP // 4}, "only 2 groups"),
        ({"labels": np.arange(40) // 2}, "leaves 0 degrees of freedom"),
    ],
)
def test_a_doubtful_fit_warns_once_at_the_callers_line(change, doubt):
    with pytest.warns(UserWarning) as seen:
        arguments = {"y": Y, "X": LINE, "labels": GROUP} | change
        recipe.fit_random_effects(
            **arguments, rng=np.random.default_rng(0), iterations=20
        )
    (warning,) = [each for each in seen if re.search(doubt, str(each.message))]
    assert warning.filename == __file__


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("library", [pd, pl])
def test_a_table_gives_the_same_draws_as_arrays_under_its_own_names(library):
    table = library.DataFrame({"y": Y, "day": TIME, "one": ONE, "who": TEXT})
    if library is pd:
        table = table.astype({"day": "Int64", "one": bool}).set_axis(ODD)
    found = fit(table["y"], table[["day", "one"]], table["who"])
    assert found.Sigma == pytest.approx(fit(X=LINE[:, ::-1]).Sigma)
    assert list(found.summary.index[:2]) == ["mean day slope", "mean intercept"]
    assert list(found.summary.columns) == ["median", "5%", "95%", "R-hat", "ESS"]
    assert found.summary.loc["sd of noise", "median"] ** 2 == pytest.approx(
        np.median(found.noise), rel=1e-3
    )


@pytest.mark.parametrize("p", [1, 2, 3, 4])
def test_summaries_gives_every_correlation(p):
    rows = np.random.default_rng(0).normal(size=(9, p)) / 10
    Sigma = np.atleast_2d(np.cov(rows.T))
    found = recipe.summaries(recipe.Draws(np.zeros(p), Sigma, 1.0), "abcd"[:p])
    correlations = [found[name] for name in found if name.startswith("correlation")]
    expected = np.atleast_2d(np.corrcoef(rows.T))[np.tril_indices(p, -1)]
    assert correlations == pytest.approx(expected)
    assert len(found) == 2 * p + len(expected) + 1
