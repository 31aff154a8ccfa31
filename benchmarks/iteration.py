"""One iteration of the paper's sampler on one chain: compiled, and in the core."""

from functools import partial
from typing import Any

import numpy as np

import hiwcov
from benchmarks.measuring import data, median_seconds, save, use_one_core
from hiwcov import core

PLAIN_ITERATIONS, COMPILED_ITERATIONS = 2000, 200_000

if __name__ == "__main__":
    use_one_core()
    X = data(5, 5)
    options = {"assume_centered": True, "diagnose": False, "warmup": 0, "chains": 1}
    compiled = partial(hiwcov.fit, X, hiwcov.UnequalVariance(), method="gibbs")
    plain = partial(core.sample, X.T @ X, 5, core.model_2(5), np.random.default_rng(0))
    works: dict[str, Any] = {
        "plain": partial(plain, PLAIN_ITERATIONS, 0, core.gibbs_sweep),
        "compiled": partial(compiled, draws=COMPILED_ITERATIONS, **options),
    }
    works["compiled"]()
    seconds = median_seconds(works, repeats=5)
    row = {
        "plain": seconds["plain"] / PLAIN_ITERATIONS,
        "compiled": seconds["compiled"] / COMPILED_ITERATIONS,
    }
    save("iteration", [row])
