"""Effective samples per CPU second: our samplers, NUTS and the paper's chain."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from arviz_stats.base import array_stats

import hiwcov
from benchmarks import nuts
from benchmarks.measuring import data, hiwcov_chains, save, timed, use_one_core

PRIORS: dict[str, Any] = {
    "Model 2": hiwcov.UnequalVariance(),
    "D&K": hiwcov.DanielsKass(),
    "Factor": hiwcov.FactorTarget(),
}
# The draws in each of four chains of the paper's sampler, about a second in all.
PAPER_DRAWS = {(5, 5): 200_000, (5, 100): 200_000}
#: The prior, p, n and the correlation. Tall and correlated data suit NUTS best.
CASES = [
    ("Model 2", 5, 5, 0.0),
    ("Model 2", 50, 100, 0.5),
    ("D&K", 5, 100, 0.0),
    ("D&K", 200, 20, 0.5),
    ("Factor", 20, 250, 0.5),
]
REPEATS = 3
# A long chain, so that NUTS pays less for its warm-up than hiwcov does.
NUTS_WARMUP, NUTS_DRAWS = 400, 5000
# With more columns than this it is shorter, and a dense mass matrix cannot be learnt.
MANY_COLUMNS, FEWER_NUTS_DRAWS = 50, 2000
# The paper's chain is far slower than this to forget, so thinning loses no ESS.
THINNING = 10
LARGEST_Z = 5.0  # some thousands of differences are tested


def measure(run: Callable[[int], Any]) -> tuple[float, Any]:
    """The median of the least bulk ESS per second, and all the chains, by parameter."""
    rates, chains = [], []
    for seed in range(1, REPEATS + 1):
        seconds, draws = timed(partial(run, seed))
        chains.append(np.moveaxis(draws, -1, 0))
        rates.append(array_stats.ess(chains[-1]).min() / seconds)
    return float(np.median(rates)), np.concatenate(chains, axis=1)


def largest_z(ours: Any, theirs: Any) -> float:
    """The worst disagreement in a mean or a variance, in Monte Carlo errors."""
    centre = ours.mean(axis=(1, 2), keepdims=True)
    a, b = (np.concatenate([x, (x - centre) ** 2]) for x in (ours, theirs))
    error = np.hypot(array_stats.mcse(a), array_stats.mcse(b))
    return float(np.abs((a.mean(axis=(1, 2)) - b.mean(axis=(1, 2))) / error).max())


def compare(name: str, p: int, n: int, correlation: float) -> dict[str, Any]:
    X, prior = data(p, n, correlation), PRIORS[name]
    hiwcov_chains(X, prior, 0, draws=10, warmup=0)  # compile
    ours, our_draws = measure(partial(hiwcov_chains, X, prior))
    row: dict[str, Any] = {"prior": name, "p": p, "n": n, "correlation": correlation}
    row |= {"hiwcov": ours, "nuts": 0.0}
    variants: list[tuple[bool, Any]] = [(False, None), (True, None)][
        : 1 + (p <= MANY_COLUMNS)
    ]
    if name == "Factor":
        variants = [(False, "centred"), (False, "standardised")]
    length = NUTS_DRAWS if p <= MANY_COLUMNS else FEWER_NUTS_DRAWS
    for dense, factor in variants:
        run = nuts.sampler(X, prior.beta_prior(p), dense, NUTS_WARMUP, length, factor)
        rate, their_draws = measure(run)
        if rate > row["nuts"]:
            row |= {"nuts": rate, "z": largest_z(our_draws, their_draws)}
    if row["z"] > LARGEST_Z:
        raise AssertionError(f"NUTS reaches another posterior: {row}")
    if not correlation and (draws := PAPER_DRAWS.get((p, n))):
        paper = partial(hiwcov_chains, X, prior, step=THINNING, method="gibbs")
        paper(0, draws=10, warmup=0)  # compile
        row["paper"] = measure(partial(paper, draws=draws, warmup=draws // 10))[0]
    return row


if __name__ == "__main__":
    use_one_core()
    save("samplers", [compare(*case) for case in CASES])
