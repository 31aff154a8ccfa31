"""The steps for Student-t rows and for missing entries.

Row i is N(μ, Σ/w_i), with w_i ~ Gamma(ν/2, ν/2) unless the row is wild. For tall data
the steps draw Σ and μ, use them, and forget them. For wide data those would pin the
weights and cost O(p³), so they stay integrated out, and the matrices are n x n.
"""

import math

import numpy as np

from hiwcov.compiled.compiling import light_step, step
from hiwcov.compiled.linalg import subtract_outer
from hiwcov.compiled.slicing import slice_step
from hiwcov.extensions.augmented import blas
from hiwcov.extensions.augmented.augmentation import (
    Model,
    Rows,
    State,
    copy_matrix,
    current_beta,
    root_with_identity,
    row_squares,
    standardise,
    whitened_products,
    wishart_root,
)
from hiwcov.extensions.augmented.mixture import (
    LOG_EXCESS_MEAN,
    LOG_EXCESS_SD,
    WILD_CHANCE,
    WILD_RATE,
)
from hiwcov.numerics import Array

# Past this many times p, β moves the weights' density by less than rounding does.
_LARGEST_BETA_PER_COLUMN = 1e6


@step
def _fill_gaps(
    rows: Rows,
    precision: Array,
    gradients: Array,
    variances: Array,
    rng: np.random.Generator,
) -> None:
    """Redraw the gaps of each table[i], given its other entries.

    It is Gaussian with the precision matrix precision/variances[i], and gradients[i] is
    ``precision`` times its distance from its mean.
    """
    for i in range(len(rows.table)):
        gaps = rows.gaps[rows.starts[i] : rows.starts[i + 1]]
        if not len(gaps):
            continue
        L = np.empty((len(gaps), len(gaps)))
        move = np.empty((1, len(gaps)))
        for g in range(len(gaps)):
            move[0, g] = -gradients[i, gaps[g]]
            for h in range(g + 1):
                L[g, h] = precision[gaps[g], gaps[h]]
        blas.cholesky(L)
        blas.triangular(L, move, True, False)
        for g in range(len(gaps)):
            move[0, g] += math.sqrt(variances[i]) * rng.standard_normal()
        blas.triangular(L, move, True, True)
        for g in range(len(gaps)):
            rows.table[i, gaps[g]] += move[0, g]


@light_step
def _log_prior_of_dof(x: float) -> float:
    """The prior density of x = log(ν - 2)."""
    return -(((x - LOG_EXCESS_MEAN) / LOG_EXCESS_SD) ** 2) / 2


@light_step
def _weight_prior(is_wild: bool, nu: float) -> tuple[float, float]:
    """The shape and the rate of a weight's Gamma prior."""
    return (1.0, WILD_RATE) if is_wild else (nu / 2, nu / 2)


@light_step
def _log_dof_given_weights(x: float, count: int, total: float) -> float:
    half = 1 + math.exp(x) / 2
    each = half * math.log(half) - math.lgamma(half)
    return _log_prior_of_dof(x) + count * each + half * total


@light_step
def _draw_wild(rows: Rows, rng: np.random.Generator) -> tuple[int, float]:
    """Draw which rows are wild; returns the others' count, and their sum of log w - w."""
    half = 1 + math.exp(rows.log_excess[0]) / 2
    constant = math.log(WILD_CHANCE / (1 - WILD_CHANCE) * WILD_RATE)
    constant -= half * math.log(half) - math.lgamma(half)
    count = 0
    total = 0.0
    for i in range(len(rows.weights)):
        w = rows.weights[i]
        log_w = math.log(w)
        log_odds = constant + (1 - half) * log_w + (half - WILD_RATE) * w
        rows.is_wild[i] = rng.random() * (1 + math.exp(min(-log_odds, 700.0))) < 1
        if not rows.is_wild[i]:
            count += 1
            total += log_w - w
    return count, total


@light_step
def _draw_dof_and_scale(rows: Rows, phi: Array, rng: np.random.Generator) -> None:
    """Draw ν given the weights, then a factor on both them and Φ, which no row sees."""
    given = _draw_wild(rows, rng)
    x = slice_step(_log_dof_given_weights, rows.log_excess[0], 2.0, given, rng)
    rows.log_excess[0] = x
    nu = 2 + math.exp(x)
    shapes = rates = 0.0
    for i in range(len(rows.weights)):
        shape, rate = _weight_prior(rows.is_wild[i], nu)
        shapes += shape
        rates += rate * rows.weights[i]
    factor = rng.standard_gamma(shapes) / rates
    for i in range(len(rows.weights)):
        rows.weights[i] *= factor
    for j in range(len(phi)):
        phi[j] *= factor


@light_step
def keep(rows: Rows, draw: int) -> None:
    """Count the wild rows, and at some draws store the weights and the gaps' values."""
    count = len(rows.weights)
    for i in range(count):
        rows.times_wild[i] += rows.is_wild[i]
    if count and draw % rows.thinning == 0:
        kept = rows.kept[draw // rows.thinning]
        for i in range(count):
            kept[i] = rows.weights[i]
        for i in range(len(rows.table)):
            for g in range(rows.starts[i], rows.starts[i + 1]):
                kept[count + g] = rows.table[i, rows.gaps[g]]


# Tall data.


@step
def _weighted_mean(rows: Rows) -> Array:
    mean = np.zeros((1, rows.table.shape[1]))
    if rows.mean_is_estimated:
        total = rows.weights.sum()
        for i in range(len(rows.table)):
            share = rows.weights[i] / total
            for j in range(mean.shape[1]):
                mean[0, j] += share * rows.table[i, j]
    return mean


@step
def _centred(rows: Rows, mean: Array, weighted: bool) -> Array:
    count, p = rows.table.shape
    result = np.empty((count, p))
    for i in range(count):
        factor = math.sqrt(rows.weights[i]) if weighted else 1.0
        for j in range(p):
            result[i, j] = factor * (rows.table[i, j] - mean[0, j])
    return result


def set_tall_root(
    model: Model, state: State, rows: Rows, rng: np.random.Generator
) -> None:
    """Set R from the weighted and completed rows, whitened by any given target."""
    centred = _centred(rows, _weighted_mean(rows), True)
    if len(rows.target):
        blas.triangular(rows.target, centred, True, False)
    S = blas.gram(centred)
    rounding = np.empty(len(S))
    for j in range(len(S)):
        rounding[j] = 1e-14 * S[j, j]
    # Cholesky's method, in a form that a singular S survives.
    state.root.fill(0.0)
    for j in range(len(S) - 1, -1, -1):
        if S[j, j] > rounding[j]:
            for i in range(j + 1):
                state.root[i, j] = S[j, i] / math.sqrt(S[j, j])
            subtract_outer(S, S[j], 1 / S[j, j], j)


@step
def _draw_precision_root(
    model: Model, state: State, rows: Rows, rng: np.random.Generator
) -> Array:
    """B with BᵀB = Σ⁻¹, for a draw of Σ ~ IW(β + n, S + Φ)."""
    phi = state.phi
    Z = state.Z
    L = np.dot(state.root, state.root.T)
    for i in range(len(phi)):
        L[i, i] += phi[i]
        for f in range(len(Z)):
            for j in range(i + 1):
                L[i, j] += Z[f, i] * Z[f, j] * math.sqrt(phi[i] * phi[j])
    blas.cholesky(L)
    B = wishart_root(L, current_beta(model, state) + model.n, rng)
    if len(rows.target):
        blas.triangular(rows.target, B, True, True)
    return B


@light_step
def _log_dof_given_distances(
    x: float, distances: Array, is_wild: Array, p: int
) -> float:
    nu = 2 + math.exp(x)
    count = 0
    total = 0.0
    for i in range(len(distances)):
        if not is_wild[i]:
            count += 1
            total += math.log(1 + distances[i] / nu)
    each = math.lgamma((nu + p) / 2) - math.lgamma(nu / 2) - p / 2 * math.log(nu)
    return _log_prior_of_dof(x) + count * each - (nu + p) / 2 * total


def update_tall(
    model: Model, state: State, rows: Rows, rng: np.random.Generator
) -> None:
    """Draw the gaps, the weights and ν, by way of a draw of Σ and μ."""
    count, p = rows.table.shape
    B = _draw_precision_root(model, state, rows, rng)
    mean = _weighted_mean(rows)
    if rows.mean_is_estimated:
        total = rows.weights.sum()
        error = np.empty((1, p))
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
        # The weights would pin ν, so it is drawn with them integrated out.
        given = (distances, rows.is_wild, p)
        x = slice_step(_log_dof_given_distances, rows.log_excess[0], 2.0, given, rng)
        rows.log_excess[0] = x
        nu = 2 + math.exp(x)
        for i in range(count):
            shape, rate = _weight_prior(rows.is_wild[i], nu)
            rate += distances[i] / 2
            rows.weights[i] = rng.standard_gamma(shape + p / 2) / rate
        _draw_dof_and_scale(rows, state.phi, rng)


# Wide data.


@step
def _contrasts(columns: Array, rows: Rows) -> Array:
    """Weight the entries of each of ``columns``, and reflect the mean out of them."""
    count = len(rows.weights)
    lost = int(rows.mean_is_estimated)
    roots = np.sqrt(rows.weights)
    length = math.sqrt(rows.weights.sum())
    result = np.empty((len(columns), count - lost))
    for j in range(len(columns)):
        column = columns[j]
        shift = 0.0
        if lost:
            for i in range(count):
                shift += rows.weights[i] * column[i]
            shift = (shift / length + roots[0] * column[0]) / (length + roots[0])
        for i in range(lost, count):
            result[j, i - lost] = roots[i] * (column[i] - shift)
    return result


def set_wide_root(
    model: Model, state: State, rows: Rows, rng: np.random.Generator
) -> None:
    """Set R from the weighted and completed rows."""
    copy_matrix(_contrasts(rows.table, rows), state.root)


@light_step
def _log_weight(
    x: float,
    old: float,
    share: float,
    K_ii: float,
    shape: float,
    rate: float,
    dof: float,
    p: int,
) -> float:
    """The density of a row's weight at old * e^x. It has this share of the mean."""
    log_prior = shape * x - rate * old * math.exp(x)
    alone = (dof - p) / 2 * (math.log1p(share * math.expm1(x)) - x)
    return log_prior + alone - dof / 2 * math.log1p(K_ii / old * math.expm1(-x))


def update_wide_weights(
    model: Model, state: State, rows: Rows, rng: np.random.Generator
) -> None:
    """Slice each weight, and then draw ν.

    K is (I + G)⁻¹ in the coordinates of the rows. A weight changes it by rank one.
    """
    count = len(rows.weights)
    p = len(state.phi)
    nu = 2 + math.exp(rows.log_excess[0])
    beta = current_beta(model, state)
    held_beta = min(beta, _LARGEST_BETA_PER_COLUMN * p)
    dof = held_beta + model.n
    standardise(state)
    L = root_with_identity(whitened_products(state), beta / held_beta)
    half = _contrasts(np.eye(count), rows)
    blas.triangular(L, half, True, False)
    K = np.dot(half, half.T)
    width = 4 / math.sqrt(nu + min(p, dof - p))
    for i in range(count - 1, -1, -1):
        old = rows.weights[i]
        share = old / rows.weights.sum() if rows.mean_is_estimated else 0.0
        shape, rate = _weight_prior(rows.is_wild[i], nu)
        given = (old, share, K[i, i], shape, rate, dof, p)
        x = slice_step(_log_weight, 0.0, width, given, rng)
        rows.weights[i] = old * math.exp(x)
        change = math.expm1(-x) / old
        subtract_outer(K, K[i], change / (1 + change * K[i, i]), i)
    _draw_dof_and_scale(rows, state.phi, rng)


def update_wide_gaps(
    model: Model, state: State, rows: Rows, rng: np.random.Generator
) -> None:
    """Given B and any factors' scores, the columns are independent and Gaussian."""
    half = _contrasts(np.eye(len(rows.weights)), rows)
    blas.triangular(state.B, half, False, False)
    precision = np.dot(half, half.T)
    _fill_gaps(rows, precision, np.dot(state.Y, half.T), state.phi, rng)
