"""The scikit-learn estimator, a thin shell over :func:`hiwcov.fit`."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.covariance import EmpiricalCovariance
from sklearn.utils.validation import check_is_fitted, validate_data

from hiwcov.core import Hyperprior
from hiwcov.data.labels import are_positions, as_pandas, is_pandas, label_order
from hiwcov.data.observations import read_observations
from hiwcov.data.tables import as_table, check_finite, convert_table
from hiwcov.exceptions import warn
from hiwcov.fitting import fit
from hiwcov.model.prior import Prior
from hiwcov.numerics import Array
from hiwcov.numerics.saving import Versioned
from hiwcov.posterior import check_loss
from hiwcov.priors import EqualVariance

_GENERATORS = np.random.RandomState, np.random.Generator, np.random.SeedSequence
# A smaller eigenvalue of a correlation matrix is the rounding of an exact relation.
_SINGULAR = 1e-12


class HierarchicalCovariance(Versioned, EmpiricalCovariance):
    """A Bayes estimate of a covariance matrix, for use wherever ``LedoitWolf`` is.

    Parameters
    ----------
    prior : prior, default None
        None means ``EqualVariance()``. A search can set its parameters, as in
        ``prior__delta``.
    loss : {"frobenius", "stein"}, default "frobenius"
        The loss under which ``covariance_`` is the Bayes estimate.
    assume_centered : bool, default False
        True if the mean is known to be zero.
    random_state : int, RandomState, Generator or None, default None
        Seeds a sampler. None takes fresh entropy, not NumPy's global state.
    tails, missing, method, draws, warmup, chains, on_singular, diagnose, progress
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

    # The types, as scikit-learn checks them. hiwcov.fit checks the values.
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **EmpiricalCovariance._parameter_constraints,
        "random_state": [Integral, None, *_GENERATORS],
        **{name: [str] for name in ("loss", "method", "on_singular")},
        **{name: [Integral, None] for name in ("draws", "warmup", "chains")},
        **{name: ["boolean"] for name in ("diagnose", "progress")},
    }

    # For estimators saved before these options existed.
    tails = "gaussian"
    missing = "raise"

    def __init__(
        self,
        prior: Prior | Hyperprior | None = None,
        loss: str = "frobenius",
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
        self.diagnose = diagnose
        self.progress = progress
        self.store_precision = store_precision

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit to the rows of ``X``; ``y`` is ignored.

        ``sample_weight`` counts rows as in :func:`hiwcov.fit`. But a Series is paired
        with the rows by position, as everywhere in scikit-learn, with a warning if its
        labels are not theirs.
        """
        self._validate_params()
        check_loss(self.loss)
        X = as_table(X)
        seed = self.random_state
        if isinstance(seed, np.random.RandomState):
            seed = seed.randint(2**31)
        posterior = fit(
            X,
            self.prior,
            assume_centered=self.assume_centered,
            sample_weight=_by_position(sample_weight, X),
            tails=self.tails,
            missing=self.missing,
            method=self.method,
            seed=seed,
            draws=self.draws,
            warmup=self.warmup,
            chains=self.chains,
            on_singular=self.on_singular,
            diagnose=self.diagnose,
            progress=self.progress,
        )
        covariance = _as_array(posterior.covariance(self.loss))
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
        return self._measure(X)[0]

    def score(self, X_test: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean Gaussian log-likelihood of the rows, with the estimate plugged in.

        Under ``missing="infer"`` a row with gaps has the likelihood of its other entries.
        """
        check_is_fitted(self)
        X_test = as_table(X_test)
        weights = _by_position(sample_weight, X_test)
        rows = read_observations(X_test, weights, allow_missing=True)
        frame = pd.DataFrame(rows.values, columns=rows.labels, copy=False)
        distances, gaps = self._measure(rows.values if rows.labels is None else frame)
        log_det, dimension = self.posterior_.log_determinant(self._fitted_loss)
        constants = np.full(len(distances), log_det + dimension * np.log(2 * np.pi))
        for row, constant in gaps.items():
            constants[row] = constant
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An earlier version knew fewer parameters, and did not keep the fitted loss.
        defaults = HierarchicalCovariance().get_params()
        if "posterior_" in state:
            defaults["_fitted_loss"] = state["loss"]
        super().__setstate__(defaults | state)

    def _measure(self, X: Any) -> tuple[Array, dict[int, float]]:
        """Each row's squared distance, and log|2πΣ| over the entries of a row with gaps."""
        centred = self._read_rows(X) - self.location_
        constants = {}
        for row in np.flatnonzero(np.isnan(centred).any(axis=1)).tolist():
            centred[row], constants[row] = _completed(centred[row], self.covariance_)
        distances = ((centred @ self.get_precision()) * centred).sum(axis=1)
        outside = self.posterior_.lies_outside(centred)
        return np.where(outside, np.inf, distances), constants

    def _read_rows(self, X: Any) -> Array:
        check_is_fitted(self)
        X = as_table(X)
        location = self.posterior_.location
        if is_pandas(X, "DataFrame") and is_pandas(location, "Series"):
            X = X.iloc[:, label_order(X.columns, location.index, "X")]
        elif is_pandas(X, "DataFrame") and are_positions(X.columns):
            X = X.sort_index(axis="columns")
        values, labels = convert_table(X, "X")
        way_out = "Leave out those rows."
        if not np.isinf(values).any():
            way_out = "Leave out those rows, or set missing='infer' to use the rest."
        check_finite(values, labels, "X", way_out, self.missing == "infer")
        validate_data(self, X, reset=False, skip_check_array=True)
        return values

    def _inverse(self) -> Array:
        return _as_array(self.posterior_.precision(self._fitted_loss))


def _by_position(weights: Any, X: Any) -> Any:
    """A Series of weights without its labels, which a pipeline does not keep in step."""
    series = as_pandas(weights)
    if isinstance(weights, Mapping) or not is_pandas(series, "Series"):
        return weights
    is_comparable = is_pandas(X, "DataFrame") and len(X) == len(weights)
    if is_comparable and not X.index.equals(series.index):
        way_out = "If that is right, pass sample_weight.to_numpy()."
        if series.index.is_unique and X.index.isin(series.index).all():
            way_out += " To pair them by label, pass sample_weight.loc[X.index]."
        warn(
            "The labels of sample_weight are not those of the rows of X, in order. As "
            f"in scikit-learn, the two are paired by position. {way_out}"
        )
    return series.to_numpy()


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


def _as_array(matrix: Any) -> Array:
    return np.require(matrix, requirements=["WRITEABLE", "ENSUREARRAY"])


def _parameters(prior: Any) -> dict[str, Any]:
    if not is_dataclass(prior) or isinstance(prior, type):
        return {}
    return {f.name: getattr(prior, f.name) for f in fields(prior) if f.init}


def _changed(prior: Any, changes: dict[str, Any]) -> Any:
    prior = EqualVariance() if prior is None else prior
    known = _parameters(prior)
    for name in changes.keys() - known.keys():
        raise ValueError(
            f"Invalid parameter {name!r} for the prior {prior}. Valid parameters are: "
            f"{list(known)}."
        )
    is_same = all(value is known[name] for name, value in changes.items())
    return prior if is_same else replace(prior, **changes)
