"""The scikit-learn estimator, a thin shell over :func:`hiwcov.fit`."""

from typing import Any, Self

import numpy as np
from sklearn.covariance import EmpiricalCovariance
from sklearn.utils.validation import check_is_fitted, validate_data

from hiwcov.data.labels import is_pandas, label_order
from hiwcov.data.tables import as_table, read_table
from hiwcov.fitting import fit
from hiwcov.model.prior import Prior
from hiwcov.numerics.types import Array
from hiwcov.posterior import check_loss


class HierarchicalCovariance(EmpiricalCovariance):
    """A Bayes estimate of a covariance matrix, for use wherever ``LedoitWolf`` is.

    Parameters
    ----------
    prior : prior, default None
        None means ``EqualVariance()``.
    loss : {"frobenius", "stein"}, default "frobenius"
        The loss under which ``covariance_`` is the Bayes estimate.
    assume_centered : bool, default False
        True if the mean is known to be zero.
    random_state : int, RandomState, Generator or None, default None
        Seeds a sampler. None takes fresh entropy, not NumPy's global state.
    method, draws, warmup, chains, on_singular, diagnose
        As in :func:`hiwcov.fit`.
    store_precision : bool, default True
        Whether to compute ``precision_`` when fitting.

    Attributes
    ----------
    covariance_ : array of shape (p, p)
    precision_ : array of shape (p, p)
        The inverse of ``covariance_``.
    location_ : array of shape (p,)
    shrinkage_ : float
        See :attr:`Posterior.shrinkage`.
    posterior_ : Posterior
        For intervals, draws, predictions and diagnostics.
    n_features_in_ : int
    feature_names_in_ : array of str
        Only if the columns had text labels.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    >>> X, y = load_iris(return_X_y=True)
    >>> lda = LinearDiscriminantAnalysis(
    ...     solver="lsqr", covariance_estimator=HierarchicalCovariance(diagnose=False)
    ... )
    >>> bool(lda.fit(X[::10], y[::10]).score(X, y) > 0.9)
    True
    """

    def __init__(
        self,
        prior: Prior | None = None,
        loss: str = "frobenius",
        assume_centered: bool = False,
        random_state: Any = None,
        *,
        method: str = "auto",
        draws: int | None = None,
        warmup: int | None = None,
        chains: int | None = None,
        on_singular: str = "raise",
        diagnose: bool = True,
        store_precision: bool = True,
    ) -> None:
        self.prior = prior
        self.loss = loss
        self.assume_centered = assume_centered
        self.random_state = random_state
        self.method = method
        self.draws = draws
        self.warmup = warmup
        self.chains = chains
        self.on_singular = on_singular
        self.diagnose = diagnose
        self.store_precision = store_precision

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit to the rows of ``X``, weighted as in :func:`hiwcov.fit`; ``y`` is ignored."""
        check_loss(self.loss)
        X, seed = as_table(X), self.random_state
        if isinstance(seed, np.random.RandomState):
            seed = seed.randint(2**31)
        posterior = fit(
            X,
            self.prior,
            assume_centered=self.assume_centered,
            sample_weight=sample_weight,
            method=self.method,
            seed=seed,
            draws=self.draws,
            warmup=self.warmup,
            chains=self.chains,
            on_singular=self.on_singular,
            diagnose=self.diagnose,
        )
        covariance = posterior._estimate(self.loss)
        validate_data(self, X, skip_check_array=True)
        self.posterior_, self.covariance_ = posterior, covariance
        self.location_ = np.array(posterior.location)
        self.precision_ = self._inverse() if self.store_precision else None
        return self

    @property
    def shrinkage_(self) -> float:
        check_is_fitted(self)
        return self.posterior_.shrinkage

    def get_precision(self) -> Array:
        """The inverse of ``covariance_``."""
        check_is_fitted(self)
        return self._inverse() if self.precision_ is None else self.precision_

    def mahalanobis(self, X: Any) -> Array:
        """The squared Mahalanobis distance of each row from ``location_``."""
        check_is_fitted(self)
        X, labels = as_table(X), self.posterior_._scatter.labels
        if is_pandas(X, "DataFrame") and labels is not None:
            X = X.iloc[:, label_order(X.columns, labels, "X")]
        values = read_table(X).values
        validate_data(self, X, reset=False, skip_check_array=True)
        centred = values - self.location_
        return ((centred @ self.get_precision()) * centred).sum(axis=1)

    def score(self, X_test: Any, y: Any = None) -> float:
        """The mean Gaussian log-likelihood of the rows, with the estimate plugged in."""
        distance = self.mahalanobis(X_test).mean()
        fitted = self.posterior_._inference.law.estimate(self.loss)
        log_det = 2 * np.log(np.diag(np.linalg.cholesky(fitted))).sum()
        return float(-(distance + log_det + len(fitted) * np.log(2 * np.pi)) / 2)

    def _inverse(self) -> Array:
        return self.posterior_._estimate(self.loss, inverse=True)
