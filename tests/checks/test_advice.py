"""Every way out that a message names is taken, and must work."""

import re

import numpy as np
import pytest
from scipy import stats

import hiwcov
from hiwcov import (
    AdaptiveSpectrum,
    EqualVariance,
    FactorTarget,
    UnequalVariance,
    advice,
)
from hiwcov.checks.tails import kurtosis_inflation
from hiwcov.extensions.holdout.blind import draw_tables
from tests.checks.following import Attempt, follow, outcome, ways_out
from tests.checks.warned import (
    SHORT,
    autoregressive,
    messages,
    normal,
    one_factor,
    only_message,
    rate,
    student,
)

BRIEF = {"draws": 60, "warmup": 40, "chains": 1}
STUDENT = {"tails": "student"}
MODEL_1, MODEL_2 = EqualVariance(), UnequalVariance()


def test_advice_works_on_tables_that_nobody_chose():
    rng, causes = np.random.default_rng(0), []
    for table in draw_tables(count=8)[0].values():
        X = table.to_numpy()
        sample = X[rng.choice(len(X), 50, replace=False)]
        holed = np.where(rng.uniform(size=sample.shape) < 0.05, np.nan, sample)
        for attempt in [
            Attempt(sample, MODEL_1, {}),
            Attempt(sample, FactorTarget(3), STUDENT),
            Attempt(holed, MODEL_2, {"missing": "infer"}),
            Attempt(X[:100], MODEL_2, {}),
        ]:
            assert not follow(attempt, BRIEF, lambda *seen: causes.append(seen[-1]))
    followed = {cause[0] for cause in causes if cause}
    assert followed >= {"tails", "dependence", "smallest eigenvalues"}


def awkward_attempts():
    rng = np.random.default_rng(0)
    skewed = np.exp(0.7 * one_factor(100, 30, rng) / 1.7)
    factor = one_factor(61, 30, rng)
    heavy = student(80, 6, rng, dof=4)
    units = normal(30, 5) * np.geomspace(1, 1e4, 5)
    total = normal(35, 6)
    total[:, 5] = total[:, 0] + total[:, 1] + 0.001 * total[:, 5]
    dummy = np.c_[np.arange(150) % 50 == 0, normal(150, 5)]
    series = autoregressive(400, 4, rng)
    listed = {"sample_weight": 0.99 ** np.arange(61)}
    # fmt: off
    return {
        "a rare dummy": (dummy, MODEL_2, {}),
        "a rare dummy, Student": (dummy, MODEL_2, STUDENT),
        "ties and a constant": (np.c_[dummy, np.ones(150)], MODEL_2, STUDENT),
        "mixed units and a near total": (total * np.geomspace(1, 1e4, 6), MODEL_2, {}),
        "mixed units and a copy": (np.c_[units, units[:, 0]], MODEL_1, {}),
        "mixed units by quadrature": (units, MODEL_1, {"method": "quadrature"}),
        "a factor behind skewness": (skewed, MODEL_2, {}),
        "skewness under factors": (skewed, FactorTarget(), {}),
        "a factor and a fraction": (factor, MODEL_2, {"sample_weight": 0.9}),
        "a factor and listed weights": (factor, MODEL_2, listed),
        "a factor and a method": (factor, MODEL_2, {"method": "collapsed"}),
        "a fraction under factors": (factor, FactorTarget(), {"sample_weight": 0.9}),
        "a fraction, Student": (heavy, MODEL_2, STUDENT | {"sample_weight": 0.5}),
        "heavy tails and a method": (heavy, MODEL_2, {"method": "collapsed"}),
        "heavy tails, adaptive": (heavy, AdaptiveSpectrum(), {}),
        "Student, adaptive": (heavy, AdaptiveSpectrum(), STUDENT),
        "a misfit with draws": (np.exp(2 * normal(99, 4)), MODEL_1, STUDENT | BRIEF),
        "a series under factors": (series[:399], FactorTarget(), {}),
        "a series, Student": (series, MODEL_2, STUDENT),
        "a heavy series": (series**3, MODEL_2, {}),
    }
    # fmt: on


@pytest.mark.parametrize("name", awkward_attempts())
def test_advice_allows_for_the_options_in_force(name):
    fits = []
    attempt = Attempt(*awkward_attempts()[name])
    assert not follow(attempt, BRIEF, lambda *seen: fits.append(seen))
    assert len(fits) > 1


def test_advice_that_was_not_tried_would_be_caught(monkeypatch):
    monkeypatch.setattr(advice, "_works", lambda *_, **__: True)
    attempt = Attempt(*awkward_attempts()["a factor and a fraction"])
    assert [fault[0] for fault in follow(attempt, BRIEF)] == ["refused"]


def test_an_option_that_was_passed_is_not_advised_and_a_distance_is_the_tables_own():
    X = np.random.default_rng(0).lognormal(size=(60, 10))
    posterior, found = outcome(Attempt(X, FactorTarget(3), STUDENT), SHORT)
    told = " ".join(found.values())
    assert not re.search("tails=.student", told)
    ratios = np.diag(posterior.covariance()) / X.var(axis=0, ddof=1)
    assert "do not suit" in told or np.abs(np.log2(ratios)).max() < 1

    told += only_message(X, FactorTarget(3), **SHORT)
    quotes = re.findall(r"(\d+) lies ([\d.]+) standard .*? of column (\d+)", told)
    assert quotes
    for row, distance, column in quotes:
        values = X[:, int(column)]
        rest = np.delete(values, int(row))
        exact = abs(values[int(row)] - rest.mean()) / rest.std(ddof=1)
        assert float(distance) == pytest.approx(exact, rel=0.05)


def test_the_adaptive_prior_is_not_advised_bare_for_mixed_units():
    X, prior, _ = awkward_attempts()["mixed units and a near total"]
    assert "condition=1e12) on the standardised" in only_message(X, prior, **SHORT)


def test_the_adaptive_prior_names_on_singular_only_where_it_acts():
    X = normal(6, 4)
    X[:, 3] = X[:, 0]
    with pytest.warns(hiwcov.ConvergenceWarning, match=r"columns or rows\.$"):
        posterior = hiwcov.fit(X, AdaptiveSpectrum(), on_singular="subspace", **SHORT)
    assert posterior.dimension == 4


def test_the_sampler_that_is_named_serves_a_given_target():
    X, prior = normal(20, 3), hiwcov.GivenTarget(np.eye(3))
    attempt = Attempt(X, prior, BRIEF)
    ways = list(ways_out(attempt, outcome(attempt, {})[1]["refusal"]))
    assert ways and all(outcome(way, {})[0] for way in ways)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.standard_t(4, (200, 8)),
        lambda rng: rng.lognormal(size=(60, 10)),
        lambda rng: np.exp(one_factor(150, 5, rng) / 1.7),
        lambda rng: rng.poisson(0.2, (150, 8)),
    ],
    ids=["heavy apart", "skewed apart", "skewed together", "counts"],
)
def test_columns_that_one_weight_cannot_describe_get_a_sample_weight(draw):
    assert rate(draw, "student") <= 0.15
    assert rate(draw, "sample_weight=") >= 0.8


def test_the_weight_is_one_over_one_plus_kappa():
    X = np.random.default_rng(0).exponential(size=(300, 6))
    inflation = 1 + stats.kurtosis(X).mean() / 3
    weight = float(re.search(r"sample_weight=([\d.]+)", only_message(X))[1])
    assert weight == pytest.approx(1 / inflation, abs=0.005)
    assert not messages(X, sample_weight=weight)
    assert "sample_weight=" in only_message(X, sample_weight=1.5 * weight)


def test_the_kurtosis_takes_weights_as_copies_and_leaves_gaps_out():
    X, copies = normal(50, 3) ** 3, 1 + np.arange(50) % 3
    X[:10, 0] = np.nan
    kurtoses = stats.kurtosis(X.repeat(copies, axis=0), nan_policy="omit")
    assert kurtosis_inflation(X, copies) == pytest.approx(1 + kurtoses.mean() / 3)


def test_paying_for_group_means_as_advised_removes_their_bias():
    groups = normal(60, 40).reshape(20, 3, 40) + 3 * normal(20, 40, seed=1)[:, None]
    message = messages(groups.reshape(60, 40))[0]
    R = (groups - groups.mean(axis=1, keepdims=True)).reshape(60, 40)
    names = {"hiwcov": hiwcov, "R": R, "N": 60, "G": 20, "prior": MODEL_1}
    paid = eval(re.search(r"hiwcov.fit_scatter\(.*?\)", message)[0], names)
    assert np.trace(paid.covariance()) / 40 == pytest.approx(1, abs=0.1)
    assert R.var(axis=0, ddof=1).mean() < 0.75


def test_a_variance_that_is_off_twofold_is_told_when_the_other_checks_are_silenced():
    X = 8 * normal(12, 1, seed=1) * (np.arange(100) < 20) + normal(12, 100)
    X[3, -1] = 1e3  # heavy tails silence the check of the largest eigenvalue
    posterior, found = outcome(Attempt(X, MODEL_2, {}), SHORT)
    ratios = np.diag(posterior.covariance()) / X.var(axis=0, ddof=1)
    assert np.abs(np.log2(ratios)).max() > 1
    assert re.search("times the sample's. Try FactorTarget", found["overshrinkage"])


def test_advice_unsets_a_warmup_of_zero():
    with pytest.raises(ValueError, match="draws=None and warmup=None"):
        hiwcov.fit(np.eye(4), draws=100, warmup=0)


@pytest.mark.parametrize("prior", [None, hiwcov.GivenTarget(np.eye(3))])
def test_the_method_advised_for_chains_gives_chains(prior):
    X = np.random.default_rng(0).normal(size=(20, 3))
    with pytest.raises(AttributeError, match="method=") as refusal:
        _ = hiwcov.fit(X, prior).chains
    method = str(refusal.value).split("'")[-2]
    assert "beta" in hiwcov.fit(X, prior, method=method, diagnose=False).chains
