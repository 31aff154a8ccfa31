"""A sampler of the posterior with Σ integrated out, or collapsed. It is not the paper's.

A sweep updates each φⱼ given the rest, and then moves β while it rescales all of Φ.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator

from . import checks
from .likelihood import eigen_ratios, log_marginal, log_prior, plus_diagonal
from .metropolis import Move, Proposal, metropolis, offer, step_gamma
from .priors import Hyperprior, State
from .tails import is_flat

#: A function with the arguments of ``collapsed_sweep``.
Sweep = Callable[..., State]


def collapsed_sampler(S: Array, n: float, prior: Hyperprior) -> Sweep:
    """Choose the moves that this prior needs, and return the sweep that makes them.

    Unless the prior on φ is 1/φ it adds short moves, which about triple the cost. It is
    slow if the prior has distant modes, or ties the φⱼ tightly in separate groups.

    The sweep has the arguments of ``collapsed_sweep``, and does not check them.
    """
    p = S.shape[-1]
    # Near the target γ may range over ten units, and far from it over a few times 1/p.
    lengths = 6.0, 6.0, 3.0, 5 / p, None
    moves: list[Move] = [partial(along_ridge, prior, n, p, each) for each in lengths]
    if is_flat(S, prior):
        return partial(make_moves, moves=moves, walks=0)
    # The prior may pin down β, Φ, Φ/β or Φ/(β - lower), so one move holds each of them.
    moves += 2 * [hold_beta]
    if prior.lower < prior.upper:
        moves += 2 * [
            partial(hold_phi, prior),
            partial(hold_ratio, prior, 0),
            partial(hold_ratio, prior, prior.lower),
        ]
    return partial(make_moves, moves=moves, walks=4)


def collapsed_sweep(
    S: Array, n: float, prior: Hyperprior, state: State, rng: Generator
) -> State:
    """The next state of each chain, by one sweep of ``collapsed_sampler``.

    It checks the state and chooses the moves itself, so it can be a step of a larger
    sampler in which S, n or the prior changes.
    """
    state = checks.checked_state(S, prior, state)
    return collapsed_sampler(S, n, prior)(S, n, prior, state, rng)


def make_moves(
    S: Array,
    n: float,
    prior: Hyperprior,
    state: State,
    rng: Generator,
    moves: list[Move],
    walks: int,
) -> State:
    """Update each φⱼ, and then try the moves, which must multiply all of Φ by a number."""
    if not prior.common_scale:
        state = update_scales(S, n, prior, state, rng, walks)
    ratios = eigen_ratios(S, state.phi)  # each move only rescales these

    def log_density(new: State) -> Array:
        factor = new.phi[..., :1] / state.phi[..., :1]
        return log_marginal(ratios / factor, n, prior, new)

    return metropolis(log_density, moves, state, rng)


def update_scales(
    S: Array, n: float, prior: Hyperprior, state: State, rng: Generator, walks: int
) -> State:
    """Offer each φⱼ a draw given the rest, and then ``walks`` steps of a random walk."""
    K = np.linalg.inv(plus_diagonal(S, state.phi))
    for j in range(S.shape[-1]):
        row, old = K[..., j, :], state.phi[..., j]
        # |S + Φ| is proportional to c + φⱼ. This is 1/Kⱼⱼ - φⱼ, without cancellation.
        c = np.vecdot(row, S[..., j, :]) / row[..., j]
        c = np.maximum(c, 1e-17 * S[..., j, j])  # less than that is rounding
        draw = c * rng.gamma(state.beta / 2) / rng.gamma(n / 2, size=c.shape)
        state = metropolis(
            partial(log_prior, prior), [partial(offer, j, draw)], state, rng
        )
        if walks:
            log_density = partial(log_conditional, n, prior, j, c)
            state = metropolis(log_density, walks * [partial(walk, j)], state, rng)
        # Sherman and Morrison's formula keeps K equal to the inverse of S + Φ.
        new = state.phi[..., j]
        weight = (new - old) / (row[..., j] * (c + new))
        K = K - (weight[..., None] * row)[..., :, None] * row[..., None, :]
    return state


def log_conditional(
    n: float, prior: Hyperprior, j: int, c: Array, state: State
) -> Array:
    """The log of φⱼ^(β/2) (c + φⱼ)^(-(β + n)/2), times the prior."""
    phi_j = state.phi[..., j]
    likelihood = -state.beta / 2 * np.log1p(c / phi_j) - n / 2 * np.log(c + phi_j)
    return likelihood + log_prior(prior, state)


# The moves


def along_ridge(
    prior: Hyperprior,
    n: float,
    p: int,
    length: float | None,
    state: State,
    rng: Generator,
) -> Proposal:
    """Move γ by a step of about this length, and take Φ along the likelihood's ridge."""
    beta, log_jacobian = step_gamma(prior, state.beta, random_step(state, rng, length))
    # The ridge is Φ ∝ β - foot, where foot falls from about p - 1 to 0 as n grows.
    foot = (p - 1) * p / (p + n)
    stretch = (beta - foot) / (state.beta - foot)
    # The variance of log Φ across the ridge. The lesser β keeps the move symmetric.
    variance = 2 / p * (1 / n + 1 / np.minimum(beta, state.beta))
    factor = stretch * np.exp(random_step(state, rng, np.sqrt(2 * variance)))
    return State(beta, state.phi * factor[..., None]), log_jacobian


def hold_beta(state: State, rng: Generator) -> Proposal:
    """Rescale Φ alone."""
    return State(state.beta, state.phi * np.exp(random_step(state, rng))[..., None]), 0


def hold_phi(prior: Hyperprior, state: State, rng: Generator) -> Proposal:
    """Move β alone."""
    beta, log_jacobian = step_gamma(prior, state.beta, random_step(state, rng))
    return State(beta, state.phi), log_jacobian


def hold_ratio(
    prior: Hyperprior, foot: float, state: State, rng: Generator
) -> Proposal:
    """Move β, and keep Φ/(β - foot). With foot = p + 1 that is the prior mean of Σ."""
    beta, log_jacobian = step_gamma(prior, state.beta, random_step(state, rng))
    factor = (beta - foot) / (state.beta - foot)
    return State(beta, state.phi * factor[..., None]), log_jacobian


def walk(j: int, state: State, rng: Generator) -> Proposal:
    """A step of log φⱼ alone, which moves it when the prior rejects every draw."""
    return offer(j, state.phi[..., j] * np.exp(random_step(state, rng)), state, rng)


def random_step(
    state: State, rng: Generator, length: Array | float | None = None
) -> Array:
    """A step for each chain, which is N(0, length²).

    With no length given, lengths are spread evenly in the logarithm, so that about one in
    three suits any prior.
    """
    if length is None:
        shortest, longest = 0.01, 5.0
        length = shortest * (longest / shortest) ** rng.random(state.beta.shape)
    return length * rng.standard_normal(state.beta.shape)
