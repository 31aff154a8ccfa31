"""Evenly spread parts of a table, which keep the checks cheap at any size."""

import numpy as np

from hiwcov.numerics.types import Array, Indices

_RUNS, _RUN_LENGTH = 8, 256
_MOST_COLUMNS, _MOST_ENTRIES = 100, 2**22


def some_rows(values: Array) -> Array:
    """All the rows of a short table, or runs of neighbouring rows of a long one."""
    if len(values) <= _RUNS * _RUN_LENGTH:
        return values
    starts = np.linspace(0, len(values) - _RUN_LENGTH, _RUNS).astype(int)
    return values[(starts[:, None] + np.arange(_RUN_LENGTH)).ravel()]


def some_columns(values: Array) -> Array:
    """Up to a hundred columns, and fewer of a very long table."""
    rows, p = values.shape
    chosen = spread_columns(p, min(_MOST_COLUMNS, max(_MOST_ENTRIES // rows, 3)))
    return values if len(chosen) == p else values[:, chosen]


def spread_columns(p: int, most: int = _MOST_COLUMNS) -> Indices:
    """The positions of at most ``most`` of ``p`` columns."""
    return np.arange(p) if p <= most else np.arange(most) * (p - 1) // (most - 1)
