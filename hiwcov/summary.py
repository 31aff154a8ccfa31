"""A fit described in a few lines, as text or as HTML."""

import math
from dataclasses import dataclass
from html import escape
from typing import Any

from hiwcov.console import printable


@dataclass(frozen=True, repr=False)
class Summary:
    """Named facts about a posterior. Prints as text, and shows as a table in Jupyter."""

    title: str
    facts: dict[str, str]

    def __repr__(self) -> str:
        facts = {printable(name): fact for name, fact in self.facts.items()}
        width = max(map(len, facts))
        lines = [f"  {name:<{width}}  {fact}" for name, fact in facts.items()]
        return printable("\n".join([self.title, *lines]))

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
