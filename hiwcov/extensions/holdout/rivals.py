"""The estimators to beat. Each maps raw rows to a covariance matrix in their units."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy
import sklearn
from sklearn.covariance import graphical_lasso, ledoit_wolf, oas
from sklearn.exceptions import ConvergenceWarning

from hiwcov.numerics import Array
from hiwcov.study.estimators import mle
from hiwcov.study.stein_rivals import dey_srinivasan, linear_inverse

Estimator = Callable[[Array], Array]
_PENALTIES = (0.3, 0.1, 0.03, 0.01)


def on_raw_rows(estimator: Estimator, X: Array) -> Array:
    """Apply an estimator that expects a mean of zero and one unit to any table.

    Helmert's contrasts turn the rows into one fewer, with a mean of zero and the same
    scatter about the mean. The columns are scaled to unit variance, and scaled back.
    """
    deviations = X.std(axis=0, ddof=1)
    contrasts = scipy.linalg.helmert(len(X)) @ (X - X.mean(axis=0))
    # On tables this small, scikit-learn's checks cost more than its estimates.
    with sklearn.config_context(skip_parameter_validation=True):
        estimate = estimator(contrasts / deviations)
    return estimate * np.outer(deviations, deviations)


def quadratic_inverse(X: Array) -> Array:
    """Ledoit and Wolf's quadratic-inverse shrinkage (QIS), for rows with a mean of zero.

    With c = p/n and u the inverses of the non-zero eigenvalues, the new inverse is
    u |1 - c + c m(u)|², where m(u) is the mean over j of u_j / (u_j - u - i h u_j). The
    real part of m is Stein's shrinker, smoothed with the bandwidth h. For c > 1 it is
    u |m(u)|², and the null space gets (c - 1) mean(u). The trace is then restored.
    """
    n, p = X.shape
    values, vectors = np.linalg.eigh(mle(X))
    c, rank = p / n, min(n, p)
    # Repeated rows leave further eigenvalues at zero, which count as the null space.
    rank = min(rank, int((values > 1e-15 * p * values[-1]).sum()))
    u, h = 1 / values[-rank:], (min(c, 1 / c) ** 2 / p) ** 0.35
    m = (u / (u - u[:, None] - 1j * h * u)).mean(axis=1)
    if rank == p:
        shrunk = 1 / (u * np.abs(1 - c + c * m) ** 2)
    else:
        null = np.full(p - rank, (p / rank - 1) * u.mean())
        shrunk = 1 / np.concatenate([null, u * np.abs(m) ** 2])
    return vectors * (shrunk * values.sum() / shrunk.sum()) @ vectors.T


def _lasso(X: Array, penalty: float) -> Array:
    """scikit-learn's graphical lasso. A few sweeps settle all the digits that matter."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return graphical_lasso(mle(X), penalty, tol=1e-2, enet_tol=1e-6, max_iter=5)[0]


_FOR_SCALED_ROWS: dict[str, Estimator] = {
    "Sample": mle,
    "Ledoit–Wolf": lambda X: ledoit_wolf(X, assume_centered=True)[0],
    "OAS": lambda X: oas(X, assume_centered=True)[0],
    "Dey–Srinivasan": dey_srinivasan,
    "Linear inverse": linear_inverse,
    "Quadratic inverse": quadratic_inverse,
    **{f"Graphical lasso, {x}": partial(_lasso, penalty=x) for x in _PENALTIES},
}
#: By name. Dey–Srinivasan and the linear inverse refuse rows whose scatter is singular.
RIVALS = {name: partial(on_raw_rows, each) for name, each in _FOR_SCALED_ROWS.items()}
