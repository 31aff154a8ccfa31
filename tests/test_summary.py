"""A summary is plain text, keeps labels as text, and shows only what is known."""

import pytest

from hiwcov import UnequalVariance
from hiwcov.summary import Summary
from tests.support import PRIORS, gaussian, quick_fit

X = gaussian(30, 3)


@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_a_summary_is_ascii(prior):
    assert repr(quick_fit(X, prior)).isascii()


def test_a_label_is_text_in_html():
    html = Summary("<i>", {"columns": "<b>, $a$"})._repr_html_()
    assert "&lt;i&gt;" in html and "&lt;b&gt;, $a$" in html and "mathjax_ignore" in html


@pytest.mark.parametrize(
    ("options", "ending"), [({}, "(log scale)"), ({"draws": 2}, "too few to diagnose")]
)
def test_diagnostics_with_no_value_are_left_out(options, ending):
    line = (
        quick_fit(X, UnequalVariance(), chains=1, **options).summary().facts["chains"]
    )
    assert line.endswith(ending)
    assert "nan" not in line and "R-hat" not in line
