"""The time of one fit on each chosen real table, for the priors and their rivals.

A rival's time includes the cross-validation of its setting, but not of its width or tails.
The priors run the chapter's short chain, except in the rows marked as a default call.
"""

from functools import partial
from typing import Any

import numpy as np

import hiwcov
from benchmarks.measuring import save, timed, use_one_core
from hiwcov.extensions.holdout.contest import fill_gaps, make_splits
from hiwcov.extensions.holdout.rivals import RIVALS
from hiwcov.extensions.holdout.tables import SOURCES, load
from hiwcov.extensions.holdout.tuning import tune

CHAIN = {"draws": 200, "warmup": 100, "chains": 1, "diagnose": False}
WITH_DEFAULTS = [("wine", "few"), ("tumours", "enough")]


def estimate(X: Any, prior: Any, **options: Any) -> Any:
    missing = "infer" if np.isnan(X).any() else "raise"
    return hiwcov.fit(X, prior, missing=missing, **options).covariance()


def works(X: Any, with_defaults: bool) -> dict[str, Any]:
    filled, factor = fill_gaps(X), hiwcov.FactorTarget(3)
    chosen = {
        name: partial(tune, rival, filled, ("plain",))
        for name, rival in RIVALS.items()
        if rival.scaled
    }
    chosen["Model 2"] = partial(estimate, X, hiwcov.UnequalVariance(), **CHAIN)
    chosen["Factor"] = partial(estimate, X, factor, **CHAIN)
    chosen["Factor-t"] = partial(estimate, X, factor, tails="student", **CHAIN)
    if with_defaults:
        chosen["Model 2, default call"] = partial(estimate, X, hiwcov.UnequalVariance())
        chosen["Factor-t, default call"] = partial(estimate, X, factor, tails="student")
    return chosen


def measure() -> list[dict[str, Any]]:
    splits, rows = (
        make_splits({name: load(name).drop_duplicates() for name in SOURCES}, 1, 40, 0),
        [],
    )
    for case in ("wine", "few"), ("wine", "enough"), ("air", "enough"):  # compiles
        for work in works(splits[case][0].train, True).values():
            work()
    for (table, size), (part,) in splits.items():
        n, p = part.train.shape
        for name, work in works(part.train, (table, size) in WITH_DEFAULTS).items():
            facts = {"table": table, "size": size, "rows": n, "p": p, "estimator": name}
            rows.append(facts | {"seconds": timed(work)[0]})
    return rows


if __name__ == "__main__":
    use_one_core()
    save("tables", measure())
