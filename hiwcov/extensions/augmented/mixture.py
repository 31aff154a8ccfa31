"""Mixtures of IW(β + n, S + Φ) in which S + Φ is a diagonal plus a few rows' products.

No p x p matrix is formed until an estimate or a draw is asked for.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from hiwcov.extensions.augmented.losses import (
    count_crashes,
)
from hiwcov.extensions.findings import warn_of_thin_density
from hiwcov.model.distribution import (
    CovarianceDistribution,
    mixture_log_density,
)
from hiwcov.model.mixture import inverse_wishart_draws, predictive_log_terms
from hiwcov.numerics import Array, Indices
from hiwcov.numerics.memory import batches
from hiwcov.numerics.special import StudentMixture, log_student_kernel

# An average that would cost more than this uses evenly spaced draws, but never fewer.
_MOST_FLOPS = 1e11
_FEWEST_DRAWS = 64


@dataclass(frozen=True)
class LowRankMixture(CovarianceDistribution):
    """Equally weighted draws of β and Φ = D(I + ZᵀZ)D, in the ``units`` of each column."""

    n: float
    beta: Array
    #: The diagonal of D² in each draw, or one number if it is common to the columns.
    phi: Array
    Z: Array
    units: Array
    #: Rows whose cross-product is S.
    data: Array
    #: If Φ is φ times a given target: rows whose cross-product is that target.
    target: Array | None
    #: E[φ/(β + n - p - 1)], where the sampler knows it better than the draws do.
    mean_phi: Array | None
    #: Whether to warn of a predictive density that too few draws support.
    diagnose: bool

    @property
    def p(self) -> int:
        return len(self.units)

    @property
    def _dof(self) -> Array:
        return self.beta + self.n - self.p + 1

    @property
    def _inflations(self) -> Array:
        """A row's covariance over Σ, in each draw."""
        return np.ones(len(self.beta))

    def _data_rows(self, chosen: Indices) -> Array:
        return np.broadcast_to(self.data, (len(chosen), *self.data.shape))

    def _target_parts(self, chosen: Indices) -> tuple[Array, Array]:
        """Φ = diag(diagonal) + rowsᵀ rows in each chosen draw."""
        phi = np.broadcast_to(self.phi[chosen], (len(chosen), self.p))
        if self.target is not None:
            return 0 * phi, np.sqrt(phi)[:, None] * self.target
        return phi, np.sqrt(phi)[:, None] * self.Z[chosen]

    def _parts(self, chosen: Indices) -> tuple[Array, Array]:
        """The same for S + Φ."""
        diagonal, rows = self._target_parts(chosen)
        return diagonal, np.concatenate([self._data_rows(chosen), rows], axis=1)

    @cached_property
    def _rank(self) -> int:
        return self._parts(np.arange(1))[1].shape[1]

    def _batches(self, flops_each: float, floats_each: int = 0) -> Iterator[Indices]:
        """As many of the draws as can be afforded, a few at a time."""
        count = len(self.beta)
        stride = min(
            math.ceil(count * flops_each / _MOST_FLOPS), count // _FEWEST_DRAWS
        )
        chosen = np.arange(0, count, max(stride, 1))
        for batch in batches(len(chosen), self._rank * self.p + floats_each):
            yield chosen[batch]

    def _cholesky(self, diagonal: Array, rows: Array) -> Array:
        return np.linalg.cholesky(rows.mT @ rows + diagonal[:, None] * np.eye(self.p))

    def _inverse_parts(self, chosen: Indices) -> tuple[Array, Array, float, Array]:
        """(S + Φ)⁻¹ = diag(diagonal) + sign * rowsᵀ rows, and log|S + Φ|."""
        diagonal, rows = self._parts(chosen)
        if self._rank >= self.p:
            L = self._cholesky(diagonal, rows)
            return 0 * diagonal, np.linalg.inv(L), 1.0, _log_det(L)
        scaled = rows / diagonal[:, None]  # Woodbury's identity
        L = np.linalg.cholesky(np.eye(self._rank) + scaled @ rows.mT)
        log_det = _log_det(L) + np.log(diagonal).sum(axis=1)
        return 1 / diagonal, np.linalg.inv(L) @ scaled, -1.0, log_det

    def _mean_scatter(self) -> Array:
        return self.data.T @ self.data

    @property
    def _mean_weights(self) -> Array:
        """The weight of each S + Φ in the posterior mean."""
        return self._inflations / (self._dof - 2) / len(self.beta)

    def _mean(self) -> Array:
        weights = self._mean_weights
        total = self._mean_scatter()
        total *= weights.sum()
        if self.target is not None:
            return total + (weights @ self.phi) * (self.target.T @ self.target)
        for batch in batches(len(weights) if self.Z.size else 0, self.Z[0].size // 8):
            rows = self._target_parts(np.arange(batch.start, batch.stop))[1]
            add_products(total, rows, weights[batch])
        diagonal = weights @ self.phi if self.mean_phi is None else self.mean_phi
        total.flat[:: self.p + 1] += diagonal
        return total

    @cached_property
    def _mean_precision(self) -> Array:
        weights = (self.beta + self.n) / self._inflations
        total = np.zeros((self.p, self.p))
        used = np.zeros(len(weights))
        for chosen in self._batches(min(self._rank, self.p) * self.p**2):
            diagonal, rows, sign, _ = self._inverse_parts(chosen)
            add_products(total, rows, weights[chosen], sign)
            total.flat[:: self.p + 1] += weights[chosen] @ diagonal
            used[chosen] = weights[chosen]
        if self._rank >= self.p:
            return total / np.count_nonzero(used)
        # Where draws were left out, they can still correct the scale of each variable.
        reciprocals = 1 / self.phi
        scales = np.sqrt(weights @ reciprocals / (used @ reciprocals) / len(weights))
        return total * np.outer(scales, scales)

    def estimate(self, loss: str, inverse: bool = False) -> Array:
        matrix = self._mean_precision.copy() if loss == "stein" else self._mean()
        if inverse != (loss == "stein"):
            half = scipy.linalg.lapack.dtrtri(np.linalg.cholesky(matrix), lower=True)[0]
            matrix = half.T @ half
        scales = 1 / self.units if inverse else self.units
        matrix *= np.outer(scales, scales)
        return matrix

    def shrinkage(self) -> float:
        return float(1 - self.n * np.mean(1 / (self._dof - 2)))

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        chosen = rng.integers(len(self.beta), size=size)
        roots = np.empty((size, self.p, self.p))
        for batch in batches(size, self._rank * self.p):
            roots[batch] = self._cholesky(*self._parts(chosen[batch]))
        roots *= np.sqrt(self._inflations[chosen, None, None]) * self.units[:, None]
        return inverse_wishart_draws(roots, self.beta[chosen] + self.n, rng)

    def _scales(self, weights: Array) -> tuple[Indices, Array]:
        """Some draws, and in each the scale of a portfolio's Student-t return."""
        scaled = weights * self.units
        size = np.abs(scaled).max() or 1.0
        scaled = scaled / size
        parts = list(self._batches(100 * self._rank * self.p))
        squares = []
        for chosen in parts:
            diagonal, rows = self._target_parts(chosen)
            total = diagonal @ scaled**2 + ((rows @ scaled) ** 2).sum(axis=1)
            squares.append(
                total + ((self._data_rows(chosen) @ scaled) ** 2).sum(axis=1)
            )
        chosen = np.concatenate(parts)
        return chosen, size * np.sqrt(np.concatenate(squares) / self._dof[chosen])

    def projection(self, weights: Array) -> StudentMixture:
        chosen, scales = self._scales(weights)
        equal = np.full(len(chosen), 1 / len(chosen))
        return StudentMixture(equal, self._dof[chosen], scales)

    def _log_terms(self, chosen: Indices, rows: Array, inflation: float) -> Array:
        """The log density of each row in each chosen draw, in the working units."""
        distances = self._distances(chosen, rows[None] / np.sqrt(inflation))
        terms = predictive_log_terms(self._dof[chosen], self.p, *distances)
        return terms - self.p / 2 * np.log(inflation)

    def _distances(self, chosen: Indices, rows: Array) -> tuple[Array, Array]:
        """log|S + Φ|, and xᵀ(S + Φ)⁻¹x for each row; the rows may differ by draw."""
        diagonal, parts, sign, log_det = self._inverse_parts(chosen)
        plain = (rows**2 @ diagonal[..., None])[..., 0]
        return log_det, (plain + sign * ((rows @ parts.mT) ** 2).sum(axis=2)).clip(0)

    def log_density(self, rows: Array, inflation: float) -> Array:
        flops = 10 * self._rank * self.p * min(self._rank, self.p)
        parts = list(self._batches(flops, len(rows) * (self.p + 20)))
        terms = (self._log_terms(part, rows / self.units, inflation) for part in parts)
        total, thin = mixture_log_density(terms, len(rows))
        if self.diagnose and thin > len(rows) / 4:
            cause = (
                "That is usual with very many columns, or for rows unlike those of "
                "the fit."
            )
            warn_of_thin_density(thin, len(rows), cause)
        return total - np.log(sum(map(len, parts))) - np.log(self.units).sum()


def _log_det(L: Array) -> Array:
    return 2 * np.log(np.diagonal(L, axis1=1, axis2=2)).sum(axis=1)


def add_products(total: Array, rows: Array, weights: Array, sign: float = 1.0) -> None:
    """Add sign * weights[k] * rows[k]ᵀ rows[k] for every k."""
    stacked = (np.sqrt(weights)[:, None, None] * rows).reshape(-1, len(total))
    total += sign * (stacked.T @ stacked)


# The posterior when each draw has its own S: Student-t rows, or gaps filled in.
#
# The matrix that it describes is the covariance of a row, which is Σν/(ν - 2).

#: log(ν - 2) is normal, so the factor ν/(ν - 2) in a row's covariance has all its
#: moments. Nine tenths of the prior lie between ν = 4 and ν = 54.
LOG_EXCESS_MEAN = math.log(10)
LOG_EXCESS_SD = 1.0
#: One row in a thousand is wild: its weight is exponential with this rate, so it is ten
#: times too large, or far more. Otherwise one typing error would drag ν toward 2, and
#: inflate the covariance. That tail is Student's at ν = 2, which the prior already nears.
WILD_CHANCE = 1e-3
WILD_RATE = 100.0

# A trapezoidal rule in standard deviations of log w, stretched into its long left tail.
_EVEN = np.linspace(-6.0, 4.2, 18)
_NODES = _EVEN - np.expm1(-_EVEN / 3)
_WIDTHS = (1 + np.exp(-_EVEN / 3) / 3) * (_EVEN[1] - _EVEN[0])


def weight_rule(nu: Array, mode: Array, curvature: Array) -> tuple[Array, Array]:
    """Weights w along a new last axis, and their log masses under Gamma(ν/2, ν/2).

    The rule suits an integrand that has this mode in w, and this curvature in log w.
    """
    half = nu[..., None] / 2
    deviation = 1 / np.sqrt(curvature[..., None])
    log_w = np.log(mode[..., None]) + deviation * _NODES
    w = np.exp(log_w)
    log_density = half * np.log(half) - scipy.special.gammaln(half) + half * (log_w - w)
    return w, log_density + np.log(deviation * _WIDTHS)


@dataclass(frozen=True)
class RowMixture(LowRankMixture):
    """Here ``data`` is the table itself. Predictions allow for the mean's error."""

    mean_is_estimated: bool
    #: ν in each draw; None for Gaussian rows.
    nu: Array | None
    row_weights: Array
    #: The rows and the columns of the gaps, and their values in each draw.
    gaps: tuple[Indices, Indices]
    gap_values: Array

    @property
    def _inflations(self) -> Array:
        return super()._inflations if self.nu is None else self.nu / (self.nu - 2)

    @cached_property
    def _means(self) -> Array:
        """The weighted mean of the completed table, in each draw."""
        if not self.mean_is_estimated:
            return np.zeros((len(self.beta), self.p))
        shares = self.row_weights / self.row_weights.sum(axis=1, keepdims=True)
        changes = shares[:, self.gaps[0]] * (self.gap_values - self.data[self.gaps])
        means = shares @ self.data
        np.add.at(means.T, self.gaps[1], changes.T)
        return means

    @property
    def mean(self) -> Array:
        """The posterior mean of μ, in the working units."""
        return self._means.mean(axis=0)

    def _mean_variances(self, chosen: Indices) -> Array:
        """The covariance of μ about the weighted mean, as a multiple of Σ."""
        return self.mean_is_estimated / self.row_weights[chosen].sum(axis=1)

    def _data_rows(self, chosen: Indices) -> Array:
        rows = np.repeat(self.data[None], len(chosen), axis=0)
        rows[:, *self.gaps] = self.gap_values[chosen]
        rows -= self._means[chosen, None]
        rows *= np.sqrt(self.row_weights[chosen, :, None])
        return rows

    def completed_rows(self) -> Array:
        """The last draw's centred and weighted rows, which the model says are Gaussian."""
        return self._data_rows(np.array([-1]))[0] * self.units

    def _mean_scatter(self) -> Array:
        weights = self._mean_weights
        total = np.zeros((self.p, self.p))
        used = 0.0
        for chosen in self._batches(len(self.data) * self.p**2):
            add_products(total, self._data_rows(chosen), weights[chosen])
            used += weights[chosen].sum()
        return total / used

    def projection(self, weights: Array) -> StudentMixture:
        """The distribution of the loss ``-weights @ (x - mean)``."""
        chosen, scales = self._scales(weights)
        centres = (self.mean - self._means[chosen]) @ (weights * self.units)
        w = masses = np.ones((len(chosen), 1))
        if self.nu is not None:
            nu = self.nu[chosen]
            w, log_masses = weight_rule(nu, np.ones(len(nu)), nu / 2)
            masses = scipy.special.softmax(log_masses, axis=1)
        spread = np.sqrt(1 / w + self._mean_variances(chosen)[:, None])
        return StudentMixture(
            masses.ravel() / len(chosen),
            self._dof[chosen].repeat(w.shape[1]),
            (scales[:, None] * spread).ravel(),
            centres.repeat(w.shape[1]),
        )

    def portfolio(self, weights: Array) -> StudentMixture:
        """The same loss, with any crashes that Student-t rows would leave out."""
        predicted = self.projection(weights)
        if self.nu is None or not predicted.scales.any():
            return predicted
        rows = self.data.copy()
        rows[self.gaps] = self.gap_values.mean(axis=0)
        return count_crashes(predicted, (self.mean - rows) @ (weights * self.units))

    def _log_terms(self, chosen: Indices, rows: Array, inflation: float) -> Array:
        shifted = rows + (self.mean - self._means[chosen, None])
        log_det, quadratic = self._distances(chosen, shifted)
        dof = self._dof[chosen, None]
        extra = self._mean_variances(chosen)[:, None]
        w = np.ones(1)
        log_masses = np.zeros(1)
        if self.nu is not None:
            nu = self.nu[chosen, None]
            w, log_masses = weight_rule(nu, *self._likeliest(nu, dof, quadratic, extra))
        variances = 1 / w + extra[..., None]
        terms = log_student_kernel(
            dof[..., None], self.p, quadratic[..., None] / variances
        )
        terms += log_masses - self.p / 2 * np.log(variances)
        return scipy.special.logsumexp(terms, axis=2) - log_det[:, None] / 2

    def _likeliest(
        self, nu: Array, dof: Array, q: Array, extra: Array
    ) -> tuple[Array, Array]:
        """The mode of a new row's weight, and the curvature in its logarithm there."""
        w = (nu + self.p) / (nu + dof * q)
        for _ in range(6):  # Fisher scoring in log w
            own = 1 / (1 + w * extra)
            ratio = w * q / (1 + w * (q + extra))
            slope = nu * (1 - w) + own * (self.p - (dof + self.p) * ratio)
            curvature = nu * w + own**2 * (dof + self.p) * ratio * (1 - ratio)
            curvature += (1 - own) * np.abs(slope - nu * (1 - w))
            w = w * np.exp(np.clip(slope / curvature, -1, 1))
        return w, curvature / 2
