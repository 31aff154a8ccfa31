"""Run the augmented sampler, and wrap its draws."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hiwcov.data.labels import labelled, name_columns
from hiwcov.data.scatter import Scatter
from hiwcov.exceptions import ImproperPosteriorError
from hiwcov.extended.mixture import LowRankMixture
from hiwcov.extended.row_mixture import RowMixture
from hiwcov.extended.row_steps import Rows
from hiwcov.extended.rows import RawRows
from hiwcov.extended.sweep import Model, State, advance
from hiwcov.extended.tails import LOG_EXCESS_MEAN
from hiwcov.model.inference import Inference, RowFindings
from hiwcov.numerics.chains import Advance, Sampling, run_chains
from hiwcov.numerics.memory import check_memory
from hiwcov.numerics.types import Array
from hiwcov.paper import draws

_DRAWS, _WARMUP = 1000, 100
# The weights and the gaps' values are kept for as many draws as fit in 128 MB.
_KEPT_FLOATS, _FEWEST_KEPT = 2**24, 64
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
    model = Model(
        float(n),
        prior.beta_prior(p),
        common,
        _COLLAPSED,
        1 + (factors > 0 or raw is not None),
    )
    if raw is not None and raw.is_student:
        raw.require_few_ties(model.prior.lower if common else 0)
    data = (
        _root(scatter) * (scatter.norms / units)
        if raw is None
        else (raw.values - scatter.mean) / units
    )
    records, states, all_rows = _run(
        model, scatter, data, factors, raw, target, sampling
    )

    free = 1 if common else p
    gamma, phi = records[..., 0], records[..., 2 : 2 + free]
    Z = records[..., 2 + free :].reshape(*gamma.shape, factors, p)
    thinning = all_rows[0].thinning if all_rows else 1

    def kept(values: Array) -> Array:
        values = values[:, ::thinning]
        return values.reshape(len(values) * values.shape[1], *values.shape[2:])

    parts = float(n), kept(model.prior.beta(gamma)), kept(phi), kept(Z), units
    given = None if target is None else target.T
    if raw is None:
        mean_phi = np.sum([state.mean_phi for state in states], axis=0) / gamma.size
        known = mean_phi if mean_phi.any() else None
        law = LowRankMixture(*parts, data, given, known, sampling.diagnose)
    else:
        nu = 2 + np.exp(records[..., 1])
        latent = np.concatenate([rows.kept for rows in all_rows])
        weights, gap_values = np.split(latent, [len(data)], axis=1)
        gaps = (
            np.nonzero(raw.gaps.T)[::-1]
            if all_rows[0].is_wide
            else np.nonzero(raw.gaps)
        )
        law = RowMixture(
            *parts,
            np.nan_to_num(data),
            given,
            None,
            sampling.diagnose,
            raw.mean_is_estimated,
            kept(nu) if raw.is_student else None,
            weights,
            (gaps[0], gaps[1]),
            gap_values,
        )

    log_phi = np.log(phi) + 2 * np.log(units / shape if common else units)[:free]
    result = draws.with_chains(
        law, model.prior, gamma, log_phi[..., 0] if common else log_phi
    )
    if factors:
        result.chains["loadings"] = Z * np.sqrt(result.chains["phi"])[:, :, None]
        result.monitored["log factor strength"] = np.log((Z**2).sum(axis=(2, 3)))
    if raw is None or not isinstance(law, RowMixture):
        return result
    row_weights = None
    if raw.is_student:
        result.chains["nu"], result.monitored["log (nu - 2)"] = nu, records[..., 1]
        labels = None if raw.labels is None else raw.row_labels
        row_weights = labelled(weights.mean(axis=0), labels)
    found = RowFindings(law.mean * units, row_weights, int(raw.gaps.sum()))
    return replace(result, rows=found, completed=law.completed())


def _root(scatter: Scatter) -> Array:
    """Rows whose cross-product is the correlation matrix, the same on every processor."""
    if scatter.is_thin and not scatter.is_weighted:
        return scatter.stored / np.where(scatter.norms > 0, scatter.norms, 1)
    root = scatter.correlation_root
    # The signs of eigenvectors depend on LAPACK. A polar factor removes them.
    left, _, right = np.linalg.svd(root[:, : len(root)])
    return (left @ right).T @ root


def _first_factors(scatter: Scatter, factors: int) -> tuple[Array, Array]:
    """Z, and the share of each variance that it leaves, from the principal components."""
    loadings = np.zeros((factors, scatter.p))
    if factors:
        components = scatter.correlation_root[:factors]
        squares = (components**2).sum(axis=1, keepdims=True)
        signs = np.copysign(1, components @ (1 + np.cos(np.arange(scatter.p)) / 10))
        noise = (1 + math.sqrt(scatter.p / scatter.n)) ** 2
        shares = np.maximum(1 - noise / squares, 0.1)
        loadings[: len(components)] = signs[:, None] * np.sqrt(shares) * components
    rest = np.maximum(1 - (loadings**2).sum(axis=0), 0.01)
    return loadings / np.sqrt(rest), rest


def _first_rows(
    data: Array, raw: RawRows, target: Array | None, sampling: Sampling
) -> Rows:
    """One chain's own copy of the table, with its gaps at the mean."""
    count, p = data.shape
    is_wide = count - raw.mean_is_estimated < p and target is None
    lines = np.ascontiguousarray(data.T if is_wide else data)
    where, gaps = np.nonzero(np.isnan(lines))
    length, _, chains = sampling.lengths(_DRAWS, _WARMUP)
    width = count + len(gaps)
    thinning = math.ceil(chains * length * width / _KEPT_FLOATS)
    thinning = max(1, min(thinning, chains * length // _FEWEST_KEPT))
    kept = math.ceil(length / thinning)
    check_memory(
        chains * (2 * kept * width + 3 * data.size),
        "The chains",
        "Ask for fewer chains.",
    )
    return Rows(
        lines=np.nan_to_num(lines),
        is_wide=is_wide,
        mean_is_estimated=raw.mean_is_estimated,
        starts=np.searchsorted(where, np.arange(len(lines) + 1)),
        gaps=gaps.copy(),
        is_student=raw.is_student,
        weights=raw.first_weights.copy(),
        log_excess=np.array([LOG_EXCESS_MEAN]),
        target=np.empty((0, 0)) if target is None else np.ascontiguousarray(target),
        kept=np.empty((kept, width)),
        thinning=thinning,
    )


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
    n, p, states, all_rows = scatter.n, scatter.p, [], []
    loadings, rest = _first_factors(scatter, factors)
    root = np.ascontiguousarray(data.T) if raw is None else np.empty((0, 0))

    def start(rng: np.random.Generator) -> Advance:
        gamma, alpha = draws.starting_point(model.prior, None, n, p, rng)
        alpha = np.full(p, alpha[0]) if model.common else alpha
        phi = alpha * rest * (model.prior.lower + math.exp(gamma) + min(n - p, 0))
        Z = loadings + rng.normal(0, 0.1, loadings.shape)
        means = np.where(np.arange(factors) == 0, Z.mean(axis=1), 0.0)
        pool = np.column_stack([means, 0.1 + np.abs(Z - means[:, None]).mean(axis=1)])
        state = State(
            np.array([gamma]), phi, Z, pool, np.array([3.0, 1.0]), np.zeros(p)
        )
        rows, drawn = _first_rows(data, raw, target, sampling) if raw else None, 0
        states.append(state)
        all_rows.extend([rows] if rows else [])

        def run(records: Array, adapt: bool) -> None:
            nonlocal drawn
            fixed = model, state, root, pool if factors else None, rows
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
