"""The core's closed forms, its shapes and its refusals."""

import pickle
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hiwcov
from hiwcov import core
from hiwcov.core.likelihood import eigen_ratios, log_marginal
from tests.core.mutants import FOLDER
from tests.support import assert_same_matrix, gaussian

X = gaussian(6, 3)
S = X.T @ X
PRIORS = [core.model_1, core.model_2, core.daniels_kass, core.huang_wand]


def with_tail(log_tail, **bounds):
    def log_density(beta, phi):
        return log_tail(beta) - np.log(phi).sum(axis=-1)

    return core.Hyperprior(log_density, **({"lower": 4.0} | bounds))


def tilt(phi):
    """It rises in one scale, although it falls when all grow together."""
    return np.log(phi) @ [3, -3, -3]


def flat_beta_with_bounded_means(beta, phi):
    is_inside = np.abs(np.log(phi / (beta[..., None] - 4))) < 0.1
    return np.where(is_inside.all(axis=-1), -np.log(phi).sum(axis=-1), -np.inf)


def test_a_copy_under_any_name_needs_only_numpy_and_scipy(tmp_path):
    shutil.copytree(FOLDER, tmp_path / "my_copy")
    program = """
import pickle, sys
sys.modules["hiwcov"] = None  # so that importing it fails
import numpy as np, my_copy as core
prior = pickle.loads(pickle.dumps(core.model_2(2)))
draws = core.sample(np.eye(2), 3, prior, np.random.default_rng(0), 2, 0)
assert core.stein_estimate(np.eye(2), 3, draws).shape == (2, 2)
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)

    source = "".join(path.read_text(encoding="utf-8") for path in FOLDER.glob("*.py"))
    imported = set(re.findall(r"^ *(?:import|from) (\w+|\.\.)", source, re.MULTILINE))
    assert imported - sys.stdlib_module_names == {"numpy", "scipy"}


def test_a_pickle_names_no_file_of_the_folder():
    saved = pickle.dumps([core.State(5, 1), *(make(3) for make in PRIORS)], protocol=0)
    named = re.findall(rb"c(hiwcov\S*)\n(\w+)", saved)
    assert {module for module, _ in named} == {b"hiwcov.core"}
    assert {name.decode() for _, name in named} < set(core.__all__)


@pytest.mark.parametrize("make", PRIORS)
def test_sample_chooses_once_the_moves_that_a_sweep_chooses_for_itself(make):
    prior, probes = make(3), []

    def log_density(beta, phi):
        probes.append(phi.max() == 1e12 * phi.shape[-1])
        return prior.log_density(beta, phi)

    def run(sweeps, sweep=None):
        probes.clear()
        watched = replace(prior, log_density=log_density)
        draws = core.sample(S, 6, watched, np.random.default_rng(0), sweeps, 0, sweep)
        return draws.phi, sum(probes)

    assert 0 < run(1)[1] == run(9)[1]
    assert np.array_equal(run(9)[0], run(9, core.collapsed_sweep)[0])


@pytest.mark.parametrize(
    ("n", "p", "stack"), [(3, 7, ()), (9, 2, (1,)), (3, 7, (2, 3))]
)
@pytest.mark.parametrize("sweep", [core.gibbs_sweep, core.collapsed_sweep])
@pytest.mark.parametrize("make", PRIORS)
def test_any_stack_gives_a_positive_definite_matrix_each(make, sweep, n, p, stack):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((*stack, n, p))
    S = rows.mT @ rows
    draws = core.sample(S, n, make(p), rng, 5, 2, sweep)
    assert draws.beta.shape == (5, *stack)
    assert core.draw_covariance(S, n, draws, rng).shape == (5, *S.shape)
    mean, stein = core.posterior_mean(S, n, draws), core.stein_estimate(S, n, draws)
    assert mean.shape == stein.shape == S.shape
    assert np.all(np.linalg.eigvalsh(stein) > 0)
    assert np.all(np.linalg.eigvalsh(mean - stein) > 0)
    assert core.stein_loss(mean, stein).shape == stack


def test_a_change_of_units_changes_only_the_units():
    units = np.array([1e-9, 1.0, 1e9])
    estimates = []
    for scatter in S, S * np.outer(units, units):
        draws = core.sample(
            scatter, 6, core.model_2(3), np.random.default_rng(0), 30, 5
        )
        estimates.append(core.stein_estimate(scatter, 6, draws))
    assert_same_matrix(estimates[1], estimates[0] * np.outer(units, units), 1e-6)


@pytest.mark.parametrize("beta", [2.5, 40.0, 1e8, 1e20])
def test_the_marginal_posterior_keeps_its_digits_at_any_beta(beta):
    def ours(beta, phi):
        state = core.State(np.array(beta), phi)
        return log_marginal(eigen_ratios(S, phi), 6, core.daniels_kass(3), state)

    def exact(beta, phi):
        beta, Phi = mp.mpf(beta), mp.diag(phi)
        gammas = sum(mp.log(mp.rf((beta - j) / 2, 3)) for j in range(3))
        total = beta * mp.log(mp.det(Phi)) - (beta + 6) * mp.log(
            mp.det(mp.matrix(S) + Phi)
        )
        return gammas + total / 2 - mp.log(beta)

    points = (beta, beta * np.array([0.5, 1, 3])), (5.0, np.ones(3))
    with mp.workdps(60):
        expected = exact(*points[0]) - exact(*points[1])
    assert_allclose(ours(*points[0]) - ours(*points[1]), float(expected), atol=1e-6)


def test_a_draw_of_sigma_is_inverse_wishart():
    rng, phi = np.random.default_rng(0), np.array([1.0, 2.0, 3.0])
    state = core.State(np.full(5000, 2.5), np.tile(phi, (5000, 1)))
    ours = core.draw_covariance(S, 6, state, rng)
    theirs = stats.invwishart(8.5, S + np.diag(phi)).rvs(5000, random_state=rng)
    for i, j in zip(*np.triu_indices(3), strict=True):
        assert stats.ks_2samp(ours[:, i, j], theirs[:, i, j]).pvalue > 1e-3


def test_huang_and_wands_deviations_are_half_t():
    rng, grid = np.random.default_rng(0), np.geomspace(1e-12, 1e4, 20_000)
    prior = core.huang_wand(3, nu=4.0, scale=2.5)
    density = grid * np.exp(prior.log_density(np.zeros(len(grid)), grid[:, None]))
    phi = rng.choice(grid, (5000, 3), p=density / density.sum())
    Sigma = core.draw_covariance(0 * S, 0, core.State(prior.lower, phi), rng)
    sizes = np.sqrt(Sigma[:, 0, 0]) / 2.5
    assert stats.kstest(sizes, lambda x: 2 * stats.t.cdf(x, 4) - 1).pvalue > 1e-3


def test_the_losses():
    truth = S / 6
    assert_allclose(core.stein_loss(2 * truth, truth), 3 * (1 - np.log(2)))
    assert core.stein_loss(np.outer(X[0], X[0]), truth) == np.inf
    assert_allclose(core.frobenius_loss(truth + 2, truth), 36)


@pytest.mark.parametrize(
    ("prior", "cause"),
    [
        (with_tail(lambda beta: -beta, lower=1.5), "must exceed p - 1"),
        (with_tail(lambda beta: -beta, lower=2.0, upper=2.0), "must exceed p - 1"),
        (with_tail(lambda beta: -beta, upper=3.0), "lower <= upper"),
        (with_tail(lambda beta: np.nan * beta), "NaN"),
        (with_tail(lambda beta: beta - np.inf), "is -inf"),
        (core.Hyperprior(lambda beta, phi: -np.log(phi), 4), "shape"),
        (core.Hyperprior(lambda beta, phi: -beta - np.log(phi).sum(), 4), "axis=-1"),
        (core.Hyperprior(lambda beta, phi: -beta - np.log(phi).var(), 4), "axis=-1"),
        (
            core.Hyperprior(lambda beta, phi: -beta + 3 * np.log(phi).sum(-1), 4),
            "phi grows",
        ),
        (
            core.Hyperprior(lambda beta, phi: -beta - 9 * np.log(phi).sum(-1), 4),
            "phi falls to 0",
        ),
        (core.Hyperprior(lambda beta, phi: -beta + tilt(phi), 4), "phi grows"),
        (with_tail(lambda beta: -beta - np.log(beta - 4)), "as beta falls to 4"),
        (core.Hyperprior(flat_beta_with_bounded_means, 4), "tail in beta"),
        (with_tail(lambda beta: 0 * beta), "tail in beta"),
        (core.model_1(3, delta=1), "tail in beta"),
        (core.daniels_kass(3, upper=np.inf), "tail in beta"),
        # Its tail in β alone would do, but not along the ridge.
        (core.Hyperprior(lambda beta, phi: -2 * np.log(beta), 4), "tail in beta"),
    ],
)
def test_a_senseless_prior_is_refused_by_its_cause(prior, cause):
    with pytest.raises(ValueError, match=cause):
        core.sample(S, 6, prior, np.random.default_rng(0), 2)


@pytest.mark.parametrize(
    "prior",
    [
        core.model_2(3, 1.001),
        with_tail(lambda beta: -beta),
        with_tail(lambda beta: -beta - np.log(beta - 4) / 2),
        with_tail(lambda beta: -beta - np.log(beta - 2), lower=2.0),
        with_tail(lambda beta: 0 * beta, upper=4.001),
    ],
)
def test_a_tail_of_finite_mass_is_accepted(prior):
    assert np.isfinite(core.sample(S, 6, prior, np.random.default_rng(0), 50).phi).all()


@pytest.mark.parametrize("make", [core.model_1, core.model_2])
@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        (X, "symmetric"),
        (S + np.tri(3), "symmetric"),
        (np.nan * S, "finite"),
        (S.tolist(), "NumPy array"),
        (pd.DataFrame(S), "NumPy array"),
        (0 * S, "no positive sum of squares"),
        (np.array([S, 1.6 * np.eye(3) - 0.6]), "negative eigenvalue"),
    ],
)
def test_what_is_no_scatter_matrix_is_refused(wrong, cause, make):
    with pytest.raises(ValueError, match=f"^S .*{cause}"):
        core.start(wrong, 6, make(3))


def test_one_empty_column_is_refused_if_it_has_its_own_scale():
    with pytest.raises(ValueError, match="^S has no positive sum of squares"):
        core.start(np.diag([1.0, 0, 1]), 6, core.model_2(3))


@pytest.mark.parametrize("n", [0, np.inf, np.nan])
def test_a_senseless_number_of_rows_is_refused(n):
    with pytest.raises(ValueError, match="n > 0"):
        core.start(S, n, core.model_2(3))


def test_an_estimate_averages_over_draws_and_chains_but_never_over_the_stack():
    stack, prior = np.array([S, 100 * S]), core.model_2(3)
    beta, phi = state = core.start(stack, 6, prior)
    total = stack + phi[..., None] * np.eye(3)
    dof = beta[:, None, None] + 6
    assert_allclose(core.posterior_mean(stack, 6, state), total / (dof - 4))
    assert_allclose(core.stein_estimate(stack, 6, state), total / dof)

    chains = np.array([stack] * 3)
    draws = core.sample(chains, 6, prior, np.random.default_rng(0), 4, 0)
    means = core.posterior_mean(chains, 6, draws)
    assert_allclose(core.posterior_mean(stack, 6, draws), means.mean(axis=0))
    precision = np.linalg.inv(core.stein_estimate(chains, 6, draws)).mean(axis=0)
    assert_allclose(core.stein_estimate(stack, 6, draws), np.linalg.inv(precision))


@pytest.mark.parametrize(
    ("estimate", "n"), [(core.posterior_mean, 2), (core.stein_estimate, 1)]
)
def test_an_estimate_that_does_not_exist_is_refused(estimate, n):
    S = X[:n].T @ X[:n]
    draws = core.sample(S, n, core.model_2(3), np.random.default_rng(0), 3, 0)
    with pytest.raises(ValueError, match=f"does not exist at n = {n}"):
        estimate(S, n, draws)


@pytest.mark.parametrize("make", PRIORS)
def test_a_prior_for_another_p_is_refused_wherever_it_is_used(make):
    p = 13
    rng, state = np.random.default_rng(0), core.State(20.0, [1.0, 1.0, 1.0])
    for use in (
        lambda: core.start(S, 6, make(p)),
        lambda: core.sample(S, 6, make(p), rng),
        lambda: core.gibbs_sweep(S, 6, make(p), state, rng),
        lambda: core.collapsed_sweep(S, 6, make(p), state, rng),
        lambda: hiwcov.fit(X, make(p)),
        lambda: hiwcov.fit_scatter(S, 6, make(p)),
        lambda: hiwcov.HierarchicalCovariance(make(p)).fit(X),
    ):
        with pytest.raises(ValueError, match=f"p = {p} columns, but the data have 3"):
            use()


@pytest.mark.parametrize("n", [1, 10**7])
@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_a_flat_tail_is_refused_at_any_n_precision_and_unit(n, kind, unit):
    def rounded(beta, phi):
        return core.model_2(5, delta=1).log_density(beta, phi).astype(kind)

    S = (unit * n * (np.eye(5) + 1) / 2).astype(kind)
    for prior in core.model_1(5, 1), core.model_2(5, 1), core.Hyperprior(rounded, 6):
        with pytest.raises(ValueError, match="tail in beta"):
            core.start(S, n, prior)
    assert core.start(S, n, core.model_2(5, 1.01)).phi.dtype == float


@pytest.mark.parametrize("sweep", [core.gibbs_sweep, core.collapsed_sweep])
@pytest.mark.parametrize(
    "plain", [(6, [1, 2, 3]), (6.0, (1.0, 2, 3)), (np.array(6), np.array([1, 2, 3]))]
)
def test_a_state_of_floats_lists_or_whole_numbers_is_a_state_of_arrays(sweep, plain):
    def results(state):
        rng = np.random.default_rng(0)
        after = sweep(S, 6, core.model_2(3), state, rng)
        Sigma = core.draw_covariance(S, 6, state, rng)
        estimates = core.posterior_mean(S, 6, state), core.stein_estimate(S, 6, state)
        return np.concatenate([*after, Sigma, *estimates], axis=None)

    arrays = core.State(np.array(6.0), np.array([1.0, 2.0, 3.0]))
    assert np.array_equal(results(core.State(*plain)), results(arrays))


def test_one_state_starts_each_chain_of_a_stack():
    stack, rng = np.array([S, S]), np.random.default_rng(0)
    after = core.collapsed_sweep(stack, 6, core.model_1(3), core.State(6, 2), rng)
    assert after.phi.shape == (2, 1) and after.phi[0] != after.phi[1]


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        ((6, [1, 2]), "length 3"),
        ((6, [1, 0, 2]), "positive"),
        ((4, [1, 1, 1]), "4 < beta"),
    ],
)
def test_a_state_outside_the_prior_is_refused(state, cause):
    with pytest.raises(ValueError, match=cause):
        rng = np.random.default_rng(0)
        core.collapsed_sweep(S, 6, core.model_2(3), core.State(*state), rng)


def test_draws_with_their_axes_swapped_are_refused():
    draws = core.State(np.full((2, 4), 9.0), np.ones((2, 4, 3)))
    with pytest.raises(ValueError, match="comes first"):
        core.posterior_mean(np.array([S, S]), 6, draws)


@pytest.mark.parametrize("sweep", [core.gibbs_sweep, core.collapsed_sweep])
@pytest.mark.parametrize("make", PRIORS)
@pytest.mark.parametrize("n", [200, 100_000])
def test_a_collapse_names_the_collinear_columns(make, sweep, n):
    parts = gaussian(n, 4) * [1, 10, 100, 1000]
    X = np.c_[parts, parts[:, 1:].sum(axis=1)]
    if make is core.model_1:
        X /= X.std(axis=0)
    with pytest.raises(ValueError, match=r"columns \[1, 2, 3, 4\].* collinear"):
        core.sample(X.T @ X, n, make(5), np.random.default_rng(0), sweep=sweep)


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [2, 4, 0, 3, 1]])
@pytest.mark.parametrize("span", [3, 4, 8])
def test_model_1_in_wild_units_is_right_or_refused(span, order):
    X = gaussian(20, 5) * np.logspace(-span, span, 5)[order]
    stack, rng = np.tile(X.T @ X, (20, 1, 1)), np.random.default_rng(0)
    if span > 3:
        with pytest.raises(ValueError, match="sizes differ too much"):
            core.sample(stack, 20, core.model_1(5), rng, 200)
        return
    draws = core.sample(stack, 20, core.model_1(5), rng, 200)
    exact = hiwcov.fit(X, hiwcov.EqualVariance(), assume_centered=True, diagnose=False)
    assert_same_matrix(
        core.posterior_mean(X.T @ X, 20, draws), exact.covariance("frobenius"), 0.02
    )


def test_bounds_that_hide_from_the_start_have_a_way_out():
    centres = np.array([5.0, -5.0, 0.0])

    def box(beta, phi):
        is_inside = (np.abs(np.log(phi) - centres) < 0.5).all(axis=-1)
        return np.where(is_inside, -beta, -np.inf)

    def penalty(beta, phi):
        return -beta - 100 * (np.abs(np.log(phi) - centres) - 0.5).clip(0).sum(axis=-1)

    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="steep penalty"):
        core.sample(S, 6, core.Hyperprior(box, 4), rng)
    draws = core.sample(S, 6, core.Hyperprior(penalty, 4), rng, 50)
    assert np.abs(np.log(draws.phi) - centres).max() < 0.6


def test_different_priors_print_differently():
    def pooled(tightness):
        def log_density(beta, phi):
            return -beta - tightness * np.log(phi).var(axis=-1)

        return core.Hyperprior(log_density, 4)

    priors = [make(3) for make in PRIORS]
    priors += [core.model_2(3, 3), core.huang_wand(3, scale=1), pooled(1), pooled(2)]
    assert len(set(map(repr, priors))) == len(priors)
    assert "delta=3" in repr(priors[4]) and "tightness=2" in repr(priors[7])


def test_daniels_and_kass_have_no_posterior_for_one_column():
    with pytest.raises(ValueError, match="as beta falls to 0"):
        core.start(np.eye(1), 6, core.daniels_kass(1))
