import os
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm, logm
from scipy.special import digamma

import hiwcov
from hiwcov import study

MATRICES = study.paper_matrices()


def small_study(estimators=None, **options):
    estimators = estimators or study.paper_estimators(draws=150, warmup=20, chains=1)
    matrices = {name: MATRICES[name] for name in ("A", "C2")}
    return study.simulate(matrices, [4, 30], estimators, **{"replicates": 8} | options)


@pytest.mark.parametrize("n", [5, 100])
def test_the_mle_has_its_closed_form_risks(n):
    sigma = MATRICES["C2"]
    losses = study.simulate(
        {"C2": sigma}, n, {"mle": study.mle}, replicates=4000, n_jobs=1
    )
    risks = study.risks(losses).loc["C2", n, "mle"]
    exact = {
        "frobenius": (np.sum(sigma**2) + np.trace(sigma) ** 2) / n,
        "diagonal": 2 * np.sum(np.diag(sigma) ** 2) / n,
        "stein": 5 * np.log(n / 2) - digamma((n - np.arange(5)) / 2).sum(),
    }
    for loss, value in exact.items():
        assert (
            abs(risks.loc[loss, "risk"] - value)
            < 3.5 * risks.loc[loss, "se"]
            < value / 8
        )


def test_losses_against_their_definitions():
    estimate, truth = MATRICES["B1"] * 2, MATRICES["C2"]
    ratio, error = estimate @ np.linalg.inv(truth), estimate - truth
    expected = {
        "frobenius": np.trace(error @ error),
        "diagonal": np.trace(error * error),
        "stein": np.trace(ratio - logm(ratio)) - 5,
        "lambda_min": 2 * 0.75**4 / 0.75**20 - 1,
        "lambda_max": 1.0,
    }
    for name, loss in study.LOSSES.items():
        assert loss(estimate, truth) == pytest.approx(expected[name])
    assert study.stein_loss(study.mle(truth[:4]), truth) == np.inf


def test_each_published_table_has_all_its_cells():
    assert study.published_risks().groupby("table").size().tolist() == [56, 56, 49, 49]


def test_the_true_matrices():
    assert list(MATRICES) == ["A", "B", "B1", "B2", "C", "C1", "C2"]
    rotation, angles = np.eye(5), iter(np.linspace(-np.pi / 4, np.pi / 4, 10))
    for i, j in zip(*np.triu_indices(5, 1), strict=True):
        generator = np.zeros((5, 5))
        generator[i, j] = next(angles)
        rotation = rotation @ expm(generator - generator.T)
    spectrum = np.diag(0.75 ** np.array([0, 1, 2, 10, 20]))
    assert_allclose(MATRICES["C2"], rotation @ spectrum @ rotation.T, atol=1e-14)
    transposed = study.paper_matrices(transpose=True)["C2"]
    assert_allclose(transposed, rotation.T @ spectrum @ rotation, atol=1e-14)
    for option in "flip_sign", "transpose", "open_ends":
        other = study.paper_matrices(**{option: True})["C2"]
        assert not np.allclose(other, MATRICES["C2"])
        assert_allclose(np.linalg.eigvalsh(other), np.diag(spectrum)[::-1])


@pytest.mark.parametrize("method", ["auto", "gibbs"])
def test_the_papers_estimators_are_the_fits_that_their_names_say(method):
    X = np.random.default_rng(0).standard_normal((8, 3)) + 1
    short = {"draws": 50, "warmup": 20, "chains": 1}
    estimators = study.paper_estimators(method, delta=5, upper=9, **short)
    priors = {
        "model1": hiwcov.EqualVariance(5),
        "model2": hiwcov.UnequalVariance(5),
        "dk": hiwcov.DanielsKass(9),
    }
    for name, prior in priors.items():
        lengths = {} if (name, method) == ("model1", "auto") else short
        options = {"assume_centered": True, "diagnose": False, "seed": 7, **lengths}
        posterior = hiwcov.fit(X, prior, method=method, **options)
        L1, L2 = estimators[f"{name}_L1", f"{name}_L2"](X, seed=7)
        assert_allclose(L1, posterior.covariance("stein"))
        assert_allclose(L2, posterior.covariance("frobenius"))


def test_results_do_not_depend_on_the_workers_or_on_the_other_entries():
    serial = small_study(n_jobs=1)
    pd.testing.assert_frame_equal(small_study(n_jobs=2), serial, check_exact=True)
    assert not small_study(n_jobs=1, seed=1)["value"].equals(serial["value"])
    alone = study.simulate({"C2": MATRICES["C2"]}, 30, {"mle": study.mle}, replicates=8)
    among = serial.query("matrix == 'C2' and n == 30 and estimator == 'mle'")
    assert np.array_equal(alone["value"], among["value"])


def test_parts_join_into_the_whole():
    key = ["matrix", "n", "replicate", "estimator", "loss"]
    whole = small_study(n_jobs=1)
    parts = [small_study(n_jobs=1, replicates=k) for k in (3, range(3, 8))]
    joined = pd.concat(parts)
    in_order = joined.sort_values(key, ignore_index=True)
    pd.testing.assert_frame_equal(in_order, whole, check_exact=True)
    for report in study.risks, lambda each: study.compare(each, "dk_L1", "mle"):
        pd.testing.assert_frame_equal(report(joined), report(whole))
    assert len({repr(study.risk_table(each, "stein")) for each in (joined, whole)}) == 1
    with pytest.raises(ValueError, match=r"twice.*replicates=range"):
        study.risks(pd.concat([whole, parts[0]]))


def test_a_seed_gives_the_data_sets_of_version_0_5():
    seen = []
    rivals = {"spy": lambda X: seen.append(X) or study.mle(X)}
    study.simulate({"B1": MATRICES["B1"]}, 7, rivals, replicates=3, seed=5, n_jobs=1)
    assert seen[2][-1, -1] == pytest.approx(-0.33470194)


def test_all_estimators_see_the_same_data_even_if_one_spoils_it():
    def spoiler(X):
        estimate = study.mle(X)
        X[:] = 0
        return estimate

    losses = small_study({"spoiler": spoiler, "mle": study.mle}, n_jobs=1)
    first, second = (
        rows["value"].to_numpy() for _, rows in losses.groupby("estimator")
    )
    assert np.array_equal(first, second)
    assert study.risks(losses).loc[("A", 4, "mle", "stein"), "risk"] == np.inf


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda X: 1 / 0, "ZeroDivisionError"),
        (lambda X: np.eye(2), "shape"),
        (lambda X: np.full((5, 5), np.nan), "NaN"),
        (lambda X: np.eye(5) * 1j, "complex"),
    ],
)
def test_failures_are_kept_counted_and_never_averaged_away(fault, words):
    estimators = {"flaky": lambda X: fault(X) if X[0, 0] > 0 else study.mle(X)}
    with pytest.warns(UserWarning, match=rf"'flaky'.* on \d+ of 32 data sets.*{words}"):
        losses = small_study(estimators | {"mle": study.mle}, n_jobs=1)
    cell = ("A", 30, "flaky", "frobenius")
    strict, lenient = study.risks(losses), study.risks(losses, skip_failures=True)
    assert np.isnan(strict.loc[cell, "risk"]) and np.isfinite(lenient.loc[cell, "risk"])
    assert 0 < lenient.loc[cell, "failures"] < lenient.loc[cell, "replicates"] == 8
    assert strict.xs("mle", level="estimator")["risk"].notna().all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"matrices": np.eye(2)}, "dict"),
        ({"matrices": {"m": [[1, 2], [2, 1]]}}, "'m'.*positive definite"),
        ({"matrices": {"m": [[1, 0.5], [0, 1]]}}, "symmetric"),
        ({"sample_sizes": [0]}, "at least 1"),
        ({"sample_sizes": [5, 5]}, "Duplicate"),
        ({"replicates": 10**12}, "at most 1,000,000"),
        ({"replicates": range(10**30)}, "at most 1,000,000"),
        ({"replicates": range(5, 5)}, "not empty"),
        ({"replicates": range(-1, 5)}, "rising range within"),
        ({"replicates": [1, 2]}, "whole number"),
        ({"replicates": 10**6, "sample_sizes": range(5, 50)}, "in parts"),
        ({"estimators": {"e": 3}}, "must be a function"),
        ({"estimators": {"a": study.mle, ("a", "b"): study.mle}}, "Duplicate"),
    ],
)
def test_a_bad_design_is_explained(change, words):
    design = {"matrices": MATRICES, "sample_sizes": 5, "estimators": {"mle": study.mle}}
    with pytest.raises((ValueError, TypeError), match=words):
        study.simulate(**(design | change))


def test_the_verdict_tells_the_two_readings_of_table_1_apart():
    losses = study.simulate(MATRICES, [5, 100], {"mle": study.mle}, n_jobs=1)
    assert study.compare_with_published(losses)["agrees"].sum() >= 41  # of 42
    stated = study.compare_with_published(losses, "frobenius").query("table == 1")
    assert len(stated) == 14 and stated["agrees"].sum() <= 2


def test_a_slow_study_shows_progress():
    script = (
        "import time; from hiwcov import study\n"
        "slow = lambda X: time.sleep(0.3) or study.mle(X)\n"
        "study.simulate({'one': [[1]]}, 3, {'slow': slow}, replicates=9, n_jobs=1)"
    )
    env = {name: value for name, value in os.environ.items() if name != "TQDM_DISABLE"}
    run = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True)
    assert b"9/9" in run.stderr


def test_dask_gives_the_same_results_even_if_a_worker_dies(tmp_path):
    from distributed import Client

    marker, calls = tmp_path / "killed", []

    def mortal(X):
        calls.append(1)
        if X[0, 0] > 0.5 and len(X) == 30 and not marker.exists():
            marker.touch()
            os._exit(1)
        return X.T @ X / len(X)

    estimators = study.paper_estimators(draws=150, warmup=20, chains=1)
    expected = small_study(estimators | {"mle": study.mle}, n_jobs=1)
    cluster = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        Client(**cluster, dashboard_address="127.0.0.1:0"),
        joblib.parallel_config("dask"),
    ):
        calm = small_study(estimators)
        disturbed = small_study(estimators | {"mle": mortal})
    assert marker.exists() and not calls  # a worker died, and none of it ran here
    for result in calm, disturbed:
        pd.testing.assert_frame_equal(result, expected, check_exact=True)
