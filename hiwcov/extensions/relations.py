"""Find the exact linear relations among the columns of a table that has gaps."""

from collections.abc import Iterator

import numpy as np

from hiwcov.data.collinearity import independent_columns
from hiwcov.numerics import Array, Indices
from hiwcov.numerics.eigen import RANK_TOLERANCE

# Past this many columns, relations are sought in the complete rows alone.
_MOST_SEARCHED = 100
# A relation must hold in this many more rows than it has terms.
_SPARE_ROWS = 3


def relations_despite_gaps(values: Array, has_level: bool) -> Array:
    """Rows (c, level) with c @ x = level in every row where all of c's columns are seen.

    They are sought in the complete rows. If those are too few, each column is tried with
    as many of its nearest partners as leave enough rows. That can miss a relation, which
    then shows as a chain that collapses.
    """
    rows, p = values.shape
    seen = ~np.isnan(values)
    sizes = np.sqrt(np.nanmean(values**2, axis=0))
    varying = np.flatnonzero(sizes)
    scores = values / np.where(sizes > 0, sizes, 1)
    groups = [varying]
    if seen[:, varying].all(axis=1).sum() < len(varying) + _SPARE_ROWS:
        groups = []
        if len(varying) <= min(rows, _MOST_SEARCHED):
            groups = [varying[group] for group in _partners(scores[:, varying])]
    found = [row for group in groups for row in _relations(scores, group, has_level)]
    relations = np.reshape(found, (-1, p + 1))
    relations[:, varying] /= sizes[varying]
    return relations


def _partners(scores: Array) -> list[Indices]:
    """Each column, then the others in order of partial correlation, while rows last."""
    p = scores.shape[1]
    seen = ~np.isnan(scores)
    filled = np.nan_to_num(scores - np.nanmean(scores, axis=0))
    precision = np.linalg.inv(filled.T @ filled / len(filled) + 1e-3 * np.eye(p))
    groups = []
    for order in np.argsort(-np.abs(precision) / np.sqrt(np.diag(precision)), axis=1):
        counts = np.logical_and.accumulate(seen[:, order], axis=1).sum(axis=0)
        groups.append(order[counts >= np.arange(1, p + 1) + _SPARE_ROWS])
    return [group for group in groups if len(group) > 1]


def _relations(scores: Array, group: Indices, has_level: bool) -> Iterator[Array]:
    """The relations among these columns that hold in enough rows to matter."""
    rows, p = scores.shape
    block = scores[:, group][~np.isnan(scores[:, group]).any(axis=1)]
    block = block - has_level * block.mean(axis=0)
    root = np.asarray(np.linalg.qr(block / np.sqrt(len(block)), mode="r"))
    sources = independent_columns(root)
    for j in np.setdiff1d(np.arange(len(group)), sources):
        slopes = np.zeros(p)
        slopes[group[sources]] = np.linalg.lstsq(root[:, sources], root[:, j])[0]
        slopes[group[j]] = -1
        slopes[slopes**2 < 100 * RANK_TOLERANCE] = 0
        terms = np.flatnonzero(slopes)
        sums = scores[:, terms] @ slopes[terms]
        sums = sums[~np.isnan(sums)]
        level = has_level * sums.mean()
        # A relation that few rows show may be chance, and leaves the posterior proper.
        matters = len(sums) >= min(rows / 2, (len(terms) - 1) * (p - 1))
        if matters and np.mean((sums - level) ** 2) < 100 * RANK_TOLERANCE:
            yield np.append(slopes, level)
