"""The paper's estimators as plain callables, for zero-mean data."""

from typing import Any

from hiwcov import core
from hiwcov.fitting import fit
from hiwcov.model.prior import Prior
from hiwcov.numerics import Array
from hiwcov.numerics.arguments import Seed
from hiwcov.posterior import Posterior, check_loss
from hiwcov.priors import DanielsKass, EqualVariance, UnequalVariance
from hiwcov.study.running import Callables, names_of

#: A ``BayesEstimator``'s options, unless it is given others.
PLAIN = {
    "assume_centered": True,
    "check_table": False,
    "diagnose": False,
    "progress": False,
}


def mle(X: Array) -> Array:
    """The maximum likelihood estimate S/n."""
    return X.T @ X / len(X)


class BayesEstimator:
    """A callable that fits a prior to zero-mean data and returns its Bayes estimate.

    Parameters
    ----------
    prior : prior or core.Hyperprior
    loss : str or tuple of str, default "frobenius"
        As for :meth:`hiwcov.Posterior.covariance`. A tuple gives a tuple of estimates
        from one fit.
    **options
        Passed to :func:`hiwcov.fit`. Diagnostics are off unless asked for. Under the
        paper's priors or a ``Hyperprior``, :func:`simulate` takes many data sets at once,
        which is much quicker, if the only options are ``method``, ``draws``, ``warmup``
        and ``chains``.

    Examples
    --------
    >>> estimator = BayesEstimator(EqualVariance(), "stein")
    >>> estimator([[1.0, 0.5], [0.2, -1.0], [0.3, 0.4]]).shape
    (2, 2)
    """

    def __init__(
        self,
        prior: Prior | core.Hyperprior,
        loss: str | tuple[str, ...] = "frobenius",
        **options: Any,
    ) -> None:
        self.prior = prior
        self.loss = loss if isinstance(loss, str) else tuple(loss)
        self.options: dict[str, Any] = PLAIN | options
        for name in names_of(self.loss):
            check_loss(name)

    def __call__(self, X: Array, seed: Seed = 0) -> Any:
        return self._estimates(self._fit(X, seed).covariance)

    def _fit(self, X: Array, seed: Seed, **changes: Any) -> Posterior:
        options: dict[str, Any] = {"seed": seed} | self.options | changes
        return fit(X, self.prior, **options)

    def _estimates(self, estimate: Any) -> Any:
        """``estimate`` of the loss, or a tuple with that of each."""
        if isinstance(self.loss, str):
            return estimate(self.loss)
        return tuple(map(estimate, self.loss))


def paper_estimators(
    method: str = "auto", *, delta: float = 2.0, upper: float = 1e6, **sampling: Any
) -> Callables:
    """The seven estimators of the paper's tables, ready for :func:`simulate`.

    They are ``"mle"`` and, for each of ``model1``, ``model2`` and ``dk``, the estimate
    for Stein's loss (``_L1``) and for the Frobenius loss (``_L2``) from one fit.

    Parameters
    ----------
    method : {"auto", "gibbs"}
        The fast routes, or the paper's sampler.
    delta, upper
        The paper's δ and b.
    **sampling
        ``draws``, ``warmup`` and ``chains``, for the models that use a sampler.
    """
    priors = {
        "model1": EqualVariance(delta),
        "model2": UnequalVariance(delta),
        "dk": DanielsKass(upper),
    }
    estimators: Callables = {}
    for name, prior in priors.items():
        options = {} if name == "model1" and method == "auto" else sampling
        estimators[f"{name}_L1", f"{name}_L2"] = BayesEstimator(
            prior, ("stein", "frobenius"), method=method, **options
        )
    return estimators | {"mle": mle}
