"""Was a given target computed from the very rows that are fitted?

Then it agrees with them better than the truth would. The posterior takes that agreement
for evidence, gives the target nearly all the weight, and has intervals far too narrow.

Each test measures a misfit that is at least χ² if the target owes nothing to the rows,
since it is least when the target is right. So here a *small* misfit is the alarm.
"""

import numpy as np
import scipy

from hiwcov.data.observations import Observations
from hiwcov.data.scatter import Scatter
from hiwcov.model.distribution import correlations
from hiwcov.numerics import Array

_LEVEL = 1e-4
# The misfit must also be under this share of its mean. Light tails lower it a little.
_LARGEST_SHARE = 0.5
# Of a wide table only so many columns are tested.
_MOST_COLUMNS = 100
# A smaller correlation is zero by construction.
_EXACT = 1e-8


def is_copied(target: Array, scatter: Scatter, table: Observations | None) -> bool:
    """Whether ``target`` follows the noise of the sample's covariance.

    ``table`` holds the rows of ``scatter``, if they are known.
    """
    chosen = np.flatnonzero(scatter.norms)[:_MOST_COLUMNS]
    target = target[np.ix_(chosen, chosen)]
    # A diagonal target has no correlations to copy, and S may hide many light rows.
    is_hidden = table is None and scatter.is_weighted
    if np.count_nonzero(target) == len(target) or is_hidden:
        return False
    if table is None:
        part = scatter.stored[:, chosen]
        sample = part.T @ part if scatter.is_thin else part[chosen]
        n, noise = scatter.n, 1.0
    else:  # weights change what the rows count for, but not how noisy they are
        values = table.values[:, chosen]
        centred = np.nan_to_num(values - np.nanmean(values, axis=0))
        sample = centred.T @ centred
        n, noise = len(values) - 1, _relative_noise(centred)
    if n < 2:
        return False
    scaled = correlations(target), correlations(sample)
    return (
        _is_near(*scaled, n / noise)
        or _shares_axes(*scaled, n, noise)
        or _shares_axes(target, sample, n, noise)
    )


def _relative_noise(centred: Array) -> float:
    """A cautious figure for a correlation's variance, over that with Gaussian rows.

    Sparse or skewed columns seldom have their large values in the same row, and their
    correlations are then nearer zero than chance would seem to allow.
    """
    shares = centred**2 / (centred**2).sum(axis=0).clip(1e-300)
    rows, p = shares.shape
    overlaps = (shares.T @ shares)[np.triu_indices(p, 1)]
    # Squared, since such correlations are also alike, and one axis can absorb them all.
    return float(np.clip(rows * np.median(overlaps), 1 / rows, 1) ** 2)


def _is_too_small(misfit: float, dof: float) -> bool:
    return misfit < _LARGEST_SHARE * dof and scipy.special.chdtr(dof, misfit) < _LEVEL


def _is_near(target: Array, sample: Array, n: float) -> bool:
    """Whether two correlation matrices are too alike, which finds a copy in any units."""
    p = len(target)
    values = scipy.linalg.eigvalsh(sample, target)
    misfit = n / 2 * ((values / values.mean() - 1) ** 2).sum()
    return _is_too_small(misfit, p * (p - 1) / 2)


def _shares_axes(target: Array, sample: Array, n: float, noise: float) -> bool:
    """Whether the sample's correlations along the target's axes are too near zero.

    Shrinking a matrix changes its eigenvalues and keeps its axes, along which the
    sample's correlations are zero. Along axes that the rows did not choose, each square
    averages 1/n or more.
    """
    k = min(np.linalg.matrix_rank(correlations(sample)), int(n))
    if k < 3:
        return False
    axes = np.linalg.eigh(target)[1][:, ::-1][:, :k]
    along = correlations(axes.T @ sample @ axes)
    # A target of a few principal components shares only the leading axes.
    if np.abs(along[0, 1:]).max() < _EXACT:
        return True
    # Standardising the columns, here or before the fit, cancels up to k - 1 of them.
    misfit = n / noise * (np.triu(along, 1) ** 2).sum()
    return _is_too_small(misfit, (k - 1) * (k - 2) / 2)
