"""A study objects to chains that would move a risk, and is quiet about the others."""

import re
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hiwcov
from hiwcov import ConvergenceWarning, core, study
from hiwcov.compiled.chains import Sampling
from hiwcov.hyperprior import CorePrior
from hiwcov.study import settling, stacks
from hiwcov.study.layout import paper_table
from tests.support import gaussian

TRUTHS = study.paper_matrices()
STEIN = {"stein": study.stein_loss}
SHORT = {"draws": 40, "warmup": 15, "chains": 1}
COLUMNS = ["matrix", "n", "replicate", "estimator", "loss", "value", "error"]


def pooled(beta, phi):
    spread = np.log(phi).var(axis=-1)
    return -2 * np.log(beta) - np.log(phi).sum(axis=-1) - 5 * spread / (2 * 0.01**2)


def two_modes(beta, phi):
    x = np.log(phi)
    return (np.logaddexp(-50 * (x + 5) ** 2, -50 * (x - 5) ** 2) - x).sum(axis=-1)


POOLED = core.Hyperprior(pooled, 6)
TWO_MODES = core.Hyperprior(two_modes, 5, 5, common_scale=True)


class Subclass(study.BayesEstimator):
    def __call__(self, X, seed=0):
        return 1.1 * super().__call__(X, seed)


def run(estimator, truth=TRUTHS["C2"], n=5, **options):
    """The losses, and the messages of any warnings."""
    estimators = {"mine": estimator, "mle": study.mle}
    options = {"n_jobs": 1} | options
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        losses = study.simulate({"C2": truth}, n, estimators, STEIN, **options)
    return losses, [str(warning.message) for warning in seen]


def assert_objects(words, *arguments, **options):
    losses, (message,) = run(*arguments, **options)
    assert re.search(f"'mine' have not settled.*{words}", message)
    assert losses["unsettled"].equals(losses["estimator"] == "mine")


def assert_quiet(*arguments, **options):
    losses, messages = run(*arguments, **options)
    assert messages == [] and losses.columns.tolist() == COLUMNS
    return losses


@pytest.fixture
def frozen_ratios(monkeypatch):
    """Every sweep rescales all of Φ, as if the prior rejected each lone change of a φⱼ."""
    sweep = core.collapsed_sweep

    def frozen(S, n, prior, state, rng):
        beta, phi = sweep(S, n, prior, state, rng)
        factor = np.exp(np.log(phi / state.phi).mean(axis=-1, keepdims=True))
        return core.State(beta, factor * state.phi)

    monkeypatch.setattr(core, "collapsed_sweep", frozen)


@pytest.mark.parametrize("prior", [core.model_1, core.model_2, core.daniels_kass])
def test_it_is_quiet_under_the_papers_priors_at_the_books_settings(prior):
    chain = {"draws": 400, "warmup": 40, "chains": 1}
    both = {
        ("L1", "L2"): study.BayesEstimator(prior(5), ("stein", "frobenius"), **chain)
    }
    losses = study.simulate({"C2": TRUTHS["C2"]}, 5, both, n_jobs=1)
    assert losses.columns.tolist() == COLUMNS


def test_tight_pooling_is_quiet_and_has_model_1s_risk():
    mine = study.BayesEstimator(POOLED, "stein", draws=60, warmup=60, chains=1)
    model_1 = study.BayesEstimator(hiwcov.EqualVariance(), "stein")
    found, exact = (
        assert_quiet(each, TRUTHS["C"], 100, replicates=30).query("estimator == 'mine'")
        for each in (mine, model_1)
    )
    assert_allclose(found["value"].mean(), exact["value"].mean(), rtol=0.02)


@pytest.mark.usefixtures("frozen_ratios")
@pytest.mark.parametrize("chains", [1, 3])
def test_a_frozen_sampler(chains):
    mine = study.BayesEstimator(core.model_2(5), "stein", **SHORT | {"chains": chains})
    assert_objects("", mine, replicates=30)


def test_a_slow_sampler(monkeypatch):
    sweep = core.collapsed_sweep

    def lazy(S, n, prior, state, rng):
        beta, phi = sweep(S, n, prior, state, rng)
        rests = rng.random(beta.shape) < 0.9
        phi = np.where(rests[..., None], state.phi, phi)
        return core.State(np.where(rests, state.beta, beta), phi)

    mine = study.BayesEstimator(
        core.model_2(5), "stein", draws=200, warmup=40, chains=1
    )
    assert_quiet(mine)
    monkeypatch.setattr(core, "collapsed_sweep", lazy)
    assert_objects("", mine)


@pytest.mark.parametrize("draws", [1, 6])
def test_chains_that_are_too_short(draws):
    mine = study.BayesEstimator(core.model_2(5), draws=draws, warmup=0, chains=1)
    assert_objects("Raise draws=", mine)


def test_the_papers_sampler_under_a_pooled_prior():
    mine = study.BayesEstimator(POOLED, "stein", method="gibbs", **SHORT)
    assert_objects("method='gibbs'", mine, TRUTHS["C"], 100, replicates=30)


@pytest.mark.parametrize(
    "options", [{}, {"assume_centered": False}, {"assume_centered": False, "seed": 3}]
)
def test_modes_that_no_chain_crosses_between(options):
    mine = study.BayesEstimator(TWO_MODES, "stein", **SHORT, **options)
    assert_objects("modes", mine, np.eye(2), 4, replicates=10)


def test_a_subclass_is_checked_one_data_set_at_a_time(request):
    mine = Subclass(core.model_2(2), "stein", **SHORT)
    assert_quiet(mine, np.eye(2), 10, replicates=6)
    request.getfixturevalue("frozen_ratios")
    assert_objects("stay apart", mine, np.eye(2), 10, replicates=6)


def test_compiled_priors_are_checked_if_they_are_the_readers_or_on_request():
    class StartsHigh(hiwcov.DanielsKass):
        def starting_beta(self, p):
            return 1e5

    def gibbs(prior):
        return study.BayesEstimator(prior, "stein", method="gibbs", **SHORT)

    assert_objects("", gibbs(StartsHigh()), replicates=20)
    assert_objects("", gibbs(hiwcov.DanielsKass()), replicates=20, check_chains=True)
    assert_quiet(gibbs(hiwcov.DanielsKass()), replicates=20)
    exact = study.BayesEstimator(hiwcov.EqualVariance())
    assert_quiet(exact, replicates=3, check_chains=True)


def test_a_twin_that_fails_is_not_passed_over():
    class Brittle(study.BayesEstimator):
        def __call__(self, X, seed=0):
            return study.mle(X) if self.options["warmup"] == 15 else 1 / 0

    assert_objects("not be found again", Brittle(POOLED, **SHORT), replicates=3)


def test_it_can_be_turned_off():
    mine = study.BayesEstimator(TWO_MODES, **SHORT)
    assert_quiet(mine, np.eye(2), 4, replicates=10, check_chains=False)
    with pytest.raises(ValueError, match="check_chains must be"):
        run(mine, check_chains="no")


def test_the_workers_change_nothing():
    mine = study.BayesEstimator(TWO_MODES, draws=8, warmup=2, chains=2)
    alone, said = run(mine, np.eye(2), 4, replicates=210)
    with joblib.parallel_config("threading"):
        shared, also_said = run(mine, np.eye(2), 4, replicates=210, n_jobs=3)
    pd.testing.assert_frame_equal(alone, shared, check_exact=True)
    assert said == also_said and len(said) == 1


@pytest.mark.parametrize("options", [{}, {"assume_centered": False}])
def test_a_prior_for_another_p_is_refused_before_any_fit(options):
    estimators = {
        "first": lambda X: pytest.fail("the study began"),
        "mine": study.BayesEstimator(core.model_2(13), **options),
    }
    with pytest.raises(ValueError, match="'mine' was made for p = 13.*'A' has 5"):
        study.simulate({"big": np.eye(13), "A": np.eye(5)}, 20, estimators, n_jobs=1)


def test_each_data_set_of_a_stack_keeps_its_own_truth_and_its_own_failure():
    def refuses_large_scales(beta, phi):
        return np.where(phi.max(axis=-1) > 1e45, np.nan, -np.log(phi).sum(axis=-1))

    # At so large a fixed β and n the estimate is close to the MLE's variances.
    prior = core.Hyperprior(refuses_large_scales, 1e3, 1e3)
    truths = {"a": np.eye(1), "huge": 1e50 * np.eye(1), "b": 9 * np.eye(1)}
    estimators = {"mle": study.mle, "mine": study.BayesEstimator(prior, **SHORT)}
    with pytest.warns(UserWarning, match="on 6 of 18 data sets"):
        losses = study.simulate(
            truths, [400, 500], estimators, replicates=3, n_jobs=1, check_chains=False
        )
    failed = (losses["matrix"] == "huge") & (losses["estimator"] == "mine")
    assert losses["error"].notna().equals(failed)
    errors = losses.query("loss == 'lambda_max' and matrix != 'huge'")["value"]
    assert_allclose(errors[1::2], errors[::2], atol=0.04)


@pytest.mark.parametrize("prior", [core.model_1(3), core.model_2(3)])
def test_the_compiled_stein_estimate_is_the_cores(prior):
    X = gaussian(24, 3).reshape(4, 6, 3)
    sampling = Sampling(draws=9, warmup=2, chains=2)
    draws = CorePrior(prior).draw("collapsed", X.mT @ X, 6, sampling)
    found = stacks.estimate(X, [], prior, ("stein",), "auto", sampling)
    assert_allclose(found.whole[:, 0], core.stein_estimate(X.mT @ X, 6, draws))


def test_twins_leave_the_default_lengths_as_they_are(monkeypatch):
    lengths = []
    monkeypatch.setattr(core, "sample", lambda S, *rest: lengths.append(rest[3:5]))
    for kind in CorePrior, stacks.FarStarted:
        kind(POOLED).draw("collapsed", np.eye(5), 5, Sampling())
    assert lengths[0] == lengths[1] == (stacks.DRAWS, stacks.WARMUP)


@pytest.mark.parametrize("sign", ["drift", "start", "noise", "disagreement"])
@pytest.mark.parametrize(
    ("count", "errors", "matters"),
    [
        (100, 0.4, False),
        (100, 0.6, True),
        (100, -2, True),
        (4000, 0.9, False),
        (4000, 1.1, True),
    ],
)
def test_the_size_from_which_a_clear_move_matters(sign, count, errors, matters):
    rng = np.random.default_rng(0)
    values = rng.standard_normal(count)
    changes = errors * values.std() / count**0.5 + 0.001 * rng.standard_normal(count)
    found = settling.move(
        values, settling.no_signs((count,))._replace(**{sign: changes})
    )
    assert (found is not None) == matters
    assert not matters or found.errors == pytest.approx(abs(errors), rel=0.02)


@pytest.mark.parametrize("sign", ["drift", "start", "noise", "disagreement"])
def test_one_wild_data_set_is_no_sign(sign):
    values, changes = np.arange(20.0), np.r_[1e3, np.zeros(19)]
    signs = settling.no_signs((20,))._replace(**{sign: changes})
    assert settling.move(values, signs) is None


@pytest.fixture(scope="module")
def marked():
    """Two studies joined, one of which has no column ``unsettled``."""
    hasty = study.BayesEstimator(core.model_2(5), draws=2, warmup=0, chains=1)
    with pytest.warns(ConvergenceWarning):
        first = study.simulate({"A": TRUTHS["A"]}, 5, {"mine": hasty}, STEIN, n_jobs=1)
    rivals = {"mle": study.mle, "half": lambda X: study.mle(X) / 2}
    second = study.simulate({"A": TRUTHS["A"]}, 5, rivals, STEIN, n_jobs=1)
    return pd.concat([first, second]).query("replicate > 50")


def test_the_mark_reaches_the_risks_and_the_comparisons(marked):
    unsettled = study.risks(marked)["unsettled"].droplevel(["matrix", "n", "loss"])
    assert unsettled.to_dict() == {"mine": True, "mle": False, "half": False}
    assert study.compare(marked, "mle", "mine")["unsettled"].item() is True
    assert study.compare(marked, "mle", "half")["unsettled"].item() is False
    cells = study.compare_with_published(marked, ours_alone=True)
    ours = paper_table(cells, 2).loc[5, "A", "ours"]
    assert (
        ours.str.startswith("?").to_dict() == unsettled.rename({"mle": "MLE"}).to_dict()
    )


def test_the_mark_and_its_meaning_reach_each_form_of_the_table(marked):
    table = study.risk_table(marked, "stein")
    latex = table.to_latex().partition("\n")[2]  # without its comment
    for form in repr(table), table._repr_html_(), latex:
        assert len(re.findall(r"\?(</mark>)? \d", form)) == 1
        assert "chains would move this risk" in form
    assert "?" not in repr(
        study.risk_table(marked.query("estimator != 'mine'"), "stein")
    )
