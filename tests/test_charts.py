"""The charts' data. tests/site operates them in a browser."""

from io import StringIO

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hiwcov import charts, study


def tables(chart):
    texts = chart.to_dict()["datasets"].values()
    return [pd.read_csv(StringIO(text)) for text in texts]


def test_the_histogram_matches_a_known_distribution():
    law = stats.lognorm(2)
    shares = charts.log_shares({"a": law.ppf((np.arange(10**5) + 0.5) / 10**5)})["a"]
    exact = law.cdf(shares.index * 10**0.125) - law.cdf(shares.index / 10**0.125)
    np.testing.assert_allclose(shares, exact, atol=2e-5)


def test_the_histogram_loses_no_extreme_value():
    shares = charts.log_shares({"a": np.array([0, 1, 1e300, np.inf])})["a"]
    assert shares.sum() == pytest.approx(1)


def test_only_published_cells_are_charted():
    matrices, estimators = {"A": np.eye(5)}, {"mle": study.mle}
    losses = study.simulate(matrices, [5, 7], estimators, replicates=3, n_jobs=1)
    cells = study.compare_with_published(losses, ours_alone=True)
    table = max(tables(charts.published_cells(cells)), key=len)
    assert list(table["cell"]) == [f"Table {i}, A, n = 5, MLE" for i in (1, 2, 3, 4)]
    np.testing.assert_allclose(table["risk"], cells.query("n == 5")["risk"], rtol=5e-3)
    assert charts.published_cells(cells.query("n == 7")) is None


def test_a_singular_sample_has_exact_zeros():
    X = np.random.default_rng(0).standard_normal((2, 6))
    excess = np.geomspace(1, 100, 3)
    chart = charts.spectrum({"I": np.eye(6)}, {"I": X}, excess, {"I": 1 / excess})
    (table,) = [table for table in tables(chart) if "sample" in table]
    assert list(table["sample"] == 0) == [False] * 2 + [True] * 4
