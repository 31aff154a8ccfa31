import warnings

import arviz_base
import arviz_stats
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hiwcov
from hiwcov import ConvergenceWarning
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
        ({"method": "gibbs"}, "R-hat.*method='auto'"),
        ({"draws": 30, "chains": 1}, "effective sample size.*draws="),
        ({"draws": 1}, "effective sample size"),
    ],
)
def test_poor_chains_warn(options, words):
    with pytest.warns(ConvergenceWarning, match=words):
        hiwcov.fit(gaussian(5, 5), hiwcov.DanielsKass(), **options)
