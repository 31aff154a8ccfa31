"""The sampler for ``AdaptiveSpectrum``, on the eigenvalues and eigenvectors of Σ.

The chains see only n and the ratios of the eigenvalues of S, so the same seed gives the
same estimate, rotated and rescaled, for rotated and rescaled data. The steps of a sweep,
and the references, are in ``moves.py``.
"""

import math

import numpy as np

from hiwcov.compiled.chains import Advance, Sampling, run_chains
from hiwcov.data.scatter import Scatter
from hiwcov.extensions.adaptive import rounded_math
from hiwcov.extensions.adaptive.distribution import SpectralMixture
from hiwcov.extensions.adaptive.moves import Model, advance
from hiwcov.model.prior import Inference
from hiwcov.numerics import Array

_DRAWS = 1000
_WARMUP = 200
# The estimates use every draw. Draws of Σ and predictions use as many frames as fit in
# this many floats (128 MB), which by default is all of them up to p = 64.
_FRAME_FLOATS = 2**24


def infer(
    scatter: Scatter, spread: float, condition: float, sampling: Sampling
) -> Inference:
    """Run the chains, and wrap their draws."""
    n, p = scatter.n, scatter.p
    spectrum = scatter.spectrum
    sample = _rounded(spectrum.all_values / spectrum.values[0], n)
    model = Model(float(n), float(spread), math.log(condition))
    records, frames, thinning = _run(sample[: spectrum.rank], p, model, sampling)

    # The shape Σ tr(Σ⁻¹S) is free of the size of Σ, which is integrated out exactly.
    x, shape, inverse, rest = np.split(records, [p, 2 * p, 3 * p], axis=-1)
    centre, spreads, trace = np.moveaxis(rest, -1, 0)
    shape_values = np.exp(x) * trace[..., None]
    distribution = SpectralMixture(
        n,
        spectrum,
        sample,
        shape.mean(axis=(0, 1)),
        inverse.mean(axis=(0, 1)),
        shape_values[:, ::thinning].reshape(-1, p),
        frames,
        sampling.diagnose,
    )

    log_unit = math.log(spectrum.values[0])
    ordered = np.sort(x)[..., ::-1] + log_unit
    chains = {
        "eigenvalues": np.exp(ordered),
        "centre": centre + log_unit,
        "spread": spreads.copy(),
    }
    # Relative to its mean, so that its Monte Carlo error is the estimate's, in logs.
    weakest = inverse[..., sample == sample[-1]].mean(axis=-1)
    monitored = {
        "log spread": np.log(spreads),
        "log largest eigenvalue": ordered[..., 0],
        "log smallest eigenvalue": ordered[..., -1],
        "relative precision": weakest / weakest.mean(),
    }
    return Inference(distribution, chains=chains, monitored=monitored)


def _rounded(values: Array, n: float) -> Array:
    """Round sample eigenvalues to a thousandth of their sampling error.

    Their last digits vary with the processor and the units of the data, and a chain
    amplifies any difference to the size of its Monte Carlo error.
    """
    bits = 10 + math.ceil(math.log2(n) / 2)
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.round(np.ldexp(mantissas, bits)), exponents - bits)


def _rounds(n: float, p: int) -> int:
    """The rounds of moves in a sweep: enough for about one effective draw in four."""
    return (4 + p // 4) * (2 if n < 3 * p else 1)


def _start(
    sample: Array, p: int, n: float, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The eigenvectors of S, with dispersed log-eigenvalues, centre and spread."""
    x = np.array([rounded_math.log(value / (n - k)) for k, value in enumerate(sample)])
    x = np.append(x, np.full(p - len(x), x[-1]))  # S is silent on its null space
    x += rng.uniform(-3, 3, p) / math.sqrt(n)
    spread = (x.std() + 1 / math.sqrt(n)) * rng.uniform(0.5, 2)
    centre_spread = np.array([x.mean(), spread])
    return np.eye(p), x, centre_spread


def _run(
    sample: Array, p: int, model: Model, sampling: Sampling
) -> tuple[Array, Array, int]:
    """The records of all draws, the frames of one in ``thinning``, and ``thinning``."""
    draws, _, count = sampling.lengths(_DRAWS, _WARMUP)
    thinning = math.ceil(count * draws * p * p / _FRAME_FLOATS)
    rounds = _rounds(model.n, p)
    kept: list[list[Array]] = []  # for each chain, the frames of each block

    def start(rng: np.random.Generator) -> Advance:
        state = _start(sample, p, model.n, rng)
        done = 0
        own: list[Array] = []
        kept.append(own)

        def run(records: Array, warming_up: bool) -> None:
            nonlocal done
            frames = np.empty((0 if warming_up else len(records), p, p))
            advance(*state, sample, model, rounds, records, frames, rng)
            first = -done % thinning  # the thinning runs on across blocks
            own.append(frames[first::thinning].copy())
            done += len(frames)

        return run

    flops = rounds * p * (500 + 50 * p)
    records = run_chains(
        start, sampling, draws=_DRAWS, warmup=_WARMUP, width=3 * p + 3, flops=flops
    )
    return records, np.concatenate([part for own in kept for part in own]), thinning
