"""Model 1 beside scikit-learn's LedoitWolf, with their other settings at the defaults."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from sklearn.covariance import LedoitWolf

from benchmarks.measuring import data, median_seconds, save, use_one_core
from hiwcov import EqualVariance, HierarchicalCovariance, ModelWarning

REPEATS = {(5, 5): 501, (1000, 500): 7, (200, 100_000): 7}


def floor(X: Any) -> None:
    """Centre the data, form the smaller of XᵀX and XXᵀ, and decompose it."""
    centred = X - X.mean(axis=0)
    tall = centred if len(X) >= X.shape[1] else centred.T
    np.linalg.eigh(tall.T @ tall)


def compare(X: Any) -> dict[str, Any]:
    n, p = X.shape
    works: dict[str, Any] = {
        "hiwcov": lambda: HierarchicalCovariance(EqualVariance()).fit(X),
        "ledoit_wolf": lambda: LedoitWolf().fit(X),
        "floor": partial(floor, X),
    }
    return {"p": p, "n": n, **median_seconds(works, REPEATS[p, n])}


if __name__ == "__main__":
    use_one_core()
    warnings.simplefilter("ignore", ModelWarning)  # the checks still run
    save("model1", [compare(data(p, n)) for p, n in REPEATS])
