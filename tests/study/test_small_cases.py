"""Small cases whose answers are known."""

import numpy as np

import hiwcov
from hiwcov import study
from hiwcov.extensions.holdout.tables import training_sizes


def test_the_frobenius_loss_sums_the_squared_errors():
    assert study.frobenius_loss(np.ones((2, 2)), np.eye(2)) == 2.0


def test_each_published_table_has_all_its_cells():
    assert study.published_risks().groupby("table").size().tolist() == [56, 56, 49, 49]


def test_the_two_training_sizes():
    assert (training_sizes(569, 30), training_sizes(61, 10)) == (
        {"few": 15, "enough": 120},
        {"few": 10, "enough": 40},
    )


def test_a_prior_prints_as_it_is_typed():
    assert repr(hiwcov.EqualVariance(delta=2.5)) == "EqualVariance(delta=2.5)"
