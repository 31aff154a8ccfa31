"""One sweep of the augmented sampler, for every target and every kind of row.

The steps are numbered as in the book's algorithm. A fit chooses those that it needs, and
only they are compiled. Data augmentation is due to Tanner and Wong (1987).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hiwcov.compiled.compiling import kernel
from hiwcov.extensions.augmented import (
    augmentation,
    column_step,
    factor_steps,
    row_steps,
)
from hiwcov.extensions.augmented.augmentation import Model, Rows, State
from hiwcov.numerics import Array

Step = Callable[[Model, State, Rows, np.random.Generator], None]


class Steps(NamedTuple):
    """The parts of a sweep that differ between fits. ``advance`` says what each does."""

    update_rows: Step
    set_root: Step
    slice_columns: Step
    move_factors: Step
    update_target: Step
    update_gaps: Step


def skip(model: Model, state: State, rows: Rows, rng: np.random.Generator) -> None:
    """Stands for a step that a fit does not need."""


def choose_steps(model: Model, state: State, rows: Rows, has_one_scale: bool) -> Steps:
    """The steps for this chain. With one scale, all the φ_j are the same."""
    factors, p = state.Z.shape
    has_rows = len(rows.table) > 0
    steps = Steps(*[skip] * len(Steps._fields))
    if has_rows and not rows.is_wide:
        steps = steps._replace(
            update_rows=row_steps.update_tall, set_root=row_steps.set_tall_root
        )
    if rows.is_wide:
        steps = steps._replace(set_root=row_steps.set_wide_root)
    if rows.is_wide and rows.is_student:
        steps = steps._replace(update_rows=row_steps.update_wide_weights)
    if rows.is_wide and len(rows.gaps):
        steps = steps._replace(update_gaps=row_steps.update_wide_gaps)
    if has_one_scale:  # step 3 moves all that there is of Φ
        return steps
    # Plain tall data under Model 2 have the collapsed sampler, and do not need this.
    if p <= model.n and (factors or has_rows):
        steps = steps._replace(slice_columns=column_step.slice_columns)
    if not factors:
        return steps._replace(update_target=augmentation.draw_diagonal)
    return steps._replace(
        move_factors=factor_steps.move_factors,
        update_target=factor_steps.draw_columns,
    )


@kernel
def advance(
    update_rows: Step,
    set_root: Step,
    slice_columns: Step,
    move_factors: Step,
    update_target: Step,
    update_gaps: Step,
    needs_augmenting: bool,
    model: Model,
    state: State,
    rows: Rows,
    records: Array,
    drawn: int,
    adapt: bool,
    rng: np.random.Generator,
) -> bool:
    """Fill ``records``, after ``drawn`` earlier ones; False if the chain collapses.

    A record is γ, log(ν - 2), φ and Z. It has room for only one φ if they are the same.
    """
    k, p = state.Z.shape
    set_root(model, state, rows, rng)
    for draw in range(len(records)):
        for _ in range(model.sweeps_per_draw):
            # 1. Draw the rows' weights and ν, and the gaps of tall data.
            update_rows(model, state, rows, rng)
            set_root(model, state, rows, rng)

            # 2. With Σ integrated out, move each column of tall data, then each factor.
            slice_columns(model, state, rows, rng)
            augmentation.standardise(state)
            move_factors(model, state, rows, rng)

            # 3. Slice β along the ridge, and then the scale of Φ.
            G = augmentation.whitened_products(state)
            factor = augmentation.move_beta(model, state, G, adapt, rng)

            # 4. Draw the Wishart matrix BᵀB, and form Y.
            if needs_augmenting:
                augmentation.augment(model, state, G, factor, rng)

            # 5. Update Φ as if it were the covariance of Y, then the gaps of wide data.
            update_target(model, state, rows, rng)
            if rows.is_wide and len(rows.gaps):
                update_gaps(model, state, rows, rng)
                set_root(model, state, rows, rng)

            for j in range(p):
                if not model.floor < state.phi[j] < np.inf:
                    return False

        record = records[draw]
        record[0] = state.gamma[0]
        record[1] = rows.log_excess[0]
        for j in range(min(p, len(record) - 2)):
            record[2 + j] = state.phi[j]
            for f in range(k):
                record[2 + (f + 1) * p + j] = state.Z[f, j]
        if not adapt:
            row_steps.keep(rows, drawn + draw)
    return True
