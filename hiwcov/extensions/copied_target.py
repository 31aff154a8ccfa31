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
from hiwcov.numerics import Array
from hiwcov.numerics.memory import spread_columns

_LEVEL = 1e-4
# The misfit must also be under this share of its mean, which light tails lower a little.
_LARGEST_SHARE = 0.5
# A scatter matrix of weighted rows may hold this many rows for each that it counts.
_HIDDEN_ROWS = 100
# A smaller share of a variance is rounding error.
_ROUNDING = 1e-10
# A smaller correlation is zero by construction.
_EXACT = 1e-8


def is_copied(target: Array, scatter: Scatter, table: Observations | None) -> bool:
    """Whether ``target`` follows the noise of the sample's covariance.

    ``table`` holds the rows of ``scatter``, if they are known. Of a wide table only
    some columns are tested.
    """
    varying = np.flatnonzero(scatter.norms)
    chosen = varying[spread_columns(len(varying))]
    target = target[np.ix_(chosen, chosen)]
    if np.count_nonzero(target) == len(target):  # it has no correlations to copy
        return False
    part = scatter.stored[:, chosen]
    samples = [part.T @ part if scatter.is_thin else part[chosen]]
    if table is None:
        n = scatter.n
        noise = 1 / _HIDDEN_ROWS if scatter.is_weighted else 1.0
    else:
        values = table.values[:, chosen]
        centred = values - np.nanmean(values, axis=0)
        samples.append(_plain_covariance(centred))
        # Weights change what the rows count for, but not how noisy they are.
        n = len(values) - scatter.mean_is_estimated
        noise = _relative_noise(np.nan_to_num(centred))
    return n >= 2 and any(_fits_too_well(target, S, n, noise) for S in samples)


def _plain_covariance(centred: Array) -> Array:
    """As ``DataFrame.cov`` has it: unweighted, from the rows that hold both columns."""
    seen = np.isfinite(centred).astype(float)
    centred = np.nan_to_num(centred)
    counts = (seen.T @ seen).clip(2)
    sums = centred.T @ seen
    return (centred.T @ centred - sums * sums.T / counts) / (counts - 1)


def _relative_noise(centred: Array) -> float:
    """A cautious figure for a correlation's variance, over that with Gaussian rows.

    Sparse or skewed columns seldom have their large values in the same row, and their
    correlations are then nearer zero than chance would seem to allow.
    """
    lengths = np.linalg.norm(centred, axis=0)
    squares = (centred / np.where(lengths > 0, lengths, 1)) ** 2
    overlaps = (squares.T @ squares)[np.triu_indices(len(lengths), 1)]
    rows = len(centred)
    ratio = np.clip(rows * np.median(overlaps), 1 / rows, 1)
    # Squared, since such correlations are also alike, and one axis can absorb them all.
    return float(ratio**2)


def _fits_too_well(target: Array, sample: Array, n: float, noise: float) -> bool:
    if np.any(np.diag(sample) <= 0):
        return False
    correlations = _correlations(target), _correlations(sample)
    if _is_too_small(*_distance(*correlations, n), noise):
        return True
    rotated = _along_axes(target, sample, n), _along_axes(*correlations, n)
    return any(_shares_axes(each, n, noise) for each in rotated)


def _is_too_small(misfit: float, dof: float, noise: float) -> bool:
    misfit /= noise
    return misfit < _LARGEST_SHARE * dof and scipy.special.chdtr(dof, misfit) < _LEVEL


def _correlations(matrix: Array) -> Array:
    deviations = np.sqrt(np.diag(matrix))
    return matrix / np.outer(deviations, deviations)


def _distance(target: Array, sample: Array, n: float) -> tuple[float, float]:
    """The misfit of two correlation matrices, and its degrees of freedom.

    It finds a copy in any units, even of two columns.
    """
    p = len(target)
    values = scipy.linalg.eigvalsh(sample, target)
    return n / 2 * ((values / values.mean() - 1) ** 2).sum(), p * (p - 1) / 2


def _along_axes(target: Array, sample: Array, n: float) -> Array:
    """The sample's correlations along the target's leading axes, largest first."""
    axes = np.linalg.eigh(target)[1][:, ::-1][:, : int(n)]
    rotated = axes.T @ sample @ axes
    largest = (np.sqrt(np.diag(sample)) @ np.abs(axes)) ** 2
    varies = np.diag(rotated) > _ROUNDING * largest
    return _correlations(rotated[np.ix_(varies, varies)])


def _shares_axes(correlations: Array, n: float, noise: float) -> bool:
    """Whether the correlations along the target's axes are too near zero.

    Shrinking a matrix changes its eigenvalues and keeps its axes, along which the
    sample's correlations are zero. Along axes that the rows did not choose, each square
    averages 1/n or more.
    """
    k = len(correlations)
    if k < 3:
        return False
    # A target of a few principal components shares only the leading axes.
    if np.abs(correlations[0, 1:]).max() < _EXACT:
        return True
    # Standardising the columns, here or before the fit, cancels up to k - 1 of them.
    dof = (k - 1) * (k - 2) / 2
    return _is_too_small(n * (np.triu(correlations, 1) ** 2).sum(), dof, noise)
