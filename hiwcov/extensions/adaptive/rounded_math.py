"""Functions that give the same bits on every processor, for a chaotic chain.

Arithmetic and square roots are the same everywhere, but maths libraries differ in their
last bit. The spectral sampler would amplify that until its draws were different ones,
so whatever enters its state is rounded to 26 bits, a relative error of 1.5e-8.
"""

import math

import numpy as np

from hiwcov.compiled.compiling import light_step


@light_step
def shorten(value: float) -> float:
    """The leading half of the bits, by Veltkamp's splitting."""
    scaled = (2.0**27 + 1) * value
    return scaled - (scaled - value)


@light_step
def exp(value: float) -> float:
    return shorten(math.exp(value))


@light_step
def log(value: float) -> float:
    return shorten(math.log(value))


@light_step
def normal(rng: np.random.Generator) -> float:
    """A standard normal draw; NumPy takes those in the tails from a logarithm."""
    return shorten(rng.standard_normal())


@light_step
def hypot(a: float, b: float) -> float:
    """√(a² + b²) to full accuracy, without squaring a huge or a tiny number."""
    small = min(abs(a), abs(b))
    large = max(abs(a), abs(b))
    ratio = small / large if large > 0 else 0.0
    return large * math.sqrt(1 + ratio * ratio)
