"""Each row of the book's table of advice is one call that serves a raw table."""

import re

import numpy as np
import pandas as pd
import pytest

import hiwcov
from tests.book.cells import cells

(SECTION,) = (c.source for c in cells("real-tables") if 'id="which-prior"' in c.source)
ROWS = re.findall(r"^\|.*\|$", SECTION, re.MULTILINE)[2:]
CORRELATION = 0.5 + 0.5 * np.eye(5)
UNITS = np.geomspace(1e-3, 1e3, 5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("row", ROWS, ids=range(len(ROWS)))
def test_the_call_serves_a_large_mean_and_mixed_units(row):
    (call,) = re.findall(r"`(.*?)`", row.split("|")[2])
    rows = np.random.default_rng(0).standard_normal((60, 5))
    rows = rows @ np.linalg.cholesky(CORRELATION).T
    table = pd.DataFrame((rows + 1000) * UNITS, columns=list("abcde"))
    guess = (0.3 + 0.7 * np.eye(5)) * np.outer(UNITS, UNITS)

    posterior = eval(call, {"hiwcov": hiwcov, "table": table, "guess": guess})
    for estimate in posterior.covariance(), posterior.covariance("stein"):
        in_one_unit = estimate.to_numpy() / np.outer(UNITS, UNITS)
        ratios = np.linalg.eigvals(np.linalg.solve(CORRELATION, in_one_unit))
        assert 1 / 2 < ratios.min() <= ratios.max() < 2


def test_the_table_is_short_and_starts_with_the_default():
    assert 3 <= len(ROWS) <= 5
    assert "`hiwcov.fit(table)`" in ROWS[0]
