"""Starting the chains, and running them."""

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator

from . import checks
from .collapsed import Sweep, collapsed_sampler
from .likelihood import eigen_ratios, log_marginal, log_prior
from .metropolis import choose, step_gamma
from .priors import Hyperprior, State
from .tails import check_tails, is_flat, small_beta


def sample(
    S: Array,
    n: float,
    prior: Hyperprior,
    rng: Generator,
    sweeps: int = 1000,
    warmup: int = 100,
    sweep: Sweep | None = None,
) -> State:
    """Run a chain for each matrix of S, each from its own random start.

    Parameters
    ----------
    S : array of shape (..., p, p)
    n : number
        The number of rows. If S was centred on the sample mean, pass one less.
    prior : Hyperprior
    rng : numpy.random.Generator
    sweeps, warmup : int
        The number of states to keep, and the number to discard before those.
    sweep : ``collapsed_sweep``, ``gibbs_sweep``, or a function with their arguments
        By default it is the sweep that ``collapsed_sampler`` chooses.

    Returns
    -------
    State
        ``beta`` has the shape (sweeps, ...), and ``phi`` has one more axis, at the end.
    """
    if sweeps < 1 or warmup < 0:
        raise ValueError("A chain needs sweeps >= 1 and warmup >= 0.")
    state = start(S, n, prior, rng)
    sweep = sweep or collapsed_sampler(S, n, prior)
    states = []
    for _ in range(warmup + sweeps):
        state = sweep(S, n, prior, state, rng)
        checks.check_digits(S, state.phi)
        states.append(state)
    betas, phis = zip(*states[warmup:], strict=True)
    return State(np.array(betas), np.array(phis))


def start(S: Array, n: float, prior: Hyperprior, rng: Generator | None = None) -> State:
    """Check the problem, and find a first state for each matrix of S.

    It has a small β and a likely Φ. With ``rng`` it is then moved at random, so that
    chains on the same data start apart, and disagree if they are stuck.
    """
    checks.check_scatter(S, n, prior.common_scale)
    checks.check_bounds(prior, S.shape[-1])
    state = _likely_state(S.astype(float), n, prior)
    checks.check_members_are_apart(prior, state)
    check_tails(S, n, prior, state)
    return state if rng is None else _scattered(prior, state, rng)


def _likely_state(S: Array, n: float, prior: Hyperprior) -> State:
    """The likeliest Φ at a small β, among multiples of the variances and of I."""
    beta = small_beta(S, prior)
    variances = np.linalg.diagonal(S) / n
    if prior.common_scale:
        variances = variances.mean(axis=-1, keepdims=True)
    best, top = State(beta, beta[..., None] * variances), np.full(beta.shape, -np.inf)
    directions = [best.phi]
    if not is_flat(S, prior):
        directions.append(np.ones(variances.shape))

    for points in 81, 2001:  # the fine grid finds a prior with narrow bounds
        for direction in directions:
            ratios = eigen_ratios(S, direction)
            for size in np.logspace(-20, 20, points):
                state = State(beta, size * direction)
                with np.errstate(all="ignore"):
                    height = log_marginal(ratios / size, n, prior, state)
                is_better = (height > top) & ~checks.has_lost_digits(ratios / size)
                best = choose(is_better, state, best)
                top = np.where(is_better, height, top)
        if np.isfinite(top).all():
            return best
    raise ValueError(
        f"No first state was found. At beta = {beta.max():g}, log_density is -inf for "
        "equal phi and for phi in proportion to the variances, or else phi is too small "
        "beside S to compute with. Give bounds on beta as lower= and upper=, and write "
        "narrow bounds on phi as a steep penalty in place of -inf."
    )


def _scattered(prior: Hyperprior, state: State, rng: Generator) -> State:
    """The state after γ and each log φⱼ have moved by up to 2, as Stan's starts do."""
    gamma_step = rng.uniform(-2, 2, state.beta.shape)
    phi_step = rng.uniform(-2, 2, state.phi.shape)
    scattered = state
    # Each chain keeps the longest share of its step that the prior allows.
    for share in 1 / 256, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 1:
        beta, _ = step_gamma(prior, state.beta, share * gamma_step)
        new = State(beta, state.phi * np.exp(share * phi_step))
        scattered = choose(log_prior(prior, new) > -np.inf, new, scattered)
    return scattered
