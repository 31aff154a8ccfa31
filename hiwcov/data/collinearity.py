"""Find the exact linear relations among columns that make a posterior improper.

Take k dependent columns of rank r, and let their φ fall to 0 together. With β at its
lower bound L the density of log φ behaves like φ^(gap/2), where

    gap = r L - (k - r) n.

The book calls this number the set's margin.

The posterior needs gap > 0, and E[Σ⁻¹ | S] needs gap > 2. Model 1 has one φ, so only
the set of all columns counts; with a diagonal Φ every subset does.
"""

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np
import scipy

from hiwcov.data.labels import name_columns
from hiwcov.data.scatter import Scatter
from hiwcov.numerics import Array, Indices
from hiwcov.numerics.eigen import RANK_TOLERANCE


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
    """A dependent subset of columns with a gap of at most ``margin``, if there is one."""
    constant = np.flatnonzero(scatter.norms == 0)
    if len(constant):
        return Collinearity(constant, 0)
    if len(scatter.correlation_root) == scatter.p:
        return None
    search = _Search(lower, scatter.n, _widened(margin, scatter.n))
    return search.run(scatter.correlation_root)


class _Search(NamedTuple):
    """Decides among all 2^p sets of columns, without listing them.

    However the columns are weighted, the leverages of a set sum to at most its rank.
    So its gap is at least the sum of its columns' *shares*, (L + n) leverage - n. Some
    weights make this bound sharp, unless the weights of a set at fault keep growing,
    which sorts it to the front. Either verdict thus comes with its proof: shares that
    bound every gap, or a set whose gap is counted.
    """

    lower: float
    n: float
    margin: float

    def run(self, root: Array) -> Collinearity | None:
        columns = np.arange(root.shape[1])
        if self.lower <= self.margin:  # three columns at most, since L >= p - 1
            sets = (self._prefix(root, np.array(o)) for o in permutations(columns))
            return next(filter(None, sets), None)
        while (order := self._suspects(root[:, columns])) is not None:
            part = root[:, columns]
            if found := self._prefix(part, order) or self._through(part, order[0]):
                return Collinearity(columns[found.columns], found.rank)
            # No set at fault holds it, and its removal widens the narrowest gaps by n.
            columns = np.delete(columns, order[0])
        return None

    def _prefix(self, root: Array, order: Indices) -> Collinearity | None:
        found = worst_prefix(root, order, self.lower, self.n)
        return found if found and found.gap(self.lower, self.n) <= self.margin else None

    def _suspects(self, root: Array) -> Indices | None:
        """The columns from the likeliest at fault; None if each gap > margin x its rank."""
        lower, n, margin = self
        spare = min(0.5, (lower - margin) / 2)
        narrow = _Search(lower - margin - 1.5 * spare, n, 0)
        demand = np.full(root.shape[1], n / (lower + n - margin - spare))
        for step, (leverages, order) in enumerate(reweighted(root, demand)):
            if leverages.min() * (lower + n - margin) > n * (1 + 1e-10):
                return None
            if self._prefix(root, order):
                break
            if step > CHEAP_STEPS and narrow._prefix(root, order):
                break
        return order

    def _through(self, root: Array, column: int) -> Collinearity | None:
        """A set at fault; None if this column's share alone clears all that hold it."""
        lower, n, margin = self
        # A set that is not at fault clears the margin by this much or more.
        room = (n - (margin - lower * np.arange(1, len(root) + 1)) % n).min()
        demand = np.full(root.shape[1], n / (lower + n))
        demand[column] += (margin + min(room, lower - margin) / 2) / (lower + n)
        for leverages, order in reweighted(root, demand):
            shares = (lower + n) * leverages - n
            if shares[column] + shares.clip(max=0).sum() > margin + 1e-8:
                break
            if found := self._prefix(root, order):
                return found
        # Only ranks that rounding blurs use up the steps; a collapsing chain is caught.
        return None


def _widened(margin: float, n: float) -> float:
    """A fractional n can leave a gap that clears the margin by so little that φ underflows.

    So it must clear it by about 1, as a whole gap does.
    """
    return margin if isinstance(n, int) else margin + 0.99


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


#: The rescalings that come before Newton's method. They settle almost all data.
CHEAP_STEPS = 6
_MOST_STEPS = 100


def independent_columns(root: Array) -> Indices:
    """The positions of the unit columns that are not combinations of earlier ones."""
    basis = np.empty((len(root), len(root)))
    kept = list[int]()
    for j, column in enumerate(root.T):
        known = basis[: len(kept)]
        for _ in range(2):  # a second pass restores the orthogonality lost to rounding
            column = column - known @ column @ known
        if column @ column > 10 * RANK_TOLERANCE:
            basis[len(kept)] = column / np.linalg.norm(column)
            kept.append(j)
        if len(kept) == len(root):
            break
    return np.array(kept, dtype=np.intp)


def reweighted(root: Array, demand: Array) -> Iterator[tuple[Array, Indices]]:
    """At each step toward ``demand``, the leverages and the columns from heaviest down.

    The log weights t minimise the convex log|I + Σ exp(tⱼ) aⱼaⱼᵀ| - demand·t, whose
    gradient is the leverages less the demand. It has a minimum unless some set of
    columns demands its rank or more, and then their weights grow without end. A step
    costs O(r²p) for r rows.
    """
    rank, p = root.shape
    log_weights = np.full(p, 14.0)  # so heavy that the identity counts for little
    for step in range(_MOST_STEPS):
        stacked = np.vstack([(root * np.exp(log_weights / 2)).T, np.eye(rank)])
        basis = np.linalg.qr(stacked)[0][:p]
        leverages = (basis**2).sum(axis=1)
        if step < CHEAP_STEPS:
            log_weights += np.log(demand / leverages)
        else:
            log_weights += _newton_step(basis, leverages, demand)
        yield leverages, np.argsort(-log_weights, kind="stable")


def _newton_step(basis: Array, leverages: Array, demand: Array) -> Array:
    """Damped so that no log weight moves by more than 2; the Hessian is never formed."""
    p = len(demand)
    shortfall = demand - leverages
    diagonal = leverages + demand * (np.abs(shortfall / demand).max() / 2 + 1e-13)

    def hessian(v: Array) -> Array:
        return diagonal * v - ((basis @ ((basis.T * v) @ basis)) * basis).sum(axis=1)

    operator = scipy.sparse.linalg.LinearOperator((p, p), hessian, dtype=float)
    scaling = scipy.sparse.diags_array(1 / diagonal)
    step, _ = scipy.sparse.linalg.cg(
        operator, shortfall, rtol=1e-3, maxiter=100, M=scaling
    )
    return step.clip(-2, 2)
