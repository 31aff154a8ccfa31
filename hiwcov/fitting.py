"""Check the data, choose a method, and return a posterior."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hiwcov.checks import diagnosis, existence
from hiwcov.compiled.chains import Sampling
from hiwcov.core import Hyperprior
from hiwcov.data.observations import Observations, read_observations
from hiwcov.data.scatter import Scatter, scatter_of_matrix, scatter_of_table
from hiwcov.data.tables import as_table
from hiwcov.exceptions import (
    ConvergenceWarning,
    ModelWarning,
    OvershrinkageWarning,
    warn,
)
from hiwcov.hyperprior import as_prior
from hiwcov.model.prior import MOST_COLUMNS, Prior
from hiwcov.numerics.arguments import Seed, check_flags, check_real
from hiwcov.posterior import Posterior
from hiwcov.priors import HierarchicalPrior, UnequalVariance
from hiwcov.regressed import RegressedColumns

# Chains of the default length are run again this many times as long, until they converge.
_STRETCHES = (4, 16)
# But not if their draws would then hold more numbers than this.
_MOST_STRETCHED = 2**25
_VAST = 10**7
_WARNINGS = {"convergence": ConvergenceWarning, "overshrinkage": OvershrinkageWarning}


def fit(
    X: Any,
    prior: Prior | Hyperprior | None = None,
    *,
    assume_centered: bool = False,
    tails: str = "gaussian",
    missing: str = "raise",
    sample_weight: Any = None,
    method: str = "auto",
    seed: Seed = 0,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    on_singular: str = "raise",
    check_table: bool = True,
    diagnose: bool = True,
    progress: bool = True,
) -> Posterior:
    """Compute the posterior of the covariance matrix of independent observations.

    Parameters
    ----------
    X : array, list of rows or DataFrame
        One row for each observation and one column for each variable. There may be
        fewer rows than columns. It is never modified. A wholly blank row, a blank
        column with no name, or a saved index is skipped with a warning.
    prior : prior or core.Hyperprior, default ``RegressedColumns()``
        The default is the paper's Model 2, with any column that the others nearly
        determine regressed on them. It suits columns in any units.
        A ``Hyperprior`` runs on the core's two samplers, with 1,000 draws after 100.
        It takes no Student tails, gaps or subspace.
    assume_centered : bool, default False
        True if the mean is known to be zero. Otherwise it has a flat prior, which
        costs one degree of freedom.
    tails : {"gaussian", "student"}
        With ``"student"`` row i is N(μ, Σ/wᵢ) with wᵢ ~ Gamma(ν/2, ν/2), and ν > 2 is
        learnt. Every estimate, draw and interval is then of the covariance of a row,
        Σν/(ν - 2), and not of Σ. One row in a thousand is expected to be wild, ten or
        more times too large, as a typing error is. A warning names such rows, since
        estimates and densities are of the others. One weight a row suits columns that
        are extreme together, as returns are. It can misstate the variances of skewed or
        discrete columns, and a warning says when one is off twofold. See
        :attr:`Posterior.row_weights` for the outliers.
    missing : {"raise", "infer"}
        ``"infer"`` integrates over NaN entries, taking them as missing at random: the
        chance of a gap may depend on the values seen, but not on its own. So it is
        wrong for values that are blank because they lie under a detection limit. A
        column with gaps needs four values. ``AdaptiveSpectrum`` takes neither this nor
        Student tails.
    sample_weight : number, vector, Series or dict, optional
        The number of times that each row counts: 2 is the row twice, 0 leaves it out,
        and fractions give a fractional n. So the weights should sum to the effective
        number of rows, not to one. A dict is aligned with the rows by label, and a Series
        must have their labels in their order.
        ``AdaptiveSpectrum`` takes fractions only if n is at least p, ``FactorTarget``
        only if n is whole too. Student tails and gaps take whole weights only, and
        add the further copies of a row at the end of the table.
    method : {"auto", "quadrature", "collapsed", "augmented", "gibbs", "spectral"}
        ``"auto"`` is the fastest for the prior: quadrature for ``EqualVariance`` and
        ``GivenTarget``, the collapsed Gibbs sampler for the default,
        ``UnequalVariance`` and ``DanielsKass``, and the spectral sampler for
        ``AdaptiveSpectrum``. The augmented sampler serves ``FactorTarget``, Student-t
        rows and gaps, and takes over from the collapsed one when the columns outnumber
        both the rows and 50.
        ``"gibbs"`` is the paper's sampler. Quadrature takes up to 20,000 columns, and
        so does the augmented sampler with up to 1,000 rows. Otherwise the limit is 1,000.
    seed : int, SeedSequence, Generator or None, default 0
        Seeds a sampler; None takes fresh entropy. No global state is used.
    draws, warmup, chains : int, optional
        For a sampler: the draws kept and discarded in each chain, and the number of
        chains. There are 4 chains by default, of 1,000 draws after 100 for the
        collapsed and augmented samplers, 1,000 after 200 for the spectral one, and
        15,000 after 5,000 for the paper's. If you give neither ``draws`` nor ``warmup``,
        chains that have not converged are run 4 and then 16 times as long, while their
        draws hold under 33 million numbers. Only then does a warning say so. Long chains
        run on as many threads as BLAS may use, with the same results on any number.
    on_singular : {"raise", "subspace", "regularize"}
        What to do when constant or collinear columns make the posterior improper or
        E[Σ⁻¹ | S] infinite. The default prior takes ``"raise"`` as ``"subspace"``, unless
        it is repeated rows that make the columns look collinear.
        ``"subspace"`` takes the relations at fault as exact and
        fits the rest. The estimate is then singular, the precision is a generalised
        inverse, and densities are those of the part that was fitted. A row outside the
        subspace has zero density and an infinite distance. ``"regularize"`` fits the
        same subspace, and makes the estimate positive definite by giving each other
        direction 1e-6 of the columns' mean variance. Under a prior that allows any
        units, it is 1e-6 of each redundant column's own variance, and for a constant
        column 1e-6 of the smallest among the others. With gaps every prior is
        regularised in that second way, and a relation fills each gap that it fixes; a
        total says nothing of a row in which two of its parts are missing.
    check_table : bool, default True
        Refuse what looks like no table of measurements: one with an ID column, a row of
        totals or a lost header, a covariance matrix, or weights that sum to one. False
        fits it as it is.
    diagnose : bool, default True
        Check the chains and run them on, check the model against the data, and warn of
        what is wrong.
    progress : bool, default True
        Show a progress bar if sampling takes more than two seconds.

    Returns
    -------
    Posterior

    Raises
    ------
    ImproperPosteriorError
        If there is no posterior for these data. The message names the columns.

    Examples
    --------
    >>> import hiwcov
    >>> X = [[1.0, 0.8], [-0.6, -0.9], [0.2, 0.5], [-1.1, -0.2], [0.7, -0.4]]
    >>> posterior = hiwcov.fit(X)
    >>> posterior.covariance().shape
    (2, 2)
    >>> lower, upper = posterior.interval("correlation")
    >>> bool(lower[0, 1] < 0 < upper[0, 1])
    True
    """
    X = as_table(X)
    sampling = Sampling(draws, warmup, chains, seed, progress, diagnose)
    prior = _checked_prior(prior, sampling, on_singular)
    check_flags(assume_centered=assume_centered, check_table=check_table)
    option = _row_option(tails, missing)
    if X.size > _VAST:  # so too many columns are refused before they are read
        _choose_method(prior, method, len(X) - (not assume_centered), X.shape[1])
    table = read_observations(
        X, sample_weight, allow_missing=missing == "infer", check_table=check_table
    )
    rows, p = table.values.shape
    if table.weights is not None:
        rows = max(rows, table.weights.sum())
    n = rows - (not assume_centered)

    if tails == "student" or (missing == "infer" and np.isnan(table.values).any()):
        _choose_method(prior, method, n, p, option)
        is_student = tails == "student"
        return _fit_rows(
            table, prior, sampling, assume_centered, is_student, on_singular
        )

    if option is not None:  # there happens to be no gap
        _choose_method(prior, method, 1, 1, option)
    chosen = _choose_method(prior, method, n, p)
    if option is None:
        _check_lengths(chosen, sampling)
    scatter = scatter_of_table(table, assume_centered)
    return _fit_gaussian(scatter, table, prior, method, sampling, on_singular)


def fit_scatter(
    S: Any,
    n: float,
    prior: Prior | Hyperprior | None = None,
    *,
    mean: Any = None,
    method: str = "auto",
    seed: Seed = 0,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    on_singular: str = "raise",
    check_table: bool = True,
    diagnose: bool = True,
    progress: bool = True,
) -> Posterior:
    """Compute the posterior from a scatter matrix; the other options are ``fit``'s.

    Parameters
    ----------
    S : square array or DataFrame
        A sum of outer products, not an average: ``X.T @ X``, or
        ``(n - 1) * frame.cov()``.
    n : int or float
        The number of rows that were summed. A float is the total weight of weighted
        rows, and may be fractional.
    prior : prior, default ``RegressedColumns()``
    mean : vector or Series, optional
        The sample mean, if S was centred on it; that costs one degree of freedom. If
        S was centred and the mean is lost, leave this out and pass one less as ``n``.

    Examples
    --------
    >>> import hiwcov
    >>> hiwcov.fit_scatter([[9.0, 2.0], [2.0, 12.0]], 10, mean=[0.3, 0.1]).n
    9
    """
    S = as_table(S, "S")
    sampling = Sampling(draws, warmup, chains, seed, progress, diagnose)
    prior = _checked_prior(prior, sampling, on_singular)
    check_real("n", n)
    check_flags(check_table=check_table)
    chosen = _choose_method(prior, method, n - (mean is not None), S.shape[1])
    _check_lengths(chosen, sampling)
    scatter = scatter_of_matrix(S, n, mean, check_table=check_table)
    return _fit_gaussian(scatter, None, prior, method, sampling, on_singular)


def _fit_gaussian(
    scatter: Scatter,
    table: Observations | None,
    prior: Prior,
    method: str,
    sampling: Sampling,
    on_singular: str,
) -> Posterior:
    """Fit complete Gaussian rows, which need only their scatter matrix."""
    # 1. Make sure that there is a posterior, if need be in a subspace.
    is_default = isinstance(prior, RegressedColumns)
    if (
        is_default
        and on_singular == "raise"
        and not _lacks_distinct_rows(scatter, table)
    ):
        on_singular = "subspace"
    space = existence.prepare(prior, scatter, on_singular)
    fitted = space.scatter if space else scatter
    prior_there = prior.within(space, scatter) if space else prior

    # 2. Let the prior compute it.
    method = _choose_method(prior, method, fitted.n, fitted.p)

    def run(sampling: Sampling) -> Posterior:
        inference = prior_there.infer(method, fitted, sampling)
        return Posterior(scatter, prior, method, inference, space)

    # 3. Check the chains and the model.
    return _checked(run, sampling, diagnosis.find_problems, table)


def _fit_rows(
    table: Observations,
    prior: Prior,
    sampling: Sampling,
    assume_centered: bool,
    is_student: bool,
    on_singular: str,
) -> Posterior:
    """Fit Student-t rows or rows with gaps, which the paper does not treat."""
    from hiwcov.extensions import rows

    if isinstance(prior, RegressedColumns):  # its test needs a fixed scatter matrix
        prior = UnequalVariance(prior.delta)
        on_singular = "subspace" if on_singular == "raise" else on_singular

    assert isinstance(prior, HierarchicalPrior)  # no other has a method for rows

    def run(sampling: Sampling) -> Posterior:
        scatter, inference, space = rows.infer(
            table,
            prior,
            sampling,
            assume_centered=assume_centered,
            is_student=is_student,
            on_singular=on_singular,
        )
        return Posterior(scatter, prior, "augmented", inference, space)

    return _checked(run, sampling, rows.find_problems, table)


def _checked(
    run: Callable[[Sampling], Posterior],
    sampling: Sampling,
    find_problems: Callable[[Posterior, Any], dict[str, str]],
    table: Observations | None,
) -> Posterior:
    """Run the method until its chains converge, and warn of what is then still wrong."""
    posterior = run(sampling)
    if not sampling.diagnose:
        return posterior
    numbers = sum(draws.size for draws in posterior._inference.chains.values())
    for stretch in _STRETCHES:
        is_free = sampling.draws is None and sampling.warmup is None
        if not is_free or stretch * numbers > _MOST_STRETCHED:
            break
        # What a method finds wrong with its own chains, no length will mend.
        if "convergence" in posterior._inference.problems:
            break
        if posterior._convergence_problem() is None:
            break
        posterior = run(replace(sampling, stretch=stretch))

    problems = posterior._problems
    if unconverged := posterior._convergence_problem():
        problems["convergence"] = unconverged
    problems |= posterior._inference.problems
    problems |= find_problems(posterior, table)
    problems |= posterior._prior.problems(posterior, table)
    for name, problem in problems.items():
        warn(problem, _WARNINGS.get(name, ModelWarning))
    return posterior


def _lacks_distinct_rows(scatter: Scatter, table: Observations | None) -> bool:
    """Whether a few repeated rows, and no relation among the columns, lower the rank."""
    if table is None or len(table.values) > 2 * scatter.p:
        return False
    distinct = len({row.tobytes() for row in table.values}) - scatter.mean_is_estimated
    is_short = 0 < distinct < min(scatter.n, int(np.count_nonzero(scatter.norms)))
    return is_short and len(scatter.correlation_root) == distinct


def _checked_prior(prior: Any, sampling: Sampling, on_singular: str) -> Prior:
    """Check the settings that ``fit`` and ``fit_scatter`` share."""
    prior = RegressedColumns() if prior is None else as_prior(prior)
    if not isinstance(prior, Prior):
        raise TypeError(
            "prior must be an instance such as hiwcov.UnequalVariance(), with its "
            f"parentheses; got {prior!r}."
        )
    check_flags(diagnose=sampling.diagnose, progress=sampling.progress)
    if on_singular not in ("raise", "subspace", "regularize"):
        raise ValueError(
            f"on_singular must be 'raise', 'subspace' or 'regularize'; got "
            f"{on_singular!r}."
        )
    return prior


def _row_option(tails: str, missing: str) -> str | None:
    """The option, if any, that needs the rows and not only their scatter matrix."""
    if tails not in ("gaussian", "student"):
        raise ValueError(f"tails must be 'gaussian' or 'student'; got {tails!r}.")
    if missing not in ("raise", "infer"):
        raise ValueError(f"missing must be 'raise' or 'infer'; got {missing!r}.")
    if (tails, missing) == ("gaussian", "raise"):
        return None
    return "tails='student'" if tails == "student" else "missing='infer'"


def _choose_method(
    prior: Prior, method: str, n: float, p: int, option: str | None = None
) -> str:
    """The method to run, if it serves this prior, option and size of table."""
    allowed = prior.methods_for(n, p, needs_rows=option is not None)
    if not allowed:
        raise ValueError(f"{prior} cannot take {option}. Leave the prior out.")
    if method == "auto":
        method = allowed[0]
    if method not in allowed:
        raise ValueError(
            f"method must be one of {('auto', *dict.fromkeys(allowed))} for {prior}"
            f"{f' with {option}' if option else ''}; got {method!r}."
        )
    if p > (limit := prior.most_columns(method, n)):
        message = (
            f"There are {p:,} columns, and method={method!r} takes at most {limit:,} "
            "here. Use fewer columns, or transpose the table if its rows are the "
            "variables."
        )
        if p <= MOST_COLUMNS and option is None:
            message += (
                " Model 1 takes a table of this size: pass EqualVariance() with "
                "method='auto', if the columns share a unit."
            )
        raise ValueError(message)
    return method


def _check_lengths(method: str, sampling: Sampling) -> None:
    """Refuse a sampler's settings where no sampler will run."""
    lengths = sampling.draws, sampling.warmup, sampling.chains
    if method == "quadrature" and lengths != (None, None, None):
        raise ValueError(
            "draws, warmup and chains are for samplers, and this fit uses "
            "quadrature. Leave them out, or pass method='augmented'."
        )
