"""Seconds from starting Python to a first result, imports and compiling included."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from typing import Any

from benchmarks.measuring import median_seconds, save, use_one_core

DATA = "from benchmarks.measuring import data; X = data(5, 5); "
FIT = DATA + "import hiwcov; hiwcov.fit(X, hiwcov.{}(), diagnose=False).covariance()"
NUTS = DATA + (
    "from benchmarks.nuts import sampler; "
    "sampler(X, (6, float('inf'), 2), False, 400, 4000)(0)"
)


def run(code: str, cache: str | None = None) -> None:
    """Run ``code`` in a new interpreter, with an empty Numba cache unless given one."""
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache or empty}
        subprocess.run([sys.executable, "-c", code], check=True, env=environment)


if __name__ == "__main__":
    use_one_core()
    with tempfile.TemporaryDirectory() as cache:
        works: dict[str, Any] = {
            "import hiwcov": partial(run, "import hiwcov"),
            "Model 1": partial(run, FIT.format("EqualVariance")),
            "NUTS, cold": partial(run, NUTS),
        }
        samplers = {
            "Model 2": "UnequalVariance",
            "Adaptive": "AdaptiveSpectrum",
            "Factor": "FactorTarget",
        }
        for name, prior in samplers.items():
            run(FIT.format(prior), cache)
            works[f"{name}, cold"] = partial(run, FIT.format(prior))
            works[f"{name}, cached"] = partial(run, FIT.format(prior), cache)
        seconds = median_seconds(works, repeats=3, clock=time.perf_counter)
    save("startup", [{"work": work, "seconds": s} for work, s in seconds.items()])
