"""The fixed tails of the adaptive prior, and how much singular data can use up of them."""

from hiwcov.data.scatter import Scatter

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
