"""Convert a table's entries to float64, or say what they hold instead.

Text is never parsed, since only the user knows whether "1.234" is about one or a thousand.
"""

import re
from typing import Any

import numpy as np

from hiwcov.data.labels import name_columns
from hiwcov.numerics import Array

_LABELS = (
    "Drop a column that labels the rows, or make it the index, with index_col= in "
    "pandas.read_csv."
)
_TITLE = (
    "If the file has a title above its header, or a line of units below it, give "
    "pandas.read_csv skiprows=."
)
_MARKER = "If the text marks a missing value, give pandas.read_csv na_values=."

#: What a cell of text may look like, and the way out. The first that matches is taken.
_WAYS_OUT = {
    # One number, however it is typed.
    r"\W*\d+([.,'\u2019 \u00a0\u202f]\d{3})*([.,]\d+)?([eE].?\d+)?\W*": (
        "These are numbers that were not read as such. Give pandas.read_csv "
        "decimal=',' for decimal commas, and thousands='.' or thousands=',' if a mark "
        "separates the thousands. Remove any other signs, such as a currency's."
    ),
    # Several cells in one.
    r".*[;\t|].*|.*,.*,.*|.*\d,\W?\d.*": (
        "The lines of a file were not split at its separator: give pandas.read_csv "
        f"sep=';', or whichever it has. {_TITLE}"
    ),
    r".*": f"{_LABELS} {_MARKER} For notes under the table, give it skipfooter=.",
}
_STARTS_AS_A_NUMBER = re.compile(r"\W*\d")


def to_floats(table: Any, what: str) -> Array:
    """An array or a DataFrame in float64, with NaN where it is missing or masked."""
    if isinstance(table, np.ndarray) and table.dtype.kind in "biuf":
        return np.ma.filled(table.astype(float, copy=False), np.nan)
    import pandas as pd

    frame = pd.DataFrame(table)
    # From the right, since labels on the left would hide a title that spoils all columns.
    for j, dtype in reversed(list(enumerate(frame.dtypes))):
        if dtype.kind not in "biuf" and (fault := _fault(frame.iloc[:, j].dropna())):
            raise ValueError(f"In {what}, {name_columns(frame.columns, [j])} {fault}")
    return frame.to_numpy(na_value=np.nan).astype(float, copy=False)


def _fault(column: Any) -> str | None:
    """What keeps a column with no gaps from being numbers, with the way out."""
    import pandas as pd

    kind = pd.api.types.infer_dtype(column)
    if kind == "complex":
        return "is complex. Complex data not supported: pass the two parts as columns."
    if kind.startswith(("date", "time", "period", "categorical")):
        return f"holds {kind} values, which are no measurements. {_LABELS}"
    if not any(isinstance(cell, str | bytes) for cell in column):
        return None
    cells = column.astype(str)
    is_number = pd.to_numeric(cells, errors="coerce").notna()
    example = cells.iloc[is_number.argmin()]
    first, last = map(_STARTS_AS_A_NUMBER.match, cells.iloc[[0, -1]])
    if last and not first:
        return f"has the text {example!r} above its numbers. {_TITLE} {_MARKER}"
    form = next(form for form in _WAYS_OUT if re.fullmatch(form, example, re.DOTALL))
    return f"holds text, such as {example!r}. {_WAYS_OUT[form]}"
