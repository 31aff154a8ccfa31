"""What every posterior distribution of Σ can compute."""

from abc import ABC, abstractmethod

import numpy as np

from hiwcov.numerics.saving import WithoutCaches
from hiwcov.numerics.student import StudentMixture
from hiwcov.numerics.types import Array


class CovarianceDistribution(WithoutCaches, ABC):
    """A distribution of Σ in the units of the data."""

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
