"""The chapter's LKJ cell, as a reader who copies it alone would use it."""

import numpy as np
import pytest

from tests.book.cells import cells

S = np.array([[5.0, 2, 1], [2, 4, -1], [1, -1, 3]])


def copied_alone():
    (cell,) = (c for c in cells("open-problem") if "def lkj_draws" in c.source)
    names = {}
    exec(cell.source, names)
    return names["lkj_draws"]


@pytest.mark.parametrize("stack", [(), (1,), (3, 2)])
def test_each_member_of_a_stack_gets_its_own_posterior(stack):
    rng = np.random.default_rng(5)
    units = rng.uniform(0.3, 3, (*stack, 3, 1))
    truth = S / 5 * units * units.mT
    draws = copied_alone()(1e6 * truth, 1e6, 7, rng)
    assert draws.shape == (7, *stack, 3, 3)
    np.testing.assert_allclose(draws.mean(axis=0), truth, rtol=0.03)


@pytest.mark.parametrize(
    "scatter, n, options, cause",
    [
        (np.ones((5, 3)), 5, {}, "symmetric"),
        (np.diag([1.0, np.nan]), 5, {}, "finite"),
        (np.diag([1.0, np.inf]), 5, {}, "finite"),
        (np.triu(S) * 1e-20, 5, {}, "symmetric"),
        (np.diag([1.0, 0.0]), 5, {}, "constant"),
        ([S, np.ones((3, 3))], 5, {}, "collinear"),
        ([[1, 2], [2, 1]], 5, {}, "positive definite"),
        (S, 2, {}, "n >= p"),
        (S, np.nan, {}, "n >= p"),
        (S, 5, {"count": 0}, "count"),
        (S, 5, {"eta": 0}, "eta"),
    ],
)
def test_what_cannot_be_served_is_refused(scatter, n, options, cause):
    options = {"count": 9, "rng": np.random.default_rng(7)} | options
    with pytest.raises(ValueError, match=cause):
        copied_alone()(scatter, n, **options)
