"""Are the rows a series in time, and not independent ones that were only sorted?

Neighbours are alike in both. But sorted rows are independent noise about a slow trend,
so each step tends to undo the last: the steps have an autocorrelation of -1/2. A series
with the autocorrelation r has steps with (r - 1)/2, which tells the two apart.
"""

import numpy as np

from hiwcov.data.observations import Observations
from hiwcov.numerics import Array

_FEWEST_ROWS = 10
# A long run of a sample of the columns shows as much as the whole table.
_MOST_ROWS = 2000
_MOST_COLUMNS = 100
# Below this autocorrelation, intervals are too narrow by less than 30%.
_STRONG = 0.5
_STANDARD_ERRORS = 3


def dependence_problem(table: Observations) -> str | None:
    """Say so if the rows are a strongly autocorrelated series. They may have gaps."""
    values = table.values[-_MOST_ROWS:]
    values = _informative(values[:, :: 1 + values.shape[1] // _MOST_COLUMNS])
    if not values.size:
        return None
    correlation = _autocorrelation(values)
    if correlation < _STRONG or not _is_series(np.diff(values, axis=0)):
        return None
    # Bartlett's factor for the variance of a sample covariance. Weights below 1 pay for it.
    inflation = (1 + correlation**2) / (1 - correlation**2)
    if table.weights is not None and table.weights.mean() * inflation < 1 + _STRONG:
        return None
    return (
        f"The rows depend on their neighbours, as a series does (autocorrelation "
        f"{correlation:.2f}), so the intervals are too narrow. If they are levels, such "
        "as prices, fit their changes. If they are a stable series, each is worth about "
        f"{1 / inflation:.2g} of an independent row, which sample_weight can say."
    )


def _is_series(steps: Array) -> bool:
    """Whether the steps from row to row fail to undo one another."""
    steps = _informative(_without_sorting(steps))
    if not steps.size:
        return False
    # Pulled in, the jumps between a few sorted groups cannot pass for a series.
    limit = 3 * np.nanmean(np.abs(steps), axis=0)
    steps = steps.clip(-limit, limit)
    correlation = 1 + 2 * _autocorrelation(steps)
    # Its standard error for sorted rows, which is larger if the columns move together.
    seen = np.nan_to_num(steps / np.nanstd(steps, axis=0))
    pairs = np.mean((~np.isnan(steps[1:] + steps[:-1])).sum(axis=0))
    products = seen.T @ seen
    error = np.sqrt(2 / pairs) * np.linalg.norm(products) / np.trace(products)
    return bool(correlation > max(_STRONG / 2, _STANDARD_ERRORS * error))


def _without_sorting(steps: Array) -> Array:
    """The centred steps, less what a column that only rises or only falls explains."""
    is_sorted = ~(steps < 0).any(axis=0) | ~(steps > 0).any(axis=0)
    steps = steps - np.nanmean(steps, axis=0)
    if not is_sorted.any():
        return steps
    j = is_sorted.argmax()
    key, steps = np.nan_to_num(steps[:, [j]]), np.delete(steps, j, axis=1)
    return steps - key @ np.linalg.lstsq(key, np.nan_to_num(steps))[0]


def _informative(values: Array) -> Array:
    """The columns that vary, and have enough neighbouring pairs of values."""
    steps = np.diff(values, axis=0)
    has_pairs = (~np.isnan(steps)).sum(axis=0) >= _FEWEST_ROWS
    return values[:, has_pairs & (np.abs(steps) > 0).any(axis=0)]


def _autocorrelation(values: Array) -> float:
    """The columns' mean autocorrelation at lag 1, from von Neumann's ratio."""
    steps = np.nanmean(np.diff(values, axis=0) ** 2, axis=0)
    return float(1 - np.mean(steps / np.nanvar(values, axis=0, ddof=1)) / 2)
