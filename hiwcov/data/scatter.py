"""The sufficient statistics of a sample, and the subspace in which it varies."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from hiwcov.data.labels import is_pandas, label_order, name_columns
from hiwcov.data.measurements import refuse
from hiwcov.data.observations import Observations
from hiwcov.data.tables import as_table, read_table, read_vector
from hiwcov.numerics import Array, eigen
from hiwcov.numerics.arguments import check_real
from hiwcov.numerics.eigen import Spectrum
from hiwcov.numerics.memory import batches

# Squares of values within these limits, and their reciprocals, stay well inside float64.
_LARGEST = 1e130
_SMALLEST = 1e-130
# Beyond this, one row more or less is lost to rounding.
_MOST_ROWS = 1e15
_INDEFINITE = (
    "{} must be positive semi-definite, as X.T @ X is. Rounded entries or pairwise "
    "deletion of missing values can break this; recompute it in float64 from complete rows."
)


@dataclass(frozen=True)
class Scatter:
    """The scatter matrix S, with ``n`` degrees of freedom.

    ``stored`` is S itself, or for wide data fewer than p rows whose cross-product is S,
    so that no p x p matrix is formed until it is asked for. If the rows were weighted,
    ``n`` may be fractional and the rank of S may exceed it. A whole ``n`` is an int.
    """

    stored: Array
    n: float
    mean: Array
    mean_is_estimated: bool = False
    labels: Any = None
    is_weighted: bool = False

    @property
    def p(self) -> int:
        return self.stored.shape[1]

    @property
    def rows(self) -> float:
        """The number of observations: an estimated mean costs one degree of freedom."""
        return self.n + self.mean_is_estimated

    @property
    def is_thin(self) -> bool:
        return len(self.stored) < self.p

    @property
    def matrix(self) -> Array:
        return self.stored.T @ self.stored if self.is_thin else self.stored

    @cached_property
    def norms(self) -> Array:
        """The square roots of the diagonal of S."""
        if self.is_thin:
            return np.linalg.norm(self.stored, axis=0)
        return np.sqrt(np.diag(self.stored))

    @cached_property
    def correlation_spectrum(self) -> Spectrum:
        """The spectrum of S scaled to a unit diagonal, which is free of units."""
        if self.is_thin:
            return eigen.of_root(self.standardised())
        return correlation_spectrum(self.stored)

    def standardised(self) -> Array:
        """What ``stored`` would be if each column that varies had length 1."""
        norms = np.where(self.norms > 0, self.norms, 1.0)
        return self.stored / (norms if self.is_thin else np.outer(norms, norms))

    @cached_property
    def correlation_root(self) -> Array:
        """An r x p root of S scaled to a unit diagonal, where r is the rank of S."""
        return eigen.truncated_root(self.correlation_spectrum) * (self.norms > 0)

    @cached_property
    def spectrum(self) -> Spectrum:
        """The spectrum of S, with exact zeros beyond its rank."""
        decompose = eigen.of_root if self.is_thin else eigen.of_matrix
        quick = decompose(self.stored)
        if quick.is_well_conditioned:
            return quick
        return eigen.of_graded_root(self.correlation_root * self.norms)

    def transformed(self, matrix: Any, labels: Any = None) -> "Scatter":
        """The statistics of ``X @ matrix``."""
        root = np.ascontiguousarray((self.correlation_root * self.norms) @ matrix)
        stored = root if len(root) < root.shape[1] else root.T @ root
        return replace(self, stored=stored, mean=self.mean @ matrix, labels=labels)


def correlation_spectrum(matrix: Array) -> Spectrum:
    """Of a symmetric matrix scaled to a unit diagonal; a zero variance stays zero."""
    squares = np.diag(matrix)
    norms = np.sqrt(np.where(squares > 0, squares, 1.0))
    return eigen.of_matrix(matrix / np.outer(norms, norms))


def scatter_of_table(table: Observations, assume_centered: bool) -> Scatter:
    """Reduce checked observations to their sufficient statistics."""
    values = table.values
    labels = table.labels
    weights = table.weights
    (rows, p) = values.shape
    estimated = not assume_centered
    if rows == 1 and estimated:
        raise ValueError(
            "X has 1 sample, and estimating the mean uses it up. Give more rows, or "
            "pass assume_centered=True if the mean is known to be zero."
        )
    total: float = rows
    if weights is not None:
        total = _checked_count(
            float(weights.sum()), estimated, "The total sample_weight"
        )
    low = values.min(axis=0)
    high = values.max(axis=0)
    size = np.maximum(high, -low)
    _check_magnitude(size, size if assume_centered else high / 2 - low / 2, labels)
    if assume_centered:
        root = values if weights is None else np.sqrt(weights)[:, None] * values
        stored = root.copy() if rows < p else root.T @ root
        mean = np.zeros(p)
    else:
        # The mean of equal values can round; a constant column must centre to zeros.
        mean = values.mean(axis=0) if weights is None else weights @ values / total
        shift = np.where(low == high, low, mean)
        centre = _centred_root if rows <= p else _centred_product
        stored, rest = centre(values, shift, weights)
        mean = shift + rest
    is_weighted = weights is not None
    return Scatter(stored, total - estimated, mean, estimated, labels, is_weighted)


def _checked_count(count: float, mean_is_estimated: bool, what: str) -> float:
    """A number of rows, or their total weight, as an int if it is whole."""
    least = 1 + mean_is_estimated
    # 250 weights of 0.22 count as 55 rows, whichever way their sum was rounded.
    if math.isfinite(count) and math.isclose(count, round(count), rel_tol=1e-12):
        count = round(count)
    if not least <= count <= _MOST_ROWS:
        raise ValueError(
            f"{what} must be at least {least} and at most {_MOST_ROWS:g}; got {count:g}. "
            "It is the effective number of rows."
        )
    return count


def read_covariance(given: Any, name: str) -> tuple[Array, Any, Spectrum]:
    """Check that a matrix is symmetric and positive semi-definite, in any units.

    Returns it, its labels, and the spectrum of its correlations, which the check needs.
    """
    matrix, labels = _read_symmetric(given, name)
    spectrum = correlation_spectrum(matrix)
    _check_eigenvalues(spectrum.values, name)
    return matrix, labels, spectrum


def _read_symmetric(given: Any, name: str) -> tuple[Array, Any]:
    """Make every check of ``read_covariance`` that needs no decomposition."""
    given = as_table(given, name)
    matrix, labels = read_table(given, name)
    if len(matrix) != matrix.shape[1]:
        raise ValueError(
            f"{name} must be square; got shape {matrix.shape}. For a table of "
            "observations use hiwcov.fit."
        )
    if labels is not None and not is_pandas(given.index, "RangeIndex"):
        matrix = matrix[label_order(given.index, labels, f"the rows of {name}")]
    norms = np.sqrt(np.abs(np.diag(matrix)))
    _check_magnitude(norms, norms, labels)
    bound = np.outer(norms, norms)
    if np.any(np.abs(matrix - matrix.T) > 1e-6 * bound):
        raise ValueError(f"{name} must be symmetric, as X.T @ X is.")
    matrix = (matrix + matrix.T) / 2
    if np.any(np.diag(matrix) < 0) or np.any(np.abs(matrix) > bound * (1 + 1e-6)):
        raise ValueError(_INDEFINITE.format(name))
    return matrix, labels


def _check_eigenvalues(of_correlations: Array, name: str) -> None:
    if of_correlations.min() < -1e-10:
        raise ValueError(_INDEFINITE.format(name))


def scatter_of_matrix(
    S: Any, n: float, mean: Any = None, *, check_table: bool = True
) -> Scatter:
    """Check a scatter matrix that the user computed from rows of total weight ``n``."""
    matrix, labels = _read_symmetric(S, "S")
    p = len(matrix)
    estimated = mean is not None
    weighted = not isinstance(n, Integral)
    check_real("n", n)
    n = _checked_count(float(n), estimated, "n")
    # Two standardised rows do have a scatter matrix with ones on its diagonal. The
    # covariances of standardised columns have n/(n - 1) there, if the divisors differ.
    is_checked = check_table and p > 1 and n > 2
    if is_checked and any(np.allclose(np.diag(matrix), x) for x in (1, n / (n - 1))):
        refuse(
            "S has the diagonal of a correlation matrix, where a sum over the rows is "
            "due. Multiply a correlation or covariance matrix by n - 1."
        )
    centre = np.zeros(p)
    if estimated:
        centre[:] = read_vector(mean, labels, p, "mean", strict=False)
    scatter = Scatter(matrix, n - estimated, centre, estimated, labels, weighted)
    _check_eigenvalues(scatter.correlation_spectrum.values, "S")
    rank = len(scatter.correlation_root)
    if rank > scatter.n and not weighted:
        raise ValueError(
            f"S has rank {rank}, which {scatter.n} degrees of freedom cannot give. "
            "Check n, and that the entries of S were not rounded. If the rows were "
            "weighted, pass their total weight as a float."
        )
    return scatter


def _centred_product(
    values: Array, shift: Array, weights: Array | None
) -> tuple[Array, Array]:
    """S by the corrected two-pass formula, and the mean less ``shift``."""
    rows, p = values.shape
    product = np.zeros((p, p))
    total = np.zeros(p)
    # Large blocks when p is large: each one costs a pass over the p x p product.
    for batch in batches(rows, min(p, 1000)):
        block = values[batch] - shift
        if weights is None:
            total += block.sum(axis=0)
        else:
            total += weights[batch] @ block
            block *= np.sqrt(weights[batch, None])
        product += block.T @ block
    count = rows if weights is None else weights.sum()
    return product - np.outer(total, total) / count, total / count


def _centred_root(
    values: Array, shift: Array, weights: Array | None
) -> tuple[Array, Array]:
    """A root of S with one row fewer than the data, and the mean less ``shift``."""
    centred = values - shift
    rest = np.average(centred, axis=0, weights=weights)
    roots = np.ones(len(values)) if weights is None else np.sqrt(weights)
    centred = (centred - rest) * roots[:, None]
    # A Householder reflection sends the vector of roots to the first row.
    divisor = np.linalg.norm(roots) + roots[0]
    return centred[1:] - roots[1:, None] * (centred[0] / divisor), rest


def _check_magnitude(size: Array, spread: Array, labels: Any) -> None:
    extreme = (size > _LARGEST) | ((spread > 0) & (spread < _SMALLEST))
    if extreme.any():
        raise ValueError(
            f"The scale of {name_columns(labels, np.flatnonzero(extreme))} is outside "
            f"{_SMALLEST:g} to {_LARGEST:g}, where variances and their inverses "
            "overflow. Change the units."
        )


# A relation counts as exact if it holds to about 3e-6 of its columns' norms, so the rows
# of a fit are within this share of them. A constant is only as exact as float64.
_RELATION_TOLERANCE = 1e-5
_CONSTANT_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Subspace:
    """Coordinates z = x @ to_coordinates. Centred data return as x = z @ to_columns.

    The two are sparse where they only pick columns, as wide data have many.
    """

    scatter: Scatter
    to_coordinates: Any
    to_columns: Any
    #: Each column's variance off the subspace, or None if the fit stays singular. It is
    #: the same for all if the coordinates are rotated, and else zero for those kept.
    floor: Array | None = None

    def residuals(self, centred: Array) -> Array:
        """The part of each row that the coordinates lose."""
        return centred - centred @ self.to_coordinates @ self.to_columns

    def excludes(self, centred: Array, mean: Array) -> Array:
        """Whether each row breaks a relation of the data by more than rounding."""
        sizes = self.scatter.norms + np.abs(centred) @ abs(self.to_coordinates)
        allowed = _RELATION_TOLERANCE * sizes @ abs(self.to_columns)
        allowed += _CONSTANT_TOLERANCE * np.abs(mean)
        return (np.abs(self.residuals(centred)) > allowed).any(axis=1)

    def determined(self, norms: Array) -> Array:
        """Whether each column is constant or fixed by the others, given their norms."""
        steps = np.diag(np.where(norms > 0, norms, 1.0))
        return self.excludes(steps, np.zeros(len(norms)))
