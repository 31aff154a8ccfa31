"""Risk studies: the paper's, and your own."""

from importlib import import_module
from typing import Any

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
from hiwcov.study.reporting import compare, risks
from hiwcov.study.risk_tables import risk_table
from hiwcov.study.simulation import simulate

#: The module of ``hiwcov.extensions`` that holds each of these, loaded on first use.
_EXTENSIONS = {
    "GaussianForecast": "forecasts",
    "HeavyTailedForecast": "forecasts",
    "StudentForecast": "forecasts",
    "backtest": "backtesting",
    "block_bootstrap_means": "backtesting",
    "coverage_tests": "backtesting",
    "quantile_loss": "backtesting",
}

__all__ = [
    "LOSSES",
    "BayesEstimator",
    "compare",
    "compare_with_published",
    "diagonal_loss",
    "frobenius_loss",
    "givens_rotation",
    "lambda_max_loss",
    "lambda_min_loss",
    "mle",
    "paper_estimators",
    "paper_matrices",
    "published_risks",
    "risk_table",
    "risks",
    "simulate",
    "stein_loss",
]
__all__ += _EXTENSIONS


def __getattr__(name: str) -> Any:
    if name not in _EXTENSIONS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"hiwcov.extensions.{_EXTENSIONS[name]}"), name)
