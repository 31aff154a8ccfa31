"""Every route against values from separate code: a quadrature, and long NUTS runs."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hiwcov
from tests.support import PAPER_PRIORS, assert_same_matrix

REFERENCE = json.loads(
    Path(__file__).with_name("reference_posteriors.json").read_text()
)
PRIORS = dict(zip(["model1", "model2", "daniels_kass"], PAPER_PRIORS, strict=True))


def summaries(model, **options):
    posterior = hiwcov.fit(
        REFERENCE["X"], PRIORS[model], assume_centered=True, diagnose=False, **options
    )
    return {
        "stein": np.diag(posterior.covariance("stein")),
        "frobenius": np.diag(posterior.covariance()),
        "beta_quantiles": posterior.beta_quantile([0.1, 0.5, 0.9]),
    }


def test_quadrature_matches_every_printed_digit():
    ours, reference = summaries("model1"), REFERENCE["model1"]
    assert_allclose(ours["stein"], reference["stein"], rtol=0, atol=6e-8)
    assert_allclose(ours["frobenius"], reference["frobenius"], rtol=0, atol=6e-8)
    rounded = [float(f"{q:.4g}") for q in ours["beta_quantiles"]]
    assert rounded == reference["beta_quantiles"]


@pytest.mark.parametrize(
    ("model", "method", "draws"),
    [
        ("model2", "collapsed", 10_000),
        ("daniels_kass", "collapsed", 10_000),
        ("model1", "gibbs", 150_000),
        ("model2", "gibbs", 60_000),
    ],
)
def test_samplers_match_within_their_monte_carlo_error(model, method, draws):
    runs = [
        summaries(model, method=method, draws=draws, chains=1, seed=seed)
        for seed in range(20)
    ]
    for name in runs[0]:
        values = np.array([run[name] for run in runs])
        theirs = np.array(REFERENCE[model].get(f"{name}_se", 0))
        error = np.sqrt(values.var(axis=0, ddof=1) / len(runs) + theirs**2)
        assert np.all(np.abs(values.mean(axis=0) - REFERENCE[model][name]) < 4 * error)
        if name != "beta_quantiles":
            assert np.all(error < 0.01 * values.mean(axis=0))


@pytest.mark.parametrize("n", [4, 40])
@pytest.mark.parametrize(
    "prior",
    [hiwcov.EqualVariance(3.5), hiwcov.UnequalVariance(3.5), hiwcov.DanielsKass(40)],
    ids=str,
)
def test_the_fast_route_agrees_with_the_papers_sampler(prior, n):
    rng = np.random.default_rng(n)
    X = rng.standard_normal((n, 6)) + rng.standard_normal((n, 1))
    options = {"assume_centered": True, "diagnose": False}
    long = {} if prior.methods[0] == "quadrature" else {"draws": 10_000}
    fast = hiwcov.fit(X, prior, **options, **long)
    paper = hiwcov.fit(X, prior, method="gibbs", draws=100_000, **options)
    for loss in "frobenius", "stein":
        assert_same_matrix(paper.covariance(loss), fast.covariance(loss), 0.04)
    assert_allclose(paper.beta_quantile(0.5), fast.beta_quantile(0.5), rtol=0.03)
