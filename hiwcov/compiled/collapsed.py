"""The collapsed Gibbs sampler for a diagonal Φ: Model 2 and Daniels–Kass.

Σ is integrated out. ``advance`` numbers the steps as the book's algorithm does; the first
two are in ``ridge.py``, which defines γ and α. K stands for (S + Φ)⁻¹ throughout.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from hiwcov.compiled import draws
from hiwcov.compiled.beta import BetaPrior
from hiwcov.compiled.chains import Advance, Sampling, run_chains
from hiwcov.compiled.compiling import kernel, light_step
from hiwcov.compiled.linalg import invert_sum, subtract_outer, tridiagonalise
from hiwcov.compiled.ridge import capped_beta, move, ridge
from hiwcov.data.scatter import Scatter
from hiwcov.model.prior import Inference
from hiwcov.numerics import Array

#: The default lengths of a chain.
DRAWS, WARMUP = 1000, 100


@light_step
def _whiten(S: Array, alpha: Array, T: Array, v: Array, w: Array) -> None:
    """Set T to a tridiagonal matrix with the eigenvalues of α^-½ S α^-½."""
    for i in range(len(S)):
        v[i] = 1 / math.sqrt(alpha[i])
    for i in range(len(S)):
        for j in range(len(S)):
            T[i, j] = S[i, j] * (v[i] * v[j])
    tridiagonalise(T, v, w)


@light_step
def _data_shares(S: Array, phi: Array, K: Array, shares: Array) -> None:
    """Set shares_j = 1 - φ_j K_jj, or the equal (S K)_jj if that cancels less."""
    for j in range(len(S)):
        shares[j] = 1 - phi[j] * K[j, j]
        if shares[j] < 1e-3:  # Φ dwarfs S, and the subtraction has lost digits
            total = 0.0
            size = 0.0
            for i in range(len(S)):
                term = S[j, i] * K[j, i]
                total += term
                size += abs(term)
            if size < 1:  # smaller terms than the subtraction's, so less rounding
                shares[j] = total


@light_step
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

    ``residuals`` receives the c_j.
    """
    for j in range(len(phi) - 1, -1, -1):
        c = shares[j] / K[j, j]
        residuals[j] = c
        new = c * rng.standard_gamma(beta / 2) / rng.standard_gamma(n / 2)
        # K follows by Sherman–Morrison, in only the rows still to be visited.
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
    widths: Array,
    state: Array,
    records: Array,
    adapt: bool,
    rng: np.random.Generator,
) -> bool:
    """Sweep once for each row of ``records``; False if a φ falls to ``floor``.

    ``state`` is (γ, α) and a record is (γ, φ, c). ``widths`` are those of the two slices.
    """
    p = len(S)
    alpha = state[1:]
    T = np.empty((p, p))
    K = T  # they are never needed at once
    shares = np.empty(p)
    work = np.empty(p)
    for k in range(len(records)):
        phi = records[k, 1 : p + 1]
        residuals = records[k, p + 1 :]

        # 1. Slice γ, moving Φ with it along the ridge.
        # 2. Slice a common multiplier of the φ_j, which step 3 moves only slowly.
        _whiten(S, alpha, T, work, shares)
        gamma, log_scale = move(state[0], T, n, p, prior, widths, adapt, rng)
        if math.isnan(log_scale):
            return False
        state[0] = gamma
        records[k, 0] = gamma
        beta = capped_beta(gamma, prior)
        unit = ridge(beta, n, p)
        scale = unit * math.exp(log_scale)
        for j in range(p):
            phi[j] = scale * alpha[j]

        # 3. Draw each φ_j from its exact conditional.
        if not invert_sum(S, phi, K, work):  # S + Φ is singular in float64
            return False
        _data_shares(S, phi, K, shares)
        _draw_phi(phi, residuals, K, shares, beta, n, rng)
        for j in range(p):
            alpha[j] = phi[j] / unit
            if not phi[j] > floor:
                return False
    return True


def start(
    S: Array,
    n: float,
    prior: BetaPrior,
    first_beta: float | None,
    floor: float,
    error: Callable[[Array], Exception],
    rng: np.random.Generator,
) -> Advance:
    """Set up one chain, which raises ``error(α)`` if it collapses."""
    state = np.append(*draws.starting_point(prior, first_beta, n, len(S), rng))
    widths = np.array([3.0, 1.0])

    def run(records: Array, adapt: bool) -> None:
        if not advance(S, float(n), prior, floor, widths, state, records, adapt, rng):
            raise error(state[1:])

    return run


def expected_phi(records: Array, n: float, prior: BetaPrior) -> Array:
    """E[φ_j | the rest] is bounded, where φ_j itself has infinite variance for n <= 4."""
    phi, residuals = np.split(records[..., 1:], 2, axis=-1)
    if n <= 2:  # it does not exist
        return phi
    return residuals * prior.beta(records[..., :1]) / (n - 2)


def infer(
    scatter: Scatter, prior: BetaPrior, first_beta: float | None, sampling: Sampling
) -> Inference:
    """Sample the posterior of (β, Φ)."""
    n, p = scatter.n, scatter.p
    S, floor = draws.working_matrix(scatter)
    error = partial(draws.collapse_error, scatter, prior)
    chain = partial(start, S, n, prior, first_beta, floor, error)
    records = run_chains(
        chain, sampling, draws=DRAWS, warmup=WARMUP, width=2 * p + 1, flops=3 * p**3
    )
    return draws.diagonal_inference(
        scatter,
        prior,
        records[..., 0],
        records[..., 1 : p + 1],
        expected_phi(records, n, prior),
        sampling.keep_chains,
    )
