"""Berger, Sun and Song's (2020) objective shrinkage prior, as a rival.

It is their *modified reference prior*: uniform eigenvectors, and the density
λ^(1/(2p) - 1) for each eigenvalue. Their subjective priors need the scale of Σ, and
this one needs nothing. Their Gibbs sampler shares its rotations with our spectral one.
"""

import numpy as np

from hiwcov.compiled.compiling import kernel
from hiwcov.extensions.adaptive import rounded_math
from hiwcov.extensions.adaptive.eigenvector_moves import fill_squares, rotate_pairs
from hiwcov.numerics import Array
from hiwcov.numerics.arguments import Seed, check_count, generator
from hiwcov.study.stein_rivals import sample_spectrum


def reference_prior(X: Array, seed: Seed = 0, *, sweeps: int = 2000) -> Array:
    """The Bayes estimate for Stein's loss, from n >= p rows with a mean of zero.

    It averages ``sweeps`` sweeps, after a fifth as many for warming up. The default
    suits about five columns. With tens of them and n near p, it is far too few.
    The method follows Berger, Sun and Song (2020).
    """
    values, vectors = sample_spectrum(X)
    n, p = X.shape
    sweeps = check_count("sweeps", sweeps)
    # The chain would amplify the last digits, which vary with the processor.
    mantissas, exponents = np.frexp(values / values[0])
    sample = np.ldexp(np.round(mantissas * 2**14), exponents - 14)
    dof = n - 1 / p  # the likelihood's n, less what the prior's power of λ takes
    warmup = sweeps // 5
    totals = np.zeros(p)
    _add_precisions(sample, dof, warmup, sweeps, totals, generator(seed))
    # Invert the mean precision, and undo the scaling and the rounding.
    return vectors * (values / sample * sweeps / totals) @ vectors.T


@kernel
def _add_precisions(
    sample: Array,
    dof: float,
    warmup: int,
    sweeps: int,
    totals: Array,
    rng: np.random.Generator,
) -> None:
    """Sum the diagonal of E[Σ⁻¹ | eigenvectors] in the eigenbasis of S."""
    p = len(sample)
    frame = np.eye(p)
    order = np.arange(p)
    squares = sample.copy()
    precisions = np.empty(p)
    for sweep in range(warmup + sweeps):
        # 1. Draw each inverse eigenvalue, given its eigenvector.
        for i in range(p):
            chi_square = rounded_math.shorten(2 * rng.standard_gamma(dof / 2))
            precisions[i] = chi_square / squares[i]

        # 2. Turn the eigenvectors in pairs, given the eigenvalues.
        rotate_pairs(frame, sample, precisions, order, rng)
        fill_squares(frame, sample, squares)

        if sweep >= warmup:
            for i in range(p):
                for k in range(p):
                    totals[k] += frame[i, k] ** 2 * dof / squares[i]
