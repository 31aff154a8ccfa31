"""Run the augmented sampler, and wrap its draws."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hiwcov.data.labels import labelled, name_columns
from hiwcov.data.scatter import Scatter
from hiwcov.exceptions import ImproperPosteriorError
from hiwcov.extended import starting
from hiwcov.extended.mixture import LowRankMixture
from hiwcov.extended.row_mixture import RowMixture
from hiwcov.extended.row_steps import Rows
from hiwcov.extended.rows import RawRows
from hiwcov.extended.sweep import Model, State, advance
from hiwcov.model.inference import Inference, RowFindings
from hiwcov.numerics.chains import Advance, Sampling, run_chains
from hiwcov.numerics.types import Array
from hiwcov.paper import draws

_DRAWS, _WARMUP = 1000, 100
# With S scaled to about a unit diagonal, a φ below this is lost to rounding.
_COLLAPSED = 1e-14


def infer(
    prior: Any,
    scatter: Scatter,
    sampling: Sampling,
    raw: RawRows | None = None,
    *,
    factors: int = 0,
    target: Array | None = None,
) -> Inference:
    """Sample (β, Φ) under any prior that has a ``beta_prior``.

    With ``raw`` the weights and the gaps are sampled too, and ``scatter`` is that of its
    stand-in. Φ has ``factors``, or is a multiple of ``target``, or else is diagonal.
    """
    n, p, common = scatter.n, scatter.p, prior.rotation_invariant or target is not None
    units = scatter.norms
    shape = np.ones(p) if target is None else np.sqrt(np.diag(target))
    if common:
        units = shape * math.sqrt(np.mean((scatter.norms / shape) ** 2))
    if target is not None:
        target = np.linalg.cholesky(target / np.outer(shape, shape))
    sweeps = 2 if factors or raw else 1
    model = Model(float(n), prior.beta_prior(p), common, _COLLAPSED, sweeps)
    if raw is not None and raw.is_student:
        raw.require_few_ties(model.prior.lower if common else 0)
    if raw is None:
        data = starting.portable_root(scatter) * (scatter.norms / units)
    else:
        data = (raw.values - scatter.mean) / units
    records, states, all_rows = _run(
        model, scatter, data, factors, raw, target, sampling
    )

    free, thinning = 1 if common else p, all_rows[0].thinning if all_rows else 1
    gamma, phi = records[..., 0], records[..., 2 : 2 + free]
    Z = records[..., 2 + free :].reshape(*gamma.shape, factors, p)
    mean_phi = np.sum([state.mean_phi for state in states], axis=0) / gamma.size
    law = LowRankMixture(
        float(n),
        beta=_kept(model.prior.beta(gamma), thinning),
        phi=_kept(phi, thinning),
        Z=_kept(Z, thinning),
        units=units,
        data=np.nan_to_num(data),
        target=None if target is None else target.T,
        mean_phi=mean_phi if raw is None and mean_phi.any() else None,
        diagnose=sampling.diagnose,
    )
    log_phi = np.log(phi) + 2 * np.log(units / shape if common else units)[:free]
    result = draws.with_chains(
        law, model.prior, gamma, log_phi[..., 0] if common else log_phi
    )
    if factors:
        result.chains["loadings"] = Z * np.sqrt(result.chains["phi"])[:, :, None]
        result.monitored["log factor strength"] = np.log((Z**2).sum(axis=(2, 3)))
    return _with_rows(result, law, raw, all_rows, records[..., 1]) if raw else result


def _kept(values: Array, thinning: int) -> Array:
    """One draw in ``thinning``, with the chains end to end."""
    values = values[:, ::thinning]
    return values.reshape(len(values) * values.shape[1], *values.shape[2:])


def _with_rows(
    result: Inference,
    plain: LowRankMixture,
    raw: RawRows,
    all_rows: list[Rows],
    log_excess: Array,
) -> Inference:
    """Add the draws of ν, the weights and the gaps to those of β and Φ."""
    nu, first = 2 + np.exp(log_excess), all_rows[0]
    latent = np.concatenate([rows.kept for rows in all_rows])
    weights, gap_values = np.split(latent, [len(raw.values)], axis=1)
    gaps = np.nonzero(raw.gaps.T)[::-1] if first.is_wide else np.nonzero(raw.gaps)
    law = RowMixture(
        **vars(plain),
        mean_is_estimated=raw.mean_is_estimated,
        nu=_kept(nu, first.thinning) if raw.is_student else None,
        row_weights=weights,
        gaps=(gaps[0], gaps[1]),
        gap_values=gap_values,
    )
    found = RowFindings(law.mean * law.units, None, int(raw.gaps.sum()))
    if raw.is_student:
        result.chains["nu"], result.monitored["log (nu - 2)"] = nu, log_excess
        labels = None if raw.labels is None else raw.row_labels
        wild = np.sum([rows.times_wild for rows in all_rows], axis=0) > nu.size / 2
        found = replace(
            found,
            weights=labelled(weights.mean(axis=0), labels),
            wild=tuple(map(str, raw.row_labels[wild])),
        )
    return replace(result, law=law, rows=found, completed=law.completed())


def _run(
    model: Model,
    scatter: Scatter,
    data: Array,
    factors: int,
    raw: RawRows | None,
    target: Array | None,
    sampling: Sampling,
) -> tuple[Array, list[State], list[Rows]]:
    """The records, and each chain's last state and rows."""
    p, states, all_rows = scatter.p, [], []
    length, _, chains = sampling.lengths(_DRAWS, _WARMUP)
    loadings, rest = starting.first_factors(scatter, factors)
    root = np.empty((0, 0))  # with rows, each sweep makes its own
    if raw is None:
        whitened = data.T if target is None else np.linalg.solve(target, data.T)
        root = np.ascontiguousarray(whitened)

    def start(rng: np.random.Generator) -> Advance:
        state, drawn = starting.first_state(model, loadings, rest, rng), 0
        rows = starting.first_rows(data, raw, target, length, chains) if raw else None
        states.append(state)
        all_rows.extend([rows] if rows else [])

        def run(records: Array, adapt: bool) -> None:
            nonlocal drawn
            fixed = model, state, root, state.pool if factors else None, rows
            if not advance(*fixed, records, drawn, adapt, rng):
                raise _collapse_error(scatter, model, state, raw)
            drawn += 0 if adapt else len(records)

        return run

    size = len(data) if len(data) < p and target is None else p
    flops = model.sweeps_per_draw * (size * (size + 50) * max(p, len(data)) + 20_000)
    width = 2 + (1 if model.common else p) + factors * p
    records = run_chains(
        start, sampling, draws=_DRAWS, warmup=_WARMUP, width=width, flops=flops
    )
    return records, states, all_rows


def _collapse_error(
    scatter: Scatter, model: Model, state: State, raw: RawRows | None
) -> ImproperPosteriorError:
    if raw is None:
        return draws.collapse_error(scatter, model.prior, state.phi)
    where = ""
    if not model.common and np.isfinite(state.phi).all():
        lowest = np.flatnonzero(
            state.phi < math.sqrt(state.phi.min() * state.phi.max())
        )
        where = f" in {name_columns(scatter.labels, lowest)}" if len(lowest) else ""
    which = "Most of the rows" if raw.is_student else "The values that were seen"
    other = ", or use tails='gaussian'" if raw.is_student else ""
    return ImproperPosteriorError(
        f"The chain collapsed toward φ = 0{where}, so the posterior is improper or too "
        f"nearly so to compute. {which} are tied or satisfy an exact linear relation. "
        f"Remove the redundant columns or rows{other}."
    )
