"""Do a few wild values decide a variance, or heavy tails make the intervals too narrow?"""

import numpy as np
import scipy

from hiwcov.checks.wording import rounded
from hiwcov.data.labels import name_columns
from hiwcov.data.observations import Observations
from hiwcov.numerics import Array
from hiwcov.numerics.memory import batches

_FEWEST_ROWS = 5
_LEVEL = 0.002
# Wild values are sought in this many columns, those with the heaviest tails.
_SUSPECTS = 5
# They matter if they move the variance by this many of its standard errors.
_STANDARD_ERRORS = 7
# A Gaussian's kurtosis is 3. At 6, a 90% interval for a variance holds 70%.
_HEAVY = 6


def tails_problem(table: Observations) -> str | None:
    """Say so if the rows are too far from Gaussian. They must have no gaps."""
    rows = len(table.values)
    if rows < _FEWEST_ROWS:
        return None
    weights = np.ones(rows) if table.weights is None else table.weights
    kurtoses = _kurtoses(table.values, weights / weights.sum())
    typical = np.median(kurtoses)
    suspects = np.argsort(-kurtoses)[:_SUSPECTS]
    wild = next(filter(None, (_wild_values(table, j, weights) for j in suspects)), None)
    if typical < _HEAVY:
        return wild
    heavy = (
        f"The tails are heavy (kurtosis {rounded(typical)} in the median column, and 3 "
        "for a Gaussian), so the intervals are too narrow. Skewed columns may suit a log "
        'scale. Symmetric ones that are extreme together, as returns are, suit tails="student".'
    )
    return f"{wild} {heavy}" if wild else heavy


def _kurtoses(values: Array, shares: Array) -> Array:
    """Each column's kurtosis, or 0 if it is constant. ``shares`` sum to one."""
    found = []
    for batch in batches(values.shape[1], len(values)):
        block = values[:, batch] - values[0, batch]  # a constant gives exact zeros
        block -= shares @ block
        block *= block
        variances = shares @ block
        block /= np.where(variances > 0, variances, 1)
        found.append(shares @ block**2)
    return np.concatenate(found)


def _wild_values(table: Observations, j: int, weights: Array) -> str | None:
    """Say so if column j's farthest values are beyond chance, and decide its variance."""
    column = table.values[:, j]
    mean, variance = _moments(column, weights)
    squares = (column - mean) ** 2
    i = squares.argmax()
    # All that lie far out are set aside, since a repeated code such as -999 masks itself.
    is_far = squares >= min(9 * variance, squares[i])
    rest = column[~is_far]
    if np.all(rest == rest[:1]):  # an indicator has rare values, and no wild ones
        return None
    rest_mean, rest_variance = _moments(rest, weights[~is_far])
    distance = abs(column[i] - rest_mean) / np.sqrt(rest_variance)
    # Grubbs's test: Student's t for a new value, allowing for the search over the table.
    dof = len(rest) - 1
    chance = 2 * scipy.special.stdtr(dof, -distance * np.sqrt(dof / (dof + 2)))
    factor = variance / rest_variance
    is_harmless = factor < 1 + _STANDARD_ERRORS * np.sqrt(2 / len(column))
    if is_harmless or chance * table.values.size > _LEVEL:
        return None
    row = str(table.rows[i]).removesuffix(" 00:00:00")
    return (
        f"Row {row} lies {rounded(distance)} standard deviations from the rest of "
        f"{name_columns(table.labels, [j])}, whose variance is {rounded(factor)} times "
        f"what it would be without its {is_far.sum()} farthest value(s). Correct any "
        "value that is an error."
    )


def _moments(values: Array, weights: Array) -> tuple[float, float]:
    mean = np.average(values, weights=weights)
    return mean, np.average((values - mean) ** 2, weights=weights)
