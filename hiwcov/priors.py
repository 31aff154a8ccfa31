"""The paper's three priors: what each believes, and when its estimates exist.

A new prior can be built from ``Prior``, ``InverseWishartPrior`` and ``BetaPrior``.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass

from hiwcov.compiled.beta import BetaPrior
from hiwcov.compiled.chains import Sampling
from hiwcov.data import collinearity
from hiwcov.data.collinearity import Collinearity
from hiwcov.data.scatter import Scatter
from hiwcov.model.prior import LARGEST_CUBED, MOST_COLUMNS, Inference, Prior
from hiwcov.numerics.arguments import check_real

# Up to this many columns the collapsed sampler's O(p³) sweep is as quick, whatever n.
_MOST_COLUMNS_FOR_COLLAPSED = 50


class HierarchicalPrior(Prior):
    """Σ | Φ, β ~ IW(β, Φ), for any form of Φ. The augmented sampler serves them all."""

    @abstractmethod
    def beta_prior(self, p: int) -> BetaPrior:
        """The prior on β for ``p`` variables."""

    def check(self, p: int) -> None:
        prior = self.beta_prior(p)
        name = type(self).__name__
        if type(prior).log_density is not BetaPrior.log_density:
            raise ValueError(
                f"{name} overrides BetaPrior.log_density, which the compiled samplers "
                "cannot call. Pass the density to fit as a core.Hyperprior instead."
            )
        if not p - 1 <= prior.lower < prior.upper:
            raise ValueError(
                f"beta must exceed p - 1, so {name} needs {p - 1} <= lower < upper; got "
                f"{prior}. To fix beta, use a core.Hyperprior with equal bounds."
            )
        if not (prior.exponent > (1 if prior.upper == math.inf else -math.inf)):
            raise ValueError(
                f"The tail of {name}'s prior on beta has infinite mass, so there is no "
                f"posterior: {prior} needs an exponent above 1, or a finite upper bound."
            )

    def methods_for(self, n: float, p: int, needs_rows: bool) -> tuple[str, ...]:
        if needs_rows:
            return ("augmented",)
        is_wide = p > max(n, _MOST_COLUMNS_FOR_COLLAPSED)
        if is_wide and self.methods[0] == "collapsed":
            return ("augmented", *self.methods)
        return (*self.methods, "augmented")

    def most_columns(self, method: str, n: float) -> int:
        if method == "augmented" and n <= LARGEST_CUBED:  # its matrices are n x n
            return MOST_COLUMNS
        return super().most_columns(method, n)


class InverseWishartPrior(HierarchicalPrior):
    """The paper's form: the prior 1/φ on each free entry of a diagonal Φ."""

    def least_n_for_mean(self, p: int) -> int:
        # The density of each free log φ falls like φ^(-nk/2), for its k columns.
        return 2 // p + 1 if self.rotation_invariant else 3

    def fatal_collinearity(
        self, scatter: Scatter, precision: bool
    ) -> Collinearity | None:
        search = (
            collinearity.among_all_columns
            if self.rotation_invariant
            else collinearity.among_subsets
        )
        return search(scatter, self.beta_prior(scatter.p).lower, 2 * precision)

    def takes_weighted(self, scatter: Scatter) -> bool:
        return True

    def starting_beta(self, p: int) -> float | None:
        """Where a sampler's chains start; None disperses them near the lower bound."""
        return None

    def infer(self, method: str, scatter: Scatter, sampling: Sampling) -> Inference:
        beta = self.beta_prior(scatter.p)
        has_one_scale = self.rotation_invariant
        start = self.starting_beta(scatter.p)
        # Imported here, since Numba and scipy.special are slow to load.
        if method == "quadrature":
            from hiwcov.compiled import quadrature

            return quadrature.infer(scatter, beta)
        if method == "collapsed":
            from hiwcov.compiled import collapsed

            return collapsed.infer(scatter, beta, start, sampling)
        if method == "gibbs":
            from hiwcov.compiled import gibbs

            return gibbs.infer(scatter, beta, has_one_scale, start, sampling)
        from hiwcov.extensions.augmented import sampler

        return sampler.infer(scatter, beta, sampling, has_one_scale=has_one_scale)


@dataclass(frozen=True)
class PowerLawPrior(InverseWishartPrior):
    """β has the prior β^-delta above p + 1."""

    delta: float = 2.0

    def __post_init__(self) -> None:
        check_real("delta", self.delta)
        if not 1 < self.delta < math.inf:
            raise ValueError(
                f"delta must be finite and greater than 1; got {self.delta}. The "
                "likelihood levels off as beta grows, so the posterior keeps the prior's "
                "tail beta^-delta, which has infinite mass for delta <= 1."
            )

    def beta_prior(self, p: int) -> BetaPrior:
        return BetaPrior(p + 1.0, math.inf, float(self.delta))


@dataclass(frozen=True)
class EqualVariance(PowerLawPrior):
    """The paper's Model 1: shrink toward a multiple of the identity.

    Φ = φI, and β has the prior β^-delta above p + 1. It suits variables that share
    a unit and have similar variances.

    Parameters
    ----------
    delta : float, default 2
        Any real number above 1. Larger values favour less shrinkage.
    """

    __module__ = "hiwcov"

    methods = ("quadrature", "gibbs")
    rotation_invariant = True


@dataclass(frozen=True)
class UnequalVariance(PowerLawPrior):
    """The paper's Model 2: shrink toward a diagonal matrix.

    Φ = diag(φ₁, …, φ_p), and β has the prior β^-delta above p + 1. Only the
    correlations are shrunk, so the columns may be in any units.

    Parameters
    ----------
    delta : float, default 2
        Any real number above 1. Larger values favour less shrinkage.
    """

    __module__ = "hiwcov"

    methods = ("collapsed", "gibbs")
    rotation_invariant = False


@dataclass(frozen=True)
class DanielsKass(InverseWishartPrior):
    """Daniels and Kass's (1999) prior: shrink toward a diagonal matrix, with β bounded.

    Φ = diag(φ₁, …, φ_p), and β has the prior 1/β on (p - 1, upper]. It needs at
    least two variables.

    Parameters
    ----------
    upper : float, default 1e6
        The paper's bound b: any finite number above p - 1. Larger values favour more
        shrinkage.
    """

    __module__ = "hiwcov"

    upper: float = 1e6

    methods = ("collapsed", "gibbs")
    rotation_invariant = False

    def __post_init__(self) -> None:
        check_real("upper", self.upper)
        if not 0 < self.upper < math.inf:
            raise ValueError(
                f"upper must be positive and finite; got {self.upper}. Without a "
                "bound the prior 1/beta makes the posterior improper: for an unbounded "
                "beta use UnequalVariance."
            )

    def fatal_collinearity(
        self, scatter: Scatter, precision: bool
    ) -> Collinearity | None:
        if precision and scatter.n == len(scatter.correlation_root) == 2 < scatter.p:
            # All the columns together have a gap of just 2, which the pole below offsets.
            # Raising L by 1/4 and the margin by 3/8 clears that set and no other.
            lower = self.beta_prior(scatter.p).lower
            return collinearity.among_subsets(scatter, lower + 1 / 4, 2 + 3 / 8)
        return super().fatal_collinearity(scatter, precision)

    def is_borderline(self, found: Collinearity, scatter: Scatter) -> bool:
        # Γ_p(β/2) has a pole at this prior's bound, which can offset a gap at its limit.
        return found.gap(scatter.p - 1, scatter.n) in (0, 2)

    def beta_prior(self, p: int) -> BetaPrior:
        if p == 1:
            raise ValueError(
                "DanielsKass needs at least 2 columns: with 1 feature(s) beta is not "
                "identified and its prior has infinite mass near 0. Use EqualVariance."
            )
        if self.upper <= p - 1:
            raise ValueError(
                f"upper must exceed p - 1 = {p - 1}, the lower bound of beta; got "
                f"{self.upper}."
            )
        return BetaPrior(p - 1.0, float(self.upper), 1.0)
