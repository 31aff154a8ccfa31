"""Turn whatever a user passes into finite float64 values, or say why it cannot be."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from hiwcov.data.entries import to_floats
from hiwcov.data.labels import (
    as_pandas,
    check_unique,
    column_name,
    is_pandas,
    label_order,
    listed,
    name_columns,
    position_order,
)
from hiwcov.exceptions import warn
from hiwcov.numerics import Array

# What pandas and Polars call a column whose header is empty.
_NO_NAME = re.compile(r"\s*|nan|None|Unnamed: \d+|_duplicated_\d+")
# What they and Arrow call an index with no name that was saved with its table.
_SAVED_INDEX = re.compile(r"|Unnamed: 0(\.\d+)?|__index_level_\d+__")


def as_table(data: Any, what: str = "X") -> Any:
    """A DataFrame if ``data`` has labels, and else a 2-D array. No entry is converted."""
    import pandas as pd

    # A dict is no table, and one kind of sparse matrix is a dict.
    table = data if isinstance(data, Mapping) else as_pandas(data)
    if isinstance(table, list | tuple):
        if any(isinstance(row, pd.Series | dict) for row in table):
            table = pd.DataFrame(map(as_pandas, table))  # aligns the rows by label
        else:
            # As objects, since one string would turn every column into text.
            table = np.ma.array(table, object)
    elif not isinstance(table, pd.DataFrame):
        table = np.asanyarray(table)
        if table.dtype.names:
            table = pd.DataFrame(table)
    if table.ndim != 2:
        raise ValueError(
            f"{what} must be a 2-D table, with a row for each observation and a column "
            f"for each variable; got {type(data).__name__} of shape {table.shape}. "
            "Reshape your data: the rows must be equally long, one variable is "
            "X.reshape(-1, 1), a sparse matrix needs X.toarray(), and a file must first "
            "be read, as by pandas.read_csv."
        )
    if isinstance(table, pd.DataFrame):
        table = _without_stray_columns(table, what)
    if 0 in table.shape:
        raise ValueError(
            f"{what} is empty: it has 0 {'feature' if len(table) else 'sample'}(s) "
            f"(shape={table.shape}) while a minimum of 1 is required."
        )
    return table


def _without_stray_columns(frame: Any, what: str) -> Any:
    """Skip the columns with neither a name nor a value, and saved row numbers."""
    stray = [
        j
        for j, name in enumerate(map(str, frame.columns))
        if (_NO_NAME.fullmatch(name) and frame.iloc[:, j].isna().all())
        or (_SAVED_INDEX.fullmatch(name) and frame.dtypes.iloc[j].kind in "iu")
    ]
    if not stray:
        return frame
    warn(
        f"Skipped unnamed {name_columns(frame.columns, stray)} of {what}, as blank or as "
        "the saved labels of the rows. Give such a column a name if it is a variable."
    )
    return frame.drop(columns=frame.columns[stray])


def convert_table(data: Any, what: str) -> tuple[Array, Any]:
    """A table's values in float64, with NaN where they are missing, and its labels."""
    labels = getattr(data, "columns", None)
    if labels is not None:
        check_unique(labels, what)
    return np.ascontiguousarray(to_floats(data, what)), labels


def check_finite(
    values: Array, labels: Any, what: str, way_out: str, allow_missing: bool = False
) -> None:
    """Refuse infinite and missing values, and count them by column."""
    if np.isfinite([values.min(), values.max()]).all():
        return
    faults = np.isinf(values) if allow_missing else ~np.isfinite(values)
    found = [
        f"column {column_name(labels, j)} has {count}"
        for j, count in enumerate(faults.sum(axis=0))
        if count
    ]
    if found:
        kind = "infinite" if allow_missing else "missing (NaN) or infinite"
        raise ValueError(
            f"{what} has {kind} values in its {len(values)} rows: {listed(found)}. "
            f"{way_out}"
        )


def read_table(data: Any, what: str = "X") -> tuple[Array, Any]:
    """Check a table, and give its values in float64 and its labels."""
    table = convert_table(as_table(data, what), what)
    check_finite(*table, what, "Each entry must be a finite number.")
    return table


def is_one_row(data: Any) -> bool:
    """Whether ``data`` is a single vector, and not a table."""
    if isinstance(data, list | tuple) and data:
        return np.ndim(as_pandas(data[0])) == 0
    return np.ndim(as_pandas(data)) == 1


def read_rows(
    data: Any, labels: Any, p: int, what: str, *, strict: bool = False
) -> Array:
    """Read one row, or a table of rows, over the ``p`` variables of a fit.

    Variables with no labels are known by their positions. Names in ``data`` cannot be
    aligned with those: they are refused in a dict or if ``strict``, and otherwise taken
    in order with a warning, as scikit-learn takes them.
    """
    strict = strict or isinstance(data, Mapping)
    data = as_pandas(data)
    if is_pandas(data, "Series"):
        data = data.to_frame().T
    elif is_one_row(data):
        data = np.ma.atleast_2d(data)
    values, given = read_table(data, what)
    if given is not None and labels is not None:
        return values[:, label_order(given, labels, what)]
    if values.shape[1] != p:
        raise ValueError(
            f"{what} must have one entry for each of the {p} variables; got "
            f"{values.shape[1]}."
        )
    return values if given is None else values[:, position_order(given, what, strict)]


def read_vector(
    data: Any, labels: Any, p: int, what: str, *, strict: bool = True
) -> Array:
    """Read one number for each of the ``p`` variables of a fit, as ``read_rows`` does."""
    rows = read_rows(data, labels, p, what, strict=strict)
    if len(rows) != 1:
        raise ValueError(f"{what} must be one vector; got {len(rows)} rows.")
    return rows[0]
