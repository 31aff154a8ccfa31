"""Classical forecasts of the next row, with the methods of a posterior that risk needs."""

from typing import Any

import numpy as np
import scipy

from hiwcov.data.observations import read_observations
from hiwcov.data.scatter import correlation_spectrum, read_covariance
from hiwcov.data.tables import read_rows, read_vector
from hiwcov.numerics import Array
from hiwcov.numerics.arguments import check_level, check_real
from hiwcov.numerics.special import GAUSSIAN_DOF, log_student_kernel


def precision_root(covariance: Array) -> Array | None:
    """A matrix W with W Wᵀ the inverse of the covariance; None if that is singular."""
    correlations = correlation_spectrum(covariance)
    values = correlations.values
    if values[-1] <= 10 * len(values) * np.finfo(float).eps * values[0]:
        return None
    return correlations.vectors / np.sqrt(np.outer(np.diag(covariance), values))


class GaussianForecast:
    """The plug-in forecast, which takes an estimated mean and covariance as the truth.

    Parameters
    ----------
    mean : vector or Series
    covariance : square array or DataFrame

    Examples
    --------
    >>> forecast = GaussianForecast([0.0, 0.0], [[1.0, 0.0], [0.0, 1.0]])
    >>> round(forecast.value_at_risk([1.0, 0.0], 0.975), 2)
    1.96
    """

    #: The degrees of freedom of one portfolio's return, and of a whole row.
    _dof = GAUSSIAN_DOF
    _joint_dof = GAUSSIAN_DOF
    _inflation = 1.0

    def __init__(self, mean: Any, covariance: Any) -> None:
        self._covariance, self._labels, _ = read_covariance(covariance, "covariance")
        self._p = len(self._covariance)
        self._mean = read_vector(mean, self._labels, self._p, "mean", strict=False)

    def covariance(self) -> Array:
        """The estimate of the covariance matrix."""
        return self._covariance.copy()

    def value_at_risk(self, weights: Any, level: float = 0.99) -> float:
        """As :meth:`hiwcov.Posterior.value_at_risk`."""
        check_level(level)
        w = read_vector(weights, self._labels, self._p, "weights")
        scale = np.sqrt(self._inflation * max(w @ self._covariance @ w, 0))
        return float(scipy.special.stdtrit(self._dof, level) * scale - w @ self._mean)

    def predictive_log_density(self, X: Any) -> Array:
        """The log density of each row; -inf if the covariance is singular."""
        rows = read_rows(X, self._labels, self._p, "X") - self._mean
        root = precision_root(self._covariance)
        if root is None:
            return np.full(len(rows), -np.inf)
        root = root / np.sqrt(self._inflation * self._dof)
        quadratic = ((rows @ root) ** 2).sum(axis=1)
        kernel = log_student_kernel(np.array([self._joint_dof]), self._p, quadratic)
        return kernel + np.linalg.slogdet(root)[1]


class HeavyTailedForecast(GaussianForecast):
    """A plug-in forecast with the same covariance, and Student-t tails.

    Parameters
    ----------
    mean, covariance
        As for :class:`GaussianForecast`.
    dof : float, default 5
        The degrees of freedom, above 2.
    """

    def __init__(self, mean: Any, covariance: Any, dof: float = 5.0) -> None:
        check_real("dof", dof)
        if not 2 < dof < np.inf:
            raise ValueError(
                f"dof must be finite and above 2, or there is no covariance; got {dof}."
            )
        super().__init__(mean, covariance)
        self._dof = self._joint_dof = float(dof)
        self._inflation = (dof - 2) / dof


class StudentForecast(GaussianForecast):
    """The exact frequentist forecast from the sample mean and covariance of Gaussian rows.

    It has heavier tails than the plug-in forecast, and no shrinkage. With m rows a
    portfolio's return is Student-t on m - 1 degrees of freedom, and a whole row is
    Hotelling's, on m - p.

    Parameters
    ----------
    X : array or DataFrame of at least two rows
    """

    def __init__(self, X: Any) -> None:
        values, labels, *_ = read_observations(X, check_table=False)
        rows, p = values.shape
        if rows < 2:
            raise ValueError("X has 1 row; a sample covariance needs at least 2.")
        # Shifted first, so that a constant column has a variance of exactly zero.
        covariance = np.cov((values - values[0]).T).reshape(p, p)
        super().__init__(values.mean(axis=0), covariance)
        self._labels = labels
        self._inflation = 1 + 1 / rows
        self._dof = rows - 1.0
        self._joint_dof = float(rows - p)
