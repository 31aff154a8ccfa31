"""The helpers with which chapters check their findings and their settings."""

import numpy as np
import pandas as pd
import pytest
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output

from hiwcov.pages import allow, finding, positive, quote, text_says, text_settings


def shown(function, *arguments, **options):
    InteractiveShell.instance()
    try:
        with capture_output() as captured:
            assert function(*arguments, **options) is None
    finally:
        InteractiveShell.clear_instance()
    return [(output.data, output.metadata) for output in captured.outputs]


def test_a_quote_is_stored_but_not_seen():
    ((data, metadata),) = shown(quote, "a<b", 0.256, ".0%")
    assert data["text/plain"] == "a<b = 26%" and "26" not in data["text/html"]
    assert metadata == {"quote": {"name": "a<b", "value": "26%"}}


@pytest.mark.parametrize(
    "holds",
    [
        True,
        np.True_,
        np.eye(2) >= 0,
        pd.DataFrame({"a": [True], "b": pd.array([True], "boolean")}),
        [True, pd.Series([True, True])],
        lambda: True,
    ],
)
def test_a_finding_that_holds_says_so_in_one_line(holds):
    ((data, metadata),) = shown(finding, "A < B", holds, gap=0.25)
    assert data["text/plain"] == "✓ Holds: A < B" and "A &lt; B" in data["text/html"]
    assert metadata == {"finding": {"claim": "A < B"}}


@pytest.mark.parametrize(
    "holds",
    [
        False,
        None,
        np.nan,
        pd.NA,
        [],
        [True, []],
        np.eye(2) > 0,
        np.ma.array([True, True], mask=[False, True]),
        pd.DataFrame(),
        pd.Series([True, None], dtype="boolean"),
        pd.Series([True, np.nan]),
        (verdict for verdict in [True, False]),
        lambda: {}["a missing cell"],
    ],
)
def test_a_finding_that_fails_shows_its_sentence_and_numbers(holds):
    ((data, metadata),) = shown(finding, "A < B", holds, gap=-0.25, lost=lambda: 1 / 0)
    assert "A < B" in data["text/plain"] and "A &lt; B" in data["text/html"]
    assert "gap = -0.25" in data["text/plain"]
    assert "lost could not be computed" in data["text/plain"]
    assert metadata == {"failed_finding": {"claim": "A < B"}}


@pytest.mark.parametrize("holds", [0.3, "yes", np.ones(2), lambda: 3])
def test_a_finding_is_not_taken_from_a_number(holds):
    with pytest.raises(TypeError, match="needs a comparison"):
        finding("It holds", holds)


@pytest.mark.parametrize("value", [1, np.int64(9), [2, 3], {"a": [4]}, np.arange(1, 4)])
def test_a_setting_in_range_is_allowed(value):
    allow("n", value, 1, 9)
    allow("n", value, choices=range(10))


@pytest.mark.parametrize("value", [0, 2.0, True, "3", None, np.nan, [], {"a": [3, 10]}])
def test_a_setting_out_of_range_is_refused_with_its_range(value):
    with pytest.raises(ValueError, match="n to be a whole number from 1 to 9, but got"):
        allow("n", value, 1, 9)


def test_a_refusal_stops_its_cell_with_a_sentence_and_no_traceback(capsys):
    cell = "from hiwcov.pages import allow\nallow('n', 0, 1, 9)\nprint('went on')"
    try:
        result = InteractiveShell.instance().run_cell(cell)
    finally:
        InteractiveShell.clear_instance()
    assert isinstance(result.error_in_exec, ValueError)
    sentence, way_out = capsys.readouterr().out.strip().splitlines()
    assert sentence == str(result.error_in_exec) and "cell of settings" in way_out


def test_a_wrong_choice_is_refused_with_the_choices():
    with pytest.raises(ValueError, match="one of 'A', 'B', but got 'AB'"):
        allow("near", ["A", "AB"], choices=["A", "B"])


@pytest.mark.parametrize(
    ("margins", "start"),
    [
        ([4, 5], "✓ Holds"),
        ([4, 1], "Too few replicates to say"),
        ([4, -1], "Too few replicates to say"),
        ([1, -4], "This finding does not hold"),
        ([], "This run has nothing to check"),
    ],
)
def test_a_noisy_finding_tells_too_few_replicates_from_contradicted(margins, start):
    ((data, _),) = shown(finding, "A < B", positive(pd.Series(margins, dtype=float), 1))
    assert data["text/plain"].startswith(start)


def test_a_changed_setting_and_a_moved_number_are_told_in_words():
    ((data, _),) = shown(text_settings, p=(5, 40), name=("<b>", "<b>"))
    assert "p = 5 (the book has 40)" in data["text/plain"]
    assert "`" not in data["text/html"] + data["text/plain"]
    shown(quote, "saving", 0.07, ".0%")
    ((data, _),) = shown(text_says, {"saving": ("57%", "removes 57% of <it>")})
    assert "The text says 57%. In this run it is 7%." in data["text/plain"]
    assert "&lt;it&gt;" in data["text/html"]
    assert not shown(text_settings, p=(40, 40))
    assert not shown(text_says, {"saving": ("7%", "")})
