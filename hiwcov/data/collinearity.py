"""Find the exact linear relations among columns that make a posterior improper.

Take k dependent columns of rank r, and let their φ fall to 0 together. With β at its
lower bound L the density of log φ behaves like φ^(gap/2), where

    gap = r L - (k - r) n.

The posterior needs gap > 0, and E[Σ⁻¹ | S] needs gap > 2. Model 1 has one φ, so only
the set of all columns counts; with a diagonal Φ every subset does.
"""

from typing import NamedTuple

import numpy as np

from hiwcov.data.labels import name_columns
from hiwcov.data.scatter import Scatter
from hiwcov.numerics.eigen import RANK_TOLERANCE
from hiwcov.numerics.types import Array, Indices

_REWEIGHTINGS = 256
_LARGEST_WEIGHT = 1e6


class Collinearity(NamedTuple):
    """A set of columns, and the rank of their data."""

    columns: Indices
    rank: int

    def gap(self, lower: float, n: float) -> float:
        return self.rank * lower - (len(self.columns) - self.rank) * n

    def describe(self, scatter: Scatter) -> str:
        """The likely cause, in the user's terms."""
        columns = self.columns
        constant = columns[scatter.norms[columns] == 0]
        if len(constant):
            state = "constant" if scatter.mean_is_estimated else "all zero"
            verb = "is" if len(constant) == 1 else "are"
            return f"{name_columns(scatter.labels, constant)} {verb} {state}"
        if self.rank >= scatter.n:
            return f"{scatter.rows:g} rows are too few for {len(columns)} columns"
        root = scatter.correlation_root[:, columns]
        involved = columns[_leverages(root, self.rank) < 1 - 1e-9]
        names = name_columns(scatter.labels, involved)
        if len(involved) > scatter.n:
            return (
                f"{names} span only {self.rank} of the {scatter.n:.10g} dimensions that "
                "the rows could fill, so some rows or columns are repeated or collinear"
            )
        if self.rank - (len(columns) - len(involved)) == 1:
            return f"{names} are duplicates, up to a change of units"
        return (
            f"{names} are collinear (some are combinations of the others, as with "
            "duplicates, a total, or shares that sum to a constant)"
        )


def among_all_columns(
    scatter: Scatter, lower: float, margin: float
) -> Collinearity | None:
    """All the columns, if they are dependent with a gap of at most ``margin``."""
    whole = Collinearity(np.arange(scatter.p), scatter.spectrum.rank)
    margin = _widened(margin, scatter.n)
    fatal = whole.rank < scatter.p and whole.gap(lower, scatter.n) <= margin
    return whole if fatal else None


def among_subsets(scatter: Scatter, lower: float, margin: float) -> Collinearity | None:
    """A dependent subset of columns with a gap of at most ``margin``, if one is found.

    However the columns are weighted, the leverages of a subset sum to at most its
    rank. So weights that lift every leverage above n/(L + n) prove all 2^p gaps
    positive at once. Where no such weights exist, the columns at fault are those
    whose weights keep growing, and their gap is then counted exactly.
    """
    constant = np.flatnonzero(scatter.norms == 0)
    if len(constant):
        return Collinearity(constant, 0)
    root, n = scatter.correlation_root, scatter.n
    rank, p = root.shape
    margin = _widened(margin, n)
    if rank == p:
        return None
    fewest_at_fault = max(2, (lower + n - margin) / n)
    enough = (n + margin / fewest_at_fault + 1e-6) / (lower + n)
    aim = enough + 0.5 / (p * (lower + n))
    weights = np.ones(p)
    for step in range(1, _REWEIGHTINGS + 1):
        leverages = _leverages(root * weights, rank)
        if leverages.min() > enough:
            return None
        # Aiming a little high at first makes the usual, proper case end quickly.
        target = max(aim, (enough + rank / p) / 2) if step < 16 else aim
        weights *= np.sqrt(np.maximum(1, target / leverages))
        exhausted = weights.max() > _LARGEST_WEIGHT
        if exhausted or step & (step - 1) == 0:
            found = worst_prefix(root, np.argsort(-weights, kind="stable"), lower, n)
            if found is not None and found.gap(lower, n) <= margin:
                return found
        if exhausted:
            break
    return None


def _widened(margin: float, n: float) -> float:
    """A fractional n can leave a gap that clears the margin by so little that φ underflows.

    So it must clear it by about 1, as a whole gap does.
    """
    return margin if isinstance(n, int) else margin + 0.99


def independent_columns(root: Array) -> Indices:
    """The positions of the unit columns that are not combinations of earlier ones."""
    basis = np.empty((len(root), 0))
    kept = []
    for j, column in enumerate(root.T):
        for _ in range(2):  # a second pass restores the orthogonality lost to rounding
            column = column - basis @ (basis.T @ column)
        if column @ column > 10 * RANK_TOLERANCE:
            basis = np.column_stack([basis, column / np.linalg.norm(column)])
            kept.append(j)
    return np.array(kept, dtype=np.intp)


def _leverages(root: Array, rank: int) -> Array:
    directions = np.linalg.svd(root, full_matrices=False)[2][:rank]
    return (directions**2).sum(axis=0)


def worst_prefix(
    root: Array, order: Indices, lower: float, n: float
) -> Collinearity | None:
    """Among the dependent leading parts of ``order``, the one with the least gap."""
    sizes = np.arange(1, len(order) + 1)
    ranks = np.searchsorted(independent_columns(root[:, order]), sizes)
    gaps = np.where(ranks < sizes, ranks * lower - (sizes - ranks) * n, np.inf)
    worst = int(np.argmin(gaps))
    if ranks[worst] == sizes[worst]:
        return None
    return Collinearity(np.sort(order[: worst + 1]), int(ranks[worst]))
