"""The spectral sampler against the joint distribution and against plain integrals.

The flat prior on the centre is the invariant measure of the rescalings, so fixing the
true centre at zero loses nothing for quantities that are free of units.
"""

import math
from functools import cache

import numba
import numpy as np
import pytest
from scipy import special, stats

import hiwcov
from hiwcov import AdaptiveSpectrum
from hiwcov.extensions.adaptive import moves
from tests.support import assert_same_matrix, gaussian, mutated

# The damping starts early here, so that a mistake in it would show.
PRIOR = AdaptiveSpectrum(spread=1.0, condition=10.0)


def prior_draws(p, count, rng):
    """Spreads, log-eigenvalues and eigenvectors, by rejection with SciPy alone."""
    spread = stats.halfcauchy(scale=PRIOR.spread).rvs(4 * count, random_state=rng)
    x = spread[:, None] * stats.t(4).rvs((4 * count, p), random_state=rng)
    beyond = np.ptp(x, axis=1) - np.log(PRIOR.condition)
    kept = np.flatnonzero(rng.exponential(size=len(x)) > 2 * beyond)[:count]
    assert len(kept) == count
    return spread[kept], x[kept], np.linalg.qr(rng.standard_normal((count, p, p)))[0]


@cache
def problems(n, p, count):
    rng = np.random.default_rng([n, p])
    spread, x, U = prior_draws(p, count, rng)
    X = rng.standard_normal((count, n, p)) * np.exp(x / 2)[:, None] @ U.mT
    return spread, x, U, X


def features(frame, x, centre_spread, sample):
    top = x.argmax()
    parts = [
        np.log(centre_spread[1]),
        np.arcsinh((centre_spread[0] - x.mean()) / centre_spread[1]),
        np.log(np.ptp(x)),
        x.max() - np.log(sample[0]),
        x.min() - np.log(sample[-1]),
        frame[top, 0] ** 2,
        frame[x.argmin(), len(sample) - 1] ** 2,
    ]
    return np.outer([1, *parts], parts).ravel()


def sweeps(moves, frame, x, centre_spread, sample, model, rng):
    outputs = np.empty((1, 3 * len(x) + 3)), np.empty((0, len(x), len(x)))
    moves.advance(frame, x, centre_spread, sample, model, 30, *outputs, rng)


# One move on its own is a sharper test: in a sweep the others repair its damage.
def centre_and_spread_moves(moves, frame, x, centre_spread, sample, model, rng):
    repeated(moves.move_centre_and_spread)(10, (x, centre_spread, model, rng))


def deformations(moves, frame, x, centre_spread, sample, model, rng):
    work = np.empty((len(x) + 3, len(x)))
    for whole in True, False:
        arguments = frame, x, centre_spread, sample, model, whole, work, rng
        repeated(moves.deform)(15, arguments)


@cache
def repeated(move):
    """The loop is compiled too, since handing Numba a generator is slow."""

    @numba.njit
    def run(times, arguments):
        for _ in range(times):
            move(*arguments)

    return run


@cache
def geweke(run, moves, n, p, count):
    """The largest z-score for a change in a moment, over moves from the truth."""
    rng, changes = np.random.default_rng(0), []
    model = moves.Model(float(n), PRIOR.spread, np.log(PRIOR.condition))
    for spread, x, U, X in zip(*problems(n, p, count), strict=True):
        _, singular, Vt = np.linalg.svd(X)
        state = U.T @ Vt.T, x.copy(), np.array([0.0, spread]), singular**2
        before = features(*state)
        run(moves, *state, model, rng)
        changes.append(features(*state) - before)
    changes = np.array(changes)
    assert changes.any(axis=1).mean() > 0.9, "the chain must move"
    changes = changes[:, changes.any(axis=0)]
    return np.abs(changes.mean(axis=0) / stats.sem(changes)).max()


@pytest.mark.parametrize(("n", "p"), [(1, 2), (2, 4), (4, 4), (30, 3)])
def test_a_sweep_keeps_the_joint_distribution(n, p):
    assert geweke(sweeps, moves, n, p, 5000) < 4


@pytest.mark.parametrize(
    ("run", "right", "wrong"),
    [
        (centre_and_spread_moves, "- current + log_factor", "- current"),
        (deformations, "log_factor + carry(", "log_factor + 0 * carry("),
        (deformations, "-DAMPING * max(", "-0.5 * max("),
    ],
    ids=["no Jacobian for the spread", "no Jacobian for the frame", "weak damping"],
)
def test_a_move_passes_until_a_mistake_is_put_in(run, right, wrong, tmp_path):
    assert geweke(run, moves, 2, 4, 3000) < 4
    assert geweke(run, mutated(moves, right, wrong, tmp_path), 2, 4, 3000) > 5


@pytest.mark.parametrize(("n", "p"), [(3, 5), (5, 5), (10, 20)])
def test_the_last_bit_of_the_maths_library_does_not_reach_the_chain(n, p, monkeypatch):
    sample = np.linalg.svd(gaussian(n, p), compute_uv=False) ** 2
    model = moves.Model(float(n), 4.0, 7.0)

    def final_state():
        state = np.eye(p), np.linspace(1, -1, p), np.array([0.0, 1.0])
        outputs = np.empty((5, 3 * p + 3)), np.empty((0, p, p))
        rng = np.random.default_rng(0)
        moves.advance.py_func(*state, sample, model, 10, *outputs, rng)
        return np.concatenate([part.ravel() for part in state])

    here = final_state()
    for name in "exp", "log", "hypot":
        exact = getattr(math, name)
        monkeypatch.setattr(math, name, lambda *x, f=exact: f(*x) * (1 + 2**-52))
    np.testing.assert_array_equal(final_state(), here)


@pytest.mark.parametrize("n", [2, 8])
def test_ranks_of_the_truth_are_uniform_through_fit(n):
    rng, ranks = np.random.default_rng(2), []
    for _, x, U, X in zip(*problems(n + 1, 4, 400), strict=True):
        options = {"draws": 150, "warmup": 20, "chains": 1, "diagnose": False}
        draws = hiwcov.fit(X + 3, PRIOR, seed=rng, **options).sample(19, seed=rng)
        both = np.concatenate([[U * np.exp(x) @ U.T], draws])
        values = np.linalg.eigvalsh(both)
        seen = np.column_stack([both[:, 0, 0], both[:, 0, 1], values[:, [0, -1]]])
        ranks.append((seen[1:] < seen[0]).sum(axis=0) // 4)
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column, minlength=5)).pvalue > 1e-3


def brute_force(sample, n, prior):
    """The diagonals of E[Σ] and E[Σ⁻¹] for S = diag(sample) at p = 2, on a grid."""
    u = (np.arange(300) + 0.5) / 300
    gap, middle = 40 * u**3, np.linspace(-25, 25, 400)[:, None]
    spread, z = np.geomspace(1e-8, 1e4, 200)[:, None], np.sinh(np.linspace(-7, 7, 200))
    t = stats.t(4).pdf
    pairs = [t(z + g / spread) @ (t(z) * np.hypot(1, z)) for g in gap]
    density = np.array(pairs) @ stats.halfcauchy.pdf(spread[:, 0], scale=prior.spread)
    density *= u**2 * np.minimum(1, (prior.condition or 1e12) * np.exp(-gap)) ** 2
    large, small = np.exp(middle + gap / 2), np.exp(middle - gap / 2)
    # The angle of the eigenvectors integrates to Bessel functions.
    k = (1 / small - 1 / large) * (sample[0] - sample[1]) / 4
    log_fit = -n * middle - (sample[0] / large + sample[1] / small) / 2
    weights = density * np.exp(log_fit - log_fit.max()) * special.i0e(k)
    aligned = (1 + special.i1e(k) / special.i0e(k)) / 2
    return [
        [
            np.average(share * large**m + (1 - share) * small**m, weights=weights)
            for share in (aligned, 1 - aligned)
        ]
        for m in (1, -1)
    ]


@pytest.mark.parametrize(
    ("sample", "n", "prior"),
    [
        ((9.0, 1.0), 4, AdaptiveSpectrum()),
        ((50.0, 0.01), 12, AdaptiveSpectrum(condition=1000)),
        ((130.0, 80.0), 100, AdaptiveSpectrum()),
        ((3.0, 0.2), 2, PRIOR),
    ],
    ids=str,
)
def test_both_estimates_match_a_grid_in_two_dimensions(sample, n, prior):
    posterior = hiwcov.fit_scatter(
        np.diag(sample), n, prior, draws=25_000, diagnose=False
    )
    mean, precision = brute_force(sample, n, prior)
    tolerance = 0.04 / np.sqrt(n)
    assert_same_matrix(posterior.covariance(), np.diag(mean), tolerance)
    assert_same_matrix(posterior.precision(), np.diag(precision), tolerance)


def test_a_singular_posterior_matches_importance_sampling_from_the_prior():
    n, p, rng = 2, 4, np.random.default_rng(3)
    X, new = np.split(gaussian(n + 2, p), [n])
    _, x, U = prior_draws(p, 150_000, rng)
    shape = U * np.exp(x)[:, None] @ U.mT
    inverse = np.linalg.inv(shape)

    def evidence(rows):
        trace, half = np.einsum("kij,ij->k", inverse, rows.T @ rows), rows.size / 2
        scale = special.gamma(half) / (np.pi * trace) ** half
        return scale * np.exp(-len(rows) / 2 * x.sum(axis=1)), trace[:, None, None]

    weights, trace = evidence(X)
    posterior = hiwcov.fit(X, PRIOR, assume_centered=True, draws=5000, diagnose=False)
    mean = np.average(shape * trace / (n * p - 2), axis=0, weights=weights)
    precision = np.average(inverse / trace * n * p, axis=0, weights=weights)
    assert_same_matrix(posterior.covariance(), mean, 0.02)
    assert_same_matrix(posterior.precision(), precision, 0.03)
    # A predictive density is a ratio of two marginal likelihoods.
    ratios = [evidence(np.vstack([X, row]))[0].sum() / weights.sum() for row in new]
    predicted = posterior.predictive_log_density(new)
    np.testing.assert_allclose(predicted, np.log(ratios), atol=0.04)
