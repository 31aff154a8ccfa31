"""The estimators to beat. Each maps centred rows and one setting to a covariance."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.covariance import ledoit_wolf_shrinkage, oas
from sklearn.decomposition import FactorAnalysis
from sklearn.exceptions import ConvergenceWarning

from hiwcov.compiled.compiling import kernel, light_step
from hiwcov.numerics import Array

# The graphical lasso, by Friedman, Hastie and Tibshirani's coordinate descent.
#
# scikit-learn's solver loops over the columns in Python, which is too slow for the tens of
# thousands of fits that cross-validation needs here. The tests compare the two.

_MOST_SWEEPS, _MOST_PASSES = 20, 100


def graphical_lasso(R: Array, penalty: float, tolerance: float = 1e-2) -> Array:
    """The W whose inverse K maximises log|K| - tr(RK) - penalty Σ_{i≠j} |K_ij|.

    ``R`` is a correlation matrix, and ``tolerance`` is relative to the penalty.
    """
    # Within the penalty of R and positive definite, as every later iterate must be.
    W = (1 - min(penalty, 1)) * R
    np.fill_diagonal(W, R.diagonal())
    _descend(np.ascontiguousarray(R), W, np.zeros_like(W), penalty, tolerance * penalty)
    return W


@kernel
def _descend(R: Array, W: Array, B: Array, penalty: float, tolerance: float) -> None:
    fitted = np.empty(len(R))
    for _ in range(_MOST_SWEEPS):
        change = 0.0
        for j in range(len(R)):
            _regress(R[j], W, B[j], j, fitted, penalty, tolerance / 10)
            for k in range(len(R)):
                if k != j:
                    change = max(change, abs(fitted[k] - W[j, k]))
                    W[j, k] = W[k, j] = fitted[k]
        if change < tolerance:
            return


@light_step
def _regress(
    r: Array, W: Array, b: Array, j: int, fitted: Array, penalty: float, tol: float
) -> None:
    """Solve the lasso of column j on the others for ``b``, and leave Wb in ``fitted``."""
    fitted[:] = 0.0
    for k in range(len(r)):
        _add_row(fitted, b[k], W, k)
    for _ in range(_MOST_PASSES):
        largest = 0.0
        for k in range(len(r)):
            if k != j:
                free = r[k] - fitted[k] + W[k, k] * b[k]
                new = (free - min(max(free, -penalty), penalty)) / W[k, k]
                _add_row(fitted, new - b[k], W, k)
                largest = max(largest, abs(new - b[k]))
                b[k] = new
        if largest < tol:
            return


@light_step
def _add_row(total: Array, weight: float, W: Array, k: int) -> None:
    if weight != 0:
        for i in range(len(total)):
            total[i] += weight * W[k, i]


def linear_shrinkage(X: Array, weight: float) -> Array:
    """The sample covariance, moved toward its mean variance times the identity."""
    S = X.T @ X / (len(X) - 1)
    return (1 - weight) * S + weight * S.diagonal().mean() * np.eye(len(S))


def quadratic_inverse(X: Array) -> Array:
    """Ledoit and Wolf's quadratic-inverse shrinkage (QIS) of the sample eigenvalues.

    With c = p/n and u the inverses of the non-zero eigenvalues, the new inverse is
    u |1 - c + c m(u)|², where m(u) is the mean over j of u_j / (u_j - u - i h u_j). The
    real part of m is Stein's shrinker, smoothed with the bandwidth h. For c > 1 it is
    u |m(u)|², and the null space gets (c - 1) mean(u). The trace is then restored.
    """
    n, p = len(X) - 1, X.shape[1]
    values, vectors = np.linalg.eigh(X.T @ X / n)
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


def factor_analysis(X: Array, factors: int) -> Array:
    """scikit-learn's maximum likelihood fit of a diagonal plus ``factors`` factors."""
    factors = min(factors, len(X) - 2, X.shape[1] - 1)
    if factors < 1:
        return np.diag(X.var(axis=0, ddof=1))
    model = FactorAnalysis(factors, svd_method="lapack", tol=0.01 * len(X), max_iter=50)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit(X).get_covariance() * len(X) / (len(X) - 1)


def _ledoit_wolf(X: Array, _: None) -> Array:
    return linear_shrinkage(X, ledoit_wolf_shrinkage(X)) * (1 - 1 / len(X))


def _lasso(X: Array, penalty: float) -> Array:
    return graphical_lasso(X.T @ X / (len(X) - 1), penalty)


class Rival(NamedTuple):
    """An estimator, and what cross-validation may choose for it."""

    estimate: Callable[[Array, Any], Array]
    #: From the strongest shrinkage to the weakest.
    settings: Sequence[Any] = (None,)
    folds: int = 10
    #: Whether it sees the columns scaled to unit variance.
    scaled: bool = True


_UNIT_DEPENDENT = {
    "Ledoit–Wolf": Rival(_ledoit_wolf),
    "OAS": Rival(lambda X, _: oas(X)[0]),
    "QIS": Rival(lambda X, _: quadratic_inverse(X)),
    "Tuned linear": Rival(
        linear_shrinkage,
        [1, 0.8, *(0.6 / 1.6 ** np.arange(8)), *0.01 / 3.0 ** np.arange(18)],
    ),
}
RIVALS = {
    **_UNIT_DEPENDENT,
    "Graphical lasso": Rival(_lasso, list(0.8 / 1.6 ** np.arange(11)), folds=5),
    "Factor analysis": Rival(factor_analysis, [0, 1, 2, 3, 4, 6, 9, 13, 19], folds=5),
    **{f"{name}, raw": r._replace(scaled=False) for name, r in _UNIT_DEPENDENT.items()},
}
