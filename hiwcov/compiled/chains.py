"""Run Markov chains in worker threads, in short blocks, and show their progress.

Python runs signal handlers in the main thread alone. Numba crashes if one raises while
it takes in a generator, so no chain runs there, and Ctrl-C or a timeout is always safe.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    FIRST_EXCEPTION,
    CancelledError,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from hiwcov.exceptions import warn
from hiwcov.numerics import Array
from hiwcov.numerics.arguments import Seed, check_count, generator
from hiwcov.numerics.memory import check_memory

_lock = threading.Lock()
_holders = 0
_shared_limits: list[Any] = []


@lru_cache(maxsize=1)
def _controller(modules_loaded: int) -> Any:
    """Finding the libraries takes milliseconds, so look again only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def allowed_threads() -> int:
    """As many as BLAS may use, which OMP_NUM_THREADS, threadpoolctl and joblib set."""
    counts = [pool["num_threads"] for pool in _controller(len(sys.modules)).info()]
    if counts:
        return min(counts)
    # A BLAS that cannot be asked, such as Apple's.
    for name in "VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS":
        outermost = os.environ.get(name, "").partition(",")[0].strip()
        if outermost.isdecimal() and int(outermost) > 0:
            return int(outermost)
    from joblib import cpu_count

    return cpu_count()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS rounds differently on more threads, so hold it to one.

    A limit that the whole process shares is restored by the last holder to leave.
    """
    global _holders
    with _lock:
        _holders += 1
        shared = _threaded_libraries(shared=True)
        if shared.info():
            _shared_limits.append(shared.limit(limits=1))
            _let_go(shared)
    try:
        with one_blas_thread_here():
            yield
    finally:
        with _lock:
            _holders -= 1
            while _shared_limits and not _holders:
                _shared_limits.pop().restore_original_limits()
            _let_go(shared)


@contextmanager
def one_blas_thread_here() -> Iterator[None]:
    """MKL and OpenMP keep a limit for each thread, so each new thread sets its own."""
    with _threaded_libraries(shared=False).limit(limits=1):
        yield


def _threaded_libraries(shared: bool) -> Any:
    """The libraries on several threads whose limit is the process's, or else is not."""
    controller = _controller(len(sys.modules))
    paths = [
        pool["filepath"]
        for pool in controller.info()
        if pool["num_threads"] > 1 and _is_shared(pool) == shared
    ]
    return controller.select(filepath=paths)


def _is_shared(pool: dict[str, Any]) -> bool:
    is_openblas = pool["internal_api"] in ("openblas", "flexiblas")
    return is_openblas and pool.get("threading_layer") != "openmp"


def _let_go(controller: Any) -> None:
    """Let other threads set the limit, and leave it as it is.

    Since version 3.8 threadpoolctl obeys only the first thread that set OpenBLAS's
    limit, until that thread leaves a ``with`` block.
    """
    with controller.limit(limits=None):
        pass


#: Fills its first argument with one record a row; the second is True during warm-up.
Advance = Callable[[Array, bool], None]

_FLOPS_PER_BLOCK = 5e7
# Below this many blocks in a chain, a second thread saves nothing that one would notice.
_BLOCKS_FOR_THREADS = 4
_SECONDS_BETWEEN_LOOKS = 0.1
_SECONDS_WORTH_A_WARNING = 3600
# The record, and the copies made of it as chains, estimates and diagnostics.
_COPIES_KEPT = 5
# Inside ``map_in_worker``, the event by which its caller stops the chains.
_caller_stopped: ContextVar[threading.Event] = ContextVar("caller_stopped")


@dataclass(frozen=True)
class Sampling:
    """A user's settings for a sampler; None stands for the method's default."""

    draws: int | None = None
    warmup: int | None = None
    chains: int | None = None
    seed: Seed = 0
    progress: bool = True
    diagnose: bool = True
    #: False if only estimates are wanted, so that a method may leave out its chains.
    keep_chains: bool = True
    #: Multiplies the default lengths, when chains of those lengths did not converge.
    stretch: int = 1

    def lengths(self, draws: int, warmup: int) -> tuple[int, int, int]:
        """The draws, warm-up and chains to run, given the method's defaults."""
        return (
            _setting("draws", self.draws, self.stretch * draws, 1),
            _setting("warmup", self.warmup, self.stretch * warmup, 0),
            _setting("chains", self.chains, 4, 1),
        )


def run_chains(
    start: Callable[[np.random.Generator], Advance],
    sampling: Sampling,
    *,
    draws: int,
    warmup: int,
    width: int,
    flops: float,
) -> Array:
    """Records of shape (chain, draw, width), from chains that ``start`` sets up.

    ``draws`` and ``warmup`` are the method's defaults, and ``flops`` is the rough cost
    of one iteration. Each chain has its own stream of random numbers, so
    the results are the same on any number of threads.
    """
    draws, warmup, chains = sampling.lengths(draws, warmup)
    check_memory(
        _COPIES_KEPT * chains * draws * width,
        f"{chains} chains of {draws:,} draws",
        "Ask for fewer draws or chains.",
    )
    block = max(1, int(_FLOPS_PER_BLOCK / (flops + 2000)))
    records = np.empty((chains, draws, width))
    seeds = generator(sampling.seed).integers(2**63, size=chains)
    caller_stopped = _caller_stopped.get(None)
    stopped = caller_stopped or threading.Event()
    runs = [
        _Chain(start(np.random.default_rng(seed)), record, warmup, block, stopped)
        for record, seed in zip(records, seeds, strict=True)
    ]
    if caller_stopped:  # this is a worker thread already
        for run in runs:
            run.run()
        if stopped.is_set():
            raise CancelledError
        return records
    is_long = warmup + draws >= _BLOCKS_FOR_THREADS * block
    threads = min(chains, allowed_threads()) if is_long else 1
    with one_blas_thread():
        _supervise(runs, threads, chains * (warmup + draws), sampling.progress)
    return records


def map_in_worker(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """``function`` of each item, all in one worker thread, which runs their chains too.

    Handing a short chain to a thread costs about half as much as running it, so a study
    hands over many fits at once. They show no progress. Ctrl-C stops them within a block.
    """
    stopped = threading.Event()

    @one_blas_thread_here()
    def work() -> list[Any]:
        _caller_stopped.set(stopped)
        return [function(item) for item in items if not stopped.is_set()]

    pool = _pool(os.getpid(), threading.get_ident(), 1)
    with one_blas_thread():
        try:
            future = pool.submit(copy_context().run, work)
            while not future.done():  # Windows cannot interrupt an endless wait
                wait([future], _SECONDS_BETWEEN_LOOKS)
            return future.result()
        finally:
            stopped.set()


@dataclass
class _Chain:
    advance: Advance
    records: Array
    warmup: int
    block: int
    stopped: threading.Event
    done: int = 0
    #: The least seconds that an iteration has taken, once compiling is over.
    pace: float = np.inf

    def run(self) -> None:
        discarded = np.empty((min(self.block, self.warmup), self.records.shape[1]))
        total = self.warmup + len(self.records)
        while self.done < total and not self.stopped.is_set():
            kept = self.done - self.warmup
            part = discarded[:-kept] if kept < 0 else self.records[kept:][: self.block]
            started = time.perf_counter()
            self.advance(part, kept < 0)
            if self.done:
                self.pace = min(self.pace, (time.perf_counter() - started) / len(part))
            self.done += len(part)


def _supervise(runs: list[_Chain], threads: int, total: int, progress: bool) -> None:
    """Run the chains, show their progress, and stop them all if anything is raised."""
    pool = _pool(os.getpid(), threading.get_ident(), threads)
    estimated = False
    try:
        compiling.clear()
        pending: Any = {pool.submit(one_blas_thread_here()(r.run)) for r in runs}
        _wait_for_compiler(runs, pending, progress)
        with progress_bar(total, "draw", progress) as bar:
            while pending:
                ended, pending = wait(pending, _SECONDS_BETWEEN_LOOKS, FIRST_EXCEPTION)
                for future in ended:
                    future.result()
                if more := sum(run.done for run in runs) - bar.n:
                    bar.update(more)
                if not estimated and runs[0].pace < np.inf:
                    estimated = True
                    _warn_if_slow(runs[0].pace * total / threads)
    finally:
        for run in runs:
            run.stopped.set()


@lru_cache(maxsize=16)
def _pool(process: int, caller: int, threads: int) -> ThreadPoolExecutor:
    """Starting a thread costs as much as a short chain, so each caller keeps its own."""
    return ThreadPoolExecutor(threads)


def _wait_for_compiler(runs: list[_Chain], pending: Any, progress: bool) -> None:
    """Wait for the first draws, so that the bar's forecast leaves compiling out."""
    announced = False
    while not any(run.done for run in runs):
        if compiling.is_set() and not announced:
            announced = True
            announce_compiling(progress)
        if wait(pending, _SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED).done:
            return


def _warn_if_slow(seconds: float) -> None:
    if seconds > _SECONDS_WORTH_A_WARNING:
        warn(
            f"This fit will take about {seconds / 3600:,.1f} hours. Ctrl-C stops it. "
            "Ask for fewer draws, or use EqualVariance(), which needs no sampler."
        )


def _setting(name: str, given: int | None, default: int, minimum: int) -> int:
    return default if given is None else check_count(name, given, minimum)


_QUIET_SECONDS = 2.0
#: Set when Numba starts to compile, which it does only if its cache has no entry.
compiling = threading.Event()


def progress_bar(total: int, unit: str, show: bool) -> Any:
    """A bar that appears once the work proves slow.

    The text bar is used in Jupyter too, since it needs no widget extension.
    """
    from tqdm import tqdm

    hidden = {} if show else {"disable": True}
    return tqdm(total=total, unit=unit, delay=_QUIET_SECONDS, **hidden)


def announce_compiling(show: bool) -> None:
    """Say why nothing seems to happen."""
    if show and not os.environ.get("TQDM_DISABLE"):
        print(
            "Compiling the sampler. This happens once: later fits load it from disk.",
            file=sys.stderr,
            flush=True,
        )
