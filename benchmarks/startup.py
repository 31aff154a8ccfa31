"""Seconds from starting Python to a first result, imports and compiling included."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from typing import Any

from benchmarks.measuring import save, timed, use_one_core

DATA = "from benchmarks.measuring import data; X = data(5, 5); "
MODEL_1 = DATA + "import hiwcov; hiwcov.fit(X, hiwcov.EqualVariance()).covariance()"
# A call as a reader would make it, with its diagnostics and intervals.
WINES = (
    "import warnings, hiwcov; from sklearn.datasets import load_wine; "
    "warnings.simplefilter('ignore'); table = load_wine(as_frame=True).data[:20]; "
    "posterior = hiwcov.fit(table, {}); "
    "posterior.covariance(); posterior.interval('correlation')"
)
NUTS = DATA + (
    "from benchmarks.nuts import sampler; "
    "sampler(X, (6, float('inf'), 2), False, 400, 4000)(0)"
)
PROGRAMS = {
    "import hiwcov": "import hiwcov",
    "Model 1": MODEL_1,
    "NUTS": NUTS,
    "The default": WINES.format(""),
    "Student factor": WINES.format("hiwcov.FactorTarget(3), tails='student'"),
}


def measure(name: str, code: str) -> dict[str, Any]:
    """Run ``code`` twice in a new interpreter, the first time with an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-c", code]
        run = partial(subprocess.run, command, check=True, env=environment)
        first, later = (timed(run, time.perf_counter)[0] for _ in range(2))
    return {"work": name, "first": first, "later": later}


if __name__ == "__main__":
    use_one_core()
    save("startup", [measure(*program) for program in PROGRAMS.items()])
