"""A summary prints anywhere, and shows only what is known."""

import contextlib
import io

import pandas as pd
import pytest

import hiwcov
from tests.support import PRIORS, gaussian, quick_fit

FRAME = pd.DataFrame(gaussian(30, 3), columns=["é", "株", "c"])


def printed(thing, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    with contextlib.redirect_stdout(stream):
        print(thing)
    return stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "cp932"])
def test_posteriors_errors_and_warnings_print_in_any_encoding(encoding):
    text = printed(quick_fit(FRAME, PRIORS[1], chains=2), encoding)
    assert "bulk ESS >=" in text and "R-hat <=" in text
    with pytest.raises(hiwcov.ImproperPosteriorError) as caught:
        hiwcov.fit([[1.0, 2.0, 3.0]], assume_centered=True).precision()
    assert "E[Sigma^-1 | S]" in printed(caught.value, encoding)
    assert printed(hiwcov.OvershrinkageWarning("β ≤ 1"), encoding).startswith(
        "beta <= 1"
    )


def test_a_label_that_the_encoding_lacks_is_escaped(monkeypatch):
    monkeypatch.setattr("locale.getpreferredencoding", lambda _: "cp1252")
    with pytest.raises(hiwcov.ImproperPosteriorError) as caught:
        hiwcov.fit(FRAME.assign(株=FRAME["é"]))
    assert "'é', '\\u682a'" in printed(caught.value, "cp1252")


@pytest.mark.parametrize(
    ("options", "ending"), [({}, "(log scale)"), ({"draws": 2}, "too few to diagnose")]
)
def test_diagnostics_with_no_value_are_left_out(options, ending):
    line = quick_fit(FRAME, PRIORS[1], chains=1, **options).summary().facts["chains"]
    assert line.endswith(ending)
    assert "nan" not in line and "R-hat" not in line
