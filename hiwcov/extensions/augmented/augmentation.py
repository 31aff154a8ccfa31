"""The state of the augmented sampler, and the steps that every fit shares.

Let S = R Rᵀ, where R is p x m for m rows of data. With Σ integrated out, the likelihood
of Φ is

    |Φ|^(-n/2) |I + G|^(-(β + n)/2),  where G = Rᵀ Φ⁻¹ R is only m x m.

Draw BᵀB ~ Wishart(β + n, (I + G)⁻¹). Given B, it is the likelihood of n Gaussian
observations of covariance Φ with the scatter matrix Y Yᵀ, where Y = R Bᵀ.
"""

import math
from typing import NamedTuple

import numpy as np

from hiwcov.compiled import ridge
from hiwcov.compiled.beta import BetaPrior
from hiwcov.compiled.compiling import light_step, step
from hiwcov.compiled.linalg import subtract_outer, tridiagonalise
from hiwcov.extensions.augmented import blas
from hiwcov.numerics import Array


class Model(NamedTuple):
    """What is fixed, in a form that Numba accepts."""

    #: The degrees of freedom of S.
    n: float
    prior: BetaPrior
    #: A chain has collapsed if a φ falls to this.
    floor: float
    sweeps_per_draw: int


class State(NamedTuple):
    """One chain's β and Φ = D(I + ZᵀZ)D, and the matrices that pass between steps."""

    #: One number, γ = log(β - lower).
    gamma: Array
    #: The diagonal of D².
    phi: Array
    #: The standardised loadings, with a row for each factor. There may be none.
    Z: Array
    #: The centre m and the spread τ of each factor's loadings.
    centres: Array
    spreads: Array
    #: The widths of the slices of γ and of the scale of Φ.
    widths: Array
    #: For a diagonal Φ, the sum over the sweeps of E[φ | Y]/(β + n - p - 1).
    mean_phi: Array
    #: R, which changes if the rows have weights or gaps.
    root: Array
    #: The p x (k + m) matrix [Zᵀ, D⁻¹R], and the inner products of its columns.
    standardised: Array
    products: Array
    #: As in the module's description. The step for factors leaves residuals in Y.
    B: Array
    Y: Array


class Rows(NamedTuple):
    """One chain's copy of the table, if it has Student-t rows or gaps."""

    #: The table with its gaps filled in. Wide data are held transposed.
    table: Array
    is_wide: bool
    mean_is_estimated: bool
    #: table[i] has its gaps at the positions gaps[starts[i] : starts[i + 1]].
    starts: Array
    gaps: Array
    is_student: bool
    weights: Array
    is_wild: Array
    #: The number of draws in which each row was wild.
    times_wild: Array
    #: One number, log(ν - 2).
    log_excess: Array
    #: The Cholesky factor of a given target, and otherwise empty.
    target: Array
    #: The weights and the gaps' values at one draw in ``thinning``.
    kept: Array
    thinning: int


@light_step
def current_beta(model: Model, state: State) -> float:
    return ridge.capped_beta(state.gamma[0], model.prior)


@light_step
def copy_matrix(source: Array, target: Array) -> None:
    """``target[:] = source``, which would take Numba a second to compile."""
    for i in range(len(source)):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@step
def standardise(state: State) -> None:
    """Bring ``standardised`` and ``products`` up to date."""
    k, p = state.Z.shape
    for j in range(p):
        for f in range(k):
            state.standardised[j, f] = state.Z[f, j]
        reciprocal = 1 / math.sqrt(state.phi[j])
        source = state.root[j]
        target = state.standardised[j, k:]
        for i in range(len(source)):
            target[i] = reciprocal * source[i]
    copy_matrix(blas.gram(state.standardised), state.products)


@step
def whitened_products(state: State) -> Array:
    """G = Rᵀ Φ⁻¹ R by Woodbury's identity, which uses up ``products``."""
    products = state.products
    size = len(products)
    k = len(state.Z)
    column = np.empty(size)
    for f in range(k):
        for i in range(size):
            column[i] = products[i, f]
        subtract_outer(products, column, 1 / (1 + column[f]), size)
    G = np.empty((size - k, size - k))
    for i in range(size - k):
        for j in range(i + 1):
            G[i, j] = G[j, i] = products[k + i, k + j]
    return G


@step
def root_with_identity(matrix: Array, factor: float) -> Array:
    """The Cholesky factor of I + factor * matrix; NaN if rounding leaves none."""
    root = np.empty((len(matrix), len(matrix)))
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            root[i, j] = factor * matrix[i, j]
        root[i, i] += 1
    blas.cholesky(root)
    return root


@step
def wishart_root(L: Array, dof: float, rng: np.random.Generator) -> Array:
    """A lower triangular B with BᵀB ~ Wishart(dof, (L Lᵀ)⁻¹), after Bartlett."""
    size = len(L)
    B = np.zeros((size, size))
    for i in range(size):
        for j in range(i):
            B[i, j] = rng.standard_normal()
        B[i, i] = math.sqrt(2 * rng.standard_gamma((dof - (size - 1 - i)) / 2))
    blas.triangular(L, B, True, True)
    return B


@step
def row_squares(rows: Array) -> Array:
    """The sum of squares of each row."""
    squares = np.zeros(len(rows))
    for i in range(rows.shape[1]):  # in this order the sums do not wait for each other
        for j in range(len(rows)):
            squares[j] += rows[j, i] * rows[j, i]
    return squares


@step
def move_beta(
    model: Model, state: State, G: Array, adapt: bool, rng: np.random.Generator
) -> float:
    """Slice β along the ridge, then the scale of Φ; returns the factor on Φ."""
    n = model.n
    p = len(state.phi)
    before = ridge.ridge(current_beta(model, state), n, p)
    T = np.empty(G.shape)
    for i in range(len(G)):
        for j in range(len(G)):
            T[i, j] = before * G[i, j]
    tridiagonalise(T, np.empty(len(G)), np.empty(len(G)))
    gamma, log_scale = ridge.move(
        state.gamma[0], T, n, p, model.prior, state.widths, adapt, rng
    )
    state.gamma[0] = gamma
    after = ridge.ridge(current_beta(model, state), n, p)
    factor = after / before * math.exp(log_scale)
    for j in range(p):
        state.phi[j] *= factor
    return factor


@step
def augment(
    model: Model, state: State, G: Array, factor: float, rng: np.random.Generator
) -> None:
    """Draw B and form Y, where Φ has grown by ``factor`` since G was formed."""
    L = root_with_identity(G, 1 / factor)
    copy_matrix(wishart_root(L, current_beta(model, state) + model.n, rng), state.B)
    copy_matrix(state.root, state.Y)
    blas.triangular(state.B, state.Y, False, False)


def draw_diagonal(
    model: Model, state: State, rows: Rows, rng: np.random.Generator
) -> None:
    """The step for a diagonal Φ: each φ_j is ‖y_j‖²/χ²_n."""
    n = model.n
    p = len(state.phi)
    squares = row_squares(state.Y)
    divisor = (n - 2) * (current_beta(model, state) + n - p - 1)
    for j in range(p):
        state.phi[j] = squares[j] / (2 * rng.standard_gamma(n / 2))
        if n > 2:  # otherwise φ_j has no mean
            state.mean_phi[j] += squares[j] / divisor
