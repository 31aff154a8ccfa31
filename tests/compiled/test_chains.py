import contextlib
import itertools
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hiwcov
from hiwcov.compiled import chains
from tests.support import PRIORS, assert_same_matrix, gaussian, quick_fit

SAMPLERS = [
    (prior, method)
    for prior in PRIORS
    for method in prior.methods
    if method != "quadrature"
]


@pytest.mark.parametrize(("prior", "method"), SAMPLERS, ids=str)
def test_a_change_in_the_last_bits_of_the_data_does_not_grow(prior, method):
    X = gaussian(5, 5)
    options = {
        "method": method,
        "draws": 2000 if prior.factors else 20_000,
        "chains": 2,
    }
    first, second = (
        quick_fit(data, prior, assume_centered=True, **options).precision()
        for data in (X, X * (1 + 2**-50 * np.eye(5)))
    )
    assert_same_matrix(first, second, 1e-9)


@pytest.mark.parametrize(("prior", "method"), SAMPLERS, ids=str)
def test_a_seed_fixes_the_chains_whatever_the_block_size(prior, method, monkeypatch):
    def run(seed):
        posterior = quick_fit(gaussian(9, 3), prior, method=method, seed=seed, chains=2)
        return next(iter(posterior.chains.values()))

    sequence = np.random.SeedSequence(1)
    whole = run(sequence)
    monkeypatch.setattr(chains, "FLOPS_PER_BLOCK", 15_000)
    assert np.array_equal(run(sequence), whole)
    assert not np.array_equal(run(2), whole)
    assert not np.array_equal(whole[0], whole[1])


@pytest.mark.parametrize(("prior", "method"), SAMPLERS, ids=str)
def test_the_lengths_are_the_ones_asked_for(prior, method):
    def run(warmup):
        options = {"method": method, "draws": 7, "warmup": warmup, "chains": 3}
        return quick_fit(gaussian(9, 3), prior, **options).chains

    cold, warm = run(0), run(5)
    for name in cold:
        assert cold[name].shape[:2] == warm[name].shape[:2] == (3, 7)
        assert not np.array_equal(cold[name], warm[name])


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"draws": 0}, ValueError, "draws must be at least 1"),
        ({"warmup": -1}, ValueError, "warmup must be at least 0"),
        ({"chains": 2.0}, TypeError, "chains must be a whole number"),
        ({"draws": 10**12}, ValueError, "GB.*fewer draws"),
    ],
)
def test_bad_settings(options, error, words):
    with pytest.raises(error, match=words):
        hiwcov.fit(gaussian(9, 3), hiwcov.UnequalVariance(), **options)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_a_long_fit_shows_progress_and_stops_on_ctrl_c():
    script = (
        "import signal, numpy as np, hiwcov\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "X = np.random.default_rng(0).standard_normal((200, 100))\n"
        "hiwcov.fit(X, hiwcov.DanielsKass(), warmup=10**9)"
    )
    env = {name: value for name, value in os.environ.items() if name != "TQDM_DISABLE"}
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, stderr=subprocess.PIPE, env=env) as process:
        try:
            assert any(b"draw/s" in process.stderr.read(400) for _ in range(9))
            time.sleep(0.2)
            process.send_signal(signal.SIGINT)
            # The whole fit would take weeks.
            ending = process.communicate(timeout=30)[1]
        finally:
            process.kill()
    assert ending.strip().endswith(b"KeyboardInterrupt")


# Numba calls ctypes.cast to take in a generator. Each fit is interrupted one call later.
INTERRUPT_EACH_CAST = """
import ctypes, itertools, pickle, signal, sys, numpy as np, hiwcov
from hiwcov.compiled.chains import run_in_threads
from unittest import mock
def give_up(*_):
    raise TimeoutError
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGTERM, give_up)
X = np.random.default_rng(0).standard_normal((20, 3))
def fit():
    hiwcov.fit(X, prior, method=method, draws=5, warmup=5, chains=1, diagnose=False)
def interrupted(*arguments, cast=ctypes.cast):
    if next(calls) == stops:
        signal.raise_signal(number)
    return cast(*arguments)
signals = {signal.SIGINT: KeyboardInterrupt, signal.SIGTERM: TimeoutError}
for prior, method in pickle.load(sys.stdin.buffer):
    fit()
    with mock.patch("ctypes.cast", interrupted):
        for number, error in signals.items():
            for stops in itertools.count():
                calls = itertools.count()
                try:
                    fit()
                    break
                except error:
                    run_in_threads([iter([])])  # waits for the stopped chain to end
            assert stops == next(calls) > 0, "a signal was lost, or none was sent"
"""


def test_a_handler_that_raises_as_a_kernel_starts_does_not_crash_python():
    run = subprocess.run(
        [sys.executable, "-c", INTERRUPT_EACH_CAST],
        input=pickle.dumps(SAMPLERS),
        capture_output=True,
    )
    assert run.returncode == 0, run.stderr.decode()


@pytest.mark.parametrize(("prior", "method"), SAMPLERS, ids=str)
def test_chains_on_threads_equal_chains_in_sequence(prior, method, monkeypatch):
    monkeypatch.setattr(chains, "FLOPS_PER_BLOCK", 15_000)
    draws = []
    for threads in 1, 3:
        monkeypatch.setattr(chains, "allowed_threads", lambda count=threads: count)
        draws.append(
            quick_fit(gaussian(9, 3), prior, method=method, chains=3).sample(50)
        )
    assert np.array_equal(*draws)


def test_long_chains_run_at_the_same_time(monkeypatch):
    monkeypatch.setattr(chains, "allowed_threads", lambda: 2)
    meeting = threading.Barrier(2, timeout=30)  # broken unless two blocks overlap
    sampling = chains.Sampling(chains=2)
    options = {"draws": 5, "warmup": 0, "width": 1, "flops": 1e9}
    chains.run_chains(lambda _: lambda *_: meeting.wait(), sampling, **options)
    assert not meeting.broken


def test_an_error_in_one_job_is_raised_and_stops_the_others():
    endless, failing = itertools.repeat(1), (1 // k for k in (1, 0))
    with pytest.raises(ZeroDivisionError):
        chains.run_in_threads([endless, failing], threads=2)
    meeting = threading.Barrier(2, timeout=30)  # broken unless both workers are free
    chains.run_in_threads([(meeting.wait() for _ in "1") for _ in "12"], threads=2)
    assert not meeting.broken


def test_the_bar_says_that_it_waits_for_the_compiler_until_draws_come(monkeypatch):
    shown, looked = [], threading.Event()

    class Bar(contextlib.AbstractContextManager):
        n = 0

        def update(self, more):
            self.n += more
            shown.append((self.desc, self.n))
            looked.set()

        def __exit__(self, *_):
            pass

    def job():
        looked.wait(30)
        yield 7

    monkeypatch.setattr(chains, "progress_bar", lambda *_: Bar())
    chains.run_in_threads([job()], total=7, progress=True)
    assert shown[0] == ("Compiling, on first use only", 0)
    assert shown[-1] == ("", 7)


def test_a_sampler_runs_from_a_users_thread():
    def run():
        return quick_fit(gaussian(9, 3), hiwcov.DanielsKass()).chains["beta"]

    with ThreadPoolExecutor(1) as pool:
        assert np.array_equal(pool.submit(run).result(), run())


@pytest.mark.skipif(not hasattr(os, "fork"), reason="Windows does not fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_does_not_wait_for_its_parents_threads():
    arguments = gaussian(9, 3), hiwcov.UnequalVariance()
    expected = quick_fit(*arguments).covariance()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        posterior = pool.apply_async(quick_fit, arguments).get(timeout=60)
    np.testing.assert_array_equal(posterior.covariance(), expected)
