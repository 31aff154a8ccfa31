"""The rows that a fit uses: what is left of a table once blanks and weights are read."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hiwcov.data.entries import to_floats
from hiwcov.data.labels import (
    are_positions,
    as_pandas,
    distinct_names,
    is_pandas,
    label_order,
    name_rows,
)
from hiwcov.data.misreading import warn_of_misread_file
from hiwcov.data.tables import as_table, check_finite, convert_table
from hiwcov.exceptions import warn
from hiwcov.numerics import Array
from hiwcov.numerics.memory import check_memory

# With fewer values than this in a column, some priors give no estimate.
_ENOUGH_VALUES = 4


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
        return self._replace(weights=None).take(order)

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
    index = None if labels is None else data.index
    rows = np.arange(len(values)) if index is None else index
    weights = _aligned_weights(sample_weight, rows, index is not None, what)
    rows = rows if index is None else distinct_names(index)
    kept = np.full(len(values), True) if weights is None else weights != 0
    if np.isnan(values[:, 0]).any():
        blank = np.isnan(values).all(axis=1)
        if blank.all():
            raise ValueError(f"{what} is blank: all its values are missing (NaN).")
        if np.any(blank & kept):
            warn(f"Skipped wholly blank {name_rows(rows[blank & kept])} of {what}.")
        kept &= ~blank
    table = Observations(values, labels, None, rows, row_labels=index)
    if not kept.all():
        table = table.take(kept)
    if weights is not None:
        table = table._replace(weights=_checked_weights(weights[kept], table.rows))
    values = table.values
    if not (np.isfinite(values.min()) and np.isfinite(values.max())):
        is_weighted = np.ndim(as_pandas(sample_weight)) > 0
        way_out = _ways_around_gaps(table, what, allow_missing, is_weighted)
        check_finite(values, labels, what, way_out, bool(allow_missing))
    if check_table:
        warn_of_misread_file(values, labels, index, what)
    return table


def _ways_around_gaps(
    table: Observations, what: str, allow_missing: bool | None, is_weighted: bool
) -> str:
    """The ways to fit a table with gaps or infinities that leave enough of it."""
    is_finite = np.isfinite(table.values)
    has_infinities = np.isinf(table.values).any()
    frame = f"pandas.DataFrame({what})" if table.labels is None else what
    if has_infinities:
        frame += ".replace([numpy.inf, -numpy.inf], numpy.nan)"
    whole_rows = is_finite.all(axis=1)
    whole_columns = is_finite.all(axis=0)
    ways = ["correct those values"]
    if whole_rows.sum() >= _ENOUGH_VALUES:
        # Dropping rows would leave too many weights.
        zeros = "a sample_weight of 0 for the rest"
        how = zeros if is_weighted else f"{frame}.dropna()"
        ways.append(f"keep the {whole_rows.sum()} complete rows, with {how}")
    if whole_columns.mean() > whole_rows.mean():
        ways.append(f"drop those columns, with {frame}.dropna(axis='columns')")
    has_fractions = table.weights is not None and np.any(table.weights % 1)
    can_infer = is_finite.sum(axis=0).min() >= _ENOUGH_VALUES and not has_fractions
    if allow_missing is False and can_infer and not has_infinities:
        ways.append(
            "integrate over the gaps, with missing='infer' and any prior but "
            "AdaptiveSpectrum"
        )
    advice = f"Nothing is filled in or dropped for you: {'; or '.join(ways)}."
    is_last_empty = np.isnan(table.values[:, -1]).all()
    if is_last_empty and table.labels is not None and not are_positions(table.rows):
        advice += (
            " But if the file's lines end in a separator that its header lacks, pandas "
            "has moved each column to the left: give pandas.read_csv index_col=False."
        )
    return advice


def _aligned_weights(given: Any, rows: Any, labelled: bool, what: str) -> Array | None:
    """One weight for each row of the table, in its order."""
    if given is None:
        return None
    is_dict = isinstance(given, Mapping)
    given = as_pandas(given)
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
                f"sample_weight is {fault} for {name_rows(rows[found])}. A weight is "
                "the number of times that a row counts; 0 leaves it out."
            )
    return None if np.all(weights == 1) else weights
