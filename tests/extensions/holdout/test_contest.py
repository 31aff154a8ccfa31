"""The tables, their splits, and the scores on them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.covariance import LedoitWolf

import hiwcov
from hiwcov.extensions.holdout import contest, tables


@pytest.mark.parametrize(
    "name, shape",
    [
        ("personality", (2800, 25)),
        ("abilities", (301, 24)),
        ("tissues", (189, 500)),
        ("meats", (215, 100)),
        ("air", (366, 13)),
    ],
)
def test_tables_have_their_documented_measurements(name, shape):
    assert tables.load(name).shape == shape


def test_an_unknown_table_is_refused_with_the_choices():
    with pytest.raises(ValueError, match="no table 'beer'.*wine"):
        tables.load("beer")


def test_a_split_trains_on_gaps_and_tests_on_other_complete_rows():
    values = np.random.default_rng(0).standard_normal((60, 5))
    values[::3, 2] = np.nan
    part = tables.split(values, 30, 5, "key", 0)
    assert np.isnan(part.train).any() and not np.isnan(part.test).any()
    assert not set(part.train[:, 0]) & set(part.test[:, 0])
    assert len(part.test) + np.isfinite(part.train[:, 2]).sum() == 40
    np.testing.assert_allclose(part.correlation, np.corrcoef(part.test.T))
    filled = contest.fill_gaps(part.train)
    seen = np.isfinite(part.train)
    assert np.isfinite(filled).all() and np.allclose(filled[seen], part.train[seen])


def test_a_constant_column_is_refused():
    with pytest.raises(ValueError, match="every column varies"):
        tables.split(np.c_[np.arange(20.0), np.ones(20)], 10, 2, "key", 0)


def test_splits_do_not_depend_on_the_other_tables():
    wine = tables.load("wine")
    alone = contest.make_splits({"wine": wine}, 1, 6, 0)["wine", "few"]
    among = contest.make_splits({"other": wine, "wine": wine}, 2, 6, 0)["wine", "few"]
    assert alone[0].train.shape == (10, 6)
    assert np.array_equal(alone[0].train, among[0].train)
    assert not np.array_equal(among[0].train, among[1].train)


def test_scores_are_densities_in_the_tables_own_units():
    splits = contest.make_splits({"wine": tables.load("wine")}, 1, 4, 0)
    (part,) = splits["wine", "few"]
    rivals = contest.score_rivals(splits, n_jobs=1)["log_density"]
    expected = LedoitWolf().fit(part.train).score(part.test)
    assert rivals["wine", "few", 0, "Ledoit–Wolf, raw", "plain"] == pytest.approx(
        expected
    )

    ours = contest.score_priors(splits, {"ours": {"scaled": True}}, n_jobs=1)
    mean, scales = part.train.mean(axis=0), part.train.std(axis=0)
    posterior = hiwcov.fit(part.train / scales, diagnose=False)
    draws = posterior.sample(300) * np.outer(scales, scales) * (1 + 1 / len(part.train))
    densities = [stats.multivariate_normal(mean, d).pdf(part.test) for d in draws]
    assert ours["log_density"]["wine", "few", 0, "ours", "predictive"] == pytest.approx(
        np.log(np.mean(densities, axis=0)).mean(), abs=0.1
    )


def test_the_lead_is_paired_and_over_the_best_rival_on_average():
    levels = ["table", "size", "split", "estimator", "form"]
    index = pd.MultiIndex.from_product(
        [["t"], ["s"], range(3), ["a", "b"], ["f"]], names=levels
    )
    rivals = pd.Series([0.0, 9, 10, 1, 20, 19], index)
    ours = rivals.xs(("a", "f"), level=levels[3:]) + [1, 2, 3]
    assert contest.lead(ours, rivals).iloc[0].tolist() == pytest.approx(
        [2, 3**-0.5, "a"]
    )
    assert np.isnan(contest.lead(ours.where(ours > 1), rivals)["lead"].item())
