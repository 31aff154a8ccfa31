"""Slice each column's φ and loadings with Σ integrated out, for tall data.

The augmented step treats Y as n observations of Φ, when the data are worth at most β.
For n well above β it therefore crawls, and this step, at O(p³), does the moving.

A column's *point* is its standardised loadings z, followed by d = √φ. The posterior holds
it through |Φ|^(β/2) |S + Φ|^(-(β + n)/2), and each determinant is quadratic in dz.
"""

import math

import numpy as np

from hiwcov.compiled.compiling import light_step
from hiwcov.compiled.linalg import invert_sum
from hiwcov.compiled.slicing import slice_step
from hiwcov.extensions.augmented.augmentation import Model, Rows, State, current_beta
from hiwcov.extensions.augmented.factor_steps import loading_kernel
from hiwcov.numerics import Array

#: The two moves of d: with z fixed, and with the loadings dz fixed.
_SCALE = -1
_SPLIT = -2
# The density is β times a difference of logarithms, which past this is lost to rounding.
_LARGEST_BETA = 1e8


@light_step
def _move_point(x: float, along: int, start: Array, point: Array) -> float:
    """Set ``point`` to x along a line from ``start``; returns the log Jacobian."""
    k = len(start) - 1
    factor = math.exp(x) if along < 0 else 1.0
    for f in range(k):
        point[f] = start[f] / factor if along == _SPLIT else start[f]
    point[k] = start[k] * factor
    if along >= 0:
        point[along] += x
    return -k * x if along == _SPLIT else 0.0


@light_step
def _residual(point: Array, old: Array, schur: Array) -> float:
    """|S + Φ| over its minor without this column, from ``schur`` at the old point."""
    k = len(point) - 1
    total = schur[k, k] + (point[k] ** 2 - old[k] ** 2)
    for f in range(k):
        change = point[k] * point[f] - old[k] * old[f]
        total += 2 * change * schur[k, f]
        for g in range(k):
            total += change * schur[f, g] * (point[k] * point[g] - old[k] * old[g])
    return total


@light_step
def _log_density(
    x: float,
    along: int,
    start: Array,
    point: Array,
    old: Array,
    schur: Array,
    score_covariance: Array,
    centres: Array,
    spreads: Array,
    beta: float,
    n: float,
) -> float:
    """Move ``point``, and give the log posterior there."""
    log_jacobian = _move_point(x, along, start, point)
    k = len(centres)
    prior = 1.0
    # |Φ| over its minor without this column is d² times this.
    inflation = 1.0
    for f in range(k):
        prior *= loading_kernel((point[f] - centres[f]) / spreads[f])
        for g in range(k):
            inflation += point[f] * score_covariance[f, g] * point[g]
    total = log_jacobian + beta / 2 * math.log(point[k] ** 2 * inflation)
    total -= (beta + n) / 2 * math.log(_residual(point, old, schur))
    return total + math.log(prior) if k else total


@light_step
def _add_outer(matrix: Array, x: Array, factor: float) -> None:
    for i in range(len(matrix)):
        scaled = factor * x[i]
        for j in range(len(matrix)):
            matrix[i, j] += scaled * x[j]


@light_step
def _take_out(
    j: int, K: Array, loadings: Array, slopes: Array, solved: Array, schur: Array
) -> None:
    """Take column j out of K = (S + Φ)⁻¹, and fill in the last three arguments.

    They are its regression on the others, loadings @ K, and the terms of ``_residual``.
    """
    k, p = loadings.shape
    pivot = K[j, j]
    for i in range(p):
        slopes[i] = -K[j, i] / pivot
    _add_outer(K, slopes, -pivot)
    for i in range(p):
        K[i, j] = K[j, i] = 0.0
    solved.fill(0.0)
    schur.fill(0.0)
    for f in range(k):
        schur[f, f] = 1.0
        for i in range(p):
            loading = loadings[f, i]
            schur[k, f] -= loading * slopes[i]
            for h in range(p):
                solved[f, h] += loading * K[i, h]
        for g in range(k):
            for i in range(p):
                schur[f, g] -= solved[f, i] * loadings[g, i]
    schur[k, k] = 1 / pivot


def slice_columns(
    model: Model, state: State, rows: Rows, rng: np.random.Generator
) -> None:
    """Visit every column once. There may be no factors."""
    k, p = state.Z.shape
    n = model.n
    beta = current_beta(model, state)
    if beta >= (_LARGEST_BETA if k else 2 * n):  # the augmented step then moves Φ well
        return
    phi = state.phi
    Z = state.Z
    width = 3 / math.sqrt(min(beta, n))

    loadings = np.empty((k, p))
    factor_products = np.zeros((k, k))
    off_diagonal_part = np.dot(state.root, state.root.T)
    for f in range(k):
        for j in range(p):
            loadings[f, j] = Z[f, j] * math.sqrt(phi[j])
            for g in range(k):
                factor_products[f, g] += Z[f, j] * Z[g, j]
        _add_outer(off_diagonal_part, loadings[f], 1.0)
    K = np.empty((p, p))
    slopes = np.empty(p)
    if not invert_sum(off_diagonal_part, phi, K, slopes):
        phi.fill(np.nan)

    old = np.empty(k + 1)
    start = np.empty(k + 1)
    point = np.empty(k + 1)
    ones = np.ones(k)
    solved = np.empty((k, p))
    schur = np.empty((k + 1, k + 1))
    score_covariance = np.empty((k, k))
    for j in range(p):
        # Take the column out of both determinants.
        for f in range(k):
            point[f] = old[f] = Z[f, j]
        point[k] = old[k] = math.sqrt(phi[j])
        _add_outer(factor_products, old, -1.0)
        if not invert_sum(factor_products, ones, score_covariance, start):
            score_covariance.fill(np.nan)
        _take_out(j, K, loadings, slopes, solved, schur)

        # Slice d in its two ways, and then each loading.
        for along in range(_SPLIT if k else _SCALE, k):
            for f in range(k + 1):
                start[f] = point[f]
            given = (along, start, point, old, schur, score_covariance)
            fixed = (state.centres, state.spreads, beta, n)
            x = slice_step(_log_density, 0.0, width, given + fixed, rng)
            _move_point(x, along, start, point)

        # Put it back.
        phi[j] = point[k] ** 2
        for f in range(k):
            change = point[k] * point[f] - loadings[f, j]
            Z[f, j] = point[f]
            loadings[f, j] = point[k] * point[f]
            for i in range(p):
                slopes[i] += change * solved[f, i]
        _add_outer(factor_products, point, 1.0)
        _add_outer(K, slopes, 1 / _residual(point, old, schur))
