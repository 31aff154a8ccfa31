"""Does the model suit the data? One fault has many symptoms, and only its cause is told.

The warnings about the rows come first. Of those about the prior there is at most one.
``checks`` measures each fault, and ``advice`` finds a way out that works.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from hiwcov import advice
from hiwcov.checks import overshrinkage, tails
from hiwcov.checks.dependence import HARMLESS
from hiwcov.checks.rows import (
    FEWEST_ROWS,
    LEAST_WORTH,
    RowEvidence,
    RowReport,
    measure_rows,
    never_together,
    rounded,
    sample_variances,
)
from hiwcov.data.labels import column_name, name_columns, name_rows
from hiwcov.data.observations import Observations
from hiwcov.data.scatter import Scatter, Subspace
from hiwcov.exceptions import (
    ConvergenceWarning,
    ModelWarning,
    OvershrinkageWarning,
    warn,
)
from hiwcov.extensions.adaptive.prior import AdaptiveSpectrum
from hiwcov.extensions.copied_target import is_copied
from hiwcov.extensions.targets import FactorTarget, GivenTarget
from hiwcov.hyperprior import CorePrior
from hiwcov.model.embedded import embed
from hiwcov.model.prior import Inference, Prior
from hiwcov.numerics import Array
from hiwcov.planning import Call, Plan
from hiwcov.priors import UnequalVariance

# Dependent or weighted rows distort the spectrum unless they are worth this many a column.
_AMPLE = 5
# Heavy-tailed rows may count this many times their worth. An advised weight is rounded.
_HARMLESS_TAILS = 1.15
# The level at which weighted rows are not Gaussian, once a variance is off twofold.
_SHAPE_LEVEL = 0.2
# The level at which a portfolio's worst rows are beyond its predictive distribution.
_RISK_LEVEL = 0.001
# Up to here the checks can afford the whole estimate.
_MOST_COLUMNS = 1000
_WARNINGS = {"convergence": ConvergenceWarning, "overshrinkage": OvershrinkageWarning}


def warn_of(problems: dict[str, str]) -> None:
    """Issue each problem as a warning of its own class."""
    for name, problem in problems.items():
        warn(problem, _WARNINGS.get(name, ModelWarning))


def examine(call: Call, plan: Plan, inference: Inference) -> RowReport:
    """Check the model of a new fit, while its rows are at hand."""
    if isinstance(call.data, Scatter):
        report = _scatter_report(call.data)
    else:
        report = _row_report(call, call.data, plan, inference)
    copied = _copied_problem(call, plan.scatter)
    if plan.table is None and not plan.scatter.is_weighted:
        # Other priors are then tried on the S at hand, with its decompositions.
        call = replace(call, data=plan.scatter)
    problems: dict[str, str | None] = {**report.problems, **inference.problems}
    problems["target"] = copied
    if not copied:
        problem = _prior_problem(call, plan, inference, report)
        if not problem and call.tails == "gaussian":
            problem = _variance_problem(call, plan, inference)
        problems["overshrinkage"] = problem
    found = {name: problem for name, problem in problems.items() if problem}
    return replace(report, problems=found, covers_prior=True)


def prior_problem_without_rows(
    prior: Prior,
    report: RowReport,
    scatter: Scatter,
    space: Subspace | None,
    inference: Inference,
) -> str | None:
    """For the summary of a fit that was not diagnosed, or that an old version saved."""
    if inference.rows is not None and inference.rows.missing:
        return None  # the scatter is that of a stand-in, whose gaps say nothing
    call = Call(scatter, prior, tails="student" if inference.rows else "gaussian")
    if space is not None:
        call = replace(call, on_singular="subspace")
    plan = Plan("auto", scatter, space, prior, None)
    copied = _copied_problem(call, scatter)
    return copied or _prior_problem(call, plan, inference, report)


def _copied_problem(call: Call, scatter: Scatter) -> str | None:
    """Say so if a given target was computed from the rows that are fitted."""
    if not isinstance(call.prior, GivenTarget) or scatter.p != len(call.prior.matrix):
        return None
    table = call.data if isinstance(call.data, Observations) else None
    if not is_copied(call.prior.aligned(scatter), scatter, table):
        return None
    way = advice.other_prior(call, UnequalVariance())
    otherwise = f", or try {way}, which learns its own" if way else ""
    return (
        "The target agrees with these rows better than their true covariance would, so it "
        "seems to be the sample's own covariance, or to be computed from it. The rows "
        "then count twice, and the intervals are too narrow. Take the target from other "
        f"rows or from theory{otherwise}."
    )


def _scatter_report(scatter: Scatter) -> RowReport:
    """Say so if S is an average of standardised columns, where a sum is due."""
    rows = scatter.rows
    squares = scatter.norms[scatter.norms > 0] ** 2
    averages = [1, (rows - 1) / rows, rows / (rows - 1)] if rows > 2 else []
    if not any(np.abs(squares - value).max() < 1e-5 for value in averages):
        return RowReport()
    problem = (
        f"S has {squares[0]:.3g} all along its diagonal, as a correlation matrix does "
        f"and a sum over {rows:,.10g} rows seldom does. If it is a correlation or "
        f"covariance matrix, pass {scatter.n:.10g} * S."
    )
    return RowReport({"scatter": problem})


def _row_report(
    call: Call, table: Observations, plan: Plan, inference: Inference
) -> RowReport:
    has_gaps = plan.table is not None and bool(np.isnan(table.values).any())
    completed = None
    if has_gaps and call.tails == "gaussian":
        completed = _completed(inference)[: len(table.values)]
    rows = measure_rows(table, completed)
    problems = {"dependence": _dependence_problem(call, rows, plan)}
    spoilt: tuple[int, ...] = ()
    if call.tails == "student":
        problems["wild rows"] = _wild_problem(call, rows, inference)
        problems["student"] = _student_problem(call, rows, plan, inference)
    elif rows.extreme is not None:
        whole = rows.table.values if completed is None else completed
        problems["tails"] = _tails_problem(call, rows, rows.extreme, whole)
        spoilt = tuple(rows.extreme.spoilt.tolist())
    if has_gaps:
        problems["gaps"] = _gaps_problem(table)
    is_regular = not rows.dependence and table.weights is None
    worth = np.inf if is_regular else rows.worth(with_tails=call.tails == "gaussian")
    found = {name: problem for name, problem in problems.items() if problem}
    return RowReport(found, worth, spoilt)


def _completed(inference: Inference) -> Array:
    rows = inference.distribution.completed_rows()
    assert rows is not None
    return rows


def _dependence_problem(call: Call, rows: RowEvidence, plan: Plan) -> str | None:
    found = rows.dependence
    worth = rows.worth(with_tails=False)
    if found is None:
        return None
    if rows.table.weights is not None and rows.counted <= HARMLESS * worth:
        return None  # the weights already pay for it
    if worth < rows.counted and (way := advice.discount(call, worth)):
        remedy = f"pass {way}"
    else:
        remedy = advice.thinning(call, found.inflation) or _widen(found.inflation)
    # Each mean costs a degree of freedom, of which a fit to the residuals pays one.
    payment = "pass the N residual rows R as hiwcov.fit_scatter(R.T @ R, N - G, prior)"
    if plan.table is not None or plan.scatter.is_weighted:
        payment = "multiply the covariance of the N residual rows by (N - 1)/(N - G)"
    groups = (
        "if they are sorted by group, subtract each group's mean. The G means cost G "
        f"degrees of freedom, so {payment}."
    )
    evidence = (
        "The rows depend on their neighbours (autocorrelation "
        f"{found.autocorrelation:.2f} at lag {found.lag})"
    )
    if found.wanders:
        return (
            f"{evidence} and look like levels, not changes. If they are prices or totals, "
            f"fit their returns or differences; if they are a stable series, {remedy}; "
            f"{groups}"
        )
    return (
        f"{evidence}. If they are a series, the {len(rows.table.values):,} are worth "
        f"{_about(worth)} independent rows, so {remedy}; {groups}"
    )


def _about(worth: float) -> str:
    return f"{'about' if worth > LEAST_WORTH else 'at most'} {rounded(worth)}"


def _widen(inflation: float) -> str:
    """What is left where no option serves."""
    return f"take the intervals as {inflation**0.5:.1f} times too narrow"


def _tails_problem(
    call: Call, rows: RowEvidence, extreme: tails.Extreme, whole: Array
) -> str | None:
    if not rows.is_heavy:
        return None
    worth = rows.worth(with_tails=True)
    remedy = None
    # Student-t rows take no fractional weight, which dependent rows need more.
    suits = not rows.dependence and tails.suits_student(whole)
    if suits and (way := advice.options(call, advice.STUDENT)):
        remedy = f"pass {way}, since the columns are extreme together"
    if remedy is None and rows.kurtosis > _HARMLESS_TAILS:
        if rows.counted <= _HARMLESS_TAILS * worth and rows.table.weights is not None:
            return None  # the weights already pay for the tails
        remedy = _widen(rows.kurtosis)
        if worth < rows.counted and (way := advice.discount(call, worth)):
            remedy = (
                f"pass {way}, since the rows are worth {_about(worth)} "
                "independent Gaussian ones"
            )
    if remedy is None and not extreme.is_wild:
        return None
    row = _row_name(rows.table.rows[extreme.row])
    column = column_name(rows.table.labels, extreme.column)
    otherwise = f"; otherwise {remedy}." if remedy else "."
    if np.isinf(extreme.distance):
        return (
            f"Column {column} is constant but for row {row}, which no Gaussian is. Drop "
            f"the column if that value is an error or of no interest{otherwise}"
        )
    value = (
        f"{row} lies {rounded(extreme.distance)} standard deviations from the rest of "
        f"column {column}"
    )
    if not rows.excess:
        return f"Row {value}. Correct that value if it is an error{otherwise}"
    return (
        "The tails are heavy: the rows' squared distances from the mean vary "
        f"{rounded(rows.excess)} times as much as Gaussian rows' would, and row {value}. "
        f"Correct any value that is an error{otherwise}"
    )


def _row_name(label: Any) -> str:
    if isinstance(label, str):
        return repr(str(label))
    return str(label).removesuffix(" 00:00:00")


def _name_distinct_rows(names: Any) -> str:
    """A row that a weight repeats is named once, and a date without its midnight."""
    distinct = dict.fromkeys(map(str, names))
    return name_rows(name.removesuffix(" 00:00:00") for name in distinct)


def _gaussian_instead(call: Call, rows: RowEvidence) -> str:
    """Gaussian rows, with the weight that they would ask for."""
    worth = rows.worth(with_tails=True)
    way = None
    if rows.counted > _HARMLESS_TAILS * worth:
        way = advice.discount(call, worth, advice.GAUSSIAN)
    way = way or advice.options(call, advice.GAUSSIAN)
    return f"pass {way}" if way else "use the sample's variances"


def _wild_problem(call: Call, rows: RowEvidence, inference: Inference) -> str | None:
    if inference.rows is None or not inference.rows.wild:
        return None
    wild = _name_distinct_rows(inference.rows.wild)
    return (
        f"The fit sets {wild} aside as wild, so its estimates "
        "and predictions are of the other rows. Correct or remove any that is an error. "
        f"If such rows can recur and should count, {_gaussian_instead(call, rows)}."
    )


def _student_problem(
    call: Call, rows: RowEvidence, plan: Plan, inference: Inference
) -> str | None:
    """Say so if a variance is off twofold, and the rows are not Student-t ones.

    The first is not enough: the sample variance of true Student-t rows is often that
    far out. But given a posterior draw of their weights, such rows are Gaussian.
    """
    table = call.data
    completed = _completed(inference)
    assert isinstance(table, Observations) and inference.rows is not None
    if len(completed) < FEWEST_ROWS:
        return None
    if wild := inference.rows.wild:  # they have a warning of their own
        table = table.take(~np.isin([str(name) for name in table.rows], wild))
    if (variances := _own_variances(call, plan, inference)) is None:
        # What the weighted rows alone imply, since a pooling prior has its own check.
        nu = inference.chains["nu"]
        weighted = completed @ plan.space.to_columns if plan.space else completed
        variances = (weighted**2).sum(axis=0) / plan.scatter.n * np.mean(nu / (nu - 2))
    seen, counts = sample_variances(table, call.assume_centered)
    misfit = _twofold(variances, seen * (counts >= FEWEST_ROWS), table.labels)
    chances = tails.departures_from_gaussian(completed)[1]
    if misfit is None or chances.min() > _SHAPE_LEVEL / len(chances):
        return None
    return (
        f"Student-t rows do not suit these data: they make {misfit}"
        f"{' without the wild rows' if wild else ''}. One weight a row cannot describe "
        "columns that are skewed, discrete or unlike in their tails. For the covariance, "
        f"{_gaussian_instead(call, rows)}."
    )


def _own_variances(call: Call, plan: Plan, inference: Inference) -> Array | None:
    """The diagonal of ``covariance()``, if the prior learns each column's own scale."""
    scatter = plan.scatter
    is_pooled = call.prior.target_deviations(scatter) is not None
    has_mean = scatter.n >= call.prior.least_n_for_mean(plan.fitted.p)
    if is_pooled or not has_mean or scatter.p > _MOST_COLUMNS:
        return None
    distribution = embed(inference.distribution, plan.space)
    return np.diag(distribution.estimate("frobenius"))


def _twofold(variances: Array, seen: Array, labels: Any) -> str | None:
    """The variance that is farthest from the sample's, if it is off twofold."""
    judged = np.flatnonzero((seen > 0) & (variances > 0))
    ratios = variances[judged] / seen[judged]
    if np.all((ratios >= 1 / 2) & (ratios <= 2)):
        return None
    worst = np.abs(np.log(ratios)).argmax()
    return (
        f"the variance of {name_columns(labels, [judged[worst]])} "
        f"{rounded(ratios[worst])} times the sample's"
    )


def _variance_problem(call: Call, plan: Plan, inference: Inference) -> str | None:
    """Say so if a variance is off twofold, whatever kept the other checks silent."""
    scatter = plan.scatter
    if scatter.rows < FEWEST_ROWS:
        return None
    if (variances := _own_variances(call, plan, inference)) is None:
        return None
    seen = scatter.norms**2 / scatter.n
    if isinstance(call.data, Observations) and (plan.table or scatter.is_weighted):
        seen = sample_variances(call.data, call.assume_centered)[0]
        # The values that were seen need not be typical of a column with gaps.
        seen[np.isnan(call.data.values).any(axis=0)] = 0
    if (misfit := _twofold(variances, seen, scatter.labels)) is None:
        return None
    if isinstance(call.prior, CorePrior):
        return (
            f"{call.prior} makes {misfit}. If you did not mean it to, check that its "
            "prior on φ suits the data's units, or compare it with UnequalVariance()."
        )
    # Without factors a variance is too small when it owes much to one.
    better = None if call.prior.factors else advice.other_prior(call, FactorTarget())
    better = f"Try {better}" if better else "Use the sample's for that column"
    return f"{call.prior} makes {misfit}. {better}."


def _gaps_problem(table: Observations) -> str | None:
    if (found := never_together(table.values)) is None:
        return None
    count, pair = found
    others = f", nor do {count - 1:,} other pair(s)" if count > 1 else ""
    return (
        f"No row has values in both of {name_columns(table.labels, sorted(pair))}"
        f"{others}. So their correlation comes from the prior and the other columns, "
        "and may be wrong however many rows there are. Add rows that have both, or drop "
        "one column of the pair."
    )


def _prior_problem(
    call: Call, plan: Plan, inference: Inference, report: RowReport
) -> str | None:
    """What is wrong with the prior, unless a fault of the rows explains it."""
    prior = call.prior
    scatter = plan.scatter
    fitted = plan.fitted
    if problem := overshrinkage.constant_problem(inference.distribution, fitted, prior):
        return problem
    if "student" in report.problems:
        return None
    together = scatter
    scale_report = report
    if plan.table is not None and plan.table.gaps.any():
        # A stand-in has the variances that were seen, and a draw the correlations.
        together = fitted = _with_rows(fitted, _completed(inference))
        fewest = (~plan.table.gaps).sum(axis=0).min() - scatter.mean_is_estimated
        scale_report = replace(report, worth=min(report.worth, fewest))
    # Dependence spreads the spectrum at both ends, and heavy tails at the top. Weights
    # mend both only roughly, so after them a factor must be unmistakable.
    is_ample = report.worth > _AMPLE * fitted.p
    is_same_prior = type(plan.prior) is type(prior)
    trust_small = is_same_prior and is_ample and not report.spoilt
    trust_large = is_same_prior and not report.is_heavy
    trust_sum = trust_large and "dependence" not in report.problems
    if trust_large and not is_ample:
        trust_large = trust_sum
        trust_large &= overshrinkage.move_together(together, report.worth)
    mixed = prior.rotation_invariant and overshrinkage.differ_in_scale(scatter.norms)
    if trust_small and (problem := inference.problems.get("overshrinkage")):
        way = mixed and advice.other_prior(call, UnequalVariance())
        return f"{problem} {_try_own_scales(way)}" if way else problem
    distribution = embed(inference.distribution, plan.space)
    scale = overshrinkage.scale_problem(distribution, scatter, prior, scale_report)
    # A column on a large scale makes a large eigenvalue; so does a factor, which is worse.
    is_units = scale and (mixed or not overshrinkage.move_together(together, scatter.n))
    trust_large = trust_large and not is_units
    if large := trust_large and overshrinkage.largest_problem(inference, fitted, prior):
        way = advice.other_prior(call, FactorTarget(prior.factors + 1))
        return f"{large} {_try(way)}"
    if scale:
        way = advice.other_prior(call, UnequalVariance())
        if way and (factor := advice.other_prior(call, FactorTarget())):
            way += f", or {factor} if the columns also move together"
        return f"{scale} {_try(way)}"
    small = trust_small and overshrinkage.smallest_problem(
        inference, fitted, prior, mixed
    )
    if small:
        return f"{small} {_try_for_smallest(call, plan, fitted, mixed)}"
    if total := trust_sum and overshrinkage.sum_problem(inference, fitted, prior):
        return f"{total} {_try(advice.other_prior(call, FactorTarget()))}"
    return None


def _with_rows(scatter: Scatter, centred: Array) -> Scatter:
    """The same record, with the S of these rows."""
    if scatter.n >= scatter.p:
        return replace(scatter, stored=centred.T @ centred)
    _, singular, axes = np.linalg.svd(centred, full_matrices=False)
    # The mean has taken one of their directions.
    return replace(scatter, stored=(singular[:, None] * axes)[: round(scatter.n)])


def _try(way: str | None) -> str:
    if way is None:
        return "No prior that would mend this takes these options, so allow for it."
    return f"Try {way}."


def _try_own_scales(way: str) -> str:
    return f"Try {way}, as the columns differ greatly in scale."


def _try_for_smallest(call: Call, plan: Plan, fitted: Scatter, mixed: bool) -> str:
    unequal = None
    if call.prior.rotation_invariant:
        unequal = advice.other_prior(call, UnequalVariance())
    if mixed:
        return _try_own_scales(unequal) if unequal else _try(None)
    # With fewer rows a tiny eigenvalue may be chance, and the default damps it.
    if fitted.n >= 2 * fitted.p:
        undamped = AdaptiveSpectrum(condition=1e12)
        way = advice.other_prior(call, undamped, "condition=1e12")
    else:
        way = advice.other_prior(call, AdaptiveSpectrum())
    if way and not call.prior.rotation_invariant:
        which = "" if plan.scatter.norms.all() else " that vary"
        way += f" on the standardised columns{which}, as it needs them in one unit"
    if unequal and overshrinkage.only_variances_differ(fitted):
        unequal += " if only the variances differ"
        way = f"{way}, or {unequal}" if way else unequal
    return _try(way)


def risk_problem(
    inference: Inference, weights: Array, mean: float, spread: Any
) -> str | None:
    """Say so if a portfolio's predictive distribution leaves out rows of its fit.

    ``weights`` is the portfolio in the coordinates of the fit, ``mean`` its mean return,
    and ``spread`` the distribution of its loss about that.
    """
    found = inference.rows
    if found is None or found.weights is None:
        return None
    way = "If such rows can recur, judge the risk by the portfolio's own past losses."
    if found.wild:
        wild = _name_distinct_rows(found.wild)
        return f"This risk leaves out {wild}, which the fit set aside as wild. {way}"
    mixture: Any = inference.distribution  # it keeps the rows, in the working units
    if not mixture.diagnose or not np.all(spread.scales > 0):
        return None
    losses = (mixture.mean - mixture.data) @ (weights * mixture.units)
    worst = np.argsort(-losses)
    spaced = np.geomspace(1, max(len(losses) // 10, 1), 50)
    counts = np.unique(spaced.round().astype(int))
    chances = [
        spread.weights
        @ scipy.special.stdtr(spread.dof, (spread.centres - loss) / spread.scales)
        for loss in losses[worst[counts - 1]]
    ]
    surprises = scipy.special.bdtrc(counts - 1, len(losses), np.clip(chances, 0, 1))
    if surprises.min() > _RISK_LEVEL:
        return None
    count = counts[surprises.argmin()]
    names = getattr(found.weights, "index", np.arange(len(losses)))
    names = names if found.names is None else found.names
    discounted = _name_distinct_rows(names[np.sort(worst[:count])])
    return (
        f"This risk all but leaves out {discounted}, where "
        f"the portfolio lost {rounded(losses[worst[count - 1]] - mean)} or more: the fit "
        f"expects {rounded(len(losses) * chances[surprises.argmin()])} such rows in "
        f"{len(losses):,}, and there are {count}. {way}"
    )
