"""What one asks of a fit: estimates, draws, intervals, predictions and diagnostics."""

import math
import zlib
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hiwcov import summary
from hiwcov.checks import convergence, existence
from hiwcov.checks.existence import FLOOR
from hiwcov.data.labels import as_pandas, is_pandas, labelled, name_columns
from hiwcov.data.scatter import Scatter, Subspace
from hiwcov.data.tables import is_one_row, read_rows, read_vector
from hiwcov.exceptions import warn
from hiwcov.hyperprior import CorePrior, as_prior
from hiwcov.model.distribution import (
    correlations,
    eigenvalues,
    inverses,
    partial_correlations,
)
from hiwcov.model.embedded import embed
from hiwcov.model.prior import Inference, Prior
from hiwcov.numerics import Array, Indices
from hiwcov.numerics.arguments import Seed, check_count, check_level, generator
from hiwcov.numerics.memory import batches, check_memory
from hiwcov.numerics.special import StudentMixture
from hiwcov.regressed import RegressedColumns
from hiwcov.stored import Stored
from hiwcov.summary import Summary, describe_chains

LOSSES = ("frobenius", "stein")
#: Whether each is computed from the inverse of Σ, and how.
_QUANTITIES: dict[str, tuple[bool, Callable[[Array], Array]]] = {
    "covariance": (False, lambda draws: draws),
    "correlation": (False, correlations),
    "partial_correlation": (True, partial_correlations),
    "eigenvalues": (False, eigenvalues),
}


class Interval(NamedTuple):
    """The ends of equal-tailed credible intervals, entry by entry."""

    lower: Any
    upper: Any


def check_loss(loss: str) -> None:
    if loss not in ("auto", *LOSSES):
        raise ValueError(f"loss must be one of {('auto', *LOSSES)}; got {loss!r}.")


def _fingerprint(scatter: Scatter) -> int:
    """A number that depends on all the data, rounded so that machines agree on it."""
    root = scatter.correlation_root
    norms = np.where(scatter.norms > 0, scatter.norms, 1)
    mixed = root.T @ (root @ np.cos(np.arange(scatter.p)))
    facts = np.r_[scatter.n, np.log(norms), np.arcsinh(scatter.mean / norms), mixed]
    return zlib.crc32(np.round(1e6 * facts).astype("<i8").tobytes())


class Posterior(Stored):
    """The posterior distribution of a covariance matrix, made by :func:`hiwcov.fit`.

    Matrices come back as DataFrames if the data had column labels, and as arrays
    otherwise. Labelled arguments are aligned with the data by label. If the data had
    none, their labels are the positions 0, 1, …. A posterior can be pickled, and later
    versions open it.

    Attributes
    ----------
    prior : prior
        The prior of the fit.
    method : str
        The inference method that was used.
    n : int or float
        The degrees of freedom: the number of rows or their total weight, less one if
        the mean was estimated.
    p : int
        The number of variables.
    dimension : int
        The dimension of the space of the fit: ``p``, unless constant columns or exact
        relations reduce it.
    """

    __module__ = "hiwcov"

    #: How many calls of ``sample`` have taken their random numbers from the data.
    _times_sampled = 0

    def __init__(
        self,
        scatter: Scatter,
        prior: Prior,
        method: str,
        inference: Inference,
        space: Subspace | None = None,
    ) -> None:
        self.prior = prior.hyperprior if isinstance(prior, CorePrior) else prior
        self.method = method
        self._scatter = scatter
        self._inference = inference
        self._fitted = space.scatter if space else scatter
        self._distribution = embed(inference.distribution, space)
        self._location = scatter.mean
        if inference.rows is not None:
            shift = inference.rows.shift
            shift = shift @ space.to_columns if space else shift
            self._location = scatter.mean + shift
        self.n = scatter.n
        self.p = scatter.p
        self.dimension = self._fitted.p
        #: The warnings of the fit, by name. ``fit`` fills them in.
        self._problems: dict[str, str] = {}

    def covariance(self, loss: str = "auto") -> Any:
        """The estimate of Σ.

        Parameters
        ----------
        loss : {"auto", "frobenius", "stein"}
            The Frobenius loss gives E[Σ | S], and Stein's loss gives E[Σ⁻¹ | S]⁻¹. Under
            the default prior, ``"auto"`` is the second times the one number that makes
            its variances match the sample's on average, since with few rows the first
            is too large. Under any other prior it is the first.
        """
        return labelled(self._estimate(loss), self._scatter.labels)

    def precision(self, loss: str = "stein") -> Any:
        """The inverse of ``covariance(loss)``, which by default is E[Σ⁻¹ | S].

        If that is singular, this is a generalised inverse.
        """
        return labelled(self._estimate(loss, inverse=True), self._scatter.labels)

    def correlation(self, loss: str = "auto") -> Any:
        """The correlations of ``covariance(loss)``; NaN for a variance of zero."""
        estimate = correlations(self._estimate(loss))
        return labelled(estimate, self._scatter.labels)

    def partial_correlation(self, loss: str = "stein") -> Any:
        """Each pair's correlation given all the other columns, from ``precision(loss)``.

        A column that was taken as constant or fixed by the others has NaN.

        Examples
        --------
        >>> import hiwcov
        >>> steps = np.random.default_rng(0).standard_normal((2000, 3)).cumsum(axis=1)
        >>> posterior = hiwcov.fit(steps, diagnose=False)
        >>> ends = posterior.correlation()[0, 2], posterior.partial_correlation()[0, 2]
        >>> bool(ends[0] > 0.5), bool(abs(ends[1]) < 0.1)
        (True, True)
        """
        estimate = partial_correlations(self._estimate(loss, inverse=True))
        return labelled(self._without_determined(estimate), self._scatter.labels)

    @property
    def regressed(self) -> list[Any]:
        """The labels of the columns that the default prior regressed on the others.

        They are in the order in which they were taken out, so constant columns and
        exact totals come first. Under any other prior there are none.
        """
        return self._names[self._regressed].tolist()

    @property
    def location(self) -> Any:
        """The sample mean, or zeros if the data were taken as centred.

        With Student-t rows or gaps it is the posterior mean of μ.
        """
        return labelled(self._location.copy(), self._scatter.labels)

    @property
    def row_weights(self) -> Any:
        """Under ``tails="student"``, the posterior mean of each row's weight.

        An ordinary row has a weight near 1, and an outlier near 0.
        """
        if self._inference.rows is None or self._inference.rows.weights is None:
            raise AttributeError("Only a fit with tails='student' weights its rows.")
        return self._inference.rows.weights.copy()

    @property
    def shrinkage(self) -> float:
        """The weight w in E[Σ | S] = (1 - w) S/n + w * target.

        For the paper's priors this is the posterior mean of (β - p - 1)/(β + n - p - 1).
        Under the default prior it is that of the columns that were not regressed.
        Daniels–Kass allows β < p + 1, where it is negative. For ``AdaptiveSpectrum``
        it is the weight of the linear shrinkage toward a multiple of the identity that
        comes closest to E[Σ | S].
        """
        existence.require_mean(self._prior, self._fitted)
        return self._distribution.shrinkage()

    def beta_quantile(self, q: Any) -> Any:
        """Posterior quantiles of β, which has no mean unless δ > 2.

        Parameters
        ----------
        q : float or array of floats
            Probabilities strictly between 0 and 1.
        """
        if self._inference.beta_quantile is None:
            raise ValueError(f"{self.prior} has no beta; see its chains instead.")
        levels = np.asarray(q, dtype=float)
        for level in levels.flat:
            check_level(float(level))
        return self._inference.beta_quantile(levels.ravel()).reshape(levels.shape)[()]

    def sample(self, size: int, seed: Seed = None) -> Array:
        """Draws of Σ, as an array of shape (size, p, p) in the order of the columns.

        With no ``seed``, each call gives new draws. The data choose the random numbers,
        so a new fit of the same data repeats them, and fits of different data are
        independent. Copies of a fit repeat them too, so give parallel workers different
        seeds.
        """
        if seed is None:
            entropy = _fingerprint(self._scatter), self._times_sampled
            seed = np.random.SeedSequence(entropy)
            self._times_sampled += 1
        return self._draw(check_count("size", size), seed, "covariance", copies=1)

    def interval(
        self,
        quantity: str = "covariance",
        level: float = 0.9,
        draws: int = 4000,
        seed: Seed = 0,
    ) -> Interval:
        """Equal-tailed credible intervals, from draws of Σ.

        Parameters
        ----------
        quantity : {"covariance", "correlation", "partial_correlation", "eigenvalues"}
            Eigenvalues are ordered from the largest to the smallest.
        level : float
            The posterior probability of each interval on its own.
        draws, seed
            The number of draws of Σ, and their seed.

        Returns
        -------
        Interval
            A named pair ``(lower, upper)``.
        """
        if quantity not in _QUANTITIES:
            raise ValueError(
                f"quantity must be one of {tuple(_QUANTITIES)}; got {quantity!r}."
            )
        check_level(level)
        values = self._draw(check_count("draws", draws, 2), seed, quantity, copies=2)
        tails = [(1 - level) / 2, (1 + level) / 2]
        ends = np.quantile(values, tails, axis=0, overwrite_input=True)
        if quantity == "partial_correlation":
            ends = self._without_determined(ends)
        labels = None if quantity == "eigenvalues" else self._scatter.labels
        return Interval(*(labelled(end, labels) for end in ends))

    def table(self, quantity: str = "correlation", level: float = 0.9) -> Any:
        """A DataFrame with one row for each pair of variables.

        ``estimate`` is what the method named ``quantity`` returns, and ``lower`` and
        ``upper`` are the ends of :meth:`interval`.

        Parameters
        ----------
        quantity : {"correlation", "partial_correlation", "covariance"}
            The covariances include each variable with itself.
        level : float
            The posterior probability of each interval on its own.
        """
        return summary.pair_table(self, quantity, level)

    def plot(self, quantity: str = "correlation", ax: Any = None) -> Any:
        """Draw :meth:`table` as a heat map, and return its matplotlib axes.

        A dot marks each pair whose 90% interval excludes zero. Each interval stands
        on its own, so among many unrelated pairs some will have a dot. A cell with
        nothing to estimate is grey.

        Parameters
        ----------
        quantity : {"correlation", "partial_correlation", "covariance"}
        ax : matplotlib Axes, default a new figure's
        """
        return summary.heat_map(self, quantity, ax)

    def value_at_risk(self, weights: Any, level: float = 0.99) -> float:
        """The loss that a portfolio's next return exceeds with probability 1 - level.

        The rows of the data are returns, and the loss is ``-weights @ x`` for a new
        row x from the posterior predictive. It allows for the uncertainty of Σ, and
        of the mean if that was estimated.

        Shrunk correlations understate the risk of a diversified portfolio. So the default
        prior never gives less than the Student-t of the portfolio's own past returns,
        which is exact for weights that were fixed in advance. Weights that were optimised
        on these rows exploit their noise, and their risk can be far understated: judge
        them by a fit to other rows. Under Student-t rows the wild rows count too.

        Parameters
        ----------
        weights : vector, Series or dict
            The portfolio, with one entry for each variable.
        level : float
            The confidence level, such as 0.99.
        """
        check_level(level)
        mean, spreads = self._portfolio(weights)
        largest = max(spread.quantile(level) for spread in spreads)
        return largest * math.sqrt(self._inflation) - mean

    def expected_shortfall(self, weights: Any, level: float = 0.99) -> float:
        """The mean of the predictive loss beyond :meth:`value_at_risk`."""
        check_level(level)
        if self.n < 2:
            raise ValueError(
                "The predictive distribution has no mean with one degree of freedom; "
                "the expected shortfall needs two, so at least one more row."
            )
        mean, spreads = self._portfolio(weights)
        largest = max(spread.tail_mean(level) for spread in spreads)
        return largest * math.sqrt(self._inflation) - mean

    def predictive_log_density(self, X: Any) -> Any:
        """The log posterior predictive density of each new row on its own.

        One row gives a number, a table an array, and a DataFrame a Series. Under
        ``AdaptiveSpectrum`` it is an average over draws of Σ, which runs low when p is
        large and n is not; a warning says so.
        """
        rows = read_rows(X, self._scatter.labels, self.p, "X") - self._location
        X = as_pandas(X)
        densities = self._distribution.log_density(rows, self._inflation)
        densities = np.where(self.lies_outside(rows), -np.inf, densities)
        if is_pandas(X, "DataFrame"):
            return labelled(densities, X.index)
        return float(densities[0]) if is_one_row(X) else densities

    @property
    def chains(self) -> dict[str, Array]:
        """A sampler's draws, each of shape (chain, draw, ...), as ArviZ takes them.

        The inverse-Wishart priors give ``"beta"`` and ``"phi"``, which under the default
        prior are of the columns that were not regressed. ``FactorTarget`` adds
        ``"loadings"`` L, with Φ = diag(φ) + LᵀL, and Student-t rows add ``"nu"``.
        ``AdaptiveSpectrum`` gives
        ``"eigenvalues"``, largest first, and the ``"centre"`` and ``"spread"`` of their
        logarithms. Quadrature has none.
        """
        if not self._inference.chains:
            raise AttributeError(
                "Quadrature draws no chains. Use sample() or beta_quantile(), or fit "
                "with method='augmented'."
            )
        return dict(self._inference.chains)

    def diagnostics(self) -> Any:
        """A DataFrame of Monte Carlo errors, effective sample sizes and R-hat.

        The parameters are taken on the log scale, where their moments exist. R-hat
        needs two chains or more. At most a hundred of the columns are listed.
        """
        if not self._inference.monitored:
            raise ValueError(
                "Quadrature has no Monte Carlo error to diagnose; see summary()."
            )
        return self._chain_table.copy()

    def summary(self) -> Summary:
        """The data, the shrinkage, the quality of the chains and any warnings."""
        scatter = self._scatter
        mean = "estimated" if scatter.mean_is_estimated else "taken as zero"
        rows = f"{scatter.rows} rows"
        if scatter.is_weighted:
            rows = f"rows of total weight {scatter.rows:.6g}"
        facts = {"data": f"{rows}, {self.p} columns, mean {mean}"}
        if self.dimension < self.p:
            facts["subspace"] = f"fitted in {self.dimension} of {self.p} dimensions"
            if self._distribution.added_noise()[1]:
                facts["subspace"] += f"; the others have {FLOOR:g} of the variance"
        if self._is_default:
            names = name_columns(scatter.labels, self._regressed)
            facts["regressed"] = names if len(self._regressed) else "none"
        if (found := self._inference.rows) is not None:
            nu = self._inference.chains.get("nu")
            facts |= found.describe(nu, self.p * scatter.rows)
        facts["method"] = self.method
        if self.n >= self._prior.least_n_for_mean(self.dimension):
            facts["shrinkage"] = f"{self.shrinkage:z.2f}"
        if self._inference.beta_quantile is not None:
            low, median, high = self.beta_quantile([0.05, 0.5, 0.95])
            facts["beta"] = f"median {median:.3g}, 90% interval {low:.3g} to {high:.3g}"
        if self._inference.monitored:
            count, length = next(iter(self._inference.monitored.values())).shape[:2]
            facts["chains"] = describe_chains(self._chain_table, count, length)
        problems = self._problems
        if unconverged := self._convergence_problem():
            problems = {"convergence": unconverged} | problems
        for name, problem in problems.items():
            facts[f"{name} warning"] = problem
        return Summary(f"Posterior under {self.prior}", facts)

    def lies_outside(self, centred: Array) -> Array:
        """Whether each row, less ``location``, breaks a relation that was taken as exact.

        :meta private:
        """
        return self._distribution.excludes(centred, self._location)

    def log_determinant(self, loss: str) -> tuple[float, int]:
        """log|``covariance(loss)``| on the space that it spans, and that dimension.

        :meta private:
        """
        root = np.linalg.cholesky(self._fitted_estimate(loss))
        log_det = 2 * float(np.log(np.diag(root)).sum())
        added, directions = self._distribution.added_noise()
        dimension = self.dimension + directions
        return log_det + added + dimension * math.log(self._multiple(loss)), dimension

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @cached_property
    def _chain_table(self) -> Any:
        modelled = np.delete(self._kept, self._inference.distribution.regressed)
        return convergence.chain_table(self._inference, self._names[modelled])

    def _convergence_problem(self) -> str | None:
        if not self._inference.monitored:
            return None
        is_slow = self.method == "gibbs" != self._prior.methods[0]
        return convergence.convergence_problem(self._chain_table, is_slow)

    @property
    def _is_default(self) -> bool:
        return isinstance(self.prior, RegressedColumns)

    @property
    def _names(self) -> Any:
        """The columns' labels, or else their positions."""
        labels = self._scatter.labels
        return np.arange(self.p) if labels is None else labels

    @property
    def _kept(self) -> Indices:
        """The columns that a subspace uses."""
        if self._space is None:
            return np.arange(self.p)
        return np.flatnonzero(abs(self._space.to_coordinates).sum(axis=1))

    @property
    def _regressed(self) -> Indices:
        exact = np.delete(np.arange(self.p), self._kept)
        found = np.r_[exact, self._kept[self._inference.distribution.regressed]]
        return found if self._is_default else found[:0]

    def _multiple(self, loss: str) -> float:
        """The factor on the Bayes estimate."""
        return self._stein_multiple if loss == "auto" and self._is_default else 1.0

    @cached_property
    def _stein_multiple(self) -> float:
        """What makes the Stein estimate's variances match the sample's on average."""
        varies = self._scatter.norms > 0
        sample = self._scatter.norms[varies] ** 2 / self.n
        return float(1 / np.mean(np.diag(self._estimate("stein"))[varies] / sample))

    @property
    def _prior(self) -> Prior:
        return as_prior(self.prior)

    @property
    def _inflation(self) -> float:
        """Var(x - sample mean) / Var(x), unless the distribution allows for it."""
        if self._inference.rows is not None:
            return 1.0
        return 1 + self._scatter.mean_is_estimated / self._scatter.rows

    @property
    def _space(self) -> Subspace | None:
        return self._distribution.space

    def _fitted_estimate(self, loss: str, inverse: bool = False) -> Array:
        check_loss(loss)
        if loss == "auto":
            loss = "stein" if self._is_default else "frobenius"
        if loss == "stein":
            existence.require_precision(self._prior, self._fitted)
        else:
            existence.require_mean(self._prior, self._fitted)
        copies = 1 if self._space is None else 5
        check_memory(copies * self.p**2, "The estimate", "Use fewer columns.")
        estimate = self._inference.distribution.estimate(loss, inverse)
        existence.require_representable(self._prior, self._fitted, estimate)
        return estimate

    def _estimate(self, loss: str, inverse: bool = False) -> Array:
        estimate = self._fitted_estimate(loss, inverse)
        if self._space is not None:
            estimate = self._distribution.lift(estimate, inverse)
            estimate = (estimate + estimate.T) / 2
        multiple = self._multiple(loss)
        if multiple == 1:  # a wide estimate is too large to copy for nothing
            return estimate
        return estimate / multiple if inverse else estimate * multiple

    def _draw(self, size: int, seed: Seed, quantity: str, copies: int) -> Array:
        shape = (self.p,) if quantity == "eigenvalues" else (self.p, self.p)
        check_memory(
            copies * size * math.prod(shape) + 6 * self.p**2,
            f"{size:,} draws of a {self.p} x {self.p} matrix",
            "Ask for fewer draws.",
        )
        rng = generator(seed)
        values = np.empty((size, *shape))
        inverse, function = _QUANTITIES[quantity]
        for batch in batches(size, self.p**2):
            draws = self._inference.distribution.draw(batch.stop - batch.start, rng)
            draws = inverses(draws) if inverse else draws
            values[batch] = function(self._distribution.lift(draws, inverse))
        return values

    def _without_determined(self, matrices: Array) -> Array:
        """Given all the others, a column in an exact relation has nothing left to vary."""
        if self._space is not None:
            fixed = np.flatnonzero(self._space.determined(self._scatter.norms))
            matrices[..., fixed, :] = np.nan
            matrices[..., fixed] = np.nan
            warn(
                f"The partial correlations of {name_columns(self._scatter.labels, fixed)} "
                "are NaN: given the other columns, each is constant. To define them, "
                "leave one column of each exact relation out of the fit."
            )
        return matrices

    def _portfolio(self, weights: Any) -> tuple[float, list[StudentMixture]]:
        """The mean return, and the distributions of the loss about it that count."""
        scatter = self._scatter
        weights = read_vector(weights, scatter.labels, self.p, "weights")
        spreads = [self._distribution.portfolio(weights)]
        if self._is_default:
            length = np.linalg.norm(
                scatter.correlation_root @ (weights * scatter.norms)
            )
            scale = np.full(1, length / math.sqrt(self.n))
            spreads.append(StudentMixture(np.ones(1), np.full(1, float(self.n)), scale))
        return float(weights @ self._location), spreads
