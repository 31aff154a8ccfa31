"""Does the model suit the data? Each check speaks only if the fault changes the answer."""

from typing import Any

from hiwcov.checks.independence import dependence_problem
from hiwcov.checks.outliers import tails_problem
from hiwcov.checks.shrinkage import (
    factor_problem,
    pair_problem,
    residual_problem,
    variance_problem,
)
from hiwcov.data.observations import Observations
from hiwcov.regressed import RegressedColumns

WAY_OUT = (
    "Name no prior, as in hiwcov.fit(table): the default, RegressedColumns(), allows "
    "for this."
)


def find_problems(posterior: Any, table: Observations | None) -> dict[str, str]:
    """The warnings about a fit, by name. ``table`` is None if only S was given."""
    problems = {}
    if table is not None:
        problems["dependence"] = dependence_problem(table)
        problems["tails"] = tails_problem(table)
    problems["overshrinkage"] = prior_problem(posterior)
    return {name: problem for name, problem in problems.items() if problem}


def prior_problem(posterior: Any) -> str | None:
    """The first way in which the prior drags the posterior far from the data, if any."""
    prior = posterior._prior
    whole = posterior._distribution, posterior._scatter, prior
    # The default mends neither a factor nor a pair, so they have their own ways out.
    if problem := factor_problem(*whole):
        return problem
    # It learns each column's scale, and has tested the residuals itself.
    if not isinstance(prior, RegressedColumns):
        inside = posterior._inference.distribution, posterior._fitted, prior
        names = posterior._names[posterior._kept]
        if problem := variance_problem(*whole) or residual_problem(*inside, names):
            return f"{problem} {WAY_OUT}"
    return pair_problem(*whole) if posterior.n < posterior.dimension + 2 else None
