"""What a call asks for, the checks that need no sampler, and the plan that passes them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hiwcov.checks import existence
from hiwcov.checks.existence import proper_subspace, regularized
from hiwcov.compiled.chains import Sampling
from hiwcov.data.observations import Observations
from hiwcov.data.scatter import Scatter, Subspace, scatter_of_table
from hiwcov.extensions import stand_in
from hiwcov.extensions.targets import GivenTarget
from hiwcov.model.prior import Inference, Prior
from hiwcov.priors import EqualVariance

# The entries of a table, or of its S, from which it is not read before it is refused.
_VAST = 1e7


class Plan(NamedTuple):
    """An accepted call, ready for its method."""

    method: str
    #: In the user's columns. With Student-t rows or gaps it is that of a stand-in.
    scatter: Scatter
    space: Subspace | None
    #: The prior, and any rows that the method needs, in the coordinates of the fit.
    prior: Prior
    table: Observations | None

    @property
    def fitted(self) -> Scatter:
        return self.space.scatter if self.space else self.scatter

    def infer(self, sampling: Sampling) -> Inference:
        """The one way from the data to a posterior distribution: through the prior."""
        if self.table is None:
            return self.prior.infer(self.method, self.fitted, sampling)
        with_rows = replace(self.fitted, table=self.table)
        inference = self.prior.infer(self.method, with_rows, sampling)
        if inference.rows is None:
            raise TypeError(
                f"{type(self.prior).__name__}.infer took no account of the Student-t rows "
                "or the gaps. For method='augmented' it must call super().infer."
            )
        return inference


@dataclass(frozen=True)
class Call:
    """The data and every option in force. Advice is tried on a changed copy of it."""

    data: Observations | Scatter
    prior: Prior
    method: str = "auto"
    sampling: Sampling = Sampling()
    on_singular: str = "raise"
    tails: str = "gaussian"
    missing: str = "raise"
    assume_centered: bool = False
    #: True if sample_weight was given row by row, and not as one number.
    weights_are_listed: bool = False

    def plan(self) -> Plan:
        """Raise a ValueError if the call cannot be served."""
        prior = self.prior
        method = self._method()
        scatter, table = self._statistics()
        existence.require_usable_weights(prior, scatter)
        existence.require_common_scale(prior, scatter)
        prior.check(scatter.p)
        plan = Plan(method, scatter, None, prior, table)
        if self.on_singular != "raise":
            plan = self._in_subspace(plan)
        existence.require_proper(prior, plan.fitted)
        if plan.table is not None and plan.table.is_student:
            resistance = plan.prior.collapse_resistance(plan.fitted.p)
            stand_in.require_few_ties(plan.table, resistance)
        return plan

    @property
    def _needs_rows(self) -> bool:
        if isinstance(self.data, Scatter):
            return False
        has_gaps = self.missing == "infer" and self.data.gaps.any()
        return self.tails == "student" or bool(has_gaps)

    def _method(self) -> str:
        """Chosen from the size of the data, before a vast S is formed."""
        if isinstance(self.data, Scatter):
            n = rows = self.data.n
            p = self.data.p
        else:
            count, p = self.data.values.shape
            total = count if self.data.weights is None else self.data.weights.sum()
            n = round(float(total), 9) - (not self.assume_centered)
            rows = count - (not self.assume_centered)
        option = row_option(self.tails, self.missing)
        method = _choose_method(self.prior, self.method, n, p, option, self._needs_rows)
        _require_width(self.prior, method, max(n, rows), p)
        if option is None:  # otherwise only the gaps decide whether a sampler runs
            _check_lengths(self.prior, method, self.sampling)
        return method

    def _statistics(self) -> tuple[Scatter, Observations | None]:
        """S, and the rows if the method needs them too."""
        if isinstance(self.data, Scatter):
            return self.data, None
        if not self._needs_rows:
            return scatter_of_table(self.data, self.assume_centered), None
        table = self.data.repeated(str(row_option(self.tails, self.missing)))._replace(
            mean_is_estimated=not self.assume_centered,
            is_student=self.tails == "student",
        )
        stand_in.require_enough_values(table)
        complete = table._replace(values=stand_in.stand_in_rows(table))
        return scatter_of_table(complete, self.assume_centered), table

    def _in_subspace(self, plan: Plan) -> Plan:
        prior = self.prior
        scatter = plan.scatter
        table = plan.table
        # A rotation would spread each gap over all the coordinates.
        has_gaps = table is not None and table.gaps.any()
        picks_columns = has_gaps and isinstance(prior, EqualVariance)
        rotate = prior.rotation_invariant and not picks_columns
        if (space := proper_subspace(prior, scatter, rotate)) is None:
            return plan
        if self.on_singular == "regularize":
            space = regularized(space, scatter, rotate)
        inner = prior.within(space, scatter)
        if picks_columns and isinstance(prior, EqualVariance):
            # The identity on the subspace, as the columns that were kept see it.
            target = np.linalg.inv((space.to_columns @ space.to_columns.T).toarray())
            inner = GivenTarget((target + target.T) / 2, prior.delta)
        if table is not None:
            table = stand_in.in_subspace(table, space)
        return Plan(plan.method, scatter, space, inner, table)


def row_option(tails: str, missing: str) -> str | None:
    """The option, if any, that needs the rows and not only their scatter matrix."""
    if tails not in ("gaussian", "student"):
        raise ValueError(f"tails must be 'gaussian' or 'student'; got {tails!r}.")
    if missing not in ("raise", "infer"):
        raise ValueError(f"missing must be 'raise' or 'infer'; got {missing!r}.")
    if (tails, missing) == ("gaussian", "raise"):
        return None
    return "tails='student'" if tails == "student" else "missing='infer'"


def _choose_method(
    prior: Prior,
    method: str,
    n: float,
    p: int,
    option: str | None = None,
    needs_rows: bool = False,
) -> str:
    """The method to run. An ``option`` must be allowed even if there is no gap to infer."""
    allowed = prior.methods_for(n, p, needs_rows=option is not None)
    if not allowed:
        raise ValueError(f"{prior} cannot take {option}.")
    if method == "auto":
        return prior.methods_for(n, p, needs_rows)[0]
    if method not in allowed:
        raise ValueError(
            f"method must be one of {('auto', *dict.fromkeys(allowed))} for {prior}"
            f"{f' with {option}' if option else ''}; got {method!r}."
        )
    return method


def refuse_vast_table(prior: Prior, method: str, n: float, p: int) -> None:
    """Refuse too many columns at once, where merely reading them could take minutes."""
    if max(n, p) * p > _VAST:
        _require_width(prior, _choose_method(prior, method, n, p), n, p)


def _require_width(prior: Prior, method: str, n: float, p: int) -> None:
    """Refuse more columns than the method takes."""
    limit = prior.most_columns(method, n)
    if p > limit:
        raise ValueError(
            f"There are {p:,} columns, and method={method!r} takes at most {limit:,} "
            "here. Use fewer columns, or transpose the table if its rows are the "
            "variables."
        )


def _check_lengths(prior: Prior, method: str, sampling: Sampling) -> None:
    """Refuse a sampler's settings where no sampler will run."""
    lengths = sampling.draws, sampling.warmup, sampling.chains
    if method == "quadrature" and lengths != (None, None, None):
        sampler = "gibbs" if "gibbs" in prior.methods else "augmented"
        raise ValueError(
            "draws, warmup and chains are for samplers, and this fit uses "
            f"quadrature. Leave them out, or pass method={sampler!r}."
        )
