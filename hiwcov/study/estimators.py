"""The paper's estimators as plain callables, for zero-mean data."""

from typing import Any

from hiwcov import core
from hiwcov.fitting import fit
from hiwcov.hyperprior import CorePrior
from hiwcov.model.prior import Prior
from hiwcov.numerics import Array
from hiwcov.numerics.arguments import Seed
from hiwcov.numerics.chains import Sampling
from hiwcov.posterior import check_loss
from hiwcov.priors import DanielsKass, EqualVariance, UnequalVariance
from hiwcov.study.running import Callables


def mle(X: Array) -> Array:
    """The maximum likelihood estimate S/n."""
    return X.T @ X / len(X)


class BayesEstimator:
    """A callable that fits a prior to zero-mean data and returns its Bayes estimate.

    Parameters
    ----------
    prior : prior or core.Hyperprior
        :func:`simulate` runs a ``Hyperprior`` on stacks of up to 100 data sets, which
        share one stream of random numbers.
    loss : str or tuple of str, default "frobenius"
        A tuple gives a tuple of estimates from one fit.
    **options
        Passed to :func:`hiwcov.fit`. Diagnostics are off unless asked for.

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
        for name in [loss] if isinstance(loss, str) else loss:
            check_loss(name)
        defaults = {"assume_centered": True, "diagnose": False, "progress": False}
        self.prior = prior
        self.loss = loss
        self.options = defaults | options

    def __call__(self, X: Array, seed: Seed = 0) -> Any:
        options: dict[str, Any] = {"seed": seed, **self.options}
        posterior = fit(X, self.prior, **options)
        if isinstance(self.loss, str):
            return posterior.covariance(self.loss)
        return tuple(posterior.covariance(loss) for loss in self.loss)

    @property
    def takes_stacks(self) -> bool:
        """Whether :meth:`on_stack` computes what a call would.

        :meta private:
        """
        is_plain = self.options["assume_centered"] and not self.options["diagnose"]
        is_plain &= "sample_weight" not in self.options and type(self) is BayesEstimator
        return isinstance(self.prior, core.Hyperprior) and is_plain

    def on_stack(self, X: Array, seed: Seed) -> list[Any]:
        """The result for each data set of X, from chains that run side by side.

        :meta private:
        """
        assert isinstance(self.prior, core.Hyperprior)
        options: dict[str, Any] = {"seed": seed, **self.options}
        # A token fit refuses whatever a call would.
        token = options | {"draws": 1, "warmup": 0}
        BayesEstimator(self.prior, self.loss, **token)(X[0])
        settings = {k: options.get(k) for k in ("draws", "warmup", "chains", "seed")}
        S, n = X.mT @ X, X.shape[1]
        sampling = Sampling(**settings, progress=False)  # type: ignore[arg-type]
        method = options.get("method", "auto")
        draws = CorePrior(self.prior).draw(method, S, n, sampling)
        estimate = {"stein": core.stein_estimate, "frobenius": core.posterior_mean}
        if isinstance(self.loss, str):
            return list(estimate[self.loss](S, n, draws))
        stacks = [estimate[loss](S, n, draws) for loss in self.loss]
        return list(zip(*stacks, strict=True))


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
