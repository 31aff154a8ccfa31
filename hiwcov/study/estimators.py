"""The paper's estimators as plain callables, for zero-mean data."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from itertools import product
from typing import Any

from hiwcov import core
from hiwcov.compiled.chains import Sampling
from hiwcov.fitting import fit
from hiwcov.hyperprior import DRAWS, WARMUP, as_prior
from hiwcov.model.prior import Prior
from hiwcov.numerics import Array, Indices
from hiwcov.numerics.arguments import Seed
from hiwcov.posterior import Posterior, check_loss
from hiwcov.priors import DanielsKass, EqualVariance, UnequalVariance
from hiwcov.study import repeated_fits, stacks
from hiwcov.study.running import Callables

# Inside ``watching``, what each fit of a BayesEstimator is shown to.
_watcher: ContextVar[Callable[[Posterior], None]] = ContextVar("watcher")


def mle(X: Array) -> Array:
    """The maximum likelihood estimate S/n."""
    return X.T @ X / len(X)


class BayesEstimator:
    """A callable that fits a prior to zero-mean data and returns its Bayes estimate.

    Parameters
    ----------
    prior : prior or core.Hyperprior
        :func:`simulate` runs a ``Hyperprior`` on stacks of up to 400 data sets, which
        share one stream of random numbers, and checks its chains.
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
        self.prior = prior
        self.loss = loss
        self.options = repeated_fits.PLAIN | options

    def __call__(self, X: Array, seed: Seed = 0) -> Any:
        options: dict[str, Any] = {"seed": seed, **self.options}
        posterior = fit(X, self.prior, **options)
        if (watcher := _watcher.get(None)) is not None:
            watcher(posterior)
        return self._estimates(posterior.covariance)

    def _estimates(self, estimate: Callable[[str], Array]) -> Any:
        """``estimate`` of the loss, or a tuple with that of each."""
        if isinstance(self.loss, str):
            return estimate(self.loss)
        return tuple(estimate(loss) for loss in self.loss)

    @property
    def takes_stacks(self) -> bool:
        """Whether :meth:`on_stack` computes what a call would.

        :meta private:
        """
        is_plain = self.options["assume_centered"] and not self.options["diagnose"]
        is_plain &= "sample_weight" not in self.options and type(self) is BayesEstimator
        return isinstance(self.prior, core.Hyperprior) and is_plain

    def on_stack(self, X: Array, seed: Seed, twinned: Indices) -> stacks.Estimates:
        """The estimates for each data set of X, from chains that run side by side.

        :meta private:
        """
        assert isinstance(self.prior, core.Hyperprior)
        options: dict[str, Any] = {"seed": seed, **self.options}
        # A token fit refuses whatever a call would.
        token = options | {"draws": 1, "warmup": 0}
        BayesEstimator(self.prior, self.loss, **token)(X[0])
        settings = {k: options.get(k) for k in ("draws", "warmup", "chains", "seed")}
        sampling = Sampling(**settings, progress=False)  # type: ignore[arg-type]
        method = options.get("method", "auto")
        losses = (self.loss,) if isinstance(self.loss, str) else tuple(self.loss)
        return stacks.estimate(X, twinned, self.prior, losses, method, sampling)

    def on_each(self, X: Array, seeds: Sequence[int]) -> list[Any]:
        """What a call gives for each data set of X, or None where one must be made.

        :meta private:
        """
        prior, options = self.prior, self.options
        if type(self) is BayesEstimator and repeated_fits.serves(prior, options):
            return repeated_fits.fit_each(X, seeds, prior, options, self._estimates)
        return [None] * len(X)

    def twin(self) -> "BayesEstimator":
        """The same estimator with a longer warm-up, and the best sampler of its prior.

        Its chains start elsewhere, and under a ``Hyperprior`` they start far away.

        :meta private:
        """
        twin = copy(self)
        twin.options = self.options | {"diagnose": False}
        twin.options.pop("seed", None)
        draws = self.options.get("draws") or DRAWS
        warmup = self.options.get("warmup")
        twin.options["warmup"] = (WARMUP if warmup is None else warmup) + draws // 2
        methods = as_prior(self.prior).methods
        if self.options.get("method") == "gibbs" and "collapsed" in methods:
            twin.options["method"] = "collapsed"
        # A subclass may read its prior, and must then find the one that it was given.
        if isinstance(self.prior, core.Hyperprior) and type(self) is BayesEstimator:
            twin.prior = stacks.FarStarted(self.prior)
        return twin


@contextmanager
def watching() -> Iterator[list[Posterior]]:
    """Collect the fits that a ``BayesEstimator`` makes, also from within a subclass."""
    seen: list[Posterior] = []
    token = _watcher.set(seen.append)
    try:
        yield seen
    finally:
        _watcher.reset(token)


def is_checked(estimator: Any, check_chains: bool | str) -> bool:
    """Whether a study checks this estimator's chains, under ``simulate``'s setting."""
    prior = _prior_of(estimator)
    if not check_chains or prior is None:
        return False
    if isinstance(prior, core.Hyperprior):
        return True
    is_ours = type(prior).__module__.partition(".")[0] == "hiwcov"
    if is_ours and check_chains == "auto":
        return False
    method = estimator.options.get("method", "auto")
    if method == "auto" and estimator.options.get("tails") != "student":
        method = prior.methods[0]
    return bool(method != "quadrature")


def require_same_p(estimators: Callables, truths: dict[Any, Array]) -> None:
    """Refuse a prior that was made for another number of columns than a matrix has."""
    for (key, estimator), name in product(estimators.items(), truths):
        prior, p = _prior_of(estimator), len(truths[name])
        # A subclass may fit its prior to other columns than it is given.
        is_plain = type(estimator) is BayesEstimator
        if is_plain and isinstance(prior, core.Hyperprior) and prior.p not in (None, p):
            raise ValueError(
                f"The prior of estimator {key!r} was made for p = {prior.p} columns, but "
                f"matrix {name!r} has {p}. Make it with p = {p}, and give matrices of "
                "each size a study of their own."
            )


def _prior_of(estimator: Any) -> Any:
    prior = getattr(estimator, "prior", None)
    has_prior = isinstance(prior, Prior | core.Hyperprior)
    return prior if isinstance(estimator, BayesEstimator) and has_prior else None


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
