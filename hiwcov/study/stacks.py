"""Apply an estimator to a stack of data sets.

At p = 5 a fit spends as long on its set-up as on its chain, and a sweep of the core costs
little more for a hundred data sets than for one. So a ``BayesEstimator`` takes a stack
whole where it can. Any other stack is halved, down to plain calls on single data sets.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hiwcov.compiled.chains import Sampling
from hiwcov.data.scatter import Scatter
from hiwcov.hyperprior import CorePrior, as_prior
from hiwcov.model.mixture import DiagonalTargetMixture
from hiwcov.numerics import Array
from hiwcov.priors import InverseWishartPrior
from hiwcov.study.estimators import PLAIN, BayesEstimator
from hiwcov.study.running import call
from hiwcov.study.settling import worth
from hiwcov.study.streams import Streams

_LENGTHS = ("draws", "warmup", "chains")
# Up to this condition number of S, none of fit's checks of collinearity can object.
_CLEARLY_REGULAR = 1e9


def estimate(
    estimator: Any, X: Array, seeds: Sequence[int], check: bool
) -> Iterator[tuple[Any, float]]:
    """For each data set, the result or the error, and the ``worth`` of checked chains."""
    if _takes_whole(estimator, X):
        # If this fails, a plain call will find the error, and explain it.
        with suppress(Exception):
            yield from _estimate_whole(estimator, X, seeds, check)
            return
    if half := len(X) // 2:
        yield from estimate(estimator, X[:half], seeds[:half], check)
        yield from estimate(estimator, X[half:], seeds[half:], check)
        return
    try:
        if check:
            posterior = estimator._fit(X[0], seeds[0])
            chains = posterior._inference.monitored.values()
            watched = [np.concatenate(each)[None] for each in chains]
            result = estimator._estimates(posterior.covariance)
            yield result, worth(watched)[0] if watched else np.nan
        else:  # a function may write its next result over its last
            yield deepcopy(call(estimator, X[0], seeds[0])), np.nan
    except Exception as error:
        yield error, np.nan


def is_bayes(estimator: Any) -> bool:
    """A subclass with a ``__call__`` of its own counts as a plain function."""
    return type(estimator).__call__ is BayesEstimator.__call__


def _takes_whole(estimator: Any, X: Array) -> bool:
    if not is_bayes(estimator):
        return False
    prior, options = as_prior(estimator.prior), estimator.options
    others = {name: options[name] for name in options.keys() - {"method", *_LENGTHS}}
    if others != PLAIN or options.get("method") == "augmented":
        return False
    if isinstance(prior, CorePrior):  # the core checks its own input
        return True
    has_papers_form = getattr(type(prior), "infer", None) is InverseWishartPrior.infer
    is_tall = X.shape[1] >= X.shape[2]
    return (
        has_papers_form and is_tall and np.linalg.cond(X).max() ** 2 < _CLEARLY_REGULAR
    )


def _estimate_whole(
    estimator: BayesEstimator, X: Array, seeds: Sequence[int], check: bool
) -> list[tuple[Any, float]]:
    prior, (_, n, p), S = as_prior(estimator.prior), X.shape, X.mT @ X
    method = estimator.options.get("method", "auto")
    method = prior.methods[0] if method == "auto" else method
    draws, warmup, chains = map(estimator.options.get, _LENGTHS)
    sampling = Sampling(draws, warmup, chains, progress=False)
    # One token fit refuses whatever the options, n and p would make every fit refuse.
    token = {} if method == "quadrature" else {"draws": 1, "warmup": 0}
    estimator._estimates(estimator._fit(X[0], 0, **token).covariance)

    worths = np.full(len(X), np.nan)
    posteriors: Iterator[Any]
    if method == "quadrature":
        scatters = (Scatter(each, n, np.zeros(p)) for each in S)
        posteriors = (
            prior.infer(method, each, sampling).distribution for each in scatters
        )
    else:
        norms = np.sqrt(np.linalg.diagonal(S))
        if prior.rotation_invariant:
            norms[:] = np.sqrt(np.mean(norms**2, axis=1, keepdims=True))
        scaled = S / norms[:, :, None] / norms[:, None]
        if isinstance(prior, CorePrior):
            state = prior.draw(method, S, n, replace(sampling, seed=Streams(seeds)))
            beta = state.beta.T.reshape(len(X), -1)
            phi = state.phi.swapaxes(0, 2).reshape(*beta.shape, -1)
            phi = expected_phi = phi / norms[:, None] ** 2
        else:
            from hiwcov.compiled.stacks import sample  # Numba is slow to load

            beta, phi, expected_phi = sample(scaled, n, prior, method, sampling, seeds)
        if check:
            worths = worth(_watched(beta, phi, n, prior))
        weights = np.full(beta.shape[1], 1 / beta.shape[1])
        mixture = partial(DiagonalTargetMixture, n, p, weights)
        posteriors = map(mixture, beta, phi, scaled, norms, expected_phi)
    estimates = [estimator._estimates(each.estimate) for each in posteriors]
    return list(zip(estimates, worths, strict=True))


def _watched(beta: Array, phi: Array, n: int, prior: Any) -> Iterator[Array]:
    """The size of the target, its ratios and β, but for any that the prior fixes."""
    # NumPy is quickest with the long axis, that of the draws, last.
    log_target = np.log(np.ascontiguousarray(phi.mT) / beta[:, None])
    size = log_target.mean(axis=1, keepdims=True)
    yield size.mT
    if phi.shape[-1] > 1 and not prior.rotation_invariant:
        yield (log_target - size).mT
    lower, upper, _ = prior.beta_prior(phi.shape[-1])
    if lower < upper:
        # Like log β, but level beyond 100 n, where the estimates no longer change.
        yield np.log1p(100 * n / beta)
