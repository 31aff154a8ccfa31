"""Run Markov chains in short blocks, so that progress shows and Ctrl-C is heard."""

import signal
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hiwcov.numerics.arguments import check_count
from hiwcov.numerics.memory import check_memory
from hiwcov.numerics.progress import progress_bar
from hiwcov.numerics.seeds import Seed, generator
from hiwcov.numerics.types import Array

#: Fills its first argument with one record a row; the second is True during warm-up.
Advance = Callable[[Array, bool], None]

_FLOPS_PER_BLOCK = 5e7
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

    def lengths(self, draws: int, warmup: int) -> tuple[int, int, int]:
        """The draws, warm-up and chains to run, given the method's defaults."""
        return (
            _setting("draws", self.draws, draws, 1),
            _setting("warmup", self.warmup, warmup, 0),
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
    of one iteration. Each chain has its own stream of random numbers.
    """
    draws, warmup, chains = sampling.lengths(draws, warmup)
    check_memory(
        _COPIES_KEPT * chains * draws * width,
        f"{chains} chains of {draws:,} draws",
        "Ask for fewer draws or chains.",
    )
    block = max(1, int(_FLOPS_PER_BLOCK / (flops + 2000)))
    records = np.empty((chains, draws, width))
    discarded = np.empty((min(block, warmup), width))
    seeds = generator(sampling.seed).integers(2**63, size=chains)
    with progress_bar(chains * (warmup + draws), "draw", sampling.progress) as bar:
        for record, seed in zip(records, seeds, strict=True):
            advance = start(np.random.default_rng(seed))
            for done in range(0, warmup, block):
                _uninterrupted(advance, discarded[: warmup - done], True)
                bar.update(min(block, warmup - done))
            for done in range(0, draws, block):
                _uninterrupted(advance, record[done : done + block], False)
                bar.update(min(block, draws - done))
    return records


def _uninterrupted(advance: Advance, records: Array, warming_up: bool) -> None:
    """Run one block, and hold Ctrl-C until it ends.

    Numba runs Python code to take in a generator, and crashes if that is interrupted.
    The price is that Ctrl-C also waits for the few seconds of a first compilation.
    """
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() != threading.main_thread():
        return advance(records, warming_up)
    held: list[tuple[Any, ...]] = []
    signal.signal(signal.SIGINT, lambda *received: held.append(received))
    try:
        advance(records, warming_up)
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(*held[0])


def _setting(name: str, given: int | None, default: int, minimum: int) -> int:
    return default if given is None else check_count(name, given, minimum)
