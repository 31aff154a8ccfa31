"""One task of a simulation: draw data sets, estimate, and score, keeping any failure."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from hiwcov.numerics import Array
from hiwcov.study import stacks
from hiwcov.study.losses import STACKED, Loss
from hiwcov.study.running import (
    integer_seed,
    names_of,
    one_for_each_name,
    reason,
    stream,
)


def score(
    key: Any,
    estimator: Any,
    losses: Sequence[Loss],
    check: bool,
    seed: int,
    n: int,
    truths: Sequence[tuple[Any, Array]],
    replicates: range,
) -> tuple[Array, Any, Array]:
    """The losses, the reason for each that is NaN, and the worth of the chains.

    Their axes are those of the study: matrix, n, replicate, estimator and loss.
    """
    X, seeds = [], []
    for name, truth in truths:
        root = np.linalg.cholesky(truth)
        for k in replicates:
            rng = np.random.default_rng(stream(seed, (name, None), n, k))
            X.append(rng.standard_normal((n, len(truth))) @ root.T)
            seeds.append(integer_seed(seed, (name, key), n, k))
    results, worths = zip(
        *stacks.estimate(estimator, np.array(X), seeds, check), strict=True
    )

    shape = len(truths), 1, len(replicates), len(names_of(key)), len(losses)
    values, errors = np.full(shape, np.nan), np.full(shape, None)
    estimates = np.zeros((*shape[:-1], *truth.shape))
    for place, result in zip(np.ndindex(shape[:3]), results, strict=True):
        try:
            estimates[place] = _read_estimates(key, result, truth.shape)
        except Exception as error:
            errors[place] = reason(error)
    is_finite = np.isfinite(estimates).all(axis=(-2, -1))
    errors[~is_finite] = "ValueError: the estimate has NaN or infinite entries"
    for (i, (_, truth)), (j, loss) in product(enumerate(truths), enumerate(losses)):
        is_valid = ~errors[i, ..., j].astype(bool)
        cells = i, is_valid, j
        values[cells], errors[cells] = _apply(loss, estimates[i, is_valid], truth)
    errors[np.isnan(values) & ~errors.astype(bool)] = "the loss is NaN"
    return values, errors, np.reshape(worths, (*shape[:3], 1, 1))


def _read_estimates(key: Any, result: Any, shape: tuple[int, ...]) -> Array:
    if isinstance(result, Exception):
        raise result
    estimates = np.array(one_for_each_name(key, result))
    if estimates.shape[1:] != shape:
        raise ValueError(f"the estimate has shape {estimates.shape[1:]}, not {shape}")
    return estimates.astype(float, casting="same_kind")


def _apply(loss: Loss, estimates: Array, truth: Array) -> tuple[Array, Any]:
    """The loss of each estimate of a stack, and the reason for any that failed."""
    values, errors = np.full(len(estimates), np.nan), np.full(len(estimates), None)
    if loss in STACKED:
        with suppress(ValueError):  # one at a time, each error then finds its estimate
            return loss(estimates, truth), errors
    for k, estimate in enumerate(estimates):
        try:
            values[k] = float(loss(estimate.copy(), truth.copy()))
        except Exception as error:
            errors[k] = reason(error)
    return values, errors
