"""The paper's true matrices, the risks that it printed, and how ours are compared."""

from importlib.resources import files
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hiwcov.data.labels import listed
from hiwcov.exceptions import warn
from hiwcov.numerics import Array
from hiwcov.numerics.arguments import check_flags
from hiwcov.study.reporting import risks

_PUBLISHED_REPLICATES = 100
_PUBLISHED_DELTA = 2.0
_PUBLISHED_UPPER = 1e6
_ROUNDING_VARIANCE = 0.01**2 / 12  # risks are printed to two decimals


def givens_rotation(angles: ArrayLike, p: int) -> Array:
    """The product G₁₂ G₁₃ … G₁ₚ G₂₃ … of plane rotations, with +sin θ at (i, j).

    Examples
    --------
    >>> givens_rotation([np.pi / 2], 2).round().tolist()
    [[0.0, 1.0], [-1.0, 0.0]]
    """
    planes = list(combinations(range(p), 2))
    angles = np.asarray(angles, dtype=float)
    if angles.shape != (len(planes),):
        raise ValueError(f"p = {p} needs {len(planes)} angles; got {angles.size}.")
    rotation = np.eye(p)
    for plane, angle in zip(planes, angles, strict=True):
        cos = np.cos(angle)
        sin = np.sin(angle)
        rotation[:, plane] = rotation[:, plane] @ np.array([[cos, sin], [-sin, cos]])
    return rotation


def paper_matrices(
    *, flip_sign: bool = False, transpose: bool = False, open_ends: bool = False
) -> dict[str, Array]:
    """The matrices A, B, B1, B2, C, C1 and C2, which follow Daniels and Kass.

    The paper does not state its Givens convention. The default is Σ = P Λ Pᵀ with P
    from :func:`givens_rotation`, as in the R package spBayes.

    Parameters
    ----------
    flip_sign : bool
        Put -sin θ at (i, j).
    transpose : bool
        Use Pᵀ Λ P.
    open_ends : bool
        Leave ±π/4 themselves out of the evenly spaced angles of B2 and C2.

    Examples
    --------
    >>> np.diag(paper_matrices()["C1"]).round(3).tolist()
    [0.154, 0.613, 0.524, 0.32, 0.762]
    """
    check_flags(flip_sign=flip_sign, transpose=transpose, open_ends=open_ends)
    spaced = np.linspace(-1, 1, 12)[1:-1] if open_ends else np.linspace(-1, 1, 10)
    quarter_turn = -np.pi / 4 if flip_sign else np.pi / 4
    matrices = {"A": np.eye(5)}
    for name, powers in {"B": [0, 1, 2, 3, 4], "C": [0, 1, 2, 10, 20]}.items():
        eigenvalues = 0.75 ** np.array(powers)
        matrices[name] = np.diag(eigenvalues)
        for suffix, fractions in {"1": np.ones(10), "2": spaced}.items():
            rotation = givens_rotation(quarter_turn * fractions, 5)
            root = (rotation.T if transpose else rotation) * np.sqrt(eigenvalues)
            matrices[name + suffix] = root @ root.T
    return matrices


def published_risks() -> pd.DataFrame:
    """The 210 cells of the paper's Tables 1 to 4, as printed."""
    with (files("hiwcov.study") / "published_risks.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, comment="#")


def compare_with_published(
    losses: pd.DataFrame,
    table_1_loss: str = "diagonal",
    *,
    delta: float = _PUBLISHED_DELTA,
    upper: float = _PUBLISHED_UPPER,
    ours_alone: bool = False,
) -> pd.DataFrame:
    """Set each published cell that ``losses`` covers beside our risk, with a verdict.

    A cell agrees if the two differ by at most three standard errors. The error
    combines ours, theirs (our standard deviation over √100, since some printed errors
    are themselves in doubt) and their rounding.

    Parameters
    ----------
    losses : DataFrame
        From :func:`simulate`, with the names of :func:`paper_matrices`,
        :func:`paper_estimators` and ``LOSSES``.
    table_1_loss : {"diagonal", "frobenius"}
        The loss to compare Table 1 with. The paper states the Frobenius loss, but the
        table agrees with the diagonal one.
    delta, upper
        The δ and b that the estimators used. The paper has no cell for Models 1 and 2
        at another δ, nor for D&K at another b.
    ours_alone : bool, default False
        Keep our risk where the paper has no such cell, with the published values and
        the verdict missing. Tables 3 and 4 then take the smallest n, as the paper's do.
        Estimators of your own join every table; otherwise they are left out, with a
        warning.

    Returns
    -------
    DataFrame
        One row for each cell: ``published``, ``published_se``, the columns of
        :func:`risks`, the standardised difference ``z``, and ``agrees``.
    """
    if table_1_loss not in ("diagonal", "frobenius"):
        raise ValueError(
            f"table_1_loss must be 'diagonal' or 'frobenius'; got {table_1_loss!r}."
        )
    names = {"risk": "published", "se": "published_se"}
    printed = published_risks().rename(columns=names)
    printed.loc[printed["table"] == 1, "loss"] = table_1_loss
    columns = printed[["table", "loss", "estimator"]].drop_duplicates()
    if delta != _PUBLISHED_DELTA:
        printed = printed[~printed["estimator"].str.startswith("model")]
    if upper != _PUBLISHED_UPPER:
        printed = printed[~printed["estimator"].str.startswith("dk")]
    ours = risks(losses).reset_index()
    rivals = ours.loc[~ours["estimator"].isin(columns["estimator"]), "estimator"]
    rivals = rivals.drop_duplicates().astype(object)
    if ours_alone:
        tables = columns[["table", "loss"]].drop_duplicates()
        columns = pd.concat([columns, tables.merge(rivals, how="cross")])
        cells = _with_ours_alone(printed, columns, ours)
    else:
        cells = printed.merge(ours)
    if cells.empty:
        raise ValueError(
            "No matrix, n, estimator and loss here is a cell of the paper's tables; "
            "see published_risks() for their names."
        )
    if len(rivals) and not ours_alone:
        warn(
            f"The paper has no cells for {listed(map(repr, rivals))}, so they are left "
            "out. Pass ours_alone=True to keep them, or use study.risk_table."
        )
    theirs = cells["sd"] ** 2 / _PUBLISHED_REPLICATES + _ROUNDING_VARIANCE
    error = np.sqrt(cells["se"] ** 2 + theirs)
    cells["z"] = (cells["risk"] - cells["published"]) / error
    cells["agrees"] = cells["z"].abs() <= 3
    if ours_alone:
        is_ours_alone = cells["published"].isna()
        cells["agrees"] = cells["agrees"].astype("boolean").mask(is_ours_alone)
    return cells


def _with_ours_alone(
    printed: pd.DataFrame, columns: pd.DataFrame, ours: pd.DataFrame
) -> pd.DataFrame:
    """Our risks in the order of the paper's tables, beside the printed ones if any."""
    rows = ours[["n", "matrix"]].drop_duplicates().sort_values(["n", "matrix"])
    cells = rows.merge(columns, how="cross").merge(printed, how="left").merge(ours)
    eigenvalue_sizes = [ours["n"].min(), *printed.loc[printed["table"] > 2, "n"]]
    cells = cells[(cells["table"] <= 2) | cells["n"].isin(eigenvalue_sizes)]
    return cells.sort_values("table", kind="stable", ignore_index=True)
