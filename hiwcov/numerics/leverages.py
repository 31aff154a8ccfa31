"""Independent columns, and weights that give each column a wanted leverage."""

from collections.abc import Iterator

import numpy as np
import scipy

from hiwcov.numerics.eigen import RANK_TOLERANCE
from hiwcov.numerics.types import Array, Indices

#: The rescalings that come before Newton's method. They settle almost all data.
CHEAP_STEPS = 6
_MOST_STEPS = 100
_BLOCK = 64


def independent_columns(root: Array) -> Indices:
    """The positions of the unit columns that are not combinations of earlier ones."""
    basis, kept = np.empty((len(root), len(root))), list[int]()
    for start in range(0, root.shape[1], _BLOCK):
        block, known = root[:, start : start + _BLOCK], basis[: len(kept)]
        for _ in range(2):  # a second pass restores the orthogonality lost to rounding
            block = block - known.T @ (known @ block)
        while len(new := np.flatnonzero((block**2).sum(axis=0) > 10 * RANK_TOLERANCE)):
            known = basis[: len(kept)]
            direction = block[:, new[0]] - known.T @ (known @ block[:, new[0]])
            basis[len(kept)] = direction = direction / np.linalg.norm(direction)
            kept.append(start + new[0])
            block -= np.outer(direction, direction @ block)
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
    p, shortfall = len(demand), demand - leverages
    diagonal = leverages + demand * (np.abs(shortfall / demand).max() / 2 + 1e-13)

    def hessian(v: Array) -> Array:
        return diagonal * v - ((basis @ ((basis.T * v) @ basis)) * basis).sum(axis=1)

    operator = scipy.sparse.linalg.LinearOperator((p, p), hessian, dtype=float)
    scaling = scipy.sparse.diags_array(1 / diagonal)
    step, _ = scipy.sparse.linalg.cg(
        operator, shortfall, rtol=1e-3, maxiter=100, M=scaling
    )
    return step.clip(-2, 2)
