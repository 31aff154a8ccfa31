"""A prior that learns how spread out the spectrum is. It is not one of the paper's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hiwcov.compiled.chains import Sampling
from hiwcov.data.collinearity import Collinearity
from hiwcov.data.observations import Observations
from hiwcov.data.scatter import Scatter
from hiwcov.extensions.adaptive import damping
from hiwcov.model.prior import Inference, Prior
from hiwcov.numerics.arguments import check_real


@dataclass(frozen=True)
class AdaptiveSpectrum(Prior):
    """Shrink the eigenvalues together, by as much as their spread allows.

    The eigenvectors are uniform. The log-eigenvalues are Student-t with 4 degrees of
    freedom, about a centre with a flat prior and with a half-Cauchy spread. Where
    the condition number κ exceeds ``condition``, the density is multiplied by
    (condition/κ)². Unlike the paper's priors, it can shrink the large eigenvalues
    together and leave the small ones small. The variables should share a unit. Uniform
    eigenvectors with independent eigenvalues follow Berger, Sun and Song (2020).

    Parameters
    ----------
    spread : float, default 4
        The scale of the half-Cauchy prior on the spread of the log-eigenvalues, from
        0.001 to 1,000. Smaller values favour more shrinkage.
    condition : float, optional
        The condition number at which the damping starts, from 1 to 1e12. If S is
        singular, as it is for n < p, the data set no floor under the smallest
        eigenvalues, and the default is 1,000. Otherwise it is 1e12, which all but turns
        the damping off.

    Examples
    --------
    >>> import hiwcov
    >>> X = np.random.default_rng(0).standard_normal((12, 3)) * [1, 1, 0.05]
    >>> estimate = hiwcov.fit(X, AdaptiveSpectrum()).covariance("stein")
    >>> bool(estimate[2, 2] < 0.01 < estimate[1, 1])
    True
    """

    spread: float = 4.0
    condition: float | None = None

    __module__ = "hiwcov"  # pickles name the public class
    methods = ("spectral",)
    rotation_invariant = True

    def __post_init__(self) -> None:
        check_real("spread", self.spread)
        if not 1e-3 <= self.spread <= 1e3:
            raise ValueError(
                f"spread must lie between 0.001 and 1,000; got {self.spread}. It is a "
                "scale for the logarithms of the eigenvalues, not for the data."
            )
        if self.condition is None:
            return
        check_real("condition", self.condition)
        if not 1 <= self.condition <= 1e12:
            raise ValueError(
                f"condition must lie between 1 and 1e12; got {self.condition}. With no "
                "damping the precision has no mean for n < p, and far beyond 1e12 the "
                "draws of Sigma are singular in float64."
            )

    def condition_for(self, scatter: Scatter) -> float:
        """The condition number at which the damping starts, for these data."""
        return self.condition or (1e3 if scatter.spectrum.rank < scatter.p else 1e12)

    def takes_weighted(self, scatter: Scatter) -> bool:
        # The sampler takes any real n, but starts from a χ² on n - k for each k < rank.
        return scatter.n >= scatter.p or super().takes_weighted(scatter)

    def least_n_for_mean(self, p: int) -> int:
        # Given its shape, the size of Σ is the reciprocal of a χ² on np degrees.
        return 2 // p + 1

    def fatal_collinearity(
        self, scatter: Scatter, precision: bool
    ) -> Collinearity | None:
        rank = scatter.spectrum.rank
        exists = rank > 0 and damping.excess(scatter) + precision <= damping.DAMPING
        return None if exists else Collinearity(np.arange(scatter.p), rank)

    def infer(self, method: str, scatter: Scatter, sampling: Sampling) -> Inference:
        from hiwcov.extensions.adaptive import sampler  # Numba is slow to load

        damping.require_computable(scatter, self)
        condition = self.condition_for(scatter)
        inference = sampler.infer(scatter, self.spread, condition, sampling)
        if scatter.p == 1 or self.fatal_collinearity(scatter, precision=True):
            del inference.monitored["relative precision"]  # constant, or without a mean
        return inference

    def problems(self, posterior: Any, table: Observations | None) -> dict[str, str]:
        fitted = posterior._fitted
        values = posterior.chains["eigenvalues"]
        return damping.find_problems(fitted, self.condition_for(fitted), values)
