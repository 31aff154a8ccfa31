"""The paper's sampler: its Algorithms 1 to 3, corrected (Sections 4.2 and 4.3)."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy
from numpy import ndarray as Array
from numpy.random import Generator

from . import checks
from .likelihood import log_prior, plus_diagonal
from .metropolis import Proposal, metropolis, offer, step_gamma
from .priors import Hyperprior, State


def gibbs_sweep(
    S: Array, n: float, prior: Hyperprior, state: State, rng: Generator
) -> State:
    """The paper's Algorithms 1 and 2, corrected: the next state of each chain.

    It is slow when β is large, and sticks if the prior on φ is far from 1/φ.
    """
    state = checks.checked_state(S, prior, state)
    precision = np.linalg.inv(draw_covariance(S, n, state, rng))
    state = update_phi(prior, precision, state, rng)
    if prior.lower < prior.upper:
        state = update_beta(prior, precision, state, rng)
    return state


def draw_covariance(S: Array, n: float, state: State, rng: Generator) -> Array:
    """Σ ~ IW(β + n, S + Φ), from (8) and (11), for each β and φ of a state or of draws.

    It has the shape (..., p, p). With S = 0 and n = 0 it is a draw from the prior.
    """
    beta, phi = checks.floats(state)
    root = np.linalg.cholesky(plus_diagonal(S, phi))
    # Bartlett's decomposition: this triangle times its transpose is Wishart(β + n, I).
    degrees = beta[..., None] + n - np.arange(S.shape[-1])
    diagonal = np.sqrt(rng.chisquare(degrees, root.shape[:-1]))
    below = np.tril(rng.standard_normal(root.shape), -1)
    half = np.linalg.solve(plus_diagonal(below, diagonal), root.mT)
    return half.mT @ half


def update_phi(
    prior: Hyperprior, precision: Array, state: State, rng: Generator
) -> State:
    """Offer each φⱼ its Gamma draw given Σ⁻¹. The prior 1/φ accepts every offer."""
    shape, rates = state.beta / 2, np.linalg.diagonal(precision) / 2
    if prior.common_scale:
        shape, rates = rates.shape[-1] * shape, rates.sum(axis=-1, keepdims=True)
    offers = [
        partial(offer, j, rng.gamma(shape) / rates[..., j])
        for j in range(rates.shape[-1])
    ]
    return metropolis(partial(log_prior, prior), offers, state, rng)


def update_beta(
    prior: Hyperprior, precision: Array, state: State, rng: Generator
) -> State:
    """Algorithm 3: a Metropolis step of γ, with twice the variance of its density f."""
    C = np.linalg.slogdet(precision * state.phi[..., None] / 2).logabsdet / 2

    def log_density(state: State) -> Array:
        """The log of (13), the density of β given Σ and Φ."""
        halves = (state.beta[..., None] - np.arange(precision.shape[-1])) / 2
        log_gamma_p = scipy.special.gammaln(halves).sum(axis=-1)
        return state.beta * C - log_gamma_p + log_prior(prior, state)

    def log_f(gamma: Array) -> Array:
        beta = np.minimum(prior.lower + np.exp(gamma), prior.upper)
        phi = np.broadcast_to(state.phi, (len(gamma), *state.phi.shape))
        heights = log_density(State(beta, phi)) + gamma
        return np.where(beta < prior.upper, heights, -np.inf)

    def move(state: State, rng: Generator) -> Proposal:
        # The first grid covers γ from -10 to 30. It must not depend on the present γ.
        guess = np.full(C.shape, min(10, np.log(prior.upper - prior.lower)))
        step = rng.normal(0, np.sqrt(2) * standard_deviation(log_f, guess))
        beta, log_jacobian = step_gamma(prior, state.beta, np.asarray(step))
        return State(beta, state.phi), log_jacobian

    return metropolis(log_density, [move], state, rng)


def standard_deviation(log_f: Callable[[Array], Array], guess: Array) -> Array:
    """Of a density with its mass near ``guess``, from three ever finer grids."""
    widest, points, reach = 4.0, 41, 5
    mean, sd = guess, np.full(guess.shape, widest)
    for _ in range(3):
        grid = np.linspace(mean - reach * sd, mean + reach * sd, points)
        heights = log_f(grid).clip(-1e300)  # the grid may miss all the mass
        weights = scipy.special.softmax(heights, axis=0)
        mean = (weights * grid).sum(axis=0)
        variance = (weights * (grid - mean) ** 2).sum(axis=0)
        narrowest = 2 * sd / (points - 1)  # the next grid spans two steps of this one
        sd = np.sqrt(variance).clip(narrowest, widest)
    return sd
