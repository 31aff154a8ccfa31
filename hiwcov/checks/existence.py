"""Refuse a posterior or an estimate that does not exist, or find where it does."""

from dataclasses import replace

import numpy as np
import scipy

from hiwcov.data.collinearity import Collinearity
from hiwcov.data.labels import name_columns
from hiwcov.data.scatter import Scatter, Subspace
from hiwcov.exceptions import ConvergenceWarning, ImproperPosteriorError, warn
from hiwcov.model.prior import Prior
from hiwcov.numerics import Array, Indices
from hiwcov.numerics.memory import check_memory

# One φ must serve all the columns, and ratios of eigenvalues to it must not overflow.
_WIDEST_SCALE_RATIO = 1e60
# A standard deviation beyond 10 to this power, or its inverse, leaves a square no room.
_LARGEST_EXPONENT = 140

REMOVE = "Remove the redundant columns or rows"
WAY_OUT = (
    f"{REMOVE}, or pass on_singular='subspace' to fit in the subspace that the data "
    "span."
)


def prepare(
    prior: Prior, scatter: Scatter, on_singular: str, rotate: bool | None = None
) -> Subspace | None:
    """Refuse data that have no posterior, and give any subspace in which to fit them.

    Its coordinates are principal axes if ``rotate``, and otherwise some of the columns.
    By default that follows the prior.
    """
    _require_usable_weights(prior, scatter)
    _require_common_scale(prior, scatter)
    prior.check(scatter.p)
    rotate = prior.rotation_invariant if rotate is None else rotate
    space = None if on_singular == "raise" else _subspace(prior, scatter, rotate)
    if space is not None:
        prior.within(space, scatter)  # a prior may refuse to lose a column
    require_proper(prior, space.scatter if space else scatter)
    if space is not None and on_singular == "regularize":
        return _regularized(space, scatter, rotate)
    return space


def require_proper(prior: Prior, scatter: Scatter) -> None:
    """Raise unless the posterior has finite mass."""
    found = prior.fatal_collinearity(scatter, precision=False)
    if found is not None:
        state = "improper"
        if _is_borderline(prior, found, scatter):
            state = "improper, or so nearly so that phi underflows"
        problem = f"The posterior under {prior} is {state}"
        _refuse(prior, problem, found, scatter)


def require_precision(prior: Prior, scatter: Scatter) -> None:
    """Raise unless E[Σ⁻¹ | S], and with it the estimate for Stein's loss, exists."""
    found = prior.fatal_collinearity(scatter, precision=True)
    if found is not None:
        is_borderline = _is_borderline(prior, found, scatter)
        purpose = "to be computed" if is_borderline else "to exist"
        problem = (
            f"Under {prior} the posterior has too much mass near singular matrices "
            f"for the mean precision and the estimate for Stein's loss {purpose}"
        )
        _refuse(prior, problem, found, scatter)
    if scatter.n == 2 < scatter.p:
        whole = Collinearity(np.arange(scatter.p), len(scatter.correlation_root))
        if prior.is_borderline(whole, scatter):
            warn(
                f"With {scatter.rows} rows, the mean precision under {prior} is only just "
                "finite, so its Monte Carlo error is large however long the chains "
                "are. Add a row, or use UnequalVariance().",
                ConvergenceWarning,
            )


def require_mean(prior: Prior, scatter: Scatter) -> None:
    """Raise unless E[Σ | S], the estimate for the Frobenius loss, exists."""
    needed = prior.least_n_for_mean(scatter.p) + scatter.mean_is_estimated
    if scatter.rows < needed:
        state = "infinite" if scatter.rows <= needed - 1 else "too nearly infinite"
        has_precision = prior.fatal_collinearity(scatter, precision=True) is None
        others = "loss='stein' or for intervals" if has_precision else "intervals"
        raise ImproperPosteriorError(
            f"Under {prior}, the posterior mean is {state} with {scatter.rows:g} row(s) "
            f"of {scatter.p} column(s): at least {needed} rows are needed. Add rows, or "
            f"ask for {others}.{_only_model_1(prior, scatter)}{prior.caveat}"
        )


def _require_usable_weights(prior: Prior, scatter: Scatter) -> None:
    """Raise if the rows have weights that the prior's method cannot serve."""
    if scatter.is_weighted and not prior.takes_weighted(scatter):
        raise ValueError(
            f"{prior} cannot take fractional weights that count as {scatter.rows:g} "
            f"rows of {scatter.p} columns. Use whole weights, or leave the prior out."
        )


def _require_common_scale(prior: Prior, scatter: Scatter) -> None:
    """Raise if a prior that pools the columns cannot hold them all in float64."""
    varying = np.flatnonzero(scatter.norms)
    target = prior.target_deviations(scatter)
    if target is None or not len(varying):
        return
    sizes = scatter.norms[varying] / target[varying]
    # √φ lies about among these sizes, and the estimate holds φ times the target.
    exponents = np.log10([sizes.min(), sizes.max()])
    scaled = exponents + np.log10([target.min(), target.max()])
    if exponents[1] - exponents[0] > np.log10(_WIDEST_SCALE_RATIO):
        extremes = varying[[sizes.argmin(), sizes.argmax()]]
        against = "" if prior.rotation_invariant else ", over the target's,"
        raise ValueError(
            f"The scales of {name_columns(scatter.labels, extremes)}{against} differ by "
            f"more than {_WIDEST_SCALE_RATIO:g}, which {prior} cannot pool. Change the "
            "units, or leave the prior out."
        )
    if np.abs([exponents, scaled]).max() > _LARGEST_EXPONENT:
        raise ValueError(
            f"The scales of the data and of the target of {prior} are so far apart that "
            "the estimate would overflow. Change the units, so that both are nearer 1."
        )


def require_representable(prior: Prior, scatter: Scatter, estimate: Array) -> None:
    """Raise if rounding has made a positive definite estimate singular."""
    if prior.target_deviations(scatter) is None or scatter.spectrum.is_well_conditioned:
        return
    check_memory(2 * estimate.size, "Checking the estimate", "Standardise the columns.")
    try:
        np.linalg.cholesky(estimate)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"The estimate under {prior} is too near singular for float64: collinear "
            "columns sit beside others on a far smaller scale. Standardise the "
            "columns, or remove the redundant ones."
        ) from None


def _is_borderline(prior: Prior, found: Collinearity, scatter: Scatter) -> bool:
    return not isinstance(scatter.n, int) or prior.is_borderline(found, scatter)


def _only_model_1(prior: Prior, scatter: Scatter) -> str:
    """With one degree of freedom, only a scale that the columns share has a mean."""
    if prior.rotation_invariant or scatter.n >= 2 or scatter.p < 3:
        return ""
    return (
        " Only Model 1 gives an estimate from so few: pass EqualVariance(), if the "
        "columns share a unit."
    )


def _refuse(prior: Prior, problem: str, found: Collinearity, scatter: Scatter) -> None:
    way_out = f"{REMOVE}.{prior.caveat}" if prior.caveat else WAY_OUT
    if found.rank >= scatter.n:
        way_out = f"Add rows.{_only_model_1(prior, scatter)}"
    elif scatter.is_weighted and found.rank == len(scatter.stored):
        way_out = (
            "A weight above 1 repeats a row: scale sample_weight to sum to at most the "
            "number of rows."
        )
    raise ImproperPosteriorError(f"{problem}: {found.describe(scatter)}. {way_out}")


#: The share of the data's variance that a regularised fit gives a removed direction.
FLOOR = 1e-6


def _subspace(prior: Prior, scatter: Scatter, rotate: bool) -> Subspace | None:
    """Coordinates in which both estimates exist, or None if the given ones will do.

    Only the relations at fault are imposed. Directions that are empty merely because
    n < p stay in, so the prior still gives them variance.
    """
    space = None
    while (found := prior.exact_relations(scatter)) is not None:
        if found.rank >= scatter.n:  # too few rows, not a relation among columns
            break
        step = _remove(found, scatter, rotate)
        scatter = step.scatter
        if space is not None:
            step = Subspace(
                scatter,
                space.to_coordinates @ step.to_coordinates,
                step.to_columns @ space.to_columns,
            )
        space = step
    return space


def _regularized(space: Subspace, scatter: Scatter, rotate: bool) -> Subspace:
    """Give the directions that ``space`` removes from ``scatter`` a small variance.

    It follows the data as the prior does: under a rotation, or a column's change of units.
    """
    variances = scatter.norms**2 / scatter.n
    if rotate:
        return replace(space, floor=np.full(scatter.p, FLOOR * variances.mean()))
    variances[variances == 0] = variances[variances > 0].min()
    is_dropped = space.to_coordinates.sum(axis=1) == 0
    return replace(space, floor=FLOOR * variances * is_dropped)


def _best_sources(root: Array, rank: int) -> Indices:
    """Unit columns from which the others follow with small slopes.

    A diagonal target gives a dropped column the sum of its squared slopes as variance.
    """
    directions = np.linalg.svd(root, full_matrices=False)[2][:rank]
    # Among equals the earlier column stays, whichever way the processor rounds.
    directions *= np.linspace(1, 1 - 1e-6, root.shape[1])
    pivots = scipy.linalg.qr(directions, mode="r", pivoting=True)[1]
    return np.sort(pivots[:rank])


def _remove(found: Collinearity, scatter: Scatter, rotate: bool) -> Subspace:
    if not scatter.norms.any():
        raise ImproperPosteriorError(
            "Every column is constant, so the data span no subspace to fit in. Give "
            "rows that differ."
        )
    to_columns = scipy.sparse.eye_array(scatter.p, format="csr")
    dropped = np.flatnonzero(scatter.norms == 0)
    if not len(dropped):
        if rotate:
            basis = scatter.spectrum.vectors[:, : found.rank]
            return Subspace(scatter.transformed(basis), basis, basis.T)
        root = scatter.correlation_root
        norms = scatter.norms
        sources = found.columns[_best_sources(root[:, found.columns], found.rank)]
        dropped = np.setdiff1d(found.columns, sources)
        slopes = np.linalg.lstsq(root[:, sources], root[:, dropped])[0]
        slopes *= norms[dropped] / norms[sources, None]
        places = np.repeat(sources, len(dropped)), np.tile(dropped, len(sources))
        to_columns += scipy.sparse.csr_array((slopes.ravel(), places), to_columns.shape)
    kept = np.setdiff1d(np.arange(scatter.p), dropped)
    to_coordinates = scipy.sparse.eye_array(scatter.p, format="csc")[:, kept]
    labels = scatter.labels[kept] if scatter.labels is not None else None
    return Subspace(
        scatter.transformed(to_coordinates, labels), to_coordinates, to_columns[kept]
    )
