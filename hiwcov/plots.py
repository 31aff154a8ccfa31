"""The book's plotting style, in which an estimator keeps its colour throughout."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

# Okabe and Ito's palette, which stays distinct under the common colour blindnesses.
_ESTIMATORS = {
    "model1": ("Model 1", "#0072B2"),
    "model2": ("Model 2", "#E69F00"),
    "dk": ("D&K", "#009E73"),
    "default": ("Default", "#AA4499"),
    "adaptive": ("Adaptive", "#D55E00"),
    "factor": ("Factor", "#882255"),
    "mle": ("MLE", "#777777"),
    "ledoit_wolf": ("Ledoit–Wolf", "#CC79A7"),
    "oas": ("OAS", "#56B4E9"),
    "nonlinear": ("Nonlinear", "#332288"),
}
#: Colours by key (``"model1"``) and by display name (``"Model 1"``).
COLORS = {key: color for key, (_, color) in _ESTIMATORS.items()}
COLORS |= dict(_ESTIMATORS.values())
#: For true values, exact answers and bounds.
INK = "#111111"
#: The width of the book's text, in inches.
WIDTH = 7.5


def _split(estimator: str) -> tuple[str, str]:
    stem, _, suffix = estimator.rpartition("_")
    return (stem, suffix) if suffix in ("L1", "L2") else (estimator, "")


def color(estimator: str) -> str:
    """The colour of an estimator such as ``"model1_L2"``; ink if it has none."""
    return COLORS.get(_split(estimator)[0], INK)


def label(estimator: str) -> str:
    """``"Model 1 L2"`` for ``"model1_L2"``; other names are left as they are."""
    stem, suffix = _split(estimator)
    if stem not in _ESTIMATORS:
        return estimator
    return f"{_ESTIMATORS[stem][0]} {suffix}".strip()


def shades(count: int) -> list[Any]:
    """Ordered colours, for a quantity such as β or δ rather than an estimator."""
    return list(plt.colormaps["magma"](np.linspace(0.75, 0.2, count)))


def use_style() -> None:
    """Set matplotlib's defaults to the book's."""
    plt.rcParams.update(
        {
            "axes.prop_cycle": plt.cycler(color=[INK]),
            "axes.spines.right": False,
            "axes.spines.top": False,
            "axes.titlesize": "medium",
            "figure.constrained_layout.use": True,
            "figure.dpi": 130,
            "figure.figsize": (WIDTH, 3.0),
            "legend.frameon": False,
            "lines.linewidth": 1.6,
        }
    )
