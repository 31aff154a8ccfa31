"""The empty columns that spreadsheets leave beside a table."""

import re
from typing import Any

import numpy as np

from hiwcov.data.labels import is_pandas, name_columns
from hiwcov.exceptions import warn

# What pandas and Polars call a column whose header is empty.
_NO_NAME = re.compile(r"\s*(\.\d+)?|Unnamed: \d+(_level_\d+|\.\d+)?|_duplicated_\d+")


def without_blank_columns(table: Any, what: str = "X") -> Any:
    """Skip the columns with neither a name nor a value, as spreadsheets leave them."""
    if not is_pandas(table, "DataFrame"):
        return table
    blank = [
        j
        for j, label in enumerate(table.columns.tolist())
        if _is_unnamed(label) and _is_blank(table.iloc[:, j])
    ]
    if len(blank) in (0, table.shape[1]):
        return table
    warn(f"Skipped blank, unnamed {name_columns(table.columns, blank)} of {what}.")
    return table.iloc[:, np.delete(np.arange(table.shape[1]), blank)]


def _is_unnamed(label: Any) -> bool:
    if isinstance(label, tuple):  # a header of several rows repeats its upper levels
        return _is_unnamed(label[-1])
    if isinstance(label, str):
        return bool(_NO_NAME.fullmatch(label))
    import pandas as pd

    return bool(pd.isna(label))


def _is_blank(column: Any) -> bool:
    return all(isinstance(cell, str) and not cell.strip() for cell in column.dropna())
