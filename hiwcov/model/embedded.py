"""A posterior fitted in a subspace, seen in the coordinates of the data."""

from dataclasses import dataclass

import numpy as np

from hiwcov.data.subspace import Subspace
from hiwcov.model.distribution import CovarianceDistribution
from hiwcov.numerics.student import StudentMixture
from hiwcov.numerics.types import Array


@dataclass(frozen=True)
class Embedded(CovarianceDistribution):
    """Σ is singular here: inverses are generalised, and densities are the subspace's."""

    inner: CovarianceDistribution
    space: Subspace

    def estimate(self, loss: str, inverse: bool = False) -> Array:
        side = self.space.reader.T if inverse else self.space.writer
        matrix = side.T @ self.inner.estimate(loss, inverse) @ side
        return (matrix + matrix.T) / 2

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return self.space.writer.T @ self.inner.draw(size, rng) @ self.space.writer

    def shrinkage(self) -> float:
        return self.inner.shrinkage()

    def projection(self, weights: Array) -> StudentMixture:
        return self.inner.projection(self.space.writer @ weights)

    def log_density(self, rows: Array, inflation: float) -> Array:
        return self.inner.log_density(rows @ self.space.reader, inflation)
