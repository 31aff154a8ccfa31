"""Remove the exact linear relations that stand in the way of a proper posterior."""

import numpy as np

from hiwcov.data.collinearity import Collinearity, independent_columns
from hiwcov.data.scatter import Scatter
from hiwcov.data.subspace import Subspace
from hiwcov.exceptions import ImproperPosteriorError
from hiwcov.model.prior import Prior


def proper_subspace(prior: Prior, scatter: Scatter) -> Subspace | None:
    """Coordinates in which both estimates exist, or None if the given ones will do.

    Only the relations at fault are imposed. Directions that are empty merely because
    n < p stay in, so the prior still gives them variance.
    """
    space = None
    while (found := prior.fatal_collinearity(scatter, precision=True)) is not None:
        if found.rank >= scatter.n:  # too few rows, not a relation among columns
            break
        step = _remove(found, scatter, prior.rotation_invariant)
        scatter = step.scatter
        if space is not None:
            step = Subspace(
                scatter, space.reader @ step.reader, step.writer @ space.writer
            )
        space = step
    return space


def _remove(found: Collinearity, scatter: Scatter, rotate: bool) -> Subspace:
    if not scatter.norms.any():
        raise ImproperPosteriorError(
            "Every column is constant, so the data span no subspace to fit in. Give "
            "rows that differ."
        )
    writer = np.eye(scatter.p)
    dropped = np.flatnonzero(scatter.norms == 0)
    if not len(dropped):
        if rotate:
            basis = scatter.spectrum.vectors[:, : found.rank]
            return Subspace(scatter.transformed(basis), basis, basis.T)
        root, norms = scatter.correlation_root, scatter.norms
        sources = found.columns[independent_columns(root[:, found.columns])]
        dropped = np.setdiff1d(found.columns, sources)
        slopes = np.linalg.lstsq(root[:, sources], root[:, dropped])[0]
        writer[np.ix_(sources, dropped)] = (
            slopes * norms[dropped] / norms[sources, None]
        )
    kept = np.setdiff1d(np.arange(scatter.p), dropped)
    reader = np.eye(scatter.p)[:, kept]
    labels = scatter.labels[kept] if scatter.labels is not None else None
    return Subspace(scatter.transformed(reader, labels), reader, writer[kept])
