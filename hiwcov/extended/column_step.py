"""Slice each variable's φ and loadings with Σ integrated out, for tall data.

The augmented step treats Y as n observations of Φ, when the data are worth at most β.
For n well above β it therefore crawls, and this step, at O(p³), does the moving.
"""

import math

import numpy as np

from hiwcov.extended.augmentation import root_with_identity
from hiwcov.numerics import blas
from hiwcov.numerics.compiling import step
from hiwcov.numerics.linalg import invert_sum
from hiwcov.numerics.slicing import slice_step
from hiwcov.numerics.types import Array

#: The two moves of d = √φ: with the standardised loadings z fixed, and with dz fixed.
_SCALE, _SPLIT = -1, -2


@step
def _moved(x: float, along: int, start: Array, point: Array) -> float:
    """Set ``point``, which is (z, d), to x along a line; returns the log Jacobian."""
    k, factor = len(start) - 1, math.exp(x) if along < 0 else 1.0
    for f in range(k):
        point[f] = start[f] / factor if along == _SPLIT else start[f]
    point[k] = start[k] * factor
    if along >= 0:
        point[along] += x
    return -k * x if along == _SPLIT else 0.0


@step
def _residual(point: Array, old: Array, schur: Array) -> float:
    """|S + Φ| over its minor without this variable, which is quadratic in dz."""
    k = len(point) - 1
    total = schur[k, k] + (point[k] ** 2 - old[k] ** 2)
    for f in range(k):
        change = point[k] * point[f] - old[k] * old[f]
        total += 2 * change * schur[k, f]
        for g in range(k):
            total += change * schur[f, g] * (point[k] * point[g] - old[k] * old[g])
    return total


@step
def _log_density(
    x: float,
    along: int,
    start: Array,
    point: Array,
    old: Array,
    schur: Array,
    V: Array,
    pool: Array,
    beta: float,
    n: float,
) -> float:
    total, k, shared = _moved(x, along, start, point), len(pool), 1.0
    for f in range(k):
        total -= ((point[f] - pool[f, 0]) / pool[f, 1]) ** 2 / 2
        for g in range(k):
            shared += point[f] * V[f, g] * point[g]
    total += beta / 2 * math.log(point[k] ** 2 * shared)
    return total - (beta + n) / 2 * math.log(_residual(point, old, schur))


@step
def _add_outer(matrix: Array, x: Array, factor: float) -> None:
    for i in range(len(matrix)):
        scaled = factor * x[i]
        for j in range(len(matrix)):
            matrix[i, j] += scaled * x[j]


@step
def _without(j: int, K: Array, loadings: Array, slopes: Array) -> tuple[Array, Array]:
    """Take variable j out of K = (S + Φ)⁻¹; returns Λ K and the terms of ``_residual``."""
    k, p = loadings.shape
    schur, pivot = np.zeros((k + 1, k + 1)), K[j, j]
    for i in range(p):
        slopes[i] = -K[j, i] / pivot
    _add_outer(K, slopes, -pivot)
    for i in range(p):
        K[i, j] = K[j, i] = 0.0
    solved = np.zeros((k, p))
    for f in range(k):
        schur[f, f] = 1.0
        for i in range(p):
            schur[k, f] -= loadings[f, i] * slopes[i]
            entry = loadings[f, i]
            for h in range(p):
                solved[f, h] += entry * K[i, h]
        for g in range(k):
            for i in range(p):
                schur[f, g] -= solved[f, i] * loadings[g, i]
    schur[k, k] = 1 / pivot
    return solved, schur


@step
def _unexplained(products: Array) -> Array:
    """(I + products)⁻¹."""
    inverse = np.eye(len(products))
    if len(products):
        L = root_with_identity(products, 1.0)
        blas.triangular(L, inverse, True, False)
        blas.triangular(L, inverse, True, True)
    return inverse


@step
def slice_columns(
    root: Array,
    phi: Array,
    Z: Array,
    pool: Array,
    beta: float,
    n: float,
    rng: np.random.Generator,
) -> None:
    """Visit every variable once. There may be no factors."""
    k, p = Z.shape
    A, loadings, products = np.dot(root, root.T), np.empty((k, p)), np.zeros((k, k))
    for j in range(p):
        _add_outer(products, Z[:, j].copy(), 1.0)
        for f in range(k):
            loadings[f, j] = Z[f, j] * math.sqrt(phi[j])
    for f in range(k):
        _add_outer(A, loadings[f], 1.0)
    K, slopes, old = np.empty((p, p)), np.empty(p), np.empty(k + 1)
    if not invert_sum(A, phi, K, slopes):
        phi.fill(np.nan)
    for j in range(p):
        for f in range(k):
            old[f] = Z[f, j]
        old[k] = math.sqrt(phi[j])
        _add_outer(products, old, -1.0)
        solved, schur = _without(j, K, loadings, slopes)
        point, V = old.copy(), _unexplained(products)
        for along in range(_SPLIT if k else _SCALE, k):
            given = (along, point.copy(), point, old, schur, V, pool, beta, n)
            x = slice_step(_log_density, 0.0, 3 / math.sqrt(min(beta, n)), given, rng)
            _moved(x, along, given[1], point)
        phi[j] = point[k] ** 2
        for f in range(k):
            change = point[k] * point[f] - loadings[f, j]
            Z[f, j], loadings[f, j] = point[f], point[k] * point[f]
            for i in range(p):
                slopes[i] += change * solved[f, i]
        _add_outer(products, point, 1.0)
        _add_outer(K, slopes, 1 / _residual(point, old, schur))
