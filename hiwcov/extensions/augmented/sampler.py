"""Run the augmented sampler, and wrap its draws."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hiwcov.compiled import draws
from hiwcov.compiled.beta import BetaPrior
from hiwcov.compiled.chains import Advance, Sampling, run_chains
from hiwcov.data.labels import labelled, listed, name_columns
from hiwcov.data.observations import Observations
from hiwcov.data.scatter import Scatter
from hiwcov.exceptions import ImproperPosteriorError
from hiwcov.extensions.augmented import starting, sweep
from hiwcov.extensions.augmented.apart import apart
from hiwcov.extensions.augmented.augmentation import Model, Rows, State
from hiwcov.extensions.augmented.mixture import LowRankMixture, RowMixture
from hiwcov.extensions.findings import RowFindings
from hiwcov.model.prior import Inference
from hiwcov.numerics import Array

_DRAWS = 1000
_WARMUP = 100
_FEW_COLUMNS = 20
# Chains disagree on a row if its usual weights in them lie this many times apart.
_DISPUTED_RATIO = 3
# With S scaled to about a unit diagonal, a φ below this is lost to rounding.
_COLLAPSED = 1e-14


def infer(
    scatter: Scatter,
    prior: BetaPrior,
    sampling: Sampling,
    *,
    has_one_scale: bool = False,
    factors: int = 0,
    target: Array | None = None,
    table: Observations | None = None,
) -> Inference:
    """Sample (β, Φ), and the weights and the gaps of any ``table``.

    With one scale, Φ is a multiple of ``target`` or of the identity. Otherwise it is
    diagonal, plus any ``factors``.
    """
    n, p = scatter.n, scatter.p
    units = scatter.norms
    shape = np.ones(p) if target is None else np.sqrt(np.diag(target))
    if has_one_scale:
        units = shape * math.sqrt(np.mean((scatter.norms / shape) ** 2))
    if target is not None:
        target = np.linalg.cholesky(target / np.outer(shape, shape))
    sweeps = _sweeps_per_draw(p, factors, has_rows=table is not None)
    floor = _COLLAPSED * _sizes(scatter, units).min()
    model = Model(float(n), prior, floor, sweeps)
    if table is None:
        data = starting.portable_root(scatter) * (scatter.norms / units)
    else:
        data = (table.values - scatter.mean) / units
    records, states, all_rows = _run(
        model, scatter, table, data, units, factors, has_one_scale, target, sampling
    )

    free = 1 if has_one_scale else p
    thinning = all_rows[0].thinning
    gamma = records[..., 0]
    phi = records[..., 2 : 2 + free]
    Z = records[..., 2 + free :].reshape(*gamma.shape, factors, p)
    mean_phi = np.sum([state.mean_phi for state in states], axis=0) / gamma.size
    mixture = LowRankMixture(
        float(n),
        beta=_kept(prior.beta(gamma), thinning),
        phi=_kept(phi, thinning),
        Z=_kept(Z, thinning),
        units=units,
        data=np.nan_to_num(data),
        target=None if target is None else target.T,
        mean_phi=mean_phi if table is None and mean_phi.any() else None,
        diagnose=sampling.diagnose,
    )
    log_phi = np.log(phi) + 2 * np.log(units / shape if has_one_scale else units)[:free]
    result = draws.with_chains(
        mixture, model.prior, gamma, log_phi[..., 0] if has_one_scale else log_phi
    )
    if factors:
        result.chains["loadings"] = Z * np.sqrt(result.chains["phi"])[:, :, None]
        result.monitored["log factor strength"] = np.log((Z**2).sum(axis=(2, 3)))
    if table is None:
        return result
    return _with_rows(result, mixture, table, all_rows, records[..., 1])


def _sweeps_per_draw(p: int, factors: int, has_rows: bool) -> int:
    """Enough for the default chains to pass their diagnostics on most real tables."""
    if factors > 1 and p <= _FEW_COLUMNS:
        return 4  # β then trades slowly against the weaker factors
    return 2 if factors or has_rows else 1


def _sizes(scatter: Scatter, units: Array) -> Array:
    """Each column's sum of squares in the working units: 1 unless they share a unit."""
    return np.where(scatter.norms > 0, scatter.norms / units, 1) ** 2


def _kept(values: Array, thinning: int) -> Array:
    """One draw in ``thinning``, with the chains end to end."""
    values = values[:, ::thinning]
    return values.reshape(len(values) * values.shape[1], *values.shape[2:])


def _with_rows(
    result: Inference,
    plain: LowRankMixture,
    table: Observations,
    all_rows: list[Rows],
    log_excess: Array,
) -> Inference:
    """Add the draws of ν, the weights and the gaps to those of β and Φ."""
    nu = 2 + np.exp(log_excess)
    first = all_rows[0]
    latent = np.concatenate([rows.kept for rows in all_rows])
    weights, gap_values = np.split(latent, [len(table.values)], axis=1)
    gaps = np.nonzero(table.gaps.T)[::-1] if first.is_wide else np.nonzero(table.gaps)
    mixture = RowMixture(
        **vars(plain),
        mean_is_estimated=table.mean_is_estimated,
        nu=_kept(nu, first.thinning) if table.is_student else None,
        row_weights=weights,
        gaps=(gaps[0], gaps[1]),
        gap_values=gap_values,
    )
    found = RowFindings(mixture.mean * mixture.units, None, int(table.gaps.sum()))
    if table.is_student:
        result.chains["nu"] = nu
        result.monitored["log (nu - 2)"] = log_excess
        wild = np.sum([rows.times_wild for rows in all_rows], axis=0) > nu.size / 2
        found = replace(
            found,
            weights=labelled(weights.mean(axis=0), table.row_labels),
            wild=tuple(map(str, table.rows[wild])),
        )
        if problem := _disagreement(all_rows, table):
            result.problems["convergence"] = problem
    return replace(result, distribution=mixture, rows=found)


def _disagreement(all_rows: list[Rows], table: Observations) -> str | None:
    """Say so if some rows are outliers in one chain and ordinary in another."""
    count = len(table.values)
    ranges = np.array(
        [np.quantile(rows.kept[:, :count], [0.1, 0.9], axis=0) for rows in all_rows]
    )
    disputed = ranges[:, 0].max(axis=0) > _DISPUTED_RATIO * ranges[:, 1].min(axis=0)
    if not disputed.any():
        return None
    names = listed(map(str, table.rows[disputed]))
    return (
        f"The chains have not converged: some take rows {names} for outliers, and others "
        "let the covariance explain them. The estimate mixes the two, and longer chains "
        "will not settle it. Fit the table without these rows if they are errors or a "
        "group of their own; to keep them, pass tails='gaussian'."
    )


def _run(
    model: Model,
    scatter: Scatter,
    table: Observations | None,
    data: Array,
    units: Array,
    factors: int,
    has_one_scale: bool,
    target: Array | None,
    sampling: Sampling,
) -> tuple[Array, list[State], list[Rows]]:
    """The records, and each chain's last state and rows."""
    p = scatter.p
    length, _, chains = sampling.lengths(_DRAWS, _WARMUP)
    loadings, rest = starting.first_factors(scatter, factors)
    rest *= _sizes(scatter, units)
    first_weights = [] if table is None else starting.first_weights(table, chains)
    states: list[State] = []
    all_rows: list[Rows] = []

    def start(rng: np.random.Generator) -> Advance:
        if table is None:
            rows = starting.new_rows(np.empty((0, 0)), np.empty(0))
            root = data.T if target is None else np.linalg.solve(target, data.T)
        else:
            rows = starting.new_rows(
                data,
                first_weights[len(states)],
                mean_is_estimated=table.mean_is_estimated,
                is_student=table.is_student,
                target=target,
                length=length,
                chains=chains,
            )
            root = np.zeros((p, int(model.n) if rows.is_wide else p))  # a sweep sets it
        state = starting.first_state(model, root, loadings, rest, has_one_scale, rng)
        states.append(state)
        all_rows.append(rows)
        steps = sweep.choose_steps(model, state, rows, has_one_scale)
        needs_augmenting = not has_one_scale or steps.update_gaps is not sweep.skip
        compiled: list[Any] = []
        drawn = 0

        def run(records: Array, adapt: bool) -> None:
            nonlocal drawn
            if not compiled:  # here, so that it happens in the chain's own thread
                compiled.extend(apart(steps, model, state, rows, rng))
            chain = *compiled, needs_augmenting, model, state, rows
            arguments: Any = *chain, records, drawn, adapt, rng
            if not sweep.advance(*arguments):
                raise _collapse_error(scatter, model, state, table)
            if adapt:  # the warm-up does not count
                state.mean_phi.fill(0)
            else:
                drawn += len(records)

        return run

    size = len(data) if len(data) < p and target is None else p
    slices = 20_000 * (1 + factors)
    flops = model.sweeps_per_draw * (size * (size + 50) * max(p, len(data)) + slices)
    width = 2 + (1 if has_one_scale else p) + factors * p
    records = run_chains(
        start, sampling, draws=_DRAWS, warmup=_WARMUP, width=width, flops=flops
    )
    return records, states, all_rows


def _collapse_error(
    scatter: Scatter, model: Model, state: State, table: Observations | None
) -> ImproperPosteriorError:
    if table is None:
        return draws.collapse_error(scatter, model.prior, state.phi)
    fallen = np.flatnonzero(state.phi < math.sqrt(model.floor))
    where = f" in {name_columns(scatter.labels, fallen)}" if len(fallen) else ""
    return ImproperPosteriorError(
        f"The chain collapsed toward phi = 0{where}, so the posterior is improper or too "
        "nearly so to compute. Most of the values that were seen are tied, or satisfy an "
        "exact linear relation. Remove the redundant columns or rows, or with Student-t "
        "rows try tails='gaussian'. A prior with one scale for all the columns also "
        "collapses if their scales differ over 1e7-fold: use UnequalVariance() then."
    )
