"""Two more targets for the paper's inverse-Wishart prior."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy

from hiwcov.compiled.beta import BetaPrior
from hiwcov.compiled.chains import Sampling
from hiwcov.data import collinearity
from hiwcov.data.collinearity import Collinearity
from hiwcov.data.labels import label_order, labelled, position_order
from hiwcov.data.observations import Observations
from hiwcov.data.scatter import Scatter, Subspace, read_covariance
from hiwcov.extensions.copied_target import is_copied
from hiwcov.extensions.whitened import Whitened
from hiwcov.model.embedded import Embedded
from hiwcov.model.prior import LARGEST_CUBED, MOST_COLUMNS, Inference
from hiwcov.numerics import Array
from hiwcov.numerics.arguments import check_count
from hiwcov.priors import EqualVariance, HierarchicalPrior, UnequalVariance

# Columns whose sizes against a given target differ by less are whitened as they come.
_ALIKE = 1e3


@dataclass(frozen=True)
class FactorTarget(HierarchicalPrior):
    """Shrink toward a diagonal matrix plus a few common factors.

    Φ = D(I + ZZᵀ)D, with D diagonal under the prior 1/d. The entries of each column of Z
    are Student-t with 3 degrees of freedom, so a variable unlike the rest can keep its
    own. Their spread is half-Cauchy, and falls to nearly zero for a factor that is not
    needed. The first factor's also have a common Cauchy centre, so the prior expects that
    the variables may all move together; it is not indifferent to a column's sign. The
    columns may be in any units, and more than the rows. The target follows Ledoit and
    Wolf (2003), and the half-Cauchy prior Gelman (2006).

    Parameters
    ----------
    factors : int, default 1
        The most factors to use.
    delta : float, default 2
        As for :class:`UnequalVariance`, which this is without the factors.

    Examples
    --------
    >>> import hiwcov
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((30, 1)) + rng.standard_normal((30, 8))
    >>> estimate = hiwcov.fit(X, FactorTarget(), diagnose=False).covariance()
    >>> bool(estimate.min() > 0.3)
    True
    """

    factors: int = 1
    delta: float = 2.0

    __module__ = "hiwcov"  # pickles name the public class
    methods = ("augmented",)
    rotation_invariant = False

    def __post_init__(self) -> None:
        check_count("factors", self.factors)
        UnequalVariance(self.delta)  # checks delta

    def beta_prior(self, p: int) -> BetaPrior:
        return UnequalVariance(self.delta).beta_prior(p)

    def least_n_for_mean(self, p: int) -> int:
        return 3

    def fatal_collinearity(
        self, scatter: Scatter, precision: bool
    ) -> Collinearity | None:
        # Each factor can take over one of the directions that resist a collapse.
        useful = min(self.factors, scatter.n - 1, scatter.p - 1)
        lower = scatter.p + 1 - useful
        return collinearity.among_subsets(scatter, lower, 2 * precision)

    def is_borderline(self, found: Collinearity, scatter: Scatter) -> bool:
        # Model 2's condition is proved necessary; the stricter one above is a count.
        return found.gap(scatter.p + 1, scatter.n) > 0

    def infer(self, method: str, scatter: Scatter, sampling: Sampling) -> Inference:
        from hiwcov.extensions.augmented import sampler  # Numba is slow to load

        beta = self.beta_prior(scatter.p)
        return sampler.infer(scatter, beta, sampling, factors=self.factors)


@dataclass(frozen=True, eq=False, repr=False)
class GivenTarget(HierarchicalPrior):
    """Shrink toward a multiple of your own matrix.

    Φ = φT. This is Model 1 for the data whitened by T, so it needs no sampler. The
    data choose the multiple, and how far to shrink.

    Parameters
    ----------
    matrix : square array or DataFrame
        The positive definite T, in the units of the data. A DataFrame is aligned with
        the data by label. It must not be computed from the rows that are fitted, or
        they count twice. ``fit`` warns of their own covariance, even rescaled, rounded
        or shrunk, but can miss a structure fitted to them, as by factor analysis.
    delta : float, default 2
        As for :class:`EqualVariance`.

    Examples
    --------
    >>> import hiwcov
    >>> X = [[1.0, 0.8], [-0.6, -0.9], [0.2, 0.5], [-1.1, -0.2], [0.7, -0.4]]
    >>> estimate = hiwcov.fit(X, GivenTarget([[1, 0.5], [0.5, 1]])).covariance()
    >>> bool(estimate[0, 1] > 0)
    True
    """

    matrix: Any
    delta: float = 2.0

    __module__ = "hiwcov"  # pickles name the public class
    methods = ("quadrature",)
    rotation_invariant = False

    def __post_init__(self) -> None:
        EqualVariance(self.delta)  # checks delta
        values, labels = read_covariance(self.matrix, "The target")[:2]
        try:
            roots = np.diag(np.linalg.cholesky(values))
        except np.linalg.LinAlgError:
            roots = np.zeros(1)
        if np.any(roots <= 1e-6 * np.sqrt(np.diag(values))):
            raise ValueError(
                "The target must be positive definite, and this one is singular or "
                "nearly so. Add a little to its diagonal, or use FactorTarget()."
            )
        # A copy of its own, so that a later change to the user's cannot reach a fit.
        object.__setattr__(self, "matrix", labelled(values.copy(), labels))

    def __repr__(self) -> str:
        size = len(self.matrix)
        return f"GivenTarget(matrix=<{size} x {size}>, delta={self.delta})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GivenTarget) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[Any, ...]:
        labels = tuple(getattr(self.matrix, "columns", ()))
        return self.delta, labels, np.asarray(self.matrix).tobytes()

    def beta_prior(self, p: int) -> BetaPrior:
        return EqualVariance(self.delta).beta_prior(p)

    def least_n_for_mean(self, p: int) -> int:
        return EqualVariance().least_n_for_mean(p)

    def fatal_collinearity(
        self, scatter: Scatter, precision: bool
    ) -> Collinearity | None:
        whole = Collinearity(np.arange(scatter.p), len(scatter.correlation_root))
        is_fatal = whole.gap(scatter.p + 1, scatter.n) <= 2 * precision
        return whole if whole.rank < scatter.p and is_fatal else None

    def takes_weighted(self, scatter: Scatter) -> bool:
        return True

    def most_columns(self, method: str, n: float) -> int:
        # The sampler whitens by the p x p target at every sweep.
        return MOST_COLUMNS if method == "quadrature" else LARGEST_CUBED

    def aligned(self, scatter: Scatter) -> Array:
        """The target, with its variables in the order of the data's."""
        values = np.asarray(self.matrix)
        order = np.arange(scatter.p)
        given = getattr(self.matrix, "columns", None)
        if given is not None and scatter.labels is not None:
            order = label_order(given, scatter.labels, "the target")
        elif len(values) != scatter.p:
            raise ValueError(
                f"The target is {len(values)} x {len(values)}, but the data have "
                f"{scatter.p} feature(s). Give it one row and column for each."
            )
        elif given is not None:
            order = position_order(given, "the target", strict=True)
        return values[np.ix_(order, order)]

    def target_deviations(self, scatter: Scatter) -> Array | None:
        is_whole = scatter.p == len(self.matrix)  # and not a subspace of the data
        return np.sqrt(np.diag(self.aligned(scatter))) if is_whole else None

    def _whitened(self, scatter: Scatter) -> Subspace:
        target = self.aligned(scatter)
        sizes = scatter.norms / np.sqrt(np.diag(target))
        # Whitening adds each column to the later ones, where it would drown a small one.
        order = np.arange(scatter.p)
        if sizes.max() > _ALIKE * sizes.min():
            order = np.argsort(sizes, kind="stable")
        back = np.ix_(np.argsort(order), np.argsort(order))
        root = np.linalg.cholesky(target[np.ix_(order, order)])
        whitener = scipy.linalg.lapack.dtrtri(root, lower=True)[0].T[back]
        return Subspace(scatter.transformed(whitener), whitener, root.T[back])

    def within(self, space: Subspace, scatter: Scatter) -> Self:
        change = space.to_coordinates
        return replace(self, matrix=change.T @ self.aligned(scatter) @ change)

    def problems(self, posterior: Any, table: Observations | None) -> dict[str, str]:
        scatter = posterior._scatter
        if not is_copied(self.aligned(scatter), scatter, table):
            return {}
        return {
            "target": "The target agrees with these rows better than their true "
            "covariance would, so it seems to be the sample's own covariance, or to be "
            "computed from it. The rows then count twice, and the intervals are too "
            "narrow. Take the target from other rows or from theory, or name no prior."
        }

    def infer(self, method: str, scatter: Scatter, sampling: Sampling) -> Inference:
        if method == "augmented":
            from hiwcov.extensions.augmented import sampler  # Numba is slow to load

            beta = self.beta_prior(scatter.p)
            target = self.aligned(scatter)
            return sampler.infer(
                scatter, beta, sampling, has_one_scale=True, target=target
            )
        space = self._whitened(scatter)
        if space.scatter.spectrum.rank < len(scatter.correlation_root):
            raise ValueError(
                "Whitened by the target, these data are too near singular for float64. "
                "Add a little to the target's diagonal, remove columns that are nearly "
                "redundant, or use FactorTarget()."
            )
        inner = EqualVariance(self.delta).infer(method, space.scatter, sampling)
        whitened = Whitened(Embedded(inner.distribution, space))
        return Inference(whitened, inner.beta_quantile)
