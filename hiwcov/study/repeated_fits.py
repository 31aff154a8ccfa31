"""Fit one of the paper's priors to many simulated data sets, with one set-up for all.

A fit of five columns spends as long on reading its options, checking its table and
starting a thread as on its chain. A study's data sets share their options and their
shape, so the first goes through ``fit``, and the others only through what can differ.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hiwcov.checks.existence import require_proper
from hiwcov.compiled.chains import Sampling, map_in_worker
from hiwcov.data.scatter import Scatter
from hiwcov.fitting import fit
from hiwcov.numerics import Array
from hiwcov.posterior import Posterior
from hiwcov.priors import DanielsKass, EqualVariance, UnequalVariance

#: A ``BayesEstimator``'s options, unless it is given others.
PLAIN = {"assume_centered": True, "diagnose": False, "progress": False}
_LENGTHS = ("draws", "warmup", "chains")
# Columns of sizes from 1/_ORDINARY to _ORDINARY pass all of fit's checks of scale.
_ORDINARY = 1e25


def serves(prior: Any, options: dict[str, Any]) -> bool:
    """Whether ``fit_each`` gives what ``fit`` would, under this prior and these options."""
    others = {k: options[k] for k in options.keys() - {"method", *_LENGTHS}}
    is_the_papers = type(prior) in (EqualVariance, UnequalVariance, DanielsKass)
    return is_the_papers and others == PLAIN


def fit_each(
    X: Array,
    seeds: Sequence[int],
    prior: Any,
    options: dict[str, Any],
    estimates: Callable[[Callable[[str], Array]], Any],
) -> list[Any]:
    """``estimates(posterior.covariance)`` for each data set of the stack X.

    It is None for a data set that is extreme or fails. That one is left to ``fit``,
    whose errors name the cause and a way out.
    """
    first = fit(X[0], prior, seed=seeds[0], **options)
    first_result = estimates(first.covariance)
    n, p = X.shape[1:]
    lengths: dict[str, Any] = {name: options.get(name) for name in _LENGTHS}
    sizes = np.abs(X).max(axis=1)
    is_ordinary = ((sizes > 1 / _ORDINARY) & (sizes < _ORDINARY)).all(axis=1)

    def result(k: int) -> Any:
        if not is_ordinary[k]:
            return None
        rows = X[k]
        scatter = Scatter(rows if n < p else rows.T @ rows, n, np.zeros(p))
        sampling = Sampling(**lengths, seed=seeds[k], progress=False, keep_chains=False)
        try:
            require_proper(prior, scatter)
            inference = prior.infer(first.method, scatter, sampling)
            return estimates(
                Posterior(scatter, prior, first.method, inference).covariance
            )
        except Exception:
            return None

    return [first_result, *map_in_worker(result, range(1, len(X)))]
