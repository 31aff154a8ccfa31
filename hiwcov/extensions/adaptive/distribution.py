"""The posterior under ``AdaptiveSpectrum``, from draws of the shape of Σ.

The shape is Ω = Σ tr(Σ⁻¹S). Given it, Σ = Ω/χ² on np degrees of freedom, so the size of
Σ is integrated exactly, and a new observation is Student-t.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hiwcov.extensions.findings import warn_of_thin_density
from hiwcov.model.distribution import (
    CovarianceDistribution,
    mixture_log_density,
)
from hiwcov.model.mixture import predictive_log_terms
from hiwcov.numerics import Array
from hiwcov.numerics.eigen import Spectrum
from hiwcov.numerics.memory import batches
from hiwcov.numerics.special import StudentMixture


@dataclass(frozen=True)
class SpectralMixture(CovarianceDistribution):
    """Draws of Ω, with all eigenvalues in multiples of the largest of S."""

    n: float
    spectrum: Spectrum
    #: The p eigenvalues of S as the sampler saw them.
    sample: Array
    #: The diagonals of E[Ω] and E[Ω⁻¹] in the eigenbasis of S, where both are diagonal.
    mean_shape: Array
    mean_inverse_shape: Array
    #: The eigenvalues of each stored draw, and its eigenvectors as rows in that basis.
    values: Array
    frames: Array
    #: Whether to warn of a predictive density that too few draws support.
    diagnose: bool

    @property
    def _dof(self) -> float:
        return self.n * self.spectrum.p

    @property
    def _unit(self) -> float:
        return float(self.spectrum.values[0])

    def _pooled(self, diagonal: Array) -> Array:
        """Average over equal eigenvalues of S, whose directions are interchangeable."""
        group = np.unique(self.sample, return_inverse=True)[1]
        return (np.bincount(group, diagonal) / np.bincount(group))[group]

    def _eigenvalues(self, loss: str) -> Array:
        if loss == "stein":
            return 1 / (self._dof * self._pooled(self.mean_inverse_shape))
        return self._pooled(self.mean_shape) / (self._dof - 2)

    @cached_property
    def _basis(self) -> Array:
        """All p eigenvectors of S, with signs that do not depend on LAPACK."""
        vectors = self.spectrum.vectors
        p, known = vectors.shape
        if known < p:
            rest = np.linalg.qr(vectors, mode="complete")[0][:, known:]
            vectors = np.hstack([vectors, rest])
        return vectors * np.copysign(1, np.cos(np.arange(p)) @ vectors)

    def estimate(self, loss: str, inverse: bool = False) -> Array:
        values = self._unit * self._eigenvalues(loss)
        half = self._basis * values ** (-0.5 if inverse else 0.5)
        return half @ half.T

    def shrinkage(self) -> float:
        """One minus the slope of the estimated eigenvalues on those of S/n."""
        if self.sample[0] == self.sample[-1]:
            return 1.0
        centred = (self.sample - self.sample.mean()) / self.n
        return float(1 - centred @ self._eigenvalues("frobenius") / (centred @ centred))

    def _eigenvectors(self, frames: Array, rng: np.random.Generator) -> Array:
        """Frames in the coordinates of the data, each under a random symmetry of S."""
        size = len(frames)
        p = self.spectrum.p
        rank = self.spectrum.rank
        seen = self._basis[:, :rank]
        unseen = self._basis[:, rank:]
        signs = rng.choice([-1.0, 1.0], (size, 1, rank))
        vectors: Array = (frames[:, :, :rank] * signs) @ seen.T
        if rank < p:
            turn, R = np.linalg.qr(unseen.T @ rng.standard_normal((size, p, p - rank)))
            turn *= np.sign(np.diagonal(R, axis1=1, axis2=2))[:, None]
            vectors += frames[:, :, rank:] @ (unseen @ turn).mT
        return vectors

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        chosen = rng.integers(len(self.frames), size=size)
        values = self._unit * self.values[chosen] / rng.chisquare(self._dof, (size, 1))
        vectors = self._eigenvectors(self.frames[chosen], rng)
        half = np.sqrt(values)[:, :, None] * vectors
        return half.mT @ half

    @cached_property
    def _components(self) -> Array:
        """The eigenvectors of the one mixture that serves every prediction."""
        rng = np.random.default_rng(0)
        vectors = np.empty_like(self.frames)
        for batch in batches(len(vectors), self.spectrum.p**2):
            vectors[batch] = self._eigenvectors(self.frames[batch], rng)
        return vectors

    def projection(self, weights: Array) -> StudentMixture:
        size = np.abs(weights).max() or 1.0
        count = len(self.values)
        squares = (self.values * (self._components @ (weights / size)) ** 2).sum(axis=1)
        scales = np.sqrt(squares / self._dof) * (size * np.sqrt(self._unit))
        dof = np.full(count, float(self._dof))
        return StudentMixture(np.full(count, 1 / count), dof, scales)

    def _log_terms(self, part: slice, rows: Array) -> Array:
        """The log density of each row, in the working unit, in some of the draws."""
        values = self.values[part, :, None]
        quadratic = ((self._components[part] @ rows.T) ** 2 / values).sum(axis=1)
        log_det = np.log(self.values[part]).sum(axis=1)
        dof = np.array([float(self._dof)])
        return predictive_log_terms(dof, self.spectrum.p, log_det, quadratic)

    def log_density(self, rows: Array, inflation: float) -> Array:
        count, p = self.values.shape
        unit = self._unit * inflation
        scaled = rows / np.sqrt(unit)
        parts = batches(count, p * len(rows))
        terms = (self._log_terms(part, scaled) for part in parts)
        total, thin = mixture_log_density(terms, len(rows))
        if self.diagnose and thin:
            advice = (
                "Raise draws=, or use one of the paper's priors, which integrate Sigma out "
                "exactly."
            )
            warn_of_thin_density(thin, len(rows), advice)
        return total - np.log(count) - p / 2 * np.log(unit)
