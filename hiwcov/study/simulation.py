"""Frequentist risks by simulation."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import product
from os import PathLike
from typing import Any, Literal

import numpy as np
import pandas as pd

from hiwcov import core
from hiwcov.data.tables import read_table
from hiwcov.exceptions import warn
from hiwcov.numerics import Array
from hiwcov.numerics.arguments import check_count
from hiwcov.numerics.memory import batches, check_memory
from hiwcov.priors import DanielsKass, EqualVariance, UnequalVariance
from hiwcov.study import settling
from hiwcov.study.losses import LOSSES, Loss
from hiwcov.study.running import (
    Callables,
    Jobs,
    names_of,
    read_keys,
    read_names,
    read_sizes,
    run_tasks,
)
from hiwcov.study.scoring import score
from hiwcov.study.stacks import is_bayes

MOST_REPLICATES = 1_000_000
_WRAPPING = (
    "Wrap a prior in study.BayesEstimator, and a scikit-learn estimator as "
    "lambda X: LedoitWolf().fit(X).covariance_."
)


def simulate(
    matrices: Mapping[Any, Any],
    sample_sizes: int | Iterable[int],
    estimators: Callables,
    losses: Mapping[Any, Loss] | None = None,
    *,
    replicates: int | range = 100,
    seed: int = 0,
    n_jobs: Jobs = "auto",
    progress: bool = True,
    check_chains: bool | Literal["auto"] = "auto",
    checkpoint: str | PathLike[str] | None = None,
) -> pd.DataFrame:
    """Score every estimator under every loss on the same simulated data sets.

    Parameters
    ----------
    matrices : dict of name to positive definite matrix
        The rows of each data set are drawn from N(0, matrix).
    sample_sizes : int or list of int
    estimators : dict of name to callable
        Each maps an (n, p) array to a (p, p) estimate. One with a parameter named
        ``seed`` gets its own integer for each data set. Under a tuple of names, a
        callable returns as many estimates.
    losses : dict of name to callable, default ``LOSSES``
        Each is called as ``loss(estimate, truth)``.
    replicates : int or range
        The number of data sets for each matrix and sample size, up to a million, or their
        numbers. The results for ``range(20)`` and ``range(20, 40)``, joined by
        ``pandas.concat``, are those for 40.
    seed : int
        A data set depends only on this, the matrix and its name, n and the replicate. An
        estimator's random numbers depend also on its name, and on nothing else.
    n_jobs : int or "auto"
        joblib's number of workers; -1 is all. ``"auto"`` is the number set by
        ``joblib.parallel_config``, or else all. Neither it nor the backend changes the
        results.
    progress : bool
        Show a progress bar if the study takes more than two seconds.
    check_chains : "auto" or bool
        Whether to check the chains of each :class:`BayesEstimator`. ``"auto"`` checks all
        but the paper's own protocol, which is its priors under ``method="gibbs"`` with
        chains as long as its own.
    checkpoint : path of a folder, optional
        Where to keep finished work. The same call then goes on from there, even after its
        process was killed. Delete the folder to start afresh.

    Returns
    -------
    DataFrame
        One row for each ``matrix``, ``n``, ``replicate``, ``estimator`` and ``loss``,
        with its ``value``. Where an estimator or a loss failed, the value is NaN and
        ``error`` holds the reason; a warning counts such rows. If the check of the
        chains objects to a risk, one more column, ``unsettled``, is True in its rows.

    Warns
    -----
    ConvergenceWarning
        Once, if any risk is unsettled. :func:`risks`, :func:`compare` and
        :func:`risk_table` then mark it.

    Notes
    -----
    A risk is *unsettled* if the draws for its median data set are worth fewer than 20
    independent ones, as in a chain that is frozen, still drifting or too short. The check
    cannot see a mode that no chain finds, so give a prior that may have several modes
    several ``chains``. It leaves out a subclass that defines its own ``__call__``.

    A checkpoint files each piece of work under its settings, the package's code, and the
    code of the estimator and the losses, with every function and value of yours that they
    use. So an edit recomputes what it affects, and so does a function that changes a
    global value, as by refitting one shared estimator. It does not notice a change in a
    file that your function reads, in a variable that it looks up by a string, or in an
    installed library that keeps its version. The folder holds pickles, so use only one
    that you trust.

    Examples
    --------
    >>> from hiwcov import study
    >>> losses = study.simulate(
    ...     {"identity": np.eye(3)}, 10, {"mle": study.mle}, replicates=400, n_jobs=1
    ... )
    >>> risk = study.risks(losses).loc["identity", 10, "mle", "frobenius"]
    >>> bool(abs(risk["risk"] - (3 + 3**2) / 10) < 3 * risk["se"])
    True
    """
    if check_chains not in ("auto", True, False):
        raise ValueError(
            f"check_chains must be 'auto', True or False; got {check_chains!r}."
        )
    losses = LOSSES if losses is None else losses
    seed = check_count("seed", seed, 0)
    numbers = _read_replicates(replicates)
    levels: dict[str, Any] = {
        "matrix": read_keys("matrices", matrices),
        "n": read_sizes("sample_sizes", sample_sizes),
        "replicate": numbers,
        "estimator": read_names("estimators", estimators, _WRAPPING),
        "loss": read_keys("losses", losses, "It is called as loss(estimate, truth)."),
    }
    shape = [len(level) for level in levels.values()]
    check_memory(10 * math.prod(shape), "The table", "Run the study in parts.")
    truths = [(name, _read_truth(name, matrix)) for name, matrix in matrices.items()]

    # 1. Cut the study into tasks, each of one estimator and data sets of one shape.
    tasks, places = [], []
    for (key, estimator), (j, n) in product(estimators.items(), enumerate(levels["n"])):
        check = _is_checked(estimator, check_chains)
        work = partial(score, key, estimator, list(losses.values()), check, seed, n)
        columns = [levels["estimator"].index(name) for name in names_of(key)]
        for rows, part in _pieces(key, estimator, truths, n, shape):
            tasks.append(partial(work, [truths[i] for i in rows], numbers[part]))
            places.append(np.ix_(rows, [j], range(len(numbers))[part], columns))

    # 2. Run them, and put each one's results in their place.
    values, errors, worths = np.empty(shape), np.empty(shape, object), np.empty(shape)
    results = run_tasks(tasks, n_jobs, progress, checkpoint)
    for place, result in zip(places, results, strict=True):
        values[place], errors[place], worths[place] = result
    table = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(False)
    for column in "matrix", "estimator", "loss":  # keeps the user's order in tables
        table[column] = pd.Categorical(table[column], levels[column])
    table["value"] = values.ravel()
    table["error"] = pd.array(errors.ravel(), dtype="string")

    # 3. Say what went wrong.
    failures = table.dropna(subset="error")
    for name, failed in failures.groupby("estimator", observed=True):
        count = len(failed.drop_duplicates(["matrix", "n", "replicate"]))
        warn(
            f"Estimator {name!r} could not be scored on {count} of {math.prod(shape[:3])} "
            f"data sets. The first error was {failed['error'].iloc[0]!r}; see the 'error' "
            "column."
        )
    settling.mark(table, pd.Series(worths.ravel()))
    return table


def _pieces(
    key: Any, estimator: Any, truths: list[tuple[Any, Array]], n: int, shape: list[int]
) -> Iterable[tuple[list[int], slice]]:
    """For each of an estimator's tasks, the places of its matrices and replicates."""
    widths = [len(truth) for _, truth in truths]
    groups = [[i] for i in range(len(truths))]
    # Enough tasks to share out and to checkpoint, even if the estimator is slow.
    most = min(math.prod(shape[:3]) / 32, 100)
    if is_bayes(estimator) and isinstance(estimator.prior, core.Hyperprior):
        if wrong := set(widths) - {estimator.prior.p} if estimator.prior.p else None:
            raise ValueError(
                f"The prior of estimator {key!r} was made for p = {estimator.prior.p} "
                f"columns, but a matrix has {min(wrong)}. Give matrices of each size a "
                "study and a prior of their own."
            )
        # At p = 5 the fixed cost of the core's sweep is that of about 80 chains.
        groups = [np.flatnonzero(np.equal(widths, p)).tolist() for p in set(widths)]
        most = 400 if estimator.options.get("chains") == 1 else 100
    for rows in groups:
        p, count = widths[rows[0]], shape[2]
        size = math.ceil(count / math.ceil(count * len(rows) / most))
        size = batches(size, len(rows) * (n + p) * p)[0].stop
        yield from ((rows, slice(k, k + size)) for k in range(0, count, size))


def _is_checked(estimator: Any, check_chains: bool | str) -> bool:
    if not (check_chains and is_bayes(estimator)):
        return False
    options = estimator.options
    is_protocol = (
        type(estimator.prior) in (EqualVariance, UnequalVariance, DanielsKass)
        and options.get("method") == "gibbs"
        and options.get("draws") not in range(15_000)
        and options.get("warmup") not in range(5_000)
    )
    return not (is_protocol and check_chains == "auto")


def _read_replicates(given: int | range) -> range:
    numbers = (
        given if isinstance(given, range) else range(check_count("replicates", given))
    )
    if not (numbers and 0 <= numbers[0] <= numbers[-1] < MOST_REPLICATES):
        raise ValueError(
            f"replicates must be at most {MOST_REPLICATES:,}, or a rising range within "
            f"that many that is not empty; got {given}."
        )
    return numbers


def _read_truth(name: Any, matrix: Any) -> Array:
    truth = read_table(matrix, f"matrix {name!r}")[0]
    problem = f"Matrix {name!r} must be square, symmetric and positive definite."
    try:
        deviations = np.linalg.norm(np.linalg.cholesky(truth), axis=1)
    except np.linalg.LinAlgError as error:
        raise ValueError(problem) from error
    if np.any(np.abs(truth - truth.T) > 1e-8 * np.outer(deviations, deviations)):
        raise ValueError(problem)
    return truth
