"""A fit shown to a reader: in a few lines, as a table of pairs, or as a heat map."""

import math
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from hiwcov.numerics import Array


@dataclass(frozen=True, repr=False)
class Summary:
    """Named facts about a posterior. Prints as text, and shows as a table in Jupyter."""

    title: str
    facts: dict[str, str]

    def __repr__(self) -> str:
        width = max(map(len, self.facts))
        lines = [f"  {name:<{width}}  {fact}" for name, fact in self.facts.items()]
        return "\n".join([self.title, *lines])

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(fact)}</td></tr>"
            for name, fact in self.facts.items()
        )
        # The two classes stop MathJax from typesetting a label such as "$a$".
        return (
            '<table class="dataframe tex2jax_ignore mathjax_ignore">'
            f'<thead><tr><th colspan="2" {left}>{escape(self.title)}</th></tr></thead>'
            f"<tbody>{rows}</tbody></table>"
        )


def describe_chains(table: Any, count: int, length: int) -> str:
    """The worst of each diagnostic in ``table``, leaving out those that have no value."""
    worst = {
        "bulk ESS >= {:.0f}": table["ess_bulk"].min(),
        "R-hat <= {:.2f}": table["r_hat"].max(),
        "Monte Carlo error <= {:.2g} (log scale)": table["mcse_mean"].max(),
    }
    known = [text.format(x) for text, x in worst.items() if not math.isnan(x)]
    return f"{count} of {length} draws; {', '.join(known) or 'too few to diagnose'}"


_QUANTITIES = ("correlation", "partial_correlation", "covariance")
_PLOTTED_LEVEL = 0.9
# More names than this along an axis would overlap, so then only some are shown.
_MOST_NAMES = 40


def pair_table(posterior: Any, quantity: str, level: float) -> Any:
    """See :meth:`Posterior.table`."""
    import pandas as pd

    labels, *matrices = _matrices(posterior, quantity, level)
    first, second = np.triu_indices(len(labels), 0 if quantity == "covariance" else 1)
    index = pd.MultiIndex.from_arrays(
        [labels[first], labels[second]], names=["first", "second"]
    )
    pairs = np.stack(matrices, axis=-1)[first, second]
    return pd.DataFrame(pairs, index, ["estimate", "lower", "upper"])


def heat_map(posterior: Any, quantity: str, ax: Any) -> Any:
    """See :meth:`Posterior.plot`."""
    import matplotlib.pyplot as plt

    labels, estimate, lower, upper = _matrices(posterior, quantity, _PLOTTED_LEVEL)
    p = len(labels)
    if ax is None:
        inches = min(4.5 + p / 8, 10)
        _, ax = plt.subplots(figsize=(inches + 0.5, inches), layout="compressed")
    if quantity == "covariance":
        limit = np.abs(estimate).max()
    else:
        limit = 1
        estimate = np.where(np.eye(p), np.nan, estimate)
    ax.set_facecolor("0.75")  # shows where there is no value
    image = ax.imshow(
        estimate, "RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest"
    )
    ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.04, 1)))

    rows, columns = np.nonzero(((lower > 0) | (upper < 0)) & (np.eye(p) == 0))
    dots = np.where(np.abs(estimate[rows, columns]) > 0.6 * limit, "white", "black")
    ax.scatter(columns, rows, s=min(100 / p, 5) ** 2, c=dots, linewidths=0)

    ticks = range(0, p, math.ceil(p / _MOST_NAMES))
    names = list(map(str, labels[ticks]))
    # Otherwise the text between two dollars would be typeset as mathematics.
    style = {"size": "small", "parse_math": False, "usetex": False}
    ax.set_xticks(ticks, names, rotation=90, **style)
    ax.set_yticks(ticks, names, **style)
    ax.grid(False)
    name = quantity.replace("_", " ").capitalize()
    ax.set_title(f"{name}\n• {_PLOTTED_LEVEL:.0%} interval excludes 0", size="medium")
    return ax


def _matrices(
    posterior: Any, quantity: str, level: float
) -> tuple[Any, Array, Array, Array]:
    """The variables' labels, the estimate, and the two ends of its intervals."""
    import pandas as pd

    if quantity not in _QUANTITIES:
        raise ValueError(
            f"quantity must be one of {_QUANTITIES}; got {quantity!r}. For the "
            "eigenvalues, use interval('eigenvalues')."
        )
    estimate = pd.DataFrame(getattr(posterior, quantity)())
    lower, upper = posterior.interval(quantity, level)
    labels = estimate.columns.to_flat_index()
    return labels, estimate.to_numpy(), np.asarray(lower), np.asarray(upper)
