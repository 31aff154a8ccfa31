"""Did the chains converge?"""

import math
from typing import Any

import numpy as np

from hiwcov.model.prior import Inference
from hiwcov.numerics import Array
from hiwcov.numerics.memory import batches

# The thresholds of Vehtari et al. (2021), as ArviZ recommends them.
_LARGEST_R_HAT = 1.01
_SMALLEST_ESS = 400
_FEWEST_DRAWS = 4
_MOST_COLUMNS = 100


def chain_table(inference: Inference, columns: Any) -> Any:
    """Mean, Monte Carlo error, ESS and R-hat of each monitored quantity.

    ``columns`` names the columns that the chains describe. At most a hundred, evenly
    spread, stand for all, since diagnosing more would cost more than the sampling.
    """
    import pandas as pd

    names = []
    series = []
    for name, draws in inference.monitored.items():
        if draws.ndim == 2:
            names.append(name)
            series.append(draws)
            continue
        keys = columns if inference.by_column else range(draws.shape[-1])
        for j in range(0, len(keys), math.ceil(len(keys) / _MOST_COLUMNS)):
            names.append(f"{name}[{keys[j]}]")
            series.append(draws[..., j])
    parts = batches(len(series), 8 * series[0].size)  # ArviZ makes several copies
    rows = np.concatenate([_summarise(np.array(series[part])) for part in parts])
    headings = ["mean", "mcse_mean", "ess_bulk", "ess_tail", "r_hat"]
    return pd.DataFrame(rows, names, headings)


def _summarise(stacked: Array) -> Array:
    from arviz_stats.base import array_stats  # slow to load

    rows = np.full((len(stacked), 5), np.nan)
    rows[:, 0] = stacked.mean(axis=(1, 2))
    chains, length = stacked.shape[1:]
    if length < _FEWEST_DRAWS:
        return rows
    with np.errstate(divide="ignore", invalid="ignore"):  # a chain that never moved
        rows[:, 1] = array_stats.mcse(stacked)
        rows[:, 2] = array_stats.ess(stacked)
        rows[:, 3] = array_stats.ess(stacked, method="tail", prob=(0.05, 0.95))
        if chains > 1:
            rows[:, 4] = array_stats.rhat(stacked)
    return rows


def convergence_problem(table: Any, has_better_method: bool) -> str | None:
    """What is wrong with the chains that ``table`` describes, if anything."""
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1).fillna(0)
    problems = []
    if ess.min() < _SMALLEST_ESS:
        problems.append(
            f"the effective sample size of {ess.idxmin()} is {ess.min():.0f} (it "
            f"should reach {_SMALLEST_ESS})"
        )
    if table["r_hat"].max() > _LARGEST_R_HAT:
        problems.append(
            f"R-hat of {table['r_hat'].idxmax()} is {table['r_hat'].max():.3f} (it "
            f"should stay below {_LARGEST_R_HAT})"
        )
    if not problems:
        return None
    advice = "Raise draws= and warmup="
    if has_better_method:
        advice += ", or leave those and chains= out and use method='auto'"
    return f"The chains may not have converged: {' and '.join(problems)}. {advice}."
