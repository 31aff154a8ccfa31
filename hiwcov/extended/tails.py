"""The priors on Student's ν and on wild rows, and the integral over a new row's weight."""

import math

import numpy as np
import scipy

from hiwcov.numerics.types import Array

#: log(ν - 2) is normal, so the factor ν/(ν - 2) in a row's covariance has all its
#: moments. Nine tenths of the prior lie between ν = 4 and ν = 54.
LOG_EXCESS_MEAN, LOG_EXCESS_SD = math.log(10), 1.0
#: One row in a thousand is wild: its weight is exponential with this rate, so it is ten
#: times too large, or far more. Otherwise one typing error would drag ν toward 2, and
#: inflate the covariance. That tail is Student's at ν = 2, which the prior already nears.
WILD_CHANCE, WILD_RATE = 1e-3, 100.0

# A trapezoidal rule in standard deviations of log w, stretched into its long left tail.
_EVEN = np.linspace(-6.0, 4.2, 18)
_NODES = _EVEN - np.expm1(-_EVEN / 3)
_WIDTHS = (1 + np.exp(-_EVEN / 3) / 3) * (_EVEN[1] - _EVEN[0])


def weight_rule(nu: Array, mode: Array, curvature: Array) -> tuple[Array, Array]:
    """Weights w along a new last axis, and their log masses under Gamma(ν/2, ν/2).

    The rule suits an integrand that has this mode in w, and this curvature in log w.
    """
    half, deviation = nu[..., None] / 2, 1 / np.sqrt(curvature[..., None])
    log_w = np.log(mode[..., None]) + deviation * _NODES
    w = np.exp(log_w)
    log_density = half * np.log(half) - scipy.special.gammaln(half) + half * (log_w - w)
    return w, log_density + np.log(deviation * _WIDTHS)
