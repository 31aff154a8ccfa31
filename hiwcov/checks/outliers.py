"""Do a few wild values decide a variance, or heavy tails make the intervals too narrow?"""

import numpy as np
import scipy

from hiwcov.checks.wording import rounded
from hiwcov.data.labels import name_columns
from hiwcov.data.observations import Observations
from hiwcov.numerics import Array

_LEVEL = 0.002
# A Gaussian's kurtosis is 3. At 7 a row is worth a third of a Gaussian one, and a 90%
# interval holds a variance two times in three.
_HEAVY = 7


def tails_problem(table: Observations) -> str | None:
    """Say so if the rows are too far from Gaussian. They must have no gaps."""
    weights = np.ones(len(table.values)) if table.weights is None else table.weights
    shares = weights / weights.sum()
    squares = table.values - table.values[0]  # a constant column gives exact zeros
    squares -= shares @ squares
    squares **= 2
    squares /= (shares @ squares).clip(1e-300)  # of standard scores
    kurtoses = np.einsum("i,ij,ij->j", shares, squares, squares)

    j = kurtoses.argmax()
    wild = _wild_values(table, j, squares[:, j], shares)
    if (typical := np.median(kurtoses)) < _HEAVY:
        return wild
    heavy = (
        f"The tails are heavy (kurtosis {rounded(typical)} in the median column, and 3 "
        "for a Gaussian), so the intervals are too narrow. Skewed columns may suit a "
        "log scale. Symmetric ones that are extreme together, as returns are, suit "
        'tails="student".'
    )
    return f"{wild} {heavy}" if wild else heavy


def _wild_values(
    table: Observations, j: np.intp, squares: Array, shares: Array
) -> str | None:
    """Say so if column j's farthest values are beyond chance, and decide its variance."""
    column, i = table.values[:, j], squares.argmax()
    # Set aside all beyond three standard deviations: a repeated code would mask itself.
    is_near = squares < min(9, squares[i])
    rest = column[is_near]
    # An indicator has rare values, not wild ones.
    if len(rest) < 3 or np.ptp(rest) == 0:
        return None
    variance = np.cov(rest, aweights=shares[is_near])
    distance = abs(column[i] - rest.mean()) / np.sqrt(variance)
    # Student's t for a new value, allowing for the search over the whole table.
    t = distance / np.sqrt(1 + 1 / len(rest))
    chance = 2 * scipy.special.stdtr(len(rest) - 1, -t) * table.values.size
    # To matter they must add a half to the variance, beyond seven standard errors.
    factor = np.cov(column, aweights=shares) / variance
    if chance > _LEVEL or factor < 1.5 + 7 * np.sqrt(2 / len(column)):
        return None
    return (
        f"Row {table.rows[i]} lies {rounded(distance)} standard deviations from the rest "
        f"of {name_columns(table.labels, [j])}, whose variance is {rounded(factor)} "
        f"times what it would be without its {np.sum(~is_near)} farthest "
        "value(s). Correct any value that is an error."
    )
