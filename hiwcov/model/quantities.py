"""Functions of a covariance matrix, or of a stack of draws of it."""

import numpy as np

from hiwcov.numerics.types import Array


def correlations(matrices: Array) -> Array:
    """The matrices scaled to a unit diagonal. A constant column's entries are NaN."""
    deviations = np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
    with np.errstate(invalid="ignore"):
        scaled = matrices / deviations[..., :, None] / deviations[..., None, :]
    diagonal = np.arange(scaled.shape[-1])
    scaled[..., diagonal, diagonal] = np.where(deviations > 0, 1.0, np.nan)
    return np.clip((scaled + scaled.mT) / 2, -1, 1)


def partial_correlations(precisions: Array) -> Array:
    """The correlation of each pair given all the other columns."""
    return correlations(precisions) * (2 * np.eye(precisions.shape[-1]) - 1)


def inverses(draws: Array) -> Array:
    """The inverse of each draw, as accurate in mixed units as in one."""
    deviations = np.sqrt(np.diagonal(draws, axis1=1, axis2=2))
    scale = deviations[:, :, None] * deviations[:, None, :]
    return np.linalg.inv(draws / scale) / scale


def eigenvalues(draws: Array) -> Array:
    """The eigenvalues of each draw, largest first."""
    # LAPACK keeps the small eigenvalues of a graded matrix if its large end is first.
    order = np.argsort(-np.diagonal(draws[0]))
    return np.linalg.eigvalsh(draws[:, order[:, None], order])[:, ::-1].clip(0)
