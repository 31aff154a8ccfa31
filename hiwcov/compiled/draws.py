"""What the two samplers for the paper's priors share: their start, and their result."""

import math
from functools import partial

import numpy as np

from hiwcov.checks.existence import WAY_OUT
from hiwcov.compiled.beta import LOG_BETA_CAP, BetaPrior
from hiwcov.data.collinearity import worst_prefix
from hiwcov.data.scatter import Scatter
from hiwcov.exceptions import ImproperPosteriorError
from hiwcov.model.distribution import CovarianceDistribution
from hiwcov.model.mixture import DiagonalTargetMixture, ScalarTargetMixture
from hiwcov.model.prior import Inference
from hiwcov.numerics import Array

# With S singular and scaled to a unit diagonal, a φ below this is lost to rounding.
_COLLAPSED = 1e-14


def working_matrix(scatter: Scatter) -> tuple[Array, float]:
    """S scaled to a unit diagonal, and the φ below which a chain has collapsed."""
    root = scatter.correlation_root
    return root.T @ root, _COLLAPSED if len(root) < scatter.p else 0.0


def starting_point(
    prior: BetaPrior, beta: float | None, n: float, p: int, rng: np.random.Generator
) -> tuple[float, Array]:
    """γ = log(β - lower), dispersed unless β is given, and φ/β for a unit diagonal."""
    centre = min(math.log(p + 1), math.log(prior.upper - prior.lower) - 2)
    gamma = centre + rng.uniform(-2, 2)
    if beta is not None:
        if not prior.lower < beta <= prior.upper:
            raise ValueError(
                f"The starting beta must lie in ({prior.lower:g}, {prior.upper:g}]; got "
                f"{beta}."
            )
        gamma = math.log(beta - prior.lower)
    return gamma, np.exp(rng.uniform(-1, 1, p)) / n


def collapse_error(
    scatter: Scatter, prior: BetaPrior, phi: Array
) -> ImproperPosteriorError:
    """The error for a chain that fell toward φ = 0, led by the columns at fault."""
    order = np.argsort(np.nan_to_num(phi))
    found = worst_prefix(scatter.correlation_root, order, prior.lower, scatter.n)
    cause = found.describe(scatter) if found else "the columns are almost collinear"
    return ImproperPosteriorError(
        "The chain collapsed toward phi = 0, so the posterior is improper or too nearly "
        f"so to compute: {cause}. {WAY_OUT}"
    )


def diagonal_inference(
    scatter: Scatter,
    prior: BetaPrior,
    gamma: Array,
    phi: Array,
    expected_phi: Array,
    keep_chains: bool = True,
) -> Inference:
    """Wrap draws of γ and of a diagonal Φ, in the units of ``working_matrix``."""
    phi = np.ascontiguousarray(phi)
    distribution = DiagonalTargetMixture(
        scatter.n,
        scatter.p,
        weights=np.full(gamma.size, 1 / gamma.size),
        beta=prior.beta(gamma).ravel(),
        phi=phi.reshape(gamma.size, -1),
        correlation=working_matrix(scatter)[0],
        norms=scatter.norms,
        expected_phi=expected_phi.reshape(gamma.size, -1),
    )
    if not keep_chains:
        return Inference(distribution)
    log_phi = np.log(phi) + 2 * np.log(scatter.norms)
    return with_chains(distribution, prior, gamma, log_phi)


def scalar_inference(
    scatter: Scatter,
    prior: BetaPrior,
    gamma: Array,
    phi: Array,
    unit: float,
) -> Inference:
    """Wrap draws of γ and of Model 1's φ, in multiples of ``unit``."""
    distribution = ScalarTargetMixture(
        scatter.n,
        scatter.p,
        weights=np.full(gamma.size, 1 / gamma.size),
        beta=prior.beta(gamma).ravel(),
        phi=phi.ravel(),
        spectrum=scatter.spectrum,
        unit=unit,
    )
    return with_chains(distribution, prior, gamma, np.log(phi) + math.log(unit))


def with_chains(
    distribution: CovarianceDistribution, prior: BetaPrior, gamma: Array, log_phi: Array
) -> Inference:
    """Add the chains of β and φ, from γ and from log φ in the units of the data."""
    by_column = log_phi.ndim == 3
    # The kernels hold β at a cap; φ/β is what they track beyond it.
    beyond_cap = np.maximum(gamma - LOG_BETA_CAP, 0)
    log_beta = np.log(prior.beta(gamma)) + beyond_cap
    if beyond_cap.any():
        log_phi = log_phi + (beyond_cap[..., None] if by_column else beyond_cap)
    with np.errstate(over="ignore"):
        chains = {"beta": prior.exact_beta(gamma), "phi": np.exp(log_phi)}
    monitored = {"log beta": log_beta, "log phi": log_phi}
    quantile = partial(_beta_quantile, prior, gamma.copy())
    return Inference(distribution, quantile, chains, monitored, by_column)


def _beta_quantile(prior: BetaPrior, gamma: Array, levels: Array) -> Array:
    return prior.exact_beta(np.quantile(gamma, levels))
