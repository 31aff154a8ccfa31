"""A rolling out-of-sample test of risk forecasts, and the scores that judge it."""

from collections.abc import Iterable
from functools import partial
from itertools import chain, product
from typing import Any

import numpy as np
import pandas as pd
import scipy

from hiwcov.data.observations import read_observations
from hiwcov.data.tables import read_table, read_vector
from hiwcov.exceptions import warn
from hiwcov.extensions.forecasts import precision_root
from hiwcov.numerics import Array
from hiwcov.numerics.arguments import (
    Seed,
    check_count,
    check_level,
    generator,
)
from hiwcov.study.running import (
    Callables,
    Jobs,
    call,
    integer_seed,
    names_of,
    one_for_each_name,
    read_keys,
    read_names,
    read_sizes,
    reason,
    run_tasks,
)

_FITS_PER_TASK = 50


def backtest(
    returns: Any,
    windows: int | Iterable[int],
    forecasters: Callables,
    *,
    weights: Any = None,
    others: dict[str, Any] | None = None,
    levels: float | Iterable[float] = (0.95, 0.99),
    start: int | None = None,
    refit: int = 1,
    seed: int = 0,
    n_jobs: Jobs = "auto",
    progress: bool = True,
) -> pd.DataFrame:
    """Forecast each day from the days before it, with every forecaster and window.

    Parameters
    ----------
    returns : DataFrame or array
        One row a day, oldest first, and one column an asset. A wholly blank row is
        skipped with a warning.
    windows : int or list of int
        The number of past days that a forecaster sees.
    forecasters : dict of name to callable
        Each maps an array of past returns to a :class:`hiwcov.Posterior`, a
        :class:`GaussianForecast`, or another object with their methods ``covariance``,
        ``value_at_risk`` and ``predictive_log_density``. Seeds and tuples of names work
        as in :func:`simulate`.
    weights : vector, Series or dict, default equal weights
        The portfolio whose Value at Risk is forecast.
    others : dict of name to weights, optional
        More portfolios, judged from the same fits. Each adds its own columns, such as
        ``"hedge loss"`` and ``"hedge var_0.99"``.
    levels : float or list of float
        The confidence levels of the Value at Risk.
    start : int, default the longest window
        The position of the first day to forecast, which all windows share.
    refit : int, default 1
        The number of days for which each forecast is kept.
    seed, n_jobs, progress
        As in :func:`simulate`.

    Returns
    -------
    DataFrame
        Indexed by ``window``, ``forecaster`` and ``day``. It holds the portfolio's
        realised ``loss``; a forecast such as ``var_0.99`` for each level; the
        ``log_score`` of the day's returns; and ``min_variance``, the return of the fully
        invested portfolio of least forecast variance, which is NaN if the covariance
        is singular. Where a forecaster failed its values are NaN, ``error`` holds the
        reason, and a warning counts the days.

    Examples
    --------
    >>> from hiwcov import study
    >>> returns = np.random.default_rng(0).standard_normal((510, 3))
    >>> days = study.backtest(returns, 10, {"t": study.StudentForecast}, n_jobs=1)
    >>> bool(0.02 < (days["loss"] > days["var_0.95"]).mean() < 0.08)
    True
    """
    names = read_names(
        "forecasters", forecasters, "Wrap a prior as lambda X: fit(X, prior)."
    )
    values, labels, _, days = read_observations(
        returns, what="returns", check_table=False
    )[:4]
    days, p = _checked_days(pd.Index(days)), values.shape[1]
    sizes = read_sizes("windows", windows)
    start = max(sizes) if start is None else check_count("start", start, max(sizes))
    if start >= len(values):
        raise ValueError(
            f"The first forecast is for row {start}, but returns has {len(values)} "
            "rows. Use shorter windows, or an earlier start."
        )
    portfolios = {"": np.full(p, 1 / p) if weights is None else weights}
    if others is not None:
        portfolios |= {f"{name} ": others[name] for name in read_keys("others", others)}
    confidences = list(levels) if isinstance(levels, Iterable) else [levels]
    limits = {}
    for prefix, held in portfolios.items():
        portfolios[prefix] = read_vector(held, labels, p, f"{prefix}weights")
        for level in confidences:
            check_level(level)
            limits[f"{prefix}var_{level}"] = portfolios[prefix], level
    fits = range(start, len(values), check_count("refit", refit))
    work = partial(_forecasts, values, limits, check_count("seed", seed, 0))
    tasks = [
        partial(work, *entry, window, fits[k : k + _FITS_PER_TASK])
        for window in sizes
        for entry in forecasters.items()
        for k in range(0, len(fits), _FITS_PER_TASK)
    ]
    rows = dict(chain(*run_tasks(tasks, n_jobs, progress)))
    table = pd.DataFrame(
        map(rows.get, product(sizes, names, range(start, len(values)))),
        pd.MultiIndex.from_product(
            [sizes, pd.CategoricalIndex(names, names), days[start:]],
            names=["window", "forecaster", "day"],
        ),
        [*limits, "log_score", "min_variance", "error"],
    ).astype({"error": "string"})
    for place, (prefix, held) in enumerate(portfolios.items()):
        table.insert(
            place, f"{prefix}loss", np.resize(-values[start:] @ held, len(table))
        )
    for name, errors in table["error"].dropna().groupby("forecaster", observed=True):
        warn(
            f"Forecaster {name!r} failed on {len(errors)} of {len(table) // len(names)} "
            f"forecasts. The first error was {errors.iloc[0]!r}; see the 'error' column."
        )
    return table


def _checked_days(days: pd.Index) -> pd.Index:
    if days.inferred_type == "string":
        raise ValueError(
            "The index of returns is text, whose order need not be that of the days. "
            "Convert it with pandas.to_datetime."
        )
    if not (days.is_monotonic_increasing and days.is_unique):
        raise ValueError(
            "The index of returns must increase, or forecasts would see the future. "
            "Use returns.sort_index(), with one row for each day."
        )
    return days


def _forecasts(
    returns: Array,
    limits: Any,
    seed: int,
    key: Any,
    forecaster: Any,
    window: int,
    fits: range,
) -> list[Any]:
    """A forecaster's rows of the table, each beside its window, name and day."""
    rows: list[Any] = []
    for day in fits:
        future = returns[day : day + fits.step]
        places = list(product([window], names_of(key), range(day, day + len(future))))
        try:
            own_seed = integer_seed(seed, [key], window, day)
            result = call(forecaster, returns[day - window : day], own_seed)
            scores = [
                row
                for forecast in one_for_each_name(key, result)
                for row in _score(forecast, limits, future)
            ]
        except Exception as error:
            scores = [[np.nan] * (len(limits) + 2) + [reason(error)]] * len(places)
        rows += zip(places, scores, strict=True)
    return rows


def _score(forecast: Any, limits: Any, future: Array) -> list[Any]:
    risks = [forecast.value_at_risk(w.copy(), level) for w, level in limits.values()]
    root = precision_root(np.asarray(forecast.covariance()))
    calmest = (
        np.full(future.shape[1], np.nan) if root is None else root @ root.sum(axis=0)
    )
    # Last, so that nothing above can depend on the future.
    log_scores = forecast.predictive_log_density(future.copy())
    if not np.isfinite(risks).all() or np.isnan(log_scores).any():
        raise ValueError("a Value at Risk is not finite, or a log density is NaN")
    pairs = zip(log_scores, future @ calmest / calmest.sum(), strict=True)
    return [[*risks, *pair, None] for pair in pairs]


def coverage_tests(losses: Any, limits: Any, level: float) -> pd.Series:
    """How often losses exceed their Value at Risk, and whether that could be chance.

    Parameters
    ----------
    losses, limits : series of the same days, oldest first
    level : float
        The confidence level of the limits, such as 0.99.

    Returns
    -------
    Series
        The exceedance ``rate``, and the p-values of three likelihood-ratio tests:
        ``kupiec``, that the rate is 1 - level; Christoffersen's ``independence``, that
        an exceedance does not depend on the day before; and his ``conditional``
        coverage, of both at once. The last two are NaN if no day, or every day, follows
        an exceedance.

    Examples
    --------
    >>> tests = coverage_tests([1.0] * 5 + [0.0] * 95, [0.5] * 100, 0.95)
    >>> tests[["rate", "kupiec", "independence"]].round(3).tolist()
    [0.05, 1.0, 0.0]
    """
    check_level(level)
    hits = (_excesses(losses, limits) > 0).astype(int)
    counts = np.bincount(hits, minlength=2)
    pairs = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    expected = np.outer(pairs.sum(axis=1), pairs.sum(axis=0)) / max(len(hits) - 1, 1)
    rate = _deviance(counts, len(hits) * np.array([level, 1 - level]))
    clustering = _deviance(pairs, expected) if pairs.any(axis=1).all() else np.nan
    p_values = scipy.special.chdtrc([1, 1, 2], [rate, clustering, rate + clustering])
    names = ["rate", "kupiec", "independence", "conditional"]
    return pd.Series([hits.mean(), *p_values], names)


def quantile_loss(losses: Any, limits: Any, level: float) -> Array:
    """The pinball loss of each day's Value at Risk. The true quantile minimises its mean.

    Examples
    --------
    >>> quantile_loss([3.0, 0.0], [2.0, 2.0], 0.75).tolist()
    [0.75, 0.5]
    """
    check_level(level)
    excesses = _excesses(losses, limits)
    return excesses * (level - (excesses < 0))


def block_bootstrap_means(
    table: pd.DataFrame, block: int, resamples: int = 2000, seed: Seed = 0
) -> pd.DataFrame:
    """Resample the column means of a time series, by the circular block bootstrap.

    All the columns are resampled on the same days, so a difference between two of them
    is a paired one. Quantiles of the result give confidence intervals.

    Parameters
    ----------
    table : DataFrame
        One row a day, oldest first.
    block : int
        The days in a block: more than the series takes to forget its past.
    resamples, seed

    Returns
    -------
    DataFrame
        One row for each resample, with the columns of ``table``.
    """
    values, labels = read_table(table, "table")
    days = len(values)
    block = check_count("block", block)
    if 2 * block > days:
        raise ValueError(f"{days} days hold fewer than two blocks of {block}.")
    centre = values.mean(axis=0)
    rng = generator(seed)
    sums = np.cumsum(np.vstack([centre, values, values[:block]]) - centre, axis=0)
    totals = np.zeros((check_count("resamples", resamples), len(centre)))
    for filled in range(0, days, block):
        starts = rng.integers(days, size=resamples)
        totals += sums[starts + min(block, days - filled)] - sums[starts]
    return pd.DataFrame(centre + totals / days, columns=labels)


def _excesses(losses: Any, limits: Any) -> Array:
    if len(losses) != len(limits):
        raise ValueError(f"There are {len(losses)} losses but {len(limits)} limits.")
    both = pd.DataFrame({"losses": losses, "limits": limits})
    pair, _ = read_table(both, "The series")
    return pair[:, 0] - pair[:, 1]


def _deviance(observed: Any, expected: Any) -> float:
    return max(2 * float(scipy.special.rel_entr(observed, expected).sum()), 0.0)
