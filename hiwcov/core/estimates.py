"""The two Bayes estimates of Σ, and their losses (the paper's Section 4.1)."""

import numpy as np
from numpy import ndarray as Array

from . import checks
from .likelihood import plus_diagonal
from .priors import State


def posterior_mean(S: Array, n: float, draws: State) -> Array:
    """E[Σ | S], the Bayes estimate under the Frobenius loss (Section 4.1).

    It has the shape of S. If the draws are of several chains on that S, it pools them.
    """
    beta, phi = checks.checked_draws(S, draws)
    checks.check_mean_exists(n, S.shape[-1], beta, phi)
    weights = 1 / (beta + n - S.shape[-1] - 1)
    weight_of_S = weights.mean(axis=0)[..., None, None]
    weighted_phi = (weights[..., None] * phi).mean(axis=0)
    return plus_diagonal(weight_of_S * S, weighted_phi)


def stein_estimate(S: Array, n: float, draws: State) -> Array:
    """The inverse of E[Σ⁻¹ | S], the Bayes estimate under Stein's loss (Section 4.1).

    It pools chains as ``posterior_mean`` does, and has smaller variances.
    """
    betas, phis = checks.checked_draws(S, draws)
    checks.check_precision_exists(n, S.shape[-1])
    total = np.zeros(S.shape)
    for beta, phi in zip(betas, phis, strict=True):
        total += (beta + n)[..., None, None] * np.linalg.inv(plus_diagonal(S, phi))
    return np.linalg.inv(total / len(betas))


def stein_loss(estimate: Array, truth: Array) -> Array:
    """L1 = tr(Σ̂ Σ⁻¹) - log|Σ̂ Σ⁻¹| - p (Section 4.1); infinite if Σ̂ is singular."""
    whitener = np.linalg.inv(np.linalg.cholesky(truth))
    ratios = np.linalg.eigvalsh(whitener @ estimate @ whitener.mT)
    rounding = ratios.shape[-1] * np.finfo(float).eps * ratios[..., -1:]
    logs = np.log(ratios, out=np.full(ratios.shape, -np.inf), where=ratios > rounding)
    return (ratios - logs - 1).sum(axis=-1)


def frobenius_loss(estimate: Array, truth: Array) -> Array:
    """L2, the sum of the squared errors of all the entries (Section 4.1)."""
    return ((estimate - truth) ** 2).sum(axis=(-2, -1))
