"""Check the data, choose a method, and return a posterior."""

from typing import Any

import numpy as np

from hiwcov import advice
from hiwcov.compiled.chains import Sampling
from hiwcov.core import Hyperprior
from hiwcov.data.labels import as_pandas
from hiwcov.data.observations import read_observations
from hiwcov.data.scatter import scatter_of_matrix
from hiwcov.data.tables import as_table
from hiwcov.diagnosis import examine
from hiwcov.exceptions import ImproperPosteriorError
from hiwcov.hyperprior import as_prior
from hiwcov.model.prior import Prior
from hiwcov.numerics.arguments import Seed, check_flags, check_real
from hiwcov.planning import Call, refuse_vast_table, row_option
from hiwcov.posterior import Posterior
from hiwcov.priors import EqualVariance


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
    prior : prior or core.Hyperprior, default ``EqualVariance()``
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
        estimates and predictions are of the others. One weight a row suits columns that
        are extreme together, as returns are. It can misstate the variances of skewed or
        discrete columns, and a warning says when one is off twofold. See
        :attr:`Posterior.row_weights` for the outliers.
    missing : {"raise", "infer"}
        ``"infer"`` integrates over NaN entries, taking them as missing at random: the
        chance of a gap may depend on the values seen, but not on its own. A column with
        gaps needs four values. ``AdaptiveSpectrum`` takes neither this nor Student tails.
    sample_weight : number, vector, Series or dict, optional
        The number of times that each row counts: 2 is the row twice, 0 leaves it out,
        and fractions give a fractional n. So the weights should sum to the effective
        number of rows, not to one. A Series or dict is aligned with the rows by label.
        ``AdaptiveSpectrum`` takes fractions only if n is at least p, ``FactorTarget``
        only if n is whole too. Student tails and gaps take whole weights only, and
        add the further copies of a row at the end of the table.
    method : {"auto", "quadrature", "collapsed", "augmented", "gibbs", "spectral"}
        ``"auto"`` is the fastest for the prior: quadrature for ``EqualVariance`` and
        ``GivenTarget``, the collapsed Gibbs sampler for ``UnequalVariance`` and
        ``DanielsKass``, and the spectral sampler for ``AdaptiveSpectrum``. The
        augmented sampler serves ``FactorTarget``, Student-t rows and gaps, and takes
        over from the collapsed one when the columns outnumber both the rows and 50.
        ``"gibbs"`` is the paper's sampler. Quadrature takes up to 20,000 columns, and
        so does the augmented sampler with up to 1,000 rows. Otherwise the limit is 1,000.
    seed : int, SeedSequence, Generator or None, default 0
        Seeds a sampler; None takes fresh entropy. No global state is used.
    draws, warmup, chains : int, optional
        For a sampler: the draws kept and discarded in each chain, and the number of
        chains. There are 4 chains by default, of 1,000 draws after 100 for the
        collapsed and augmented samplers, 1,000 after 200 for the spectral one, and
        15,000 after 5,000 for the paper's. Long chains run on as many threads as BLAS
        may use, with the same results on any number.
    on_singular : {"raise", "subspace", "regularize"}
        What to do when constant or collinear columns make the posterior improper or
        E[Σ⁻¹ | S] infinite. ``"subspace"`` takes the relations at fault as exact and
        fits the rest. The estimate is then singular, the precision is a generalised
        inverse, and densities are those of the part that was fitted. A row outside the
        subspace has zero density and an infinite distance. ``"regularize"`` fits the
        same subspace, and makes the estimate positive definite by giving each other
        direction 1e-6 of the columns' mean variance. Under a prior that allows any
        units, it is 1e-6 of each redundant column's own variance, and for a constant
        column 1e-6 of the smallest among the others. With gaps every prior is
        regularised in that second way, and a relation fills each gap that it fixes; a
        total says nothing of a row in which two of its parts are missing.
    diagnose : bool, default True
        Check the chains, and the model against the data, and warn of what is wrong.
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
    >>> posterior = hiwcov.fit(X, hiwcov.EqualVariance())
    >>> posterior.covariance().shape
    (2, 2)
    >>> lower, upper = posterior.interval("correlation")
    >>> bool(lower[0, 1] < 0 < upper[0, 1])
    True
    """
    X = as_table(X)
    sampling = Sampling(draws, warmup, chains, seed, progress, diagnose)
    prior = _checked_prior(prior, sampling, on_singular)
    check_flags(assume_centered=assume_centered)
    row_option(tails, missing)
    refuse_vast_table(prior, method, len(X) - (not assume_centered), X.shape[1])
    call = Call(
        read_observations(X, sample_weight, allow_missing=missing == "infer"),
        prior,
        method,
        sampling,
        on_singular,
        tails,
        missing,
        assume_centered,
        weights_are_listed=np.asarray(as_pandas(sample_weight)).ndim > 0,
    )
    return _infer(call)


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
    prior : prior, default ``EqualVariance()``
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
    refuse_vast_table(prior, method, n - (mean is not None), S.shape[1])
    scatter = scatter_of_matrix(S, n, mean)
    return _infer(Call(scatter, prior, method, sampling, on_singular))


def _checked_prior(prior: Any, sampling: Sampling, on_singular: str) -> Prior:
    """Check the settings that ``fit`` and ``fit_scatter`` share."""
    prior = EqualVariance() if prior is None else as_prior(prior)
    if not isinstance(prior, Prior):
        raise TypeError(
            "prior must be an instance such as hiwcov.EqualVariance(), with its "
            f"parentheses; got {prior!r}."
        )
    check_flags(diagnose=sampling.diagnose, progress=sampling.progress)
    if on_singular not in ("raise", "subspace", "regularize"):
        raise ValueError(
            f"on_singular must be 'raise', 'subspace' or 'regularize'; got "
            f"{on_singular!r}."
        )
    return prior


def _infer(call: Call) -> Posterior:
    plan = advice.plan_or_refuse(call)
    try:
        inference = plan.infer(call.sampling)
    except ImproperPosteriorError:
        advice.explain_collapse(call, plan)
        raise
    report = examine(call, plan, inference) if call.sampling.diagnose else None
    scatter, space = plan.scatter, plan.space
    return Posterior(scatter, call.prior, plan.method, inference, space, report)
