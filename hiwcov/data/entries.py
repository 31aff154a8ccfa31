"""Convert a column of arbitrary objects to numbers, or say what it holds instead."""

import datetime
import re
from typing import Any

import numpy as np

from hiwcov.numerics.types import Array

_DATE_TEXT = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?")
_NUMBER_TEXT = re.compile(r"[-+(]?[$€£]?\s*[\d.,' ]*\d[\d.,' ]*(e[-+]?\d+)?\s*[%€)]?")
_DATE_ADVICE = "Move dates to the index (index_col= in pandas.read_csv) or drop them."


def to_floats(entries: Any, where: str) -> Array:
    """A vector in float64, with NaN where it is missing. Text is never parsed."""
    if np.ma.isMaskedArray(entries):
        values = to_floats(entries.data, where)
        return np.where(np.ma.getmaskarray(entries), np.nan, values)
    if entries.dtype.kind in "biuf":
        return entries.astype(np.float64, copy=False)
    import pandas as pd

    if texts := [entry for entry in entries if isinstance(entry, str | bytes)]:
        raise ValueError(f"{where} {_explain_text(texts)}")
    values, present = np.full(len(entries), np.nan), ~pd.isna(entries)
    times = datetime.date, datetime.time, datetime.timedelta, pd.Period
    if any(
        isinstance(e, (*times, np.datetime64, np.timedelta64)) for e in entries[present]
    ):
        raise ValueError(f"{where} holds dates or times. {_DATE_ADVICE}")
    values[present] = [_number(entry, where) for entry in entries[present]]
    return values


def _number(entry: Any, where: str) -> float:
    if entry is np.ma.masked:
        return np.nan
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
