"""Run Markov chains in worker threads, in short blocks, and show their progress.

Python runs signal handlers in the main thread alone. Numba crashes if one raises while
it takes in a generator, so no chain runs there, and Ctrl-C or a timeout is always safe.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from hiwcov.numerics import Array
from hiwcov.numerics.arguments import Seed, check_count, generator
from hiwcov.numerics.memory import check_memory

#: Fills its first argument with one record a row; the second is True during warm-up.
Advance = Callable[[Array, bool], None]

#: A block of this cost takes some hundredths of a second.
FLOPS_PER_BLOCK = 5e7
# Below this many blocks in a chain, a second thread saves nothing that one would notice.
_BLOCKS_FOR_THREADS = 4
# The record, and the copies made of it as chains, estimates and diagnostics.
_COPIES_KEPT = 5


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


def _setting(name: str, given: int | None, default: int, minimum: int) -> int:
    return default if given is None else check_count(name, given, minimum)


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
    records = np.empty((chains, draws, width))
    seeds = generator(sampling.seed).integers(2**63, size=chains)
    jobs = [
        run_chain(start(np.random.default_rng(seed)), warmup, kept, flops)
        for seed, kept in zip(seeds, records, strict=True)
    ]
    is_long = warmup + draws >= _BLOCKS_FOR_THREADS * _block(flops)
    threads = allowed_threads() if is_long else 1
    run_in_threads(jobs, threads, chains * (warmup + draws), sampling.progress)
    return records


def run_chain(
    advance: Advance, warmup: int, kept: Array, flops: float
) -> Iterator[int]:
    """A job for ``run_in_threads`` that warms a chain up, and then fills ``kept``."""
    block = _block(flops)
    for done in range(0, warmup, block):
        size = min(block, warmup - done)
        advance(np.empty((size, kept.shape[1])), True)
        yield size
    for done in range(0, len(kept), block):
        part = kept[done : done + block]
        advance(part, False)
        yield len(part)


def _block(flops: float) -> int:
    """The iterations in a block. The least of them costs about 2,000 flops."""
    return max(1, int(FLOPS_PER_BLOCK / (flops + 2000)))


def run_in_threads(
    jobs: list[Iterator[int]], threads: int = 1, total: int = 0, progress: bool = False
) -> None:
    """Run generators that call kernels to their end, each in a worker thread.

    A job yields, after each short block of work, how many of the ``total`` draws it has
    added. Ctrl-C, or an error in any job, stops them all at their next yield.
    """
    stopped = threading.Event()
    done = [0] * len(jobs)

    @one_blas_thread()  # MKL keeps a limit for each thread
    def run(job: int) -> None:
        while not stopped.is_set() and (count := next(jobs[job], None)) is not None:
            done[job] += count

    pool = _pool(os.getpid(), threading.get_ident(), threads)
    with one_blas_thread(), progress_bar(total, "draw", progress) as bar:
        try:
            pending = {pool.submit(run, job) for job in range(len(jobs))}
            while pending:
                # In short waits, since Windows cannot interrupt an endless one.
                ended, pending = wait(pending, 0.1, FIRST_EXCEPTION)
                for future in ended:
                    future.result()
                bar.desc = "" if any(done) else "Compiling, on first use only"
                bar.update(sum(done) - bar.n)
        finally:
            stopped.set()


@lru_cache(maxsize=16)
def _pool(process: int, caller: int, threads: int) -> ThreadPoolExecutor:
    """Starting a thread costs as much as a short chain, so each caller keeps its own."""
    return ThreadPoolExecutor(threads)


def progress_bar(total: int, unit: str, show: bool) -> Any:
    """A bar that appears once the work has taken two seconds.

    The text bar is used in Jupyter too, since it needs no widget extension.
    """
    from tqdm import tqdm

    hidden = {} if show else {"disable": True}  # so that TQDM_DISABLE is obeyed
    return tqdm(total=total, unit=unit, delay=2, **hidden)


@lru_cache(maxsize=1)
def _blas(modules_loaded: int) -> Any:
    """Finding the libraries takes milliseconds, so look again only after an import."""
    return ThreadpoolController().select(user_api="blas")


def allowed_threads() -> int:
    """As many as BLAS may use, which OMP_NUM_THREADS, threadpoolctl and joblib set."""
    counts = [library["num_threads"] for library in _blas(len(sys.modules)).info()]
    return min(counts, default=os.cpu_count() or 1)


_lock = threading.Lock()
_limits: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS rounds differently on more threads, so hold it to one.

    Fits may overlap, and end in any order. Each undoes the latest limit, and not its
    own, so the last to end restores what the first found.
    """
    with _lock:
        _limits.append(_blas(len(sys.modules)).limit(limits=1))
    try:
        yield
    finally:
        with _lock, _limits.pop():  # leaving a limit's block undoes it
            pass
