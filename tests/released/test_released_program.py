"""A program written against the first release. Change the package, not these tests."""

import inspect
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hiwcov.collinearity import Collinearity

import hiwcov
from hiwcov import plots, study
from hiwcov.pages import quote, show
from hiwcov.priors import BetaPrior, InverseWishartPrior
from hiwcov.study.layout import paper_table, with_error

pytestmark = pytest.mark.filterwarnings("ignore::hiwcov.ConvergenceWarning")

X = np.random.default_rng(0).standard_normal((40, 3))
FRAME = pd.DataFrame(X, columns=["c", "a", "b"])
SHORT = {"draws": 50, "warmup": 20, "chains": 2}
_OPTIONS = (
    "method='auto' seed=0 draws=None warmup=None chains=None on_singular='raise' "
    "diagnose=True progress=True"
)
#: Each released parameter with its default. Those before a * keep their position.
SIGNATURES = {
    hiwcov.fit: f"X prior=None * assume_centered=False {_OPTIONS}",
    hiwcov.fit_scatter: f"S n prior=None * mean=None {_OPTIONS}",
    hiwcov.HierarchicalCovariance: "prior=None loss='frobenius' assume_centered=False "
    "random_state=None * method='auto' draws=None warmup=None chains=None "
    "on_singular='raise' diagnose=True store_precision=True",
    hiwcov.HierarchicalCovariance.fit: "self X y=None",
    hiwcov.HierarchicalCovariance.score: "self X_test y=None",
    hiwcov.HierarchicalCovariance.mahalanobis: "self X",
    hiwcov.EqualVariance: "delta=2.0",
    hiwcov.UnequalVariance: "delta=2.0",
    hiwcov.DanielsKass: "upper=1000000.0",
    hiwcov.AdaptiveSpectrum: "spread=4.0 condition=1000.0",
    hiwcov.Posterior.covariance: "self loss='frobenius'",
    hiwcov.Posterior.beta_quantile: "self q",
    hiwcov.Posterior.sample: "self size seed=0",
    hiwcov.Posterior.interval: "self quantity='covariance' level=0.9 draws=4000 seed=0",
    hiwcov.Posterior.value_at_risk: "self weights level=0.99",
    hiwcov.Posterior.expected_shortfall: "self weights level=0.99",
    hiwcov.Posterior.predictive_log_density: "self X",
    study.simulate: "matrices sample_sizes estimators losses=None * replicates=100 "
    "seed=0 n_jobs progress=True",
    study.risks: "losses * skip_failures=False",
    study.BayesEstimator: "prior loss='frobenius'",
    study.paper_matrices: "* flip_sign=False transpose=False open_ends=False",
    study.givens_rotation: "angles p",
    study.paper_estimators: "method='auto' * delta=2.0 upper=1000000.0",
    study.compare_with_published: "losses table_1_loss='diagonal'",
    study.backtest: "returns windows forecasters * weights=None levels start=None "
    "refit=1 seed=0 n_jobs progress=True",
    study.GaussianForecast: "mean covariance",
    study.StudentForecast: "X",
    study.coverage_tests: "losses limits level",
    study.quantile_loss: "losses limits level",
    study.block_bootstrap_means: "table block resamples=2000 seed=0",
    show: "table digits=2",
    quote: "name value spec=''",
    with_error: "risk se",
    paper_table: "cells number",
}


@pytest.mark.parametrize("function", SIGNATURES, ids=lambda f: f.__qualname__)
def test_parameters_keep_their_names_places_and_defaults(function):
    parameters = inspect.signature(function).parameters
    ordered, _, named = SIGNATURES[function].partition("*")
    for entry, parameter in zip(ordered.split(), parameters.values(), strict=False):
        assert parameter.name == entry.partition("=")[0]
        assert parameter.kind == parameter.POSITIONAL_OR_KEYWORD
    for entry in ordered.split() + named.split():
        name, _, default = entry.partition("=")
        assert name in parameters
        assert not default or repr(parameters[name].default) == default


def test_the_posterior():
    posterior = hiwcov.fit(FRAME, hiwcov.UnequalVariance(), **SHORT)
    assert isinstance(posterior, hiwcov.Posterior)
    assert (posterior.n, posterior.p, posterior.dimension) == (39, 3, 3)
    assert isinstance(posterior.n, int)
    product = posterior.covariance("stein") @ posterior.precision()
    np.testing.assert_allclose(product, np.eye(3), atol=1e-12)
    pd.testing.assert_series_equal(posterior.location, FRAME.mean())
    for quantity in "covariance", "correlation", "eigenvalues":
        interval = posterior.interval(quantity, draws=20)
        assert np.all(interval.lower <= interval.upper)
    assert posterior.sample(2).shape == (2, 3, 3)
    assert posterior.chains["phi"].shape == (2, 50, 3)
    assert posterior.chains["beta"].min() < posterior.beta_quantile(0.5)
    assert {"mcse_mean", "ess_bulk", "ess_tail", "r_hat"} < {*posterior.diagnostics()}
    assert f"{posterior.shrinkage:.2f}" in str(posterior.summary())
    weights = {"a": 1, "b": 0, "c": 2}
    assert posterior.value_at_risk(weights) == posterior.value_at_risk([2, 1, 0])
    assert posterior.value_at_risk(weights) < posterior.expected_shortfall(weights)
    assert posterior.predictive_log_density(FRAME).index.equals(FRAME.index)


def test_the_three_routes_to_a_fit_agree():
    expected = hiwcov.fit(X).covariance()
    summed = hiwcov.fit_scatter(39 * np.cov(X.T), 40, mean=X.mean(axis=0))
    np.testing.assert_allclose(summed.covariance(), expected)
    np.testing.assert_allclose(
        hiwcov.HierarchicalCovariance().fit(X).covariance_, expected
    )


def test_the_errors_and_warnings():
    assert issubclass(hiwcov.ImproperPosteriorError, ValueError)
    with pytest.raises(hiwcov.ImproperPosteriorError):
        hiwcov.fit(X[:, [0, 0, 1]])
    with pytest.warns(hiwcov.ConvergenceWarning):
        hiwcov.fit(X, hiwcov.DanielsKass(), **SHORT)
    with pytest.warns(hiwcov.OvershrinkageWarning):
        hiwcov.fit(X * [1, 1, 1e-3])


def test_a_risk_study():
    assert {
        "frobenius": study.frobenius_loss,
        "diagonal": study.diagonal_loss,
        "stein": study.stein_loss,
        "lambda_min": study.lambda_min_loss,
        "lambda_max": study.lambda_max_loss,
    } == study.LOSSES
    estimators = study.paper_estimators(**SHORT)
    estimators["mine"] = study.BayesEstimator(hiwcov.EqualVariance(), "stein")
    assert estimators["mle"] is study.mle
    truth = {"A": study.paper_matrices()["A"]}
    losses = study.simulate(truth, 5, estimators, replicates=3, n_jobs=1)
    risks = study.risks(losses).loc["A", 5]
    pd.testing.assert_frame_equal(risks.loc["mine"], risks.loc["model1_L1"])
    assert paper_table(study.compare_with_published(losses), 1).shape == (2, 4)
    assert len(study.published_risks()) == 210
    assert with_error(37.943, 0.71) == "37.9 (0.7)"
    np.testing.assert_allclose(study.givens_rotation([0.0], 2), np.eye(2))


def test_a_backtest():
    forecasters = {
        "bayes": lambda X: hiwcov.fit(X, diagnose=False),
        "normal": lambda X: study.GaussianForecast(X.mean(axis=0), np.cov(X.T)),
        "t": study.StudentForecast,
    }
    days = study.backtest(FRAME, 30, forecasters, n_jobs=1)
    assert days["error"].isna().all()
    one = days.loc[30, "t"]
    assert 0 <= study.coverage_tests(one["loss"], one["var_0.95"], 0.95)["rate"] <= 1
    assert study.quantile_loss(one["loss"], one["var_0.99"], 0.99).min() > 0
    scores = one[["log_score", "min_variance"]]
    assert study.block_bootstrap_means(scores, 2, 7).shape == (7, 2)


def test_the_helpers_for_chapters(capsys):
    with matplotlib.rc_context():
        plots.use_style()
        assert matplotlib.rcParams["figure.figsize"][0] == plots.WIDTH
    assert plots.color("model1_L2") == plots.COLORS["Model 1"] != plots.INK
    assert plots.label("model1_L2") == "Model 1 L2"
    assert len(plots.shades(3)) == 3
    show(FRAME)
    assert capsys.readouterr().out


@dataclass(frozen=True)
class PowerOfBeta(InverseWishartPrior):
    """The contributor page's first route. This one is Model 2 under another name."""

    methods = ("collapsed", "gibbs")
    rotation_invariant = False

    def beta_prior(self, p):
        return BetaPrior(p + 1.0, np.inf, 3.0)


class Choosy(PowerOfBeta):
    """Refuses what its parent refuses, and also the precision of three columns."""

    def obstacle(self, scatter, precision):
        if precision and scatter.p == 3:
            return Collinearity(np.arange(3), 2)
        return super().obstacle(scatter, precision)


@pytest.mark.parametrize("method", ["auto", "gibbs"])
def test_a_subclass_with_its_own_prior_on_beta(method):
    mine, theirs = (
        hiwcov.fit(X, prior, method=method, **SHORT).covariance()
        for prior in (PowerOfBeta(), hiwcov.UnequalVariance(3.0))
    )
    np.testing.assert_array_equal(mine, theirs)


def test_a_subclass_that_overrides_obstacle():
    with pytest.raises(hiwcov.ImproperPosteriorError, match="duplicates"):
        hiwcov.fit(X[:, [0, 0]], Choosy(), **SHORT)
    with pytest.raises(hiwcov.ImproperPosteriorError, match="Stein"):
        hiwcov.fit(X, Choosy(), **SHORT).precision()
    assert hiwcov.fit(X[:, :2], Choosy(), **SHORT).precision().shape == (2, 2)


def test_a_prior_with_its_own_method_module(tmp_path):
    """The contributor page's second route, followed in a copy of the package."""
    copy, here = tmp_path / "hiwcov", Path(__file__).parent
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(hiwcov.__file__).parent, copy, ignore=ignored)
    (copy / "inference").mkdir(exist_ok=True)
    shutil.copy(here / "conjugate_method.py", copy / "inference" / "conjugate.py")
    run = subprocess.run(
        [sys.executable, here / "conjugate_program.py"],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert (run.returncode, run.stdout) == (0, "conjugate\n"), run.stderr
