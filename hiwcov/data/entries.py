"""Convert a column of arbitrary objects to numbers, or say what it holds instead."""

import datetime
import re
from typing import Any

import numpy as np

from hiwcov.numerics import Array

_DATE_TEXT = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?")
#: Ends the refusal of a column that labels the rows.
LABEL_ADVICE = " Drop such a column, or make it the index."
#: Ways of typing a number that pandas does not read, each with the substitution that
#: undoes it, in the order in which they must be undone.
_HABITS = {
    "a currency or percent sign": (r"\s*[$€£¥%]\s*", ""),
    "brackets for a minus sign": (r"^\s*\((.*)\)\s*$", r"-\1"),
    "a Unicode minus sign or a dash": (r"[\u2010-\u2015\u2212]", "-"),
    "a minus sign at the end": (r"^(.*\d)-$", r"-\1"),
    "spaces or apostrophes among its digits": (r"(\d)[\s'\u2019](?=\d{3}\b)", r"\1"),
}
_COMMA_FOR_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?")
_POINT_FOR_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?")


def to_floats(entries: Any, where: str) -> Array:
    """A vector in float64, with NaN where it is missing. Text is never parsed."""
    if np.ma.isMaskedArray(entries):
        values = to_floats(entries.data, where)
        return np.where(np.ma.getmaskarray(entries), np.nan, values)
    if entries.dtype.kind in "biuf":
        return entries.astype(np.float64, copy=False)
    import pandas as pd

    present = ~pd.isna(entries)
    if any(isinstance(entry, str | bytes) for entry in entries):
        raise ValueError(f"{where} {_explain_text(entries[present])}")
    values = np.full(len(entries), np.nan)
    times = datetime.date, datetime.time, datetime.timedelta, pd.Period
    numpy_times = np.datetime64, np.timedelta64
    if any(isinstance(entry, times + numpy_times) for entry in entries[present]):
        raise ValueError(f"{where} holds dates or times.{LABEL_ADVICE}")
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


def separator_advice(separator: str) -> str:
    """What to do about a file whose lines were not split at ``separator``."""
    option = r"r'\s+'" if separator == " " else repr(separator)
    return (
        "The likely cause is a file read with the wrong separator: give "
        f"pandas.read_csv sep={option}, and decimal=',' if its numbers have decimal "
        "commas."
    )


def _explain_text(entries: Any) -> str:
    """Quote a cell at fault, with its cause and the way out."""
    cells = [e.decode("latin-1") if isinstance(e, bytes) else str(e) for e in entries]
    if _DATE_TEXT.fullmatch(cells[0].strip()):
        return f"holds dates as text, such as {cells[0]!r}.{LABEL_ADVICE}"
    words = [cell for cell in dict.fromkeys(cells) if not _is_typed_number(cell)]
    if not words:
        return f"holds numbers read as text, such as {_explain_numbers(cells)}"
    for word in words:
        if separator := _separator_in(word):
            return f"holds text such as {word!r}. {separator_advice(separator)}"
    if len(words) < len(set(cells)):
        return (
            f"holds numbers mixed with text, such as {words[0]!r}. If that marks a "
            f"missing value, give pandas.read_csv na_values={words[:10]!r}. If it is "
            "part of a header or a footer, see skiprows= and skipfooter=. Otherwise "
            "correct the cell."
        )
    return f"holds text, such as {words[0]!r}.{LABEL_ADVICE}"


def _explain_numbers(cells: list[str]) -> str:
    """The habits that keep these numbers from being read, and the code that reads them."""
    found = []
    code = ""
    plain = cells
    for habit, (pattern, replacement) in _HABITS.items():
        typed = [c for c, p in zip(cells, plain, strict=True) if re.search(pattern, p)]
        if typed:
            found.append(f"{typed[0]!r}, with {habit}")
            code += _replacing(pattern, replacement)
            plain = [re.sub(pattern, replacement, cell) for cell in plain]
    with_commas = [cell.strip() for cell in plain if "," in cell]
    if not with_commas:
        found = found or [repr(cells[0])]
        return f"{', and '.join(found)}. Convert it with {code}.astype(float)."

    # Each reading of the commas, as options of read_csv and as substitutions.
    readings = {}
    if all(_COMMA_FOR_THOUSANDS.fullmatch(cell) for cell in with_commas):
        readings["a thousands separator"] = ("thousands=','", _replacing(",", ""))
    if any(_POINT_FOR_THOUSANDS.fullmatch(cell) for cell in with_commas):
        both = _replacing(r"\.", "") + _replacing(",", ".")
        readings["a decimal comma"] = ("decimal=',', thousands='.'", both)
    elif all(_is_float(cell.replace(",", ".")) for cell in with_commas):
        # read_csv takes one decimal mark, so it cannot read a column that has both.
        options = "" if any("." in cell for cell in plain) else "decimal=','"
        readings["a decimal comma"] = (options, _replacing(",", "."))
    example = next(cell for cell in cells if "," in cell)
    if not readings:
        return (
            f"{example!r}. Some of its commas mark decimals and others thousands: "
            "type all the numbers in one way."
        )
    ways_out = [
        f"For {reading}, convert it with {code}{commas}.astype(float)."
        if found or not options
        else f"For {reading}, give pandas.read_csv {options}."
        for reading, (options, commas) in readings.items()
    ]
    found.append(f"{example!r}, with {' or '.join(readings)}")
    return f"{', and '.join(found)}. {' '.join(ways_out)}"


def _replacing(pattern: str, replacement: str) -> str:
    return f'.replace(r"{pattern}", r"{replacement}", regex=True)'


def _is_typed_number(cell: str) -> bool:
    for pattern, replacement in _HABITS.values():
        cell = re.sub(pattern, replacement, cell)
    cell = cell.strip()
    is_grouped = _COMMA_FOR_THOUSANDS.fullmatch(cell) or (
        "," in cell and _POINT_FOR_THOUSANDS.fullmatch(cell)
    )
    return bool(is_grouped) or _is_float(cell.replace(",", "."))


def _is_float(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True


def _separator_in(cell: str) -> str | None:
    """The character at which ``cell`` should have been split, if it is part of a line."""
    for separator in ";\t|":
        if separator in cell and any(map(_is_typed_number, cell.split(separator))):
            return separator
    for separator, parts in (" ", cell.split()), (",", cell.split(",")):
        if len(parts) > 1 and all(map(_is_typed_number, parts)):
            return separator
    return None
