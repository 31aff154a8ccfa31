"""The checks of what comes in, and their messages. Nothing here is part of the method."""

import numpy as np
from numpy import ndarray as Array
from numpy.typing import ArrayLike

from .priors import Hyperprior, State

# Matrices


def standardised(matrix: Array) -> tuple[Array, Array]:
    """The roots of the diagonal, and the matrix with its nonzero diagonal scaled to 1."""
    norms = np.sqrt(np.abs(np.linalg.diagonal(matrix)), dtype=float)
    divisors = np.where(norms > 0, norms, 1)
    return norms, matrix / divisors[..., :, None] / divisors[..., None, :]


def check_scatter(S: Array, n: float, common_scale: bool) -> None:
    _check_semidefinite(S, "S")
    if not (np.ndim(n) == 0 and 0 < n < np.inf):
        raise ValueError(f"n must be one number for the stack, with n > 0; got {n}.")
    squares = np.linalg.diagonal(S)
    if not np.all(squares.sum(axis=-1) > 0 if common_scale else squares > 0):
        raise ValueError("S has no positive sum of squares for a column. Remove it.")


def checked_likelihood_arguments(*arguments: ArrayLike) -> list[Array]:
    S, n, beta, Psi = arrays = [np.asarray(each, dtype=float) for each in arguments]
    _check_semidefinite(S, "S")
    p = S.shape[-1]
    if Psi.shape[-2:] != (p, p):
        raise ValueError(
            f"Psi must have the shape (..., {p}, {p}), as S has; got {Psi.shape}. For a "
            "diagonal Psi, pass np.diag(phi)."
        )
    if not (np.isfinite(n + beta).all() and np.all((n >= 0) & (beta > p - 1))):
        raise ValueError(
            f"n must be at least 0, beta must exceed p - 1 = {p - 1}, and both must be "
            "finite."
        )
    _check_semidefinite(Psi, "Psi")
    if columns := _dependent_columns(Psi, 1e-15):
        raise ValueError(
            f"Psi is singular in the columns {columns}, counted from 0. If it comes from "
            "the data or from a chain, look whether those columns are constant or "
            "collinear, in the whole table or within its groups."
        )
    return arrays


def _check_semidefinite(matrix: Array, name: str) -> None:
    is_square = isinstance(matrix, Array) and matrix.shape[-2:] == 2 * matrix.shape[-1:]
    if not (is_square and matrix.ndim and np.isfinite(matrix).all()):
        raise ValueError(f"{name} must be a finite, square and symmetric NumPy array.")
    rounding = 1e-5  # of a correlation, allowing for single precision
    _, correlation = standardised(matrix)
    if np.any(np.abs(correlation - correlation.mT) > rounding):
        raise ValueError(f"{name} must be a symmetric matrix.")
    if np.any(np.linalg.eigvalsh(correlation) < -rounding):
        raise ValueError(
            f"{name} has a negative eigenvalue. If it comes from a table with gaps, form "
            "it from complete rows."
        )


def _dependent_columns(matrices: Array, least: float) -> list[int]:
    """Those in any combination that has under this share of its columns' variance."""
    values, vectors = np.linalg.eigh(standardised(matrices)[1])
    combinations = vectors.mT[values < least]
    return np.flatnonzero(np.any(np.abs(combinations) > 1e-6, axis=0)).tolist()


# The limits of double precision


def check_determinant(totals: Array) -> None:
    if columns := _dependent_columns(totals, 1e-8):
        raise ValueError(
            f"The likelihood would lose its digits: S is singular in the columns "
            f"{columns}, counted from 0, and Psi is tiny beside it and in other "
            "proportions. Give Psi the units of the columns."
        )


def has_lost_digits(ratios: Array) -> Array:
    """Whether rounding in the largest eigenvalue is over 2% of one plus the smallest."""
    return ratios[..., -1] > 1e14 * (1 + ratios[..., 0])


def check_digits(S: Array, phi: Array) -> None:
    """Refuse a state at which S + Φ is beyond double precision, and say why it is."""
    if np.all(np.linalg.diagonal(S) < 1e14 / S.shape[-1] * phi):
        return  # the trace of Φ⁻¹S bounds its eigenvalues
    scaled = S / np.sqrt(phi[..., :, None]) / np.sqrt(phi[..., None, :])
    is_lost = has_lost_digits(np.linalg.eigvalsh(scaled))
    if columns := _dependent_columns(scaled[is_lost] + np.eye(S.shape[-1]), 1e-8):
        raise ValueError(
            f"The columns {columns}, counted from 0, are collinear, and the chain has "
            "collapsed toward phi = 0. The posterior is improper, or too nearly so to "
            "compute. Remove the redundant columns, or bound phi away from 0."
        )
    if is_lost.any():
        raise ValueError(
            "The columns' sizes differ too much, beside the phi that this prior allows, "
            "to compute with. Put the columns in like units and remove any that is all "
            "zero, or use model_2, which allows any units."
        )


# Priors


def check_bounds(prior: Hyperprior, p: int) -> None:
    """Raise a ValueError unless the prior's bounds on β, and its p, suit p columns."""
    if prior.p not in (None, p):
        raise ValueError(
            f"The prior was made for p = {prior.p} columns, but the data have {p}. Make "
            f"it with p = {p}."
        )
    if not (prior.lower <= prior.upper and prior.lower < np.inf):
        raise ValueError(f"The bounds on beta need a finite lower <= upper: {prior}.")
    if prior.lower < p - 1 or prior.upper <= p - 1:
        raise ValueError(f"beta must exceed p - 1 = {p - 1}, so raise lower=: {prior}.")


def checked_density(prior: Hyperprior, state: State) -> Array:
    """The prior's log density. It is the reader's function, so each value is input."""
    value = np.asarray(prior.log_density(*state))
    if value.shape != state.beta.shape:
        raise ValueError("log_density must return beta's shape: sum phi's last axis.")
    is_valid = value < np.inf
    if not is_valid.all():
        _check_scales(state.phi)
        raise ValueError(
            f"log_density gave NaN or +inf at beta = {state.beta[~is_valid][0]:g} and "
            f"phi = {state.phi[~is_valid][0]}. Where there is no density, return -inf."
        )
    return value


def check_members_are_apart(prior: Hyperprior, state: State) -> None:
    """A member's density must not change when another state stands beside it."""
    beta = np.array([state.beta, (state.beta + prior.lower) / 2])
    phi = np.array([state.phi, 2 * state.phi])
    beside = checked_density(prior, State(beta, phi))[0]
    if not np.allclose(beside, checked_density(prior, state), rtol=1e-5, atol=1e-4):
        raise ValueError("log_density mixes the members of a stack. Sum with axis=-1.")


# States and draws


def floats(state: State) -> State:
    return State(*(np.asarray(each, dtype=float) for each in state))


def checked_state(S: Array, prior: Hyperprior, state: State) -> State:
    """The state, with a β and a φ for each matrix of the stack."""
    check_bounds(prior, S.shape[-1])
    beta, phi = floats(state)
    phi = np.atleast_1d(phi)
    width = 1 if prior.common_scale else S.shape[-1]
    if phi.shape[-1] != width:
        raise ValueError(f"phi's last axis must have length {width}; got {phi.shape}.")
    _check_scales(phi)
    check_digits(S, phi)
    is_in_range = (prior.lower < beta) & (beta <= prior.upper)
    if prior.lower < prior.upper and not is_in_range.all():
        raise ValueError(f"The state needs {prior.lower:g} < beta <= {prior.upper:g}.")
    ones = np.ones(np.broadcast_shapes(S.shape[:-2], beta.shape, phi.shape[:-1]))
    return State(beta * ones, phi * ones[..., None])


def _check_scales(phi: Array) -> None:
    if not np.all((phi > 0) & (phi < np.inf)):
        raise ValueError(
            "Each phi of a state must be positive and finite. If a chain has run off to "
            "0 or infinity, the prior on phi needs lighter tails."
        )


def checked_draws(S: Array, state: State) -> State:
    """The draws, with all the axes in front of the stack's merged into one."""
    beta, phi = floats(state)
    stack = S.shape[:-2]
    fits_stack = beta.shape[beta.ndim - len(stack) :] == stack
    fits_columns = phi.shape in [(*beta.shape, 1), (*beta.shape, S.shape[-1])]
    if not (fits_stack and fits_columns):
        raise ValueError(
            f"Draws with beta of shape {beta.shape} and phi of shape {phi.shape} do not "
            f"belong to an S of shape {S.shape}. The draws' axis comes first."
        )
    return State(beta.reshape(-1, *stack), phi.reshape(-1, *stack, phi.shape[-1]))


def check_mean_exists(n: float, p: int, beta: Array, phi: Array) -> None:
    # The tail of φ, and so its mean, depends on the number of entries of X that share it.
    entries = n * p / phi.shape[-1]
    if entries <= 2 or np.any(beta + n <= p + 1):
        raise ValueError(
            f"E[Sigma | S] does not exist at n = {n} under 1/phi. Add rows."
        )


def check_precision_exists(n: float, p: int) -> None:
    if n <= 1 < p:
        raise ValueError(
            f"E[inv(Sigma) | S] does not exist at n = {n} under 1/phi. Add rows."
        )
