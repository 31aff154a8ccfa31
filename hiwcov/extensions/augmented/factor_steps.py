"""The steps for Φ = D(I + ZᵀZ)D, where D² = diag(φ) and Z has a row for each factor.

The entries of row f are m_f + τ_f t, where t is Student's with 3 degrees of freedom. So
the loadings pool, but a column unlike the rest can keep its own. Each τ_f is half-Cauchy,
m_0 is Cauchy, and the other m_f are zero.

A Student's t is a normal whose precision λ is Gamma(3/2, 3/2). A step that needs normal
loadings draws their λ, uses them and forgets them.
"""

import math

import numpy as np

from hiwcov.compiled.compiling import light_step, step
from hiwcov.compiled.slicing import slice_step
from hiwcov.extensions.augmented import blas
from hiwcov.extensions.augmented.augmentation import (
    Model,
    Rows,
    State,
    current_beta,
    root_with_identity,
    row_squares,
)
from hiwcov.numerics import Array

#: The degrees of freedom of the loadings' Student-t prior.
LOADING_DOF = 3.0
#: The two moves of a whole factor that multiply: all its loadings, or their spread alone.
_SIZE = -1
_SPREAD = -2


@light_step
def loading_kernel(standard: float) -> float:
    """The prior density of a loading that lies this many spreads from the centre, over
    its density at the centre."""
    return 1 / (1 + standard * standard / LOADING_DOF) ** 2


@step
def _draw_precisions(state: State, rng: np.random.Generator) -> Array:
    """Each loading's λ, given the loading."""
    k, p = state.Z.shape
    precisions = np.empty((k, p))
    for f in range(k):
        for j in range(p):
            standard = (state.Z[f, j] - state.centres[f]) / state.spreads[f]
            rate = (LOADING_DOF + standard * standard) / 2
            precisions[f, j] = rng.standard_gamma((LOADING_DOF + 1) / 2) / rate
    return precisions


# Step 5: a sweep of factor analysis on Y.


@step
def _draw_scores(n: float, state: State, rng: np.random.Generator) -> Array:
    """The factors' values for each column of Y, and for the n - m columns of zeros.

    The latter count only through their Gram matrix, so Bartlett's k rows stand for them.
    """
    k, p = state.Z.shape
    m = state.Y.shape[1]
    transposed = np.empty((p, k))
    scaled = np.empty((k, p))
    for j in range(p):
        for f in range(k):
            transposed[j, f] = state.Z[f, j]
            scaled[f, j] = state.Z[f, j] / math.sqrt(state.phi[j])
    L = root_with_identity(blas.gram(transposed), 1.0)
    sums = np.dot(scaled, state.Y)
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


@light_step
def draw_reciprocal(a: float, b: float, n: float, rng: np.random.Generator) -> float:
    """A draw from u^(n - 1) exp(bu - au²/2), by rejection from a Gamma."""
    root = math.sqrt(b * b + 4 * a * n)
    centre = (b + root) / (2 * a) if b > 0 else 2 * n / (root - b)
    while True:
        u = centre * rng.standard_gamma(n) / n
        if not rng.standard_exponential() < a * (u - centre) ** 2 / 2:
            return u


@light_step
def _eliminate(L: Array) -> None:
    """Turn a k x k matrix into its Cholesky factor L, and each row r below it into L⁻¹r.

    For a few factors this costs far less than the calls to LAPACK would.
    """
    for i in range(len(L)):
        for f in range(min(i + 1, L.shape[1])):
            total = L[i, f]
            for g in range(f):
                total -= L[i, g] * L[f, g]
            L[i, f] = math.sqrt(total) if i == f else total / L[f, f]


@light_step
def _jump(
    old: float,
    centre: float,
    spread: float,
    likeliest: float,
    error: float,
    rng: np.random.Generator,
) -> float:
    """A Metropolis step for one loading, whose likelihood is N(likeliest, error²).

    The posterior can have one mode at the prior's centre and another at the data's. The
    proposal is the prior or the likelihood, with equal chances, so it reaches both.
    """
    new = rng.standard_normal()
    if rng.random() < 0.5:
        precision = rng.standard_gamma(LOADING_DOF / 2) / (LOADING_DOF / 2)
        new = centre + spread * new / math.sqrt(precision)
    else:
        new = likeliest + error * new
    log_ratio = 0.0
    for z, sign in (old, 1.0), (new, -1.0):
        # The proposal's density over the posterior's is 1/prior + 1/likelihood.
        prior = loading_kernel((z - centre) / spread) * 2 / (math.pi * math.sqrt(3))
        exponent = min(((z - likeliest) / error) ** 2 / 2, 600.0)
        inverse_likelihood = error * math.sqrt(2 * math.pi) * math.exp(exponent)
        log_ratio += sign * math.log(spread / prior + inverse_likelihood)
    return new if -rng.standard_exponential() < log_ratio else old


def draw_columns(
    model: Model, state: State, rows: Rows, rng: np.random.Generator
) -> None:
    """Draw the scores, then each column's φ and loadings. Y keeps the residuals."""
    k, p = state.Z.shape
    Y = state.Y
    Z = state.Z
    scores = _draw_scores(model.n, state, rng)
    score_products = blas.gram(scores)
    cross = np.dot(Y, scores[: Y.shape[1]])
    squares = row_squares(Y)
    precisions = _draw_precisions(state, rng)
    L = np.empty((k + 2, k))
    from_data = L[k]
    from_prior = L[k + 1]
    for j in range(p):
        # Given u = 1/d_j, the loadings are a Bayesian regression of u y_j on the scores.
        for f in range(k):
            precision = precisions[f, j] / state.spreads[f] ** 2
            for g in range(f + 1):
                L[f, g] = score_products[f, g]
            L[f, f] += precision
            from_data[f] = cross[j, f]
            from_prior[f] = precision * state.centres[f]
        _eliminate(L)

        # Draw u with the loadings integrated out, and then the loadings.
        a = squares[j]
        b = 0.0
        for f in range(k):
            a -= from_data[f] ** 2
            b += from_data[f] * from_prior[f]
        u = draw_reciprocal(a, b, model.n, rng)
        state.phi[j] = 1 / (u * u)
        for f in range(k - 1, -1, -1):
            total = u * from_data[f] + from_prior[f] + rng.standard_normal()
            for g in range(f + 1, k):
                total -= L[g, f] * Z[g, j]
            Z[f, j] = total / L[f, f]

        # Given its λ, a loading cannot leave the others or join them. Without λ it can.
        for f in range(k):
            slope = u * cross[j, f]
            for g in range(k):
                slope -= score_products[f, g] * Z[g, j]
            likeliest = Z[f, j] + slope / score_products[f, f]
            error = 1 / math.sqrt(score_products[f, f])
            Z[f, j] = _jump(
                Z[f, j], state.centres[f], state.spreads[f], likeliest, error, rng
            )

        for f in range(k if len(rows.gaps) else 0):  # only gaps need the residuals
            for i in range(Y.shape[1]):
                Y[j, i] -= Z[f, j] / u * scores[i, f]


# Step 2: moves of whole factors, with the scores integrated out.


@light_step
def _log_spread(x: float, squares: float, p: int) -> float:
    """The density of log τ, given the sum of λ(z - m)² over p loadings."""
    return (1 - p) * x - squares * math.exp(-2 * x) / 2 - math.log1p(math.exp(2 * x))


@light_step
def _draw_centre_and_spread(
    f: int, state: State, precisions: Array, rng: np.random.Generator
) -> None:
    z = state.Z[f]
    if f == 0:
        # A Cauchy too is a normal with a Gamma precision.
        total = 2 * rng.standard_exponential() / (1 + state.centres[0] ** 2)
        weighted = 0.0
        for j in range(len(z)):
            total += precisions[j] / state.spreads[0] ** 2
            weighted += precisions[j] / state.spreads[0] ** 2 * z[j]
        state.centres[0] = weighted / total + rng.standard_normal() / math.sqrt(total)
    squares = 0.0
    for j in range(len(z)):
        squares += precisions[j] * (z[j] - state.centres[f]) ** 2
    x = slice_step(_log_spread, math.log(state.spreads[f]), 1.0, (squares, len(z)), rng)
    state.spreads[f] = math.exp(x)


@light_step
def _move_coefficients(x: float, along: int, f: int, start: Array, c: Array) -> float:
    """Set ``c`` to x along a line from ``start``; returns the log Jacobian."""
    for g in range(len(c)):
        c[g] = start[g]
    if along == _SIZE:
        for g in range(len(c)):
            c[g] *= math.exp(x)
        return 2 * x if f == 0 else x  # only the first factor has an m beside its τ
    if along == _SPREAD:
        c[f] *= math.exp(x)
        return x
    c[along] += x
    return 0.0


@light_step
def _log_on_line(
    x: float,
    along: int,
    f: int,
    start: Array,
    c: Array,
    forms: Array,
    beta: float,
    n: float,
) -> float:
    """Move the coefficients ``c`` of factor f, and give the log posterior there."""
    log_jacobian = _move_coefficients(x, along, f, start, c)
    scatter = gained = explained = 0.0
    for g in range(len(c)):
        for h in range(len(c)):
            scatter += c[g] * forms[0, g, h] * c[h]
            gained += c[g] * forms[1, g, h] * c[h]
            explained += c[g] * forms[2, g, h] * c[h]
    spread = c[f]
    centre = c[-1]
    log_prior = -scatter / spread**2 / 2 - math.log((1 + spread**2) * (1 + centre**2))
    log_likelihood = -n / 2 * math.log1p(gained)
    log_likelihood -= (beta + n) / 2 * math.log1p(-explained / (1 + gained))
    return log_jacobian + log_prior + log_likelihood


@step
def _forms(basis: Array, f: int, state: State, precisions: Array) -> Array:
    """Three quadratic forms in the coefficients of a new factor f.

    They are the sum of λ(z - m)², the part of its squared length that the other factors
    leave unexplained, and the part of that which the data explain.
    """
    k, p = state.Z.shape
    others = state.products.copy()
    cross = np.dot(basis, state.standardised)
    for i in range(len(others)):
        others[i, f] = others[f, i] = 0.0
    for g in range(k + 1):
        cross[g, f] = 0.0
    blas.triangular(root_with_identity(others, 1.0), cross, True, False)
    forms = np.empty((3, k + 1, k + 1))
    for g in range(k + 1):
        for h in range(g + 1):
            scatter = gained = explained = 0.0
            for j in range(p):
                scatter += precisions[j] * basis[g, j] * basis[h, j]
                gained += basis[g, j] * basis[h, j]
            for i in range(k):
                gained -= cross[g, i] * cross[h, i]
            for i in range(k, len(others)):
                explained += cross[g, i] * cross[h, i]
            forms[0, g, h] = forms[0, h, g] = scatter if g < k else 0.0
            forms[1, g, h] = forms[1, h, g] = gained
            forms[2, g, h] = forms[2, h, g] = explained
    return forms


@step
def _update_products(f: int, state: State) -> None:
    """Bring ``standardised`` and ``products`` up to date with factor f."""
    for j in range(len(state.phi)):
        state.standardised[j, f] = state.Z[f, j]
    cross = np.dot(state.Z[f : f + 1], state.standardised)
    for i in range(len(state.products)):
        state.products[i, f] = state.products[f, i] = cross[0, i]


def move_factors(
    model: Model, state: State, rows: Rows, rng: np.random.Generator
) -> None:
    """Move all of a factor's loadings at once, in the directions where scores pin them.

    The loadings are a combination, with coefficients c, of the other factors, their own
    standardised values and a constant. So c starts as τ and m, with zeros elsewhere.
    """
    k, p = state.Z.shape
    Z = state.Z
    beta = current_beta(model, state)
    precisions = _draw_precisions(state, rng)
    basis = np.ones((k + 1, p))
    for f in range(k):
        _draw_centre_and_spread(f, state, precisions[f], rng)
        for g in range(k):
            for j in range(p):
                basis[g, j] = Z[g, j]
        for j in range(p):
            basis[f, j] = (Z[f, j] - state.centres[f]) / state.spreads[f]
        c = np.zeros(k + 1)
        c[f] = state.spreads[f]
        c[k] = state.centres[f]
        forms = _forms(basis, f, state, precisions[f])

        # Slice τ, the factor's size, the share of each other factor, and any m.
        for along in range(_SPREAD, k + 1 if f == 0 else k):
            if along != f:
                start = c.copy()
                given = (along, f, start, c, forms, beta, model.n)
                x = slice_step(_log_on_line, 0.0, 1.0, given, rng)
                _move_coefficients(x, along, f, start, c)

        state.spreads[f] = c[f]
        state.centres[f] = c[k]
        for j in range(p):
            Z[f, j] = 0.0
            for g in range(k + 1):
                Z[f, j] += c[g] * basis[g, j]
        _update_products(f, state)
