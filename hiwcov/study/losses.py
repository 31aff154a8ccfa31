"""Loss functions, each called as ``loss(estimate, truth)``.

Each also takes a stack of estimates, of shape (..., p, p), and gives the loss of each.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from hiwcov import core
from hiwcov.numerics import Array

Loss = Callable[[Array, Array], Any]


def frobenius_loss(estimate: Array, truth: Array) -> Any:
    """The sum of the squared errors of all the entries: the paper's L₂."""
    return core.frobenius_loss(np.asarray(estimate), np.asarray(truth))


def diagonal_loss(estimate: Array, truth: Array) -> Any:
    """The sum of the squared errors of the variances, which Table 1 agrees with."""
    return np.sum((np.linalg.diagonal(estimate) - np.diag(truth)) ** 2, axis=-1)


def stein_loss(estimate: Array, truth: Array) -> Any:
    """tr(Σ̂ Σ⁻¹) - log|Σ̂ Σ⁻¹| - p: the paper's L₁. Infinite for a singular estimate."""
    return core.stein_loss(np.asarray(estimate), np.asarray(truth))


def lambda_min_loss(estimate: Array, truth: Array) -> Any:
    """The relative error of the smallest eigenvalue."""
    return _eigenvalue_errors(estimate, truth).take(0, axis=-1)


def lambda_max_loss(estimate: Array, truth: Array) -> Any:
    """The relative error of the largest eigenvalue."""
    return _eigenvalue_errors(estimate, truth).take(-1, axis=-1)


def _eigenvalue_errors(estimate: Array, truth: Array) -> Array:
    return abs(np.linalg.eigvalsh(estimate) / np.linalg.eigvalsh(truth) - 1)


#: The five losses of the book, by the names that its tables use.
LOSSES: dict[str, Loss] = {
    "frobenius": frobenius_loss,
    "diagonal": diagonal_loss,
    "stein": stein_loss,
    "lambda_min": lambda_min_loss,
    "lambda_max": lambda_max_loss,
}
#: Those that take stacks. A user may add others to ``LOSSES``.
STACKED = tuple(LOSSES.values())
