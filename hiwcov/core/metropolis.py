"""Metropolis and Hastings's rule, for all the chains of a stack at once."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator

from .priors import Hyperprior, State

#: A proposed state, and log q(old | new) - log q(new | old), where q is the density of
#: proposing. Like every density in the samplers, q is a density of β and log φ.
Proposal = tuple[State, Array | float]
Move = Callable[[State, Generator], Proposal]


def metropolis(
    log_density: Callable[[State], Array],
    moves: Sequence[Move],
    state: State,
    rng: Generator,
) -> State:
    """Propose each move in turn, and accept or reject it in each chain."""
    height = log_density(state)
    for move in moves:
        proposal, log_ratio = move(state, rng)
        new_height = log_density(proposal)
        log_uniform = -rng.exponential(size=height.shape)
        is_taken = new_height + log_ratio > height + log_uniform
        state = choose(is_taken, proposal, state)
        height = np.where(is_taken, new_height, height)
    return state


def choose(is_taken: Array, new: State, old: State) -> State:
    """The new state for the chains that took it, and the old one for the rest."""
    beta = np.where(is_taken, new.beta, old.beta)
    phi = np.where(is_taken[..., None], new.phi, old.phi)
    return State(beta, phi)


def offer(j: int, value: Array, state: State, rng: Generator) -> Proposal:
    """Propose this value for φⱼ.

    If it was drawn from φⱼ's conditional under the prior 1/φ, the density of proposing
    cancels the likelihood. Judge it then by the prior alone.
    """
    phi = state.phi.copy()
    phi[..., j] = value
    return State(state.beta, phi), 0


def step_gamma(prior: Hyperprior, beta: Array, step: Array) -> tuple[Array, Array]:
    """β after a step of γ = log(β - lower), and the change in the log Jacobian dβ/dγ.

    A step that would take β out of its range is not made.
    """
    largest = min(prior.upper, 1e100)  # far short of overflow
    new = prior.lower + (beta - prior.lower) * np.exp(step)
    is_in_range = (prior.lower < new) & (new <= largest)
    return np.where(is_in_range, new, beta), is_in_range * step
