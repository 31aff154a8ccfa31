"""The warnings of a fit that has Student-t rows or gaps."""

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from hiwcov.data.labels import name_columns, name_rows
from hiwcov.data.observations import Observations
from hiwcov.extensions import stand_in
from hiwcov.numerics.memory import batches

if TYPE_CHECKING:
    from hiwcov.posterior import Posterior

# No variance is judged on fewer rows than this.
_FEWEST_ROWS = 8
# The level at which weighted rows are not Gaussian, once a variance is off twofold.
_SHAPE_LEVEL = 0.2
# Shapiro and Wilk's test holds for no more rows than this.
_MOST_TESTED = 5000


def find_problems(posterior: "Posterior", table: Observations) -> dict[str, str]:
    """Each warning's name, and its message."""
    problems = {"gaps": _never_together(table)}
    if "nu" in posterior.chains:
        problems["wild rows"] = _wild_rows(posterior)
        problems["student"] = _misshapen_column(posterior, table)
    return {name: problem for name, problem in problems.items() if problem}


def _never_together(table: Observations) -> str | None:
    """Say so if two columns share no row."""
    seen = (~table.gaps).astype(np.float32)
    # One column of such a pair is at least half empty.
    sparse = np.flatnonzero(2 * seen.sum(axis=0) <= len(seen))
    for batch in batches(len(sparse), seen.shape[1]):
        for i, j in np.argwhere(seen[:, sparse[batch]].T @ seen == 0):
            pair = name_columns(table.labels, sorted([sparse[batch][i], j]))
            return (
                f"No row has values in both of {pair}. The correlation of any such pair "
                "comes from the prior and the other columns, and may be wrong however "
                "many rows there are. Add rows that have both, or drop one of the two."
            )
    return None


def _wild(posterior: "Posterior") -> tuple[str, ...]:
    found = posterior._inference.rows
    return found.wild if found else ()


def _wild_rows(posterior: "Posterior") -> str | None:
    if not _wild(posterior):
        return None
    # A row that a weight repeats is named once, and a date without its midnight.
    names = dict.fromkeys(name.removesuffix(" 00:00:00") for name in _wild(posterior))
    return (
        f"The fit sets {name_rows(names)} aside as wild, so its estimates are of the "
        "other rows; value_at_risk and expected_shortfall still count them. Correct or "
        "remove any that is an error. If such rows can recur and the covariance should "
        "count them, pass tails='gaussian'."
    )


def _misshapen_column(posterior: "Posterior", table: Observations) -> str | None:
    """Say so if a variance is off twofold, and the rows are not Student-t ones.

    The first is not enough: the sample variance of true Student-t rows is often that
    far out. But given a posterior draw of their weights, such rows are Gaussian.
    """
    mixture: Any = posterior._inference.distribution
    weighted = mixture.completed_rows()
    if posterior._space is not None:
        weighted = weighted @ posterior._space.to_columns
    nu = posterior.chains["nu"]
    fitted = (weighted**2).sum(axis=0) / posterior.n * np.mean(nu / (nu - 2))

    table = stand_in.repeated(table)
    is_wild = np.isin(list(map(str, table.rows)), _wild(posterior))  # warned of apart
    values = np.ma.masked_invalid(table.values[~is_wild])
    judged = (values.count(axis=0) >= _FEWEST_ROWS) & (values.ptp(axis=0) > 0).filled(
        False
    )
    if not judged.any():
        return None
    is_centred = not posterior._scatter.mean_is_estimated
    seen = (values**2).mean(axis=0) if is_centred else values.var(axis=0, ddof=1)
    ratios = fitted[judged] / seen.data[judged]
    worst = np.abs(np.log(ratios)).argmax()
    if 1 / 2 <= ratios[worst] <= 2:
        return None
    chances = scipy.stats.shapiro(weighted[:_MOST_TESTED, judged], axis=0).pvalue
    if chances.min() > _SHAPE_LEVEL / len(chances):
        return None
    column = name_columns(table.labels, [np.flatnonzero(judged)[worst]])
    return (
        f"Student-t rows do not suit these data: they make the variance of {column} "
        f"about {ratios[worst]:.2g} times that of the rows that are not wild. One weight "
        "a row cannot describe columns that are skewed, discrete or unlike in their "
        "tails. For the covariance, pass tails='gaussian'."
    )
