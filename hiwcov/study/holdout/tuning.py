"""Bring a rival to its best by cross-validation, on the training rows alone."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from hiwcov.numerics.types import Array
from hiwcov.study.holdout.rivals import Rival

#: A rival's forms: as it comes, times a tuned number, and with tuned Student-t tails too.
FORMS = ("plain", "widened", "student")
_DOFS = np.array([1.0, 2, 3, 4, 6, 9, 15, 30, 60])[:, None, None]
_AROUND_THE_MEDIAN = np.geomspace(0.4, 2.5, 25)[:, None]
_PATIENCE = 2


class Forecast(NamedTuple):
    """A Gaussian or Student-t distribution for a new row."""

    mean: Array
    scatter: Array
    dof: float = np.inf

    def log_density(self, rows: Array) -> Array:
        """The log density of each row; -inf unless the scatter is positive definite."""
        distances, log_det = _distances(rows - self.mean, self.scatter)
        return _log_density(distances, log_det, len(self.mean), self.dof)


class _Choice(NamedTuple):
    score: float
    setting: Any
    scale: float = 1.0
    dof: float = np.inf


def tune(rival: Rival, X: Array, forms: tuple[str, ...] = FORMS) -> dict[str, Forecast]:
    """The forecast of each form, with the choices that best predict left-out rows.

    Settings are tried in order, until two in a row have improved none of the forms.
    """
    best = dict.fromkeys(forms, _Choice(-np.inf, rival.settings[0]))
    misses, nothing_to_choose = 0, len(rival.settings) == 1 and forms == ("plain",)
    for setting in () if nothing_to_choose else rival.settings:
        choices = _choices(*_left_out(rival, setting, X), X.shape[1], setting)
        better = {
            f: c for f, c in choices.items() if f in best and c.score > best[f].score
        }
        best |= better
        misses = 0 if better else misses + 1
        if misses == _PATIENCE:
            break
    settings = {choice.setting for choice in best.values()}
    fits = {setting: _estimate(rival, setting, X, X) for setting in settings}
    return {
        form: Forecast(X.mean(axis=0), choice.scale * fits[choice.setting], choice.dof)
        for form, choice in best.items()
    }


def _estimate(rival: Rival, setting: Any, X: Array, whole: Array) -> Array:
    centred = X - X.mean(axis=0)
    if not rival.scaled:
        return rival.estimate(centred, setting)
    # Ties can leave a column constant within a fold. It then gets its variance in `whole`.
    varies = np.ptp(X, axis=0) > 0
    scales = X[:, varies].std(axis=0, ddof=1)
    estimate = np.diag(whole.var(axis=0, ddof=1))
    inner = rival.estimate(centred[:, varies] / scales, setting)
    estimate[np.ix_(varies, varies)] = inner * np.outer(scales, scales)
    return estimate


def _left_out(rival: Rival, setting: Any, X: Array) -> tuple[Array, Array]:
    """Each row's squared distance, and the log determinant, under a fit without it."""
    folds = np.arange(len(X)) % rival.folds
    distances, log_dets = np.empty(len(X)), np.empty(len(X))
    for fold in np.unique(folds):
        out, kept = folds == fold, X[folds != fold]
        estimate = _estimate(rival, setting, kept, X)
        distances[out], log_dets[out] = _distances(X[out] - kept.mean(axis=0), estimate)
    return distances, log_dets


def _choices(d: Array, log_dets: Array, p: int, setting: Any) -> dict[str, _Choice]:
    if not np.isfinite(d).all():
        return {}

    def score(scale: Any, dof: Any = np.inf) -> Any:
        return _log_density(d / scale, log_dets + p * np.log(scale), p, dof).mean(
            axis=-1
        )

    widened = _Choice(score(d.mean() / p), setting, d.mean() / p)
    scales = np.median(d) / p * _AROUND_THE_MEDIAN
    scores = score(scales, _DOFS)
    i, j = np.unravel_index(scores.argmax(), scores.shape)
    student = _Choice(scores[i, j], setting, scales[j].item(), _DOFS[i].item())
    return {
        "plain": _Choice(score(1.0), setting),
        "widened": widened,
        "student": student if student.score > widened.score else widened,
    }


def _distances(centred: Array, scatter: Array) -> tuple[Array, float]:
    try:
        root = np.linalg.cholesky(scatter)
    except np.linalg.LinAlgError:
        return np.full(len(centred), np.inf), 0.0
    whitened = scipy.linalg.solve_triangular(root, centred.T, lower=True)
    return (whitened**2).sum(axis=0), 2 * np.log(root.diagonal()).sum()


def _log_density(distances: Array, log_det: Any, p: int, dof: Any) -> Array:
    if np.all(np.isinf(dof)):
        return -(distances + log_det + p * np.log(2 * np.pi)) / 2
    gammas = scipy.special.gammaln((dof + p) / 2) - scipy.special.gammaln(dof / 2)
    kernel = (dof + p) * np.log1p(distances / dof)
    return gammas - (kernel + log_det + p * np.log(dof * np.pi)) / 2
