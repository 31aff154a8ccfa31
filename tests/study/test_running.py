"""Every joblib backend gives the same results, and leaves the process as it was."""

import os
import time

import joblib
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from hiwcov import study
from tests.support import gaussian

STUDIES = {
    "simulate": lambda f: study.simulate(
        {"I": np.eye(3)}, 5, {"f": lambda X: f() * study.mle(X)}, replicates=24
    ),
    "backtest": lambda f: study.backtest(
        gaussian(16, 2), range(4, 14), {"f": lambda X: study.StudentForecast(f() * X)}
    ),
}


def threads():
    return {pool["num_threads"] for pool in threadpool_info()}


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
@pytest.mark.parametrize("name", STUDIES)
def test_other_backends(name, backend):
    def one():
        time.sleep(0.002)  # so that the tasks overlap
        return max(threads())

    with joblib.parallel_config(n_jobs=1):
        expected = STUDIES[name](lambda: 1)
    with threadpool_limits(2), joblib.parallel_config(backend, n_jobs=3):
        before = threads()
        pd.testing.assert_frame_equal(STUDIES[name](one), expected, check_exact=True)
        assert threads() == before


@pytest.mark.parametrize("name", STUDIES)
def test_the_default_follows_parallel_config(name):
    processes = []
    with joblib.parallel_config(n_jobs=1):
        STUDIES[name](lambda: processes.append(os.getpid()) or 1)
    assert set(processes) == {os.getpid()}
