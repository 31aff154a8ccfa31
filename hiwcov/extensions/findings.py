"""What the extensions' posteriors report beside their estimates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hiwcov.data.labels import listed
from hiwcov.exceptions import ConvergenceWarning, warn
from hiwcov.numerics import Array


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
                f"Student-t; nu has median {median:.2g}, 90% interval {low:.2g} to "
                f"{high:.0f}; least row weight {np.min(self.weights):.1g}"
            )
        if self.wild:
            facts["wild rows"] = f"{listed(self.wild)}; the estimates are of the others"
        return facts


def warn_of_thin_density(thin: int, rows: int, advice: str) -> None:
    """Say that a predictive density rests on too few draws."""
    warn(
        f"One draw makes up most of the predictive density of {thin} of {rows} rows, so "
        f"it is probably underestimated. {advice}",
        ConvergenceWarning,
    )
