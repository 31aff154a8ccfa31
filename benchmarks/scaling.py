"""Time and peak memory as n, p and the number of draws grow tenfold."""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import hiwcov
from benchmarks.measuring import data, save, timed, use_one_core

PRIORS = {"Model 1": hiwcov.EqualVariance(), "Model 2": hiwcov.UnequalVariance()}
CASES = [
    *(("Model 1", 100, n, 0) for n in (1000, 10_000, 100_000, 1_000_000)),
    *(("Model 1", p, 1000, 0) for p in (1000, 10_000)),
    *(("Model 2", 100, 200, draws) for draws in (500, 5000)),
]
REPEATS = 3


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def measure(name: str, p: int, n: int, draws: int) -> dict[str, Any]:
    """One case. Its memory is the rise in the process's peak once the data exist."""
    options: dict[str, Any] = {"draws": draws, "chains": 1} if draws else {}

    def fit(X: Any) -> hiwcov.Posterior:
        return hiwcov.fit(X, PRIORS[name], diagnose=False, **options)

    fit(data(3, 10)).covariance("stein")  # imports and compiled code
    X = data(p, n)
    before = peak_megabytes()
    row: dict[str, Any] = {"prior": name, "p": p, "n": n, "draws": draws}
    stages = {"fit": lambda: fit(X), "estimate": lambda: fit(X).covariance("stein")}
    for stage, work in stages.items():
        row[f"{stage}_seconds"] = np.median([timed(work)[0] for _ in range(REPEATS)])
        row[f"{stage}_megabytes"] = peak_megabytes() - before
    return row


if __name__ == "__main__":
    use_one_core()
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:
        rows = [fresh.submit(measure, *case).result() for case in CASES]
    save("scaling", rows)
