"""What the rows say of the model, which S alone cannot. They are read once, not kept."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hiwcov.checks import tails
from hiwcov.checks.dependence import Dependence, find_dependence
from hiwcov.data.observations import Observations
from hiwcov.numerics import Array
from hiwcov.numerics.memory import batches

# A row with less than this share of the mean weight has been all but dropped.
_NEGLIGIBLE_WEIGHT = 0.01
# With n rows the posterior mean of a variance is n/(n - 3) times the sample's, or more.
#: So no variance is judged on fewer rows than this,
FEWEST_ROWS = 8
#: and no weight is advised that leaves fewer than this.
LEAST_WORTH = 12


@dataclass(frozen=True)
class RowReport:
    """The warnings about the model, and what the checks of the prior must allow for."""

    problems: dict[str, str] = field(default_factory=dict)
    #: What the rows are worth, if they are dependent or weighted.
    worth: float = np.inf
    #: The columns that owe most of their variance to one wild value.
    spoilt: tuple[int, ...] = ()
    #: False for a fit that was not diagnosed, or was saved by version 0.2 or earlier.
    covers_prior: bool = False

    @property
    def is_heavy(self) -> bool:
        return "tails" in self.problems


class RowEvidence(NamedTuple):
    """How the rows depart from independent Gaussian ones."""

    #: The rows whose weight is not negligible.
    table: Observations
    #: The total of their weights, and how many equal weights are as precise.
    counted: float
    distinct: float
    dependence: Dependence | None
    extreme: tails.Extreme | None
    #: The excess spread of the rows' distances, if it is beyond chance.
    excess: float | None
    #: 1 + κ if the tails are heavy beyond chance, and otherwise 1.
    kurtosis: float

    @property
    def is_heavy(self) -> bool:
        return bool(self.excess or (self.extreme and self.extreme.is_wild))

    def worth(self, with_tails: bool) -> float:
        """The number of independent rows, or of Gaussian ones too, that they equal."""
        inflation = self.dependence.inflation if self.dependence else 1.0
        if with_tails:
            inflation *= self.kurtosis
        return max(self.distinct / inflation, min(self.distinct, LEAST_WORTH))


def measure_rows(table: Observations, completed: Array | None = None) -> RowEvidence:
    """Test the rows as Gaussian ones. ``completed`` has a draw in each of their gaps."""
    values, weights = table.values, table.weights
    counted = distinct = float(len(values))
    if weights is not None:
        counted = float(weights.sum())
        relative = weights / weights.mean()
        distinct = len(values) / float((relative**2).mean())  # Kish's formula
        if not (kept := relative > _NEGLIGIBLE_WEIGHT).all():
            table = table.take(kept)
            completed = None if completed is None else completed[kept]
    dependence = find_dependence(table.values)
    inflation = dependence.inflation if dependence else 1.0
    extreme = tails.find_extreme(table.values, inflation)
    excess = None
    if extreme and not len(extreme.spoilt):
        whole = table.values if completed is None else completed
        excess = tails.excess_spread(whole, inflation)
    found = RowEvidence(table, counted, distinct, dependence, extreme, excess, 1.0)
    if not found.is_heavy:
        return found
    kurtosis = tails.kurtosis_inflation(table.values, table.weights)
    return found._replace(kurtosis=kurtosis)


def sample_variances(table: Observations, assume_centered: bool) -> tuple[Array, Array]:
    """Each column's variance over the values that were seen, and their total weight."""
    values = table.values
    weights = np.ones(len(values)) if table.weights is None else table.weights
    totals = weights @ ~np.isnan(values)
    if not assume_centered:
        values = values - np.nan_to_num(np.fmin.reduce(values))  # constants give zeros
        values -= weights @ np.nan_to_num(values) / totals.clip(1e-300)
    squares = weights @ np.nan_to_num(values) ** 2
    # Weights below 1 only discount the rows, whose mean still costs one of them.
    lost = (not assume_centered) * min(weights.mean(), 1)
    return squares / (totals - lost).clip(1e-300), totals


def never_together(values: Array) -> tuple[int, tuple[int, int]] | None:
    """How many pairs of columns share no row, and the first such pair."""
    seen = (~np.isnan(values)).astype(np.float32)
    is_sparse = 2 * seen.sum(axis=0) <= len(seen)  # as one column of each pair must be
    sparse = np.flatnonzero(is_sparse)
    count = 0.0
    first = None
    for batch in batches(len(sparse), seen.shape[1]):
        i, j = np.nonzero(seen[:, sparse[batch]].T @ seen == 0)
        count += len(j) - is_sparse[j].sum() / 2  # two sparse columns meet twice
        if first is None and len(i):
            first = int(sparse[batch][i[0]]), int(j[0])
    return first and (round(count), first)


def rounded(value: float) -> str:
    """Two significant digits, as a message shows them."""
    value = float(f"{value:.2g}")
    return f"{value:,.0f}" if 100 <= value < 1e7 else f"{value:g}"
