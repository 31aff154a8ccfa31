"""A study's short cuts give what plain calls of fit and of the losses give."""

import signal
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hiwcov
from hiwcov import study
from hiwcov.compiled import chains
from hiwcov.compiled.linalg import add_inverses
from hiwcov.study import repeated_fits
from tests.support import gaussian

SHORT = {"draws": 40, "warmup": 10, "chains": 2}
TRUTHS = {
    "C2": study.paper_matrices()["C2"],
    "units": np.diag([1e-12, 1, 1e12]),
    "tiny": 1e-70 * np.eye(3),
    "too unequal": np.diag([1e-70, 1, 1e70]),
    # Rounding makes the columns of some of its data sets collinear.
    "twins": np.array([[1, 1, 0], [1, 1 + 4e-12, 0], [0, 0, 1]]),
}


def as_plain_call(estimator):
    return lambda X, seed: estimator(X, seed)


@pytest.mark.filterwarnings("ignore:Estimator .* could not be scored")
@pytest.mark.parametrize("method", ["auto", "gibbs"])
def test_the_same_values_and_the_same_failures(method, monkeypatch):
    monkeypatch.setattr(study.replicates, "_TASKS_AIMED_AT", 1)
    estimators = study.paper_estimators(method, **SHORT)
    del estimators["mle"]
    plain = {key: as_plain_call(each) for key, each in estimators.items()}
    plain_losses = {k: lambda a, b, f=f: f(a, b) for k, f in study.LOSSES.items()}
    design = {"replicates": 5, "n_jobs": 1}
    quick = study.simulate(TRUTHS, [3, 9], estimators, **design)
    slow = study.simulate(TRUTHS, [3, 9], plain, plain_losses, **design)
    pd.testing.assert_frame_equal(quick, slow, rtol=1e-12, atol=0)
    assert study.risks(quick)["failures"].between(1, 4).any()


def test_only_the_first_data_set_pays_for_the_set_up(monkeypatch):
    calls = []

    def counted(*arguments, **options):
        calls.append(1)
        return hiwcov.fit(*arguments, **options)

    monkeypatch.setattr(repeated_fits, "fit", counted)
    estimator = study.BayesEstimator(hiwcov.UnequalVariance(), **SHORT)
    results = estimator.on_each(gaussian(24, 3).reshape(4, 6, 3), range(4))
    assert np.shape(results) == (4, 3, 3) and len(calls) == 1


@pytest.mark.parametrize("options", [{"assume_centered": False}, {"tails": "student"}])
def test_other_options_take_no_short_cut(options):
    estimator = study.BayesEstimator(hiwcov.UnequalVariance(), **options)
    assert estimator.on_each(np.ones((2, 6, 3)), [0, 1]) == [None, None]


def test_an_estimator_may_reuse_its_array():
    kept = np.empty((3, 3))
    estimators = {"a": study.mle, "b": lambda X: np.divide(X.T @ X, len(X), out=kept)}
    losses = study.simulate({"I": np.eye(3)}, 5, estimators, n_jobs=1)
    assert (study.compare(losses, "a", "b")["difference"] == 0).all()


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_stops_the_chain_in_hand_and_starts_no_other():
    started, blocks = [], []
    main = threading.main_thread().ident

    def advance(records, _):
        blocks.append(1)
        if len(blocks) == 2:
            signal.pthread_kill(main, signal.SIGINT)
            assert chains._caller_stopped.get().wait(30)

    def fit(item):
        started.append(item)
        options = {"draws": 100, "warmup": 0, "width": 1, "flops": 1e9}
        chains.run_chains(lambda _: advance, chains.Sampling(), **options)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            chains.map_in_worker(fit, range(5))
    finally:
        signal.signal(signal.SIGINT, before)
    assert chains.map_in_worker(str, [1]) == ["1"]  # the worker is free again
    assert started == [0] and len(blocks) == 2


@pytest.mark.parametrize("p", [1, 5, 12, 13])
@pytest.mark.parametrize("count", [1, 32, 75])
def test_the_sum_of_inverses(p, count):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((4, p))
    S, phis, weights = X.T @ X, rng.lognormal(size=(count, p)), rng.random(count)
    total = np.eye(p)
    add_inverses(S, phis, weights, total)
    expected = np.tensordot(weights, np.linalg.inv(S + phis[:, None] * np.eye(p)), 1)
    assert_allclose(total, np.eye(p) + np.tril(expected), atol=1e-11)
    phis[-1, -1] = -1e3  # no longer positive definite
    add_inverses(S, phis, weights, total)
    assert np.isnan(np.diag(total)).all()
