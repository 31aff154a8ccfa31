"""Draw small samples from large tables, and score estimators on them."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from hiwcov.numerics import Array
from hiwcov.numerics.arguments import check_count
from hiwcov.study.running import Jobs, read_sizes, run_tasks, stream

_UNSEEN_ROWS = 50
_MOST_TRIES = 1000
# An eigenvalue of a correlation matrix that is below this is zero but for rounding.
_ZERO = 1e-10


class Sample(NamedTuple):
    """A few random rows of a table, and what to judge an estimate from them by."""

    #: The rows to estimate from, in the table's own units.
    X: Array
    #: Fifty other rows.
    unseen: Array
    #: The covariance matrix of the whole table.
    truth: Array
    #: For an estimator that needs random numbers.
    seed: int
    #: How many samples were drawn to get this one.
    tries: int


def draw_sample(values: Array, rows: int, seeds: np.random.SeedSequence) -> Sample:
    """Draw ``rows`` rows, and again while they hold a constant column or exact relation.

    Ties in real columns give such samples by chance. Nothing in their rows shows that the
    relation does not hold in the whole table.
    """
    if rows + _UNSEEN_ROWS > len(values):
        raise ValueError(
            f"A sample of {rows} rows and {_UNSEEN_ROWS} unseen ones cannot be drawn "
            f"from a table of {len(values)}."
        )
    rng = np.random.default_rng(seeds)
    for tries in range(1, _MOST_TRIES + 1):
        taken = rng.choice(values, rows + _UNSEEN_ROWS, replace=False)
        X, unseen = taken[:rows], taken[rows:]
        if _has_full_rank(X):
            seed = int(rng.integers(2**32))
            return Sample(X, unseen, np.cov(values.T), seed, tries)
    raise ValueError(
        f"All {_MOST_TRIES} samples of {rows} rows held a gap, a constant column or an "
        "exact relation. Drop the rows or columns that cause it, or take more rows."
    )


def _has_full_rank(X: Array) -> bool:
    if not np.all(np.ptp(X, axis=0) > 0):
        return False
    rank = np.sum(np.linalg.eigvalsh(np.corrcoef(X.T)) > _ZERO)
    return bool(rank == min(len(X) - 1, X.shape[1]))


def score_samples(
    score: Callable[[Sample], pd.DataFrame],
    tables: Mapping[str, pd.DataFrame],
    sizes: int | Iterable[int],
    samples: int,
    *,
    seed: int = 0,
    n_jobs: Jobs = "auto",
    progress: bool = True,
) -> pd.DataFrame:
    """Stack what ``score`` returns for ``samples`` samples of each table at each size.

    The result is indexed by ``table``, ``rows`` and ``sample``, and then as ``score``
    indexes its own. A sample depends only on those three and on ``seed``, so separate
    calls score the same samples. ``n_jobs`` and ``progress`` are as for
    :func:`hiwcov.study.simulate`.
    """
    indices = range(check_count("samples", samples))
    sizes = read_sizes("sizes", sizes)
    values = {name: table.to_numpy(float) for name, table in tables.items()}
    cases = list(product(tables, sizes))
    tasks = [
        partial(
            _score_case,
            score,
            values[name],
            rows,
            [stream(seed, [name], rows, index) for index in indices],
        )
        for name, rows in cases
    ]
    results = run_tasks(tasks, n_jobs, progress)
    return pd.concat(results, keys=cases, names=["table", "rows"])


def _score_case(
    score: Callable[[Sample], pd.DataFrame],
    values: Array,
    rows: int,
    streams: list[np.random.SeedSequence],
) -> pd.DataFrame:
    scores = [score(draw_sample(values, rows, seeds)) for seeds in streams]
    return pd.concat(scores, keys=range(len(scores)), names=["sample"])
