"""Column labels: named in messages, put back on results, and used to align inputs."""

import sys
from collections.abc import Iterable
from typing import Any

from hiwcov.numerics.types import Array

_MOST_NAMED = 10


def is_pandas(value: Any, kind: str) -> bool:
    """Test for a pandas class without paying for the import of pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, getattr(pandas, kind))


def column_name(labels: Any, position: int) -> str:
    """A column as a message shows it: its label, or else its position."""
    if labels is None:
        return str(position)
    return repr(labels[position : position + 1].tolist()[0])


def listed(items: Iterable[str]) -> str:
    """Join ``items``, and count those past the first few."""
    items = list(items)
    more = len(items) - _MOST_NAMED
    return ", ".join(items[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def name_columns(labels: Any, positions: Iterable[Any]) -> str:
    """``"column 3"`` or ``"columns 'a', 'b'"``."""
    names = [column_name(labels, int(j)) for j in positions]
    return ("column " if len(names) == 1 else "columns ") + listed(names)


def check_unique(labels: Any, what: str) -> None:
    """Refuse labels that would make a result ambiguous."""
    if not labels.is_unique:
        repeated = listed(map(repr, labels[labels.duplicated()].unique().tolist()))
        raise ValueError(
            f"Duplicate labels in {what}: {repeated}. Rename them so that each "
            "variable has its own."
        )


def labelled(values: Array, labels: Any) -> Any:
    """A vector as a Series and a matrix as a DataFrame, if there are labels."""
    if labels is None:
        return values
    import pandas as pd

    if values.ndim == 1:
        return pd.Series(values, index=labels, copy=False)
    return pd.DataFrame(values, index=labels, columns=labels, copy=False)


def label_order(given: Any, labels: Any, what: str) -> Any:
    """Positions that put ``given`` in the order of ``labels``; the sets must match."""
    check_unique(given, what)
    problems = [
        f"{kind}: {listed(map(repr, names.tolist()))}"
        for kind, names in [
            ("missing", labels[~labels.isin(given)]),
            ("unknown", given[~given.isin(labels)]),
        ]
        if len(names)
    ]
    if problems:
        raise ValueError(
            f"The labels of {what} do not match the variables "
            f"({'; '.join(problems)}). Give one entry for each variable."
        )
    return given.get_indexer(labels)
