"""Compiled linear algebra for small symmetric matrices.

At p = 5 a call to LAPACK costs more than the arithmetic, and these loops round the
same way on every processor.
"""

import math

import numpy as np

from hiwcov.compiled.compiling import kernel, light_step
from hiwcov.numerics import Array

# So many matrices of up to so many rows stay in the processor's nearest cache together.
_LANES = 32
_LARGEST_IN_LANES = 12


@light_step
def subtract_outer(matrix: Array, x: Array, factor: float, size: int) -> None:
    """Subtract factor * x xᵀ from the lower triangle of the leading block."""
    for i in range(size):
        scaled = factor * x[i]
        for j in range(i + 1):
            matrix[i, j] -= scaled * x[j]


@light_step
def invert_sum(S: Array, phi: Array, inverse: Array, work: Array) -> bool:
    """Set ``inverse`` to (S + diag(φ))⁻¹; False if that is not positive definite.

    This is the sweep operator. Its pivots are those of Cholesky's method, so it survives
    condition numbers far past 1e8, where bordering one inverse to get the next fails.
    """
    p = len(phi)
    for i in range(p):
        for j in range(i + 1):
            inverse[i, j] = S[i, j]
        inverse[i, i] += phi[i]
    for k in range(p):
        for i in range(p):
            work[i] = inverse[max(i, k), min(i, k)]
        if not work[k] > 0:
            return False
        reciprocal = 1 / work[k]
        subtract_outer(inverse, work, reciprocal, p)
        for i in range(p):
            inverse[max(i, k), min(i, k)] = work[i] * reciprocal
        inverse[k, k] = -reciprocal
    for i in range(p):
        for j in range(i + 1):
            inverse[i, j] = inverse[j, i] = -inverse[i, j]
    return True


def add_inverses(S: Array, phis: Array, weights: Array, total: Array) -> None:
    """Add weights[k] * (S + diag(phis[k]))⁻¹ to the lower triangle of ``total``."""
    if len(S) > _LARGEST_IN_LANES:
        _add_inverses_in_turn(S, phis, weights, total)
        return
    matrices, sums = np.zeros((2, *S.shape, _LANES))
    _add_inverses_in_lanes(
        S, phis, weights, matrices, np.empty(matrices.shape[1:]), sums
    )
    total += sums.sum(axis=-1)


@kernel
def _add_inverses_in_turn(S: Array, phis: Array, weights: Array, total: Array) -> None:
    p = len(S)
    inverse = np.empty((p, p))
    work = np.empty(p)
    for k in range(len(weights)):
        weight = weights[k] if invert_sum(S, phis[k], inverse, work) else np.nan
        for i in range(p):
            for j in range(i + 1):
                total[i, j] += weight * inverse[i, j]


@kernel
def _add_inverses_in_lanes(
    S: Array, phis: Array, weights: Array, matrices: Array, column: Array, sums: Array
) -> None:
    """The sweeps of ``invert_sum``, for several matrices side by side on a last axis.

    The rows of a small matrix are too short for the processor's vector instructions,
    which work along that axis instead. ``sums`` receives one total for each lane.
    """
    p = len(S)
    for first in range(0, len(weights), _LANES):
        lanes = min(_LANES, len(weights) - first)
        for i in range(p):
            for j in range(i + 1):
                for m in range(lanes):
                    matrices[i, j, m] = S[i, j]
            for m in range(lanes):
                matrices[i, i, m] += phis[first + m, i]
        for k in range(p):
            _sweep_lanes(matrices, k, column, lanes)
        for i in range(p):
            for j in range(i + 1):
                for m in range(lanes):  # the sweeps leave the negative of the inverse
                    sums[i, j, m] -= weights[first + m] * matrices[i, j, m]


@light_step
def _sweep_lanes(matrices: Array, k: int, column: Array, lanes: int) -> None:
    """Sweep each lower triangle on pivot k. One that is not positive gives NaN."""
    p = len(matrices)
    for i in range(p):
        for m in range(lanes):
            column[i, m] = matrices[max(i, k), min(i, k), m]
    for m in range(lanes):  # the pivot's place holds its reciprocal
        column[k, m] = 1 / column[k, m] if column[k, m] > 0 else np.nan
    for i in range(p):
        for j in range(i + 1):
            for m in range(lanes):
                matrices[i, j, m] -= column[k, m] * column[i, m] * column[j, m]
    for i in range(p):
        for m in range(lanes):
            matrices[max(i, k), min(i, k), m] = column[i, m] * column[k, m]
    for m in range(lanes):
        matrices[k, k, m] = -column[k, m]


@light_step
def tridiagonalise(matrix: Array, v: Array, w: Array) -> None:
    """Reduce ``matrix`` by Householder reflections, which keep its eigenvalues.

    Only the diagonal and the first subdiagonal are meaningful afterwards.
    """
    for k in range(len(matrix) - 1, 1, -1):
        squares = 0.0
        for i in range(k):
            v[i] = matrix[k, i]
            w[i] = 0.0
            squares += v[i] * v[i]
        if squares == 0:
            continue
        norm = math.copysign(math.sqrt(squares), v[k - 1])
        matrix[k, k - 1] = -norm
        v[k - 1] += norm
        _reflect(matrix, v, w, 1 / (norm * v[k - 1]), k)


@light_step
def _reflect(matrix: Array, v: Array, w: Array, tau: float, size: int) -> None:
    """Apply I - tau v vᵀ to both sides of the leading block; ``w`` enters as zeros."""
    for i in range(size):
        scaled = tau * v[i]
        for j in range(size):
            w[j] += scaled * matrix[i, j]
    overlap = 0.0
    for i in range(size):
        overlap += v[i] * w[i]
    for i in range(size):
        w[i] -= tau * overlap / 2 * v[i]
    for i in range(size):
        v_i = v[i]
        w_i = w[i]
        for j in range(size):
            matrix[i, j] -= v_i * w[j] + w_i * v[j]


@light_step
def log_det_plus_identity(tridiagonal: Array, factor: float) -> float:
    """log|I + factor * T| in O(p), accurate however small the factor is."""
    total = 0.0  # excess is a product of pivots, less one
    excess = 0.0
    pivot = 1.0
    for i in range(len(tridiagonal)):
        link = factor * tridiagonal[i, i - 1] if i else 0.0
        growth = factor * tridiagonal[i, i] - link * link / pivot
        pivot = 1 + growth
        if not pivot > 0:
            return np.nan
        excess += growth + excess * growth
        if excess > 1e100:
            total = total + math.log(excess)
            excess = 0.0
    # log1p takes twice as long, and matters only near 0.
    return total + (math.log(1 + excess) if excess > 1 else math.log1p(excess))
