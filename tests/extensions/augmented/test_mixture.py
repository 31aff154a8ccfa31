"""Estimates and predictions from the draws, against naive versions and simulation."""

import numpy as np
import pytest
from scipy import special, stats

from hiwcov.extensions.augmented import mixture
from hiwcov.extensions.augmented.mixture import LowRankMixture, RowMixture, weight_rule
from tests.support import assert_same_matrix

DRAWS = 3


def parts(count, p, rng, draws=DRAWS):
    return {
        "n": count - 1.0,
        "beta": p + rng.uniform(8, 20, draws),
        "phi": rng.uniform(1, 3, (draws, p)),
        "Z": rng.normal(size=(draws, 2, p)),
        "units": rng.uniform(0.5, 2, p),
        "data": rng.normal(size=(count, p)),
        "target": None,
        "mean_phi": None,
        "diagnose": False,
    }


def scale_matrix(law, k, rows):
    """S + Φ in draw k, in the units of the data."""
    d = np.sqrt(law.phi[k])
    Phi = np.outer(d, d) * (np.eye(law.p) + law.Z[k].T @ law.Z[k])
    return (rows.T @ rows + Phi) * np.outer(law.units, law.units)


@pytest.mark.parametrize("shape", [(3, 9), (12, 3)])
def test_the_low_rank_forms_are_those_of_the_full_matrices(shape):
    rng = np.random.default_rng(0)
    law, p = LowRankMixture(**parts(*shape, rng)), shape[1]
    scales = np.array([scale_matrix(law, k, law.data) for k in range(DRAWS)])
    dof = (law.beta + law.n)[:, None, None]
    mean = (scales / (dof - p - 1)).mean(axis=0)
    precision = (dof * np.linalg.inv(scales)).mean(axis=0)
    assert_same_matrix(law.estimate("frobenius"), mean)
    assert_same_matrix(law.estimate("frobenius", True), np.linalg.inv(mean))
    assert_same_matrix(law.estimate("stein"), np.linalg.inv(precision))
    assert_same_matrix(law.draw(20_000, rng).mean(axis=0), mean, 0.03)
    rows, free = rng.normal(size=(4, p)), dof.ravel() - p + 1
    densities = [
        stats.multivariate_t(shape=1.3 * scale / df, df=df).pdf(rows)
        for scale, df in zip(scales, free, strict=True)
    ]
    np.testing.assert_allclose(
        law.log_density(rows, 1.3), np.log(np.mean(densities, 0))
    )
    loss = law.projection(rows[0]).quantile(0.99)
    spreads = np.sqrt(rows[0] @ scales @ rows[0] / free)
    assert stats.t.cdf(loss / spreads, free).mean() == pytest.approx(0.99)


def test_an_average_over_fewer_draws_stays_close(monkeypatch):
    given = parts(3, 9, np.random.default_rng(0), draws=2000)
    whole = LowRankMixture(**given).estimate("stein")
    monkeypatch.setattr(mixture, "_MOST_FLOPS", 1)
    thinned = LowRankMixture(**given).estimate("stein")
    assert not np.array_equal(thinned, whole)
    assert_same_matrix(thinned, whole, 0.1)


@pytest.mark.parametrize("student", [False, True])
@pytest.mark.parametrize("shape", [(3, 6), (10, 2)])
def test_predictions_with_weights_and_gaps_are_those_of_a_simulation(shape, student):
    rng, (count, p), size = np.random.default_rng(1), shape, 100_000
    law = RowMixture(
        **parts(*shape, rng),
        mean_is_estimated=True,
        nu=rng.uniform(5, 9, DRAWS) if student else None,
        row_weights=rng.uniform(0.3, 2, (DRAWS, count)),
        gaps=(np.array([0, 2]), np.array([1, 0])),
        gap_values=3 * rng.normal(size=(DRAWS, 2)),
    )
    new, densities, point = [], [], rng.normal(size=(1, p))
    for k, weights in enumerate(law.row_weights):
        table = law.data.copy()
        table[law.gaps] = law.gap_values[k]
        centre = np.average(table, axis=0, weights=weights)
        scale = scale_matrix(law, k, np.sqrt(weights)[:, None] * (table - centre))
        df, centre = law.beta[k] + law.n - p + 1, (centre - law.mean) * law.units
        w = rng.chisquare(law.nu[k], size) / law.nu[k] if student else np.ones(size)
        spread = np.sqrt(1 / w + 1 / weights.sum())
        unit = stats.multivariate_t(shape=scale / df, df=df, seed=rng)
        new.append(centre + spread[:, None] * unit.rvs(size))
        densities.append(
            np.mean(unit.pdf((point - centre) / spread[:, None]) / spread**p)
        )
    assert law.log_density(point, 1.0) == pytest.approx(
        np.log(np.mean(densities)), abs=0.02
    )
    losses, predicted = -np.vstack(new).sum(axis=1), law.projection(np.ones(p))
    at_risk = np.quantile(losses, 0.95)
    assert predicted.quantile(0.95) == pytest.approx(at_risk, rel=0.02)
    shortfall = losses[losses > at_risk].mean()
    assert predicted.tail_mean(0.95) == pytest.approx(shortfall, rel=0.02)
    draws = law.draw(40_000, rng)
    assert_same_matrix(law.estimate("frobenius"), draws.mean(axis=0), 0.02)
    assert_same_matrix(law.estimate("stein", True), np.linalg.inv(draws).mean(0), 0.02)


@pytest.mark.parametrize("nu", [2.1, 5.0, 300.0])
@pytest.mark.parametrize("x", [0.5, 3.0, 6.0])
def test_the_rule_for_a_rows_weight_gives_students_tail(nu, x):
    w, log_masses = weight_rule(np.array(nu), np.array(1.0), np.array(nu / 2))
    tail = np.exp(log_masses) @ special.ndtr(-x * np.sqrt(w))
    assert tail == pytest.approx(stats.t.sf(x, nu), rel=0.02)
