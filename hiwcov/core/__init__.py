"""Bouriga and Féron's method (arXiv:1106.3203), in a folder that you may copy.

The copy may have any name, and needs only NumPy and SciPy. Read its files in this order.

=================  ==============================================================
``priors.py``      The three priors, and the form of any other
``likelihood.py``  The likelihood and the posterior, with Σ integrated out
``metropolis.py``  What a move is, and the one function that accepts it
``gibbs.py``       The paper's sampler
``collapsed.py``   A faster sampler, which is the default
``chains.py``      Starting and running the chains
``estimates.py``   The two estimates of Σ, and their losses
``checks.py``      The checks of the input; no part of the method
``tails.py``       The probes of a prior's tails; no part of the method either
=================  ==============================================================

The n rows of X are N(0, Σ), and S = XᵀX. The prior is Σ ~ IW(β, Φ), as in
``scipy.stats.invwishart``, with Φ = diag(φ). Numbers in brackets are the paper's equations.

S is one matrix of shape (p, p), or a *stack* of shape (..., p, p). Each matrix of a stack
gets its own chain, so copies of one S give several chains. Draws have the shape
(draw, ...): the draws come first, and then the stack. ArviZ expects (chain, draw), so give
it ``draws.beta.T``.

Nothing here checks that a chain has converged. Run several, and compare their β and the
ratios of their φⱼ, as ``hiwcov.fit`` does. Nor is the posterior proved to be proper. The
prior's tails are only probed, so 1/(β log β) would pass, and collinear columns are refused
only once a chain collapses. If Σ belongs to unobserved effects, 1/φ leaves no posterior.

Examples
--------
>>> import numpy as np
>>> rng = np.random.default_rng(0)
>>> X = rng.standard_normal((10, 3))
>>> S = X.T @ X
>>> four_copies = np.tile(S, (4, 1, 1))
>>> draws = sample(four_copies, 10, model_2(3), rng, sweeps=50)
>>> draws.beta.shape, draws.phi.shape  # (draw, chain) and (draw, chain, column)
((50, 4), (50, 4, 3))
>>> posterior_mean(S, 10, draws).shape  # one S, so the chains are pooled
(3, 3)
"""

from .chains import sample, start
from .checks import check_bounds
from .collapsed import collapsed_sampler, collapsed_sweep
from .estimates import frobenius_loss, posterior_mean, stein_estimate, stein_loss
from .gibbs import draw_covariance, gibbs_sweep
from .likelihood import log_likelihood
from .priors import (
    Hyperprior,
    State,
    daniels_kass,
    gamma_scales,
    huang_wand,
    model_1,
    model_2,
    power_law,
)

__all__ = [
    "Hyperprior",
    "State",
    "check_bounds",
    "collapsed_sampler",
    "collapsed_sweep",
    "daniels_kass",
    "draw_covariance",
    "frobenius_loss",
    "gamma_scales",
    "gibbs_sweep",
    "huang_wand",
    "log_likelihood",
    "model_1",
    "model_2",
    "posterior_mean",
    "power_law",
    "sample",
    "start",
    "stein_estimate",
    "stein_loss",
]

# A pickle then names the folder and no file in it, so it survives a change of layout.
for _name in __all__:
    globals()[_name].__module__ = __name__
