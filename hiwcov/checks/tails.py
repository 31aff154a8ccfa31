"""Are the tails Gaussian? Both tests are conditional on S, so they hold for any Σ."""

from typing import NamedTuple

import numpy as np
import scipy

from hiwcov.checks.thinning import some_columns, some_rows
from hiwcov.numerics.memory import batches
from hiwcov.numerics.types import Array, Indices

_LEVEL = 0.005
_FEWEST_ROWS = 8
# Fourth moments within this factor of a Gaussian's are let pass: Student-t rows reach
# it at 24 degrees of freedom.
_HARMLESS = 1.1


class Extreme(NamedTuple):
    """The value that lies farthest from the rest of its column."""

    row: int
    column: int
    #: In standard deviations of the rest.
    distance: float
    #: True if it is beyond chance, and moves the variance by over a standard error.
    is_wild: bool
    #: The columns that owe most of their variance to one wild value.
    spoilt: Indices


def find_extreme(values: Array, inflation: float) -> Extreme | None:
    """Grubbs's test on every column, for rows worth 1/``inflation`` each."""
    rows, p = values.shape
    if rows < 4:
        return None
    shares = _largest_shares(values)
    dof = max(rows / inflation - 2, 1)
    limit = max(
        scipy.special.stdtrit(dof, _LEVEL / (2 * rows * p)) ** 2, (2 * rows) ** 0.5
    )
    wild = shares * (rows - 2) > limit * (1 - shares)
    j = int(shares.argmax())
    column = values[:, j]
    i = int(np.abs(column - column.mean()).argmax())
    rest = np.concatenate([column[:i], column[i + 1 :]])
    spread = rest.std(ddof=1) if np.ptp(rest) else 0.0
    distance = abs(column[i] - rest.mean()) / spread if spread else np.inf
    spoilt = np.flatnonzero(wild & (shares > 0.5))
    return Extreme(i, j, float(distance), bool(wild[j]), spoilt)


def _largest_shares(values: Array) -> Array:
    """The share of each column's sum of squares that goes if its extreme is left out."""
    rows, p = values.shape
    low, high, mean = values.min(axis=0), values.max(axis=0), values.mean(axis=0)
    squares = np.zeros(p)
    for batch in batches(rows, 64 * p):  # small enough to stay in the cache
        block = values[batch] - mean
        squares += np.einsum("ij,ij->j", block, block)
    reach = np.maximum(high - mean, mean - low)
    return reach**2 * (rows / (rows - 1)) / np.where(low < high, squares, np.inf)


def excess_spread(values: Array, inflation: float) -> float | None:
    """The variance of the rows' squared distances over a Gaussian's, if it is too large.

    This is Mardia's test of kurtosis, with a ridge that lets it serve wide data. Given
    S, Gaussian rows are a random rotation of its root, which fixes that variance.
    """
    if len(values) < _FEWEST_ROWS:
        return None
    part = some_columns(some_rows(values))
    part = part[:, np.ptp(part, axis=0) > 0]
    (rows, p), n = part.shape, len(part) - 1
    if not p:
        return None
    scores = part - part.mean(axis=0)
    scores /= np.linalg.norm(scores, axis=0)
    squares, axes = np.linalg.eigh(scores.T @ scores)
    ridged = squares + p / n
    leverages = (scores @ axes) ** 2 @ (1 / ridged) * (rows / n)
    shares = np.zeros(n)
    shares[: min(n, p)] = (squares / ridged)[::-1][:n]
    second, fourth = (((shares - shares.mean()) ** k).sum() for k in (2, 4))
    if second < 1e-12:  # the rows are a regular simplex, whatever the rotation
        return None
    ratio = leverages.var() / (2 * second / (n * (n + 2)))
    error = np.sqrt((2 + 4 * fourth / second**2) * inflation / n)
    if ratio < np.exp(-scipy.special.ndtri(_LEVEL) * error):
        return None
    distances = leverages / (1 - leverages)  # as if each row were left out
    relative = distances.var() / distances.mean() ** 2
    return float(ratio) if (1 + relative) / (1 + relative / ratio) > _HARMLESS else None
