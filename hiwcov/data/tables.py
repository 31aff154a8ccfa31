"""Turn whatever a user passes into finite float64 values, or say why it cannot be."""

import datetime
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hiwcov.data.labels import check_unique, column_name, is_pandas, label_order, listed
from hiwcov.numerics.types import Array

_DATE_TEXT = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?")
_NUMBER_TEXT = re.compile(r"[-+(]?[$€£]?\s*[\d.,' ]*\d[\d.,' ]*(e[-+]?\d+)?\s*[%€)]?")
_DATE_ADVICE = "Move dates to the index (index_col= in pandas.read_csv) or drop them."


class Table(NamedTuple):
    """Finite float64 values, which may share the caller's memory, and their labels."""

    values: Array
    labels: Any


def as_table(data: Any, what: str = "X") -> Any:
    """Give ``data`` a two-dimensional shape, without converting its entries yet."""
    if hasattr(data, "nnz"):
        raise TypeError(
            f"{what} is sparse, and a dense table is needed: pass {what}.toarray()."
        )
    if data is None or isinstance(data, str | bytes | Mapping | set):
        raise TypeError(
            f"{what} must be an array, a list of rows or a DataFrame; got "
            f"{type(data).__name__}. Build a pandas.DataFrame from it first."
        )
    if not is_pandas(data, "DataFrame"):
        data = _as_array_or_frame(data, what)
    if data.ndim != 2:
        raise ValueError(
            f"{what} must be a 2-D table with one row for each observation and one "
            f"column for each variable; got shape {data.shape}. Reshape your data: "
            "a single variable is X.reshape(-1, 1)."
        )
    if 0 in data.shape:
        unit = "feature(s)" if len(data) else "sample(s)"
        raise ValueError(
            f"{what} is empty: it has 0 {unit} (shape={data.shape}) while a "
            "minimum of 1 is required."
        )
    return data


def read_table(data: Any, what: str = "X") -> Table:
    """Check a table of observations and convert it to float64."""
    data = as_table(data, what)
    labels = data.columns if is_pandas(data, "DataFrame") else None
    if labels is None:
        values = _array_values(data, what)
    else:
        check_unique(labels, what)
        values = _frame_values(data, what)
    _check_finite(values, labels, what)
    return Table(np.ascontiguousarray(values), labels)


def read_rows(data: Any, labels: Any, p: int, what: str) -> Array:
    """Read one row, or a table of rows, over the ``p`` variables of a fit."""
    if is_pandas(data, "Series") or isinstance(data, Mapping):
        import pandas as pd

        data = pd.Series(data).to_frame().T
    elif np.ndim(data) == 1:
        data = data[None] if isinstance(data, np.ndarray) else [data]
    values, given = read_table(data, what)
    if given is not None and labels is not None:
        return values[:, label_order(given, labels, what)]
    if values.shape[1] != p:
        raise ValueError(
            f"{what} must have one entry for each of the {p} variables; got "
            f"{values.shape[1]}."
        )
    return values


def read_vector(data: Any, labels: Any, p: int, what: str) -> Array:
    """Read one number for each of the ``p`` variables of a fit."""
    rows = read_rows(data, labels, p, what)
    if len(rows) != 1:
        raise ValueError(f"{what} must be one vector; got {len(rows)} rows.")
    return rows[0]


def _as_array_or_frame(data: Any, what: str) -> Any:
    names = getattr(getattr(data, "dtype", None), "names", None)
    names = names or getattr(data, "column_names", getattr(data, "columns", None))
    if names is not None:  # a record array, or another library's data frame
        import pandas as pd

        return pd.DataFrame({name: data[name] for name in names})
    if not isinstance(data, list | tuple):
        return data if np.ma.isMaskedArray(data) else np.asarray(data)
    if any(is_pandas(row, "Series") for row in data):
        import pandas as pd

        return pd.DataFrame(list(data))  # aligns the rows by label
    try:
        masked = any(np.ma.isMaskedArray(row) for row in data)
        array = np.ma.array(data) if masked else np.asarray(data)
    except ValueError as error:
        raise ValueError(
            f"The rows of {what} differ in length; each needs one number for each "
            "variable."
        ) from error
    # One string turns a whole list into strings, which would hide the column at fault.
    return np.array(data, dtype=object) if array.dtype.kind in "US" else array


def _array_values(array: Any, what: str) -> Array:
    raw = np.asarray(np.ma.getdata(array))
    if raw.dtype.kind in "biuf":
        values = raw.astype(np.float64, copy=False)
    else:
        columns = [_column(c, f"Column {j} of {what}") for j, c in enumerate(raw.T)]
        values = np.column_stack(columns)
    return np.where(array.mask, np.nan, values) if np.ma.is_masked(array) else values


def _frame_values(frame: Any, what: str) -> Array:
    if all(dtype.kind in "biuf" for dtype in frame.dtypes):
        return frame.to_numpy(dtype=np.float64, na_value=np.nan)
    columns = []
    for j, (_, series) in enumerate(frame.items()):
        where = f"Column {column_name(frame.columns, j)} of {what}"
        if series.dtype.name == "category":
            raise ValueError(
                f"{where} is categorical. Drop it, or convert it with .astype(float) "
                "if its categories are measurements."
            )
        columns.append(_column(series.to_numpy(dtype=object), where))
    return np.column_stack(columns)


def _column(entries: Any, where: str) -> Array:
    """Convert a column of arbitrary objects; text is never parsed by guesswork."""
    texts = [entry for entry in entries if isinstance(entry, str | bytes)]
    if texts:
        raise ValueError(f"{where} {_explain_text(texts)}")
    return np.array([_number(entry, where) for entry in entries])


def _number(entry: Any, where: str) -> float:
    kind = type(entry).__name__
    if entry is None or entry is np.ma.masked or kind in ("NAType", "NaTType"):
        return np.nan
    times = datetime.date, datetime.time, datetime.timedelta
    if isinstance(entry, (*times, np.datetime64, np.timedelta64)) or kind == "Period":
        raise ValueError(f"{where} holds dates or times. {_DATE_ADVICE}")
    if isinstance(entry, complex | np.complexfloating):
        raise ValueError(
            f"Complex data not supported. {where} is complex: pass the real and "
            "imaginary parts as separate columns."
        )
    try:
        return float(entry)
    except OverflowError:
        return np.inf
    except (TypeError, ValueError) as error:
        raise TypeError(f"{where} must hold real numbers: {error}.") from error


def _explain_text(texts: list[Any]) -> str:
    texts = [t.decode("latin-1") if isinstance(t, bytes) else str(t) for t in texts]
    if _DATE_TEXT.fullmatch(texts[0].strip()):
        return f"holds dates as text, such as {texts[0]!r}. {_DATE_ADVICE}"
    words = [t for t in texts if not _NUMBER_TEXT.fullmatch(t.strip().lower())]
    if not words:
        example = next((t for t in texts if "," in t), texts[0])
        return (
            f"holds numbers read as text, such as {example!r}. The likely cause is a "
            "decimal comma, a thousands separator or a unit: see decimal= and "
            "thousands= in pandas.read_csv, or convert with pandas.to_numeric."
        )
    if len(words) < len(texts):
        return (
            f"holds numbers mixed with text, such as {words[0]!r}. The likely cause "
            "is a header row or a marker for missing values: see header= and "
            "na_values= in pandas.read_csv."
        )
    if ";" in words[0] or "\t" in words[0]:
        return (
            f"holds text such as {words[0]!r}. The likely cause is a file read with "
            "the wrong separator: see sep= in pandas.read_csv."
        )
    return (
        f"holds text, such as {words[0]!r}. If these are names or groups, drop the "
        "column or make it the index."
    )


def _check_finite(values: Array, labels: Any, what: str) -> None:
    if np.isfinite(values.min()) and np.isfinite(values.max()):
        return
    counts = {"missing": np.isnan(values).sum(0), "infinite": np.isinf(values).sum(0)}
    found = [
        f"column {column_name(labels, int(j))} has {count[j]} {kind}"
        for kind, count in counts.items()
        for j in np.flatnonzero(count)
    ]
    raise ValueError(
        f"{what} has NaN, infinite or masked values in its {len(values)} rows: "
        f"{listed(found)}. Nothing is filled in or dropped for you: remove those rows "
        "or columns (DataFrame.dropna), or impute them, first."
    )
