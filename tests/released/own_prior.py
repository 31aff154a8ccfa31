"""A user's subclass, as the contributor page describes it. Saved fits name this module."""

import math
from dataclasses import dataclass

from hiwcov.priors import BetaPrior, InverseWishartPrior


@dataclass(frozen=True)
class SteepTail(InverseWishartPrior):
    methods = ("collapsed", "gibbs")
    rotation_invariant = False

    def beta_prior(self, p):
        return BetaPrior(p + 2.0, math.inf, 3.0)
