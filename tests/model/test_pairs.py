"""The table and the heat map show the posterior's own estimates and intervals."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import hiwcov

NAMES = ["z", r"$\nosuch$", "cost in $ per $"]
STEPS = np.random.default_rng(0).standard_normal((60, 3)).cumsum(axis=1) * [1, -1, 1]
POSTERIOR = hiwcov.fit(pd.DataFrame(STEPS, columns=NAMES), diagnose=False)
QUANTITIES = ["correlation", "partial_correlation", "covariance"]


@pytest.fixture(autouse=True)
def no_window():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_a_row_for_each_pair(quantity):
    table = POSTERIOR.table(quantity, 0.5)
    estimate = getattr(POSTERIOR, quantity)()
    lower, upper = POSTERIOR.interval(quantity, 0.5)
    assert table.columns.tolist() == ["estimate", "lower", "upper"]
    assert len(table) == (6 if quantity == "covariance" else 3)
    assert table.index.is_unique
    for pair, row in table.iterrows():
        assert row.tolist() == [m.loc[pair] for m in (estimate, lower, upper)]


@pytest.mark.parametrize(
    ("columns", "pairs"),
    [
        (None, [(0, 1)]),
        (pd.MultiIndex.from_product([["x"], [1, 2]]), [(("x", 1), ("x", 2))]),
    ],
)
def test_other_labels(columns, pairs):
    X = STEPS[:, :2] if columns is None else pd.DataFrame(STEPS[:, :2], columns=columns)
    posterior = hiwcov.fit(X, diagnose=False)
    assert posterior.table().index.tolist() == pairs
    labels = posterior.plot().get_yticklabels()
    assert [label.get_text() for label in labels] == list(map(str, pairs[0]))


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_dots_mark_the_intervals_that_exclude_zero(quantity):
    _, ax = plt.subplots()
    assert POSTERIOR.plot(quantity, ax) is ax
    dots = {(int(x), int(y)) for x, y in ax.collections[0].get_offsets()}
    ends = set() if quantity == "partial_correlation" else {(0, 2), (2, 0)}
    assert dots == {(0, 1), (1, 0), (1, 2), (2, 1)} | ends
    image = ax.images[0]
    assert image.get_array()[0, 1] == getattr(POSTERIOR, quantity)().iloc[0, 1]
    assert image.norm(0) == 0.5


def test_dollars_are_drawn_as_dollars(tmp_path):
    figure = POSTERIOR.plot().figure
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(tmp_path / "map.svg")
    drawn = (tmp_path / "map.svg").read_text(encoding="utf-8")
    assert [drawn.count(f">{name}</text>") for name in NAMES] == [2, 2, 2]


@pytest.mark.parametrize("X", [STEPS[:, :1], np.c_[STEPS, np.ones(60)]])
def test_one_column_and_a_constant_one(X):
    posterior = hiwcov.fit(X, on_singular="subspace", diagnose=False)
    ax = posterior.plot()
    ax.figure.canvas.draw()
    assert ax.images[0].get_array().mask[-1].all()
    known = posterior.table().dropna()
    assert len(ax.collections[0].get_offsets()) == 2 * len(known)


def test_the_refusal_of_eigenvalues_names_a_way_out():
    with pytest.raises(ValueError, match=r"interval\('eigenvalues'\)"):
        POSTERIOR.table("eigenvalues", 0.9)


def test_the_heat_map_draws_on_a_subfigures_axes():
    figure = plt.figure()
    ax = figure.subfigures(1, 2)[1].subplots()
    assert POSTERIOR.plot(ax=ax) is ax
    figure.canvas.draw()
    assert len(ax.get_yticklabels()) == POSTERIOR.p
