"""The likelihood and the posterior with Σ integrated out (the paper's Appendix A)."""

import numpy as np
import scipy
from numpy import ndarray as Array
from numpy.typing import ArrayLike

from . import checks
from .priors import Hyperprior, State


def plus_diagonal(matrix: Array, entries: Array) -> Array:
    """matrix + diag(entries), for stacks of both."""
    return matrix + entries[..., None] * np.eye(matrix.shape[-1])


def log_gamma_ratio(beta: Array, n: Array | float, p: int) -> Array:
    """log Γₚ((β + n)/2) - log Γₚ(β/2), in a form that keeps its digits at a huge β."""
    halves = (beta[..., None] - np.arange(p)) / 2
    shift = np.asarray(n)[..., None] / 2
    # Γ(a + b) / Γ(a) = Γ(b) / B(a, b)
    terms = scipy.special.gammaln(shift) - scipy.special.betaln(halves, shift)
    return terms.sum(axis=-1)


def log_growth(S: Array, Psi: Array) -> Array:
    """log |S + Ψ| - log |Ψ|: the sum of log(1 + r) over the eigenvalues r of Ψ⁻¹S."""
    # A tiny Ψ would magnify the rounding in a singular S, so take a root of S without it.
    norms, correlation = checks.standardised(S)
    values, vectors = np.linalg.eigh(correlation)
    is_real = values > 1e-14 * values[..., -1:]
    root = norms[..., None] * vectors * np.sqrt(values * is_real)[..., None, :]
    whitened = np.linalg.inv(np.linalg.cholesky(Psi)) @ root
    ratios = is_real * np.linalg.svdvals(whitened)[..., ::-1] ** 2
    growth = np.log1p(ratios).sum(axis=-1)
    # If S and Ψ are in very different units, the largest ratio swamps the small ones.
    is_swamped = np.any(is_real & (ratios[..., -1:] > 1e16 * (1 + ratios)), axis=-1)
    if not is_swamped.any():
        return growth
    checks.check_determinant((S + Psi)[is_swamped])
    difference = np.linalg.slogdet(S + Psi).logabsdet - np.linalg.slogdet(Psi).logabsdet
    return np.where(is_swamped, difference, growth)


def log_likelihood(
    S: ArrayLike, n: ArrayLike, beta: ArrayLike, Psi: ArrayLike
) -> Array:
    """log p(X | β, Ψ), with Σ ~ IW(β, Ψ) integrated out: every constant, and no prior.

    The four arguments broadcast. For groups that share β and Ψ but each have their own
    Σ, stack their S and n, sum the result, and then add the log prior once.

    Parameters
    ----------
    S : array of shape (..., p, p)
        XᵀX, for rows of mean zero. If it is singular to within the rounding of double
        precision, as it is with n < p, it is taken to be exactly so.
    n : number, or array of shape (...)
        The number of rows. If S was centred on the sample mean, pass one less.
    beta : number, or array of shape (...)
        The degrees of freedom, above p - 1.
    Psi : array of shape (..., p, p)
        Any positive definite scale matrix.

    Examples
    --------
    One value of one variable is Student-t.

    >>> from scipy import stats
    >>> ours = log_likelihood([[0.7**2]], 1, 4.0, [[4.0]])
    >>> print(f"{ours:.6f} {stats.t.logpdf(0.7, df=4):.6f}")
    -1.269725 -1.269725
    """
    S, n, beta, Psi = checks.checked_likelihood_arguments(S, n, beta, Psi)
    p = S.shape[-1]
    with np.errstate(invalid="ignore"):  # no rows have the density 1
        log_gammas = np.where(n > 0, log_gamma_ratio(beta, n, p), 0)
    log_det_Psi = np.linalg.slogdet(Psi).logabsdet
    log_determinants = n * log_det_Psi + (beta + n) * log_growth(S, Psi)
    return log_gammas - log_determinants / 2 - n * p / 2 * np.log(np.pi)


def log_prior(prior: Hyperprior, state: State) -> Array:
    """The log prior density of β and log φ, whose Jacobian is ∏ φⱼ."""
    return checks.checked_density(prior, state) + np.log(state.phi).sum(axis=-1)


def eigen_ratios(S: Array, phi: Array) -> Array:
    """The eigenvalues of Φ⁻¹S, in rising order: those of Φ^(-1/2) S Φ^(-1/2)."""
    roots = np.sqrt(phi)
    scaled = S / roots[..., :, None] / roots[..., None, :]
    return np.linalg.eigvalsh(scaled).clip(0)


def log_marginal(ratios: Array, n: float, prior: Hyperprior, state: State) -> Array:
    """log π(β, log φ | S) of Appendix A up to a constant, from the eigenvalues of Φ⁻¹S.

    The prior is included. For a model of your own, start from ``log_likelihood``.
    """
    beta, phi = state
    p = ratios.shape[-1]
    log_det_Phi = p / phi.shape[-1] * np.log(phi).sum(axis=-1)
    log_determinants = n * log_det_Phi + (beta + n) * np.log1p(ratios).sum(axis=-1)
    return log_gamma_ratio(beta, n, p) - log_determinants / 2 + log_prior(prior, state)
