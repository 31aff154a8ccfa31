"""A posterior fitted to whitened data, seen in the coordinates of the data."""

from dataclasses import dataclass

import numpy as np

from hiwcov.model.distribution import CovarianceDistribution
from hiwcov.model.embedded import Embedded
from hiwcov.numerics.student import StudentMixture
from hiwcov.numerics.types import Array


@dataclass(frozen=True)
class Whitened(CovarianceDistribution):
    """An embedding that loses no dimension, with a triangular ``reader``.

    It is not itself an ``Embedded``, which a ``Posterior`` takes for a singular fit.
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
        log_jacobian = np.log(np.diag(self.whole.space.reader)).sum()
        return self.whole.log_density(rows, inflation) + log_jacobian
