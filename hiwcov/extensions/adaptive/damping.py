"""The adaptive prior's fixed tails, and what goes wrong when the data use them up.

R-hat and the effective sample size show neither of these faults.
"""

import math

import numpy as np

from hiwcov.checks.existence import REMOVE, WAY_OUT
from hiwcov.checks.rows import rounded
from hiwcov.data.collinearity import Collinearity
from hiwcov.data.scatter import Scatter
from hiwcov.exceptions import ImproperPosteriorError
from hiwcov.model.prior import Prior
from hiwcov.numerics import Array

#: The degrees of freedom of the Student-t that the log-eigenvalues share.
TAIL_DOF = 4.0
#: The prior falls like κ^-DAMPING at large condition numbers κ. Two is the least power
#: that gives Σ⁻¹ a finite posterior variance when n < p.
DAMPING = 2.0


def excess(scatter: Scatter) -> float:
    """The d = (p - r)(n - r)/2 for which the likelihood can grow like κ^d.

    Here r is the rank of S, so d = 0 for data in general position, whatever n and p.
    The posterior mean of ‖Σ⁻¹‖^m is finite if d + m <= DAMPING.
    """
    rank = scatter.spectrum.rank
    return (scatter.p - rank) * (scatter.n - rank) / 2


_LEVEL = 0.01
# The damping takes four from the n - p + 1 degrees of freedom of the smallest eigenvalue,
# which matters little once there are this many.
_ROWS_TO_OVERRULE = 10
# One draw in a thousand or more should not carry this share of an average.
_LARGEST_SHARE = 0.2
_MANY_DRAWS = 1000


def require_computable(scatter: Scatter, prior: Prior) -> None:
    """Refuse the last proper case, in which log κ has tails as heavy as a Cauchy's."""
    if excess(scatter) >= DAMPING:
        raise ImproperPosteriorError(
            f"The posterior under {prior} is so nearly improper that its draws are "
            f"singular in float64: {_cause(scatter)}. {WAY_OUT}"
        )


def log_chance_of_smallest(log_value: float, n: float, p: int) -> float:
    """A bound on the log chance that S has a non-zero eigenvalue this small, if Σ ⪰ I.

    Near zero the chance grows like t^(m/2), with m = |n - p| + 1, and the bound is
    (t max(n, p))^(m/2) / m!.
    """
    m = abs(n - p) + 1
    return m / 2 * (log_value + math.log(max(n, p))) - math.lgamma(m + 1)


def _cause(scatter: Scatter) -> str:
    return Collinearity(np.arange(scatter.p), scatter.spectrum.rank).describe(scatter)


def precision_problem(scatter: Scatter, weakest: Array) -> str | None:
    """Say so if draws of the largest precision are too heavy-tailed to average."""
    if excess(scatter) > 0:
        # on_singular acts only where Σ⁻¹ has no mean either.
        way_out = WAY_OUT if excess(scatter) + 1 > DAMPING else f"{REMOVE}."
        return (
            f"The smallest eigenvalues are unreliable, because {_cause(scatter)}: the "
            f"posterior exists, but Σ⁻¹ has no finite variance under it. {way_out}"
        )
    share = weakest.max() / weakest.sum()
    if weakest.size >= _MANY_DRAWS and share > _LARGEST_SHARE:
        return (
            f"One draw makes up {share:.0%} of E[Σ⁻¹ | S] in its largest direction, so "
            "the precision and the estimate for Stein's loss are noisy. Raise draws=, "
            "or use loss='frobenius'."
        )
    return None


def condition_problem(
    scatter: Scatter, prior: Prior, condition: float, log_values: Array
) -> str | None:
    """Say so if the data show worse conditioning than the prior lets through."""
    n, p = scatter.n, scatter.p
    spectrum = scatter.spectrum
    largest, smallest = np.median(log_values[..., [0, -1]], axis=(0, 1))
    seen = math.log(spectrum.values[spectrum.rank - 1])
    limit = math.log(condition)
    damped = np.mean(log_values[..., 0] - log_values[..., -1] > limit)
    # The chance of so small a sample eigenvalue if Σ were as bad as the limit allows.
    chance = log_chance_of_smallest(seen - (largest - limit), n, p)
    held_back = n < p + _ROWS_TO_OVERRULE and (
        damped > (0.5 if n < p else 0.75)
        or chance < math.log(0.15 * min(5 / p, 1) ** 0.5)
    )
    unexplained = log_chance_of_smallest(seen - smallest, n, p) < math.log(_LEVEL)
    if p == 1 or not (held_back or unexplained):
        return None
    ratio = spectrum.values[0] / spectrum.values[spectrum.rank - 1]
    power = min(math.ceil(math.log10(max(ratio, condition))) + 2, 12)
    way_out = f"condition=1e{power}" if 10**power > condition else "more rows"
    return (
        f"The smallest eigenvalues are probably overestimated: the sample's differ "
        f"{rounded(ratio)}-fold, and {scatter.rows:g} rows are too few to overrule "
        f"{prior}. Try {way_out}."
    )
