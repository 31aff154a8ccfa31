"""The priors on β and φ (the paper's Section 3)."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array


@dataclass(frozen=True, repr=False)
class Hyperprior:
    """A prior on β and φ.

    Attributes
    ----------
    log_density : function of (beta, phi)
        log π(β, φ) up to a constant, or -inf where there is no density. It is a density
        of φ, not of log φ. ``beta`` has any shape (...), ``phi`` has (..., p), and the
        result has (...), so sum over the columns with ``axis=-1``.
    lower, upper : float
        The bounds lower < β <= upper, where lower >= p - 1. Equal bounds fix β.
    common_scale : bool
        True makes Φ = φI, and ``phi`` then has the shape (..., 1).
    p : int, optional
        The number of columns that the prior is for. Any other is then refused.
    """

    log_density: Callable[[Array, Array], Array]
    lower: float
    upper: float = np.inf
    common_scale: bool = False
    p: int | None = None

    def __repr__(self) -> str:
        # A function's own repr has its address, and not the values that it was given.
        function = getattr(self.log_density, "func", self.log_density)
        settings = getattr(self.log_density, "keywords", {})
        if inspect.isfunction(function):
            settings = {**settings, **inspect.getclosurevars(function).nonlocals}
        given = "".join(f", {key}={value!r}" for key, value in settings.items())
        return (
            f"Hyperprior({getattr(function, '__name__', function)}{given}, "
            f"lower={self.lower}, upper={self.upper}, common_scale={self.common_scale}, "
            f"p={self.p})"
        )


class State(NamedTuple):
    """Where each chain stands. Draws are a State with one more axis, in front.

    Attributes
    ----------
    beta : array of shape (...)
        The degrees of freedom β, for each matrix of the stack.
    phi : array of shape (..., p), or (..., 1) under a common scale
        The diagonal of Φ.
    """

    beta: Array
    phi: Array


def power_law(beta: Array, phi: Array, delta: float) -> Array:
    """The log of β^-δ / ∏ φⱼ."""
    return -delta * np.log(beta) - np.log(phi).sum(axis=-1)


def model_1(p: int, delta: float = 2.0) -> Hyperprior:
    """Model 1 (7) for p columns: Φ = φI, with the prior β^-δ / φ for β > p + 1."""
    log_density = partial(power_law, delta=delta)
    return Hyperprior(log_density, lower=p + 1, common_scale=True, p=p)


def model_2(p: int, delta: float = 2.0) -> Hyperprior:
    """Model 2 (10) for p columns: the prior β^-δ / ∏ φⱼ for β > p + 1."""
    log_density = partial(power_law, delta=delta)
    return Hyperprior(log_density, lower=p + 1, p=p)


def daniels_kass(p: int, upper: float = 1e6) -> Hyperprior:
    """Daniels and Kass (1999), the paper's (5): 1 / (β ∏ φⱼ) for p - 1 < β <= upper."""
    log_density = partial(power_law, delta=1)
    return Hyperprior(log_density, lower=p - 1, upper=upper, p=p)


def gamma_scales(beta: Array, phi: Array, rate: float) -> Array:
    """The log density of independent φⱼ ~ Gamma(1/2, rate)."""
    return -(np.log(phi) / 2 + rate * phi).sum(axis=-1)


def huang_wand(p: int, nu: float = 2.0, scale: float = 1e5) -> Hyperprior:
    """Huang and Wand (2013): β = ν + p - 1, and φⱼ ~ Gamma(1/2, rate 1/(2ν scale²)).

    Each standard deviation is then half-t, with ν degrees of freedom and this scale.
    """
    if not (nu > 0 and scale > 0):
        raise ValueError(f"nu and scale must be positive; got {nu} and {scale}.")
    log_density = partial(gamma_scales, rate=1 / (2 * nu * scale**2))
    beta = nu + p - 1
    return Hyperprior(log_density, lower=beta, upper=beta, p=p)
