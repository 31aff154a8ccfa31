"""What an inference method hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hiwcov.data.labels import listed
from hiwcov.model.distribution import CovarianceDistribution
from hiwcov.numerics.types import Array


@dataclass(frozen=True)
class RowFindings:
    """What a method learnt of the rows. Its predictions allow for the mean's error."""

    #: The posterior mean of μ, less the mean of the scatter that the method was given.
    shift: Array
    #: The posterior mean of each row's weight, for Student-t rows.
    weights: Any
    missing: int
    #: The rows that are more likely wild than not.
    wild: tuple[str, ...] = ()

    def describe(self, nu: Array | None, entries: float) -> dict[str, str]:
        """Lines for a summary, given any draws of ν and the size of the table."""
        facts = {}
        if self.missing:
            facts["missing"] = f"{self.missing:,} of {entries:,.0f} entries inferred"
        if nu is not None:
            low, median, high = np.quantile(nu, [0.05, 0.5, 0.95])
            facts["tails"] = (
                f"Student-t; ν has median {median:.2g}, 90% interval {low:.2g} to "
                f"{high:.0f}; least row weight {np.min(self.weights):.1g}"
            )
        if self.wild:
            facts["wild rows"] = f"{listed(self.wild)}; the estimates are of the others"
        return facts


@dataclass(frozen=True)
class Inference:
    """A distribution of Σ, with the evidence on how well it was computed."""

    #: The posterior, or "law", of Σ. Saved fits and users' methods hold it by this name.
    law: CovarianceDistribution
    #: Quantiles of β, for the priors that have one.
    beta_quantile: Callable[[Array], Array] | None = None
    #: A sampler's draws, each of shape (chain, draw, ...).
    chains: dict[str, Array] = field(default_factory=dict)
    #: The same on the scale on which convergence is judged, each of shape
    #: (chain, draw) or (chain, draw, k).
    monitored: dict[str, Array] = field(default_factory=dict)
    #: True if the last axis of the monitored arrays runs over the columns.
    by_column: bool = False
    #: The method's own warnings, under "convergence" or "overshrinkage".
    problems: dict[str, str] = field(default_factory=dict)
    #: Only from a method that samples the rows' weights or gaps.
    rows: RowFindings | None = None
    #: One draw's completed, centred and weighted rows, for the checks. It is not kept.
    completed: Array | None = None
