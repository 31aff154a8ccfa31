"""Ratios of Gamma functions that stay accurate when their arguments are huge."""

from typing import Any

import numpy as np
import scipy

from hiwcov.numerics.types import Array

STIRLING_FROM = 20.0


def stirling_series(x: Any) -> Any:
    """What Stirling's formula for log Γ(x) leaves out; 1e-15 accurate from x = 20."""
    r = 1 / x
    s = r * r
    return r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s / 1680)))


def log_gamma_ratio(a: Array, m: float) -> Array:
    """log[Γ(a + m) / Γ(a)] - m log(a + m), without cancellation for large ``a``."""
    small, large = np.minimum(a, STIRLING_FROM), np.maximum(a, STIRLING_FROM)
    direct = (
        scipy.special.gammaln(small + m)
        - scipy.special.gammaln(small)
        - m * np.log(small + m)
    )
    series = (large - 0.5) * np.log1p(m / large) - m
    series += stirling_series(large + m) - stirling_series(large)
    return np.where(a < STIRLING_FROM, direct, series)


def log_multigamma_ratio(beta: Array, n: float, p: int) -> Array:
    """log[Γ_p((β + n)/2) / Γ_p(β/2)] - (np/2) log((β + n)/2)."""
    beta, j = np.asarray(beta)[..., None], np.arange(p)
    terms = log_gamma_ratio((beta - j) / 2, n / 2) + n / 2 * np.log1p(-j / (beta + n))
    return terms.sum(axis=-1)
