"""What the rows say of the model, which S alone cannot. They are read once, not kept."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hiwcov.checks.dependence import HARMLESS, Dependence, find_dependence
from hiwcov.checks.tails import excess_spread, find_extreme
from hiwcov.data.labels import column_name
from hiwcov.data.observations import Observations
from hiwcov.data.scatter import Scatter
from hiwcov.model.inference import Inference
from hiwcov.model.prior import Prior
from hiwcov.numerics.types import Array

# A row with less than this share of the mean weight has been all but dropped.
_NEGLIGIBLE_WEIGHT = 0.01
# The fewest rows with which every prior has a posterior mean, and some to spare.
_LEAST_WORTH = 4.5


@dataclass(frozen=True)
class RowReport:
    """The warnings about the rows, and what the checks of the prior must allow for."""

    problems: dict[str, str] = field(default_factory=dict)
    #: What the rows are worth, if they are dependent or weighted.
    worth: float = np.inf
    #: The columns that owe most of their variance to one wild value.
    spoilt: tuple[int, ...] = ()


def check_rows(
    table: Observations,
    scatter: Scatter,
    prior: Prior,
    inference: Inference,
    gaussian: Array | None,
) -> RowReport:
    """Check that the rows are independent, and that the tails of ``gaussian`` are light.

    That is the table with any gaps filled, or None if the model has heavy tails.
    """
    values, names, weights = table.values, table.rows, table.weights
    counted = distinct = float(len(values))
    if weights is not None:
        counted, relative = float(weights.sum()), weights / weights.mean()
        distinct = len(values) / float((relative**2).mean())  # Kish's formula
        if not (kept := relative > _NEGLIGIBLE_WEIGHT).all():
            values, names = values[kept], names[kept]
            gaussian = None if gaussian is None else gaussian[kept]
    problems, spoilt = {}, ()
    dependence = find_dependence(values)
    inflation = dependence.inflation if dependence else 1.0
    worth = max(distinct / inflation, _LEAST_WORTH)
    if dependence and counted > HARMLESS * worth:
        share = float(f"{worth / counted:.2g}")
        lighter = replace(scatter, n=share * counted - 1, is_weighted=True)
        if inference.rows is not None or not prior.takes_weighted(lighter):
            remedy = f"keep one row in {math.ceil(1.5 * inflation)}"
        elif weights is None:
            remedy = f"pass sample_weight={share}"
        else:
            remedy = f"multiply sample_weight by {share}"
        problems["dependence"] = _dependence(
            dependence, len(table.values), worth, remedy
        )
    if gaussian is not None and (extreme := find_extreme(gaussian, inflation)):
        spoilt = tuple(extreme.spoilt.tolist())
        excess = None if spoilt else excess_spread(gaussian, inflation)
        if excess or extreme.is_wild:
            remedy = 'pass tails="student"'
            if inference.beta_quantile is None:
                remedy += " with one of the paper's priors"
            if weights is not None and np.any(weights % 1):
                remedy += " and no fractional sample_weight"
            row, column = (
                _row_name(names[extreme.row]),
                column_name(table.labels, extreme.column),
            )
            problems["tails"] = _tails(extreme.distance, excess, row, column, remedy)
    regular = not dependence and weights is None
    return RowReport(problems, np.inf if regular else worth, spoilt)


def rounded(value: float) -> str:
    """Two significant digits, as a message shows them."""
    value = float(f"{value:.2g}")
    return f"{value:,.0f}" if 100 <= value < 1e7 else f"{value:g}"


def _row_name(label: Any) -> str:
    if isinstance(label, str):
        return repr(str(label))
    return str(label).removesuffix(" 00:00:00")


def _dependence(found: Dependence, count: int, worth: float, remedy: str) -> str:
    evidence = (
        f"The rows depend on their neighbours (autocorrelation "
        f"{found.autocorrelation:.2f} at lag {found.lag})"
    )
    groups = "if they are sorted by group, subtract each group's mean."
    if found.wanders:
        return (
            f"{evidence} and look like levels, not changes. If they are prices or totals, "
            f"fit their returns or differences; if they are a stable series, {remedy}; "
            f"{groups}"
        )
    return (
        f"{evidence}. If they are a series, the {count:,} are worth about {rounded(worth)} "
        f"independent rows, so {remedy}; {groups}"
    )


def _tails(
    distance: float, excess: float | None, row: str, column: str, remedy: str
) -> str:
    if np.isinf(distance):
        return (
            f"Column {column} is constant but for row {row}, which no Gaussian is. Correct "
            "that value if it is an error, or drop the column."
        )
    value = (
        f"{row} lies {rounded(distance)} standard deviations from the rest of "
        f"column {column}"
    )
    if not excess:
        return f"Row {value}. Correct that value if it is an error, or {remedy}."
    return (
        f"The tails are heavy: the rows' squared distances from the mean vary "
        f"{rounded(excess)} times as much as Gaussian rows' would, and row {value}. "
        f"Look for errors, and {remedy}."
    )
