"""The warnings of a fit that has Student-t rows or gaps.

Given a posterior draw of the weights and the gaps, the rows are complete and Gaussian if
the model is right. So the usual checks can be made on them.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from hiwcov.checks import shrinkage
from hiwcov.checks.independence import dependence_problem
from hiwcov.checks.outliers import tails_problem
from hiwcov.data.labels import name_columns, name_rows
from hiwcov.data.observations import Observations
from hiwcov.data.scatter import scatter_of_table
from hiwcov.model.embedded import embed
from hiwcov.numerics import Array
from hiwcov.numerics.memory import batches

# No variance is judged on fewer rows than this.
_FEWEST_ROWS = 8
# The level at which weighted rows are not Gaussian, once a variance is off twofold.
_SHAPE_LEVEL = 0.2
# Shapiro and Wilk's test holds for no more rows than this.
_MOST_TESTED = 5000


def find_problems(posterior: Any, table: Observations) -> dict[str, str]:
    """The warnings about a ``Posterior`` of this table, by name."""
    mixture = posterior._inference.distribution
    space = posterior._space
    completed = mixture.completed_rows()
    in_columns = completed @ space.to_columns if space else completed
    problems = {"dependence": dependence_problem(table), "gaps": _never_together(table)}
    if mixture.nu is None:
        distinct = in_columns[: len(table.values)]  # without the copies
        problems["tails"] = tails_problem(table._replace(values=distinct))
    else:
        wild = posterior._inference.rows.wild
        others = table.take(~np.isin(list(map(str, table.rows)), wild))
        problems["wild rows"] = _wild_rows(wild)
        problems["student"] = _misshapen_column(posterior, in_columns, others)
    problems["overshrinkage"] = _prior_problem(posterior, completed)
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


def _wild_rows(wild: tuple[str, ...]) -> str | None:
    if not wild:
        return None
    # A row that a weight repeats is named once, and a date without its midnight.
    names = dict.fromkeys(name.removesuffix(" 00:00:00") for name in wild)
    return (
        f"The fit sets {name_rows(names)} aside as wild, so its estimates are of the "
        "other rows; value_at_risk and expected_shortfall still count them. Correct or "
        "remove any that is an error. If such rows can recur and the covariance should "
        "count them, pass tails='gaussian'."
    )


def _misshapen_column(
    posterior: Any, completed: Array, table: Observations
) -> str | None:
    """Say so if a variance is off twofold, and the rows are not Student-t ones.

    The first is not enough: the sample variance of true Student-t rows is often that
    far out. Both variances are taken about the fitted mean, and owe little to the prior.
    """
    nu = posterior.chains["nu"]
    squares = (table.values - posterior._location) ** 2
    judged = (~table.gaps).sum(axis=0) >= _FEWEST_ROWS
    judged = np.flatnonzero(judged & (posterior._scatter.norms > 0))
    fitted = np.mean(completed[:, judged] ** 2, axis=0) * np.mean(nu / (nu - 2))
    ratios = fitted / np.nanmean(squares[:, judged], axis=0)
    if np.all((ratios > 1 / 2) & (ratios < 2)):
        return None
    chances = scipy.stats.shapiro(completed[:_MOST_TESTED, judged], axis=0).pvalue
    if chances.min() > _SHAPE_LEVEL / len(chances):
        return None
    worst = np.abs(np.log(ratios)).argmax()
    size = "over twice" if ratios[worst] > 1 else "under half"
    return (
        "Student-t rows do not suit these data: they make the variance of "
        f"{name_columns(table.labels, [judged[worst]])} {size} "
        "the sample's, wild rows apart. One weight a row cannot describe columns that "
        "are skewed, discrete or unlike in their tails. For the covariance, pass "
        "tails='gaussian'."
    )


def _prior_problem(posterior: Any, completed: Array) -> str | None:
    """The first way in which the prior drags Σ far from the completed rows, if any."""
    prior, space = posterior._prior, posterior._space
    rows = Observations(completed, posterior._fitted.labels, None, None)
    fitted = scatter_of_table(rows, not posterior._scatter.mean_is_estimated)
    # Without ν the mixture describes Σ itself, which is the covariance of these rows.
    inside = replace(posterior._inference.distribution, nu=None)
    if problem := shrinkage.factor_problem(inside, fitted, prior):
        return problem
    scatter = fitted
    if space is not None:
        scatter = fitted.transformed(space.to_columns, posterior._scatter.labels)
    if problem := shrinkage.variance_problem(embed(inside, space), scatter, prior):
        return f"{problem} UnequalVariance() learns each column's own scale."
    names = posterior._names[posterior._kept]
    if problem := shrinkage.residual_problem(inside, fitted, prior, names):
        return (
            f"{problem} The default prior allows for this only with complete Gaussian "
            "rows, so leave that column out, or fit such rows."
        )
    return None
