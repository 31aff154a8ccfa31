"""One sweep of the spectral sampler, in short moves that each keep the posterior.

``advance``, at the end, numbers the moves as the book's algorithm does. They change

- ``frame``, whose rows are the eigenvectors of Σ;
- ``x``, the logarithms of the eigenvalues;
- ``centre_spread``, the centre μ and the spread τ of the prior on each entry of ``x``.

``sample`` holds the non-zero eigenvalues of S. Given the frame, the data enter only
through ``squares``, their sums of squares along its rows. See Berger, Sun and Song (2020).
"""

import math
from typing import NamedTuple

import numpy as np

from hiwcov.compiled.compiling import kernel, light_step
from hiwcov.extensions.adaptive import rounded_math
from hiwcov.extensions.adaptive.damping import DAMPING, TAIL_DOF
from hiwcov.extensions.adaptive.eigenvector_moves import (
    carry,
    fill_squares,
    rotate_pairs,
)
from hiwcov.numerics import Array

# A random walk does best with steps of about this many standard deviations.
_STRIDE = 2.4
# Gram–Schmidt loses digits if a log-eigenvalue changes by more than this at once.
_LARGEST_CHANGE = 8.0


class Model(NamedTuple):
    """The degrees of freedom and the prior's settings, in a form that Numba accepts."""

    n: float
    #: The scale of the half-Cauchy prior on τ.
    spread: float
    #: The logarithm of the condition number at which the damping starts.
    log_condition: float


@light_step
def _accept(log_ratio: float, rng: np.random.Generator) -> bool:
    """The Metropolis rule: minus an exponential is the logarithm of a uniform."""
    return log_ratio > -rng.standard_exponential()


@light_step
def _log_student(z: float) -> float:
    return -(TAIL_DOF + 1) / 2 * math.log(1 + z * z / TAIL_DOF)


@light_step
def _log_damping(log_condition: float, model: Model) -> float:
    return -DAMPING * max(0.0, log_condition - model.log_condition)


@light_step
def _log_half_cauchy(spread: float, model: Model) -> float:
    return -math.log(1 + (spread / model.spread) ** 2)


@light_step
def _ends(x: Array, skip: int) -> tuple[float, float]:
    """The least and the greatest entry, leaving out position ``skip``."""
    low = math.inf
    high = -math.inf
    for i in range(len(x)):
        if i != skip:
            low = min(low, x[i])
            high = max(high, x[i])
    return low, high


@light_step
def _log_prior(x: Array, centre: float, spread: float, model: Model) -> float:
    """The prior of x and τ before its damping. That of μ is flat."""
    total = _log_half_cauchy(spread, model) - len(x) * math.log(spread)
    for i in range(len(x)):
        total += _log_student((x[i] - centre) / spread)
    return total


@light_step
def _log_damped_likelihood(x: Array, squares: Array, model: Model) -> float:
    """The rest of the posterior, which involves neither μ nor τ."""
    low, high = _ends(x, -1)
    total = _log_damping(high - low, model)
    for i in range(len(x)):
        total -= (model.n * x[i] + squares[i] * math.exp(-x[i])) / 2
    return total


@light_step
def move_each(
    x: Array,
    centre_spread: Array,
    squares: Array,
    model: Model,
    rng: np.random.Generator,
) -> None:
    """Step 3: a Metropolis step for each log-eigenvalue."""
    centre = centre_spread[0]
    spread = centre_spread[1]
    information = model.n / 2 + 1 / spread**2
    stride = _STRIDE / math.sqrt(information)
    for i in range(len(x)):
        low, high = _ends(x, i)
        old = x[i]
        new = old + stride * rounded_math.normal(rng)
        log_ratio = 0.0
        for sign, y in (-1.0, old), (1.0, new):
            log_ratio += sign * (
                _log_student((y - centre) / spread)
                + _log_damping(max(high, y) - min(low, y), model)
                - (model.n * y + squares[i] * math.exp(-y)) / 2
            )
        if _accept(log_ratio, rng):
            x[i] = new


@light_step
def move_centre_and_spread(
    x: Array, centre_spread: Array, model: Model, rng: np.random.Generator
) -> None:
    """Step 4: Metropolis steps for μ and for log τ, given the eigenvalues."""
    centre = centre_spread[0]
    spread = centre_spread[1]
    stride = _STRIDE / math.sqrt(len(x))
    current = _log_prior(x, centre, spread, model)

    new_centre = centre + stride * spread * rounded_math.normal(rng)
    proposed = _log_prior(x, new_centre, spread, model)
    if _accept(proposed - current, rng):
        centre = new_centre
        centre_spread[0] = new_centre
        current = proposed

    log_factor = stride * rounded_math.normal(rng)  # also the log Jacobian of log τ
    new_spread = spread * rounded_math.exp(log_factor)
    proposed = _log_prior(x, centre, new_spread, model)
    if _accept(proposed - current + log_factor, rng):
        centre_spread[1] = new_spread


@light_step
def stretch(
    x: Array,
    centre_spread: Array,
    squares: Array,
    model: Model,
    new_x: Array,
    rng: np.random.Generator,
) -> None:
    """Step 5: change τ, and take μ and the log-eigenvalues with it, about their mean.

    Near τ = 0 they pin each other, and this is the move that frees them. It is a
    reflected random walk on τ, with the standardised values held fixed.
    """
    p = len(x)
    centre = centre_spread[0]
    spread = centre_spread[1]
    mean = 0.0
    for i in range(p):
        mean += x[i] / p
    # This depends only on the standardised values, so the proposal is symmetric.
    information = 1 / model.spread**2
    for i in range(p):
        information += model.n / 2 * ((x[i] - mean) / spread) ** 2
    stride = _STRIDE / math.sqrt(information)
    new_spread = abs(spread + stride * rounded_math.normal(rng))
    factor = new_spread / spread
    for i in range(p):
        new_x[i] = mean + factor * (x[i] - mean)
    log_ratio = _log_damped_likelihood(new_x, squares, model)
    log_ratio -= _log_damped_likelihood(x, squares, model)
    log_ratio += _log_half_cauchy(new_spread, model) - _log_half_cauchy(spread, model)
    if _accept(log_ratio, rng):
        centre_spread[0] = mean + factor * (centre - mean)
        centre_spread[1] = new_spread
        for i in range(p):
            x[i] = new_x[i]


@light_step
def _trace(x: Array, squares: Array) -> float:
    """tr(Σ⁻¹S)."""
    total = 0.0
    for i in range(len(x)):
        total += squares[i] * rounded_math.exp(-x[i])
    return total


@light_step
def resize(
    x: Array,
    centre_spread: Array,
    squares: Array,
    model: Model,
    rng: np.random.Generator,
) -> None:
    """Step 6: redraw the size of Σ. Given its shape, tr(Σ⁻¹S) is χ² on np degrees."""
    chi_square = rounded_math.shorten(2 * rng.standard_gamma(model.n * len(x) / 2))
    shift = rounded_math.log(_trace(x, squares) / chi_square)
    centre_spread[0] += shift
    for i in range(len(x)):
        x[i] += shift


@light_step
def _order_statistic(x: Array, below: int) -> float:
    """The entry that has ``below`` entries under it."""
    best = -math.inf
    for i in range(len(x)):
        count = 0
        for j in range(len(x)):
            count += x[j] < x[i]
        if count <= below:
            best = max(best, x[i])
    return best


@light_step
def deform(
    frame: Array,
    x: Array,
    centre_spread: Array,
    sample: Array,
    model: Model,
    whole: bool,
    work: Array,
    rng: np.random.Generator,
) -> None:
    """Step 1: stretch the whole spectrum, or its lower end, and carry the frame along.

    For n below or near p the data say little of the small eigenvalues, yet a fixed
    frame pins them. ``work`` has p + 3 rows of length p.
    """
    p = len(x)
    rank = len(sample)
    centre = centre_spread[0]
    spread = centre_spread[1]
    new_frame = work[:p]
    new_x = work[p]
    changes = work[p + 1]
    squares = work[p + 2]

    # Choose the log-eigenvalue that stays, and count the numbers that are scaled.
    if whole:
        below = p - 1 - min(rank, p - 1) // 2  # the middle of those that the data fix
        scaled = p + 1  # the other log-eigenvalues, μ and τ
    else:
        below = int(p ** rng.random())  # log-uniform, so often only a few
        scaled = below
    pivot = _order_statistic(x, below)

    # Propose. No one stride suits all data, so its length is random too.
    log_factor = 3 * rng.random() * rounded_math.normal(rng) / math.sqrt(scaled)
    factor = rounded_math.exp(log_factor)
    for i in range(p):
        changes[i] = (factor - 1) * (x[i] - pivot) if whole or x[i] < pivot else 0.0
        new_x[i] = x[i] + changes[i]
        if abs(changes[i]) > _LARGEST_CHANGE:  # the way back is refused too
            return
    new_centre = pivot + factor * (centre - pivot) if whole else centre
    new_spread = factor * spread if whole else spread
    log_jacobian = scaled * log_factor + carry(frame, changes, rank, new_frame, squares)

    fill_squares(new_frame, sample, squares)
    proposed = _log_damped_likelihood(new_x, squares, model)
    proposed += _log_prior(new_x, new_centre, new_spread, model)
    fill_squares(frame, sample, squares)
    current = _log_damped_likelihood(x, squares, model)
    current += _log_prior(x, centre, spread, model)
    if _accept(log_jacobian + proposed - current, rng):
        centre_spread[0] = new_centre
        centre_spread[1] = new_spread
        for i in range(p):
            x[i] = new_x[i]
            for k in range(p):
                frame[i, k] = new_frame[i, k]


@light_step
def _record(
    frame: Array, x: Array, centre_spread: Array, trace: float, record: Array
) -> None:
    """Store x, the diagonals of Σ tr(Σ⁻¹S) and of its inverse, μ, τ and that trace."""
    p = len(x)
    for k in range(p):
        record[k] = x[k]
        record[p + k] = 0.0
        record[2 * p + k] = 0.0
    for i in range(p):
        value = math.exp(x[i]) * trace
        inverse = 1 / value
        for k in range(p):
            record[p + k] += frame[i, k] ** 2 * value
            record[2 * p + k] += frame[i, k] ** 2 * inverse
    record[3 * p] = centre_spread[0]
    record[3 * p + 1] = centre_spread[1]
    record[3 * p + 2] = trace


@kernel
def advance(
    frame: Array,
    x: Array,
    centre_spread: Array,
    sample: Array,
    model: Model,
    rounds: int,
    records: Array,
    frames: Array,
    rng: np.random.Generator,
) -> None:
    """Make one sweep for each row of ``records``, and fill ``frames`` from the first on.

    A sweep goes through the six steps ``rounds`` times.
    """
    p = len(x)
    work = np.empty((p + 3, p))
    order = np.empty(p, np.int64)
    precisions = work[p]
    squares = work[p + 1]
    spare = work[p + 2]
    for draw in range(len(records)):
        for i in range(p):  # afresh, so that a draw does not depend on the block size
            order[i] = i
        for turn in range(rounds):
            # 1. Deform the spectrum. It costs O(p³), so wide data get it less often.
            if p > 1 and turn % (1 + p // 16) == 0:
                whole = rng.random() < 0.4
                deform(frame, x, centre_spread, sample, model, whole, work, rng)

            # 2. Turn the eigenvectors in pairs, twice.
            for i in range(p):
                precisions[i] = rounded_math.exp(-x[i])
            for _ in range(2):
                rotate_pairs(frame, sample, precisions, order, rng)
            fill_squares(frame, sample, squares)

            # 3. Move each log-eigenvalue.
            move_each(x, centre_spread, squares, model, rng)

            # 4. Move μ and τ.
            move_centre_and_spread(x, centre_spread, model, rng)

            # 5. Stretch the log-eigenvalues together with τ.
            stretch(x, centre_spread, squares, model, spare, rng)

            # 6. Redraw the size of Σ.
            resize(x, centre_spread, squares, model, rng)

        _record(frame, x, centre_spread, _trace(x, squares), records[draw])
        if draw < len(frames):
            for i in range(p):
                for k in range(p):
                    frames[draw, i, k] = frame[i, k]
