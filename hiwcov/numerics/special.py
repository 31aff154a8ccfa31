"""A ratio of Gamma functions that stays accurate for huge arguments, and Student's t."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from hiwcov.numerics import Array

STIRLING_FROM = 20.0
#: Degrees of freedom at which a Student-t is Gaussian to every digit.
GAUSSIAN_DOF = 1e20


def stirling_series(x: Any) -> Any:
    """What Stirling's formula for log Γ(x) leaves out; 1e-15 accurate from x = 20."""
    r = 1 / x
    s = r * r
    return r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s / 1680)))


def log_multigamma_ratio(beta: Array, n: float, p: int) -> Array:
    """log[Γ_p((β + n)/2) / Γ_p(β/2)] - (np/2) log((β + n)/2), without cancellation."""
    beta = np.asarray(beta)[..., None]
    j = np.arange(p)
    a = (beta - j) / 2
    m = n / 2
    # Two forms of log[Γ(a + m) / Γ(a)] - m log(a + m), for small and for large a.
    small = np.minimum(a, STIRLING_FROM)
    direct = scipy.special.gammaln(small + m) - scipy.special.gammaln(small)
    direct -= m * np.log(small + m)
    large = np.maximum(a, STIRLING_FROM)
    series = (large - 0.5) * np.log1p(m / large) - m
    series += stirling_series(large + m) - stirling_series(large)
    terms = np.where(a < STIRLING_FROM, direct, series)
    return (terms + m * np.log1p(-j / (beta + n))).sum(axis=-1)


def log_student_kernel(dof: Array, p: int, quadratic: Array) -> Array:
    """The log density of a p-variate t with scale Ψ/dof at xᵀΨ⁻¹x, plus log|Ψ|/2."""
    constant = log_multigamma_ratio(dof, p, 1) + p / 2 * np.log((dof + p) / (2 * np.pi))
    return constant - (dof + p) / 2 * np.log1p(quadratic)


@dataclass(frozen=True)
class StudentMixture:
    """Components with these weights, degrees of freedom, scales and centres."""

    weights: Array
    dof: Array
    scales: Array
    centres: Array | float = 0.0

    def quantile(self, level: float) -> float:
        if not self.scales.any():
            return 0.0
        # Solve in the nearer tail, whose mass keeps its digits.
        tail = min(level, 1 - level)
        side = 1 if level < 0.5 else -1
        # The unknown is asinh(x / unit), in which the logarithm of a heavy tail's mass
        # is nearly linear, and which finds x to the same digits at any size.
        unit = self.scales.min()

        def excess(u: float) -> float:
            t = (unit * np.sinh(u) - self.centres) / self.scales
            mass = self.weights @ scipy.special.stdtr(self.dof, side * t)
            return np.log(mass / tail + 1e-300)

        # The answer lies among the components' own.
        extremes = scipy.special.stdtrit([[self.dof.min()], [self.dof.max()]], level)
        ends = np.arcsinh((self.centres + self.scales * extremes) / unit)
        root = scipy.optimize.brentq(excess, ends.min() - 1e-6, ends.max() + 1e-6)
        return float(unit * np.sinh(root))

    def tail_mean(self, level: float) -> float:
        """The mean beyond the quantile at ``level``."""
        if not self.scales.any():
            return 0.0
        dof = self.dof
        t = (self.quantile(level) - self.centres) / self.scales
        density = np.exp(log_student_kernel(dof, 1, t**2 / dof)) / np.sqrt(dof)
        # The integral of x over each component, from t of its scales upward.
        parts = self.scales * (dof + t**2) / (dof - 1) * density
        parts += self.centres * scipy.special.stdtr(dof, -t)
        return float(self.weights @ parts / (1 - level))
