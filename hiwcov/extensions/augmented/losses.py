"""A portfolio's loss under Student-t rows or gaps, measured from its mean.

A Student-t fit gives a crash a tiny weight, or sets it aside as wild. That protects the
covariance, but a measure of risk that left the crash out would be far too small.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy

from hiwcov.numerics import Array
from hiwcov.numerics.special import StudentMixture

# The level at which a portfolio's worst rows are beyond its predictive distribution.
_LEVEL = 0.02


@dataclass(frozen=True)
class WithPastLosses(StudentMixture):
    """Each measure of risk is the larger of the predicted one and the historical one."""

    #: The portfolio's loss in each row of the fit, from the worst down.
    losses: Array = field(kw_only=True)

    def quantile(self, level: float) -> float:
        past = self.losses[math.ceil(self._tail(level)) - 1]
        return max(super().quantile(level), float(past))

    def tail_mean(self, level: float) -> float:
        # The row at the edge of the tail counts only in part.
        shares = (self._tail(level) - np.arange(len(self.losses))).clip(0, 1)
        past = np.average(self.losses, weights=shares)
        predicted = StudentMixture(self.weights, self.dof, self.scales, self.centres)
        return max(predicted.tail_mean(level), float(past))

    def _tail(self, level: float) -> float:
        """The number of rows beyond the level, rid of the rounding in 1 - level."""
        return (1 - level) * len(self.losses) * (1 - 1e-9)


def count_crashes(predicted: StudentMixture, losses: Array) -> StudentMixture:
    """The predicted loss, with the past ones beside it if it cannot explain them.

    For k = 1, 2, 4, … up to a tenth of the rows, we find the chance that k rows or more
    would lose as much as the k-th worst did. Always taking the larger of two estimates
    would overstate the risk of rows that the model suits.
    """
    losses = np.sort(losses)[::-1]
    counts = 2 ** np.arange(max(len(losses) // 10, 1).bit_length())
    t = (predicted.centres - losses[counts - 1, None]) / predicted.scales
    tails = scipy.special.stdtr(predicted.dof, t) @ predicted.weights
    chances = scipy.special.bdtrc(counts - 1, len(losses), tails.clip(0, 1))
    if chances.min() > _LEVEL:
        return predicted
    return WithPastLosses(**vars(predicted), losses=losses)
