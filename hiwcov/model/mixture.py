"""Mixtures of inverse-Wishart distributions: the posterior under the paper's priors.

Every inference method yields weighted points (β, Φ), and Σ ~ IW(β + n, S + Φ) at each.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hiwcov.model.distribution import CovarianceDistribution, mixture_log_density
from hiwcov.numerics import Array
from hiwcov.numerics.eigen import Spectrum
from hiwcov.numerics.memory import batches
from hiwcov.numerics.special import StudentMixture, log_student_kernel

PointSampler = Callable[[int, np.random.Generator], tuple[Array, Array]]


def inverse_wishart_draws(roots: Array, dof: Array, rng: np.random.Generator) -> Array:
    """One draw from each IW(dof[k], roots[k] roots[k]ᵀ)."""
    diagonal = np.arange(roots.shape[-1])
    # Bartlett: A Aᵀ ~ Wishart(dof, I), so L A⁻ᵀ is a root of the draw.
    bartlett = np.tril(rng.standard_normal(roots.shape), -1)
    bartlett[:, diagonal, diagonal] = np.sqrt(rng.chisquare(dof[:, None] - diagonal))
    roots = roots @ np.linalg.inv(bartlett).mT
    return roots @ roots.mT


def predictive_log_terms(dof: Array, p: int, log_det: Array, quadratic: Array) -> Array:
    """A new row's Student-t log density, for each point (down) and row (across).

    ``log_det`` is log|S + Φ| and ``quadratic`` is xᵀ(S + Φ)⁻¹x.
    """
    return log_student_kernel(dof[:, None], p, quadratic) - log_det[:, None] / 2


@dataclass(frozen=True)
class InverseWishartMixture(CovarianceDistribution):
    """Weighted points (β, Φ), with Φ in the working units of a subclass."""

    n: float
    p: int
    weights: Array
    beta: Array
    phi: Array

    @abstractmethod
    def _roots(self, phi: Array) -> Array:
        """A matrix L with L Lᵀ = S + Φ for each Φ, in the units of the data."""

    @abstractmethod
    def _spreads(self, weights: Array) -> Array:
        """The square root of wᵀ(S + Φ)w at each point."""

    @abstractmethod
    def _distances(self, phi: Array, rows: Array) -> tuple[Array, Array]:
        """log|S + Φ| for each Φ, and xᵀ(S + Φ)⁻¹x for each Φ and row."""

    def _draw_points(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        chosen = rng.choice(len(self.weights), size, p=self.weights)
        return self.beta[chosen], self.phi[chosen]

    @property
    def _mean_weights(self) -> Array:
        """The weight of each S + Φ in E[Σ | S]."""
        return self.weights / (self.beta + self.n - self.p - 1)

    @property
    def _dof(self) -> Array:
        return self.beta + self.n - self.p + 1

    def shrinkage(self) -> float:
        return float(1 - self.n * self._mean_weights.sum())

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        beta, phi = self._draw_points(size, rng)
        return inverse_wishart_draws(self._roots(phi), beta + self.n, rng)

    def projection(self, weights: Array) -> StudentMixture:
        scales = self._spreads(weights) / np.sqrt(self._dof)
        return StudentMixture(self.weights, self._dof, scales)

    def log_density(self, rows: Array, inflation: float) -> Array:
        parts = batches(len(self.beta), self.phi[0].size * (self.p + len(rows)))
        scaled = rows / np.sqrt(inflation)
        terms = (
            np.log(self.weights[part, None])
            + predictive_log_terms(
                self._dof[part], self.p, *self._distances(self.phi[part], scaled)
            )
            for part in parts
        )
        total, _ = mixture_log_density(terms, len(rows))
        return total - self.p / 2 * np.log(inflation)


@dataclass(frozen=True)
class ScalarTargetMixture(InverseWishartMixture):
    """Φ = unit * φ I. All is diagonal in the eigenbasis of S, so a point costs O(p)."""

    spectrum: Spectrum
    unit: float
    #: Draws (β, φ) from a continuous posterior, where the points are only a grid.
    point_sampler: PointSampler | None = None

    @cached_property
    def _values(self) -> Array:
        return self.spectrum.all_values / self.unit

    @cached_property
    def _mean_precisions(self) -> Array:
        scaled = self.weights * (self.beta + self.n)
        total = np.zeros(self.p)
        for batch in batches(len(scaled), self.p):
            # NumPy is quickest with the long axis, that of the points, last.
            sums = self._values[:, None] + self.phi[batch]
            total += np.reciprocal(sums, out=sums) @ scaled[batch]
        return total

    def estimate(self, loss: str, inverse: bool = False) -> Array:
        if loss == "stein":
            values = self.unit / self._mean_precisions
        else:
            weights = self._mean_weights
            values = self.unit * (weights.sum() * self._values + weights @ self.phi)
        return self.spectrum.compose(1 / values if inverse else values)

    def _draw_points(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        return (self.point_sampler or super()._draw_points)(size, rng)

    def _roots(self, phi: Array) -> Array:
        # The symmetric root does not depend on the signs of the eigenvectors.
        roots = np.sqrt(self._values + phi[:, None]) * np.sqrt(self.unit)
        return np.array([self.spectrum.compose(values) for values in roots])

    def _squares(self, rows: Array) -> Array:
        """Squared coordinates in the eigenbasis; what lies outside it goes last."""
        vectors = self.spectrum.vectors
        inside = rows @ vectors
        squares = np.zeros(rows.shape)
        squares[:, : inside.shape[1]] = inside**2
        if inside.shape[1] < self.p:
            squares[:, -1] = ((rows - inside @ vectors.T) ** 2).sum(axis=1)
        return squares

    def _spreads(self, weights: Array) -> Array:
        data_part = self._squares(weights[None])[0] @ self._values
        return np.sqrt(data_part + self.phi * (weights @ weights)) * np.sqrt(self.unit)

    def _distances(self, phi: Array, rows: Array) -> tuple[Array, Array]:
        values = self._values + phi[:, None]
        log_det = np.log(values).sum(axis=1) + self.p * np.log(self.unit)
        return log_det, (1 / values) @ self._squares(rows / np.sqrt(self.unit)).T


@dataclass(frozen=True)
class DiagonalTargetMixture(InverseWishartMixture):
    """Φ = diag(norms² * φ): the working units give S a unit diagonal."""

    correlation: Array
    norms: Array
    #: Unbiased for φ at each point, and perhaps far less noisy than φ itself.
    expected_phi: Array

    @cached_property
    def _mean_precision(self) -> Array:
        from hiwcov.compiled.linalg import add_inverses

        total = np.zeros((self.p, self.p))
        scaled = self.weights * (self.beta + self.n)
        for batch in batches(len(scaled), self.p**3 // 64):
            add_inverses(self.correlation, self.phi[batch], scaled[batch], total)
        return total + np.tril(total, -1).T

    def estimate(self, loss: str, inverse: bool = False) -> Array:
        if loss == "stein":
            matrix = self._mean_precision
            is_inverse = True
        else:
            weights = self._mean_weights
            target = np.diag(weights @ self.expected_phi)
            matrix = weights.sum() * self.correlation + target
            is_inverse = False
        if inverse != is_inverse:
            half = np.linalg.inv(np.linalg.cholesky(matrix))
            matrix = half.T @ half
        scale = np.outer(self.norms, self.norms)
        return matrix / scale if inverse else matrix * scale

    def _cholesky(self, phi: Array) -> Array:
        return np.linalg.cholesky(self.correlation + phi[:, None] * np.eye(self.p))

    def _roots(self, phi: Array) -> Array:
        return self.norms[:, None] * self._cholesky(phi)

    def _spreads(self, weights: Array) -> Array:
        scaled = weights * self.norms
        size = np.abs(scaled).max() or 1.0
        scaled = scaled / size
        data_part = max(float(scaled @ self.correlation @ scaled), 0.0)
        return size * np.sqrt(data_part + self.phi @ scaled**2)

    def draw_variances(self, weights: Array, rng: np.random.Generator) -> Array:
        """wᵀΣw for each row w, each from its own draw of Σ."""
        beta, phi = self._draw_points(len(weights), rng)
        scaled = weights * self.norms
        squares = (scaled @ self.correlation + phi * scaled) * scaled
        return squares.sum(axis=1).clip(0) / rng.chisquare(beta + self.n - self.p + 1)

    def _distances(self, phi: Array, rows: Array) -> tuple[Array, Array]:
        roots = self._cholesky(phi)
        log_det = 2 * np.log(np.diagonal(roots, axis1=1, axis2=2) * self.norms).sum(1)
        whitened = np.linalg.solve(roots, (rows / self.norms).T)
        return log_det, (whitened**2).sum(axis=1)
