"""Does the prior drag the posterior far from what the data say?

Whatever the prior, a sum of squares is the true variance times a chi-squared. Each check
takes the posterior's variance for the true one, and asks if the sum could have arisen.
"""

from typing import Any

import numpy as np
import scipy

from hiwcov.checks.wording import rounded
from hiwcov.data.labels import name_columns
from hiwcov.data.scatter import Scatter
from hiwcov.model.distribution import CovarianceDistribution
from hiwcov.model.prior import Prior
from hiwcov.numerics import Array

_LEVEL = 0.01
# The posterior has already adapted to small residuals, so false alarms are rarer than
# this level. A stricter one misses losses of ten times the sample's.
_RESIDUAL_LEVEL = 0.1
# A large sample rejects a variance that is only slightly off, so it must be off twofold.
_GROSS = 2
# Shrinkage moves the least and the greatest variances most, so only these many of each
# are tested. A wide table then costs no more than a narrow one.
_ENDS = 5
# Pairs are sought among the first columns only, so that their matrix stays small.
_MOST_PAIRED = 1000


def variance_problem(
    distribution: CovarianceDistribution, scatter: Scatter, prior: Prior
) -> str | None:
    """Say so if the posterior misstates a column's variance."""
    target = prior.target_deviations(scatter)
    order = np.argsort(scatter.norms if target is None else scatter.norms / target)
    for j in (*order[:_ENDS], *order[_ENDS:][-_ENDS:]):
        variance = _variance(distribution, np.eye(1, scatter.p, j)[0])
        seen = scatter.norms[j] ** 2 / scatter.n
        # Off a subspace, a constant column has only the variance that was asked for.
        is_judged = seen > 0 or distribution.space is None
        if is_judged and _is_gross(seen / variance, scatter.n, _LEVEL / scatter.p):
            return (
                f"{prior} gives {name_columns(scatter.labels, [j])} a variance of "
                f"{rounded(variance)}, where the sample's is {rounded(seen)}."
            )
    return None


def residual_problem(
    distribution: CovarianceDistribution, scatter: Scatter, prior: Prior, names: Any
) -> str | None:
    """Say so if it overstates what the other columns leave of a column's variance.

    ``names`` has the columns that the fit uses. A rotated subspace has fewer coordinates.
    """
    if scatter.n < scatter.p + 2:  # the residuals then say next to nothing
        return None
    spectrum = scatter.correlation_spectrum
    # Column j leaves the residual sum of squares 1/(S⁻¹)ⱼⱼ. A singular S leaves rounding.
    inverse_diagonal = spectrum.vectors**2 @ (1 / spectrum.values.clip(1e-12))
    dof = scatter.n - scatter.p + 1
    precisions = np.diag(distribution.estimate("stein", inverse=True))
    ratios = precisions * scatter.norms**2 / inverse_diagonal / dof
    ratio = ratios.min()
    if ratio > 1 or not _is_gross(ratio, dof, _RESIDUAL_LEVEL / scatter.p):
        return None
    worst = name_columns(names, [ratios.argmin()]) if len(names) == scatter.p else "one"
    return (
        f"The other columns nearly determine {worst}, and {prior} makes the variance "
        f"that they leave it {rounded(1 / ratio)} times what the data show."
    )


def pair_problem(
    distribution: CovarianceDistribution, scatter: Scatter, prior: Prior
) -> str | None:
    """The same for the closest pair of columns, which a few rows suffice to judge."""
    part = scatter.standardised()[:, :_MOST_PAIRED]
    correlations = np.triu(part.T @ part if scatter.is_thin else part, 1)
    if distribution.space:  # it has taken exact copies as such
        correlations[abs(correlations) > 1 - 1e-10] = 0
    pair = np.unravel_index(abs(correlations).argmax(), correlations.shape)
    if scatter.n < 2 or not (r := correlations[pair]):
        return None
    weights = np.zeros(scatter.p)
    weights[list(pair)] = [1, -r] / scatter.norms[list(pair)]
    ratio = max(1 - r**2, 1e-12) / (scatter.n - 1) / _variance(distribution, weights)
    if ratio > 1 or not _is_gross(ratio, scatter.n - 1, _LEVEL / correlations.size):
        return None
    return (
        f"The {name_columns(scatter.labels, pair)} nearly determine each other, and "
        f"{prior} makes the variance that one leaves of the other {rounded(1 / ratio)} "
        "times what the data show. Drop one of each such pair, or add rows."
    )


def factor_problem(
    distribution: CovarianceDistribution, scatter: Scatter, prior: Prior
) -> str | None:
    """Say so if the columns move together, and the posterior shrinks that away."""
    # Wide data store a root of S, whose rows' products have the same eigenvalues.
    scaled = scatter.standardised()
    values, vectors = np.linalg.eigh(scaled @ scaled.T if scatter.is_thin else scaled)
    top, rest = values[-1], values[:-1]
    if prior.factors or not rest.any() or top in rest:
        return None
    # The data chose this direction, so they overstate its variance. Nonlinear shrinkage
    # takes that bias out, by more where the other eigenvalues crowd the first.
    crowding = np.sum(rest / (top - rest)) / scatter.n
    seen = top / scatter.n / (1 + crowding) ** 2
    direction = vectors[:, -1] @ scaled
    # A constant column has no part in it.
    weights = direction / np.linalg.norm(direction) / scatter.norms.clip(1e-300)
    ratio = seen / _variance(distribution, weights)
    if ratio < 1 or not _is_gross(ratio, scatter.n, _LEVEL):
        return None
    return (
        f"The columns move together, and {prior} keeps only {1 / ratio:.0%} of the "
        "variance of their common factor. The prior FactorTarget() allows for it."
    )


def _is_gross(ratio: float, dof: float, level: float) -> bool:
    """Whether the data's variance over the posterior's is off twofold, beyond chance."""
    below = scipy.special.chdtr(dof, dof * ratio)
    return not 1 / _GROSS < ratio < _GROSS and min(below, 1 - below) < level


def _variance(distribution: CovarianceDistribution, weights: Array) -> float:
    """A typical posterior value of wᵀΣw, which exists even where its mean does not."""
    mixture = distribution.projection(weights)
    return float(mixture.weights @ mixture.scales) ** 2
