"""Model 1 without Monte Carlo: integrate over γ = log(β - p - 1) and u = log φ.

Both rules are trapezoidal, which converges geometrically on smooth integrands that
vanish at the ends. The inner rule is centred and scaled on the mode for each β. The
outer rule runs over t, where γ = centre + stretch * sinh(t), so that one grid resolves
a sharp peak and still reaches far into the power-law tail.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import sici

from hiwcov.compiled.beta import BetaPrior
from hiwcov.data.scatter import Scatter
from hiwcov.model.mixture import ScalarTargetMixture
from hiwcov.model.prior import Inference
from hiwcov.numerics import Array
from hiwcov.numerics.memory import batches
from hiwcov.numerics.special import log_multigamma_ratio

# Whatever is e^-24 of the peak or less is left out.
_NEGLIGIBLE = 24.0
# Halving the step about squares the error, so the rule that passes is far below this.
_HALF_RULE_TOLERANCE = 1e-5
_MOST_HALVINGS = 8


def _log_height(gamma: Array, n: float, p: int, prior: BetaPrior) -> Array:
    """The factor of the density that involves neither φ nor S."""
    return log_multigamma_ratio(prior.beta(gamma), n, p) + prior.log_density(gamma)


@lru_cache(maxsize=1024)
def _scan(
    low: float, high: float, count: int, n: float, p: int, prior: BetaPrior
) -> tuple[Array, Array]:
    """Even values of γ and their log heights. A study asks for the same few again."""
    gamma = np.linspace(low, high, count)
    return gamma, _log_height(gamma, n, p, prior)


class Integrand:
    """The posterior density of (γ, u), for the positive eigenvalues of S."""

    def __init__(self, values: Array, n: float, p: int, prior: BetaPrior) -> None:
        self.values = values
        self.n = n
        self.p = p
        self.prior = prior
        # A table from which ``mode`` starts. Beyond the eigenvalues it is a line.
        low = np.log(values[-1]) - 3
        high = np.log(values[0]) + 3
        inside = np.arange(low, high, 0.25)
        self._log_phis = np.concatenate([[low - 150], inside, [high + 150]])
        self._log_odds = self._odds(self._log_phis)[0]

    def log_shape(self, beta: Array, u: Array) -> Array:
        """The rest of the log density, for each β and its row of u. It is concave in u."""
        log_det = np.empty_like(u)
        for batch in batches(len(u), u.shape[1] * len(self.values)):
            ratios = self.values[:, None, None] * np.exp(-u[batch])
            log_det[batch] = np.log1p(ratios, out=ratios).sum(axis=0)
        total = beta[:, None] + self.n
        return -total / 2 * log_det - self.n * self.p / 2 * (u - np.log(total))

    def mode(self, beta: Array) -> tuple[Array, Array]:
        """The mode in u for each β, and the curvature there."""
        rank, n, p = len(self.values), self.n, self.p
        # The slope in u is zero where the log odds reach this. Solve by Newton's method.
        target = np.log((rank * beta - (p - rank) * n) / (n * p))
        u = np.interp(target, self._log_odds, self._log_phis)
        for _ in range(8):
            log_odds, slope, spread = self._odds(u)
            curvature = (beta + n) / 2 * spread
            step = np.minimum(np.maximum((target - log_odds) / slope, -0.25), 0.25)
            u = u + step
            if (step**2 * curvature).max() < 0.01:  # a tenth of a standard deviation
                break
        return u, curvature

    def log_marginal(self, gamma: Array, log_height: Array) -> Array:
        """Laplace's approximation to the log density of γ; it only places the grid."""
        beta = self.prior.beta(gamma)
        u, curvature = self.mode(beta)
        peak = log_height + self.log_shape(beta, u[:, None])[:, 0]
        return peak - np.log(curvature + 0.01) / 2

    def _odds(self, u: Array) -> tuple[Array, Array, Array]:
        """log(Σq / Σ(1 - q)) for q = φ/(φ + λ), its slope in u, and Σq(1 - q)."""
        phi = np.exp(u)
        total = self.values[:, None] + phi
        prior_share = phi / total
        data_share = self.values[:, None] / total
        prior = prior_share.sum(axis=0)
        data = data_share.sum(axis=0)
        spread = (prior_share * data_share).sum(axis=0)
        return np.log(prior / data), spread * (1 / prior + 1 / data), spread


class Grid(NamedTuple):
    """Points t = nodes * step, each with a row of u; the weights sum to one."""

    #: Whole numbers, in order.
    nodes: Array
    step: float
    beta: Array
    u: Array
    weights: Array


@dataclass
class Rule:
    """The two-dimensional rule for one posterior."""

    integrand: Integrand
    centre: float
    stretch: float

    def gamma(self, t: Array) -> Array:
        return self.centre + self.stretch * np.sinh(t)

    @cached_property
    def grid(self) -> Grid:
        """The first grid on which every other node gives the same integral."""
        step = 1 / 8
        for _ in range(_MOST_HALVINGS):
            grid = self._grid(step)
            signs = 1 - 2 * (grid.nodes % 2)  # the even nodes against the odd
            if abs(signs @ grid.weights.sum(axis=1)) < _HALF_RULE_TOLERANCE:
                return grid
            step /= 2
        raise ArithmeticError("The quadrature did not converge; try method='gibbs'.")

    def beta_quantile(self, levels: Array) -> Array:
        """Invert the integral of the sinc interpolant of the density of t."""
        grid = self._grid_for_quantiles
        masses = grid.weights.sum(axis=1)
        x = np.full(len(levels), grid.nodes[0])
        step = np.ptp(grid.nodes)
        while (step := step / 2) > 1e-11:  # bisect, for all the levels at once
            shares = 0.5 + sici(np.pi * (x[:, None] + step - grid.nodes))[0] / np.pi
            x += step * (shares @ masses < levels)
        return self.integrand.prior.exact_beta(self.gamma(x * grid.step))

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draws of (β, φ), with φ spread between the nodes so that Σ is not lumpy."""
        grid = self._grid_for_draws
        chosen = rng.choice(grid.weights.size, size, p=grid.weights.ravel())
        row, column = np.unravel_index(chosen, grid.weights.shape)
        jitter = (grid.u[row, 1] - grid.u[row, 0]) * rng.uniform(-0.5, 0.5, size)
        return grid.beta[row], np.exp(grid.u[row, column] + jitter)

    @cached_property
    def _grid_for_quantiles(self) -> Grid:
        # Interpolation needs twice the nodes that integration does.
        return self._grid(self.grid.step / 2)

    @cached_property
    def _grid_for_draws(self) -> Grid:
        return self._grid(self.grid.step, inner_refinement=8)

    def _grid(self, step: float, inner_refinement: int = 1) -> Grid:
        index, log_height = self._outer_nodes(step)
        beta = self.integrand.prior.beta(self.gamma(index * step))
        u, log_weights = _inner_rule(self.integrand, beta, log_height, inner_refinement)
        weights = np.exp(log_weights - log_weights.max())
        return Grid(index, step, beta, u, weights / weights.sum())

    def _outer_nodes(self, step: float) -> tuple[Array, Array]:
        """Indices of the nodes that matter, and the log heights of t there."""
        integrand = self.integrand
        decay = integrand.prior.exponent - 1  # the tails are e^γ and e^(-(δ - 1)γ)
        left = max(self.centre, 0) + _NEGLIGIBLE + 4
        right = max(40 - self.centre, 0) + (_NEGLIGIBLE + 4) / decay
        first, last = np.ceil(np.arcsinh(np.array([left, right]) / self.stretch) / step)
        index = np.arange(-first, last + 1)
        gamma = self.gamma(index * step)
        log_height = _log_height(gamma, integrand.n, integrand.p, integrand.prior)
        log_height += np.log(np.cosh(index * step))
        rough = integrand.log_marginal(gamma, log_height)
        large = np.flatnonzero(rough > rough.max() - _NEGLIGIBLE)
        kept = slice(max(large[0] - 1, 0), large[-1] + 2)
        return index[kept], log_height[kept]


def _inner_rule(
    integrand: Integrand, beta: Array, log_height: Array, refinement: int
) -> tuple[Array, Array]:
    """Rows of u and their log weights, widened until both ends are negligible."""
    mode, curvature = integrand.mode(beta)
    # 0.8 standard deviations, but at most 0.45: the curvature can grow e-fold per unit.
    step = 1 / np.sqrt(curvature / 0.8**2 + 1 / 0.45**2) / refinement
    log_height = (log_height + np.log(step))[:, None]
    # The estimates weight the density by 1/φ and by φ, which fattens its tails.
    rank, n, p = len(integrand.values), integrand.n, integrand.p
    has_precision = rank * integrand.prior.lower - (p - rank) * n > 2.5
    has_mean = n * p > 2.5
    tilts = (has_precision, has_mean)
    reach = np.array([18, 16]) * refinement  # the nodes to the left and to the right
    while True:
        offsets = step[:, None] * np.arange(-reach[0], reach[1] + 1)
        u = mode[:, None] + offsets
        log_weights = log_height + integrand.log_shape(beta, u)
        ends = log_weights[:, [0, -1]] + np.abs(offsets[:, [0, -1]]) * tilts
        short = ends.max(axis=0) > log_weights.max() - _NEGLIGIBLE
        if not short.any():
            return u, log_weights
        reach = np.where(short, reach * 3 // 2, reach)


def _place_rule(integrand: Integrand) -> Rule:
    """Zoom in on the mode of γ until the scan resolves its width."""
    scan = -30.0, 34.0, 33
    while True:
        gamma, log_height = _scan(*scan, integrand.n, integrand.p, integrand.prior)
        heights = integrand.log_marginal(gamma, log_height)
        top = min(max(int(heights.argmax()), 1), len(gamma) - 2)
        before, peak, after = heights[top - 1 : top + 2]
        bend = 2 * peak - before - after
        if bend < 4:  # a step is under two standard deviations of the peak
            width = min((gamma[1] - gamma[0]) / np.sqrt(max(bend, 1e-6)), 1.0)
            return Rule(integrand, gamma[top], 3 * width)
        scan = gamma[top - 1], gamma[top + 1], 17


def infer(scatter: Scatter, prior: BetaPrior) -> Inference:
    """Integrate Model 1's posterior."""
    if prior.upper < np.inf:
        raise ValueError("Quadrature cannot hold β below a bound; use method='gibbs'.")
    spectrum = scatter.spectrum
    n, p = scatter.n, scatter.p

    # 1. Take the eigenvalues of S, in units of the mean variance.
    unit = spectrum.values.sum() / (n * p)
    values = spectrum.values[: spectrum.rank] / unit

    # 2. Centre the outer rule on the mode of γ.
    rule = _place_rule(Integrand(values, n, p, prior))

    # 3. Halve its step until the integral settles.
    grid = rule.grid

    # 4. Each node (β, φ) is one inverse-Wishart component of the posterior.
    row, column = np.nonzero(grid.weights)
    distribution = ScalarTargetMixture(
        n,
        p,
        weights=grid.weights[row, column],
        beta=grid.beta[row],
        phi=np.exp(grid.u[row, column]),
        spectrum=spectrum,
        unit=unit,
        point_sampler=rule.draw,
    )
    return Inference(distribution, rule.beta_quantile)
