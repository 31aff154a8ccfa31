"""Bayesian covariance estimation with hierarchical inverse-Wishart priors.

"The paper" is Bouriga and Féron (2011), arXiv:1106.3203. The book's bibliography has the
other works that are cited by author and year.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hiwcov import core
from hiwcov.exceptions import (
    ConvergenceWarning,
    ImproperPosteriorError,
    ModelWarning,
    OvershrinkageWarning,
)
from hiwcov.fitting import fit, fit_scatter
from hiwcov.posterior import Posterior
from hiwcov.priors import DanielsKass, EqualVariance, UnequalVariance
from hiwcov.regressed import RegressedColumns
from hiwcov.version import __version__

if TYPE_CHECKING:
    from hiwcov.estimator import HierarchicalCovariance
    from hiwcov.extensions.adaptive import AdaptiveSpectrum
    from hiwcov.extensions.targets import FactorTarget, GivenTarget

__all__ = [
    "AdaptiveSpectrum",
    "ConvergenceWarning",
    "DanielsKass",
    "EqualVariance",
    "FactorTarget",
    "GivenTarget",
    "HierarchicalCovariance",
    "ImproperPosteriorError",
    "ModelWarning",
    "OvershrinkageWarning",
    "Posterior",
    "RegressedColumns",
    "UnequalVariance",
    "__version__",
    "core",
    "fit",
    "fit_scatter",
]


# These wait until they are used: scikit-learn and pandas take most of a second to
# import, and the paper's part needs no extension.
_HOMES = {
    "AdaptiveSpectrum": "hiwcov.extensions.adaptive",
    "FactorTarget": "hiwcov.extensions.targets",
    "GivenTarget": "hiwcov.extensions.targets",
    "HierarchicalCovariance": "hiwcov.estimator",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name == "study":
        return import_module("hiwcov.study")
    raise AttributeError(f"module 'hiwcov' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "study"]
