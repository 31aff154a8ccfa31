"""Have a study's chains settled?

Cut a data set's draws into ten stretches. If they are worth m independent draws, about
9/m of their variance lies between the stretches' means. In a chain that is frozen, still
drifting or only a few draws long, nearly all of it does. One chain gives a noisy m, so a
risk is judged by the median over its data sets.

A mode that no chain finds goes unseen, and so does a sampler that settles on the wrong
distribution.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from hiwcov.data.labels import listed
from hiwcov.exceptions import ConvergenceWarning, warn
from hiwcov.numerics import Array

_STRETCHES = 10
_LEAST_WORTH = 20
# The watched quantities are free of units, so a smaller variance than this is rounding.
_FROZEN = 1e-20


def worth(watched: Iterable[Array]) -> Array:
    """The number of independent draws that each data set's slowest quantity is worth.

    Each array has the shape (data set, draw, ...), with the chains one after another.
    """
    series = np.concatenate([np.atleast_3d(each).mT for each in watched], axis=1)
    stretches = np.array_split(series, min(_STRETCHES, series.shape[-1]), axis=-1)
    between = np.var([each.mean(axis=-1) for each in stretches], axis=0)
    shares = (between + _FROZEN) / (series.var(axis=-1) + _FROZEN)
    return (len(stretches) - 1) / shares.max(axis=-1)


def mark(losses: pd.DataFrame, worths: pd.Series) -> None:
    """Add the column ``unsettled`` and warn, if any risk's chains are worth too little."""
    risks = [losses[column] for column in ("matrix", "n", "estimator")]
    typical = worths.groupby(risks, observed=True).transform("median")
    if typical.min() < _LEAST_WORTH:
        losses["unsettled"] = typical < _LEAST_WORTH
        names = losses.loc[losses["unsettled"], "estimator"].unique()
        matrix, n = losses.loc[typical.idxmin(), ["matrix", "n"]]
        warn(
            f"The chains of {listed(map(repr, names))} have not settled, so the risks "
            f"marked 'unsettled' may be wrong. On {matrix!r} at n = {n}, the draws for a "
            f"typical data set are worth at most {typical.min():.0f} independent ones, "
            f"and {_LEAST_WORTH} are needed. Raise draws= and warmup=, and do not use "
            "method='gibbs'. check_chains=False turns this check off.",
            ConvergenceWarning,
        )
