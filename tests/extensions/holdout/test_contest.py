"""Samples of a table, and the scores on them."""

import numpy as np
import pandas as pd
import pytest

from hiwcov.extensions.holdout.contest import draw_sample, score_samples

VALUES = np.random.default_rng(0).normal([100, 0, -5], [10, 1, 0.1], (200, 3))


def seeds(key):
    return np.random.SeedSequence(key)


def test_a_sample_and_its_unseen_rows_are_different_rows_of_the_table():
    sample = draw_sample(VALUES, 20, seeds(0))
    taken = {*map(tuple, sample.X), *map(tuple, sample.unseen)}
    assert len(sample.X) == 20 and len(taken) == 70 and sample.tries == 1
    assert taken <= {*map(tuple, VALUES)}
    np.testing.assert_allclose(sample.truth, pd.DataFrame(VALUES).cov())


@pytest.mark.parametrize("weights", [[0, 0, 0], [1, 1, 0]], ids=["constant", "total"])
def test_a_relation_that_holds_by_chance_is_drawn_again_and_counted(weights):
    is_exception = np.arange(200) < 10
    values = np.c_[VALUES, VALUES @ weights + is_exception]
    samples = [draw_sample(values, 14, seeds(key)) for key in range(200)]
    assert all(np.ptp(each.X[:, 3] - each.X[:, :3] @ weights) > 0.5 for each in samples)
    # About half of all samples miss the ten exceptions, so two tries are needed.
    assert 1.6 < np.mean([each.tries for each in samples]) < 2.3


def test_fewer_rows_than_columns_are_no_exact_relation():
    assert draw_sample(np.c_[VALUES, VALUES**2], 4, seeds(0)).tries == 1


@pytest.mark.parametrize(
    "values, cause",
    [
        (VALUES[:55], "table of 55"),
        (np.c_[VALUES, np.ones(200)], "constant column"),
        (np.c_[VALUES, np.full(200, np.nan)], "gap"),
    ],
)
def test_a_table_with_no_such_sample_is_refused(values, cause):
    with pytest.raises(ValueError, match=cause):
        draw_sample(values, 10, seeds(0))


def test_a_sample_depends_only_on_its_table_size_number_and_seed():
    def score(sample):
        return pd.DataFrame({"total": [sample.X.sum()], "seed": [sample.seed]})

    table = pd.DataFrame(VALUES)
    alone = score_samples(score, {"b": table}, 12, 2, n_jobs=1)
    among = score_samples(score, {"a": table, "b": table}, [10, 12], 3, n_jobs=1)
    assert among.index.names[:3] == ["table", "rows", "sample"]
    assert among.loc[alone.index].equals(alone)
    assert among.nunique().tolist() == [12, 12]
    other = score_samples(score, {"b": table}, 12, 2, seed=1, n_jobs=1)
    assert (other != alone).all(axis=None)
