"""The posterior under ``GivenTarget``: Model 1's for whitened data, seen in the columns."""

from dataclasses import dataclass

import numpy as np

from hiwcov.model.distribution import CovarianceDistribution
from hiwcov.model.embedded import Embedded
from hiwcov.numerics import Array
from hiwcov.numerics.special import StudentMixture


@dataclass(frozen=True)
class Whitened(CovarianceDistribution):
    """An embedding that loses no dimension, and so has no ``space`` of its own.

    Its ``to_coordinates`` is triangular, in some order of the columns.
    """

    whole: Embedded

    def estimate(self, loss: str, inverse: bool = False) -> Array:
        return self.whole.estimate(loss, inverse)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return self.whole.draw(size, rng)

    def shrinkage(self) -> float:
        return self.whole.shrinkage()

    def projection(self, weights: Array) -> StudentMixture:
        return self.whole.projection(weights)

    def log_density(self, rows: Array, inflation: float) -> Array:
        log_jacobian = np.log(np.diag(self.whole.space.to_coordinates)).sum()
        return self.whole.log_density(rows, inflation) + log_jacobian
