"""Bouriga and Féron's method (arXiv:1106.3203) in one file, which you may copy.

The n rows of X are N(0, Σ), and S = XᵀX is one matrix (p, p) or a stack (..., p, p).
The prior is Σ ~ IW(β, Φ) with Φ = diag(φ). Numbers in brackets are the paper's equations.

Nothing here can check that a chain has converged, or that the posterior is proper as
φ → 0 or ∞. Under the prior 1/φ it may not be if columns are collinear, and is not if Σ
belongs to unobserved effects. The tail in β is only probed: 1/(β log β) would pass.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy
from numpy import ndarray as Array
from numpy.random import Generator


@dataclass(frozen=True)
class Hyperprior:
    """A prior on β and φ, with lower < β <= upper. Equal bounds fix β.

    ``log_density(beta, phi)`` is log π(β, φ), up to a constant. ``beta`` has the shape
    (...), and ``phi`` has (..., p), or (..., 1) if ``common_scale`` makes Φ = φI.
    """

    log_density: Callable[[Array, Array], Array] = field(repr=False)
    lower: float
    upper: float = np.inf
    common_scale: bool = False


class State(NamedTuple):
    """β and φ for each matrix of a stack. Draws have one more axis, in front."""

    beta: Array
    phi: Array


def _power_law(beta: Array, phi: Array, delta: float) -> Array:
    return -delta * np.log(beta) - np.log(phi).sum(axis=-1)


def model_1(p: int, delta: float = 2.0) -> Hyperprior:
    """Model 1 (7): Φ = φI, with the prior β^-δ / φ for β > p + 1."""
    return Hyperprior(partial(_power_law, delta=delta), p + 1, common_scale=True)


def model_2(p: int, delta: float = 2.0) -> Hyperprior:
    """Model 2 (10): the prior β^-δ / ∏ φⱼ for β > p + 1."""
    return Hyperprior(partial(_power_law, delta=delta), p + 1)


def daniels_kass(p: int, upper: float = 1e6) -> Hyperprior:
    """Daniels and Kass's prior (5): 1 / (β ∏ φⱼ) for p - 1 < β <= upper."""
    return Hyperprior(partial(_power_law, delta=1), p - 1, upper)


def _gamma_scales(beta: Array, phi: Array, rate: float) -> Array:
    return -(np.log(phi) / 2 + rate * phi).sum(axis=-1)


def huang_wand(p: int, nu: float = 2.0, scale: float = 1e5) -> Hyperprior:
    """Huang and Wand (2013): β = ν + p - 1, and φⱼ ~ Gamma(1/2, rate 1/(2ν scale²))."""
    if not (nu > 0 and scale > 0):
        raise ValueError(f"nu and scale must be positive; got {nu} and {scale}.")
    log_density = partial(_gamma_scales, rate=1 / (2 * nu * scale**2))
    return Hyperprior(log_density, lower=nu + p - 1, upper=nu + p - 1)


def _log_prior(prior: Hyperprior, beta: Array, phi: Array) -> Array:
    """The log prior density of β and log φ, whose Jacobian is ∏ φⱼ."""
    value = prior.log_density(beta, phi)
    if np.shape(value) != beta.shape:
        raise ValueError("log_density must return beta's shape: sum phi's last axis.")
    if not np.less(value, np.inf).all():
        raise ValueError("log_density gave NaN or +inf. For no density, return -inf.")
    return value + np.log(phi).sum(axis=-1)


def _ratios(S: Array, phi: Array) -> Array:
    """The eigenvalues of Φ⁻¹S, which are those of Φ^(-1/2) S Φ^(-1/2)."""
    roots = np.sqrt(phi)
    return np.linalg.eigvalsh(S / roots[..., None] / roots[..., None, :]).clip(0)


def _log_marginal(ratios: Array, n: float, prior: Hyperprior, state: State) -> Array:
    """log π(β, log φ | S) of Appendix A, given the eigenvalues of Φ⁻¹S."""
    beta, phi = state
    p = ratios.shape[-1]
    # Γ_p((β + n)/2) / Γ_p(β/2), and |S + Φ| / |Φ|, in forms that survive a huge β.
    log_gammas = -scipy.special.betaln((beta[..., None] - np.arange(p)) / 2, n / 2)
    log_ratio = (log_gammas - (beta[..., None] + n) / 2 * np.log1p(ratios)).sum(axis=-1)
    log_det_phi = p / phi.shape[-1] * np.log(phi).sum(axis=-1)
    return log_ratio - n / 2 * log_det_phi + _log_prior(prior, beta, phi)


def start(S: Array, n: float, prior: Hyperprior) -> State:
    """Check the problem, and start from a small β and the likeliest size of Φ."""
    is_square = isinstance(S, Array) and S.ndim >= 2 and S.shape[-1] == S.shape[-2]
    is_symmetric = is_square and np.isfinite(S).all() and np.allclose(S, S.mT)
    if not (is_symmetric and 0 < n < np.inf):
        raise ValueError("S must be a finite, symmetric NumPy array XᵀX, with n > 0.")
    p = S.shape[-1]
    if not (p - 1 <= prior.lower <= prior.upper and prior.upper > p - 1):
        raise ValueError(f"β must exceed p - 1, so {p - 1} <= lower <= upper: {prior}.")
    variances = np.diagonal(S, axis1=-2, axis2=-1) / n
    if prior.common_scale:
        variances = variances.mean(axis=-1, keepdims=True)
    if not np.all(variances > 0):
        raise ValueError("S has no positive sum of squares for a column. Remove it.")
    ratios = _ratios(S, variances)
    if np.any(ratios.mean(axis=-1) > 1.000001 * n):  # it is n unless some were clipped
        raise ValueError("S has a negative eigenvalue. Form it from complete rows.")

    def height(beta: float, size: float) -> Array:
        state = State(np.full(S.shape[:-2], beta), size * variances)
        return _log_marginal(ratios / size, n, prior, state) + np.log(beta)

    # Along the ridge Φ ∝ β the likelihood levels off, so the prior of log β must fall.
    if prior.upper == np.inf and np.any(height(1e24, 1e24) > height(1e12, 1e12) - 1e-6):
        raise ValueError(
            "The prior's tail in β has infinite mass, so there is no posterior. Give "
            "upper=, or a density of β that falls faster than 1/β along Φ ∝ β."
        )
    beta = prior.lower + min(2 * p, prior.upper - prior.lower) / 2
    sizes = beta * np.logspace(-12, 12, 49)
    heights = np.array([height(beta, size) for size in sizes])
    if np.isinf(heights.max(axis=0)).any():
        raise ValueError(f"log_density is -inf at β = {beta:g}. Set lower= and upper=.")
    phi = sizes[heights.argmax(axis=0), None] * variances
    state = State(np.full(S.shape[:-2], beta), phi)
    twice = prior.log_density(np.array([state.beta] * 2), np.array([phi] * 2))
    if not np.allclose(twice, prior.log_density(*state)):
        raise ValueError("log_density mixes the members of a stack. Sum with axis=-1.")
    return state


def _plus_diagonal(matrix: Array, entries: Array) -> Array:
    return matrix + entries[..., None] * np.eye(matrix.shape[-1])


def draw_covariance(S: Array, n: float, state: State, rng: Generator) -> Array:
    """Σ ~ IW(β + n, S + Φ), from (8) and (11), for each β and φ of a state or draws."""
    root = np.linalg.cholesky(_plus_diagonal(S, state.phi))
    # Bartlett: this triangle times its transpose is Wishart(β + n, I).
    dof = np.expand_dims(state.beta, -1) + n - np.arange(S.shape[-1])
    diagonal = np.sqrt(rng.chisquare(dof, root.shape[:-1]))
    triangle = _plus_diagonal(np.tril(rng.standard_normal(root.shape), -1), diagonal)
    half = np.linalg.solve(triangle, root.mT)
    return half.mT @ half


def _accept(new: Array, old: Array, rng: Generator) -> Array:
    """Metropolis's rule: true with the probability min(1, exp(new - old))."""
    return new > old - rng.exponential(size=np.shape(new))


def _offer(prior: Hyperprior, state: State, j: int, x: Array, rng: Generator) -> State:
    """Accept or reject x as φⱼ. It was drawn as if the prior were 1/φ, which takes all."""
    beta, phi, new = state.beta, state.phi, state.phi.copy()
    new[..., j] = x
    is_taken = _accept(_log_prior(prior, beta, new), _log_prior(prior, beta, phi), rng)
    return State(beta, np.where(is_taken[..., None], new, phi))


def _moved(prior: Hyperprior, beta: Array, move: Array) -> Array:
    """β after γ = log(β - lower) moves. A move out of range, or past 1e100, is void."""
    new = prior.lower + (beta - prior.lower) * np.exp(move)
    return np.where((prior.lower < new) & (new <= min(prior.upper, 1e100)), new, beta)


def _beta_step(
    prior: Hyperprior, state: State, C: Array, p: int, rng: Generator
) -> State:
    """Algorithm 3, corrected: a Metropolis step of γ, whose target is (13) times e^γ."""

    def log_f(gamma: Array) -> Array:
        beta = np.minimum(prior.lower + np.exp(gamma), prior.upper)
        phi = np.broadcast_to(state.phi, beta.shape + state.phi.shape[-1:])
        log_gammas = scipy.special.gammaln((beta[..., None] - np.arange(p)) / 2)
        value = beta * C - log_gammas.sum(-1) + _log_prior(prior, beta, phi) + gamma
        return np.where(beta < prior.upper, value, -np.inf).clip(-1e300)

    # The standard deviation of f, by integration on a grid that zooms in on it.
    mean = np.full(C.shape, min(10, np.log(prior.upper - prior.lower)))
    sd = np.full(C.shape, 4.0)
    for _ in range(3):
        grid = np.linspace(mean - 5 * sd, mean + 5 * sd, 41)
        weights = scipy.special.softmax(log_f(grid), axis=0)
        mean = (weights * grid).sum(axis=0)
        sd = np.sqrt((weights * (grid - mean) ** 2).sum(axis=0)).clip(sd / 20, 4)

    gamma = np.log(state.beta - prior.lower)
    move = rng.normal(0, np.sqrt(2) * sd)
    is_taken = _accept(log_f(gamma + move), log_f(gamma), rng)
    return State(_moved(prior, state.beta, is_taken * move), state.phi)


def gibbs_sweep(
    S: Array, n: float, prior: Hyperprior, state: State, rng: Generator
) -> State:
    """The paper's Algorithms 1 and 2, corrected: draw Σ, then φ, then β."""
    p = S.shape[-1]
    precision = np.linalg.inv(draw_covariance(S, n, state, rng))
    shape, rates = state.beta / 2, np.diagonal(precision, axis1=-2, axis2=-1) / 2
    if prior.common_scale:
        shape, rates = p * shape, rates.sum(axis=-1, keepdims=True)
    for j in range(rates.shape[-1]):
        state = _offer(prior, state, j, rng.gamma(shape, 1 / rates[..., j]), rng)
    C = np.linalg.slogdet(precision * state.phi[..., None] / 2).logabsdet / 2
    return _beta_step(prior, state, C, p, rng) if prior.lower < prior.upper else state


def _ridge_moves(
    S: Array, n: float, prior: Hyperprior, state: State, rng: Generator
) -> State:
    """Metropolis steps of γ, which scale Φ along the ridge and by a little noise."""
    (beta, phi), p = state, S.shape[-1]
    foot = p * (p - 1) / (p + n)  # the ridge is close to Φ ∝ β - foot
    ratios = _ratios(S, phi)  # each move only rescales these
    height = _log_marginal(ratios, n, prior, state)
    for step in 6, 6, 3, 6, 1:
        move = rng.normal(0, step, beta.shape)
        new_beta = _moved(prior, beta, move)
        spread = np.sqrt(4 / p * (1 / n + 1 / np.minimum(beta, new_beta)))
        stretch = (new_beta - foot) / (beta - foot)
        factor = (stretch * rng.lognormal(0, spread))[..., None]
        new = _log_marginal(ratios / factor, n, prior, State(new_beta, phi * factor))
        log_jacobian = np.where(new_beta == beta, 0, move)
        is_taken = _accept(new + log_jacobian, height, rng)
        beta, height = np.where(is_taken, [new_beta, new], [beta, height])
        factor = np.where(is_taken[..., None], factor, 1)
        phi, ratios = phi * factor, ratios / factor
    return State(beta, phi)


def collapsed_sweep(
    S: Array, n: float, prior: Hyperprior, state: State, rng: Generator
) -> State:
    """One sweep over the marginal posterior of Appendix A, from which Σ is gone."""
    state = _ridge_moves(S, n, prior, state, rng)
    if prior.common_scale:
        return state
    K = np.linalg.inv(_plus_diagonal(S, state.phi))
    for j in range(S.shape[-1]):
        row, old = K[..., j, :], state.phi[..., j]
        c = (row * S[..., j, :]).sum(axis=-1) / row[..., j]  # 1/Kⱼⱼ - φⱼ, made stable
        phi_j = c * rng.gamma(state.beta / 2) / rng.gamma(n / 2, size=c.shape)
        state = _offer(prior, state, j, phi_j, rng)
        # Sherman and Morrison's formula keeps K equal to the inverse of S + Φ.
        weight = (state.phi[..., j] - old) / (row[..., j] * (c + state.phi[..., j]))
        K = K - (weight[..., None] * row)[..., None] * row[..., None, :]
    return state


def sample(
    S: Array,
    n: float,
    prior: Hyperprior,
    rng: Generator,
    sweeps: int = 1000,
    warmup: int = 100,
    sweep: Callable[..., State] = collapsed_sweep,
) -> State:
    """Run a chain for each matrix, and keep the ``sweeps`` states after ``warmup``."""
    if sweeps < 1 or warmup < 0:
        raise ValueError("A chain needs sweeps >= 1 and warmup >= 0.")
    states = [start(S, n, prior)]
    for _ in range(warmup + sweeps):
        states.append(sweep(S, n, prior, states[-1], rng))
    betas, phis = zip(*states[-sweeps:], strict=True)
    return State(np.array(betas), np.array(phis))


def posterior_mean(S: Array, n: float, draws: State) -> Array:
    """E[Σ | S], the Bayes estimate under the Frobenius loss (Section 4.1)."""
    p = S.shape[-1]
    divisors = draws.beta + n - p - 1
    # The tail of φ, and so its mean, depends on the number of entries of X that share it.
    if n * p / draws.phi.shape[-1] <= 2 or np.any(divisors <= 0):
        raise ValueError(f"E[Σ | S] does not exist at n = {n} under 1/φ. Add rows.")
    axes = tuple(range(divisors.ndim - S.ndim + 2))  # all those in front of the stack's
    weight = np.mean(1 / divisors, axes)[..., None, None]
    return _plus_diagonal(weight * S, np.mean(draws.phi / divisors[..., None], axes))


def stein_estimate(S: Array, n: float, draws: State) -> Array:
    """The inverse of E[Σ⁻¹ | S], the Bayes estimate under Stein's loss (Section 4.1)."""
    if n <= 1 < S.shape[-1]:
        raise ValueError(f"E[Σ⁻¹ | S] does not exist at n = {n} under 1/φ. Add rows.")
    betas = draws.beta.reshape(-1, *S.shape[:-2])
    total = np.zeros(S.shape)
    for beta, phi in zip(betas, draws.phi.reshape(*betas.shape, -1), strict=True):
        total += (beta + n)[..., None, None] * np.linalg.inv(_plus_diagonal(S, phi))
    return np.linalg.inv(total / len(betas))


def stein_loss(estimate: Array, truth: Array) -> Array:
    """L1 = tr(Σ̂ Σ⁻¹) - log|Σ̂ Σ⁻¹| - p (Section 4.1); infinite if Σ̂ is singular."""
    whitener = np.linalg.inv(np.linalg.cholesky(truth))
    ratios = np.linalg.eigvalsh(whitener @ estimate @ whitener.mT)
    is_zero = ratios <= ratios.shape[-1] * np.finfo(float).eps * ratios[..., -1:]
    logs = np.log(ratios, out=np.full(ratios.shape, -np.inf), where=~is_zero)
    return (ratios - logs - 1).sum(axis=-1)


def frobenius_loss(estimate: Array, truth: Array) -> Array:
    """L2, the sum of the squared errors of all the entries (Section 4.1)."""
    return ((estimate - truth) ** 2).sum(axis=(-2, -1))
