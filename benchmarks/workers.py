"""The paper's risk study by the fast routes, on one worker and on two."""

import time
from functools import partial
from typing import Any

from benchmarks.measuring import median_seconds, save
from hiwcov import study

REPLICATES = 100
REPEATS = 5  # wall-clock time varies far more than CPU time on a shared machine

if __name__ == "__main__":
    estimators = study.paper_estimators(draws=500, warmup=50, chains=1)
    run = partial(study.simulate, study.paper_matrices(), [5, 100], estimators)
    works: dict[str, Any] = {}
    for name, count in {"one": 1, "two": 2}.items():
        run(replicates=2, n_jobs=count)  # start the workers and load the compiled code
        works[name] = partial(run, replicates=REPLICATES, n_jobs=count)
    save("workers", [median_seconds(works, repeats=REPEATS, clock=time.perf_counter)])
