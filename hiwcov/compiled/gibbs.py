"""The paper's Metropolis-within-Gibbs sampler: Algorithms 1 to 3, corrected.

``advance`` numbers the steps as the book does: its 1, 2 and 3 are the paper's 3, 4 and 5.
Two differ from the preprint. Each φ_j has the Gamma shape β/2, and the step for β accepts
by the ratio of the target, which includes the Jacobian of γ = log(β - lower).
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy.special import gammaln

from hiwcov.compiled import draws
from hiwcov.compiled.beta import BetaPrior
from hiwcov.compiled.chains import Advance, Sampling, run_chains
from hiwcov.compiled.compiling import kernel, light_step
from hiwcov.data.scatter import Scatter
from hiwcov.model.prior import Inference
from hiwcov.numerics import Array

#: The paper's lengths of a chain.
DRAWS, WARMUP = 15_000, 5_000

# The stride of the paper's Algorithm 3, by numerical integration.
#
# The conditional of β depends on the rest of the state only through the scalar
# C = log|Σ⁻¹Φ/2| / 2, so its variance is integrated once for each prior on a grid of C,
# and then looked up.

# The grid is even in asinh(C/p). C/p is about log(β/2)/2, so this reaches β = 1e9.
_FIRST = -7.0
_LAST = 3.0
# A stride that follows C smoothly makes the chain chaotic: a processor's last bit grows
# until the draws are different ones. So the stride is rounded, and moves in small steps.
_STEPS = 4000


def conditional_variance(C: float, p: int, prior: BetaPrior) -> float:
    """The variance of γ = log(β - lower) given C."""
    high = min(25.0, math.log(prior.upper - prior.lower))
    low = min(-25.0, high - 25)
    while True:  # zoom in until the mass fills the grid
        edges = np.linspace(low, high, 257)
        gamma = (edges[1:] + edges[:-1]) / 2
        beta = prior.beta(gamma)
        log_multigamma = gammaln((beta[:, None] - np.arange(p)) / 2).sum(axis=1)
        log_density = beta * C - log_multigamma + prior.log_density(gamma)
        log_density -= log_density.max()
        first, last = np.flatnonzero(log_density > -20)[[0, -1]]
        if last - first > 100 or high - low < 1e-6:
            return max(
                np.cov(gamma, aweights=np.exp(log_density), ddof=0).item(), 1e-20
            )
        low, high = edges.take([first - 1, last + 2], mode="clip")


@lru_cache(maxsize=32)
def stride_table(p: int, prior: BetaPrior) -> Array:
    """The root of twice the conditional variance, at each step of the grid."""
    nodes = np.linspace(_FIRST, _LAST, 401)
    logs = np.log([conditional_variance(C, p, prior) for C in p * np.sinh(nodes)])
    between = np.interp(np.linspace(_FIRST, _LAST, _STEPS + 1), nodes, logs.round(4))
    return np.sqrt(2 * np.exp(between))


@light_step
def stride(table: Array, C: float, p: int) -> float:
    """The nearest entry of ``stride_table``."""
    x = C / p
    asinh = -math.log(math.sqrt(1 + x * x) - x)  # quicker than math.asinh
    position = (asinh - _FIRST) / (_LAST - _FIRST)
    return table[int(min(position, 1.0) * _STEPS + 0.5) if position > 0 else 0]


@light_step
def _cholesky_of_sum(S: Array, phi: Array, L: Array) -> None:
    """Set the lower triangle of L so that L Lᵀ = S + Φ, but invert its diagonal.

    The diagonal is only ever divided by, and multiplying is several times quicker.
    """
    for j in range(len(S)):
        for i in range(j, len(S)):
            rest = S[i, j]
            for k in range(j):
                rest -= L[i, k] * L[j, k]
            L[i, j] = rest * L[j, j] if j < i else 1 / math.sqrt(rest + phi[i])


@light_step
def _draw_sigma(
    L: Array, dof: float, B: Array, diagonal: Array, rng: np.random.Generator
) -> None:
    """Step 1: Σ ~ IW(dof, L Lᵀ). Sets a triangular root B of Σ⁻¹, and its diagonal.

    By Bartlett's decomposition Σ⁻¹ = B Bᵀ, where Lᵀ B = A and A is upper triangular,
    with normal and chi entries.
    """
    p = len(L)
    for i in range(p - 1, -1, -1):
        # Draw each entry in row i of A, and find that of B by back substitution.
        squares = 0.0
        for j in range(i, p):
            if j == i:
                entry = math.sqrt(2 * rng.standard_gamma((dof - (p - 1 - i)) / 2))
            else:
                entry = rng.standard_normal()
            for k in range(i + 1, j + 1):
                entry -= L[k, i] * B[k, j]
            B[i, j] = entry * L[i, i]
            squares += B[i, j] ** 2
        diagonal[i] = squares


@light_step
def _draw_phi(
    phi: Array, is_common: bool, beta: float, diagonal: Array, rng: np.random.Generator
) -> None:
    """Step 2: φ_j ~ Gamma(shape β/2, rate (Σ⁻¹)_jj/2). A common φ sums both over j."""
    if is_common:
        phi.fill(rng.standard_gamma(len(phi) * beta / 2) / (diagonal.sum() / 2))
    else:
        for j in range(len(phi)):
            phi[j] = rng.standard_gamma(beta / 2) / (diagonal[j] / 2)


@light_step
def _half_log_det(B: Array, phi: Array) -> float:
    """C = log|Σ⁻¹Φ/2| / 2. Logarithms are slow, so they wait until they are needed."""
    total = 0.0
    product = 1.0
    for j in range(len(phi)):
        product *= B[j, j] ** 2 * phi[j] / 2
        if not 1e-100 < product < 1e100:
            total += math.log(product)
            product = 1.0
    return (total + math.log(product)) / 2


@light_step
def _log_rest(gamma: float, beta: float, p: int, prior: BetaPrior) -> float:
    """The log conditional density of γ is βC plus this, which changes only with γ."""
    if beta > prior.upper:
        return -np.inf
    # log Γ_p(β/2), up to a constant. Legendre's duplication formula pairs its factors.
    log_multigamma = math.lgamma(beta / 2) if p % 2 else 0.0
    for j in range(p - 1, 0, -2):
        log_multigamma += math.lgamma(beta - j) - beta * math.log(2)
    log_jacobian = gamma
    return log_jacobian - prior.exponent * math.log(beta) - log_multigamma


@kernel
def advance(
    S: Array,
    n: float,
    prior: BetaPrior,
    is_common: bool,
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
        _draw_sigma(L, beta + n, B, diagonal, rng)
        if not math.isfinite(diagonal[0]):  # S + Φ is singular in float64
            return False

        # 2. Draw Φ given Σ and β.
        _draw_phi(phi, is_common, beta, diagonal, rng)
        for j in range(p):
            if not phi[j] > floor:
                return False
            records[k, j + 1] = phi[j]
        C = _half_log_det(B, phi)

        # 3. Update β by a random walk on γ, with twice its conditional variance.
        new_gamma = gamma + stride(table, C, p) * rng.standard_normal()
        new_beta = prior.lower + math.exp(new_gamma)
        new_rest = _log_rest(new_gamma, new_beta, p, prior)
        if (new_beta - beta) * C + new_rest - rest > math.log(rng.random()):
            gamma, beta, rest = new_gamma, new_beta, new_rest
        state[0] = records[k, 0] = gamma
    return True


def start(
    S: Array,
    n: float,
    prior: BetaPrior,
    is_common: bool,
    first_beta: float | None,
    floor: float,
    error: Callable[[Array], Exception],
    rng: np.random.Generator,
) -> Advance:
    """Set up one chain, which raises ``error(φ)`` if it collapses."""
    gamma, alpha = draws.starting_point(prior, first_beta, n, len(S), rng)
    if is_common:
        alpha.fill(alpha[0])
    state = np.append(gamma, alpha * (prior.lower + math.exp(gamma)))
    table = stride_table(len(S), prior)
    # Over half of an iteration goes on random numbers, and this is NumPy's quickest.
    rng = np.random.Generator(np.random.SFC64(rng.integers(2**63)))

    def run(records: Array, _: bool) -> None:
        if not advance(
            S, float(n), prior, is_common, floor, table, state, records, rng
        ):
            raise error(state[1:])

    return run


def infer(
    scatter: Scatter,
    prior: BetaPrior,
    is_common: bool,
    first_beta: float | None,
    sampling: Sampling,
) -> Inference:
    """Sample (β, Φ), with a common φ for Model 1."""
    p = scatter.p
    if is_common:  # Model 1 sees S only through its eigenvalues
        unit = scatter.spectrum.values.sum() / p
        S, floor = np.diag(scatter.spectrum.all_values / unit), 0.0
    else:
        S, floor = draws.working_matrix(scatter)
    error = partial(draws.collapse_error, scatter, prior)
    chain = partial(start, S, scatter.n, prior, is_common, first_beta, floor, error)
    records = run_chains(
        chain, sampling, draws=DRAWS, warmup=WARMUP, width=p + 1, flops=3 * p**3
    )
    gamma, phi = records[..., 0], records[..., 1:]
    if is_common:
        return draws.scalar_inference(scatter, prior, gamma, phi[..., 0], unit)
    return draws.diagonal_inference(scatter, prior, gamma, phi, phi)
