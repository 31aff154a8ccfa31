"""The paper's Metropolis-within-Gibbs sampler: Algorithms 1 to 3, corrected.

``advance`` numbers the steps as the book does: its 1, 2 and 3 are the paper's 3, 4 and 5.
Two differ from the preprint. Each φ_j has the Gamma shape β/2, and the step for β accepts
by the ratio of the target, which includes the Jacobian of γ = log(β - lower).
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammaln

from hiwcov.compiled import draws
from hiwcov.compiled.beta import BetaPrior
from hiwcov.compiled.chains import Advance, Sampling, run_chains
from hiwcov.compiled.compiling import kernel, light_step
from hiwcov.data.scatter import Scatter
from hiwcov.model.prior import Inference
from hiwcov.numerics import Array

# The proposal variance of the paper's Algorithm 3, by numerical integration.
#
# The conditional of β depends on the rest of the state only through the scalar
# C = log|Σ⁻¹Φ/2| / 2, so its variance is integrated once for each prior on a grid of C,
# and then interpolated.

# The grid is even in asinh(C/p). C/p is about log(β/2)/2, so this reaches β = 1e9.
_FIRST = -7.0
_LAST = 3.0
_NODES = 401
# A stride that follows C smoothly makes the chain chaotic: a processor's last bit grows
# until the draws are different ones. So the variance moves in tiny steps instead.
_STEPS_PER_NODE = 64
_DECIMALS = 4


def conditional_variance(C: float, p: int, prior: BetaPrior) -> float:
    """The variance of γ = log(β - lower) given C."""
    low = -25.0
    high = min(25.0, math.log(prior.upper - prior.lower))
    low = min(low, high - 25)
    while True:  # zoom in until the mass fills the grid
        edges = np.linspace(low, high, 257)
        gamma = (edges[1:] + edges[:-1]) / 2
        beta = prior.beta(gamma)
        log_multigamma = gammaln((beta[:, None] - np.arange(p)) / 2).sum(axis=1)
        log_density = beta * C - log_multigamma + prior.log_density(gamma)
        log_density -= log_density.max()
        inside = np.flatnonzero(log_density > -20)
        if inside[-1] - inside[0] > 100 or high - low < 1e-6:
            return float(np.cov(gamma, aweights=np.exp(log_density), ddof=0))
        low = edges[max(inside[0] - 1, 0)]
        high = edges[min(inside[-1] + 2, 256)]


@lru_cache(maxsize=32)
def variance_table(p: int, prior: BetaPrior) -> Array:
    """The log of the conditional variance at each node of the grid."""
    grid = p * np.sinh(np.linspace(_FIRST, _LAST, _NODES))
    variances = [max(conditional_variance(C, p, prior), 1e-20) for C in grid]
    return np.log(variances).round(_DECIMALS)


@light_step
def tabulated_variance(table: Array, C: float, p: int) -> float:
    """Interpolate ``variance_table``; beyond its ends, use the end."""
    position = (math.asinh(C / p) - _FIRST) / (_LAST - _FIRST) * (_NODES - 1)
    position = min(position, _NODES - 1.0) if position > 0 else 0.0  # also for NaN
    position = math.floor(position * _STEPS_PER_NODE + 0.5) / _STEPS_PER_NODE
    i = min(int(position), _NODES - 2)
    return math.exp(table[i] + (position - i) * (table[i + 1] - table[i]))


@light_step
def _cholesky_of_sum(S: Array, phi: Array, L: Array) -> None:
    """Set the lower triangle of L so that L Lᵀ = S + Φ."""
    for j in range(len(S)):
        for i in range(j, len(S)):
            rest = S[i, j]
            for k in range(j):
                rest -= L[i, k] * L[j, k]
            L[i, j] = rest / L[j, j] if j < i else math.sqrt(rest + phi[i])


@light_step
def _draw_sigma(
    L: Array, dof: float, B: Array, diagonal: Array, rng: np.random.Generator
) -> float:
    """Step 1: Σ ~ IW(dof, L Lᵀ). Sets the diagonal of Σ⁻¹ and returns log|Σ⁻¹|.

    The later steps need nothing else of Σ. By Bartlett's decomposition Σ⁻¹ = B Bᵀ,
    where Lᵀ B = A and A is upper triangular, with normal and chi entries.
    """
    p = len(L)
    log_det = 0.0
    for i in range(p - 1, -1, -1):
        # Draw row i of A.
        B[i, i] = math.sqrt(2 * rng.standard_gamma((dof - (p - 1 - i)) / 2))
        for j in range(i + 1, p):
            B[i, j] = rng.standard_normal()
        # Turn it into row i of B, by back substitution.
        squares = 0.0
        for j in range(i, p):
            entry = B[i, j]
            for k in range(i + 1, j + 1):
                entry -= L[k, i] * B[k, j]
            B[i, j] = entry / L[i, i]
            squares += B[i, j] * B[i, j]
        diagonal[i] = squares
        log_det += 2 * math.log(B[i, i])
    return log_det


@light_step
def _draw_common_phi(
    phi: Array, beta: float, diagonal: Array, rng: np.random.Generator
) -> None:
    """Step 2, for Model 1: φ ~ Gamma(shape pβ/2, rate tr(Σ⁻¹)/2)."""
    common = rng.standard_gamma(len(phi) * beta / 2) / (diagonal.sum() / 2)
    for j in range(len(phi)):
        phi[j] = common


@light_step
def _draw_each_phi(
    phi: Array, beta: float, diagonal: Array, rng: np.random.Generator
) -> None:
    """Step 2, for a diagonal Φ: φ_j ~ Gamma(shape β/2, rate (Σ⁻¹)_jj/2)."""
    for j in range(len(phi)):
        phi[j] = rng.standard_gamma(beta / 2) / (diagonal[j] / 2)


@light_step
def _log_multigamma(beta: float, p: int) -> float:
    """log Γ_p(β/2), up to a constant. Legendre's duplication formula pairs its factors."""
    total = math.lgamma(beta / 2) if p % 2 else 0.0
    for j in range(p - 1, 0, -2):
        total += math.lgamma(beta - j) - beta * math.log(2)
    return total


@light_step
def _log_rest(gamma: float, beta: float, p: int, prior: BetaPrior) -> float:
    """The log conditional density of γ is βC plus this, which changes only with γ."""
    if beta > prior.upper:
        return -np.inf
    log_jacobian = gamma
    return log_jacobian - prior.exponent * math.log(beta) - _log_multigamma(beta, p)


@kernel
def advance(
    S: Array,
    n: float,
    prior: BetaPrior,
    common_phi: bool,
    floor: float,
    table: Array,
    state: Array,
    records: Array,
    rng: np.random.Generator,
) -> bool:
    """Algorithm 1, once for each row of ``records``; False if a φ falls to ``floor``.

    The state and the records are (γ, φ₁, …, φ_p).
    """
    p = len(S)
    phi = state[1:]
    L = np.empty((p, p))
    B = np.empty((p, p))
    diagonal = np.empty(p)
    gamma = state[0]
    beta = prior.lower + math.exp(gamma)
    rest = _log_rest(gamma, beta, p, prior)
    for k in range(len(records)):
        # 1. Draw Σ given Φ and β.
        _cholesky_of_sum(S, phi, L)
        log_det = _draw_sigma(L, beta + n, B, diagonal, rng)
        if not math.isfinite(log_det):  # S + Φ is singular in float64
            return False

        # 2. Draw Φ given Σ and β.
        if common_phi:
            _draw_common_phi(phi, beta, diagonal, rng)
        else:
            _draw_each_phi(phi, beta, diagonal, rng)
        for j in range(p):
            if not phi[j] > floor:
                return False
            log_det += math.log(phi[j])  # which makes it log|Σ⁻¹Φ|
            records[k, j + 1] = phi[j]

        # 3. Update β by a random walk on γ, with twice its conditional variance.
        C = (log_det - p * math.log(2)) / 2
        stride = math.sqrt(2 * tabulated_variance(table, C, p))
        new_gamma = gamma + stride * rng.standard_normal()
        new_beta = prior.lower + math.exp(new_gamma)
        new_rest = _log_rest(new_gamma, new_beta, p, prior)
        log_ratio = (new_beta - beta) * C + new_rest - rest
        if log_ratio > math.log(rng.random()):
            gamma = new_gamma
            beta = new_beta
            rest = new_rest
        state[0] = gamma
        records[k, 0] = gamma
    return True


def infer(
    scatter: Scatter,
    prior: BetaPrior,
    common: bool,
    first_beta: float | None,
    sampling: Sampling,
) -> Inference:
    """Sample (β, Φ), with a ``common`` φ for Model 1. The lengths are the paper's."""
    n, p = scatter.n, scatter.p
    table = variance_table(p, prior)
    if common:  # Model 1 sees S only through its eigenvalues
        unit = scatter.spectrum.values.sum() / p
        S = np.diag(scatter.spectrum.all_values / unit)
        floor = 0.0
    else:
        S, floor = draws.working_matrix(scatter)

    def start(rng: np.random.Generator) -> Advance:
        gamma, alpha = draws.starting_point(prior, first_beta, n, p, rng)
        alpha = np.full(p, alpha[0]) if common else alpha
        beta = prior.lower + math.exp(gamma)
        state = np.append(gamma, alpha * beta)

        def run(records: Array, _: bool) -> None:
            if not advance(
                S, float(n), prior, common, floor, table, state, records, rng
            ):
                raise draws.collapse_error(scatter, prior, state[1:])

        return run

    records = run_chains(
        start, sampling, draws=15_000, warmup=5_000, width=p + 1, flops=3 * p**3
    )
    gamma = records[..., 0]
    phi = records[..., 1:]
    keep = sampling.keep_chains
    if common:
        return draws.scalar_inference(scatter, prior, gamma, phi[..., 0], unit, keep)
    return draws.diagonal_inference(scatter, prior, gamma, phi, phi, keep)
