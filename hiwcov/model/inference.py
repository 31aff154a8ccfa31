"""What an inference method hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field

from hiwcov.model.distribution import CovarianceDistribution
from hiwcov.numerics.types import Array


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
