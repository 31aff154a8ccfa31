"""One replicate of a risk study: one data set, seen by every estimator."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hiwcov.numerics.types import Array
from hiwcov.study.callables import Callables, Entry, reason, stream
from hiwcov.study.losses import Loss

#: A loss, and the error that stood in its way if it is NaN.
Outcome = tuple[float, str | None]


@dataclass(frozen=True)
class Case:
    """A true matrix and a sample size."""

    name: Any
    truth: Array
    n: int
    seed: int

    def stream(self, replicate: int, user: Any = None) -> np.random.SeedSequence:
        return stream(self.seed, (self.name, user), self.n, replicate)

    def data(self, replicate: int) -> Array:
        rng = np.random.default_rng(self.stream(replicate))
        normals = rng.standard_normal((self.n, len(self.truth)))
        return normals @ np.linalg.cholesky(self.truth).T


def run_replicates(
    case: Case, replicates: range, estimators: Callables, losses: Mapping[Any, Loss]
) -> list[Outcome]:
    """The outcomes, ordered by replicate, then estimator, then loss."""
    entries = [Entry(*item) for item in estimators.items()]
    outcomes: list[Outcome] = []
    for replicate in replicates:
        X = case.data(replicate)
        for entry in entries:
            try:
                estimates = entry(X, case.stream(replicate, entry.key))
            except Exception as error:
                outcomes += [_failure(error)] * (len(entry.names) * len(losses))
                continue
            for estimate in estimates:
                outcomes += _score(estimate, case.truth, losses)
    return outcomes


def _score(
    estimate: Any, truth: Array, losses: Mapping[Any, Loss]
) -> Iterator[Outcome]:
    for loss in losses.values():
        try:
            value = float(loss(_checked_copy(estimate, truth), truth.copy()))
            yield (value, "the loss is NaN" if np.isnan(value) else None)
        except Exception as error:
            yield _failure(error)


def _checked_copy(estimate: Any, truth: Array) -> Array:
    matrix = np.asarray(estimate).astype(float, casting="same_kind")
    if matrix.shape != truth.shape:
        raise ValueError(f"the estimate has shape {matrix.shape}, not {truth.shape}")
    if not np.isfinite(matrix).all():
        raise ValueError("the estimate has NaN or infinite entries")
    return matrix


def _failure(error: Exception) -> Outcome:
    return np.nan, reason(error)
