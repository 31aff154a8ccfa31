"""BLAS is held to one thread wherever a chain runs, and left as it was found."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

import hiwcov
from hiwcov.compiled import chains
from hiwcov.compiled.chains import allowed_threads, one_blas_thread
from tests.support import gaussian, quick_fit


@pytest.fixture
def two_threads():
    """BLAS on two threads, as in a program that has never set a limit."""
    with ThreadPoolExecutor(1) as setter:
        limit = setter.submit(threadpool_limits, 2, "blas").result()
    yield
    with limit:
        pass


def use(libraries, monkeypatch):
    controller = ThreadpoolController()
    controller.lib_controllers = libraries
    monkeypatch.setattr(chains, "_blas", lambda _: controller)


def test_the_limit_is_restored_whichever_holder_leaves_last():
    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert allowed_threads() == 1
        second.__exit__(None, None, None)
        assert allowed_threads() == 2


@pytest.mark.usefixtures("two_threads")
def test_the_last_holder_may_be_in_another_thread():
    second = one_blas_thread()
    with ThreadPoolExecutor(1) as other:
        with one_blas_thread():
            other.submit(second.__enter__).result()
        assert other.submit(allowed_threads).result() == 1
        other.submit(second.__exit__, None, None, None).result()
        assert allowed_threads() == 2


@pytest.mark.usefixtures("two_threads")
def test_afterwards_another_thread_can_set_its_own_limit():
    def limited():
        with threadpool_limits(1):
            return allowed_threads()

    with one_blas_thread():
        assert allowed_threads() == 1
    with ThreadPoolExecutor(1) as other:
        assert other.submit(limited).result() == 1
    assert allowed_threads() == 2


class LikeMKL(threading.local):
    """A library in which each thread starts with a limit of its own."""

    user_api = "blas"
    internal_api = "mkl"
    filepath = prefix = "libmkl_rt"
    num_threads = 4

    def set_num_threads(self, count):
        self.num_threads = count

    def info(self, **_):
        names = "user_api", "internal_api", "filepath", "prefix", "num_threads"
        return {name: getattr(self, name) for name in names}


def test_a_limit_for_each_thread_reaches_the_chains(monkeypatch):
    library = LikeMKL()
    use([library], monkeypatch)

    def advance(records, _):
        records[:] = library.num_threads

    options = {"draws": 5, "warmup": 0, "width": 1, "flops": 1e9}
    seen = chains.run_chains(lambda _: advance, chains.Sampling(), **options)
    assert (seen == 1).all()
    assert library.num_threads == 4


def test_each_thread_gets_its_own_limit_back(monkeypatch):
    use([LikeMKL()], monkeypatch)
    second = one_blas_thread()
    with ThreadPoolExecutor(1) as other:
        with one_blas_thread():
            other.submit(second.__enter__).result()
        assert allowed_threads() == 4
        other.submit(second.__exit__, None, None, None).result()
        assert other.submit(allowed_threads).result() == 4


@pytest.mark.usefixtures("two_threads")
def test_overlapping_fits_restore_the_limit_and_give_the_same_draws():
    def fit(_):
        return quick_fit(gaussian(9, 3), hiwcov.UnequalVariance(), chains=4).chains[
            "beta"
        ]

    with ThreadPoolExecutor(4) as users:
        first, *others = users.map(fit, range(24))
    assert all((draws == first).all() for draws in others)
    assert allowed_threads() == 2
