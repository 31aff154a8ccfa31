"""Neal's (2003) slice sampling of one real number, for use inside kernels."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hiwcov.compiled.compiling import light_step

_MOST_STEPS_OUT = 32


@light_step
def slice_step(
    log_density: Callable[..., float],
    x: float,
    width: float,
    given: tuple[Any, ...],
    rng: np.random.Generator,
) -> float:
    """A step on ``log_density(x, *given)``, by stepping out and shrinking.

    It is NaN if it cannot start.
    """
    level = log_density(x, *given) + math.log1p(-rng.random())
    if not level > -np.inf:
        return np.nan
    left = x - width * rng.random()
    right = left + width
    steps_left = int(_MOST_STEPS_OUT * rng.random())
    for _ in range(steps_left):
        if not log_density(left, *given) >= level:
            break
        left -= width
    for _ in range(_MOST_STEPS_OUT - 1 - steps_left):
        if not log_density(right, *given) >= level:
            break
        right += width
    while True:
        proposal = left + (right - left) * rng.random()
        if log_density(proposal, *given) >= level:
            return proposal
        if proposal < x:
            left = proposal
        else:
            right = proposal
