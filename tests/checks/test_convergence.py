import warnings

import arviz_base
import arviz_stats
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hiwcov
from hiwcov import ConvergenceWarning, fitting
from tests.support import PRIORS, gaussian


@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_ordinary_data_raise_no_warning(prior):
    with warnings.catch_warnings(record=True, action="always") as caught:
        hiwcov.fit(
            np.random.default_rng(0).normal(0, [1, 1.2, 1.4, 1.6], (40, 4)), prior
        )
    assert not caught


def test_chains_go_into_arviz_as_they_are():
    posterior = hiwcov.fit(gaussian(20, 3), hiwcov.UnequalVariance(), diagnose=False)
    tree = arviz_base.from_dict({"posterior": posterior.chains})
    assert tree["posterior"]["phi"].shape == (4, 1000, 3)
    theirs, ours = arviz_stats.summary(tree, round_to="none"), posterior.diagnostics()
    assert_allclose(ours["ess_bulk"], theirs["ess_bulk"])
    assert_allclose(ours["r_hat"], theirs["r_hat"], atol=2e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "gibbs", "draws": 5000}, "R-hat.*method='auto'"),
        ({"draws": 30, "chains": 1}, "effective sample size.*draws="),
        ({"draws": 1}, "effective sample size"),
    ],
)
def test_poor_chains_warn(options, words):
    with pytest.warns(ConvergenceWarning, match=words):
        hiwcov.fit(gaussian(5, 5), hiwcov.DanielsKass(), **options)


@pytest.fixture
def slow_fit():
    """The paper's sampler needs more than its default length on these rows."""
    X = np.random.default_rng(0).standard_normal((12, 2)) * [1, 2]
    return lambda **options: hiwcov.fit(
        X, hiwcov.EqualVariance(), method="gibbs", **options
    )


def test_default_chains_are_run_on_until_they_converge(slow_fit):
    first = slow_fit(diagnose=False)
    assert "convergence warning" in first.summary().facts
    with warnings.catch_warnings(action="error"):
        longer = slow_fit()
    assert longer.chains["beta"].size > first.chains["beta"].size
    assert longer.diagnostics()["r_hat"].max() <= 1.01


def test_they_warn_once_the_limit_is_reached(slow_fit, monkeypatch):
    monkeypatch.setattr(fitting, "_MOST_STRETCHED", 1000)
    with pytest.warns(ConvergenceWarning):
        assert slow_fit().chains["beta"].shape == (4, 15_000)


def test_a_hundred_columns_stand_for_a_wide_table():
    posterior = hiwcov.fit(gaussian(6, 300), draws=20, diagnose=False)
    names = posterior.diagnostics().index
    assert (len(names), names[1], names[-1]) == (101, "log phi[0]", "log phi[297]")
