"""Does the prior's target suit the data, or does it inflate the small eigenvalues?"""

import numpy as np
import scipy

from hiwcov.data.scatter import Scatter
from hiwcov.model.distribution import CovarianceDistribution
from hiwcov.model.inference import Inference
from hiwcov.model.prior import Prior
from hiwcov.numerics.types import Array

_TARGET_REJECTED_AT = 0.01


def overshrinkage_problem(
    inference: Inference, scatter: Scatter, prior: Prior
) -> str | None:
    """Say so if the data rule out the target, β is at its bound, and it matters.

    Each alone is harmless: a large sample rejects a target that is only slightly wrong,
    a small one leaves β near its bound for want of evidence, and lifting the smallest
    sample eigenvalue is what a good prior should do.
    """
    if inference.beta_quantile is None:
        return None
    pooled = prior.rotation_invariant
    if _target_p_value(scatter, pooled) > _TARGET_REJECTED_AT:
        return None
    if inference.beta_quantile(np.array([0.1]))[0] > scatter.p + 2:
        return None
    mixed_units = pooled and differ_in_scale(scatter.norms)
    if not mixed_units and not _lifts_smallest_eigenvalue(
        inference.law, scatter, pooled
    ):
        return None
    target = "uncorrelated variables" + (" of equal variance" if pooled else "")
    better = "AdaptiveSpectrum()"
    if mixed_units:
        better = "UnequalVariance(), as the columns differ greatly in scale"
    elif pooled and _target_p_value(scatter, pooled=False) > _TARGET_REJECTED_AT:
        better += ", or UnequalVariance() if only the variances differ"
    return (
        f"The data contradict the target of {prior} ({target}), and β is pressed "
        "against its lower bound, so the prior cannot shrink any less. The smallest "
        f"eigenvalues may be overestimated. Try {better}."
    )


def differ_in_scale(norms: Array) -> bool:
    """Whether columns of these lengths are unlikely to share a unit."""
    return bool(norms.max() > 100 * norms.min())


def _nonzero_spectrum(scatter: Scatter, pooled: bool) -> tuple[Array, Array]:
    """The non-zero eigenvalues of S or of its correlations, and the last one's weights."""
    if pooled:
        spectrum, rank, norms = scatter.spectrum, scatter.spectrum.rank, np.ones(1)
    else:
        spectrum, rank = scatter.correlation_spectrum, len(scatter.correlation_root)
        norms = scatter.norms
    return spectrum.values[:rank], spectrum.vectors[:, rank - 1] / norms


def _target_p_value(scatter: Scatter, pooled: bool) -> float:
    values = _nonzero_spectrum(scatter, pooled)[0]
    if len(values) < min(scatter.n, scatter.p):
        return 0.0
    return sphericity_p_value(values, max(scatter.n, scatter.p))


def _lifts_smallest_eigenvalue(
    distribution: CovarianceDistribution, scatter: Scatter, pooled: bool
) -> bool:
    """Whether its estimate is over a standard error above what the data alone give."""
    values, direction = _nonzero_spectrum(scatter, pooled)
    if len(values) < min(scatter.n, scatter.p):
        return True
    mixture = distribution.projection(direction)
    # (λ + φ)/(β + n) at each point, as in the estimate for Stein's loss.
    estimates = mixture.scales**2 * (mixture.dof / (mixture.dof + scatter.p - 1))
    # An isolated smallest eigenvalue of S is the true one times a chi-squared.
    dof = abs(scatter.n - scatter.p) + 1
    lift = mixture.weights @ np.log(estimates / (values[-1] / dof))
    return bool(lift > np.log1p(np.sqrt(2 / dof)))


def sphericity_p_value(values: Array, dof: float) -> float:
    """The likelihood-ratio test of Σ ∝ I from the eigenvalues of a Wishart(dof) matrix.

    The statistic is the log ratio of their arithmetic and geometric means. Its null
    distribution is taken as the Gamma with the exact mean and variance.
    """
    k = len(values)
    if k == 1:
        return 1.0
    statistic = max(np.log(values.mean()) - np.log(values).mean(), 0.0)
    halves = (dof - np.arange(k)) / 2
    mean = (
        scipy.special.digamma(dof * k / 2)
        - np.log(k)
        - scipy.special.digamma(halves).mean()
    )
    variance = scipy.special.zeta(2, halves).sum() / k**2 - scipy.special.zeta(
        2, dof * k / 2
    )
    return float(
        scipy.special.gammaincc(mean**2 / variance, statistic * mean / variance)
    )
