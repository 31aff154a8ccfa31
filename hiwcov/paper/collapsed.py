"""The collapsed Gibbs sampler for a diagonal Φ: Model 2 and Daniels–Kass.

Σ is integrated out, and the state is γ = log(β - lower) and α = Φ/ridge(β),
where ridge(β) is nearly β. One sweep

1. slices γ with α fixed, which moves along the posterior's ridge;
2. slices the overall scale of α, which the single φ_j steps move slowly;
3. draws each φ_j from its exact conditional.

Steps 1 and 2 only rescale Φ, so after one tridiagonalisation each of their density
evaluations costs O(p).
"""

import math

import numpy as np

from hiwcov.data.scatter import Scatter
from hiwcov.model.inference import Inference
from hiwcov.numerics import special
from hiwcov.numerics.chains import Advance, Sampling, run_chains
from hiwcov.numerics.compiling import kernel, step
from hiwcov.numerics.linalg import (
    invert_sum,
    log_det_plus_identity,
    subtract_outer,
    tridiagonalise,
)
from hiwcov.numerics.special import STIRLING_FROM
from hiwcov.numerics.types import Array
from hiwcov.paper import draws
from hiwcov.paper.beta import LOG_BETA_CAP, BetaPrior

_MOST_STEPS_OUT = 32
_stirling_series = step(special.stirling_series)


@step
def _beta(gamma: float, prior: BetaPrior) -> float:
    return prior.lower + math.exp(min(gamma, LOG_BETA_CAP))


@step
def _ridge(beta: float, n: float, p: int) -> float:
    """How the likeliest Φ grows with β: like β for n >> p, and β + n - p for n << p.

    Any positive function gives a valid chain; a closer one gives longer steps.
    """
    return beta - (p - 1) * p / (p + n)


@step
def _log_gamma_ratio(a: float, m: float) -> float:
    """log Γ(a + m) - log Γ(a)."""
    if a < STIRLING_FROM:
        return math.lgamma(a + m) - math.lgamma(a)
    rest = _stirling_series(a + m) - _stirling_series(a)
    return (a - 0.5) * math.log1p(m / a) + m * (math.log(a + m) - 1) + rest


@step
def _log_multigamma_ratio(beta: float, n: float, p: int) -> float:
    """log Γ_p((β + n)/2) - log Γ_p(β/2), up to a constant.

    Legendre's duplication formula merges the p factors in pairs, and each pair's ratio
    Γ(x + n)/Γ(x) follows from the one before by Γ(x + 1) = x Γ(x).
    """
    total = _log_gamma_ratio((beta - p + 1) / 2, n / 2) if p % 2 else 0.0
    x = beta - 2 * (p // 2) + 1
    pair = _log_gamma_ratio(x, n)
    for _ in range(p // 2):
        total += pair
        pair += math.log1p(n * (2 * x + n + 1) / (x * (x + 1)))
        x += 2
    return total


@step
def _log_density(
    x: float, along_ridge: bool, beta: float, T: Array, n: float, prior: BetaPrior
) -> float:
    """The log posterior at γ = x (along the ridge), or else at β with α times e^x."""
    p = len(T)
    if not along_ridge:
        log_det = log_det_plus_identity(T, math.exp(-x) / _ridge(beta, n, p))
        return -(beta + n) / 2 * log_det - n * p / 2 * x
    beta = _beta(x, prior)
    if beta > prior.upper or beta == prior.lower:
        return -np.inf
    log_prior = x - prior.exponent * (x if x > LOG_BETA_CAP else math.log(beta))
    scale = _ridge(beta, n, p)
    log_det = log_det_plus_identity(T, 1 / scale)
    shape = -(beta + n) / 2 * log_det - n * p / 2 * math.log(scale)
    return log_prior + _log_multigamma_ratio(beta, n, p) + shape


@step
def _slice(
    x: float,
    width: float,
    along_ridge: bool,
    beta: float,
    T: Array,
    n: float,
    prior: BetaPrior,
    rng: np.random.Generator,
) -> float:
    """One slice-sampling step, by stepping out and shrinking. NaN if it cannot start."""
    level = _log_density(x, along_ridge, beta, T, n, prior) + math.log1p(-rng.random())
    if not level > -np.inf:
        return np.nan
    left = x - width * rng.random()
    right = left + width
    steps_left = int(_MOST_STEPS_OUT * rng.random())
    for _ in range(steps_left):
        if not _log_density(left, along_ridge, beta, T, n, prior) >= level:
            break
        left -= width
    for _ in range(_MOST_STEPS_OUT - 1 - steps_left):
        if not _log_density(right, along_ridge, beta, T, n, prior) >= level:
            break
        right += width
    while True:
        proposal = left + (right - left) * rng.random()
        if _log_density(proposal, along_ridge, beta, T, n, prior) >= level:
            return proposal
        if proposal < x:
            left = proposal
        else:
            right = proposal


@step
def _whiten(S: Array, alpha: Array, T: Array, v: Array, w: Array) -> None:
    """Set T to a tridiagonal matrix with the eigenvalues of A^-½ S A^-½."""
    for i in range(len(S)):
        v[i] = 1 / math.sqrt(alpha[i])
    for i in range(len(S)):
        for j in range(len(S)):
            T[i, j] = S[i, j] * (v[i] * v[j])
    tridiagonalise(T, v, w)


@step
def _data_shares(S: Array, phi: Array, K: Array, shares: Array) -> None:
    """Set shares_j = 1 - φ_j K_jj, as (S K)_jj where that difference would cancel."""
    for j in range(len(S)):
        share = 1 - phi[j] * K[j, j]
        if share < 1e-3:
            share = 0.0
            for i in range(len(S)):
                share += S[j, i] * K[j, i]
        shares[j] = share


@step
def _draw_phi(
    phi: Array,
    residuals: Array,
    K: Array,
    shares: Array,
    beta: float,
    n: float,
    rng: np.random.Generator,
) -> None:
    """Draw each φ_j = c_j Gamma(β/2) / Gamma(n/2), where c_j = 1/K_jj - φ_j.

    K = (S + Φ)⁻¹ follows by rank-one updates, of only the rows still to be visited.
    """
    for j in range(len(phi) - 1, -1, -1):
        residuals[j] = c = shares[j] / K[j, j]
        new = c * rng.standard_gamma(beta / 2) / rng.standard_gamma(n / 2)
        factor = (new - phi[j]) / (K[j, j] * (c + new))
        phi[j] = new
        subtract_outer(K, K[j], factor, j)
        for i in range(j):
            shares[i] += phi[i] * factor * K[j, i] * K[j, i]


@kernel
def advance(
    S: Array,
    n: float,
    prior: BetaPrior,
    floor: float,
    tuning: Array,
    state: Array,
    records: Array,
    adapt: bool,
    rng: np.random.Generator,
) -> bool:
    """Sweep once for each row of ``records``; False if a φ falls to ``floor``.

    ``state`` is (γ, α) and a record is (γ, φ, c). ``tuning`` holds the two slice widths.
    """
    p = len(S)
    alpha = state[1:]
    matrix, v, w = np.empty((p, p)), np.empty(p), np.empty(p)
    for k in range(len(records)):
        phi, residuals = records[k, 1 : p + 1], records[k, p + 1 :]
        _whiten(S, alpha, matrix, v, w)
        gamma, beta, log_scale = state[0], 0.0, 0.0
        for move in range(2):
            old = gamma if move == 0 else 0.0
            new = _slice(old, tuning[move], move == 0, beta, matrix, n, prior, rng)
            if math.isnan(new):
                return False
            if adapt:
                tuning[move] += 0.05 * (4 * abs(new - old) - tuning[move])
            if move == 0:
                gamma, beta = new, _beta(new, prior)
            else:
                log_scale = new
        state[0] = records[k, 0] = gamma
        ridge = _ridge(beta, n, p)
        scale = ridge * math.exp(log_scale)
        for j in range(p):
            phi[j] = scale * alpha[j]
        if not invert_sum(S, phi, matrix, v):
            return False
        _data_shares(S, phi, matrix, w)
        _draw_phi(phi, residuals, matrix, w, beta, n, rng)
        for j in range(p):
            alpha[j] = phi[j] / ridge
            if not phi[j] > floor:
                return False
    return True


def infer(
    scatter: Scatter, prior: BetaPrior, first_beta: float | None, sampling: Sampling
) -> Inference:
    """Sample the posterior of (β, Φ)."""
    n, p = scatter.n, scatter.p
    S, floor = draws.working_matrix(scatter)

    def start(rng: np.random.Generator) -> Advance:
        state = np.append(*draws.starting_point(prior, first_beta, n, p, rng))
        tuning = np.array([3.0, 1.0])

        def run(records: Array, adapt: bool) -> None:
            if not advance(
                S, float(n), prior, floor, tuning, state, records, adapt, rng
            ):
                raise draws.collapse_error(scatter, prior, state[1:])

        return run

    records = run_chains(
        start, sampling, draws=1000, warmup=100, width=2 * p + 1, flops=3 * p**3
    )
    gamma, phi = records[..., 0], records[..., 1 : p + 1]
    # E[φ_j | the rest] is bounded, where φ_j itself has infinite variance for n <= 4.
    residuals, beta = records[..., p + 1 :], prior.beta(gamma)[..., None]
    expected_phi = residuals * beta / (n - 2) if n > 2 else phi
    return draws.diagonal_inference(scatter, prior, gamma, phi, expected_phi)
