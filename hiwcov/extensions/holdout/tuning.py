"""Bring a rival to its best by cross-validation, on the training rows alone."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy
import sklearn

from hiwcov.extensions.holdout.rivals import Rival
from hiwcov.numerics import Array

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


class _Fold(NamedTuple):
    #: The rows left out, centred on the mean of the others.
    left_out: Array
    #: From a setting to the estimate on the others.
    estimate: Callable[[Any], Array]


def tune(rival: Rival, X: Array, forms: tuple[str, ...] = FORMS) -> dict[str, Forecast]:
    """The forecast of each form, with the choices that best predict left-out rows.

    Settings are tried in order, until two in a row have improved none of the forms.
    """
    best = dict.fromkeys(forms, _Choice(-np.inf, rival.settings[0]))
    # On tables this small, scikit-learn's checks cost more than its estimates.
    with sklearn.config_context(skip_parameter_validation=True):
        if len(rival.settings) > 1 or forms != ("plain",):
            best = _search(rival, X, best)
        estimate = _estimator(rival, X, X)
        settings = {choice.setting for choice in best.values()}
        fits = {setting: estimate(setting) for setting in settings}
    return {
        form: Forecast(X.mean(axis=0), choice.scale * fits[choice.setting], choice.dof)
        for form, choice in best.items()
    }


def _search(rival: Rival, X: Array, best: dict[str, _Choice]) -> dict[str, _Choice]:
    folds = []
    for start in range(min(rival.folds, len(X))):
        is_out = np.arange(len(X)) % rival.folds == start
        kept = X[~is_out]
        folds.append(_Fold(X[is_out] - kept.mean(axis=0), _estimator(rival, kept, X)))
    misses = 0
    for setting in rival.settings:
        choices = _choices(*_left_out(folds, setting), X.shape[1], setting, tuple(best))
        better = {f: c for f, c in choices.items() if c.score > best[f].score}
        best = best | better
        misses = 0 if better else misses + 1
        if misses == _PATIENCE:
            break
    return best


def _estimator(rival: Rival, X: Array, whole: Array) -> Callable[[Any], Array]:
    """The rival's estimate from ``X``, as a function of its setting."""
    centred = X - X.mean(axis=0)
    if not rival.scaled:
        return lambda setting: rival.estimate(centred, setting)
    # Ties can leave a column constant within a fold. It then gets its variance in `whole`.
    varies = np.ptp(X, axis=0) > 0
    variances = whole.var(axis=0, ddof=1)
    scales = X[:, varies].std(axis=0, ddof=1)
    scaled = centred[:, varies] / scales
    block = np.ix_(varies, varies)
    units = np.outer(scales, scales)

    def estimate(setting: Any) -> Array:
        matrix = np.diag(variances)
        matrix[block] = rival.estimate(scaled, setting) * units
        return matrix

    return estimate


def _left_out(folds: list[_Fold], setting: Any) -> tuple[Array, Array]:
    """Each row's squared distance, and the log determinant, under a fit without it."""
    found = [_distances(fold.left_out, fold.estimate(setting)) for fold in folds]
    distances, log_dets = zip(*found, strict=True)
    return np.concatenate(distances), np.repeat(log_dets, list(map(len, distances)))


def _choices(
    d: Array, log_dets: Array, p: int, setting: Any, forms: tuple[str, ...]
) -> dict[str, _Choice]:
    if not np.isfinite(d).all():
        return {}

    def score(scale: Any, dof: Any = np.inf) -> Any:
        densities = _log_density(d / scale, log_dets + p * np.log(scale), p, dof)
        return densities.mean(axis=-1)

    widened = _Choice(score(d.mean() / p), setting, d.mean() / p)
    choices = {"plain": _Choice(score(1.0), setting), "widened": widened}
    if "student" in forms:
        scales = np.median(d) / p * _AROUND_THE_MEDIAN
        scores = score(scales, _DOFS)
        i, j = np.unravel_index(scores.argmax(), scores.shape)
        student = _Choice(scores[i, j], setting, scales[j].item(), _DOFS[i].item())
        choices["student"] = student if student.score > widened.score else widened
    return {form: choices[form] for form in forms}


def _distances(centred: Array, scatter: Array) -> tuple[Array, float]:
    try:
        root = np.linalg.cholesky(scatter)
    except np.linalg.LinAlgError:
        return np.full(len(centred), np.inf), 0.0
    whitened = scipy.linalg.blas.dtrsm(1.0, root, centred.T, lower=True)
    return (whitened**2).sum(axis=0), 2 * np.log(root.diagonal()).sum()


def _log_density(distances: Array, log_det: Any, p: int, dof: Any) -> Array:
    if np.all(np.isinf(dof)):
        return -(distances + log_det + p * np.log(2 * np.pi)) / 2
    gammas = scipy.special.gammaln((dof + p) / 2) - scipy.special.gammaln(dof / 2)
    kernel = (dof + p) * np.log1p(distances / dof)
    return gammas - (kernel + log_det + p * np.log(dof * np.pi)) / 2
