"""Does the model suit the data? One fault has many symptoms, and only its cause is told.

The warnings about the rows come first. Of those about the prior there is at most one.
"""

import numpy as np

from hiwcov.checks import overshrinkage
from hiwcov.checks.rows import RowReport
from hiwcov.data.scatter import Scatter
from hiwcov.exceptions import (
    ConvergenceWarning,
    ModelWarning,
    OvershrinkageWarning,
    warn,
)
from hiwcov.model.distribution import CovarianceDistribution
from hiwcov.model.inference import Inference
from hiwcov.model.prior import Prior

# Dependent or weighted rows distort the spectrum unless they are worth this many a column.
_AMPLE = 5
_WARNINGS = {"convergence": ConvergenceWarning, "overshrinkage": OvershrinkageWarning}


def warn_of(problems: dict[str, str]) -> None:
    """Issue each problem as a warning of its own class."""
    for name, problem in problems.items():
        warn(problem, _WARNINGS.get(name, ModelWarning))


def prior_problem(
    prior: Prior,
    report: RowReport,
    scatter: Scatter,
    distribution: CovarianceDistribution,
    fitted: Scatter,
    inference: Inference,
) -> str | None:
    """What is wrong with the prior, unless a fault of the rows explains it.

    ``scatter`` and ``distribution`` are in the user's columns. ``fitted`` and
    ``inference`` are in those of the fit, which may be a subspace.
    """
    if problem := overshrinkage.constant_problem(inference.law, fitted, prior):
        return problem
    # Dependence spreads the spectrum at both ends, and heavy tails at the top. Weights
    # mend the first only roughly, so after them a factor must be unmistakable.
    ample = report.worth > _AMPLE * fitted.p
    trust_small = ample and not report.spoilt
    trust_large = "tails" not in report.problems and (
        ample
        or "dependence" not in report.problems
        and overshrinkage.move_together(scatter, report.worth)
    )
    if trust_small and (problem := inference.problems.get("overshrinkage")):
        return problem
    mixed = prior.rotation_invariant and overshrinkage.differ_in_scale(scatter.norms)
    scale = overshrinkage.scale_problem(distribution, scatter, prior, report)
    # A column on a large scale makes a large eigenvalue; so does a factor, which is worse.
    if scale and (mixed or not overshrinkage.move_together(scatter, scatter.n)):
        return scale
    large = trust_large and overshrinkage.largest_problem(inference, fitted, prior)
    if large or scale or not trust_small:
        return large or scale
    return overshrinkage.smallest_problem(inference, fitted, prior, mixed)


def check_scatter(scatter: Scatter) -> RowReport:
    """Say so if S is an average of standardised columns, where a sum is due."""
    rows, squares = scatter.rows, scatter.norms[scatter.norms > 0] ** 2
    averages = [1, (rows - 1) / rows, rows / (rows - 1)] if rows > 2 else []
    if not any(np.abs(squares - value).max() < 1e-5 for value in averages):
        return RowReport()
    problem = (
        f"S has {squares[0]:.3g} all along its diagonal, as a correlation matrix does "
        f"and a sum over {rows:,.10g} rows seldom does. If it is a correlation or "
        f"covariance matrix, pass {scatter.n:.10g} * S."
    )
    return RowReport({"scatter": problem})
