"""The moves of β and of the scale of Φ, with Σ integrated out.

The state is γ = log(β - lower) and α = Φ/ridge(β), where ridge(β) is nearly β. Both moves
only rescale Φ. So they see the data through a tridiagonal T with the eigenvalues of
α^-½ S α^-½, and each evaluation of their density is linear in its size.
"""

import math

import numpy as np

from hiwcov.compiled.beta import LOG_BETA_CAP, BetaPrior
from hiwcov.compiled.compiling import light_step
from hiwcov.compiled.linalg import log_det_plus_identity
from hiwcov.compiled.slicing import slice_step
from hiwcov.numerics import Array, special
from hiwcov.numerics.special import STIRLING_FROM

_MOST_FACTORS = 12
_stirling_series = light_step(special.stirling_series)


@light_step
def capped_beta(gamma: float, prior: BetaPrior) -> float:
    """β for this γ, held below overflow. The likelihood is flat long before the cap."""
    return prior.lower + math.exp(min(gamma, LOG_BETA_CAP))


@light_step
def ridge(beta: float, n: float, p: int) -> float:
    """How the likeliest Φ grows with β: like β for n >> p, and β + n - p for n << p.

    Any positive function gives a valid chain; a closer one gives longer steps.
    """
    return beta - (p - 1) * p / (p + n)


@light_step
def _log_gamma_ratio(a: float, m: float) -> float:
    """log Γ(a + m) - log Γ(a)."""
    if m <= _MOST_FACTORS and m == int(m) and a < 1e20:  # a short product is quickest
        product = 1.0
        for k in range(int(m)):
            product *= a + k
        return math.log(product)
    if a < STIRLING_FROM:
        return math.lgamma(a + m) - math.lgamma(a)
    # For a large a those two would cancel, so subtract Stirling's formula by hand.
    rest = _stirling_series(a + m) - _stirling_series(a)
    return (a - 0.5) * math.log1p(m / a) + m * (math.log(a + m) - 1) + rest


@light_step
def _log_multigamma_ratio(beta: float, n: float, p: int) -> float:
    """log Γ_p((β + n)/2) - log Γ_p(β/2), up to a constant.

    Legendre's duplication formula merges the p factors in pairs, and each pair's ratio
    Γ(x + n)/Γ(x) follows from the one before by Γ(x + 1) = x Γ(x).
    """
    if n < p and n == int(n):  # the ratio is symmetric in n and p, so take the shorter
        beta += n - p
        n, p = float(p), int(n)
    # An odd p leaves one factor without a partner.
    total = _log_gamma_ratio((beta - p + 1) / 2, n / 2) if p % 2 else 0.0
    x = beta - 2 * (p // 2) + 1
    pair = _log_gamma_ratio(x, n)
    growth = 1.0
    product = 1.0
    for _ in range(p // 2):
        total += pair
        product *= growth
        growth *= (x + n) * (x + n + 1) / (x * (x + 1))
        x += 2
        if product * growth > 1e100:  # logarithms are slow, so they wait until needed
            total += math.log(product)
            pair += math.log(growth)
            growth = 1.0
            product = 1.0
    return total + math.log(product)


@light_step
def _log_density(
    x: float,
    along_ridge: bool,
    beta: float,
    T: Array,
    n: float,
    p: int,
    prior: BetaPrior,
) -> float:
    """The log posterior at γ = x (along the ridge), or else at β with α times e^x."""
    if not along_ridge:  # β is fixed, and the prior 1/φ is flat in x
        log_det = log_det_plus_identity(T, math.exp(-x) / ridge(beta, n, p))
        return -(beta + n) / 2 * log_det - n * p / 2 * x
    beta = capped_beta(x, prior)
    if beta > prior.upper or beta == prior.lower:  # e^x was lost in rounding
        return -np.inf
    if x > LOG_BETA_CAP and x > math.log(prior.upper):  # a bound beyond the cap
        return -np.inf
    log_beta = x if x > LOG_BETA_CAP else math.log(beta)  # the prior needs no cap
    log_prior = x - prior.exponent * log_beta  # x is the log Jacobian
    scale = ridge(beta, n, p)
    log_det = log_det_plus_identity(T, 1 / scale)
    shape = -(beta + n) / 2 * log_det - n * p / 2 * math.log(scale)
    return log_prior + _log_multigamma_ratio(beta, n, p) + shape


@light_step
def move(
    gamma: float,
    T: Array,
    n: float,
    p: int,
    prior: BetaPrior,
    widths: Array,
    adapt: bool,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Slice γ with α fixed, then the log of a factor on α. That is NaN if either fails."""
    beta = 0.0  # the first slice finds its own
    new = 0.0
    for step in range(2):  # a loop, so that the slice sampler is compiled only once
        along_ridge = step == 0
        old = gamma if along_ridge else 0.0
        given = (along_ridge, beta, T, n, p, prior)
        new = slice_step(_log_density, old, widths[step], given, rng)
        if math.isnan(new):
            break
        if adapt:  # while warming up, a width tends to four times the mean jump
            widths[step] += 0.05 * (4 * abs(new - old) - widths[step])
        if along_ridge:
            gamma = new
            beta = capped_beta(gamma, prior)
    return gamma, new
