"""The steps for Φ = D(I + ZᵀZ)D, where D² = diag(φ) and Z has a row for each factor.

The entries of row f are N(m_f, τ_f²), and ``pool[f]`` holds m_f and τ_f. Each τ_f is
half-Cauchy, m_0 is standard normal, and the other m_f are zero.
"""

import math

import numpy as np

from hiwcov.extended.augmentation import root_with_identity, row_squares
from hiwcov.numerics import blas
from hiwcov.numerics.compiling import step
from hiwcov.numerics.slicing import slice_step
from hiwcov.numerics.types import Array


@step
def _draw_scores(
    Y: Array, n: float, phi: Array, Z: Array, rng: np.random.Generator
) -> Array:
    """The factors' values for each column of Y, and for the n - m columns of zeros.

    The latter count only through their Gram matrix, so Bartlett's k rows stand for them.
    """
    (k, p), m = Z.shape, Y.shape[1]
    loadings, scaled = np.empty((p, k)), np.empty((k, p))
    for j in range(p):
        for f in range(k):
            loadings[j, f], scaled[f, j] = Z[f, j], Z[f, j] / math.sqrt(phi[j])
    L, sums = root_with_identity(blas.gram(loadings), 1.0), np.dot(scaled, Y)
    scores = np.zeros((m + min(int(n) - m, k), k))
    for i in range(m):
        for f in range(k):
            scores[i, f] = sums[f, i]
    blas.triangular(L, scores, True, False)
    for i in range(len(scores)):
        for f in range(max(i - m, 0), k):
            if f == i - m:
                scores[i, f] = math.sqrt(2 * rng.standard_gamma((n - i) / 2))
            else:
                scores[i, f] += rng.standard_normal()
    blas.triangular(L, scores, True, True)
    return scores


@step
def draw_reciprocal(a: float, b: float, n: float, rng: np.random.Generator) -> float:
    """A draw from u^(n - 1) exp(bu - au²/2), by rejection from a Gamma."""
    root = math.sqrt(b * b + 4 * a * n)
    centre = (b + root) / (2 * a) if b > 0 else 2 * n / (root - b)
    while True:
        u = centre * rng.standard_gamma(n) / n
        if not rng.standard_exponential() < a * (u - centre) ** 2 / 2:
            return u


@step
def draw_columns(
    Y: Array, n: float, phi: Array, Z: Array, pool: Array, rng: np.random.Generator
) -> None:
    """Draw the scores, then each variable's φ and loadings. Y keeps the residuals."""
    (k, p), m = Z.shape, Y.shape[1]
    scores = _draw_scores(Y, n, phi, Z, rng)
    L, pull = blas.gram(scores), np.empty((1, k))
    for f in range(k):
        L[f, f] += 1 / pool[f, 1] ** 2
        pull[0, f] = pool[f, 0] / pool[f, 1] ** 2
    blas.cholesky(L)
    squares, z = row_squares(Y), np.dot(Y, scores[:m])
    blas.triangular(L, z, True, False)
    blas.triangular(L, pull, True, False)
    for j in range(p):
        a, b = squares[j], 0.0
        for f in range(k):
            a, b = a - z[j, f] ** 2, b + z[j, f] * pull[0, f]
        u = draw_reciprocal(a, b, n, rng)  # 1/d_j, with the loadings integrated out
        phi[j] = 1 / (u * u)
        for f in range(k):
            z[j, f] = u * z[j, f] + pull[0, f] + rng.standard_normal()
    blas.triangular(L, z, True, True)
    for j in range(p):
        for f in range(k):
            Z[f, j], loading = z[j, f], z[j, f] * math.sqrt(phi[j])
            for i in range(m):
                Y[j, i] -= loading * scores[i, f]


@step
def _log_spread(x: float, squares: float, p: int) -> float:
    return (1 - p) * x - squares * math.exp(-2 * x) / 2 - math.log1p(math.exp(2 * x))


@step
def draw_pool(Z: Array, pool: Array, rng: np.random.Generator) -> None:
    """Draw the common loading, and each factor's spread, given the loadings."""
    p = Z.shape[1]
    variance = 1 / (1 + p / pool[0, 1] ** 2)
    mean = variance * Z[0].sum() / pool[0, 1] ** 2
    pool[0, 0] = mean + math.sqrt(variance) * rng.standard_normal()
    for f in range(len(Z)):
        squares = 0.0
        for j in range(p):
            squares += (Z[f, j] - pool[f, 0]) ** 2
        x = slice_step(_log_spread, math.log(pool[f, 1]), 1.0, (squares, p), rng)
        pool[f, 1] = math.exp(x)


@step
def _quadratic(form: Array, c: Array, size: int) -> float:
    total = 0.0
    for g in range(size):
        for h in range(size):
            total += c[g] * form[g, h] * c[h]
    return total


@step
def _log_on_line(
    x: float,
    along: int,
    f: int,
    start: Array,
    c: Array,
    forms: tuple[Array, Array, Array],
    beta: float,
    n: float,
) -> float:
    """Set the coefficients ``c`` to x along a line from ``start``, and give the density."""
    k, log_jacobian = len(c) - 1, 0.0
    for g in range(k + 1):
        c[g] = start[g] * (math.exp(x) if along < 0 or along == g == f else 1.0)
    if along < 0 or along == f:
        log_jacobian = 2 * x if along < 0 and f == 0 else x
    else:
        c[along] += x
    standard = _quadratic(forms[0], c, k) / c[f] ** 2
    log_prior = -(standard + c[k] ** 2) / 2 - math.log1p(c[f] ** 2)
    gained = _quadratic(forms[0], c, k + 1) - _quadratic(forms[1], c, k + 1)
    explained = _quadratic(forms[2], c, k + 1) / (1 + gained)
    log_likelihood = -n / 2 * math.log1p(gained) - (beta + n) / 2 * math.log1p(
        -explained
    )
    return log_jacobian + log_prior + log_likelihood


@step
def _forms(
    basis: Array, f: int, both: Array, products: Array
) -> tuple[Array, Array, Array]:
    """Three quadratic forms in the coefficients, for a new factor f.

    They are its squared length, the part of that which the other factors explain, and
    the further part which the data explain.
    """
    k, others = len(basis) - 1, products.copy()
    cross, lengths = np.dot(basis, both), np.dot(basis, basis.T)
    for i in range(len(others)):
        others[i, f] = others[f, i] = 0.0
    for g in range(k + 1):
        cross[g, f] = 0.0
    blas.triangular(root_with_identity(others, 1.0), cross, True, False)
    by_factors, by_data = np.zeros((k + 1, k + 1)), np.zeros((k + 1, k + 1))
    for i in range(len(others)):
        form = by_factors if i < k else by_data
        for g in range(k + 1):
            for h in range(k + 1):
                form[g, h] += cross[g, i] * cross[h, i]
    return lengths, by_factors, by_data


@step
def move_factor(
    f: int,
    Z: Array,
    pool: Array,
    both: Array,
    products: Array,
    beta: float,
    n: float,
    rng: np.random.Generator,
) -> None:
    """Move all of one factor's loadings at once, with the scores integrated out.

    They are a combination of the other factors, their own standardised values and a
    constant. Slice its size, then τ, then m, then the share of each other factor: the
    directions in which loadings and scores pin each other. ``both``, which is
    ``standardised``, and its Gram matrix ``products`` are kept up to date.
    """
    k, p = Z.shape
    basis, c = np.ones((k + 1, p)), np.zeros((1, k + 1))
    for g in range(k):
        for j in range(p):
            basis[g, j] = (Z[f, j] - pool[f, 0]) / pool[f, 1] if g == f else Z[g, j]
    c[0, f], c[0, k] = pool[f, 1], pool[f, 0]
    forms = _forms(basis, f, both, products)
    for turn in range(-3, k):
        along = (-1, f, k)[turn + 3] if turn < 0 else turn
        if turn == f or (along == k and f > 0):
            continue
        given = (along, f, c[0].copy(), c[0], forms, beta, n)
        _log_on_line(slice_step(_log_on_line, 0.0, 1.0, given, rng), *given)
    pool[f, 0], pool[f, 1] = c[0, k], c[0, f]
    z = np.dot(c, basis)
    for j in range(p):
        Z[f, j] = both[j, f] = z[0, j]
    cross = np.dot(z, both)
    for i in range(len(products)):
        products[i, f] = products[f, i] = cross[0, i]
