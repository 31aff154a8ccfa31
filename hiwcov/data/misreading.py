"""Signs that a file was read with a row as its header, or with labels as a variable."""

import re
from typing import Any

import numpy as np

from hiwcov.data.labels import name_columns
from hiwcov.exceptions import warn
from hiwcov.numerics import Array

# pandas puts .1 after a name that repeats, and names a blank one itself.
_NUMBER = re.compile(r"\s*([-+]?\d*\.?\d+([eE][-+]?\d+)?)(\.\d+)?\s*")
_ID = re.compile(r"(.*[\W_])?(id|Id|ID)|.*[a-z](Id|ID)")
_FEWEST_COUNTED = 8


def warn_of_misread_file(values: Array, labels: Any, index: Any, what: str) -> None:
    if labels is not None and _look_like_a_row(labels, values):
        warn(
            f"The column names of {what} look like a row of its data, which is then "
            "lost. If the file has no header, give pandas.read_csv header=None."
        )
    names = range(values.shape[1]) if labels is None else labels
    found = [j for j, name in enumerate(names) if is_counter(values[:, j], name)]
    if 0 < len(found) < len(names):
        way_out = "Drop it." if labels is None else index_advice(index, labels[found])
        warn(
            f"In {what}, {name_columns(labels, found)} seems to number the rows, and is "
            f"probably no measurement, but was fitted as one. {way_out}"
        )


def index_advice(index: Any, columns: Any) -> str:
    """The setting that makes these columns the index, beside any that already are."""
    names = [name for name in index.names if name is not None] + columns.tolist()
    return (
        "Drop such columns, or make them the index: give pandas.read_csv "
        f"index_col={names!r}."
    )


def is_counter(column: Array, name: Any) -> bool:
    """Whether these are distinct whole numbers that count up, or are called an ID."""
    if len(column) < _FEWEST_COUNTED or column[0] % 1 or np.any(column % 1):
        return False
    steps = np.diff(column)
    if _ID.fullmatch(str(name)):
        return len(np.unique(column)) == len(column)
    return bool(np.all(steps > 0) or np.all(steps < 0)) and np.median(abs(steps)) == 1


def _look_like_a_row(labels: Any, values: Array) -> bool:
    """Honest names, such as maturities, are rounder or more orderly than rows are."""
    named = [j for j, name in enumerate(labels) if "Unnamed: " not in str(name)]
    matches = [match for j in named if (match := _NUMBER.fullmatch(str(labels[j])))]
    if not matches or len(matches) < len(named):
        return False
    row, values = np.array([float(match[1]) for match in matches]), values[:, named]
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    is_within = np.abs(row / 2 - low / 4 - high / 4) <= high - low
    if not is_within.all() or (row[0] in (0, 1) and np.all(np.diff(row) == 1)):
        return False
    both = np.vstack([row, np.where(np.isnan(values), row, values)])
    rises, falls = (np.all(sign * np.diff(both) > 0, axis=1) for sign in (1, -1))
    whole, quarters, tenths, hundredths = (
        np.all(np.round(both * k, 6) % 1 == 0, axis=1) for k in (1, 4, 10, 100)
    )
    traits = rises, falls, whole, quarters, tenths, hundredths
    is_alike = np.all([trait | ~trait[0] for trait in traits], axis=0)
    is_a_scale = (rises[0] or falls[0]) and quarters[0]  # as 0.5, 1, 2, 5 is
    return bool(is_alike[1:].mean() > (0.5 if is_a_scale else 0.05))
