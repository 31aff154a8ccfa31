"""Where the augmented sampler's chains start."""

import math

import numpy as np

from hiwcov.data.scatter import Scatter
from hiwcov.extended.row_steps import Rows
from hiwcov.extended.rows import RawRows
from hiwcov.extended.sweep import Model, State
from hiwcov.extended.tails import LOG_EXCESS_MEAN, WILD_RATE
from hiwcov.numerics.memory import check_memory
from hiwcov.numerics.types import Array
from hiwcov.paper import draws

# The weights and the gaps' values are kept for as many draws as fit in 128 MB.
_KEPT_FLOATS, _FEWEST_KEPT = 2**24, 64


def portable_root(scatter: Scatter) -> Array:
    """Rows whose cross-product is the correlation matrix, the same on every processor."""
    if scatter.is_thin and not scatter.is_weighted:
        return scatter.stored / np.where(scatter.norms > 0, scatter.norms, 1)
    root = scatter.correlation_root
    # The signs of eigenvectors depend on LAPACK. A polar factor removes them.
    left, _, right = np.linalg.svd(root[:, : len(root)])
    return (left @ right).T @ root


def first_factors(scatter: Scatter, factors: int) -> tuple[Array, Array]:
    """Z from the principal components, and the share of each variance that is left."""
    loadings = np.zeros((factors, scatter.p))
    if factors:
        components = scatter.correlation_root[:factors]
        squares = (components**2).sum(axis=1, keepdims=True)
        signs = np.copysign(1, components @ (1 + np.cos(np.arange(scatter.p)) / 10))
        noise = (1 + math.sqrt(scatter.p / scatter.n)) ** 2
        shares = np.maximum(1 - noise / squares, 0.1)
        loadings[: len(components)] = signs[:, None] * np.sqrt(shares) * components
    rest = np.maximum(1 - (loadings**2).sum(axis=0), 0.01)
    return loadings / np.sqrt(rest), np.minimum(rest, _unexplained(scatter))


def _unexplained(scatter: Scatter) -> Array:
    """The share of each variance that the other columns leave, if the rows can tell.

    A slice that starts far above this can fall as far below it, and collapse.
    """
    root, n, p = scatter.correlation_root, scatter.n, scatter.p
    if len(root) < p:
        return np.ones(p)
    return n / max(n - p + 1, 1) / (np.linalg.inv(root) ** 2).sum(axis=1)


def first_state(
    model: Model, loadings: Array, rest: Array, rng: np.random.Generator
) -> State:
    """One chain's own start, scattered about ``first_factors``."""
    n, (factors, p) = model.n, loadings.shape
    gamma, alpha = draws.starting_point(model.prior, None, n, p, rng)
    if model.common:  # a sweep only rescales such a φ, so it must start equal
        alpha, rest = np.full(p, alpha[0]), np.full(p, 1 / np.mean(1 / rest))
    phi = alpha * rest * (model.prior.lower + math.exp(gamma) + min(n - p, 0))
    Z = loadings + rng.normal(0, 0.1, loadings.shape)
    means = np.where(np.arange(factors) == 0, Z.mean(axis=1), 0.0)
    pool = np.column_stack([means, 0.1 + np.abs(Z - means[:, None]).mean(axis=1)])
    return State(np.array([gamma]), phi, Z, pool, np.array([3.0, 1.0]), np.zeros(p))


def first_rows(
    data: Array, raw: RawRows, target: Array | None, length: int, chains: int
) -> Rows:
    """One chain's own copy of the table, with its gaps at the mean."""
    count, p = data.shape
    is_wide = count - raw.mean_is_estimated < p and target is None
    lines = np.ascontiguousarray(data.T if is_wide else data)
    where, gaps = np.nonzero(np.isnan(lines))
    width = count + len(gaps)
    thinning = math.ceil(chains * length * width / _KEPT_FLOATS)
    thinning = max(1, min(thinning, chains * length // _FEWEST_KEPT))
    kept = math.ceil(length / thinning)
    check_memory(
        chains * (2 * kept * width + 3 * data.size),
        "The chains",
        "Ask for fewer chains.",
    )
    return Rows(
        lines=np.nan_to_num(lines),
        is_wide=is_wide,
        mean_is_estimated=raw.mean_is_estimated,
        starts=np.searchsorted(where, np.arange(len(lines) + 1)),
        gaps=gaps.copy(),
        is_student=raw.is_student,
        weights=raw.first_weights.copy(),
        is_wild=raw.first_weights < 1 / WILD_RATE,
        times_wild=np.zeros(count),
        log_excess=np.array([LOG_EXCESS_MEAN]),
        target=np.empty((0, 0)) if target is None else np.ascontiguousarray(target),
        kept=np.empty((kept, width)),
        thinning=thinning,
    )
