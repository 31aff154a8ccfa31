"""How much room the collapsed sampler has left: the cost and the worth of one sweep."""

from functools import partial
from typing import Any

import numpy as np
from arviz_stats.base import array_stats
from scipy.linalg import lapack

import hiwcov
from benchmarks.measuring import data, hiwcov_chains, median_seconds, save, use_one_core

PRIORS = {"Model 2": hiwcov.UnequalVariance(), "D&K": hiwcov.DanielsKass()}
#: The p, n and correlation at which NUTS comes nearest.
CASES = [(13, 20, 0.5), (50, 100, 0.0), (50, 100, 0.5)]
DRAWS, SWEEPS = 4000, 4400  # of a default fit


def invert(matrix: Any) -> None:
    for _ in range(SWEEPS):
        lapack.dpotri(lapack.dpotrf(matrix)[0])


def measure(name: str, p: int, n: int, correlation: float) -> dict[str, Any]:
    X = data(p, n, correlation)
    run = partial(hiwcov_chains, X, PRIORS[name], 1)
    ess = array_stats.ess(np.moveaxis(run(), -1, 0)).min()
    works = {"sweeps": run, "inversions": partial(invert, X.T @ X + np.eye(p))}
    sweeps, inversions = median_seconds(dict(works), repeats=5).values()
    case = {"prior": name, "p": p, "n": n, "correlation": correlation}
    return case | {"ess_per_draw": ess / DRAWS, "inversions": sweeps / inversions}


if __name__ == "__main__":
    use_one_core()
    save("sweeps", [measure(name, *case) for name in PRIORS for case in CASES])
