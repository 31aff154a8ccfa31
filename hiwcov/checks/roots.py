"""How far apart the eigenvalues of S can lie under an inverse-Wishart prior.

Given β and Φ = φI, with Σ integrated out, the shares λ/(λ + φ) of the non-zero
eigenvalues λ are a Jacobi ensemble. It has a bidiagonal model (Edelman and Sutton,
2008), so one replicate costs O(min(n, p)), and no matrix is formed.
"""

import numpy as np

from hiwcov.numerics.types import Array

_REPLICATES = 400
# Beyond this the ensemble is its limit, the Wishart's, to many digits.
_LARGEST_BETA = 1e12


def is_too_extreme(
    values: Array, n: float, p: int, betas: Array, level: float, largest: bool
) -> bool:
    """Whether under ``level`` of replicates have so large (or so small) an eigenvalue.

    The share is averaged over ``betas``, each with the φ that suits ``values`` best.
    """
    rng, chance = np.random.default_rng(0), 0.0
    value = values[0] if largest else values[-1]
    for beta in np.clip(betas, p - 0.5, _LARGEST_BETA):
        share = value / (value + _best_phi(values, n * p / (beta + n)))
        below = count_below(share, n, p, beta, _REPLICATES, rng)
        beyond = below < min(round(n), p) if largest else below > 0
        chance += beyond.mean() / len(betas)
        if chance > level:
            return False
    return True


def count_below(
    share: float, n: float, p: int, beta: float, size: int, rng: np.random.Generator
) -> Array:
    """How many of its shares lie below ``share``, in each of ``size`` replicates."""
    k = np.arange(min(round(n), p), 0, -1)[:, None]
    a, b = abs(round(n) - p), beta - p
    first = rng.beta((a + k) / 2, (b + k) / 2, (len(k), size))
    second = rng.beta(k[1:] / 2, (a + b + 1 + k[1:]) / 2, (len(k) - 1, size))
    # The squares of the two diagonals; Sturm's count is that of the negative pivots.
    diagonal, upper = first[1:] * (1 - second), (1 - first[:-1]) * second
    shift, pivot = np.full(size, -share), first[0] - share
    below = (pivot < 0).astype(int)
    for square, beside in zip(diagonal, upper, strict=True):
        shift = beside * shift / pivot - share
        pivot = square + shift
        below += pivot < 0
    return below


def _best_phi(values: Array, total: float) -> float:
    """The φ at which the shares sum to ``total``, which maximises the likelihood."""
    low, high = np.log(values[-1]) - 40, np.log(values[0]) + 40
    for _ in range(4):
        logs = np.linspace(low, high, 33)
        sums = (values / (values + np.exp(logs)[:, None])).sum(axis=1)
        last = int(np.clip((sums > total).sum(), 1, 32))
        low, high = logs[last - 1 : last + 1]
    return float(np.exp((low + high) / 2))
