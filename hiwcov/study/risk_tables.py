"""Tables of risks, for a notebook, a console or a paper."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from hiwcov.data.labels import listed
from hiwcov.exceptions import warn
from hiwcov.study.layout import ROUNDING, heading, with_error
from hiwcov.study.reporting import check_losses, paired, risks

_UNSETTLED = "the chains behind this risk have not settled"
_CROSS_MEANS = "marked for the reason that the caption gives"
#: What stands before a risk ("✗", "?", both or neither), the risk, and its rank.
Cell = tuple[str, str, int]
_BEST, _TIED, _WORSE = range(3)

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': r'\texttt{"}',
    "–": "--",
    "—": "---",
    "−": "$-$",
    "∞": r"$\infty$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "≈": r"$\approx$",
    "✗": r"$\times$",
}
# What pdfLaTeX lacks in its default fonts.
_NOT_IN_PDFLATEX = "[^\n -~°±²³µ·¹À-ÏÑ-Ýß-ïñ-ýÿČčŁłŒœŘřŠšŽž‘’“”]"


def risk_table(
    losses: pd.DataFrame,
    loss: Any,
    crossed: Collection[tuple[Any, ...]] = (),
    cross_means: str = _CROSS_MEANS,
) -> "RiskTable":
    """The risks under one loss, laid out as the paper's tables.

    There is a row for each n and true matrix, and a column for each estimator. The
    least risk of a row is bold. A dagger marks those that a two-sided paired t test
    at the 5% level cannot tell from it, with no allowance for the number of tests.
    A cell is ∞ if a loss was infinite, "failed" if a replicate failed, and a dash if
    the estimator was not run there. A question mark stands before a risk whose chains
    :func:`simulate` found unsettled. The legend explains each mark that occurs.

    Parameters
    ----------
    losses : DataFrame
        From :func:`simulate`. Select its rows to choose the table's rows and columns.
    loss : name of a loss
    crossed : collection of (n, matrix, estimator)
        Cells to mark with ✗.
    cross_means : str
        What the legend says of ✗. By default it refers to your caption.

    Returns
    -------
    table
        It shows in a notebook and prints as text. Its ``to_latex()`` returns a
        ``tabular`` that needs no package. For the numbers, use :func:`risks`.

    Examples
    --------
    >>> from hiwcov import study
    >>> rivals = {"mle": study.mle, "R&D": lambda X: 0.7 * study.mle(X)}
    >>> losses = study.simulate({"I": np.eye(3)}, 10, rivals, n_jobs=1)
    >>> "MLE & R\\\\&D" in study.risk_table(losses, "frobenius").to_latex()
    True
    """
    check_losses(losses, loss=loss)
    losses = losses[losses["loss"] == loss]
    estimators = _in_order(losses["estimator"])
    groups = dict(list(losses.groupby(["n", "matrix"], observed=True)))
    rows = []
    for n in sorted(losses["n"].unique()):
        label = str(n)  # shown only where it changes
        for matrix in _in_order(losses["matrix"]):
            if (n, matrix) in groups:
                found = dict(_cells(groups[n, matrix], crossed))
                cells = [found.get(name, ("", "–", _WORSE)) for name in estimators]
                rows.append((label, str(matrix), cells))
                label = ""
    return RiskTable([heading(name) for name in estimators], rows, cross_means)


def _cells(losses: pd.DataFrame, crossed: Any) -> Iterator[tuple[Any, Cell]]:
    """Each estimator's cell, from the losses at one matrix and n."""
    found = risks(losses)
    finite = found["risk"][np.isfinite(found["risk"])]
    for (matrix, n, name, _), cell in found.iterrows():
        rank = _WORSE
        if len(found) > 1 and np.isfinite(cell["risk"]):
            difference, se, count = paired(losses, name, finite.idxmin()[2])
            if cell["risk"] - finite.min() <= ROUNDING * abs(cell["risk"]):
                rank = _BEST
            elif not abs(difference) > stdtrit(count - 1, 0.975) * se:
                rank = _TIED
        flags = "✗" * ((n, matrix, name) in crossed) + "?" * cell.get("unsettled", 0)
        yield name, (flags, with_error(cell["risk"], cell["se"]), rank)


def _in_order(names: pd.Series) -> list[Any]:
    """In the order of their categories, as ``simulate`` gives them, or as they come."""
    return (
        (names.sort_values() if names.dtype == "category" else names).unique().tolist()
    )


@dataclass(frozen=True, repr=False)
class RiskTable:
    """What :func:`risk_table` returns."""

    _headings: list[str]
    _rows: list[tuple[str, str, list[Cell]]]
    _cross_means: str

    def to_latex(self) -> str:
        """A ``tabular``, below a comment that explains its marks for the caption.

        A note on unsettled chains is printed in the table itself, as its last line.
        """
        ranks = r"\textbf{%s}", r"%s\rlap{$^\dagger$}", "%s"
        lines = self._lines(_latex, ranks)
        lines[0][0] = "$n$"
        latex = f"% {self._legend(_latex, 'Bold', 'Dagger')}\n"
        latex += r"\begin{tabular}{rl" + "r" * len(self._headings) + "}\n"
        for line in lines:
            latex += "\\hline\n" * bool(line[0]) + " & ".join(line) + " \\\\\n"
        latex += "\\hline\n"
        if self._has("?"):
            span = rf"\multicolumn{{{len(lines[0])}}}{{l}}"
            latex += span + f"{{\\footnotesize ?: {_UNSETTLED}.}} \\\\\n"
        if rare := sorted(set(re.findall(_NOT_IN_PDFLATEX, latex))):
            warn(
                f"pdfLaTeX may lack {listed(map(ascii, rare))} in these labels. Rename "
                "them, or compile with LuaLaTeX and a font that has those characters."
            )
        return latex + "\\end{tabular}\n"

    def __repr__(self) -> str:
        lines = self._lines(_plain, ("%s *", "%s ~", "%s  "))
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        padded = ["  ".join(map(str.rjust, line, widths)).rstrip() for line in lines]
        return "\n".join([*padded, self._legend(_plain, "*", "~")])

    def _repr_html_(self) -> str:
        flag = "<mark>%s</mark>"
        head, *rows = self._lines(escape, ("<strong>%s</strong>", "%s†", "%s"), flag)
        body = "".join(
            f"<tr><th>{n}</th><th>{matrix}</th><td>{'</td><td>'.join(cells)}</td></tr>\n"
            for n, matrix, *cells in rows
        )
        legend = self._legend(escape, "<strong>Bold</strong>", "†", flag)
        # The last two classes stop MathJax from typesetting a label such as "$a$".
        return (
            '<div class="book-table tex2jax_ignore mathjax_ignore">\n'
            f'<table class="dataframe">\n<thead><tr><th>{"</th><th>".join(head)}</th>'
            f"</tr></thead>\n<tbody>\n{body}</tbody>\n</table>\n"
            f"<p><small>{legend}</small></p>\n</div>"
        )

    def _lines(
        self, spell: Callable[[str], str], ranks: tuple[str, ...], flag: str = "%s"
    ) -> list[list[str]]:
        """The headings and the rows, in a language's forms of the ranks and of a flag."""

        def written(flags: str, text: str, rank: int) -> str:
            words = [flag % spell(each) for each in flags]
            return ranks[rank] % " ".join([*words, spell(re.sub("^-", "−", text))])

        lines = [
            ["n", spell("Σ"), *(written("", name, _WORSE) for name in self._headings)]
        ]
        for n, matrix, cells in self._rows:
            lines.append([n, spell(matrix), *(written(*cell) for cell in cells)])
        return lines

    def _legend(
        self, spell: Callable[[str], str], best: str, tied: str, flag: str = "%s"
    ) -> str:
        legend = (
            f"Risks, with standard errors in brackets. {best}: the least in its row. "
            f"{tied}: cannot be told from the least by a paired t test at the 5% level."
        )
        for sign, meaning in ("✗", self._cross_means), ("?", _UNSETTLED):
            if self._has(sign):
                legend += f" {flag % spell(sign)}: {spell(meaning)}."
        return legend

    def _has(self, sign: str) -> bool:
        return any(sign in cell[0] for _, _, cells in self._rows for cell in cells)


def _plain(text: str) -> str:
    """Our own symbols in ASCII, which any console prints."""
    return (
        "Sigma"
        if text == "Σ"
        else text.replace("∞", "inf").translate(str.maketrans("✗–−", "x--"))
    )


def _latex(text: str) -> str:
    """``text`` as LaTeX that prints it."""
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    # Two hyphens would make a dash.
    parts = re.split("(?<=-)(?=-)", text)
    return "{}".join("".join(map(_latex_character, part)) for part in parts)


def _latex_character(character: str) -> str:
    if character in "&%$#_{}":
        return "\\" + character
    if character in "<>|":
        return f"${character}$"
    if character in "[*`":  # so that they neither continue a \\ nor form a ligature
        return "{" + character + "}"
    if character in "₀₁₂₃₄₅₆₇₈₉":
        return f"$_{unicodedata.digit(character)}$"
    if character in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ":
        name = unicodedata.name(character).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.lower() if character.islower() else name.title()}$"
    return _LATEX.get(character, character)
