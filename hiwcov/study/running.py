"""What the simulation and the backtest share: calling users' named functions.

The results are the same on whichever joblib backend is in force.
"""

import inspect
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from hiwcov.compiled.chains import one_blas_thread, progress_bar
from hiwcov.data.labels import check_unique
from hiwcov.numerics import Array
from hiwcov.numerics.arguments import check_count

#: A tuple of names stands for a callable that returns as many results.
Callables = dict[Any, Callable[..., Any]]
Jobs: TypeAlias = int | Literal["auto"] | None

_TASKS_PER_WORKER_AND_ROUND = 4


def check_named(what: str, given: Any, advice: str | None = None) -> None:
    """Require a non-empty dict; with ``advice``, require that it holds functions."""
    if not isinstance(given, Mapping) or not given:
        raise TypeError(f"{what} must be a non-empty dict that gives each one a name.")
    for name, entry in given.items():
        if advice and not callable(entry):
            raise TypeError(
                f"{what}[{name!r}] must be a function; got {type(entry).__name__}. "
                + advice
            )


def read_sizes(what: str, given: int | Iterable[int], each: str) -> list[int]:
    """One or more different counts of rows; errors call one of them ``each``."""
    sizes = list(given) if isinstance(given, Iterable) else [given]
    if not sizes:
        raise ValueError(f"{what} is empty; give at least one.")
    sizes = [check_count(each, size) for size in sizes]
    check_unique(pd.Index(sizes), what)
    return sizes


def names_of(key: Any) -> tuple[Any, ...]:
    """The names of the results that one entry returns."""
    return key if isinstance(key, tuple) else (key,)


def all_names(what: str, callables: Callables) -> list[Any]:
    names = [name for key in callables for name in names_of(key)]
    check_unique(pd.Index(names), what)
    return names


def stream(seed: int, names: Iterable[Any], *numbers: int) -> np.random.SeedSequence:
    """Random numbers keyed by names, so that adding an entry moves no other's."""
    words = [zlib.crc32(str(name).encode()) for name in names]
    return np.random.SeedSequence(seed, spawn_key=(*words, *numbers))


def integer_seed(seeds: np.random.SeedSequence) -> int:
    return int(seeds.generate_state(1)[0])


class Entry:
    """A named function, whose signature is inspected once for all its calls."""

    def __init__(self, key: Any, function: Callable[..., Any]) -> None:
        self.key = key
        self.names = names_of(key)
        self.function: Any = function
        self._seeded = _takes_seed(function)

    def __call__(self, X: Array, seeds: np.random.SeedSequence) -> tuple[Any, ...]:
        """One result for each name, from a copy of X and a seed if it takes one."""
        options = {"seed": integer_seed(seeds)} if self._seeded else {}
        return self._named(self.function(X.copy(), **options))

    def on_each(
        self, X: Array, seeds: Sequence[np.random.SeedSequence]
    ) -> Iterator[tuple[Any, ...]]:
        """The same for each data set of a stack, with any error in place of a result."""
        known = [None] * len(X)
        if hasattr(self.function, "on_each"):
            with suppress(Exception):  # one at a time, each error finds its data set
                known = self.function.on_each(X, [*map(integer_seed, seeds)])
        for result, data, seed in zip(known, X, seeds, strict=True):
            yield self.attempt(data, seed, known=result)

    def attempt(
        self, X: Array, seeds: np.random.SeedSequence, known: Any = None
    ) -> tuple[Any, ...]:
        """A call, unless its result is ``known``, with any error in place of a result."""
        try:
            return self(X, seeds) if known is None else self._named(known)
        except Exception as error:
            return (error,) * len(self.names)

    def _named(self, result: Any) -> tuple[Any, ...]:
        if not isinstance(self.key, tuple):
            return (result,)
        if len(result) != len(self.names):
            raise ValueError(f"expected {len(self.names)} results; got {len(result)}")
        return tuple(result)


def reason(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def _takes_seed(function: Callable[..., Any]) -> bool:
    try:
        return "seed" in inspect.signature(function).parameters
    except ValueError:  # a built-in with no signature
        return False


def run_tasks(
    work: Callable[[Any, Any], Any],
    tasks: Sequence[tuple[Any, Sequence[Any]]],
    n_jobs: Jobs,
    unit: str,
    progress: bool,
) -> list[Any]:
    """``work(case, part)`` for each task, in order. The bar counts the parts' items."""
    results = []
    total = sum(len(part) for _, part in tasks)
    # Held here too, so that threads which share the limits cannot restore each other's.
    with _one_thread(), progress_bar(total, unit, progress) as bar:
        for result, (_, part) in zip(_results(work, tasks, n_jobs), tasks, strict=True):
            results.append(result)
            bar.update(len(part))
    return results


def _results(work: Any, tasks: Sequence[Any], n_jobs: Jobs) -> Iterator[Any]:
    backend, configured = get_active_backend()
    if n_jobs == "auto":
        n_jobs = -1 if configured is None else configured
    if backend.supports_return_generator:
        parallel = Parallel(n_jobs, return_as="generator", batch_size=1)
        yield from parallel(delayed(_run)(work, *task) for task in tasks)
        return
    # The multiprocessing backend returns only whole lists, and cannot send a lambda.
    work = wrap_non_picklable_objects(work, keep_wrapper=False)
    size = _TASKS_PER_WORKER_AND_ROUND * effective_n_jobs(n_jobs)
    with Parallel(n_jobs, batch_size=1) as parallel:
        for start in range(0, len(tasks), size):
            some = tasks[start : start + size]
            yield from parallel(delayed(_run)(work, *task) for task in some)


def _run(work: Callable[[Any, Any], Any], case: Any, part: Sequence[Any]) -> Any:
    with _one_thread():
        return work(case, part)


@contextmanager
def _one_thread() -> Iterator[None]:
    """Sums round differently on different numbers of threads."""
    with one_blas_thread(), _openmp(len(sys.modules)).limit(limits=1):
        yield


@lru_cache(maxsize=1)
def _openmp(modules_loaded: int) -> Any:
    """Finding the libraries takes milliseconds, so look again only after an import."""
    return ThreadpoolController().select(user_api="openmp")
