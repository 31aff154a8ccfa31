"""What every posterior distribution of Σ can compute, and functions of its draws."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np
import scipy

from hiwcov.data.scatter import Subspace
from hiwcov.numerics import Array, Indices
from hiwcov.numerics.special import StudentMixture


class CovarianceDistribution(ABC):
    """A distribution of Σ in the units of the data."""

    #: The subspace in which it was fitted, if Σ is singular or was regularised.
    space: Subspace | None = None

    @abstractmethod
    def estimate(self, loss: str, inverse: bool = False) -> Array:
        """E[Σ] for ``"frobenius"`` or E[Σ⁻¹]⁻¹ for ``"stein"``, or its inverse."""

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Draws of Σ, of shape (size, p, p)."""

    @abstractmethod
    def shrinkage(self) -> float:
        """The weight that the posterior mean takes away from S/n."""

    @abstractmethod
    def projection(self, weights: Array) -> StudentMixture:
        """The distribution of ``weights @ x`` for a new x ~ N(0, Σ)."""

    @abstractmethod
    def log_density(self, rows: Array, inflation: float) -> Array:
        """The log density at each row of a new x ~ N(0, inflation * Σ)."""

    @property
    def regressed(self) -> Indices:
        """The columns that were regressed on the others, from the first taken out."""
        return np.arange(0)

    def portfolio(self, weights: Array) -> StudentMixture:
        """The distribution of a portfolio's loss about its mean, for measures of risk."""
        return self.projection(weights)

    def lift(self, matrices: Array, inverse: bool = False) -> Array:
        """Covariances in the space of the fit, or their inverses, in the data's columns."""
        return matrices

    def excludes(self, centred: Array, mean: Array) -> Array:
        """Whether each row breaks a relation that was taken as exact."""
        return np.full(len(centred), False)

    def added_noise(self) -> tuple[float, int]:
        """What the directions off the space of the fit add to log|Σ|, and their number."""
        return 0.0, 0


def mixture_log_density(batches: Iterable[Array], rows: int) -> tuple[Array, int]:
    """Sum over a mixture's components, which come as batches of log terms.

    Also counts the rows for which one component makes up most of the sum.
    """
    total = np.full(rows, -np.inf)
    largest = np.full(rows, -np.inf)
    for terms in batches:
        total = np.logaddexp(total, scipy.special.logsumexp(terms, axis=0))
        largest = np.maximum(largest, terms.max(axis=0))
    return total, int(np.count_nonzero(largest > total - np.log(2)))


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
    deviations = np.sqrt(np.diagonal(draws, axis1=-2, axis2=-1))
    scale = deviations[..., :, None] * deviations[..., None, :]
    return np.linalg.inv(draws / scale) / scale


def eigenvalues(draws: Array) -> Array:
    """The eigenvalues of each draw, largest first."""
    # LAPACK keeps the small eigenvalues of a graded matrix if its large end is first.
    order = np.argsort(-np.diagonal(draws[0]))
    return np.linalg.eigvalsh(draws[:, order[:, None], order])[:, ::-1].clip(0)
