"""Column labels: named in messages, put back on results, and used to align inputs."""

from collections.abc import Iterable, Mapping
from typing import Any

from hiwcov.exceptions import warn
from hiwcov.numerics import Array

_MOST_NAMED = 10


def is_pandas(value: Any, kind: str) -> bool:
    """Test for a pandas class, without importing pandas."""
    return _is_instance(value, "pandas", kind)


def _is_instance(value: Any, package: str, kind: str) -> bool:
    # Not through sys.modules, where another thread may have left a half-imported module.
    return any(
        base.__name__ == kind and base.__module__.partition(".")[0] == package
        for base in type(value).__mro__
    )


def as_pandas(value: Any) -> Any:
    """A dict or a labelled xarray as a Series or DataFrame; all else as it is."""
    if _is_instance(value, "xarray", "DataArray"):
        is_labelled = value.ndim in (1, 2) and value.dims[-1] in value.indexes
        return value.to_pandas() if is_labelled else value.to_numpy()
    if isinstance(value, Mapping):
        import pandas as pd

        return pd.Series(dict(value))
    return value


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


def name_rows(names: Iterable[Any]) -> str:
    """``"row 3"`` or ``"rows 3, 7"``."""
    texts = [str(name) for name in names]
    return ("row " if len(texts) == 1 else "rows ") + listed(texts)


def distinct_names(index: Any) -> Any:
    """The rows' labels, with the position of each whose label is blank or shared."""
    is_blank = index.to_frame(index=False).isna().all(axis=1).to_numpy()
    if index.is_unique and not is_blank.any():
        return index
    names = index.to_numpy(dtype=object, copy=True)
    for k in (index.duplicated(keep=False) | is_blank).nonzero()[0]:
        names[k] = f"at position {k}" if is_blank[k] else f"{names[k]} at position {k}"
    return names


def check_unique(labels: Any, what: str, each: str = "variable") -> None:
    """Refuse labels that would make a result ambiguous."""
    if not labels.is_unique:
        repeated = listed(map(repr, labels[labels.duplicated()].unique().tolist()))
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
        return pd.Series(values, index=labels, copy=False)
    return pd.DataFrame(values, index=labels, columns=labels, copy=False)


def label_order(given: Any, labels: Any, what: str, each: str = "variable") -> Any:
    """Positions that put ``given`` in the order of ``labels``; the sets must match."""
    check_unique(given, what, each)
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
            f"The labels of {what} do not match the {each}s "
            f"({'; '.join(problems)}). Give one entry for each {each}."
        )
    return given.get_indexer(labels)


def are_positions(labels: Any) -> bool:
    """Whether the labels are 0, 1, …, in any order."""
    return set(labels.tolist()) == set(range(len(labels)))


def position_order(given: Any, what: str, strict: bool) -> Any:
    """As ``label_order``, for variables that have only their positions as labels."""
    if are_positions(given):
        return given.argsort()
    problem = (
        f"The labels of {what} ({listed(map(repr, given.tolist()))}) cannot be "
        "aligned, since the variables have none"
    )
    way_out = (
        f"Give the variables labels with a DataFrame, or pass {what} as an array in "
        "their order."
    )
    if strict:
        raise ValueError(f"{problem}. {way_out}")
    warn(f"{problem}, so they are taken in order. {way_out}")
    return slice(None)
