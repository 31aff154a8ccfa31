"""What the benchmarks share: their data, their clock and their results."""

import os
import platform
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
    "TQDM_DISABLE": "1",
}
_PACKAGES = ["numpy", "scipy", "numba", "scikit-learn", "jax", "numpyro"]


def data(p: int, n: int, correlation: float = 0.0) -> Any:
    """Equally correlated columns whose variances fall as in the paper's matrix B."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((n, p))
    if correlation:
        values += np.sqrt(correlation / (1 - correlation)) * rng.standard_normal((n, 1))
    values *= np.sqrt((1 - correlation) * 0.75 ** np.linspace(0, 4, p))
    return values


def hiwcov_chains(X: Any, prior: Any, seed: int, step: int = 1, **options: Any) -> Any:
    """Draws of log β, log φ and any log‖z‖², of shape (chain, draw, parameter)."""
    import hiwcov  # here, so that NUTS starts up without it

    chains = hiwcov.fit(
        X, prior, assume_centered=True, diagnose=False, seed=seed, **options
    ).chains
    parts = [chains["beta"][:, ::step], chains["phi"][:, ::step]]
    if "loadings" in chains:
        parts.append((chains["loadings"][:, :, 0] ** 2 / chains["phi"]).sum(axis=2))
    return np.log(np.dstack(parts))


def use_one_core() -> None:
    """Keep this process and its children on one core, where the system allows it."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def timed(
    work: Callable[[], Any], clock: Callable[[], float] = time.process_time
) -> tuple[float, Any]:
    """The seconds that ``work`` takes, and its result."""
    started = clock()
    result = work()
    return clock() - started, result


def median_seconds(
    works: dict[str, Callable[[], Any]],
    repeats: int,
    clock: Callable[[], float] = time.process_time,
) -> dict[str, float]:
    """Time the works in turn, so that a drift in the machine's speed hits all alike."""
    seconds = [
        [timed(work, clock)[0] for work in works.values()] for _ in range(repeats)
    ]
    return dict(zip(works, np.median(seconds, axis=0), strict=True))


def save(name: str, rows: list[dict[str, Any]]) -> None:
    """Print a table, and store it under a first line that describes the machine."""
    import pandas as pd

    from hiwcov.study.timings import FOLDER

    table = pd.DataFrame(rows)
    print(f"\n{name}\n{table.to_string(index=False)}", flush=True)
    text = table.to_csv(index=False, float_format="%.5g")
    (FOLDER / f"{name}.csv").write_text(f"# {_machine()}\n{text}", encoding="utf-8")


def _machine() -> str:
    processor, cpuinfo = platform.processor(), Path("/proc/cpuinfo")
    if cpuinfo.exists():
        lines = cpuinfo.read_text().splitlines()
        names = (line.partition(":")[2] for line in lines if "model name" in line)
        processor = next(names, processor).strip()
    software = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    return (
        f"{processor}, {platform.system()} {platform.machine()}, "
        f"Python {platform.python_version()}, {software}"
    )
