"""Risk studies: the paper's, and your own."""

from hiwcov.extensions.backtesting import (
    backtest,
    block_bootstrap_means,
    coverage_tests,
    quantile_loss,
)
from hiwcov.extensions.forecasts import (
    GaussianForecast,
    HeavyTailedForecast,
    StudentForecast,
)
from hiwcov.study.estimators import BayesEstimator, mle, paper_estimators
from hiwcov.study.losses import (
    LOSSES,
    diagonal_loss,
    frobenius_loss,
    lambda_max_loss,
    lambda_min_loss,
    stein_loss,
)
from hiwcov.study.published import (
    compare_with_published,
    givens_rotation,
    paper_matrices,
    published_risks,
)
from hiwcov.study.reporting import compare, risk_table
from hiwcov.study.simulation import risks, simulate

__all__ = [
    "LOSSES",
    "BayesEstimator",
    "GaussianForecast",
    "HeavyTailedForecast",
    "StudentForecast",
    "backtest",
    "block_bootstrap_means",
    "compare",
    "compare_with_published",
    "coverage_tests",
    "diagonal_loss",
    "frobenius_loss",
    "givens_rotation",
    "lambda_max_loss",
    "lambda_min_loss",
    "mle",
    "paper_estimators",
    "paper_matrices",
    "published_risks",
    "quantile_loss",
    "risk_table",
    "risks",
    "simulate",
    "stein_loss",
]
