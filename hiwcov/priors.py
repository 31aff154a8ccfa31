"""The priors, and the classes that a new one is built from."""

from hiwcov.model.prior import Prior
from hiwcov.paper.beta import BetaPrior
from hiwcov.paper.priors import (
    DanielsKass,
    EqualVariance,
    InverseWishartPrior,
    UnequalVariance,
)

__all__ = [
    "BetaPrior",
    "DanielsKass",
    "EqualVariance",
    "InverseWishartPrior",
    "Prior",
    "UnequalVariance",
]
