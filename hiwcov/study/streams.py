"""Random numbers for a stack of chains, in which each data set has a stream of its own."""

# The methods take only the arguments that the core passes.
# mypy: disable-error-code="override"

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from hiwcov.numerics import Array

_DRAWN_AHEAD = 500


class Streams(np.random.Generator):
    """A generator for ``core.sample``, whose shapes must be (chain, data set, ...).

    A data set then gets the same draws whichever others share its stack. Calling every
    data set's generator at every step would be slow, so numbers are drawn well ahead.
    """

    def __init__(self, seeds: Sequence[int]) -> None:
        super().__init__(np.random.PCG64(seeds))
        self.each = [np.random.default_rng(seed) for seed in seeds]
        self.ahead: dict[Any, Array] = {}

    def _next(self, name: str, size: Any, *given: float) -> Array:
        count = math.prod(size) // size[1]
        ahead = self.ahead.get((name, given))
        if ahead is None or ahead.shape[1] < count:
            more = max(count, _DRAWN_AHEAD)
            ahead = np.array(
                [getattr(rng, name)(*given, size=more) for rng in self.each]
            )
        self.ahead[name, given] = ahead[:, count:]
        return ahead[:, :count].reshape(-1, size[0], *size[2:]).swapaxes(0, 1).copy()

    def random(self, size: Any) -> Array:
        return self._next("random", size)

    def standard_normal(self, size: Any) -> Array:
        return self._next("standard_normal", size)

    def exponential(self, size: Any) -> Array:
        return self._next("exponential", size)

    def uniform(self, low: float, high: float, size: Any) -> Array:
        return low + (high - low) * self.random(size)

    def normal(self, loc: float, scale: Array) -> Array:
        return loc + scale * self.standard_normal(scale.shape)

    def chisquare(self, df: Array, size: Any) -> Array:
        return 2 * self.gamma(np.broadcast_to(df / 2, size))

    def gamma(self, shape: Any, size: Any = None) -> Array:
        if size:
            return self._next("gamma", size, shape)
        # Shapes that vary cannot be drawn ahead. Try Marsaglia and Tsang's method once,
        # and invert the distribution function for the few that it rejects.
        x = self.standard_normal(shape.shape)
        d = shape - 1 / 3
        with np.errstate(all="ignore"):
            root = 1 + x / np.sqrt(9 * d)
            v = root * root * root
            is_taken = x * x / 2 + d * (1 - v + np.log(v)) > -self.exponential(x.shape)
        failed = ~is_taken | (shape < 1)
        draws = d * v
        draws[failed] = gammaincinv(shape[failed], self.random(x.shape)[failed])
        return draws
