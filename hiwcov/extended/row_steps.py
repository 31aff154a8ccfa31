"""The steps for Student-t rows and for missing entries.

Row i is N(μ, Σ/w_i), with w_i ~ Gamma(ν/2, ν/2) unless the row is wild. For tall data
the steps draw Σ and μ, use them, and forget them. For wide data those would pin the
weights and cost O(p³), so they stay integrated out, and the matrices are n x n.
"""

import math
from typing import NamedTuple

import numpy as np

from hiwcov.extended.augmentation import root_with_identity, row_squares, wishart_root
from hiwcov.extended.tails import LOG_EXCESS_MEAN, LOG_EXCESS_SD, WILD_CHANCE, WILD_RATE
from hiwcov.numerics import blas
from hiwcov.numerics.compiling import step
from hiwcov.numerics.linalg import subtract_outer
from hiwcov.numerics.slicing import slice_step
from hiwcov.numerics.types import Array

# Past this many times p, β moves the weights' density by less than rounding does.
_LARGEST_BETA_PER_COLUMN = 1e6


class Rows(NamedTuple):
    """The completed data of one chain, in a form that Numba accepts."""

    #: The rows of tall data, or the columns of wide data.
    lines: Array
    is_wide: bool
    mean_is_estimated: bool
    #: Line i has its gaps at gaps[starts[i] : starts[i + 1]].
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


@step
def _contrasts(lines: Array, rows: Rows) -> Array:
    """Weight the entries of each line, and reflect the mean out of them."""
    count, lost = len(rows.weights), int(rows.mean_is_estimated)
    roots, total = np.sqrt(rows.weights), rows.weights.sum()
    result = np.empty((len(lines), count - lost))
    for j in range(len(lines)):
        line, shift = lines[j], 0.0
        if lost:
            for i in range(count):
                shift += rows.weights[i] * line[i]
            shift = (shift / math.sqrt(total) + roots[0] * line[0]) / (
                math.sqrt(total) + roots[0]
            )
        for i in range(lost, count):
            result[j, i - lost] = roots[i] * (line[i] - shift)
    return result


@step
def _weighted_mean(rows: Rows) -> Array:
    mean = np.zeros((1, rows.lines.shape[1]))
    if rows.mean_is_estimated:
        total = rows.weights.sum()
        for i in range(len(rows.lines)):
            share = rows.weights[i] / total
            for j in range(mean.shape[1]):
                mean[0, j] += share * rows.lines[i, j]
    return mean


@step
def _centred(rows: Rows, mean: Array, weighted: bool) -> Array:
    count, p = rows.lines.shape
    result = np.empty((count, p))
    for i in range(count):
        factor = math.sqrt(rows.weights[i]) if weighted else 1.0
        for j in range(p):
            result[i, j] = factor * (rows.lines[i, j] - mean[0, j])
    return result


@step
def scatter_root(rows: Rows) -> Array:
    """R with R Rᵀ = S, for the weighted and completed data; whitened by any target."""
    if rows.is_wide:
        return _contrasts(rows.lines, rows)
    centred = _centred(rows, _weighted_mean(rows), True)
    if len(rows.target):
        blas.triangular(rows.target, centred, True, False)
    S = blas.gram(centred)
    root, noise = np.zeros(S.shape), np.empty(len(S))
    for j in range(len(S)):
        noise[j] = 1e-14 * S[j, j]
    for j in range(
        len(S) - 1, -1, -1
    ):  # Cholesky's method, which a singular S survives
        if S[j, j] > noise[j]:
            for i in range(j + 1):
                root[i, j] = S[j, i] / math.sqrt(S[j, j])
            subtract_outer(S, S[j], 1 / S[j, j], j)
    return root


@step
def _fill_gaps(
    rows: Rows,
    precision: Array,
    gradients: Array,
    variances: Array,
    rng: np.random.Generator,
) -> None:
    """Redraw each line's gaps, given its other entries.

    Line i is Gaussian with the precision matrix precision/variances[i], and
    gradients[i] is ``precision`` times its distance from its mean.
    """
    for i in range(len(rows.lines)):
        gaps = rows.gaps[rows.starts[i] : rows.starts[i + 1]]
        if not len(gaps):
            continue
        L, move = np.empty((len(gaps), len(gaps))), np.empty((1, len(gaps)))
        for g in range(len(gaps)):
            move[0, g] = -gradients[i, gaps[g]]
            for h in range(g + 1):
                L[g, h] = precision[gaps[g], gaps[h]]
        if not blas.cholesky(L):
            move.fill(np.nan)
        blas.triangular(L, move, True, False)
        for g in range(len(gaps)):
            move[0, g] += math.sqrt(variances[i]) * rng.standard_normal()
        blas.triangular(L, move, True, True)
        for g in range(len(gaps)):
            rows.lines[i, gaps[g]] += move[0, g]


@step
def _log_prior(x: float) -> float:
    return -(((x - LOG_EXCESS_MEAN) / LOG_EXCESS_SD) ** 2) / 2


@step
def _weight_prior(is_wild: bool, nu: float) -> tuple[float, float]:
    """The shape and the rate of a weight's Gamma prior."""
    return (1.0, WILD_RATE) if is_wild else (nu / 2, nu / 2)


@step
def _log_dof_given_distances(
    x: float, distances: Array, is_wild: Array, p: int
) -> float:
    nu, total, count = 2 + math.exp(x), 0.0, 0
    for i in range(len(distances)):
        if not is_wild[i]:
            total, count = total + math.log(1 + distances[i] / nu), count + 1
    each = math.lgamma((nu + p) / 2) - math.lgamma(nu / 2) - p / 2 * math.log(nu)
    return _log_prior(x) + count * each - (nu + p) / 2 * total


@step
def _log_dof_given_weights(x: float, count: int, total: float) -> float:
    half = 1 + math.exp(x) / 2
    each = half * math.log(half) - math.lgamma(half)
    return _log_prior(x) + count * each + half * total


@step
def _draw_wild(rows: Rows, rng: np.random.Generator) -> tuple[int, float]:
    """Draw which rows are wild; returns the others' count, and their sum of log w - w."""
    half, count, total = 1 + math.exp(rows.log_excess[0]) / 2, 0, 0.0
    constant = math.log(WILD_CHANCE / (1 - WILD_CHANCE) * WILD_RATE)
    constant -= half * math.log(half) - math.lgamma(half)
    for i in range(len(rows.weights)):
        w, log_w = rows.weights[i], math.log(rows.weights[i])
        log_odds = constant + (1 - half) * log_w + (half - WILD_RATE) * w
        rows.is_wild[i] = rng.random() * (1 + math.exp(min(-log_odds, 700.0))) < 1
        if not rows.is_wild[i]:
            count, total = count + 1, total + log_w - w
    return count, total


@step
def _draw_dof_and_scale(rows: Rows, phi: Array, rng: np.random.Generator) -> None:
    """Draw ν given the weights, then a factor on both them and Φ, which no row sees."""
    given = _draw_wild(rows, rng)
    x = slice_step(_log_dof_given_weights, rows.log_excess[0], 2.0, given, rng)
    rows.log_excess[0], nu, shapes, rates = x, 2 + math.exp(x), 0.0, 0.0
    for i in range(len(rows.weights)):
        shape, rate = _weight_prior(rows.is_wild[i], nu)
        shapes, rates = shapes + shape, rates + rate * rows.weights[i]
    factor = rng.standard_gamma(shapes) / rates
    for i in range(len(rows.weights)):
        rows.weights[i] *= factor
    for j in range(len(phi)):
        phi[j] *= factor


@step
def _precision_root(
    rows: Rows, root: Array, phi: Array, Z: Array, dof: float, rng: np.random.Generator
) -> Array:
    """B with BᵀB = Σ⁻¹, for a draw of Σ ~ IW(dof, S + Φ)."""
    L = np.dot(root, root.T)
    for i in range(len(phi)):
        L[i, i] += phi[i]
        for f in range(len(Z)):
            for j in range(i + 1):
                L[i, j] += Z[f, i] * Z[f, j] * math.sqrt(phi[i] * phi[j])
    if not blas.cholesky(L):
        L.fill(np.nan)
    B = wishart_root(L, dof, rng)
    if len(rows.target):
        blas.triangular(rows.target, B, True, True)
    return B


@step
def update_tall(
    rows: Rows, root: Array, phi: Array, Z: Array, dof: float, rng: np.random.Generator
) -> None:
    """Draw Σ and μ, then the gaps, then ν with the weights integrated out, then those."""
    count, p = rows.lines.shape
    B, mean = _precision_root(rows, root, phi, Z, dof, rng), _weighted_mean(rows)
    if rows.mean_is_estimated:
        error, total = np.empty((1, p)), rows.weights.sum()
        for j in range(p):
            error[0, j] = rng.standard_normal() / math.sqrt(total)
        blas.triangular(B, error, True, False)
        for j in range(p):
            mean[0, j] += error[0, j]
    if len(rows.gaps):
        precision = blas.gram(B)
        gradients = np.dot(_centred(rows, mean, False), precision)
        _fill_gaps(rows, precision, gradients, np.reciprocal(rows.weights), rng)
    if rows.is_student:
        whitened = _centred(rows, mean, False)
        blas.triangular(B, whitened, False, False)
        distances = row_squares(whitened)
        given = (distances, rows.is_wild, p)
        x = slice_step(_log_dof_given_distances, rows.log_excess[0], 2.0, given, rng)
        rows.log_excess[0], nu = x, 2 + math.exp(x)
        for i in range(count):
            shape, rate = _weight_prior(rows.is_wild[i], nu)
            rate += distances[i] / 2
            rows.weights[i] = rng.standard_gamma(shape + p / 2) / rate
        _draw_dof_and_scale(rows, phi, rng)


@step
def _log_weight(
    x: float,
    old: float,
    share: float,
    K_ii: float,
    prior: tuple[float, float],
    dof: float,
    p: int,
) -> float:
    """The density of a row's weight at old * e^x. It has this share of the mean."""
    log_prior = prior[0] * x - prior[1] * old * math.exp(x)
    alone = (dof - p) / 2 * (math.log1p(share * math.expm1(x)) - x)
    return log_prior + alone - dof / 2 * math.log1p(K_ii / old * math.expm1(-x))


@step
def update_wide_weights(
    rows: Rows, G: Array, phi: Array, beta: float, n: float, rng: np.random.Generator
) -> None:
    """Slice each weight, where G = Rᵀ Φ⁻¹ R. Each changes K by a matrix of rank one."""
    count, p, nu = len(rows.weights), len(phi), 2 + math.exp(rows.log_excess[0])
    held = min(beta, _LARGEST_BETA_PER_COLUMN * p)
    half = _contrasts(np.eye(count), rows)
    blas.triangular(root_with_identity(G, beta / held), half, True, False)
    K, width = np.dot(half, half.T), 4 / math.sqrt(nu + min(p, held + n - p))
    for i in range(count - 1, -1, -1):
        old = rows.weights[i]
        share = old / rows.weights.sum() if rows.mean_is_estimated else 0.0
        given = (old, share, K[i, i], _weight_prior(rows.is_wild[i], nu), held + n, p)
        x = slice_step(_log_weight, 0.0, width, given, rng)
        rows.weights[i], change = old * math.exp(x), math.expm1(-x) / old
        subtract_outer(K, K[i], change / (1 + change * K[i, i]), i)
    _draw_dof_and_scale(rows, phi, rng)


@step
def update_wide_gaps(
    rows: Rows, B: Array, residuals: Array, phi: Array, rng: np.random.Generator
) -> None:
    """Given B and any factors' scores, the columns are independent and Gaussian."""
    half = _contrasts(np.eye(len(rows.weights)), rows)
    blas.triangular(B, half, False, False)
    _fill_gaps(rows, np.dot(half, half.T), np.dot(residuals, half.T), phi, rng)


@step
def keep(rows: Rows, draw: int) -> None:
    """Count the wild rows, and at some draws store the weights and the gaps' values."""
    for i in range(len(rows.weights)):
        rows.times_wild[i] += rows.is_wild[i]
    if draw % rows.thinning == 0:
        kept, count = rows.kept[draw // rows.thinning], len(rows.weights)
        for i in range(count):
            kept[i] = rows.weights[i]
        for i in range(len(rows.lines)):
            for g in range(rows.starts[i], rows.starts[i + 1]):
                kept[count + g] = rows.lines[i, rows.gaps[g]]
