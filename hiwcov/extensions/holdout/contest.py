"""Score priors and rivals on the same splits, and compare them split by split."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from hiwcov.exceptions import ImproperPosteriorError
from hiwcov.extensions.holdout.rivals import RIVALS
from hiwcov.extensions.holdout.tables import Split, split, training_sizes
from hiwcov.extensions.holdout.tuning import Forecast, tune
from hiwcov.fitting import fit
from hiwcov.numerics import Array
from hiwcov.posterior import LOSSES

Case = tuple[str, str]
Scores = Iterator[tuple[str, str, float, float]]
_CASE = ["table", "size"]


def make_splits(
    tables: Mapping[str, pd.DataFrame], count: int, most_columns: int, seed: int
) -> dict[Case, list[Split]]:
    """``count`` splits of each table at each of its two training sizes."""
    splits = {}
    for name, table in tables.items():
        values, p = table.to_numpy(float), min(table.shape[1], most_columns)
        for size, rows in training_sizes(len(values), p).items():
            keys = (f"{name}, {size}, {index}" for index in range(count))
            splits[name, size] = [split(values, rows, p, key, seed) for key in keys]
    return splits


def score_rivals(splits: Mapping[Case, list[Split]], n_jobs: int = -1) -> pd.DataFrame:
    """The mean log density of the test rows, and the squared error of the correlations.

    There is a row for each table, size, split, estimator and form. The forms are
    ``"plain"``, ``"widened"`` and ``"student"``.
    """
    return _run(_rival_scores, splits, n_jobs)


def score_priors(
    splits: Mapping[Case, list[Split]],
    entries: Mapping[str, Mapping[str, Any]],
    n_jobs: int = -1,
) -> pd.DataFrame:
    """As :func:`score_rivals`, for named sets of arguments to :func:`hiwcov.fit`.

    An entry with ``scaled=True`` sees what the rivals do: filled gaps and scaled columns.
    The others infer the gaps. The forms are the plug-ins ``"frobenius"`` and ``"stein"``,
    and ``"predictive"``. A fit that is refused as improper scores NaN.
    """
    return _run(lambda part: _prior_scores(part, entries), splits, n_jobs)


def lead(ours: pd.Series, rivals: pd.Series) -> pd.DataFrame:
    """How far one estimator is ahead of the best rival, where higher scores are better.

    ``ours`` is indexed by table, size and split, and ``rivals`` by estimator and form too.
    The best rival of a case is chosen in hindsight, by its mean over the splits. The
    result has the mean ``lead``, its paired standard error ``se``, and that ``rival``.
    """
    rows = {}
    for case, scores in rivals.groupby(_CASE, sort=False):
        by_split = scores.droplevel(_CASE).unstack(["estimator", "form"])
        best = by_split.mean(skipna=False).idxmax()
        gaps = ours.xs(case, level=_CASE) - by_split[best]
        rows[case] = gaps.mean(skipna=False), gaps.sem(skipna=False), best[0]
    index = pd.MultiIndex.from_tuples(rows, names=_CASE)
    return pd.DataFrame(list(rows.values()), index, ["lead", "se", "rival"])


def fill_gaps(X: Array) -> Array:
    """What the rivals see: each gap predicted from the other columns."""
    if not np.isnan(X).any():
        return X
    mean, scales = np.nanmean(X, axis=0), np.nanstd(X, axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        imputer = IterativeImputer(max_iter=3, skip_complete=True)
        return imputer.fit_transform((X - mean) / scales) * scales + mean


def _run(
    score: Callable[[Split], Scores], splits: Mapping[Case, list[Split]], n_jobs: int
) -> pd.DataFrame:
    def rows(case: Case, index: int, part: Split) -> list[tuple[Any, ...]]:
        return [(*case, index, *row) for row in score(part)]

    results = Parallel(n_jobs)(
        delayed(rows)(case, index, part)
        for case, parts in splits.items()
        for index, part in enumerate(parts)
    )
    levels = [*_CASE, "split", "estimator", "form"]
    columns = [*levels, "log_density", "correlation_error"]
    return pd.DataFrame(sum(results, []), columns=columns).set_index(levels)


def _rival_scores(part: Split) -> Scores:
    X = fill_gaps(part.train)
    for name, rival in RIVALS.items():
        for form, forecast in tune(rival, X).items():
            yield name, form, *_judge(forecast, part)


def _prior_scores(part: Split, entries: Mapping[str, Mapping[str, Any]]) -> Scores:
    for name, entry in entries.items():
        try:
            scores = _fit_and_judge(part, **entry)
        except ImproperPosteriorError:
            scores = dict.fromkeys([*LOSSES, "predictive"], (np.nan, np.nan))
        yield from ((name, form, *pair) for form, pair in scores.items())


def _fit_and_judge(
    part: Split, scaled: bool = False, **options: Any
) -> dict[str, tuple[float, float]]:
    X = fill_gaps(part.train) if scaled else part.train
    mean, scales = np.nanmean(X, axis=0), X.std(axis=0) if scaled else np.ones(len(X.T))
    missing = "infer" if np.isnan(X).any() else "raise"
    quiet: dict[str, Any] = {"diagnose": False, "progress": False}
    posterior = fit(X / scales, seed=part.seed, missing=missing, **quiet, **options)
    units = np.outer(scales, scales)
    scores = {
        loss: _judge(Forecast(mean, posterior.covariance(loss) * units), part)
        for loss in LOSSES
    }
    densities = posterior.predictive_log_density(part.test / scales)
    return scores | {"predictive": (densities.mean() - np.log(scales).sum(), np.nan)}


def _judge(forecast: Forecast, part: Split) -> tuple[float, float]:
    deviations = np.sqrt(forecast.scatter.diagonal())
    errors = forecast.scatter / np.outer(deviations, deviations) - part.correlation
    pairs = np.triu_indices_from(errors, 1)
    return forecast.log_density(part.test).mean(), np.mean(errors[pairs] ** 2)
