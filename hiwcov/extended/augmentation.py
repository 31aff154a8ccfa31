"""The model turned on its side, so that its matrices are m x m for m rows of data.

Let S = R Rᵀ, where R is p x m. With Σ integrated out, the likelihood of Φ is

    |Φ|^(-n/2) |I + Rᵀ Φ⁻¹ R|^(-(β + n)/2).

Draw BᵀB ~ Wishart(β + n, (I + Rᵀ Φ⁻¹ R)⁻¹). Given B, it is the likelihood of n Gaussian
observations of covariance Φ with the scatter matrix Y Yᵀ, where Y = R Bᵀ.
"""

import math

import numpy as np

from hiwcov.numerics import blas
from hiwcov.numerics.compiling import step
from hiwcov.numerics.linalg import subtract_outer
from hiwcov.numerics.types import Array


@step
def standardised(root: Array, phi: Array, Z: Array) -> Array:
    """The p x (k + m) matrix [Zᵀ, D⁻¹R], where Φ = D(I + ZᵀZ)D and D² = diag(φ)."""
    (p, m), k = root.shape, len(Z)
    both = np.empty((p, k + m))
    for j in range(p):
        shrink, source, target = 1 / math.sqrt(phi[j]), root[j], both[j, k:]
        for f in range(k):
            both[j, f] = Z[f, j]
        for i in range(m):
            target[i] = shrink * source[i]
    return both


@step
def whitened_products(products: Array, k: int) -> Array:
    """Rᵀ Φ⁻¹ R from the Gram matrix of ``standardised``, by Woodbury's identity."""
    size = len(products)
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
    if not blas.cholesky(root):
        root.fill(np.nan)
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
def draw_diagonal(
    squares: Array, n: float, phi: Array, rng: np.random.Generator
) -> None:
    """The step for a diagonal Φ: each φ_j is ‖y_j‖²/χ²_n."""
    for j in range(len(phi)):
        phi[j] = squares[j] / (2 * rng.standard_gamma(n / 2))
