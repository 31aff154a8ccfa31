"""The paper's tables follow a study's settings, and judge only the cells it printed."""

import math

import pandas as pd
import pytest

from hiwcov import study
from hiwcov.study.layout import paper_table, with_error


@pytest.fixture(scope="module")
def losses():
    truths = {name: study.paper_matrices()[name] for name in ("C", "A")}
    stand_ins = dict.fromkeys(study.published_risks()["estimator"], study.mle)
    return study.simulate(truths, [100, 3, 5, 20], stand_ins, replicates=5, n_jobs=1)


def test_keeping_our_own_cells_changes_no_published_one(losses):
    key = ["table", "n", "matrix", "estimator"]
    published = study.compare_with_published(losses).set_index(key)
    cells = study.compare_with_published(losses, ours_alone=True).set_index(key)
    assert len(published) == cells["agrees"].count() == 60
    pd.testing.assert_frame_equal(
        cells.loc[published.index, published.columns], published, check_dtype=False
    )


def test_other_sample_sizes_stand_alone(losses):
    cells = study.compare_with_published(losses, ours_alone=True)
    stein, smallest = paper_table(cells, 2), paper_table(cells, 3)
    assert stein.index.unique("n").tolist() == [3, 5, 20, 100]
    assert stein["MLE"].xs(3).to_dict() == {("C", "ours"): "∞", ("A", "ours"): "∞"}
    assert stein.loc[(5, "A", "paper"), "MLE"] == "5.75 (0.25)"
    assert stein.loc[(20, "A", "ours"), "MLE"].endswith(")")
    assert smallest.index.unique("n").tolist() == [3, 5]
    assert smallest.loc[(3, "A", "ours"), "MLE"] == "1 (0)"


def test_a_study_with_no_published_cell_is_refused_unless_ours_may_stand_alone(losses):
    others = losses[losses["n"] == 20]
    with pytest.raises(ValueError, match="cell of the paper's tables"):
        study.compare_with_published(others)
    cells = study.compare_with_published(others, ours_alone=True)
    assert cells["agrees"].isna().all()
    assert paper_table(cells, 4).index.tolist() == [
        (20, "C", "ours"),
        (20, "A", "ours"),
    ]


@pytest.mark.parametrize(
    ("change", "judged"),
    [
        ({"delta": 3}, ["D&K L1", "MLE"]),
        ({"upper": 50}, ["Model 1 L1", "Model 2 L1", "MLE"]),
    ],
)
def test_another_prior_is_not_judged_by_the_papers_cells(losses, change, judged):
    cells = study.compare_with_published(losses, ours_alone=True, **change)
    table = paper_table(cells, 2)
    assert table.columns.tolist() == ["Model 1 L1", "Model 2 L1", "D&K L1", "MLE"]
    assert table.loc[5, "A", "paper"].dropna().index.tolist() == judged
    assert [
        k for k, text in table.loc[5, "A", "ours"].items() if text[-1] in "✓✗"
    ] == judged


def test_the_papers_own_eigenvalue_tables_need_no_column_for_n(losses):
    assert paper_table(study.compare_with_published(losses), 3).index.names == [
        "Σ",
        None,
    ]


def test_a_risk_without_an_error_is_still_shown():
    assert with_error(0.1234, math.nan) == "0.12"
    assert with_error(math.nan, math.nan) == "failed"
    assert with_error(0.0, 0.0) == "0 (0)"


@pytest.mark.parametrize("name", ["mine", "MLE", 0.5])
def test_a_rival_is_never_dropped_in_silence(name):
    rivals = {"mle": study.mle, name: lambda X: 0.5 * study.mle(X)}
    truths = {"A": study.paper_matrices()["A"]}
    losses = study.simulate(truths, 5, rivals, replicates=5, n_jobs=1)
    with pytest.warns(UserWarning, match=f"{name}.*left out.*ours_alone=True"):
        study.compare_with_published(losses)
    table = paper_table(study.compare_with_published(losses, ours_alone=True), 2)
    risk = study.risks(losses).loc["A", 5, name, "stein"]
    assert table.columns.tolist() == ["MLE", str(name)]
    assert table.iloc[-1, -1] == with_error(risk["risk"], risk["se"])


def test_a_risk_has_the_digits_that_its_error_supports():
    assert with_error(37.943, 0.71) == "37.9 (0.7)"
    assert with_error(0.1524, 0.0017) == "0.152 (0.002)"
    assert (with_error(1.0, 0.0), with_error(math.inf, math.nan)) == ("1 (0)", "∞")
