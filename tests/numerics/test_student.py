"""The quantiles of a Student-t mixture, put back through SciPy's distribution."""

import numpy as np
import pytest
from scipy import integrate, stats

from hiwcov.numerics.special import StudentMixture

LEVELS = [1e-12, 0.01, 0.3, 0.5, 0.6, 0.99, 1 - 1e-9]


@pytest.mark.parametrize("is_shifted", [False, True])
@pytest.mark.parametrize("spread", [0, 0.3, 3, 10])
@pytest.mark.parametrize("size", [1, 2, 50])
def test_a_quantile_leaves_its_mass_beyond_it(size, spread, is_shifted):
    rng = np.random.default_rng(size)
    for _ in range(3):
        weights = rng.dirichlet(np.full(size, 0.3))
        dof = 1 + np.exp(rng.uniform(-3, 4 * spread, size))
        scales = 1e-50 * rng.lognormal(0, spread, size)
        centres = is_shifted * scales * rng.normal(0, spread, size)
        mixture = StudentMixture(weights, dof, scales, centres)
        components = stats.t(dof, centres, scales)
        for level in LEVELS:
            x = mixture.quantile(level)
            mass = weights @ (components.cdf(x) if level < 0.5 else components.sf(x))
            assert mass == pytest.approx(min(level, 1 - level), rel=1e-7, abs=0)


@pytest.mark.parametrize("level", [0.2, 0.99])
def test_the_tail_mean_is_the_integral_beyond_the_quantile(level):
    weights, dof, scales, centres = np.array([[0.3, 0.7], [3, 40], [2, 0.5], [-1, 0.4]])
    mixture = StudentMixture(weights, dof, scales, centres)
    components = stats.t(dof, centres, scales)
    integral, _ = integrate.quad(
        lambda x: x * weights @ components.pdf(x), mixture.quantile(level), np.inf
    )
    assert mixture.tail_mean(level) == pytest.approx(integral / (1 - level), rel=1e-7)
