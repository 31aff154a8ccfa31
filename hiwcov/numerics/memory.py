"""The limit on sizes, and the cutting of large work into batches."""

import numpy as np

from hiwcov.numerics import Array, Indices

#: No single request may need more than this. It holds an estimate for 60,000 columns.
MOST_GIGABYTES = 32
_BATCH_FLOATS = 2**21


def check_memory(floats: int, what: str, way_out: str) -> None:
    """Refuse, before allocating, a request for more than ``MOST_GIGABYTES``."""
    gigabytes = 8 * floats / 1e9
    if gigabytes > MOST_GIGABYTES:
        raise ValueError(
            f"{what} would need {gigabytes:,.1f} GB, and the limit is "
            f"{MOST_GIGABYTES} GB. {way_out}"
        )


def batches(count: int, floats_each: int) -> list[slice]:
    """Cut ``range(count)`` into pieces of about 16 MB, so memory stays flat."""
    size = max(1, _BATCH_FLOATS // max(1, floats_each))
    return [slice(i, min(i + size, count)) for i in range(0, count, size)]


_RUNS = 8
_RUN_LENGTH = 256
_MOST_COLUMNS = 100
_MOST_ENTRIES = 2**22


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
