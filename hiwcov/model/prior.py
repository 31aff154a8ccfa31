"""What a prior must offer, and what its ``infer`` hands back."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from hiwcov.compiled.chains import Sampling
from hiwcov.data.collinearity import Collinearity
from hiwcov.data.observations import Observations
from hiwcov.data.scatter import Scatter, Subspace
from hiwcov.model.distribution import CovarianceDistribution
from hiwcov.numerics import Array

#: A method costs the cube of one size, and at most the square of it times another.
LARGEST_CUBED = 1_000
MOST_COLUMNS = 20_000


@dataclass(frozen=True)
class Inference:
    """A distribution of Σ, with the evidence on how well it was computed."""

    distribution: CovarianceDistribution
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
    #: What the extensions' sampler learnt of Student-t rows or gaps, if there are any.
    rows: Any = None


class Prior(ABC):
    """What :func:`hiwcov.fit` needs to know of a prior."""

    #: The inference methods that serve this prior; the first is the default.
    methods: ClassVar[tuple[str, ...]]
    #: True if rotating the data rotates the estimate; False if rescaling a column does.
    rotation_invariant: ClassVar[bool]
    #: How many large eigenvalues the target can take up.
    factors: int = 0
    #: Ends a refusal that rests on ``least_n_for_mean`` or ``fatal_collinearity``.
    caveat: ClassVar[str] = ""

    @abstractmethod
    def least_n_for_mean(self, p: int) -> int:
        """The fewest degrees of freedom for which E[Σ | S] is finite."""

    @abstractmethod
    def fatal_collinearity(
        self, scatter: Scatter, precision: bool
    ) -> Collinearity | None:
        """Columns that make the posterior improper (or E[Σ⁻¹ | S] infinite), if any."""

    def exact_relations(self, scatter: Scatter) -> Collinearity | None:
        """Columns whose relations a fit in a subspace takes as exact, if any."""
        return self.fatal_collinearity(scatter, precision=True)

    def problems(self, posterior: Any, table: Observations | None) -> dict[str, str]:
        """The warnings that are this prior's own, by name. ``table`` has any rows."""
        return {}

    def check(self, p: int) -> None:  # noqa: B027
        """Raise a ValueError if the prior makes no sense for ``p`` columns."""

    def methods_for(self, n: float, p: int, needs_rows: bool) -> tuple[str, ...]:
        """The methods that serve such data, with the default first.

        Student-t rows and gaps need a method that samples the rows.
        """
        return () if needs_rows else self.methods

    def most_columns(self, method: str, n: float) -> int:
        """The widest table of n rows that the method takes."""
        return MOST_COLUMNS if method == "quadrature" else LARGEST_CUBED

    def takes_weighted(self, scatter: Scatter) -> bool:
        """Whether it can fit these weighted rows; by default, if whole rows give such S."""
        return isinstance(scatter.n, int) and len(scatter.correlation_root) <= scatter.n

    def is_borderline(self, found: Collinearity, scatter: Scatter) -> bool:
        """Whether ``found`` may leave the posterior proper, though beyond computing."""
        return False

    def target_deviations(self, scatter: Scatter) -> Array | None:
        """The target's standard deviations, up to a multiple; None if they are learnt."""
        return np.ones(scatter.p) if self.rotation_invariant else None

    def within(self, space: Subspace, scatter: Scatter) -> Self:
        """The prior for the coordinates of a subspace of these data."""
        return self

    @abstractmethod
    def infer(self, method: str, scatter: Scatter, sampling: Sampling) -> Inference:
        """Compute the posterior by one of the methods that ``methods_for`` lists."""
