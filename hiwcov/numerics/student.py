"""A mixture of centred Student-t distributions: a portfolio's predictive return."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from hiwcov.numerics.special import log_gamma_ratio
from hiwcov.numerics.types import Array

#: Degrees of freedom at which a Student-t is Gaussian to every digit.
GAUSSIAN_DOF = 1e20


@dataclass(frozen=True)
class StudentMixture:
    """Components with these weights, degrees of freedom and scales."""

    weights: Array
    dof: Array
    scales: Array

    def quantile(self, level: float) -> float:
        unit = float(self.weights @ self.scales)
        if level == 0.5 or unit == 0:
            return 0.0
        tail, relative = min(level, 1 - level), self.scales / unit
        typical = 1 / (self.weights @ (1 / self.dof))
        aim = -scipy.special.stdtrit(typical, tail)

        @cache
        def excess(x: float) -> float:
            """On the scale of a typical component's quantiles, it is nearly linear."""
            beyond = self.weights @ scipy.special.stdtr(self.dof, -x / relative)
            return -scipy.special.stdtrit(typical, max(beyond, tail * 1e-6)) - aim

        high = 1.1 * aim
        while excess(high) < 0:
            high *= 2
        low = high / 1.3 if excess(high / 1.3) < 0 else 0.0
        distance = unit * scipy.optimize.brentq(excess, low, high, xtol=1e-10)
        return distance if level > 0.5 else -distance

    def tail_mean(self, level: float) -> float:
        """The mean beyond the quantile at ``level``."""
        if not self.scales.any():
            return 0.0
        t = self.quantile(level) / self.scales
        return float(self.weights @ self.partial_means(t) / (1 - level))

    def partial_means(self, t: Array) -> Array:
        """The integral of x over each component, from ``t`` of its scales upward."""
        dof = self.dof
        log_density = log_student_kernel(dof, 1, t**2 / dof) - np.log(dof) / 2
        return self.scales * (dof + t**2) / (dof - 1) * np.exp(log_density)


def log_student_kernel(dof: Array, p: int, quadratic: Array) -> Array:
    """The log density of a p-variate t with scale Ψ/dof at xᵀΨ⁻¹x, plus log|Ψ|/2."""
    constant = log_gamma_ratio(dof / 2, p / 2) + p / 2 * np.log((dof + p) / (2 * np.pi))
    return constant - (dof + p) / 2 * np.log1p(quadratic)
