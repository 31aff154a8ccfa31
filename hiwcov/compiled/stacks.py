"""The compiled samplers on a stack of scatter matrices, with one set-up for all.

Each matrix gets the chains that a fit with its seed would run. A kernel is called for one
block of one chain, as in a fit, so that Ctrl-C is obeyed and nothing is compiled twice.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hiwcov.compiled import collapsed, gibbs
from hiwcov.compiled.chains import Sampling, run_chain, run_in_threads
from hiwcov.numerics import Array

_MOST_FLOATS = 2**22


def sample(
    S: Array,
    n: int,
    prior: Any,
    method: str,
    sampling: Sampling,
    seeds: Sequence[int],
) -> tuple[Array, Array, Array]:
    """Draws of β, φ and an unbiased stand-in for φ, of shape (matrix, draw, ...).

    The prior is an ``InverseWishartPrior``. Each S must be positive definite, with a unit
    diagonal, or with a mean diagonal of 1 if φ is common. The chains of a matrix follow
    one another along the axis of draws.
    """
    p = S.shape[-1]
    beta_prior = prior.beta_prior(p)
    if prior.rotation_invariant:
        S = np.linalg.eigvalsh(S)[:, ::-1, None] * np.eye(p)
    sampler: Any = gibbs if method == "gibbs" else collapsed
    settings = {"first_beta": prior.starting_beta(p), "floor": 0.0, "error": ValueError}
    width = 2 * p + 1
    if sampler is gibbs:
        settings["is_common"] = prior.rotation_invariant
        width = p + 1
    draws, warmup, chains = sampling.lengths(sampler.DRAWS, sampler.WARMUP)
    if len(S) * chains * draws * width > _MOST_FLOATS:
        raise MemoryError("The stack's draws are too many to keep at once.")
    records = np.empty((len(S), chains, draws, width))

    def job() -> Iterator[int]:
        for k, seed in enumerate(seeds):
            streams = np.random.default_rng(seed).integers(2**63, size=chains)
            for stream, kept in zip(streams, records[k], strict=True):
                rng = np.random.default_rng(stream)
                advance = sampler.start(S[k], n, beta_prior, rng=rng, **settings)
                yield from run_chain(advance, warmup, kept, 3 * p**3)

    run_in_threads([job()])
    pooled = records.reshape(len(S), -1, width)
    phi = pooled[..., 1 : p + 1]
    expected = phi if sampler is gibbs else sampler.expected_phi(pooled, n, beta_prior)
    return beta_prior.beta(pooled[..., 0]), phi, expected
