"""The prior on β, in the coordinate γ = log(β - lower) that every method uses."""

import math
from typing import NamedTuple

import numpy as np

from hiwcov.numerics import Array

# Past β = e^100 the likelihood equals its limit to every digit. Holding β there, while
# the prior follows log β to any size, lets δ come as close to 1 as one likes.
LOG_BETA_CAP = 100.0


class BetaPrior(NamedTuple):
    """The density β^-exponent on (lower, upper], in a form that Numba accepts."""

    lower: float
    upper: float
    exponent: float

    def log_density(self, gamma: Array) -> Array:
        """The log density of γ = log(β - lower), Jacobian included, up to a constant."""
        return gamma - self.exponent * np.logaddexp(0, gamma - math.log(self.lower))

    def beta(self, gamma: Array) -> Array:
        """β as the likelihood sees it."""
        return self.lower + np.exp(np.minimum(gamma, LOG_BETA_CAP))

    def exact_beta(self, gamma: Array) -> Array:
        """β itself, which is infinite if it overflows."""
        with np.errstate(over="ignore"):
            return self.lower + np.exp(gamma)
