"""Refuse what is numbers, but no table of measurements. Each sign of that has one rule."""

import re
from typing import Any, NoReturn

import numpy as np

from hiwcov.data.labels import name_columns
from hiwcov.numerics import Array

# A name with the word "id" in it, as in "ID no.", "patient_id" and "PatientID".
_ID = re.compile(r"(?i:(\b|_)(patient|subject|usubj|sample)?id(\b|_))|[a-z]I[Dd]\b")
_TOTAL = re.compile(r"(?i)\W*(grand )?(totals?|sum)\W*")
# This many rows show a numbering or a lost header, however long the table is.
_ROWS_READ = 100
# In fewer rows, small counts often count up, or add up, by chance.
_FEWEST_ROWS = 6


def refuse(reason: str) -> NoReturn:
    """Every such refusal names the way through."""
    raise ValueError(f"{reason} If you meant it as it is, pass check_table=False.")


def check_measurements(values: Array, labels: Any, rows: Any, what: str) -> None:
    """Refuse a table at the first sign that it holds something else."""
    head = values[:_ROWS_READ]
    if _is_symmetric(values):
        refuse(
            f"{what} is square and symmetric, like a covariance matrix, where rows of "
            "observations are due. For the covariance matrix of n rows, use "
            "hiwcov.fit_scatter((n - 1) * matrix, n - 1)."
        )
    is_id = _counts_rows(head)
    if labels is not None:
        names = list(map(str, labels))
        if len(names) == 1 and re.search("[;\t|]", names[0]):
            refuse(
                f"{what} has the one column {names[0]!r}, so its file was not split at "
                "its separator. Give pandas.read_csv sep=';', or whichever it has, and "
                "decimal=',' for decimal commas."
            )
        # A text file gives its names as text, so labels that are integers were chosen.
        if labels.dtype.kind not in "iu" and _is_a_row(names, head):
            refuse(
                f"The column names of {what} look like a row of its data, which would "
                "be lost. If the file has no header, give pandas.read_csv header=None."
            )
        is_id |= [_ID.search(name) is not None for name in names]
    is_id &= ~np.any(head % 1 > 0, axis=0)
    if is_id.any():
        refuse(
            f"In {what}, the whole numbers of {name_columns(labels, is_id.nonzero()[0])} "
            "seem to label the rows, as IDs or years do. Drop such a column, or make it "
            "the index, with index_col= in pandas.read_csv."
        )
    sums = values.sum(axis=0)
    for end, others in (-1, values[:-1]), (0, values[1:]):
        if _TOTAL.fullmatch(str(rows[end])) or _is_total(values[end], others, sums):
            refuse(
                f"Row {rows[end]} of {what} holds the totals of the others. Drop it."
            )


def _is_symmetric(values: Array) -> bool:
    """Zeros and ones are left out, as a few such rows are often symmetric by chance."""
    return (
        len(values) == values.shape[1] > 1
        and np.allclose(values, values.T, rtol=1e-6, atol=0)
        and not np.isin(values, (0, 1)).all()
    )


def _counts_rows(values: Array) -> Array:
    """Whether each column rises at every row, or falls, and mostly by exactly one.

    A sorted measurement does not, since values that are so close together have ties.
    """
    steps = np.diff(values, axis=0)
    is_in_order = (steps > 0).all(axis=0) | (steps < 0).all(axis=0)
    ones = (abs(steps) == 1).sum(axis=0)
    return is_in_order & (ones >= max(_FEWEST_ROWS - 1, 0.75 * len(steps)))


def _is_a_row(names: list[str], values: Array) -> bool:
    """Whether most names are numbers that lie in or near the ranges of their columns.

    Names that rise, as maturities and wavelengths do, are honest unless every row rises.
    """
    import pandas as pd

    # pandas puts ".1" after a name that repeats, and keeps a decimal comma.
    texts = [".".join(re.split("[.,]", name)[:2]) for name in names]
    row = pd.to_numeric(texts, errors="coerce")
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    is_near = abs(row - (low + high) / 2) <= high - low
    is_a_scale = np.all(np.diff(row) > 0) and not np.all(np.diff(values) > 0)
    return bool(is_near.mean() > 0.6 and not is_a_scale)


def _is_total(row: Array, others: Array, sums: Array) -> bool:
    """Whether a row is the sum of the others, to within the 1% that rounding may cost.

    Sparse counts are so by chance, so two of its entries must also be unlike any other in
    their columns. ``sums`` are of all the rows, this one included.
    """
    return (
        len(others) >= _FEWEST_ROWS - 1
        and not np.any(abs(sums - 2 * row) > abs(row) / 100)
        and np.sum((row != 0) & (abs(others - row) > 0).all(axis=0)) >= 2
    )
