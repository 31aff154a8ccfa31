"""The default prior: Model 2, with nearly determined columns regressed on the others.

It is ours and not the paper's. The book derives it in its chapter on the open problem.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from hiwcov.compiled.chains import Sampling
from hiwcov.data.collinearity import Collinearity
from hiwcov.data.scatter import Scatter
from hiwcov.model.distribution import CovarianceDistribution, inverses
from hiwcov.model.mixture import DiagonalTargetMixture
from hiwcov.model.prior import Inference
from hiwcov.numerics import Array, Indices
from hiwcov.numerics.arguments import check_real
from hiwcov.numerics.special import GAUSSIAN_DOF, StudentMixture, log_student_kernel
from hiwcov.priors import PowerLawPrior

# Its seed is fixed, so that the data alone choose the columns.
_PILOT = Sampling(100, 30, chains=1, seed=0, progress=False, keep_chains=False)
# The draws behind a portfolio's distribution, once a column is regressed.
_PORTFOLIO_DRAWS = 4000


@dataclass(frozen=True)
class RegressedColumns(PowerLawPrior):
    """The default: Model 2, with nearly determined columns regressed on the others.

    If the other columns nearly determine one, Model 2 overstates what is left of that
    column's variance, by any factor. So each column's residual sum of squares is tested
    against Model 2. The worst that fails gets a regression on the others, with flat
    coefficients and the prior 1/σ², and the rest are tested again. The columns may be in
    any units. :attr:`Posterior.regressed` names those that were taken out, and intervals
    ignore that the data chose them.

    The test needs n >= p + 2 degrees of freedom. With fewer, or with Student-t rows or
    gaps, this is Model 2. A constant column or an exact total is a regression with no
    residual, and is fitted as by ``on_singular="subspace"``.

    Parameters
    ----------
    delta : float, default 2
        As for :class:`UnequalVariance`.
    threshold : float, default 0.75
        A column fails if its lower tail probability, times the number of tests, is
        below this. With q columns left, the tests count as the least of q, 2(n - q + 1)
        and 2 + q²/n. Zero gives Model 2. Infinity regresses all but one column, and the
        estimate for Stein's loss is then James and Stein's (1961).

    Examples
    --------
    >>> import hiwcov
    >>> import numpy as np
    >>> X = np.random.default_rng(0).standard_normal((30, 4))
    >>> X[:, 3] = X[:, :3].sum(axis=1) + 0.01 * X[:, 3]
    >>> len(hiwcov.fit(X).regressed)
    1
    """

    __module__ = "hiwcov"

    threshold: float = 0.75

    methods = ("collapsed", "gibbs")
    rotation_invariant = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_real("threshold", self.threshold)
        if not self.threshold >= 0:
            raise ValueError(f"threshold must be 0 or more; got {self.threshold}.")

    def methods_for(self, n: float, p: int, needs_rows: bool) -> tuple[str, ...]:
        if needs_rows or n < p + 2:
            return super().methods_for(n, p, needs_rows)
        return self.methods

    def exact_relations(self, scatter: Scatter) -> Collinearity | None:
        if found := super().exact_relations(scatter):
            return found
        # Model 2 may survive a relation, and would then give it a variance.
        if not scatter.is_thin:
            rank = len(scatter.correlation_root)
            if rank < scatter.p and scatter.n >= rank + 2:
                return Collinearity(np.arange(scatter.p), rank)
        return None

    def infer(self, method: str, scatter: Scatter, sampling: Sampling) -> Inference:
        kept = np.arange(scatter.p)
        regressed: list[int] = []
        rest = scatter
        while (worst := self._failing_column(rest)) is not None:
            regressed.append(kept[worst])
            kept = np.delete(kept, worst)
            rest = _of_columns(scatter, kept)
        model_2 = super().infer(method, rest, sampling)
        if not regressed:
            return model_2
        assert isinstance(model_2.distribution, DiagonalTargetMixture)
        order = np.r_[kept, regressed[::-1]]
        root = _cholesky(scatter, order)
        mixture = RegressedMixture(model_2.distribution, order, root)
        return replace(model_2, distribution=mixture)

    def _failing_column(self, scatter: Scatter) -> int | None:
        """The column that most contradicts Model 2, if it fails the test."""
        n, q = scatter.n, scatter.p
        if q == 1 or n < q + 2 or len(scatter.correlation_root) < q:
            return None
        pilot = super().infer("collapsed", scatter, _PILOT).distribution
        precisions = np.diag(pilot.estimate("stein", inverse=True))
        # Column j leaves the residual sum of squares 1/(S⁻¹)ⱼⱼ.
        inverse_root = np.linalg.inv(scatter.correlation_root)
        residuals = scatter.norms**2 / (inverse_root**2).sum(axis=1)
        # If the pilot's precision were the truth, each would be χ² on n - q + 1 degrees.
        # They are rounded so that every processor takes the same decision.
        statistics = np.exp(np.log(precisions * residuals).round(6))
        worst = int(statistics.argmin())
        dof = n - q + 1
        chance = scipy.special.chdtr(dof, statistics[worst])
        # With few degrees of freedom the residuals all lie in a few directions, and so
        # make fewer tests than there are columns. With many, the pilot follows these very
        # rows so closely that the statistics vary far less than χ² variables do.
        tests = min(q, 2 * dof, 2 + q**2 / n)
        return worst if tests * chance < self.threshold else None


def _of_columns(scatter: Scatter, columns: Indices) -> Scatter:
    part = scatter.matrix[np.ix_(columns, columns)]
    return replace(scatter, stored=part, mean=scatter.mean[columns], labels=None)


def _cholesky(scatter: Scatter, order: Indices) -> Array:
    """The lower triangular L with L Lᵀ = S, for the columns in this order."""
    upper = np.asarray(np.linalg.qr(scatter.correlation_root[:, order], mode="r"))
    return scatter.norms[order, None] * upper.T * np.sign(np.diag(upper))


@dataclass(frozen=True)
class RegressedMixture(CovarianceDistribution):
    """Model 2's posterior for q columns, times a conjugate regression for each other.

    The formulas are for the *whitened* row z = L⁻¹x, whose scatter matrix is I. There
    entry k, counted from 0, has the k entries before it as regressors. Its residual
    variance σ² is 1/χ²(n - k), and its coefficients are N(0, σ²I).
    """

    #: The posterior of the columns that were kept.
    inner: DiagonalTargetMixture
    #: Those columns, and then the others from the last taken out to the first.
    order: Indices
    #: L, the Cholesky factor of S with its columns in that order.
    root: Array

    @property
    def regressed(self) -> Indices:
        return self.order[self.inner.p :][::-1]

    @property
    def _dof(self) -> Array:
        """n - k for each regression."""
        return self.inner.n - np.arange(self.inner.p, len(self.order))

    @property
    def _whitener(self) -> Array:
        identity = np.eye(len(self.order))
        return scipy.linalg.solve_triangular(self.root, identity, lower=True)

    def estimate(self, loss: str, inverse: bool = False) -> Array:
        whitened = self._stein_estimate() if loss == "stein" else self._mean()
        if inverse:
            return self._in_columns(self._whitener.T, inverses(whitened))
        return self._in_columns(self.root, whitened)

    def _stein_estimate(self) -> Array:
        """Each regression adds n - k to its own precision, and 1 to each regressor's."""
        q, count = self.inner.p, len(self._dof)
        root = self.root[:q, :q]
        kept = root.T @ self.inner.estimate("stein", inverse=True) @ root
        later = np.arange(count)[::-1]
        blocks = kept + count * np.eye(q), np.diag(self._dof + later)
        return inverses(scipy.linalg.block_diag(*blocks))

    def _mean(self) -> Array:
        """A regressed entry's variance is E[σ²] times one plus those before it."""
        q = self.inner.p
        whitener = self._whitener[:q, :q]
        kept = whitener @ self.inner.estimate("frobenius") @ whitener.T
        variances: list[float] = []
        for dof in self._dof:
            variances.append((1 + np.trace(kept) + sum(variances)) / (dof - 2))
        return scipy.linalg.block_diag(kept, np.diag(variances))

    def _in_columns(self, side: Array, matrices: Array) -> Array:
        """side M sideᵀ for each M, in the order of the data's columns."""
        side = side[np.argsort(self.order)]
        product = side @ matrices @ side.T
        return (product + product.mT) / 2

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        q, p = self.inner.p, len(self.order)
        # TᵀT is the whitened precision. Row k of T is (-coefficients, 1)/σ.
        T = np.tril(rng.standard_normal((size, p, p)), -1)
        own = np.arange(q, p)
        T[:, own, own] = np.sqrt(rng.chisquare(self._dof, (size, p - q)))
        whitener = self._whitener[:q, :q]
        kept = whitener @ self.inner.draw(size, rng) @ whitener.T
        T[:, :q, :q] = np.linalg.inv(np.linalg.cholesky(kept))
        half = np.linalg.inv(T)
        return self._in_columns(self.root, half @ half.mT)

    def shrinkage(self) -> float:
        return self.inner.shrinkage()

    def projection(self, weights: Array) -> StudentMixture:
        """Gaussians whose variances are draws of wᵀΣw, from a fixed seed."""
        rng = np.random.default_rng(0)
        q, size = self.inner.p, _PORTFOLIO_DRAWS
        whitened = weights[self.order] @ self.root
        # Replace each regressed entry, from the last, by its regression. Its residual
        # adds a variance, and its coefficients add noise of that same variance to the
        # weight of each earlier entry.
        added = np.zeros(size)
        for weight, dof in zip(whitened[q:][::-1], self._dof[::-1], strict=True):
            added += rng.normal(weight, np.sqrt(added)) ** 2 / rng.chisquare(dof, size)
        noisy = rng.normal(whitened[:q], np.sqrt(added)[:, None], (size, q))
        kept = self.inner.draw_variances(noisy @ self._whitener[:q, :q], rng)
        shares, dofs = np.full(size, 1 / size), np.full(size, GAUSSIAN_DOF)
        return StudentMixture(shares, dofs, np.sqrt(kept + added))

    def log_density(self, rows: Array, inflation: float) -> Array:
        q = self.inner.p
        rows = rows[:, self.order]
        squares = (rows @ self._whitener.T) ** 2 / inflation
        # Given the entries before it, each regressed entry is Student-t.
        widths = 1 + squares.cumsum(axis=1)[:, q - 1 : -1]
        kernels = log_student_kernel(self._dof, 1, squares[:, q:] / widths)
        log_scales = np.log(np.diag(self.root)[q:]) + np.log(inflation * widths) / 2
        regressions = (kernels - log_scales).sum(axis=1)
        return self.inner.log_density(rows[:, :q], inflation) + regressions
