"""What can go wrong under ``AdaptiveSpectrum`` that R-hat and ESS do not show."""

import math

import numpy as np

from hiwcov.adaptive.prior import AdaptiveSpectrum
from hiwcov.adaptive.tails import DAMPING, excess
from hiwcov.checks.existence import WAY_OUT
from hiwcov.checks.overshrinkage import differ_in_scale
from hiwcov.data.collinearity import Collinearity
from hiwcov.data.scatter import Scatter
from hiwcov.exceptions import ImproperPosteriorError
from hiwcov.numerics.types import Array

_FIT_REJECTED_AT = 0.01
# One draw in a thousand or more should not carry this share of an average.
_LARGEST_SHARE, _MANY_DRAWS = 0.2, 1000


def require_computable(scatter: Scatter, prior: AdaptiveSpectrum) -> None:
    """Refuse the last proper case, in which log κ has tails as heavy as a Cauchy's."""
    if excess(scatter) >= DAMPING:
        raise ImproperPosteriorError(
            f"The posterior under {prior} is so nearly improper that its draws are "
            f"singular in float64: {_cause(scatter)}. {WAY_OUT}"
        )


def problems(
    scatter: Scatter, prior: AdaptiveSpectrum, log_values: Array, weakest: Array
) -> dict[str, str]:
    """Warnings, from draws of the log-eigenvalues and of the largest precision."""
    found = {
        "convergence": _heavy_tail(scatter, weakest),
        "overshrinkage": _overshrinkage(scatter, prior, log_values),
    }
    return {name: problem for name, problem in found.items() if problem}


def log_chance_of_smallest(log_value: float, n: float, p: int) -> float:
    """A bound on the log chance that S has a non-zero eigenvalue this small, if Σ ⪰ I.

    Near zero the chance grows like t^(m/2), with m = |n - p| + 1, and the bound is
    (t max(n, p))^(m/2) / m!.
    """
    m = abs(n - p) + 1
    return m / 2 * (log_value + math.log(max(n, p))) - math.lgamma(m + 1)


def _cause(scatter: Scatter) -> str:
    return Collinearity(np.arange(scatter.p), scatter.spectrum.rank).describe(scatter)


def _heavy_tail(scatter: Scatter, weakest: Array) -> str | None:
    if excess(scatter) > 0:
        return (
            f"The smallest eigenvalues are unreliable, because {_cause(scatter)}: the "
            f"posterior exists, but Σ⁻¹ has no finite variance under it. {WAY_OUT}"
        )
    share = weakest.max() / weakest.sum()
    if weakest.size >= _MANY_DRAWS and share > _LARGEST_SHARE:
        return (
            f"One draw makes up {share:.0%} of E[Σ⁻¹ | S] in its largest direction, so "
            "the precision and the estimate for Stein's loss are noisy. Raise draws=, "
            "or use loss='frobenius'."
        )
    return None


def _overshrinkage(
    scatter: Scatter, prior: AdaptiveSpectrum, log_values: Array
) -> str | None:
    n, p, spectrum = scatter.n, scatter.p, scatter.spectrum
    largest, smallest = np.median(log_values[..., [0, -1]], axis=(0, 1))
    seen = math.log(spectrum.values[spectrum.rank - 1])
    if log_chance_of_smallest(seen - smallest, n, p) < math.log(_FIT_REJECTED_AT):
        finding = "The data vary less in one direction than the posterior can explain"
    elif n < p and largest - smallest > math.log(prior.condition):
        finding = "The condition number is beyond the point where the prior damps it"
    else:
        return None
    way_out = "Add rows, or raise condition="
    if differ_in_scale(scatter.norms[scatter.norms > 0]):
        way_out = "Try UnequalVariance(), as the columns differ greatly in scale"
    return (
        f"{finding}, and {scatter.rows} rows are too few to overrule {prior}. The "
        f"smallest eigenvalues are probably overestimated. {way_out}."
    )
