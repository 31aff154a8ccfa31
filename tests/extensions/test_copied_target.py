"""A target computed from the fitted rows draws a warning, and an honest one does not."""

import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import ledoit_wolf
from sklearn.decomposition import PCA

import hiwcov
from hiwcov.data.observations import read_observations
from hiwcov.data.scatter import scatter_of_table
from hiwcov.extensions.copied_target import is_copied
from tests.checks.warned import caught, messages, normal

SHORT = {"draws": 200, "warmup": 40, "chains": 1}
WORDS = "sample's own covariance"


def ar1(p, rho=0.5):
    return rho ** abs(np.subtract.outer(range(p), range(p)))


def rows(n, p, seed=0):
    return normal(n, p, seed) @ np.linalg.cholesky(ar1(p)).T


def toward_diagonal(X, weight):
    S = np.cov(X.T)
    return (1 - weight) * S + weight * np.diag(np.diag(S))


def is_flagged(target, X, weight=None):
    table = read_observations(X, weight)
    return is_copied(target, scatter_of_table(table, False), table)


MODEL_1 = hiwcov.EqualVariance()
UNITS = np.geomspace(0.1, 30, 10)
COPIES = {
    "itself": lambda X: np.cov(X.T),
    "a multiple": lambda X: 1e6 * np.cov(X.T, ddof=0),
    "its correlations": lambda X: np.corrcoef(X.T),
    "in other units": lambda X: np.corrcoef(X.T) * np.outer(UNITS, UNITS),
    "rounded": lambda X: np.cov(X.T).round(1),
    "Ledoit-Wolf": lambda X: ledoit_wolf(X)[0],
    "mostly its diagonal": lambda X: toward_diagonal(X, 0.9),
    "its own fit": lambda X: hiwcov.fit(X, diagnose=False).covariance(),
    "Model 1's fit": lambda X: hiwcov.fit(X, MODEL_1, diagnose=False).covariance(),
    "principal components": lambda X: PCA(2).fit(X).get_covariance(),
    "of all rows but one": lambda X: np.cov(X[1:].T),
}


@pytest.mark.parametrize("copy", COPIES)
def test_each_kind_of_copy_is_named_by_fit_and_by_fit_scatter(copy):
    X = rows(30, 10)
    prior = hiwcov.GivenTarget(COPIES[copy](X))
    found = messages(X, prior)
    assert WORDS in " ".join(found)
    S = 29 * np.cov(X.T)
    assert caught(hiwcov.fit_scatter, S, 30, prior, mean=X.mean(0))[1] == found


@pytest.mark.parametrize(("n", "p"), [(4, 60), (10, 20), (20, 300), (10, 3), (500, 5)])
def test_a_shrunk_copy_is_found_at_any_shape(n, p):
    X = rows(n, p) * np.geomspace(1, 10, p)
    assert is_flagged(toward_diagonal(X, 0.3), X)
    assert is_flagged(np.cov(X.T) + np.eye(p), X)


def test_a_copy_of_two_columns_is_found():
    X = rows(10, 2)
    assert is_flagged(np.cov(X.T), X)


@pytest.mark.parametrize(
    "options",
    [
        {"assume_centered": True},
        {"sample_weight": np.geomspace(0.2, 1, 30)},
        {"tails": "student", **SHORT},
        {"missing": "infer", **SHORT},
    ],
    ids=lambda options: next(iter(options)),
)
def test_a_frames_own_covariance_is_found_under_every_option(options):
    X = pd.DataFrame(1 + rows(30, 4), columns=list("abcd"))
    if "missing" in options:
        X = X.mask(np.eye(30, 4, dtype=bool))
    prior = hiwcov.GivenTarget(X[list("dbca")].cov())
    assert WORDS in " ".join(messages(X, prior, **options))


HONEST = {
    "the truth": lambda X, rng: X,
    "standardised": lambda X, rng: X / X.std(axis=0),
    "heavy tails": lambda X, rng: X / np.sqrt(rng.chisquare(3, (len(X), 1))),
    "light tails": lambda X, rng: X / np.linalg.norm(X, axis=1, keepdims=True),
    "skewed": lambda X, rng: rng.lognormal(0, 2, X.shape),
    "sparse": lambda X, rng: rng.poisson(1.5 / len(X), X.shape),
}


@pytest.mark.parametrize("kind", HONEST)
def test_honest_targets_raise_no_alarm(kind):
    rng = np.random.default_rng(0)
    alarms = [
        is_flagged(ar1(p), HONEST[kind](rows(n, p, seed), rng))
        for n, p in [(10, 2), (5, 5), (30, 10), (8, 30), (100, 10)]
        for seed in range(30)
    ]
    # A few counts in a column can look like any correlation.
    assert sum(alarms) <= (1 if kind == "sparse" else 0)


def test_discounted_rows_do_not_make_the_truth_look_too_good():
    X = rows(300, 10)
    assert not is_flagged(ar1(10), X, 0.05)
    prior = hiwcov.GivenTarget(ar1(10))
    assert not caught(hiwcov.fit_scatter, 0.05 * X.T @ X, 15.0, prior)[1]


def test_a_diagonal_target_is_no_copy_of_uncorrelated_scores():
    scores = np.linalg.svd(rows(30, 5) - rows(30, 5).mean(0), full_matrices=False)[0]
    assert not is_flagged(np.diag([1.0, 2, 3, 4, 5]), scores)
