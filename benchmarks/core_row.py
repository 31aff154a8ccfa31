"""A row of the paper's Table 2 (7 matrices, 100 data sets of 5 rows): core and compiled.

Both run chains of the same length, and the times include the study's check of them. The
pooled prior has no compiled form, so it is set against compiled Model 2, which also
draws each φⱼ.
"""

from functools import partial
from typing import Any

import numpy as np

import hiwcov
from benchmarks.measuring import median_seconds, save, use_one_core
from hiwcov import core, study
from hiwcov.numerics import Array

DRAWS = 400  # as in the chapter on the tables


def pooled(beta: Array, phi: Array) -> Array:
    """Model 2, with each log φⱼ held to about 0.01 of their mean."""
    log_phi = np.log(phi)
    deviations = log_phi - log_phi.mean(axis=-1, keepdims=True)
    penalty = (deviations**2).sum(axis=-1) / (2 * 0.01**2)
    return -2 * np.log(beta) - log_phi.sum(axis=-1) - penalty


PRIORS = {
    "Model 2": (core.model_2(5), hiwcov.UnequalVariance()),
    "D&K": (core.daniels_kass(5), hiwcov.DanielsKass()),
    "Pooled": (core.Hyperprior(pooled, lower=6), hiwcov.UnequalVariance()),
}


def risks(prior: Any, **chain: Any) -> Any:
    estimators: dict[Any, Any] = {
        "prior": study.BayesEstimator(prior, "stein", **chain)
    }
    stein = {"stein": study.stein_loss}
    return study.risks(
        study.simulate(study.paper_matrices(), 5, estimators, stein, n_jobs=1)
    )


def measure(name: str, plain: Any, compiled: Any) -> dict[str, Any]:
    chain = {"draws": DRAWS, "warmup": 40, "chains": 1}
    works: dict[str, Any] = {
        "core": partial(risks, plain, **chain),
        "compiled": partial(risks, compiled, **chain),
    }
    works["compiled"]()
    return {"prior": name, "draws": DRAWS, **median_seconds(works, repeats=3)}


if __name__ == "__main__":
    use_one_core()
    save("core_row", [measure(name, *pair) for name, pair in PRIORS.items()])
