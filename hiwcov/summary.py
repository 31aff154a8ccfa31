"""A fit shown to a reader: in a few lines, as a table of pairs, or as a heat map."""

import math
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from hiwcov.exceptions import printable
from hiwcov.numerics import Array
from hiwcov.numerics.arguments import check_level
from hiwcov.numerics.memory import check_memory


@dataclass(frozen=True, repr=False)
class Summary:
    """Named facts about a posterior. Prints as text, and shows as a table in Jupyter."""

    title: str
    facts: dict[str, str]

    def __repr__(self) -> str:
        return self._text(printable)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self._text(str))  # a notebook stores any character

    def _text(self, spell: Any) -> str:
        facts = {spell(name): fact for name, fact in self.facts.items()}
        width = max(map(len, facts))
        lines = [f"  {name:<{width}}  {fact}" for name, fact in facts.items()]
        return spell("\n".join([self.title, *lines]))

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
        "bulk ESS ≥ {:.0f}": table["ess_bulk"].min(),
        "R-hat ≤ {:.2f}": table["r_hat"].max(),
        "Monte Carlo error ≤ {:.2g} (log scale)": table["mcse_mean"].max(),
    }
    known = [text.format(x) for text, x in worst.items() if not math.isnan(x)]
    return f"{count} of {length} draws; {', '.join(known) or 'too few to diagnose'}"


_QUANTITIES = ("correlation", "partial_correlation", "covariance")
_DRAWS = 4000
_PLOTTED_LEVEL = 0.9
# In points. Where the cells are smaller than the smallest type, labels are left out.
_SMALLEST_TYPE = 5
_LARGEST_DOT = 5


def pair_table(posterior: Any, quantity: str, level: float) -> Any:
    """See :meth:`Posterior.table`."""
    import pandas as pd

    labels, estimate, lower, upper = _matrices(posterior, quantity, level)
    first, second = np.triu_indices(len(labels), 0 if quantity == "covariance" else 1)
    index = pd.MultiIndex.from_arrays(
        [labels[first], labels[second]], names=["first", "second"]
    )
    columns = {
        "estimate": estimate[first, second],
        "lower": lower[first, second],
        "upper": upper[first, second],
    }
    return pd.DataFrame(columns, index)


def heat_map(posterior: Any, quantity: str, ax: Any) -> Any:
    """See :meth:`Posterior.plot`."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "plot() needs matplotlib: install it with 'pip install matplotlib', or "
            "get the same numbers from table()."
        ) from error

    labels, estimate, lower, upper = _matrices(posterior, quantity, _PLOTTED_LEVEL)
    names = [str(label) for label in labels]
    if ax is None:
        inches = np.clip(len(names) / 6 + _width(names) / 8 + 2.5, 4, 10)
        _, ax = plt.subplots(figsize=(inches + 0.5, inches), layout="compressed")
    cell = _label_axes(ax, names, plt.rcParams["font.size"])

    is_diagonal = np.eye(len(names), dtype=bool)
    if quantity == "covariance":
        limit = np.abs(estimate).max()
    else:
        limit = 1
        estimate = np.where(is_diagonal, np.nan, estimate)
    colors = plt.get_cmap("RdBu_r").with_extremes(bad="0.75")
    image = ax.imshow(
        estimate, cmap=colors, vmin=-limit, vmax=limit, interpolation="nearest"
    )
    ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.04, 1)))

    rows, columns = np.nonzero(((lower > 0) | (upper < 0)) & ~is_diagonal)
    is_dark = np.abs(estimate[rows, columns]) > 0.6 * limit
    ax.scatter(
        columns,
        rows,
        s=min(0.35 * cell, _LARGEST_DOT) ** 2,
        c=np.where(is_dark, "white", "black"),
        linewidths=0,
    )
    name = quantity.replace("_", " ").capitalize()
    ax.set_title(f"{name}\n• {_PLOTTED_LEVEL:.0%} interval excludes 0", size="medium")
    return ax


def _label_axes(ax: Any, names: list[str], largest_type: float) -> float:
    """Share the room between names and cells, and return a cell's side in points."""
    p = len(names)
    room = 72 * min(ax.get_position().size * ax.figure.bbox.size) / ax.figure.dpi
    size = np.clip(room / (1.4 * p + _width(names)), _SMALLEST_TYPE, largest_type)
    cell = max(room - size * _width(names), room / 3) / p
    ticks = range(0, p, int(np.ceil(size / cell)))
    # Unescaped, the text between two dollars would be typeset as mathematics.
    texts = [names[j].replace("$", r"\$") for j in ticks]
    style = {"size": size, "parse_math": True, "usetex": False}
    is_crowded = size * _width(names) > 0.9 * cell
    ax.set_xticks(ticks, texts, rotation=90 if is_crowded else 0, **style)
    ax.set_yticks(ticks, texts, **style)
    ax.tick_params(length=2)
    ax.grid(False)
    return cell


def _width(names: list[str]) -> float:
    """Roughly that of the longest name, in units of the type's size."""
    return 0.6 * max(map(len, names))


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
    check_level(level)
    check_memory(
        (2 * _DRAWS + 6) * posterior.p**2,
        f"The intervals of all the pairs of {posterior.p} columns",
        f"Use {quantity}() for the estimate, and interval() with fewer draws.",
    )
    estimate = pd.DataFrame(getattr(posterior, quantity)())
    lower, upper = posterior.interval(quantity, level, _DRAWS)
    labels = estimate.columns.to_flat_index()
    return labels, estimate.to_numpy(), np.asarray(lower), np.asarray(upper)
