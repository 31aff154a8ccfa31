"""The adaptive prior's fixed tails, and what goes wrong when the data use them up.

R-hat and the effective sample size show neither of these faults.
"""

import numpy as np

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


# The damping takes four from the n - p + 1 degrees of freedom of the smallest eigenvalue,
# which matters little once there are this many.
_ROWS_TO_OVERRULE = 10


def require_computable(scatter: Scatter, prior: Prior) -> None:
    """Refuse the last proper case, in which log κ has tails as heavy as a Cauchy's."""
    if excess(scatter) >= DAMPING:
        raise ImproperPosteriorError(
            f"The posterior under {prior} is so nearly improper that its draws are "
            f"singular in float64: {_cause(scatter)}. Remove the redundant columns or "
            "rows, or pass on_singular='subspace'."
        )


def _cause(scatter: Scatter) -> str:
    return Collinearity(np.arange(scatter.p), scatter.spectrum.rank).describe(scatter)


def find_problems(scatter: Scatter, condition: float, values: Array) -> dict[str, str]:
    """The warnings about a fit, given its draws of the eigenvalues, largest first."""
    if excess(scatter) > 0:
        return {
            "convergence": "The smallest eigenvalues are unreliable, because "
            f"{_cause(scatter)}: the posterior exists, but the precision has no finite "
            "variance under it. Remove the redundant columns or rows."
        }
    damped = np.mean(values[..., 0] > condition * values[..., -1])
    if damped > 1 / 2 and scatter.n < scatter.p + _ROWS_TO_OVERRULE:
        return {
            "overshrinkage": "The smallest eigenvalues are probably overestimated: most "
            f"draws have a condition number beyond {condition:g}, where AdaptiveSpectrum "
            "starts to damp them. Raise its condition, or add rows."
        }
    return {}
