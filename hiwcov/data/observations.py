"""The rows that a fit uses: what is left of a table once blanks and weights are read."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hiwcov.data.entries import to_floats
from hiwcov.data.labels import as_pandas, label_order, name_rows
from hiwcov.data.measurements import check_measurements, refuse
from hiwcov.data.tables import as_table, check_finite, convert_table
from hiwcov.exceptions import warn
from hiwcov.numerics import Array


class Observations(NamedTuple):
    """The rows of a table that count. They may share the caller's memory."""

    values: Array
    labels: Any
    #: The positive number of times that each row counts, or None if each counts once.
    weights: Array | None
    #: Each row's own name: its label in the user's table, its position there, or both.
    rows: Any
    #: How the rows are modelled. These are set only for a method that samples them.
    mean_is_estimated: bool = True
    is_student: bool = False
    #: The rows' labels, which may repeat, if the table had any.
    row_labels: Any = None

    @property
    def gaps(self) -> Array:
        return np.isnan(self.values)

    def take(self, which: Any) -> "Observations":
        """Some of the rows, chosen by position."""
        fields = "values", "weights", "rows", "row_labels"
        given = [name for name in fields if getattr(self, name) is not None]
        return self._replace(**{name: getattr(self, name)[which] for name in given})


def read_observations(
    data: Any,
    sample_weight: Any = None,
    what: str = "X",
    allow_missing: bool | None = None,
    *,
    check_table: bool = True,
) -> Observations:
    """Check a table, and leave out its blank rows and those of weight zero.

    ``allow_missing`` is None if the caller has no option that would allow gaps.
    """
    data = as_table(data, what)
    values, labels = convert_table(data, what)
    index = getattr(data, "index", None)
    rows = np.arange(len(values)) if index is None else index
    if index is not None and not index.is_unique:
        rows = np.array([f"{name} at position {k}" for k, name in enumerate(index)])
    table = Observations(values, labels, None, rows, row_labels=index)
    if sample_weight is not None:
        weights = _paired_weights(sample_weight, table)
        if not weights.any():
            raise ValueError(
                "Every sample_weight is zero, which leaves no rows to fit."
            )
        table = table._replace(weights=weights).take(weights != 0)
    # The largest entry that is not NaN is NaN only in a row that has no other.
    if (blank := np.isnan(np.fmax.reduce(table.values, axis=1))).any():
        if blank.all():
            raise ValueError(f"{what} is blank: all its values are missing (NaN).")
        warn(f"Skipped wholly blank {name_rows(table.rows[blank])} of {what}.")
        table = table.take(~blank)
    way_out = _ways_around_gaps(table.values, can_infer=allow_missing is False)
    check_finite(table.values, labels, what, way_out, bool(allow_missing))
    if check_table:
        check_measurements(table.values, labels, table.rows, what)
    return table if sample_weight is None else _with_checked_weights(table, check_table)


def _ways_around_gaps(values: Array, can_infer: bool) -> str:
    if np.isnan(values[:, -1]).all():
        return (
            "Drop a column that is empty. But if the file's lines end in a separator "
            "that its header lacks, pandas has moved each column to the left: give "
            "pandas.read_csv index_col=False."
        )
    way_out = (
        "Nothing is filled in or dropped for you: correct those values, or leave out "
        "their rows or columns, as DataFrame.dropna does."
    )
    if can_infer:
        way_out += (
            " missing='infer' integrates over NaN entries that are missing at random; "
            "it is wrong for values under a detection limit."
        )
    return way_out


def _paired_weights(given: Any, table: Observations) -> Array:
    """One weight for each row of the table, in its order."""
    import pandas as pd

    count = len(table.rows)
    weights = as_pandas(given)
    if isinstance(given, Mapping):
        rows = pd.Index(table.rows if table.row_labels is None else table.row_labels)
        weights = weights.iloc[label_order(weights.index, rows, "sample_weight", "row")]
    elif isinstance(weights, pd.Series):
        _check_pairing(weights.index, table.row_labels)
    weights = np.asanyarray(weights)
    if weights.ndim == 0:
        weights = np.full(count, weights)
    if weights.shape != (count,):
        raise ValueError(
            f"sample_weight must have one entry for each of the {count} rows; got shape "
            f"{weights.shape}."
        )
    return to_floats(weights, "sample_weight").ravel()


def _check_pairing(given: Any, rows: Any) -> None:
    """pandas pairs a Series by label, and scikit-learn by position: both must agree."""
    if not (given.is_monotonic_increasing if rows is None else given.equals(rows)):
        raise ValueError(
            "The labels of sample_weight are not those of the rows, in their order, so "
            "the two can be paired in different ways. Pass sample_weight.to_numpy() to "
            "pair them by position, or sample_weight.loc[X.index] to pair them by label."
        )


def _with_checked_weights(table: Observations, check_table: bool) -> Observations:
    weights: Any = table.weights
    if (wrong := ~np.isfinite(weights) | (weights < 0)).any():
        raise ValueError(
            "sample_weight is missing, infinite or negative for "
            f"{name_rows(table.rows[wrong])}. A weight is the number of times that a "
            "row counts; 0 leaves it out."
        )
    if check_table and weights.sum() < 2 <= len(weights):
        refuse(
            f"sample_weight sums to {weights.sum():g}, so all the rows together count as "
            "fewer than two. A weight is the number of times that a row counts, so scale "
            "the weights to sum to the effective number of rows."
        )
    return table._replace(weights=None) if np.all(weights == 1) else table
