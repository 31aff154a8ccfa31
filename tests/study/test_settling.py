"""A study objects to frozen or unfinished chains, and is quiet about the others."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import hiwcov
from hiwcov import ConvergenceWarning, core, study
from hiwcov.study.layout import paper_table
from hiwcov.study.settling import worth

TRUTHS = study.paper_matrices()
STEIN = {"stein": study.stein_loss}
ENOUGH = {"draws": 150, "warmup": 30, "chains": 1}


def tightly_pooled(beta, phi):
    spread = np.log(phi).var(axis=-1)
    return -2 * np.log(beta) - np.log(phi).sum(axis=-1) - 5 * spread / (2 * 0.01**2)


def pooled(beta, phi):
    return -2 * np.log(beta) - np.log(phi).sum(-1) - 10 * np.log(phi).var(-1)


def run(prior, chain=ENOUGH, matrix="C2", n=5, **options):
    rivals = {"mine": study.BayesEstimator(prior, "stein", **chain), "mle": study.mle}
    truths = {matrix: TRUTHS[matrix]}
    return study.simulate(truths, n, rivals, STEIN, replicates=8, n_jobs=1, **options)


def assert_objects(*arguments, **options):
    with pytest.warns(
        ConvergenceWarning, match="'mine' have not settled.*Raise draws="
    ):
        losses = run(*arguments, **options)
    assert losses["unsettled"].equals(losses["estimator"] == "mine")


def assert_quiet(*arguments, **options):
    assert "unsettled" not in run(*arguments, **options)


@pytest.mark.parametrize("memory", [0, 0.5, 0.9])
def test_the_worth_of_an_autoregression_is_its_effective_sample_size(memory):
    noise = np.random.default_rng(0).standard_normal((400, 4000))
    found = worth([lfilter([1], [1, -memory], noise)])
    exact = 4000 * (1 - memory) / (1 + memory)
    assert 1 / np.mean(1 / found) == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize(
    "prior",
    [
        hiwcov.UnequalVariance(),
        hiwcov.DanielsKass(),
        core.model_1(5),
        core.daniels_kass(5),
        core.huang_wand(5),
        core.Hyperprior(pooled, 6),
    ],
    ids=str,
)
def test_it_is_quiet_at_the_books_shortest_settings(prior):
    assert_quiet(prior)


@pytest.mark.parametrize("draws", [1, 3, 15])
@pytest.mark.parametrize(
    "prior",
    [hiwcov.UnequalVariance(), hiwcov.RegressedColumns(), core.model_2(5)],
    ids=str,
)
def test_chains_that_are_too_short(prior, draws):
    assert_objects(prior, {"draws": draws, "warmup": 0, "chains": 1}, "A", 100)


def test_it_is_quiet_while_beta_wanders_where_the_estimates_do_not_care():
    def heavy(beta, phi):
        return -np.log(beta) - 2 * np.log1p(np.log(beta / 6)) - np.log(phi).sum(-1)

    assert_quiet(core.Hyperprior(heavy, 6), ENOUGH | {"draws": 300}, "A", 100)


def spoil(monkeypatch, change):
    """Pass each of the core's sweeps through ``change(old, new, rng)``."""
    sampler = core.collapsed_sampler

    def spoilt(*problem):
        sweep = sampler(*problem)
        return lambda S, n, prior, old, rng: change(
            old, sweep(S, n, prior, old, rng), rng
        )

    monkeypatch.setattr(core, "collapsed_sampler", spoilt)


@pytest.mark.parametrize("chains", [1, 3])
def test_a_sampler_whose_ratios_are_frozen(chains, monkeypatch):
    def only_rescale(old, new, rng):
        factor = np.exp(np.log(new.phi / old.phi).mean(axis=-1, keepdims=True))
        return core.State(new.beta, factor * old.phi)

    spoil(monkeypatch, only_rescale)
    assert_objects(core.model_2(5), ENOUGH | {"chains": chains})


def test_a_slow_sampler(monkeypatch):
    def mostly_rest(old, new, rng):
        rests = rng.random(new.beta.shape) < 0.9
        phi = np.where(rests[..., None], old.phi, new.phi)
        return core.State(np.where(rests, old.beta, new.beta), phi)

    spoil(monkeypatch, mostly_rest)
    assert_objects(core.model_2(5))


def test_the_papers_sampler_sticks_under_a_pooled_prior():
    prior = core.Hyperprior(tightly_pooled, 6)
    assert_objects(prior, ENOUGH | {"method": "gibbs"}, "C", 100)


def test_the_papers_protocol_is_checked_only_on_request():
    prior, protocol = hiwcov.DanielsKass(), {"method": "gibbs", "chains": 1}
    assert_quiet(prior, protocol, "A", 100)
    assert_objects(prior, protocol, "A", 100, check_chains=True)
    assert_objects(prior, protocol | {"draws": 5000}, "A")
    assert_quiet(hiwcov.EqualVariance(), {}, check_chains=True)


def test_it_can_be_turned_off():
    assert_quiet(hiwcov.UnequalVariance(), {"draws": 3}, check_chains=False)
    with pytest.raises(ValueError, match="check_chains must be"):
        run(hiwcov.UnequalVariance(), check_chains="no")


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
        assert "have not settled" in form
    assert "?" not in repr(
        study.risk_table(marked.query("estimator != 'mine'"), "stein")
    )
