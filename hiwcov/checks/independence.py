"""Are the rows a series in time, and not independent ones that were only sorted?

Neighbours are alike in both. But sorted rows are independent noise about a slow trend,
so each step tends to undo the last: the steps have an autocorrelation of -1/2. A series
with the autocorrelation r has steps with (r - 1)/2, which tells the two apart.
"""

import numpy as np

from hiwcov.data.observations import Observations
from hiwcov.numerics import Array

_FEWEST_PAIRS = 10
# A long run of a sample of the columns shows as much as the whole table.
_MOST_ROWS = 2000
_MOST_COLUMNS = 100
# From this autocorrelation a row is worth a third of an independent one, and a 90%
# interval holds the truth two times in three.
_STRONG = 0.7


def dependence_problem(table: Observations) -> str | None:
    """Say so if the rows are a strongly autocorrelated series. They may have gaps."""
    stride = 1 + table.values.shape[1] // _MOST_COLUMNS
    values = _informative(table.values[-_MOST_ROWS:, ::stride])
    if not values.size or (correlation := _autocorrelation(values)) < _STRONG:
        return None
    # By Bartlett's formula for the variance of a sample covariance.
    worth = (1 - correlation**2) / (1 + correlation**2)
    is_paid_for = table.weights is not None and table.weights.mean() < 1.5 * worth
    if is_paid_for or not _is_series(np.diff(values, axis=0)):
        return None
    return (
        "The rows depend on their neighbours, as a series does (autocorrelation "
        f"{correlation:.2f}), so the intervals are too narrow. If they are levels, such "
        "as prices, fit their changes. If they are a stable series, each is worth about "
        f"{worth:.2g} of an independent row, which sample_weight can say."
    )


def _is_series(steps: Array) -> bool:
    """Whether the steps from row to row fail to undo one another."""
    # Take out what a column that only rises or only falls explains: it may be the key.
    is_key = (steps < 0).any(axis=0) != (steps > 0).any(axis=0)
    if is_key.any():
        key = np.nan_to_num(steps[:, [is_key.argmax()]])
        steps = np.delete(steps, is_key.argmax(), axis=1)
        steps -= key @ np.linalg.lstsq(key, np.nan_to_num(steps))[0]
    # Pulled in, the jumps between a few sorted groups cannot pass for a series.
    steps -= np.nanmedian(steps, axis=0)
    limit = 2 * np.nanmedian(abs(steps), axis=0)
    steps = _informative(steps.clip(-limit, limit))
    # The steps imply an r, which for sorted rows is 0 with at most this standard error.
    error = (2 / len(steps)) ** 0.5
    return steps.size > 0 and 1 + 2 * _autocorrelation(steps) > max(0.5, 2.5 * error)


def _informative(values: Array) -> Array:
    """The columns in which enough pairs of neighbours are seen, and differ."""
    return values[:, (abs(np.diff(values, axis=0)) > 0).sum(axis=0) >= _FEWEST_PAIRS]


def _autocorrelation(values: Array) -> float:
    """The columns' mean autocorrelation at lag 1, from von Neumann's ratio."""
    squares = np.nanmean(np.diff(values, axis=0) ** 2, axis=0)
    return float(1 - np.mean(squares / np.nanvar(values, axis=0, ddof=1)) / 2)
