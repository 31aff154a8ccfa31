"""The adaptive prior's fixed tails, and what goes wrong when the data use them up.

**Theorem.** Let S have rank r >= 1, and put d = (p - r)(n - r)/2, which is zero with
probability one for Gaussian data. The posterior is proper if d <= 2. E[Σ⁻¹ | S] is finite
if d <= 1, and E[Σ | S] is finite if d <= 2 and np > 2. The last condition is necessary; we
have not proved that those on d are.

**Proof.** Write Σ = exp(μ) Ω, where Ω has the eigenvalues ω₁ >= … >= ω_p and the condition
number κ. The damping does not involve μ, so Ω has a proper prior that is independent of μ
and invariant under rotation, with E[κ²] finite. Integrating μ out of the likelihood leaves
a constant times |Ω|^(-n/2) Q^(-np/2), with Q = tr(Ω⁻¹S). Given Ω, exp(-μ) Q is χ² on np
degrees of freedom.

Let the p x r matrix V hold the eigenvectors of S that have positive eigenvalues. The
inequality of arithmetic and geometric means gives Q >= c |VᵀΩ⁻¹V|^(1/r), where c > 0
depends on S alone. So the likelihood is at most a constant times f^(n/r), where

    f = |Ω|^(-r/2) |VᵀΩ⁻¹V|^(-p/2).

We quote one fact: f is the matrix angular central Gaussian density, that of the span of r
draws from N(0, Ω) relative to a uniformly random subspace. Given its eigenvalues, the
eigenvectors U of Ω are uniform, so the mean of f over U is 1. Also |VᵀΩ⁻¹V| is at least
the product of the r least eigenvalues of Ω⁻¹, which gives f <= κ^(r(p - r)/2). As n >= r,
the mean over U of f^(n/r) = f f^(n/r - 1) is at most κ^d, and the posterior is proper if
d <= 2.

Next, E[Σ⁻¹ | Ω, S] = np Ω⁻¹/Q has a spectral norm of at most np κ/tr S, since Q >= tr S/ω₁.
That costs one more power of κ, so d <= 1 suffices.

Last, E[Σ | Ω, S] = Ω Q/(np - 2). The likelihood times the norm ω₁Q is at most a constant
times f^a ω₁ |Ω|^(-1/p), with a = (np - 2)/(pr) > 0. If a <= 1, the mean of f^a is at most 1
by Jensen's inequality, and ω₁ |Ω|^(-1/p) <= κ. If a > 1, bound f^(a - 1) by
f <= |Ω|^(-r/2) (ω₁ … ω_r)^(p/2). The whole bound is unchanged by scaling Ω, and its
logarithm is linear in the differences log(ω_j/ω_(j+1)). These are non-negative and sum to
log κ, so it is greatest when one of them, the j-th, takes the whole sum. There it is log κ
times 1 + (d - 1) j/r for j <= r, and times d (p - j)/(p - r) for j > r. Both are at most
max(1, d) <= 2. ∎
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
