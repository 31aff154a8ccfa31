"""Sizes have a stated limit, and wide data make no p x p matrix unasked."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hiwcov
from hiwcov.numerics import eigen, memory
from tests.support import assert_same_matrix, gaussian

MODEL_1 = hiwcov.EqualVariance()


def test_the_limit_on_sizes_is_the_stated_one():
    memory.check_memory(4 * 10**9, "This", "")
    with pytest.raises(ValueError, match="need 32.8 GB, and the limit is 32 GB. Ask"):
        memory.check_memory(4_100_000_000, "This", "Ask for less.")


@pytest.mark.filterwarnings("ignore::hiwcov.ModelWarning")
def test_one_column_in_other_units_makes_no_square_matrix():
    X = np.random.default_rng(0).standard_normal((10, 5000))
    X[:, 17] *= 1e6
    hiwcov.fit(X[:, :50], MODEL_1)  # loads the modules
    tracemalloc.start()
    posterior = hiwcov.fit(X, MODEL_1)
    assert posterior.value_at_risk(np.ones(5000)) > 0
    assert np.isfinite(posterior.predictive_log_density(X)).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.6 * 8 * 5000**2  # the rest is work space, which does not grow


@pytest.mark.parametrize("scale", [1e-8, 1e6, 1e12])
def test_the_thin_basis_gives_the_answers_of_the_full_one(scale, monkeypatch):
    X, new = gaussian(12, 40).reshape(2, 6, 40) * np.r_[np.ones(38), scale, scale / 30]
    full = hiwcov.fit(X, MODEL_1, diagnose=False)
    monkeypatch.setattr(eigen, "_MOST_COLUMNS_FOR_A_FULL_BASIS", 0)
    thin = hiwcov.fit(X, MODEL_1, diagnose=False)
    assert_same_matrix(thin.covariance(), full.covariance())
    assert_same_matrix(thin.precision(), full.precision())
    assert_same_matrix(thin.sample(1)[0], full.sample(1)[0])
    assert_allclose(*(fit.value_at_risk(np.arange(40)) for fit in (thin, full)))
    assert_allclose(*(fit.predictive_log_density(new) for fit in (thin, full)), 1e-6)
