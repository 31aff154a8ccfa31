"""The sufficient statistics of a sample, and the subspace in which it varies."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import scipy

from hiwcov.data.labels import is_pandas, label_order, name_columns
from hiwcov.data.observations import Observations
from hiwcov.data.tables import as_table, read_table, read_vector
from hiwcov.exceptions import warn
from hiwcov.numerics import Array, eigen
from hiwcov.numerics.arguments import check_count, check_real
from hiwcov.numerics.eigen import Spectrum
from hiwcov.numerics.memory import batches
from hiwcov.numerics.saving import WithoutCaches

# Squares of values within these limits, and their reciprocals, stay well inside float64.
_LARGEST = 1e130
_SMALLEST = 1e-130
# Beyond this, one row more or less is lost to rounding.
_MOST_ROWS = 1e15
# Up to this condition number, leverages from a Cholesky factor keep about eight digits.
_CLEARLY_INDEPENDENT = 1e8
# Leverages that are still uneven after this many are left to the full search.
_MOST_RESCALINGS = 5


@dataclass(frozen=True)
class Scatter(WithoutCaches):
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
    #: The rows, if they are Student-t or have gaps. S is then that of their stand-in.
    table: Observations | None = None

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
    def leverages(self) -> Array | None:
        """The leverages of wide data's columns, in units that make them roughly even.

        They show at little cost that no columns are collinear enough to do harm. None if
        the data are not wide, or if their rows are nearly dependent.
        """
        if not self.is_thin:
            return None
        root = self.standardised()
        # What collinearity.py asks of each under Model 2, with a little to spare.
        enough = 1.01 * len(root) / (len(root) + self.p - 1)
        for _ in range(_MOST_RESCALINGS):
            found = column_leverages(root)
            if found is None or not 0 < found.min() <= enough:
                break
            root = root / np.sqrt(found)
        return found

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
        return replace(
            self, stored=stored, mean=self.mean @ matrix, labels=labels, table=None
        )


def column_leverages(root: Array) -> Array | None:
    """aᵀ(AAᵀ)⁻¹a for each column a of A; None if AAᵀ is too ill-conditioned."""
    products = root @ root.T
    factor, failed = scipy.linalg.lapack.dpotrf(products, lower=True)
    if failed:
        return None
    norm = np.linalg.norm(products, 1)
    inverse_condition, _ = scipy.linalg.lapack.dpocon(factor, norm, uplo="L")
    if inverse_condition * _CLEARLY_INDEPENDENT < 1:
        return None
    basis = scipy.linalg.solve_triangular(factor, root, lower=True)
    return (basis**2).sum(axis=0)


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
    total = rows if weights is None else _total_weight(weights, estimated)
    low = values.min(axis=0)
    high = values.max(axis=0)
    size = np.maximum(high, -low)
    _check_magnitude(size, size if assume_centered else high / 2 - low / 2, labels)
    _warn_if_symmetric(values)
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


def _total_weight(weights: Array, mean_is_estimated: bool) -> float:
    total = _whole_if_near(float(weights.sum()))
    least = 1 + mean_is_estimated
    meaning = (
        "A weight is the number of times that a row counts, so scale the weights to "
        "sum to the effective number of rows."
    )
    if not least <= total <= _MOST_ROWS:
        raise ValueError(
            f"sample_weight sums to {total:g}, and must sum to between {least} and "
            f"{_MOST_ROWS:g}. {meaning}"
        )
    if total == 1 and len(weights) > 1:
        warn(
            f"sample_weight sums to 1, so all the rows together count as one. {meaning}"
        )
    return total


def _whole_if_near(count: float) -> float:
    """250 weights of 0.22 count as 55 rows, whichever way their sum was rounded."""
    is_whole = count < np.inf and abs(count - round(count)) <= 1e-12 * abs(count)
    return round(count) if is_whole else count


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
        raise _indefinite(name)
    return matrix, labels


def _check_eigenvalues(of_correlations: Array, name: str) -> None:
    if of_correlations.min() < -1e-10:
        raise _indefinite(name)


def _indefinite(name: str) -> ValueError:
    return ValueError(
        f"{name} must be positive semi-definite, as X.T @ X is. Rounded entries or "
        "pairwise deletion of missing values can break this; recompute it in "
        "float64 from complete rows."
    )


def scatter_of_matrix(
    S: Any, n: float, mean: Any = None, *, check_table: bool = True
) -> Scatter:
    """Check a scatter matrix that the user computed from rows of total weight ``n``."""
    matrix, labels = _read_symmetric(S, "S")
    p = len(matrix)
    estimated = mean is not None
    weighted = not isinstance(n, Integral)
    check_real("n", n)
    if not weighted:
        n = check_count("n", n, 1 + estimated)
    elif not 1 + estimated <= (n := _whole_if_near(float(n))) <= _MOST_ROWS:
        raise ValueError(
            f"n must be at least {1 + estimated} and at most {_MOST_ROWS:g}; got {n}."
        )
    if check_table and n > 1 and np.allclose(np.diag(matrix), 1):
        raise ValueError(
            "S has a diagonal of ones, so it looks like a correlation matrix. Multiply "
            "it by the degrees of freedom, or pass check_table=False."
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


def _warn_if_symmetric(values: Array) -> None:
    rows, p = values.shape
    if rows != p or p == 1:
        return
    if np.all(np.abs(values - values.T) <= 1e-6 * np.abs(values)):
        warn(
            "X is square and symmetric, like a covariance or scatter matrix, but its "
            "rows are being read as observations. To fit from a scatter matrix use "
            "hiwcov.fit_scatter(S, n)."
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

    # Earlier releases had these names, and their saved fits and priors still do.
    reader = property(lambda self: self.to_coordinates)
    writer = property(lambda self: self.to_columns)

    def __setstate__(self, state: dict[str, Any]) -> None:
        renamed = {"reader": "to_coordinates", "writer": "to_columns"}
        vars(self).update({renamed.get(name, name): state[name] for name in state})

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
