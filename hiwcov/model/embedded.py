"""A posterior fitted in a subspace, seen in the data's columns."""

from dataclasses import dataclass, field, replace

import numpy as np

from hiwcov.data.scatter import Subspace
from hiwcov.model.distribution import CovarianceDistribution
from hiwcov.numerics import Array
from hiwcov.numerics.special import GAUSSIAN_DOF, StudentMixture


def embed(
    inner: CovarianceDistribution, space: Subspace | None
) -> CovarianceDistribution:
    """``inner``, which lives in ``space``, as a distribution over all the columns."""
    if space is None:
        return inner
    return (Embedded if space.floor is None else Regularized)(inner, space)


@dataclass(frozen=True)
class Embedded(CovarianceDistribution):
    """Σ is singular here: inverses are generalised, and densities are the subspace's."""

    inner: CovarianceDistribution
    space: Subspace = field()  # and not the default of the base class

    def estimate(self, loss: str, inverse: bool = False) -> Array:
        matrix = self.lift(self.inner.estimate(loss, inverse), inverse)
        return (matrix + matrix.T) / 2

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return self.lift(self.inner.draw(size, rng))

    def lift(self, matrices: Array, inverse: bool = False) -> Array:
        side = self.space.to_coordinates.T if inverse else self.space.to_columns
        if matrices.ndim > 2 and not isinstance(side, np.ndarray):
            side = side.toarray()  # a sparse matrix cannot multiply a stack
        return side.T @ matrices @ side

    def excludes(self, centred: Array, mean: Array) -> Array:
        return self.space.excludes(centred, mean)

    def shrinkage(self) -> float:
        return self.inner.shrinkage()

    def projection(self, weights: Array) -> StudentMixture:
        return self.inner.projection(self.space.to_columns @ weights)

    def portfolio(self, weights: Array) -> StudentMixture:
        return self._with_noise(
            self.inner.portfolio(self.space.to_columns @ weights), weights
        )

    def _with_noise(self, mixture: StudentMixture, weights: Array) -> StudentMixture:
        return mixture

    def log_density(self, rows: Array, inflation: float) -> Array:
        return self.inner.log_density(rows @ self.space.to_coordinates, inflation)


@dataclass(frozen=True)
class Regularized(Embedded):
    """The same, plus independent Gaussian noise of a fixed variance off the subspace."""

    @property
    def _floor(self) -> Array:
        return np.asarray(self.space.floor)

    def _whitened(self, rows: Array) -> Array:
        """The residuals of the rows, in standard deviations of the noise."""
        noisy = self._floor > 0
        return self.space.residuals(rows)[:, noisy] / np.sqrt(self._floor[noisy])

    def lift(self, matrices: Array, inverse: bool = False) -> Array:
        identity = np.eye(len(self._floor))
        if inverse:
            half = self._whitened(identity)
            return super().lift(matrices, inverse) + half @ half.T
        noise = self._floor[:, None] * self.space.residuals(identity)
        return super().lift(matrices) + (noise + noise.T) / 2

    def excludes(self, centred: Array, mean: Array) -> Array:
        return np.full(len(centred), False)

    def added_noise(self) -> tuple[float, int]:
        directions = len(self._floor) - self.space.scatter.p
        mean_log = float(np.log(self._floor[self._floor > 0]).mean())
        return directions * mean_log, directions

    def _with_noise(self, mixture: StudentMixture, weights: Array) -> StudentMixture:
        inside = self.space.to_coordinates @ (self.space.to_columns @ weights)
        noise = np.linalg.norm(np.sqrt(self._floor) * (weights - inside))
        scales = np.hypot(mixture.scales, noise)
        if not scales.any():
            return mixture
        # Satterthwaite's t for the sum, which is exact if either part is negligible.
        share = np.maximum((mixture.scales / scales) ** 4, mixture.dof / GAUSSIAN_DOF)
        return replace(mixture, dof=mixture.dof / share, scales=scales)

    def log_density(self, rows: Array, inflation: float) -> Array:
        log_det, directions = self.added_noise()
        noise = (self._whitened(rows) ** 2).sum(axis=1) / inflation
        noise += log_det + directions * np.log(2 * np.pi * inflation)
        return super().log_density(rows, inflation) - noise / 2
