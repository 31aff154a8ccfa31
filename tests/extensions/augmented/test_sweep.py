"""Geweke's test of every step: a sweep from the truth must keep the joint distribution.

The priors on μ and the scales are the invariant ones, so fixing μ = 0 and φ = 1 loses
nothing for quantities that are free of location and units.
"""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

from hiwcov.compiled.beta import BetaPrior
from hiwcov.extensions.augmented import (
    augmentation,
    column_step,
    factor_steps,
    row_steps,
    starting,
    sweep,
)
from hiwcov.extensions.augmented.apart import apart
from hiwcov.extensions.augmented.mixture import (
    LOG_EXCESS_MEAN,
    LOG_EXCESS_SD,
    WILD_CHANCE,
    WILD_RATE,
)
from tests.support import mutated

SWEEPS = 3
COMPILED = {}


class Case(NamedTuple):
    count: int
    p: int
    target: str = "diagonal"
    student: bool = False
    gaps: bool = False
    mean_is_estimated: bool = True


def simulate(case, rng, wild_chance=WILD_CHANCE):
    """The model, a true state, and data drawn with SciPy alone."""
    count, p, k = (
        case.count,
        case.p,
        {"one": 1, "two": 2, "three": 3}.get(case.target, 0),
    )
    prior = BetaPrior(p + 1.0, np.inf, 2.5)
    beta = prior.lower * (1 + rng.pareto(1.5))
    centres = rng.standard_cauchy(k) * (np.arange(k) == 0)
    spreads = np.abs(rng.standard_cauchy(k))
    Z = centres[:, None] + spreads[:, None] * rng.standard_t(3, size=(k, p))
    given = np.tril(np.ones((p, p))) if case.target == "given" else np.empty((0, 0))
    Phi = given @ given.T if len(given) else np.eye(p) + Z.T @ Z
    root = np.linalg.cholesky(stats.invwishart.rvs(beta, Phi, random_state=rng))
    log_excess = rng.normal(LOG_EXCESS_MEAN, LOG_EXCESS_SD, 1)
    half = 1 + np.exp(log_excess) / 2
    weights = rng.gamma(half, 1 / half, count) if case.student else np.ones(count)
    is_wild = case.student & (rng.random(count) < wild_chance)
    weights[is_wild] = rng.exponential(1 / WILD_RATE, is_wild.sum())
    X = rng.normal(size=(count, p)) @ root.T / np.sqrt(weights)[:, None]
    n = count - case.mean_is_estimated
    model = augmentation.Model(float(n), prior, 0.0, 1)
    if case.student or case.gaps:
        holed = X.copy()
        if case.gaps:
            holed[0, :2] = holed[1, 0] = np.nan
        rows = starting.new_rows(
            holed,
            weights,
            mean_is_estimated=case.mean_is_estimated,
            is_student=case.student,
            target=given if len(given) else None,
            length=SWEEPS,
        )
        rows.table[:] = X.T if rows.is_wide else X
        rows.is_wild[:] = is_wild
        rows.log_excess[:] = log_excess
        X = rows.table.T if rows.is_wide else rows.table
        root = np.zeros((p, n if rows.is_wide else p))
    else:
        rows = starting.new_rows(np.empty((0, 0)), np.empty(0))
        centred = X - X.mean(axis=0) * case.mean_is_estimated
        _, singular, vectors = np.linalg.svd(centred, full_matrices=False)
        root = (vectors.T * singular)[:, :n]
    gamma = np.log(beta - prior.lower)
    state = starting.new_state(gamma, np.ones(p), Z, centres, spreads, root)
    return X, model, state, rows


def advance(case, model, state, rows, rng, compiled):
    """The records of a few sweeps."""
    has_one_scale = case.target in ("common", "given")
    steps = sweep.choose_steps(model, state, rows, has_one_scale)
    run = sweep.advance.py_func
    if compiled:
        run = sweep.advance
        if steps not in COMPILED:
            COMPILED[steps] = apart(steps, model, state, rows, rng)
        steps = COMPILED[steps]
    records = np.zeros((SWEEPS, 2 + 4 * case.p))
    assert run(*steps, True, model, state, rows, records, 0, False, rng)
    return records


def features(X, case, state, rows):
    """Quantities that are free of location and units, with their squares and products."""
    seen = X[2:]
    centre = seen.mean(axis=0) * case.mean_is_estimated
    scale = np.sqrt(((seen - centre) ** 2).sum(axis=0))
    values = [state.gamma[0], *np.log(state.phi / scale**2)[[0, -1]]]
    if len(state.Z):
        shared = state.Z.T @ state.Z
        values += [
            np.arcsinh(shared[0, -1]),
            np.log(shared[0, 0]),
            np.arcsinh(abs(state.centres[0])),
            np.arcsinh((state.Z[0, 0] - state.centres[0]) / state.spreads[0]),
        ]
        values += [*np.log(state.spreads), np.arcsinh(state.Z[0] @ state.Z[-1])]
    if rows.is_student:
        values += [rows.log_excess[0], *np.log(rows.weights[[0, -1]])]
        values += [np.log(rows.weights).mean(), np.log(rows.weights).std()]
        values += [np.log(rows.weights).mean() + rows.is_wild.sum()]
    if len(rows.gaps):
        values += list(np.arcsinh((X[:2] - centre) / scale)[[0, 0, 1], [0, 1, 0]])
    values = np.array(values)
    return np.concatenate([values, values**2, values * np.roll(values, 1)])


def geweke(case, replicates, compiled=False, wild_chance=WILD_CHANCE):
    """The largest z-score for a change in the mean of a feature."""
    rng, changes = np.random.default_rng(case.count), []
    for _ in range(replicates):
        X, model, state, rows = simulate(case, rng, wild_chance)
        before = features(X, case, state, rows)
        advance(case, model, state, rows, rng, compiled)
        changes.append(features(X, case, state, rows) - before)
    assert np.all(np.array(changes) != 0), "everything must move"
    return np.abs(np.mean(changes, axis=0) / stats.sem(changes)).max()


CASES = [
    Case(4, 6),
    Case(5, 6, "two"),
    Case(14, 3, "one"),
    Case(30, 5, "three"),
    Case(12, 3, "common", student=True),
    Case(12, 3, "diagonal", student=True, gaps=True, mean_is_estimated=False),
    Case(12, 3, "one", student=True, gaps=True),
    Case(12, 3, "given", student=True, gaps=True),
    Case(5, 6, "given", gaps=True),
    Case(5, 6, "common", student=True, gaps=True),
    Case(5, 6, "diagonal", student=True, mean_is_estimated=False),
    Case(5, 6, "two", student=True, gaps=True),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(map(str, case)))
def test_a_sweep_keeps_the_joint_distribution(case):
    # Some 300 features are tested in all.
    assert geweke(case, 1500, compiled=True) < 4.2


BROKEN = {
    "Wishart": (Case(4, 6), augmentation, "(dof - (size - 1 - i))", "(dof + 20 * i)"),
    "diagonal": (Case(4, 6), augmentation, "gamma(n / 2)", "gamma(n / 2 + 1)"),
    "scores": (Case(60, 3, "one"), factor_steps, "gamma((n - i) / 2)", "gamma(0.5)"),
    "loadings": (Case(5, 6, "one"), factor_steps, "gamma(n) / n", "gamma(n + 2) / n"),
    "spread": (Case(5, 6, "one"), factor_steps, "(1 - p) * x", "(5 - p) * x"),
    "factor": (Case(5, 6, "one"), factor_steps, "return log_jacobian + ", "return "),
    "jump": (Case(5, 6, "one"), factor_steps, "(new, -1.0)", "(old, -1.0)"),
    "pooling": (Case(5, 6, "one"), factor_steps, "(LOADING_DOF + 1) / 2", "20"),
    "column": (Case(14, 3, "one"), column_step, "return -k * x if", "return 6 * x if"),
    "tall weights": (
        Case(12, 3, "common", True),
        row_steps,
        "gamma(shape + p / 2)",
        "gamma(shape / 2)",
    ),
    "wide weights": (
        Case(5, 6, "common", True),
        row_steps,
        "alone = (dof - p)",
        "alone = (dof + p)",
    ),
    "dof": (
        Case(12, 3, "common", True),
        row_steps,
        "(nu + p) / 2 * total",
        "nu / 2 * total",
    ),
    "tall gaps": (
        Case(12, 3, gaps=True),
        row_steps,
        "math.sqrt(variances[i]) *",
        "0 *",
    ),
    "wide gaps": (
        Case(5, 6, "common", gaps=True),
        row_steps,
        "half.T), state.phi, rng",
        "half.T), 9 * state.phi, rng",
    ),
}


@pytest.mark.parametrize("name", BROKEN)
def test_the_test_fails_when_a_step_is_broken(name, tmp_path, monkeypatch):
    case, module, right, wrong = BROKEN[name]
    mutant = mutated(module, right, wrong, tmp_path)
    monkeypatch.setattr(sweep, module.__name__.rpartition(".")[2], mutant)
    assert geweke(case, 400) > 4.2


@pytest.mark.parametrize("shape", [(8, 2), (4, 5)])
def test_wild_rows_keep_the_joint_distribution_if_their_chance_is_right(
    shape, monkeypatch
):
    """They are too rare to show in the cases above, so make them common."""
    case = Case(*shape, "common", student=True)
    assert geweke(case, 600, wild_chance=0.3) > 4.2
    monkeypatch.setattr(row_steps, "WILD_CHANCE", 0.3)
    assert geweke(case, 600, wild_chance=0.3) < 4.2


def test_the_uncompiled_sweep_is_the_compiled_one():
    """So the failures above come from the breaks, and BLAS agrees with NumPy."""
    for case in Case(12, 3, "two", True, True), Case(5, 6, "two", True, True):
        results = []
        for compiled in True, False:
            rng = np.random.default_rng(0)
            _, model, state, rows = simulate(case, rng)
            results.append(advance(case, model, state, rows, rng, compiled))
        np.testing.assert_allclose(*results, rtol=1e-6)


@pytest.mark.parametrize(("a", "b", "n"), [(2, 0, 1), (5, 30, 4), (3, -9, 20)])
def test_the_reciprocal_scale_has_its_density(a, b, n):
    rng, u = np.random.default_rng(0), np.linspace(1e-9, 12, 20_000)
    mass = np.cumsum(u ** (n - 1) * np.exp(b * u - a * u**2 / 2))
    draws = [factor_steps.draw_reciprocal(a, b, n, rng) for _ in range(5000)]
    assert stats.kstest(draws, lambda x: np.interp(x, u, mass / mass[-1])).pvalue > 1e-3


def test_the_jump_keeps_a_loadings_two_modes_in_proportion():
    rng, z = np.random.default_rng(0), np.linspace(-1, 2, 20_000)
    mass = np.cumsum(stats.t(3, 0.6, 0.02).pdf(z) * stats.norm(0, 0.13).pdf(z))
    draws = [0.6]
    for _ in range(30_000):
        draws.append(factor_steps._jump(draws[-1], 0.6, 0.02, 0.0, 0.13, rng))
    assert 0.1 < np.interp(0.5, z, mass / mass[-1]) < 0.9, "both modes must matter"
    result = stats.kstest(draws[::20], lambda x: np.interp(x, z, mass / mass[-1]))
    assert result.pvalue > 1e-3
