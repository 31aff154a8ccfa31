"""The default prior beside Model 2, where it regresses no column and where it does many.

Each time is of a fit and its estimate for Stein's loss, with and without the diagnostics.
"""

import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import hiwcov
from benchmarks.measuring import data, median_seconds, save, use_one_core

PRIORS = {"default": hiwcov.RegressedColumns(), "model2": hiwcov.UnequalVariance()}
#: The repeats for each number of columns.
REPEATS = {5: 41, 20: 11, 100: 3}


def graded(p: int, n: int, condition: float) -> Any:
    """Rows whose covariance has random axes, and eigenvalues that fall geometrically."""
    rng = np.random.default_rng(0)
    deviations = np.sqrt(np.geomspace(1, 1 / condition, p))
    axes = stats.ortho_group.rvs(p, random_state=rng)
    return rng.standard_normal((n, p)) * deviations @ axes


def estimate(X: Any, prior: Any, diagnose: bool) -> None:
    hiwcov.fit(X, prior, diagnose=diagnose).covariance("stein")


def compare(name: str, X: Any) -> dict[str, Any]:
    n, p = X.shape
    regressed = hiwcov.fit(X, draws=10, warmup=0, diagnose=False).regressed
    works: dict[str, Any] = {}
    for key, prior in PRIORS.items():
        works[key] = partial(estimate, X, prior, diagnose=True)
        works[f"{key}_bare"] = partial(estimate, X, prior, diagnose=False)
    case = {"data": name, "p": p, "n": n, "regressed": len(regressed)}
    return case | median_seconds(works, REPEATS[p])


if __name__ == "__main__":
    use_one_core()
    warnings.simplefilter("ignore", hiwcov.ModelWarning)  # the checks still run
    rows = [compare("correlated", data(p, 2 * p, 0.5)) for p in REPEATS]
    save("default", [*rows, compare("graded", graded(100, 200, 1e6))])
