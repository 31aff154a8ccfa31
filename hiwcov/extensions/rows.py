"""Fit a table that has Student-t rows or gaps. ``fit`` hands such a table to ``infer``.

The rows then have unknowns of their own, their weights and their missing values, so S
does not suffice. The augmented sampler draws them.
"""

import numpy as np

from hiwcov.checks import existence
from hiwcov.compiled.chains import Sampling
from hiwcov.data.observations import Observations
from hiwcov.data.scatter import Scatter, Subspace, scatter_of_table
from hiwcov.extensions import stand_in
from hiwcov.extensions.augmented import sampler
from hiwcov.extensions.row_checks import find_problems
from hiwcov.extensions.targets import GivenTarget
from hiwcov.model.prior import Inference
from hiwcov.priors import EqualVariance, HierarchicalPrior

__all__ = ["find_problems", "infer"]


def infer(
    table: Observations,
    prior: HierarchicalPrior,
    sampling: Sampling,
    *,
    assume_centered: bool,
    is_student: bool,
    on_singular: str,
) -> tuple[Scatter, Inference, Subspace | None]:
    """The S of the table's stand-in, the posterior, and any subspace of the fit."""
    table = stand_in.repeated(table)._replace(
        mean_is_estimated=not assume_centered, is_student=is_student
    )
    stand_in.require_enough_values(table)
    complete = table._replace(values=stand_in.stand_in_rows(table))
    scatter = scatter_of_table(complete, assume_centered)

    # A rotation would spread each gap over all the coordinates.
    rotate = prior.rotation_invariant and not table.gaps.any()
    space = existence.prepare(prior, scatter, on_singular, rotate)
    if space is None:
        return scatter, _sample(table, prior, scatter, sampling), None
    if isinstance(prior, EqualVariance) and not rotate:
        # The identity on the subspace, as the columns that were kept see it.
        target = np.linalg.inv((space.to_columns @ space.to_columns.T).toarray())
        prior = GivenTarget((target + target.T) / 2, prior.delta)
    else:
        prior = prior.within(space, scatter)
    table = stand_in.in_subspace(table, space)
    return scatter, _sample(table, prior, space.scatter, sampling), space


def _sample(
    table: Observations, prior: HierarchicalPrior, scatter: Scatter, sampling: Sampling
) -> Inference:
    """Run the sampler, with the table, the prior and S all in the same coordinates."""
    beta = prior.beta_prior(scatter.p)
    target = prior.aligned(scatter) if isinstance(prior, GivenTarget) else None
    has_one_scale = prior.rotation_invariant or target is not None
    if table.is_student:
        stand_in.require_few_ties(table, beta.lower if has_one_scale else 0)
    return sampler.infer(
        scatter,
        beta,
        sampling,
        has_one_scale=has_one_scale,
        factors=prior.factors,
        target=target,
        table=table,
    )
