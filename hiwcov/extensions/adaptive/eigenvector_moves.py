"""Moves of the eigenvectors of Σ, after Kent, Ganeiber and Mardia (2018).

Row i of a *frame* is the i-th eigenvector of Σ in the eigenbasis of S. ``sample`` holds
the r non-zero eigenvalues of S, largest first, so only the first r columns meet the
data. No angle is ever formed: sines as small as 1e-70 keep their relative accuracy.
"""

import math

import numpy as np

from hiwcov.compiled.compiling import light_step
from hiwcov.extensions.adaptive import rounded_math
from hiwcov.numerics import Array


@light_step
def draw_axis(concentration: float, rng: np.random.Generator) -> tuple[float, float]:
    """The cosine and sine of an angle with the density exp(-concentration sin²θ).

    Rejection from the direction of a flattened Gaussian (Kent, Ganeiber and Mardia,
    2018), which accepts most proposals at any concentration.
    """
    # Their tuning constant b, which gives the tightest envelope.
    b = 1 + 1 / (concentration + rounded_math.hypot(1, concentration))
    flattening = 1 / math.sqrt(1 + 2 * concentration / b)
    while True:
        cos = rounded_math.normal(rng)
        sin = flattening * rounded_math.normal(rng)
        shrink = 1 / math.sqrt(cos * cos + sin * sin)
        cos *= shrink
        sin *= shrink
        t = concentration * sin * sin
        chance = (b / 2 + t) * math.exp(1 - b / 2 - t)
        if not rng.random() > chance:  # so written that a NaN ends the loop
            return cos, sin


@light_step
def _principal_axis(a: float, b: float, d: float) -> tuple[float, float, float]:
    """The leading eigenvector of [[a, b], [b, d]], and half the eigenvalues' gap."""
    half = (a - d) / 2
    radius = rounded_math.hypot(half, b)
    tangent = b / (abs(half) + radius) if radius > 0 else 0.0
    major = 1 / math.sqrt(1 + tangent * tangent)
    if half >= 0:  # the eigenvector lies nearer the first axis
        return major, tangent * major, radius
    return tangent * major, major, radius


@light_step
def rotate_pairs(
    frame: Array,
    sample: Array,
    precisions: Array,
    order: Array,
    rng: np.random.Generator,
) -> None:
    """Step 2: pair the eigenvectors at random, and redraw each pair's angle exactly."""
    p = len(frame)
    for k in range(p - 1):  # shuffle
        other = k + int(rng.random() * (p - k))
        order[k], order[other] = order[other], order[k]
    for pair in range(p // 2):
        i = order[2 * pair]
        j = order[2 * pair + 1]
        if precisions[i] > precisions[j]:  # let i have the larger eigenvalue
            i, j = j, i

        # In the plane of the pair, S is [[a, b], [b, d]].
        a = b = d = 0.0
        for k in range(len(sample)):
            a += sample[k] * frame[i, k] * frame[i, k]
            b += sample[k] * frame[i, k] * frame[j, k]
            d += sample[k] * frame[j, k] * frame[j, k]

        # Eigenvector i is likeliest along its leading axis. Draw the angle off that.
        mode_cos, mode_sin, half_gap = _principal_axis(a, b, d)
        concentration = (precisions[j] - precisions[i]) * half_gap
        off_cos, off_sin = draw_axis(concentration, rng)

        # Turn the pair by the sum of the two angles.
        cos = mode_cos * off_cos - mode_sin * off_sin
        sin = mode_sin * off_cos + mode_cos * off_sin
        for k in range(p):
            u = frame[i, k]
            v = frame[j, k]
            frame[i, k] = cos * u + sin * v
            frame[j, k] = cos * v - sin * u


@light_step
def fill_squares(frame: Array, sample: Array, squares: Array) -> None:
    """The sum of squares uᵀSu of the data along each eigenvector u."""
    for i in range(len(frame)):
        total = 0.0
        for k in range(len(sample)):
            total += sample[k] * frame[i, k] * frame[i, k]
        squares[i] = total


@light_step
def _normalise_column(frame: Array, k: int, products: Array) -> float:
    """Gram–Schmidt: normalise column k, and take it out of the later columns.

    Returns the squared length that it had.
    """
    count = len(frame) - k
    for m in range(count):
        products[m] = 0.0
    for i in range(len(frame)):
        row = frame[i, k:]
        entry = row[0]
        for m in range(count):
            products[m] += entry * row[m]
    shrink = 1 / math.sqrt(products[0])
    for i in range(len(frame)):
        row = frame[i, k:]
        entry = row[0] * shrink
        for m in range(count):
            row[m] -= entry * shrink * products[m]
        row[0] = entry
    return products[0]


@light_step
def carry(frame: Array, changes: Array, rank: int, moved: Array, work: Array) -> float:
    """Carry the frame along as the log-eigenvalues change; returns the log Jacobian.

    With D = diag(exp(changes/2)), ``moved`` becomes the Q of D frame = QR, and the
    opposite changes undo this. The Jacobian is for the uniform distribution of the
    first r columns: |D|^r times the product of R_kk^-(p + r + 1 - 2k) for k = 1 to r.
    The other columns only complete the basis.
    """
    p = len(frame)
    log_jacobian = 0.0
    for i in range(p):
        log_jacobian += rank * changes[i] / 2
        factor = rounded_math.exp(changes[i] / 2)
        for k in range(p):
            moved[i, k] = factor * frame[i, k]
    for k in range(p):
        square = _normalise_column(moved, k, work)
        if k < rank:
            log_jacobian -= (p + rank - 1 - 2 * k) / 2 * math.log(square)
    return log_jacobian
