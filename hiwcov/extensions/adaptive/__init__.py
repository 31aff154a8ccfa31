"""``AdaptiveSpectrum``, whole: its prior, sampler, posterior distribution and checks."""

from hiwcov.extensions.adaptive.prior import AdaptiveSpectrum

__all__ = ["AdaptiveSpectrum"]
