"""One sweep of the augmented sampler, for every target and every kind of row."""

import math
from typing import NamedTuple

import numpy as np

from hiwcov.extended import augmentation, column_step, factor_steps, row_steps
from hiwcov.extended.row_steps import Rows
from hiwcov.numerics import blas
from hiwcov.numerics.compiling import kernel, step
from hiwcov.numerics.linalg import tridiagonalise
from hiwcov.numerics.types import Array
from hiwcov.paper import ridge
from hiwcov.paper.beta import BetaPrior


class Model(NamedTuple):
    """What is fixed, in a form that Numba accepts."""

    n: float
    prior: BetaPrior
    #: True if all the φ_j are one and the same.
    common: bool
    #: A chain has collapsed if a φ falls to this.
    floor: float
    sweeps_per_draw: int


class State(NamedTuple):
    """One chain's γ = log(β - lower), and its Φ = D(I + ZᵀZ)D with D² = diag(φ)."""

    gamma: Array
    phi: Array
    Z: Array
    #: The mean and the spread of each factor's loadings.
    pool: Array
    #: The widths of the slices of γ and of the scale.
    widths: Array
    #: For a diagonal Φ, the sum over the draws of E[φ | Y]/(β + n - p - 1).
    mean_phi: Array


@step
def _move_beta(
    model: Model, state: State, G: Array, adapt: bool, rng: np.random.Generator
) -> float:
    """Slice β and the scale of Φ, given G = Rᵀ Φ⁻¹ R; returns the factor on Φ."""
    n, p, prior = model.n, len(state.phi), model.prior
    before = ridge.ridge(ridge.capped_beta(state.gamma[0], prior), n, p)
    T = np.empty(G.shape)
    for i in range(len(G)):
        for j in range(len(G)):
            T[i, j] = before * G[i, j]
    tridiagonalise(T, np.empty(len(G)), np.empty(len(G)))
    gamma, log_scale = ridge.move(
        state.gamma[0], T, n, p, prior, state.widths, adapt, rng
    )
    after = ridge.ridge(ridge.capped_beta(gamma, prior), n, p)
    state.gamma[0], factor = gamma, after / before * math.exp(log_scale)
    for j in range(p):
        state.phi[j] *= factor
    return factor


@step
def _sweep(
    model: Model,
    state: State,
    root: Array,
    pool: Array | None,
    rows: Rows | None,
    adapt: bool,
    counted: bool,
    rng: np.random.Generator,
) -> Array:
    """Returns the root of S, which the steps for the rows change."""
    n, phi, Z, (k, p) = model.n, state.phi, state.Z, state.Z.shape
    beta, has_wide_gaps = ridge.capped_beta(state.gamma[0], model.prior), False
    if rows is not None:
        has_wide_gaps = rows.is_wide and len(rows.gaps) > 0
        if not rows.is_wide:
            row_steps.update_tall(rows, root, phi, Z, beta + n, rng)
        elif rows.is_student:
            products = blas.gram(augmentation.standardised(root, phi, Z))
            G = augmentation.whitened_products(products, k)
            row_steps.update_wide_weights(rows, G, phi, beta, n, rng)
        root = row_steps.scatter_root(rows)
        if pool is None and not model.common and beta < 2 * n and p <= n:
            column_step.slice_columns(root, phi, Z, state.pool, beta, n, rng)
    if pool is not None and beta < 2 * n and p <= n:
        column_step.slice_columns(root, phi, Z, pool, beta, n, rng)

    both = augmentation.standardised(root, phi, Z)
    products = blas.gram(both)
    if pool is not None:
        factor_steps.draw_pool(Z, pool, rng)
        for f in range(k):
            factor_steps.move_factor(f, Z, pool, both, products, beta, n, rng)
    G = augmentation.whitened_products(products, k)
    factor = _move_beta(model, state, G, adapt, rng)
    if model.common and not has_wide_gaps:
        return root

    beta = ridge.capped_beta(state.gamma[0], model.prior)
    L = augmentation.root_with_identity(G, 1 / factor)
    B, Y = augmentation.wishart_root(L, beta + n, rng), root.copy()
    blas.triangular(B, Y, False, False)
    if pool is not None:
        factor_steps.draw_columns(Y, n, phi, Z, pool, rng)
    elif not model.common:
        squares = augmentation.row_squares(Y)
        augmentation.draw_diagonal(squares, n, phi, rng)
        for j in range(p if counted else 0):
            state.mean_phi[j] += squares[j] / ((n - 2) * (beta + n - p - 1))
    if rows is not None and has_wide_gaps:
        row_steps.update_wide_gaps(rows, B, Y, phi, rng)
        root = row_steps.scatter_root(rows)
    return root


@kernel
def advance(
    model: Model,
    state: State,
    root: Array,
    pool: Array | None,
    rows: Rows | None,
    records: Array,
    drawn: int,
    adapt: bool,
    rng: np.random.Generator,
) -> bool:
    """Fill ``records``, after ``drawn`` earlier ones; False if the chain collapses.

    A record is γ, log(ν - 2), φ (once if it is common) and Z. ``pool`` is the state's, or
    None without factors: Numba compiles only the steps whose argument is not None.
    """
    (k, p), free = state.Z.shape, 1 if model.common else len(state.phi)
    if rows is not None:
        root = row_steps.scatter_root(rows)
    for draw in range(len(records)):
        for turn in range(model.sweeps_per_draw):
            counted = turn == 0 and not adapt and model.n > 2
            root = _sweep(model, state, root, pool, rows, adapt, counted, rng)
            for j in range(p):
                if not model.floor < state.phi[j] < np.inf:
                    return False
        record = records[draw]
        record[0], record[1] = state.gamma[0], np.inf
        for j in range(free):
            record[2 + j] = state.phi[j]
            for f in range(k):
                record[2 + (f + 1) * p + j] = state.Z[f, j]
        if rows is not None:
            record[1] = rows.log_excess[0]
            if not adapt:
                row_steps.keep(rows, drawn + draw)
    return True
