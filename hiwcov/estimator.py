"""The scikit-learn estimator, a thin shell over :func:`hiwcov.fit`."""

from dataclasses import fields, is_dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.covariance import EmpiricalCovariance
from sklearn.utils.validation import check_is_fitted, validate_data

from hiwcov.core import Hyperprior
from hiwcov.data.labels import are_positions, label_order
from hiwcov.data.observations import read_observations
from hiwcov.data.tables import as_table, check_finite, convert_table
from hiwcov.fitting import fit
from hiwcov.model.prior import Prior
from hiwcov.numerics import Array
from hiwcov.posterior import check_loss
from hiwcov.regressed import RegressedColumns
from hiwcov.stored import Stored

#: The parameters that are handed to ``fit``, which checks them.
_OPTIONS = (
    "prior",
    "assume_centered",
    "tails",
    "missing",
    "method",
    "draws",
    "warmup",
    "chains",
    "on_singular",
    "check_table",
    "diagnose",
    "progress",
)
# A smaller eigenvalue of a correlation matrix is the rounding of an exact relation.
_SINGULAR = 1e-12
_AROUND_GAPS = "Leave out those rows, or for NaN set missing='infer' to use the rest."


class HierarchicalCovariance(Stored, EmpiricalCovariance):
    """A Bayes estimate of a covariance matrix, for use wherever ``LedoitWolf`` is.

    Parameters
    ----------
    prior : prior, default None
        None means ``RegressedColumns()``. A search can set its parameters, as in
        ``prior__delta``.
    loss : {"auto", "frobenius", "stein"}, default "auto"
        Which estimate ``covariance_`` is, as in :meth:`Posterior.covariance`.
    assume_centered : bool, default False
        True if the mean is known to be zero.
    random_state : int, RandomState, Generator or None, default None
        Seeds a sampler. None takes fresh entropy, not NumPy's global state.
    tails, missing, method, draws, warmup, chains, on_singular
        As in :func:`hiwcov.fit`.
    check_table, diagnose, progress : bool, default True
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

    __module__ = "hiwcov"

    def __init__(
        self,
        prior: Prior | Hyperprior | None = None,
        loss: str = "auto",
        assume_centered: bool = False,
        random_state: Any = None,
        *,
        tails: str = "gaussian",
        missing: str = "raise",
        method: str = "auto",
        draws: int | None = None,
        warmup: int | None = None,
        chains: int | None = None,
        on_singular: str = "raise",
        check_table: bool = True,
        diagnose: bool = True,
        progress: bool = True,
        store_precision: bool = True,
    ) -> None:
        self.prior = prior
        self.loss = loss
        self.assume_centered = assume_centered
        self.random_state = random_state
        self.tails = tails
        self.missing = missing
        self.method = method
        self.draws = draws
        self.warmup = warmup
        self.chains = chains
        self.on_singular = on_singular
        self.check_table = check_table
        self.diagnose = diagnose
        self.progress = progress
        self.store_precision = store_precision

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit to the rows of ``X``; ``y`` is ignored.

        ``sample_weight`` counts rows as in :func:`hiwcov.fit`.
        """
        self._validate_params()
        check_loss(self.loss)
        X = as_table(X)
        options = {name: getattr(self, name) for name in _OPTIONS}
        seed = self.random_state
        if isinstance(seed, np.random.RandomState):
            seed = seed.randint(2**31)
        posterior = fit(
            X, sample_weight=_weights_for(sample_weight, X), seed=seed, **options
        )
        covariance = np.array(posterior.covariance(self.loss))
        validate_data(self, X, skip_check_array=True)
        self.posterior_ = posterior
        self.covariance_ = covariance
        self._fitted_loss = self.loss
        self.location_ = np.array(posterior.location)
        self.precision_ = self._inverse() if self.store_precision else None
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "infer"
        return tags

    @property
    def shrinkage_(self) -> float:
        check_is_fitted(self)
        return self.posterior_.shrinkage

    def get_precision(self) -> Array:
        """The inverse of ``covariance_``."""
        check_is_fitted(self)
        return self._inverse() if self.precision_ is None else self.precision_

    def mahalanobis(self, X: Any) -> Array:
        """The squared Mahalanobis distance of each row from ``location_``.

        It is infinite for a row outside the subspace of a singular fit. Under
        ``missing="infer"`` it is the distance of the entries that a row has.
        """
        values, labels = convert_table(self._aligned(X), "X")
        check_finite(values, labels, "X", _AROUND_GAPS, self.missing == "infer")
        return self._measure(values)[0]

    def score(self, X_test: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean Gaussian log-likelihood of the rows, with the estimate plugged in.

        Under ``missing="infer"`` a row with gaps has the likelihood of its other entries.
        """
        table = self._aligned(X_test)
        weights = _weights_for(sample_weight, table)
        infers = self.missing == "infer"
        rows = read_observations(table, weights, "X", infers, check_table=False)
        distances, constants = self._measure(rows.values)
        return float(-np.average(distances + constants, weights=rows.weights) / 2)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters; with ``deep``, the prior's too."""
        params = super().get_params(deep)
        if deep:
            params |= {f"prior__{k}": v for k, v in _parameters(self.prior).items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters. One of the prior's makes a new prior, as priors never change."""
        nested = [name for name in params if name.startswith("prior__")]
        changes = {name.removeprefix("prior__"): params.pop(name) for name in nested}
        if changes:
            params["prior"] = _changed(params.get("prior", self.prior), changes)
        return super().set_params(**params)

    def _aligned(self, X: Any) -> Any:
        """A table with its columns in the order of those that were fitted."""
        check_is_fitted(self)
        X = as_table(X)
        location = self.posterior_.location
        if isinstance(X, pd.DataFrame):
            if isinstance(location, pd.Series):
                X = X.iloc[:, label_order(X.columns, location.index, "X")]
            elif are_positions(X.columns):
                X = X.sort_index(axis="columns")
        return validate_data(self, X, reset=False, skip_check_array=True)

    def _measure(self, values: Array) -> tuple[Array, Array]:
        """Each row's squared distance, and log|2πΣ| over the entries that it has."""
        centred = values - self.location_
        log_det, dimension = self.posterior_.log_determinant(self._fitted_loss)
        constants = np.full(len(values), log_det + dimension * np.log(2 * np.pi))
        for row in np.flatnonzero(np.isnan(centred).any(axis=1)):
            centred[row], constants[row] = _completed(centred[row], self.covariance_)
        distances = (centred @ self.get_precision() * centred).sum(axis=1)
        distances[self.posterior_.lies_outside(centred)] = np.inf
        return distances, constants

    def _inverse(self) -> Array:
        return np.array(self.posterior_.precision(self._fitted_loss))


def _weights_for(weights: Any, X: Any) -> Any:
    """Beside an array, a Series goes by position: cross-validation shuffles both alike."""
    by_position = isinstance(weights, pd.Series) and not isinstance(X, pd.DataFrame)
    return weights.to_numpy() if by_position else weights


def _completed(centred: Array, covariance: Array) -> tuple[Array, float]:
    """A row with its gaps at their conditional mean, and log|2πΣ| over its other entries.

    The completed row has the Mahalanobis distance of those entries alone.
    """
    gaps = np.isnan(centred)
    variances = np.diag(covariance)
    used = ~gaps & (variances > 0)
    deviations = np.sqrt(variances[used])
    correlations = covariance[np.ix_(used, used)] / np.outer(deviations, deviations)
    values, vectors = np.linalg.eigh(correlations)
    vectors = vectors[:, values > _SINGULAR]
    values = values[values > _SINGULAR]
    solved = vectors @ (centred[used] / deviations @ vectors / values) / deviations
    completed = np.where(gaps, covariance[:, used] @ solved, centred)
    if len(values) < len(deviations):  # the volume is that of the subspace
        deviations = np.linalg.svdvals(deviations[:, None] * vectors)
    return completed, np.log(2 * np.pi * values * deviations**2).sum()


def _parameters(prior: Any) -> dict[str, Any]:
    if not is_dataclass(prior) or isinstance(prior, type):
        return {}
    return {f.name: getattr(prior, f.name) for f in fields(prior) if f.init}


def _changed(prior: Any, changes: dict[str, Any]) -> Any:
    prior = RegressedColumns() if prior is None else prior
    known = _parameters(prior)
    for name in changes.keys() - known.keys():
        raise ValueError(
            f"Invalid parameter {name!r} for the prior {prior}. Valid parameters are: "
            f"{list(known)}."
        )
    # scikit-learn asks that setting a parameter to itself changes nothing.
    is_same = all(value is known[name] for name, value in changes.items())
    return prior if is_same else replace(prior, **changes)
