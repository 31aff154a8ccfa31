"""Where the augmented sampler's chains start."""

import math

import numpy as np

from hiwcov.compiled import draws
from hiwcov.data.observations import Observations
from hiwcov.data.scatter import Scatter
from hiwcov.extensions.augmented.augmentation import Model, Rows, State
from hiwcov.extensions.augmented.mixture import LOG_EXCESS_MEAN, WILD_RATE
from hiwcov.extensions.stand_in import robust_scores, taming_weights
from hiwcov.numerics import Array

# The weights and the gaps' values are kept for as many draws as fit in 128 MB.
_KEPT_FLOATS = 2**24
_FEWEST_KEPT = 64
# A starting weight is raised by at most this, so that S stays well within float64.
_MOST_RELEASED = 1e6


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
    root = scatter.correlation_root
    n, p = scatter.n, scatter.p
    if len(root) < p:
        return np.ones(p)
    return n / max(n - p + 1, 1) / (np.linalg.inv(root) ** 2).sum(axis=1)


def first_state(
    model: Model,
    root: Array,
    loadings: Array,
    rest: Array,
    has_one_scale: bool,
    rng: np.random.Generator,
) -> State:
    """One chain's own start, scattered about ``first_factors``."""
    factors, p = loadings.shape
    gamma, alpha = draws.starting_point(model.prior, None, model.n, p, rng)
    if has_one_scale:  # a sweep only rescales such a φ, so it must start equal
        alpha = np.full(p, alpha[0])
        rest = np.full(p, 1 / np.mean(1 / rest))
    phi = alpha * rest * (model.prior.lower + math.exp(gamma) + min(model.n - p, 0))
    Z = loadings + rng.normal(0, 0.1, loadings.shape)
    centres = np.where(np.arange(factors) == 0, Z.mean(axis=1), 0.0)
    spreads = 0.1 + np.abs(Z - centres[:, None]).mean(axis=1)
    return new_state(gamma, phi, Z, centres, spreads, root)


def new_state(
    gamma: float, phi: Array, Z: Array, centres: Array, spreads: Array, root: Array
) -> State:
    """A state at these parameters, with room for the matrices of a sweep."""
    p, m = root.shape
    size = len(Z) + m
    return State(
        gamma=np.array([gamma]),
        phi=phi,
        Z=Z,
        centres=centres,
        spreads=spreads,
        widths=np.array([3.0, 1.0]),
        mean_phi=np.zeros(p),
        root=np.array(root, order="C"),
        standardised=np.empty((p, size)),
        products=np.empty((size, size)),
        B=np.empty((m, m)),
        Y=np.empty((p, m)),
    )


def first_weights(table: Observations, chains: int) -> list[Array]:
    """The weights at which each chain starts, so that R-hat can see a second mode.

    Outlying rows that lie in one direction have two explanations: they are wild, or the
    covariance is large there. Even chains start at the first, and odd ones at the
    second. A row that is alone in its direction starts with a small weight in all.
    """
    weights = taming_weights(table)
    outlying = np.flatnonzero(weights < 1)
    directions = robust_scores(table)[outlying]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    coordinates, lengths, _ = np.linalg.svd(directions, full_matrices=False)
    # A row adds at most 1 to an axis's squared length, so the longer axes are shared.
    own_parts = (coordinates * lengths)[:, lengths**2 < 1.5]
    own_shares = np.maximum((own_parts**2).sum(axis=1), 1 / _MOST_RELEASED)
    released = weights.copy()
    released[outlying] = np.minimum(weights[outlying] / own_shares, 1)
    return [(released if chain % 2 else weights).copy() for chain in range(chains)]


def new_rows(
    data: Array,
    weights: Array,
    *,
    mean_is_estimated: bool = False,
    is_student: bool = False,
    target: Array | None = None,
    length: int = 1,
    chains: int = 1,
) -> Rows:
    """One chain's own copy of the table, with its gaps at the mean."""
    count, p = data.shape
    is_wide = count - mean_is_estimated < p and target is None
    table = np.ascontiguousarray(data.T if is_wide else data)
    where, gaps = np.nonzero(np.isnan(table))
    width = count + len(gaps)
    thinning = math.ceil(chains * length * width / _KEPT_FLOATS)
    thinning = max(1, min(thinning, chains * length // _FEWEST_KEPT))
    kept = math.ceil(length / thinning)
    return Rows(
        table=np.nan_to_num(table),
        is_wide=is_wide,
        mean_is_estimated=mean_is_estimated,
        starts=np.searchsorted(where, np.arange(len(table) + 1)),
        gaps=gaps.copy(),
        is_student=is_student,
        weights=weights,
        is_wild=weights < 1 / WILD_RATE,
        times_wild=np.zeros(count),
        log_excess=np.array([LOG_EXCESS_MEAN]),
        target=np.empty((0, 0)) if target is None else np.ascontiguousarray(target),
        kept=np.empty((kept, width)),
        thinning=thinning,
    )
