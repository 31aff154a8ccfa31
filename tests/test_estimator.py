import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.covariance import LedoitWolf
from sklearn.datasets import load_iris, load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, ShuffleSplit, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import hiwcov
from hiwcov import HierarchicalCovariance
from tests.support import PRIORS, gaussian

FRAME = pd.DataFrame(gaussian(30, 4) + 2, columns=list("abcd"))


MODEL_1, MODEL_2 = hiwcov.EqualVariance(), hiwcov.UnequalVariance()


def quick(prior, **options):
    short = {} if prior.methods[0] == "quadrature" else {"draws": 100, "chains": 1}
    return HierarchicalCovariance(prior, diagnose=False, **short, **options)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        HierarchicalCovariance(),
        quick(MODEL_1, on_singular="subspace"),
    ],
    ids=str,
)
def test_scikit_learns_checks(estimator):
    results = check_estimator(estimator, on_fail=None)
    assert sum(result["status"] == "passed" for result in results) > 40
    failed = {
        r["check_name"]: r["exception"] for r in results if r["status"] == "failed"
    }
    if estimator.on_singular == "raise":
        # It fits 9 rows of 30 columns, each repeated, and no posterior exists for those.
        refusal = failed.pop("check_sample_weight_equivalence_on_dense_data")
        assert isinstance(refusal, hiwcov.ImproperPosteriorError)
    assert not failed


@pytest.mark.parametrize("loss", ["auto", "frobenius", "stein"])
@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_it_behaves_like_a_scikit_learn_covariance(prior, loss):
    fitted = quick(prior, loss=loss, random_state=0).fit(FRAME)
    for name in vars(LedoitWolf().fit(FRAME)).keys() - {"block_size"}:
        assert hasattr(fitted, name)
    assert fitted.posterior_.prior == prior
    assert_allclose(fitted.covariance_, fitted.posterior_.covariance(loss))
    assert_allclose(fitted.covariance_ @ fitted.precision_, np.eye(4), atol=1e-10)
    normal = stats.multivariate_normal(FRAME.mean(), fitted.covariance_)
    assert fitted.score(FRAME[:9]) == pytest.approx(normal.logpdf(FRAME[:9]).mean())
    distances = 2 * (normal.logpdf(FRAME.mean()) - normal.logpdf(FRAME))
    assert_allclose(fitted.mahalanobis(FRAME[list("dcba")]), distances)
    assert fitted.error_norm(fitted.covariance_ + 1) == pytest.approx(4)
    for copy in pickle.loads(pickle.dumps(fitted)), clone(fitted).fit(FRAME):
        assert np.array_equal(copy.covariance_, fitted.covariance_)


@pytest.mark.parametrize(
    "option",
    [
        {"assume_centered": True},
        {"method": "gibbs"},
        {"draws": 60},
        {"warmup": 30},
        {"chains": 2},
        {"tails": "student"},
    ],
    ids=str,
)
def test_each_option_reaches_the_fit(option):
    model = quick(MODEL_2, random_state=3)
    before = model.fit(FRAME).covariance_
    after = model.set_params(**option).fit(FRAME).covariance_
    options = {"draws": 100, "chains": 1, "seed": 3, "diagnose": False} | option
    assert_allclose(after, hiwcov.fit(FRAME, MODEL_2, **options).covariance())
    assert not np.allclose(after, before)


def test_options_and_misuse():
    with pytest.raises(NotFittedError):
        HierarchicalCovariance().score(FRAME)
    lean = quick(MODEL_1, store_precision=False).fit(FRAME)
    assert lean.precision_ is None
    assert lean.score(FRAME) == quick(MODEL_1).fit(FRAME).score(FRAME)
    with pytest.raises(ValueError, match="missing: 'd'; unknown: 'e'"):
        lean.score(FRAME.rename(columns={"d": "e"}))
    seeded = [
        quick(MODEL_2, random_state=np.random.RandomState(0)).fit(FRAME).covariance_
        for _ in range(2)
    ]
    assert np.array_equal(*seeded)
    reduced = quick(MODEL_1, on_singular="subspace").fit(FRAME.assign(e=1))
    assert reduced.score(FRAME.assign(e=1)) == pytest.approx(lean.score(FRAME))


def test_in_discriminant_analysis_and_a_grid_search():
    X, y = load_wine(return_X_y=True)
    estimator = HierarchicalCovariance(random_state=0, diagnose=False)
    lda = LinearDiscriminantAnalysis("lsqr", covariance_estimator=estimator)
    priors = [hiwcov.EqualVariance(), hiwcov.UnequalVariance()]
    search = GridSearchCV(lda, {"covariance_estimator__prior": priors}, cv=3)
    assert search.fit(X[::4], y[::4]).score(X, y) > 0.93
    # These columns are in very different units.
    search = GridSearchCV(estimator, {"prior": priors}, cv=3).fit(X[y == 0][:18])
    assert search.best_params_ == {"prior": hiwcov.UnequalVariance()}


@pytest.mark.parametrize(
    "wrong",
    [
        {"assume_centered": "False"},
        {"store_precision": "no"},
        {"diagnose": None},
        {"progress": "off"},
        {"check_table": "no"},
        {"draws": 1.5},
        {"loss": ["stein"]},
    ],
    ids=str,
)
def test_parameters_are_validated(wrong):
    with pytest.raises((TypeError, ValueError), match=next(iter(wrong))):
        HierarchicalCovariance(**wrong).fit(FRAME)


def test_with_no_options_it_is_the_default_fit():
    X = FRAME.assign(e=FRAME.sum(axis=1) + 0.01 * gaussian(30, 1, seed=1)[:, 0])
    model = HierarchicalCovariance(random_state=0).fit(X)
    assert model.posterior_.prior == hiwcov.RegressedColumns()
    assert model.posterior_.regressed
    assert_allclose(model.covariance_, hiwcov.fit(X).covariance())
    normal = stats.multivariate_normal(X.mean(), model.covariance_)
    assert model.score(X) == pytest.approx(normal.logpdf(X).mean())


@pytest.mark.filterwarnings("ignore::hiwcov.ConvergenceWarning")
def test_three_rows_a_class_are_enough():
    X, y = load_iris(return_X_y=True)
    model = HierarchicalCovariance(random_state=0)
    lda = LinearDiscriminantAnalysis("lsqr", covariance_estimator=model)
    rows = [0, 1, 2, 50, 51, 52, 100, 101, 102]
    assert lda.fit(X[rows], y[rows]).score(X, y) > 0.8


def test_rows_that_are_scored_need_not_look_like_measurements():
    model = quick(MODEL_1).fit(FRAME)
    assert np.isfinite(model.score(FRAME.assign(a=range(30))))


def test_nothing_changes_until_the_next_fit():
    model = HierarchicalCovariance(store_precision=False).fit(FRAME)
    before = model.score(FRAME), model.get_precision().tolist()
    model.set_params(loss="stein", assume_centered=True, prior__delta=9)
    assert (model.score(FRAME), model.get_precision().tolist()) == before
    assert model.fit(FRAME).score(FRAME) != before[0]
    assert model.covariance_.flags.writeable


@pytest.mark.parametrize("prior", [None, MODEL_1])
def test_a_grid_search_over_the_priors_parameters(prior):
    X, deltas = np.random.default_rng(0).standard_normal((12, 6)), [30, 1.5]
    model = HierarchicalCovariance(prior, random_state=0, diagnose=False)
    search = GridSearchCV(model, {"prior__delta": deltas}, cv=3).fit(X)
    kind = hiwcov.RegressedColumns if prior is None else hiwcov.EqualVariance
    by_hand = {"prior": [kind(delta) for delta in deltas]}
    expected = GridSearchCV(model, by_hand, cv=3).fit(X).cv_results_["mean_test_score"]
    assert_allclose(search.cv_results_["mean_test_score"], expected)
    assert search.best_estimator_.get_params()["prior__delta"] == 1.5
    assert model.prior is prior


def test_nested_parameters():
    lda = LinearDiscriminantAnalysis(covariance_estimator=HierarchicalCovariance())
    lda.set_params(
        covariance_estimator__prior__upper=50,
        covariance_estimator__prior=hiwcov.DanielsKass(),
    )
    assert lda.covariance_estimator.prior == hiwcov.DanielsKass(50)
    with pytest.raises(ValueError, match=r"'delta'.*\['upper'\]"):
        lda.set_params(covariance_estimator__prior__delta=3)


def test_weights_in_fit_score_and_a_search():
    counts = np.arange(30) % 3
    repeated = FRAME.loc[FRAME.index.repeat(counts)]
    model = quick(MODEL_1).fit(FRAME, sample_weight=counts)
    assert_allclose(model.covariance_, quick(MODEL_1).fit(repeated).covariance_)
    assert_allclose(model.score(FRAME, sample_weight=counts), model.score(repeated))
    search = GridSearchCV(model, {"prior__delta": [2.0]}, cv=3)
    search.fit(FRAME, sample_weight=pd.Series(counts))
    assert_allclose(search.best_estimator_.covariance_, model.covariance_)


def test_columns_numbered_in_another_order_are_aligned():
    X = FRAME.to_numpy()
    model = HierarchicalCovariance().fit(X)
    assert model.score(pd.DataFrame(X)[[3, 1, 0, 2]]) == pytest.approx(model.score(X))


COUNTS = pd.Series(1 + np.arange(30) % 5)
SHUFFLED = np.random.default_rng(0).permutation(30)


@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
def test_a_pipeline_pairs_weights_with_rows_by_position(output):
    X = FRAME.to_numpy()[SHUFFLED]
    weights = COUNTS[SHUFFLED]
    scaler = StandardScaler(with_std=False).set_output(transform=output)
    pipeline = Pipeline([("scale", scaler), ("model", quick(MODEL_1))])
    if output != "default":  # the scaler numbers the rows anew
        with pytest.raises(ValueError, match=r"sample_weight.to_numpy\(\)"):
            pipeline.fit(X, model__sample_weight=weights)
        weights = weights.to_numpy()
    pipeline.fit(X, model__sample_weight=weights)
    score = pipeline.score(X, sample_weight=weights)
    expected = quick(MODEL_1).fit(X.repeat(weights, axis=0))
    assert_allclose(pipeline[-1].covariance_, expected.covariance_)
    assert score == pytest.approx(expected.score(X.repeat(weights, axis=0)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("X", [FRAME, FRAME.to_numpy()], ids=["frame", "array"])
def test_weights_in_a_series_survive_a_shuffled_split(X):
    splits = ShuffleSplit(2, random_state=0)
    scores = [
        cross_val_score(quick(MODEL_1), X, cv=splits, params={"sample_weight": w})
        for w in (COUNTS, COUNTS.to_numpy())
    ]
    assert_allclose(*scores, equal_nan=False)


def test_weights_that_could_be_paired_in_two_ways_are_refused_until_one_is_chosen():
    weights = COUNTS[SHUFFLED]
    model = quick(MODEL_1).fit(FRAME)
    for call in hiwcov.fit, model.fit, model.score:
        with pytest.raises(ValueError, match=r"to_numpy\(\).*loc\[X.index\]"):
            call(FRAME, sample_weight=weights)
    for chosen, counts in [
        (weights.to_numpy(), weights),
        (weights.loc[FRAME.index], COUNTS),
        (weights.to_dict(), COUNTS),
    ]:
        expected = (
            quick(MODEL_1).fit(FRAME.to_numpy().repeat(counts, axis=0)).covariance_
        )
        assert_allclose(model.fit(FRAME, sample_weight=chosen).covariance_, expected)
        posterior = hiwcov.fit(FRAME, MODEL_1, sample_weight=chosen, diagnose=False)
        assert_allclose(posterior.covariance(), expected)


def with_gaps(frame):
    gaps = np.random.default_rng(0).random(frame.shape) < 0.3
    gaps[:, 1] = False
    return frame.mask(gaps)


def marginal(model, row, **options):
    seen = row.notna().to_numpy()
    covariance = model.covariance_[np.ix_(seen, seen)]
    return stats.multivariate_normal(model.location_[seen], covariance, **options)


def test_a_row_with_gaps_is_scored_on_its_other_entries():
    X = with_gaps(FRAME)
    model = quick(MODEL_1).fit(FRAME)
    with pytest.raises(ValueError, match="missing='infer'"):
        model.score(X)
    model.set_params(missing="infer")
    densities, distances = [], []
    for _, row in X.iterrows():
        normal = marginal(model, row)
        densities.append(normal.logpdf(row.dropna()))
        distances.append(2 * (normal.logpdf(normal.mean) - densities[-1]))
    assert_allclose(model.mahalanobis(X[list("dcba")]), distances)
    expected = np.average(densities, weights=COUNTS)
    assert model.score(X, sample_weight=COUNTS) == pytest.approx(expected)
    with pytest.raises(ValueError, match="infinite"):
        model.score(X.fillna({"a": np.inf}))


@pytest.mark.parametrize("on_singular", ["subspace", "regularize"])
def test_gaps_are_scored_under_a_singular_fit(on_singular):
    whole = FRAME.assign(total=FRAME["a"] + FRAME["b"], constant=7.0)
    model = quick(MODEL_1, missing="infer", on_singular=on_singular).fit(whole)
    X = with_gaps(whole)
    densities = [
        marginal(model, row, allow_singular=True).logpdf(row.dropna())
        for _, row in X.iterrows()
    ]
    assert model.score(X) == pytest.approx(np.mean(densities))
    broken = whole.assign(total=0.0, c=np.nan)
    assert model.mahalanobis(broken).min() > 100


def test_a_table_with_gaps_can_be_cross_validated():
    model = quick(MODEL_1, missing="infer").set_params(draws=50, chains=1)
    scores = cross_val_score(model, with_gaps(FRAME), cv=2, error_score="raise")
    assert np.isfinite(scores).all()
