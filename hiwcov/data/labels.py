"""Column labels: named in messages, put back on results, and used to align inputs.

pandas is imported when it is first needed, which keeps ``import hiwcov`` quick.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from hiwcov.exceptions import warn
from hiwcov.numerics import Array

_MOST_NAMED = 10


def is_pandas(value: Any, kind: str) -> bool:
    """Whether ``value`` is of the pandas class that is called ``kind``."""
    import pandas as pd

    return isinstance(value, getattr(pd, kind))


def as_pandas(value: Any) -> Any:
    """A dict, or another library's labelled data, as pandas; all else as it is."""
    import pandas as pd

    if isinstance(value, Mapping):
        return pd.Series(value)
    library = type(value).__module__.partition(".")[0]
    if library == "polars":  # its own to_pandas needs PyArrow
        return (
            pd.DataFrame(value.to_dict()) if len(value.shape) == 2 else value.to_numpy()
        )
    return value.to_pandas() if library in ("xarray", "pyarrow") else value


def column_name(labels: Any, position: int) -> str:
    """A column as a message shows it: its label, or else its position."""
    return repr(position if labels is None else labels[[position]].item())


def listed(items: Iterable[Any]) -> str:
    """Join ``items``, and count those past the first few."""
    texts = list(map(str, items))
    more = len(texts) - _MOST_NAMED
    return ", ".join(texts[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def name_columns(labels: Any, positions: Iterable[Any]) -> str:
    """``"column 3"`` or ``"columns 'a', 'b'"``."""
    names = [column_name(labels, int(j)) for j in positions]
    return ("column " if len(names) == 1 else "columns ") + listed(names)


def name_rows(names: Any) -> str:
    """``"row 3"`` or ``"rows 3, 7"``."""
    return ("row " if len(names) == 1 else "rows ") + listed(names)


def check_unique(labels: Any, what: str, each: str = "variable") -> None:
    """Refuse labels that would make a result ambiguous."""
    if not labels.is_unique:
        repeated = listed(map(repr, labels[labels.duplicated()].unique()))
        raise ValueError(
            f"Duplicate labels in {what}: {repeated}. Rename them so that each "
            f"{each} has its own."
        )


def labelled(values: Array, labels: Any) -> Any:
    """A vector as a Series and a matrix as a DataFrame, if there are labels."""
    if labels is None:
        return values
    import pandas as pd

    if values.ndim == 1:
        return pd.Series(values, labels, copy=False)
    return pd.DataFrame(values, labels, labels, copy=False)


def label_order(given: Any, labels: Any, what: str, each: str = "variable") -> Any:
    """Positions that put ``given`` in the order of ``labels``; the sets must match."""
    check_unique(given, what, each)
    missing = listed(map(repr, labels[~labels.isin(given)]))
    unknown = listed(map(repr, given[~given.isin(labels)]))
    if missing or unknown:
        raise ValueError(
            f"The labels of {what} do not match the {each}s (missing: "
            f"{missing or 'none'}; unknown: {unknown or 'none'}). Give one entry for "
            f"each {each}."
        )
    return given.get_indexer(labels)


def are_positions(labels: Any) -> bool:
    """Whether the labels are 0, 1, …, in any order."""
    return set(labels) == set(range(len(labels)))


def position_order(given: Any, what: str, strict: bool) -> Any:
    """As ``label_order``, for variables that have only their positions as labels."""
    if are_positions(given):
        return given.argsort()
    problem = (
        f"The labels of {what} ({listed(map(repr, given))}) cannot be aligned, since "
        "the variables have none. Give the variables labels with a DataFrame, or pass "
        "an array in their order."
    )
    if strict:
        raise ValueError(problem)
    warn(f"{problem} Here they are taken in order.")
    return slice(None)
