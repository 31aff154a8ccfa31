"""What a prior must offer."""

from abc import ABC, abstractmethod
from importlib import import_module
from typing import Any, ClassVar, Self

import numpy as np

from hiwcov.data.collinearity import Collinearity
from hiwcov.data.scatter import Scatter
from hiwcov.data.subspace import Subspace
from hiwcov.model.inference import Inference
from hiwcov.numerics.chains import Sampling
from hiwcov.numerics.eigen import Spectrum
from hiwcov.numerics.types import Array


class Prior(ABC):
    """What :func:`hiwcov.fit` needs to know of a prior."""

    #: The inference methods that serve this prior; the first is the default.
    methods: ClassVar[tuple[str, ...]]
    #: True if rotating the data rotates the estimate; False if rescaling a column does.
    rotation_invariant: ClassVar[bool]
    #: How many large eigenvalues the target can take up.
    factors: int = 0

    @abstractmethod
    def least_n_for_mean(self, p: int) -> int:
        """The fewest degrees of freedom for which E[Σ | S] is finite."""

    @abstractmethod
    def fatal_collinearity(
        self, scatter: Scatter, precision: bool
    ) -> Collinearity | None:
        """Columns that make the posterior improper (or E[Σ⁻¹ | S] infinite), if any."""

    def takes_weighted(self, scatter: Scatter) -> bool:
        """Whether it can fit these weighted rows; by default, if whole rows give such S."""
        return isinstance(scatter.n, int) and len(scatter.correlation_root) <= scatter.n

    def is_borderline(self, found: Collinearity, scatter: Scatter) -> bool:
        """Whether ``found`` may leave the posterior proper, though beyond computing."""
        return False

    def target_deviations(self, scatter: Scatter) -> Array | None:
        """The target's standard deviations, up to a multiple; None if they are learnt."""
        return np.ones(scatter.p) if self.rotation_invariant else None

    def spectrum_against_target(self, scatter: Scatter) -> Spectrum:
        """The non-zero eigenvalues of S where the target, factors aside, is spherical.

        Each vector holds the weights of the columns whose sum of squares is its value.
        """
        if self.rotation_invariant:
            spectrum, rank = scatter.spectrum, scatter.spectrum.rank
            return Spectrum(spectrum.values[:rank], spectrum.vectors[:, :rank])
        spectrum, rank = scatter.correlation_spectrum, len(scatter.correlation_root)
        weights = spectrum.vectors[:, :rank] / scatter.norms[:, None]
        return Spectrum(spectrum.values[:rank], weights)

    def within(self, space: Subspace, scatter: Scatter) -> Self:
        """The prior for the coordinates of a subspace of these data."""
        return self

    def infer(self, method: str, scatter: Scatter, sampling: Sampling) -> Inference:
        """Compute the posterior by one of ``methods``. Each prior overrides this.

        The default serves priors written for version 0.1, which put each method in a
        module of ``hiwcov.inference``.
        """
        module = import_module(f".{method}", "hiwcov.inference")
        return module.infer(scatter, self, sampling)

    def __init_subclass__(cls, **options: Any) -> None:
        # Version 0.1 called fatal_collinearity "obstacle". A subclass may define either.
        super().__init_subclass__(**options)
        names = "fatal_collinearity", "obstacle"
        nearest = next(vars(c)[n] for c in cls.__mro__ for n in names if n in vars(c))
        for name in names:
            if getattr(cls, name, None) is not nearest:
                setattr(cls, name, nearest)
