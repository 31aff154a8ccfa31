"""The rows that a fit uses: what is left of a table once blanks and weights are read."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hiwcov.data.entries import to_floats
from hiwcov.data.labels import as_pandas, is_pandas, label_order, listed
from hiwcov.data.tables import as_table, check_finite, convert_table
from hiwcov.exceptions import warn
from hiwcov.numerics.memory import check_memory
from hiwcov.numerics.types import Array


class Observations(NamedTuple):
    """The rows of a table that count. They may share the caller's memory."""

    values: Array
    labels: Any
    #: The positive number of times that each row counts, or None if each counts once.
    weights: Array | None
    #: Each row's label in the user's table, or else its position there.
    rows: Any

    def repeated(self, option: str) -> "Observations":
        """Each row once, then its further copies: what ``option`` makes of weights."""
        if self.weights is None:
            return self
        if np.any(self.weights % 1):
            raise ValueError(
                f"A fractional sample_weight cannot be combined with {option}, which "
                "gives each row unknowns of its own. Use whole numbers, or leave one "
                "of the two out."
            )
        floats = self.weights.sum() * (self.values.shape[1] + 2)
        check_memory(floats, "The repeated rows", "Use smaller weights.")
        once = np.arange(len(self.values))
        order = np.concatenate([once, np.repeat(once, self.weights.astype(int) - 1)])
        return Observations(self.values[order], self.labels, None, self.rows[order])


def read_observations(
    data: Any, sample_weight: Any = None, what: str = "X", allow_missing: bool = False
) -> Observations:
    """Check a table, and leave out its blank rows and those of weight zero."""
    data = as_table(data, what)
    values, labels = convert_table(data, what)
    rows = np.arange(len(values)) if labels is None else data.index
    weights = _aligned_weights(sample_weight, rows, labels is not None, what)
    kept = np.full(len(values), True) if weights is None else weights != 0
    if np.isnan(values[:, 0]).any():
        blank = np.isnan(values).all(axis=1)
        if blank.all():
            raise ValueError(f"{what} is blank: all its values are missing (NaN).")
        _warn_of_blank_rows(rows[blank & kept], what)
        kept &= ~blank
    if weights is not None:
        weights = _checked_weights(weights[kept], rows[kept])
    if not kept.all():
        values, rows = values[kept], rows[kept]
    check_finite(values, labels, what, allow_missing)
    return Observations(values, labels, weights, rows)


def _name_rows(rows: Any) -> str:
    return ("row " if len(rows) == 1 else "rows ") + listed(map(str, rows))


def _warn_of_blank_rows(rows: Any, what: str) -> None:
    if len(rows):
        warn(f"Skipped wholly blank {_name_rows(rows)} of {what}.")


def _aligned_weights(given: Any, rows: Any, labelled: bool, what: str) -> Array | None:
    """One weight for each row of the table, in its order."""
    if given is None:
        return None
    is_dict, given = isinstance(given, Mapping), as_pandas(given)
    if is_pandas(given, "Series"):
        given = given.iloc[_row_order(given.index, rows, labelled or is_dict, what)]
    if np.ndim(given := np.asanyarray(given)) == 0:
        given = np.full(len(rows), given)
    if given.shape != (len(rows),):
        raise ValueError(
            f"sample_weight must have one entry for each of the {len(rows)} rows of "
            f"{what}; got shape {given.shape}."
        )
    return to_floats(given, "sample_weight")


def _row_order(given: Any, rows: Any, by_label: bool, what: str) -> Any:
    if not by_label:
        # Cross-validation slices an array and a Series alike, and keeps their order.
        if given.is_monotonic_increasing:
            return slice(None)
        raise ValueError(
            f"sample_weight has labels in no order, and the rows of {what} have none "
            f"to align them with. Pass {what} as a DataFrame, or "
            "sample_weight.to_numpy() if the order is the same."
        )
    import pandas as pd

    rows = pd.Index(rows, tupleize_cols=False) if isinstance(rows, np.ndarray) else rows
    if given.equals(rows):
        return slice(None)
    return label_order(given, rows, "sample_weight", each="row")


def _checked_weights(weights: Array, rows: Any) -> Array | None:
    if not len(weights):
        raise ValueError("Every sample_weight is zero, which leaves no rows to fit.")
    faults = {
        "missing": np.isnan(weights),
        "infinite": np.isinf(weights),
        "negative": weights < 0,
    }
    for fault, found in faults.items():
        if found.any():
            raise ValueError(
                f"sample_weight is {fault} for {_name_rows(rows[found])}. A weight is "
                "the number of times that a row counts; 0 leaves it out."
            )
    return None if np.all(weights == 1) else weights
