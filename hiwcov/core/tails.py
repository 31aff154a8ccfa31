"""Probes of a prior far from the data. They refuse one that leaves no posterior."""

import numpy as np
from numpy import ndarray as Array

from .likelihood import log_prior
from .priors import Hyperprior, State


def small_beta(S: Array, prior: Hyperprior) -> Array:
    """For each matrix, about twice the lower bound, or halfway to a nearer upper one."""
    excess = min(prior.lower + 1, (prior.upper - prior.lower) / 2)
    return np.full(S.shape[:-2], prior.lower + excess, dtype=float)


def is_flat(S: Array, prior: Hyperprior) -> bool:
    """Whether the prior on log φ looks flat, as 1/φ is, at three points far apart.

    Only the shape of S is read. A wrong answer costs speed, and not correctness.
    """
    beta = small_beta(S, prior)
    width = 1 if prior.common_scale else S.shape[-1]
    uneven = 1e12 * np.arange(1, width + 1) * np.ones((*beta.shape, 1))
    points = State(np.array(3 * [beta]), np.array([uneven**-1, uneven**0, uneven]))
    with np.errstate(all="ignore"):
        return bool(np.all(np.ptp(log_prior(prior, points), axis=0) < 1e-6))


def check_tails(S: Array, n: float, prior: Hyperprior, state: State) -> None:
    """Far out the likelihood is a known power, so the prior alone decides the mass."""
    beta, phi = state
    p, width = S.shape[-1], phi.shape[-1]

    def probe(
        where: str, foot: float, a: int, b: Array | int, power: Array | float
    ) -> None:
        """Follow β - foot ∝ t^a and φ ∝ t^b, where all but the prior goes as t^power."""
        # Beyond t = 10¹⁰, a β that is falling would be rounded onto its bound.
        ends = (1e5, 1e10) if a < 0 else (1e19, 1e24)
        with np.errstate(all="ignore"):
            near, far = (
                log_prior(prior, State(foot + (beta - foot) * t**a, phi * t**b))
                for t in ends
            )
            rise = far - near + power * np.log(1e5)
        if np.any(rise > -1e-3):  # allowing for a density in single precision
            raise ValueError(f"The posterior has infinite mass {where}.")

    for b in [*np.eye(width), np.ones(width)]:  # each scale alone, then all
        columns = b.sum() * p / width
        advice = "Give a density of phi with a lighter tail there, as 1/phi has"
        probe(f"as phi grows, with n = {n}. {advice}", 0, 0, b, -n / 2 * columns)
        probe(f"as phi falls to 0. {advice}", 0, 0, -b, -beta / 2 * columns)
    if prior.lower < prior.upper:
        # The Jacobian of γ is β - lower. At p - 1 the likelihood vanishes as fast, except
        # for one column under 1/φ.
        vanishes = prior.lower == p - 1 and (p > 1 or not is_flat(S, prior))
        where = (
            f"as beta falls to {prior.lower:g}. Raise lower=, or give a density that "
            "rises more slowly than 1/(beta - lower)"
        )
        probe(where, prior.lower, -1, 0, -1 - vanishes)
    if prior.upper == np.inf:
        # Along the ridge the likelihood levels off, and β is the Jacobian of log β.
        where = (
            "in the prior's tail in beta. Give upper=, or a density of beta that falls "
            "faster than 1/beta when phi grows in proportion"
        )
        probe(where, 0, 1, 1, 1)
        probe(where, prior.lower, 1, 1, 1)
