"""Prepare a table with Student-t rows or gaps for its sampler.

Such a table has no fixed S. The checks of existence, the units and the starting values
need one, so they get that of a complete and tame *stand-in*.
"""

import numpy as np

from hiwcov.data.labels import column_name, listed, name_columns
from hiwcov.data.observations import Observations
from hiwcov.data.scatter import Subspace
from hiwcov.exceptions import ImproperPosteriorError
from hiwcov.extensions.relations import relations_despite_gaps
from hiwcov.numerics import Array
from hiwcov.numerics.memory import check_memory

# Below this many degrees of freedom a column's variance has no posterior mean.
_LEAST_N = 3


def repeated(table: Observations) -> Observations:
    """Each row once, then the further copies that its weight asks for."""
    if table.weights is None:
        return table
    if np.any(table.weights % 1):
        raise ValueError(
            "A fractional sample_weight cannot be combined with tails='student' or with "
            "gaps, which give each row unknowns of its own. Use whole numbers, or leave "
            "one of the two out."
        )
    floats = table.weights.sum() * (table.values.shape[1] + 2)
    check_memory(floats, "The repeated rows", "Use smaller weights.")
    once = np.arange(len(table.values))
    order = np.concatenate([once, np.repeat(once, table.weights.astype(int) - 1)])
    return table._replace(weights=None).take(order)


def _centre(table: Observations) -> Array:
    """The medians, from which a constant column differs by exact zeros."""
    if table.mean_is_estimated:
        return np.nanmedian(table.values, axis=0)
    return np.zeros(table.values.shape[1])


def robust_scores(table: Observations) -> Array:
    """Each value less the centre, over its column's median size; 0 for a gap."""
    centred = np.ma.masked_equal(np.nan_to_num(table.values - _centre(table)), 0)
    scaled = centred / np.ma.median(np.abs(centred), axis=0)
    return scaled.filled(0).clip(-1e100, 1e100)


def taming_weights(table: Observations) -> Array:
    """Weights that tame any wild row, until the sampler finds better ones."""
    if not table.is_student:
        return np.ones(len(table.values))
    squares = robust_scores(table) ** 2
    mean_squares = squares.sum(axis=1) / np.count_nonzero(squares, axis=1).clip(1)
    return 1 / np.maximum(1, mean_squares / 4)


def stand_in_rows(table: Observations) -> Array:
    """Complete, tame rows with the same exact relations, to set units and to start."""
    weights = taming_weights(table)
    deviations = _filled(table)[0]
    shift = table.mean_is_estimated * np.average(deviations, axis=0, weights=weights)
    return _centre(table) + shift + np.sqrt(weights)[:, None] * (deviations - shift)


def in_subspace(table: Observations, space: Subspace) -> Observations:
    """The rows in the coordinates of a subspace, less any gaps that relations fix.

    With gaps the subspace picks columns by a sparse matrix, so a gap does not spread.
    """
    deviations, is_fixed = _filled(table)
    values = np.where(is_fixed, _centre(table) + deviations, table.values)
    return table._replace(
        values=values @ space.to_coordinates, labels=space.scatter.labels
    )


def _filled(table: Observations) -> tuple[Array, Array]:
    """The values less the centre with noise in the gaps, and which gaps are determined.

    Means in the gaps would shrink the variances, and make relations of their own.
    """
    deviations = table.values - _centre(table)
    is_gap = table.gaps
    is_fixed = np.full(is_gap.shape, False)
    if not is_gap.any():
        return deviations, is_fixed
    spreads = np.sqrt(
        np.nanmean(taming_weights(table)[:, None] * deviations**2, axis=0)
    )
    noise = np.random.default_rng(0).standard_normal(is_gap.shape)
    filled = np.where(is_gap, spreads * noise, deviations)

    # Make the least change to the noise after which every row keeps the relations.
    relations = relations_despite_gaps(deviations, table.mean_is_estimated)
    slopes, levels = relations[:, :-1], relations[:, -1]
    for i in np.flatnonzero(is_gap[:, slopes.any(axis=0)].any(axis=1)):
        gaps = is_gap[i]
        scaled = (slopes * spreads)[:, gaps]
        inverse = np.linalg.pinv(scaled, 1e-6)
        filled[i, gaps] += spreads[gaps] * (inverse @ (levels - slopes @ filled[i]))
        is_fixed[i, gaps] = np.diag(inverse @ scaled) > 1 - 1e-9
    return filled, is_fixed


def require_enough_values(table: Observations) -> None:
    """Refuse, by name, a column that has gaps and too little else."""
    seen = (~table.gaps).sum(axis=0)
    needed = _LEAST_N + table.mean_is_estimated
    thin = np.flatnonzero((seen < needed) & (seen < len(table.values)))
    if len(thin):
        found = listed(
            f"column {column_name(table.labels, int(j))} has {seen[j]}" for j in thin
        )
        raise ValueError(
            f"To infer its gaps a column needs at least {needed} values, but "
            f"{found}. Drop such columns, or add rows."
        )


def require_few_ties(table: Observations, resistance: float) -> None:
    """Refuse ties onto which a Student-t posterior would collapse.

    Let s of the N rows agree in q columns, and let Σ shrink there by σ². The density
    goes like σ to the power (N - s)(ν + p - q) - q(s - 1), with s for s - 1 if the
    mean is known. A target that holds the other p - q columns up adds ``resistance``
    for each. With ν near 2, the precision needs that power to exceed 2.
    """
    count, p = table.values.shape
    for tied in _likely_ties(table):
        order = np.argsort(-tied.sum(axis=0), kind="stable")
        s = np.logical_and.accumulate(tied[:, order], axis=1).sum(axis=0)
        q = np.arange(1, p + 1)
        free = s - table.mean_is_estimated
        power = (count - s) * (2 + p - q) - q * free + resistance * (p - q)
        if len(fatal := np.flatnonzero((power <= 2) & (free > 0) & (s < count))):
            last = fatal[np.argmin(power[fatal])]
            columns = name_columns(table.labels, np.sort(order[: last + 1]))
            raise ImproperPosteriorError(
                "With tails='student' the posterior is improper, or nearly so: "
                f"{s[last]} of the {count} rows have the same values in {columns}, "
                "and the other rows can be explained away as outliers."
            )


def _likely_ties(table: Observations) -> list[Array]:
    """Where the values equal each column's commonest, or the commonest row's."""
    if not table.mean_is_estimated:
        return [table.values == 0]
    if not np.any(np.diff(np.sort(table.values, axis=0), axis=0) == 0):
        return []
    columns = map(np.unique_counts, table.values.T)
    modes = [values[counts.argmax()] for values, counts in columns]
    rows, counts = np.unique(np.nan_to_num(table.values), axis=0, return_counts=True)
    return [table.values == modes, table.values == rows[counts.argmax()]]
