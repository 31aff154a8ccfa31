"""The harness of every study: call users' named functions, in parallel, and keep results.

Simulations, backtests and the contest on real tables all run through ``run_tasks``.
"""

import inspect
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, Literal, TypeAlias

import joblib
import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from hiwcov.compiled.chains import one_blas_thread, progress_bar
from hiwcov.data.labels import check_unique
from hiwcov.numerics import Array
from hiwcov.numerics.arguments import check_count, check_flags
from hiwcov.study.fingerprints import fingerprint

#: A tuple of names stands for a callable that returns as many results.
Callables = dict[Any, Callable[..., Any]]
Jobs: TypeAlias = int | Literal["auto"] | None


def run_tasks(
    tasks: Sequence[Callable[[], Any]],
    n_jobs: Jobs = "auto",
    progress: bool = True,
    checkpoint: Any = None,
) -> list[Any]:
    """What each task returns, which is the same on any of joblib's backends.

    With a ``checkpoint`` folder, a task that has been run before is not run again. Only
    this process opens the folder, so a cluster's workers need not see it.
    """
    check_flags(progress=progress)

    def kept(key: str, result: Any) -> Any:
        return result

    cache = joblib.Memory(checkpoint, verbose=0).cache(kept, ignore=["result"])
    keys = [checkpoint is not None and fingerprint(task) for task in tasks]
    results = [
        cache(key, None) if cache.check_call_in_cache(key, None) else None
        for key in keys
    ]
    missing = [k for k, result in enumerate(results) if result is None]
    # Held here too, since the threads of one process share the limit.
    with one_blas_thread(), progress_bar(len(missing), "task", progress) as bar:
        finished = _map([tasks[k] for k in missing], n_jobs)
        for result, k in zip(finished, missing, strict=True):
            results[k] = result
            cache.call(keys[k], result)
            bar.update()
    return results


def _map(tasks: list[Any], n_jobs: Jobs) -> Iterator[Any]:
    """Each task's result, as soon as the backend gives it."""
    backend, configured = joblib.parallel.get_active_backend()
    if n_jobs == "auto":
        n_jobs = -1 if configured is None else configured
    calls = [
        joblib.delayed(_run)(joblib.wrap_non_picklable_objects(task)) for task in tasks
    ]
    if backend.supports_return_generator:
        yield from joblib.Parallel(n_jobs, return_as="generator", batch_size=1)(calls)
    else:  # multiprocessing returns only whole lists, so ask for short ones
        size = 4 * joblib.effective_n_jobs(n_jobs)
        with joblib.Parallel(n_jobs) as parallel:
            for first in range(0, len(calls), size):
                yield from parallel(calls[first : first + size])


def _run(task: Callable[[], Any]) -> Any:
    # Sums round differently on different numbers of threads.
    with one_blas_thread(), _openmp(len(sys.modules)).limit(limits=1):
        return task()


@lru_cache(maxsize=1)
def _openmp(modules_loaded: int) -> Any:
    """Finding the libraries takes milliseconds, so look again only after an import."""
    return ThreadpoolController().select(user_api="openmp")


def stream(seed: int, names: Iterable[Any], *numbers: int) -> np.random.SeedSequence:
    """Random numbers keyed by names, so that adding an entry moves no other's."""
    words = [zlib.crc32(str(name).encode()) for name in names]
    return np.random.SeedSequence(seed, spawn_key=(*words, *numbers))


def integer_seed(seed: int, names: Iterable[Any], *numbers: int) -> int:
    """The same as one number, which any user's function can take."""
    return int(stream(seed, names, *numbers).generate_state(1)[0])


def call(function: Callable[..., Any], X: Array, seed: int) -> Any:
    """Give a user's function its own copy of X, and the seed if it takes one."""
    try:
        takes_seed = "seed" in inspect.signature(function).parameters
    except ValueError:  # a built-in with no signature
        takes_seed = False
    return function(X.copy(), seed=seed) if takes_seed else function(X.copy())


def names_of(key: Any) -> tuple[Any, ...]:
    """The names of the results that one entry returns."""
    return key if isinstance(key, tuple) else (key,)


def one_for_each_name(key: Any, result: Any) -> Sequence[Any]:
    """What the function under this key returned, as a sequence."""
    if not isinstance(key, tuple):
        return [result]
    if len(result) != len(key):
        raise ValueError(f"expected {len(key)} results; got {len(result)}")
    return result


def reason(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def read_keys(what: str, given: Any, advice: str | None = None) -> list[Any]:
    """The keys of a non-empty dict. With ``advice``, it must hold functions."""
    if not isinstance(given, Mapping) or not given:
        raise TypeError(f"{what} must be a non-empty dict that gives each one a name.")
    for name, entry in given.items():
        if advice and not callable(entry):
            raise TypeError(
                f"{what}[{name!r}] must be a function; got {type(entry).__name__}. "
                + advice
            )
    return list(given)


def read_names(what: str, given: Any, advice: str) -> list[Any]:
    """The names of all the results of a dict of functions."""
    names = [name for key in read_keys(what, given, advice) for name in names_of(key)]
    check_unique(pd.Index(names), what)
    return names


def read_sizes(what: str, given: int | Iterable[int]) -> list[int]:
    """One or more different counts of rows."""
    sizes = list(given) if isinstance(given, Iterable) else [given]
    if not sizes:
        raise ValueError(f"{what} is empty; give at least one.")
    check_unique(pd.Index(sizes), what)
    return [check_count(f"Each of {what}", size) for size in sizes]
