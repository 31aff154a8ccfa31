"""Loss functions, each called as ``loss(estimate, truth)``."""

from collections.abc import Callable

import numpy as np

from hiwcov import core
from hiwcov.numerics import Array

Loss = Callable[[Array, Array], float]


def frobenius_loss(estimate: Array, truth: Array) -> float:
    """The sum of the squared errors of all the entries: the paper's L2."""
    return float(np.sum((estimate - truth) ** 2))


def diagonal_loss(estimate: Array, truth: Array) -> float:
    """The sum of the squared errors of the variances, which Table 1 agrees with."""
    return float(np.sum((np.diag(estimate) - np.diag(truth)) ** 2))


def stein_loss(estimate: Array, truth: Array) -> float:
    """tr(Σ̂ Σ⁻¹) - log|Σ̂ Σ⁻¹| - p: the paper's L1. Infinite for a singular estimate."""
    return float(core.stein_loss(np.asarray(estimate), np.asarray(truth)))


def lambda_min_loss(estimate: Array, truth: Array) -> float:
    """The relative error of the smallest eigenvalue."""
    return _eigenvalue_error(estimate, truth, 0)


def lambda_max_loss(estimate: Array, truth: Array) -> float:
    """The relative error of the largest eigenvalue."""
    return _eigenvalue_error(estimate, truth, -1)


def _eigenvalue_error(estimate: Array, truth: Array, position: int) -> float:
    estimated, true = np.linalg.eigvalsh([estimate, truth])[:, position]
    return float(abs(estimated - true) / true)


#: The five losses of the book, by the names that its tables use.
LOSSES: dict[str, Loss] = {
    "frobenius": frobenius_loss,
    "diagonal": diagonal_loss,
    "stein": stein_loss,
    "lambda_min": lambda_min_loss,
    "lambda_max": lambda_max_loss,
}
