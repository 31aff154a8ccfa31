"""A ``core.Hyperprior`` on a stack of data sets, whose chains run side by side."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from hiwcov import core
from hiwcov.compiled.chains import Sampling
from hiwcov.hyperprior import DRAWS, WARMUP, CorePrior
from hiwcov.numerics import Array, Indices
from hiwcov.numerics.arguments import generator
from hiwcov.numerics.memory import check_memory
from hiwcov.study.settling import moments, separation

# How far a twin's start moves in log(β - lower), in each log φⱼ, and in log Φ as a whole.
# Ordinary chains start at a small β, so a twin's β mostly goes up.
_GAMMA_MOVES = (-3, 8)
_RATIO_MOVES = (-1, 1)
_SCALE_MOVES = np.r_[-16:-1.5:0.5, 2:16.5:0.5]


class Estimates(NamedTuple):
    """Stacks of shape (data set, loss, p, p), from parts of the chains."""

    whole: Array
    first_half: Array
    second_half: Array
    #: From the second half of each twin's chain, for the data sets that have one.
    twin: Array
    #: One number for each twin: how far it stays from its data set's own chains.
    separation: Array


def estimate(
    X: Array,
    twinned: Indices,
    prior: core.Hyperprior,
    losses: tuple[str, ...],
    method: str,
    sampling: Sampling,
) -> Estimates:
    """The Bayes estimates for the stack X, with twins for the positions ``twinned``."""
    S, n = X.mT @ X, X.shape[1]
    own, twins = _draws_and_twins(S, n, twinned, prior, method, sampling)
    half = len(own.beta) // 2
    early, late = slice(max(half, 1)), slice(half, None)

    def of(S: Array, draws: core.State, part: slice) -> Array:
        some = core.State(draws.beta[part], draws.phi[part])
        return np.stack([_ESTIMATES[loss](S, n, some) for loss in losses], axis=1)

    whole = of(S, own, slice(None))
    halves = of(S, own, early), of(S, own, late)
    if not len(twinned):
        return Estimates(whole, *halves, twin=whole[:0], separation=np.empty(0))
    apart = separation(
        moments(own.beta[late][:, :, twinned], own.phi[late][:, :, twinned]),
        moments(twins.beta[late], twins.phi[late]),
    )
    return Estimates(whole, *halves, of(S[twinned], twins, late), apart)


def _draws_and_twins(
    S: Array,
    n: int,
    twinned: Indices,
    prior: core.Hyperprior,
    method: str,
    sampling: Sampling,
) -> tuple[core.State, core.State]:
    """Draws of shape (draw, chain, data set, ...). Twins use the collapsed sampler."""
    if not len(twinned):
        own = CorePrior(prior).draw(method, S, n, sampling)
        return own, own
    if method == "gibbs":
        sampling = replace(sampling, seed=generator(sampling.seed))
        own = CorePrior(prior).draw(method, S, n, sampling)
        return own, FarStarted(prior).draw("collapsed", S[twinned], n, sampling)
    # In the same stack, the twins share the fixed cost of each sweep.
    both = np.concatenate([S, S[twinned]])
    is_twin = np.arange(len(both)) >= len(S)
    beta, phi = _draw(both, n, prior, sampling, is_twin)
    own = core.State(beta[:, :, : len(S)], phi[:, :, : len(S)])
    return own, core.State(beta[:, :, len(S) :], phi[:, :, len(S) :])


class FarStarted(CorePrior):
    """The prior as a twin sees it: collapsed chains, which all start far away."""

    def draw(self, method: str, S: Array, n: float, sampling: Sampling) -> core.State:
        return _draw(S, n, self.hyperprior, sampling, np.full(S.shape[:-2], True))


def _draw(
    S: Array, n: float, prior: core.Hyperprior, sampling: Sampling, is_far: Array
) -> core.State:
    """As ``CorePrior.draw`` by the collapsed sampler, with some starts moved far away."""
    draws, warmup, chains = sampling.lengths(DRAWS, WARMUP)
    copies = 3  # the list of states, their array, and the estimates' weighted terms
    floats = copies * (draws + warmup) * chains * S[..., 0].size
    check_memory(floats, f"{chains} chains of {draws:,} draws", "Ask for fewer.")
    has_begun = False

    def sweep(
        S: Array, n: float, prior: core.Hyperprior, state: core.State, rng: Generator
    ) -> core.State:
        nonlocal has_begun
        if not has_begun:
            state = _far_from(state, prior, is_far, rng)
            has_begun = True
        return core.collapsed_sweep(S, n, prior, state, rng)

    stack = np.broadcast_to(S, (chains, *S.shape))
    return core.sample(stack, n, prior, generator(sampling.seed), draws, warmup, sweep)


def _far_from(
    state: core.State, prior: core.Hyperprior, is_far: Array, rng: Generator
) -> core.State:
    """The state after the members that ``is_far`` picks have made a long random move."""

    def log_prior(beta: Array, phi: Array) -> Array:
        """The density of β and log φ; -inf where there is none."""
        with np.errstate(all="ignore"):
            height = prior.log_density(beta, phi) + np.log(phi).sum(axis=-1)
        return np.where(np.isfinite(height), height, -np.inf)

    def if_possible(new: core.State, old: core.State) -> core.State:
        moves = is_far & (log_prior(*new) > -np.inf)
        beta = np.where(moves, new.beta, old.beta)
        return core.State(beta, np.where(moves[..., None], new.phi, old.phi))

    # 1. Move β, and Φ with it.
    excess = (state.beta - prior.lower) * np.exp(
        rng.uniform(*_GAMMA_MOVES, state.beta.shape)
    )
    beta = np.where(
        prior.lower + excess < prior.upper, prior.lower + excess, state.beta
    )
    state = if_possible(
        core.State(beta, state.phi * (beta / state.beta)[..., None]), state
    )

    # 2. Move the ratios of the φⱼ.
    factors = np.exp(rng.uniform(*_RATIO_MOVES, state.phi.shape))
    state = if_possible(core.State(state.beta, state.phi * factors), state)

    # 3. Rescale Φ by a move that the prior picks, so that it lands in another mode if there
    # is one. Gumbel noise makes the highest a draw, and nearer moves have more weight.
    scores = [
        log_prior(state.beta, state.phi * np.exp(move)) - abs(move) / 2
        for move in _SCALE_MOVES
    ]
    chosen = np.argmax(scores + rng.gumbel(size=np.shape(scores)), axis=0)
    factor = np.exp(_SCALE_MOVES[chosen])[..., None]
    return if_possible(core.State(state.beta, state.phi * factor), state)


def _stein_estimates(S: Array, n: float, draws: core.State) -> Array:
    """``core.stein_estimate`` for a flat stack, with the inverses summed by a kernel."""
    from hiwcov.compiled.linalg import add_inverses  # Numba is slow to load

    betas = draws.beta.reshape(-1, len(S))
    phis = draws.phi.reshape(*betas.shape, -1) * np.ones(S.shape[-1])
    totals = np.zeros(S.shape)
    for k, total in enumerate(totals):
        weights = (betas[:, k] + n) / len(betas)
        add_inverses(S[k], np.ascontiguousarray(phis[:, k]), weights, total)
    return np.linalg.inv(totals + np.tril(totals, -1).mT)


_ESTIMATES = {"stein": _stein_estimates, "frobenius": core.posterior_mean}
