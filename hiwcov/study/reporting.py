"""Risks, and paired comparisons of estimators, from the losses of a study."""

from typing import Any

import numpy as np
import pandas as pd

from hiwcov.data.labels import listed
from hiwcov.numerics.arguments import check_flags

_CELL = ["matrix", "n", "estimator", "loss"]
_KEY = [*_CELL, "replicate"]


def risks(losses: pd.DataFrame, *, skip_failures: bool = False) -> pd.DataFrame:
    """Average the losses from :func:`simulate`.

    Parameters
    ----------
    losses : DataFrame
    skip_failures : bool, default False
        A risk is NaN if any of its replicates failed, since failures seldom strike at
        random. True averages the others instead.

    Returns
    -------
    DataFrame
        Indexed by matrix, n, estimator and loss, with the ``risk``, its standard
        error ``se``, the losses' ``sd``, and counts of ``replicates`` and ``failures``.
        If ``losses`` has the column ``unsettled``, so has this.
    """
    check_flags(skip_failures=skip_failures)
    check_losses(losses)
    cells = losses.groupby(_CELL, observed=True)
    values = cells["value"]
    table = values.agg(risk="mean", se="sem", sd="std", replicates="size")
    table["failures"] = table["replicates"] - values.count()
    # pandas' compensated sum can turn several infinite losses into NaN.
    table.loc[values.max() == np.inf, "risk"] = np.inf
    if not skip_failures:
        table.loc[table["failures"] > 0, ["risk", "se", "sd"]] = np.nan
    if "unsettled" in losses:  # it has gaps if a settled study was joined to this one
        table["unsettled"] = cells["unsettled"].any()
    return table


def compare(losses: pd.DataFrame, a: Any, b: Any) -> pd.DataFrame:
    """The risk of estimator ``a`` less that of ``b``, paired by data set.

    Both saw the same data sets, so the difference is usually known far better than
    the errors of the two risks suggest.

    Parameters
    ----------
    losses : DataFrame
        From :func:`simulate`.
    a, b : names of estimators

    Returns
    -------
    DataFrame
        Indexed by matrix, n and loss, with the ``difference``, which is negative where
        ``a`` is better, its standard error ``se``, and the number of ``replicates``
        that both were given. The difference is infinite if one risk is, and NaN if
        both are or if a replicate failed. If ``losses`` has the column ``unsettled``, so
        has this, and it is True where either risk is.

    Examples
    --------
    >>> from hiwcov import study
    >>> rivals = {"mle": study.mle, "shrunk": lambda X: 0.7 * study.mle(X)}
    >>> losses = study.simulate({"I": np.eye(3)}, 10, rivals, n_jobs=1)
    >>> gain = study.compare(losses, "shrunk", "mle").loc["I", 10, "frobenius"]
    >>> bool(gain["difference"] < -3 * gain["se"])
    True
    """
    check_losses(losses, estimator=a)
    check_losses(losses, estimator=b)
    both = losses[losses["estimator"].isin([a, b])]
    cells = both.groupby(["matrix", "n", "loss"], observed=True)
    rows = [paired(cell, a, b) for _, cell in cells]
    table = pd.DataFrame(rows, cells.size().index, ["difference", "se", "replicates"])
    if "unsettled" in losses:
        table["unsettled"] = cells["unsettled"].any()
    return table


def paired(losses: pd.DataFrame, a: Any, b: Any) -> tuple[float, float, int]:
    """The mean difference in one cell, its error, and the replicates in common."""
    first, second = (
        losses[losses["estimator"].isin([name])].set_index("replicate")["value"]
        for name in (a, b)
    )
    gaps = (first - second)[first.index.intersection(second.index)]
    with np.errstate(invalid="ignore"):  # infinite losses
        return gaps.mean(skipna=False), gaps.sem(skipna=False), len(gaps)


def check_losses(losses: Any, **wanted: Any) -> None:
    """Require a table from ``simulate``, with each ``wanted`` name in its column."""
    if not {*_KEY, "value"} <= set(getattr(losses, "columns", [])):
        raise TypeError(
            "losses must be the DataFrame that study.simulate returns, with the "
            f"columns {[*_KEY, 'value']}."
        )
    if repeated := losses.loc[losses.duplicated(_KEY), "estimator"].unique().tolist():
        raise ValueError(
            f"losses has the same replicate twice for {listed(map(repr, repeated))}. To "
            "add data sets to a study, give the second part other numbers, such as "
            "replicates=range(100, 200). To add an estimator, run only the new one."
        )
    for column, name in wanted.items():
        if name not in (known := losses[column].unique().tolist()):
            raise ValueError(f"losses has no {column} {name!r}; it has {known}.")
