"""Tables of risks mark what a paired test supports, and keep labels as text."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hiwcov import study

NOISE = np.random.default_rng(0).standard_normal((3, 40))
AWKWARD = [
    "D&K",
    "[50%] of #1_a",
    "*{x}~^\\",
    "$a$ <b>|</b>",
    "a--b\n!`",
    "β ≥ λ₁, Σ−Ω",
    "Féron–Müller",
]


def losses_of(values, matrix="A", n=5):
    """As ``simulate`` would return these losses of each estimator."""
    rows = [
        (matrix, n, replicate, name, "stein", value)
        for name, each in values.items()
        for replicate, value in enumerate(each)
    ]
    names = ["matrix", "n", "replicate", "estimator", "loss", "value"]
    return pd.DataFrame(rows, columns=names)


def cells(losses):
    """The text of the table's cells, row by row."""
    html = study.risk_table(losses, "stein")._repr_html_()
    html = html.replace("<strong>", "*").replace("</strong>", "")
    rows = [re.findall("<td>(.*?)</td>", line) for line in html.splitlines()]
    return [row for row in rows if row]


def test_compare_is_the_paired_t_test():
    rivals = {"mle": study.mle, "shrunk": lambda X: 0.8 * study.mle(X)}
    truths = {"Z": np.eye(2), "A": np.diag([1.0, 9])}
    losses = study.simulate(truths, [8, 4], rivals, replicates=12, n_jobs=1)
    found = study.compare(losses.sample(frac=1, random_state=0), "shrunk", "mle")
    risks = study.risks(losses)["risk"].unstack("estimator")
    assert found.index.equals(risks.index)
    assert np.allclose(found["difference"], risks["shrunk"] - risks["mle"])
    values = losses.query("matrix == 'A' and n == 4 and loss == 'stein'")["value"]
    cell = found.loc["A", 4, "stein"]
    expected = stats.ttest_rel(values[1::2], values[::2]).statistic
    assert cell["difference"] / cell["se"] == pytest.approx(expected)
    assert cell["replicates"] == 12


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        ([1, 2], [1, np.inf], [-np.inf, np.nan, 2]),
        ([np.inf, 2], [1, np.inf], [np.nan, np.nan, 2]),
        ([1, 2, np.nan], [1, 1, 1], [np.nan, np.nan, 3]),
        ([3], [1], [2, np.nan, 1]),
        ([3, 5, 100], [1, 1], [3, 1, 2]),
    ],
)
def test_compare_with_awkward_losses(a, b, expected):
    found = study.compare(losses_of({"a": a, "b": b}), "a", "b")
    np.testing.assert_allclose(found.iloc[0], expected)


def test_the_marks_follow_the_pairs_and_not_the_separate_errors():
    best = 10 + NOISE[0]
    steady = best + 0.01 + 0.001 * NOISE[1]
    erratic = best + 0.1 + NOISE[2] - NOISE[2].mean()
    (row,) = cells(losses_of({"steady": steady, "best": best, "erratic": erratic}))
    assert [(cell[0] == "*", cell[-1] == "†") for cell in row] == [
        (False, False),
        (True, False),
        (False, True),
    ]


@pytest.mark.parametrize("count", [2, 3, 40])
@pytest.mark.parametrize("pvalue", [0.049, 0.051])
def test_the_dagger_is_the_t_test_at_five_percent(count, pvalue):
    noise = NOISE[0, :count] - NOISE[0, :count].mean()
    worse = noise + stats.sem(noise) * stats.t.isf(pvalue / 2, count - 1)
    (row,) = cells(losses_of({"best": np.zeros(count), "worse": worse}))
    assert row[1].endswith("†") == (pvalue > 0.05)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"a": [1, 3], "b": [0, np.inf]}, ["*2 (1)", "∞"]),
        ({"a": [np.inf, 1], "b": [np.inf, np.inf]}, ["∞", "∞"]),
        ({"a": [1, 3], "b": [0, np.nan]}, ["*2 (1)", "failed"]),
        ({"a": [1], "b": [50]}, ["*1", "50†"]),
        ({"a": [1, 3], "b": [1, 3 + 1e-14]}, ["*2 (1)", "*2 (1)"]),
        ({"a": [1, 1], "b": [2, 2]}, ["*1 (0)", "2 (0)"]),
        ({"a": [1, 3]}, ["2 (1)"]),
    ],
)
def test_awkward_cells(values, expected):
    assert cells(losses_of(values)) == [expected]


def test_joined_studies_keep_their_order_and_show_what_was_not_run():
    losses = pd.concat(
        [
            losses_of({"mle": [2, 4], 0.5: [1, 3]}, "Z", 100),
            losses_of({"mle": [1, 3]}, "Z", 5),
            losses_of({"dk_L1": [1, 3], "mle": [2, 6]}, "A", 5),
        ]
    )
    assert repr(study.risk_table(losses, "stein")).splitlines()[:-1] == [
        "  n  Sigma    MLE      0.5    D&K L1",
        "  5      Z  2 (1)        -         -",
        "         A  4 (2) ~      -     2 (1) *",
        "100      Z  3 (1)    2 (1) *       -",
    ]
    missing = study.compare(losses, "mle", 0.5).loc["A", 5, "stein"]
    np.testing.assert_allclose(missing, [np.nan, np.nan, 0])


def test_mistakes_are_explained():
    losses = losses_of({"a": [1, 2], "b": [2, 4]})
    with pytest.raises(ValueError, match=r"no loss 'Stein'; it has \['stein'\]"):
        study.risk_table(losses, "Stein")
    with pytest.raises(ValueError, match=r"no estimator 'c'; it has \['a', 'b'\]"):
        study.compare(losses, "a", "c")
    with pytest.raises(TypeError, match="study.simulate returns"):
        study.risk_table(study.risks(losses), "stein")
    with pytest.raises(ValueError, match="same replicate twice for 'a'"):
        study.risk_table(pd.concat([losses, losses[:2]]), "stein")


@pytest.fixture(scope="module")
def awkward():
    values = {"D&K": [-1, -3], "$a$ <b>": [np.inf, 1], "50%": [-1.1, -2]}
    losses = pd.concat([losses_of(values, matrix) for matrix in AWKWARD])
    return study.risk_table(losses, "stein")


def test_labels_stay_text(awkward):
    html = awkward._repr_html_()
    assert "<th>D&amp;K</th><th>$a$ &lt;b&gt;</th>" in html
    assert "<b>" not in html
    assert "mathjax_ignore" in html
    latex = awkward.to_latex()
    assert r"D\&K & \$a\$ $<$b$>$ & 50\% \\" in latex
    assert r"{[}50\%] of \#1\_a & \textbf{$-$2 (1)} & $\infty$" in latex
    assert r"$\beta$ $\ge$ $\lambda$$_1$" in latex
    rows = [line for line in latex.splitlines() if line.endswith(r"\\")]
    assert [len(re.findall(r"(?<!\\)&", row)) for row in rows] == [4] * 8


def test_characters_that_pdflatex_lacks_get_a_warning():
    with pytest.warns(UserWarning, match="u6570.*LuaLaTeX"):
        assert "数" in study.risk_table(losses_of({"数": [1, 2]}), "stein").to_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles(awkward, tmp_path):
    document = r"\documentclass{article}\begin{document}%s\end{document}"
    (tmp_path / "table.tex").write_text(document % awkward.to_latex(), encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "table.tex"]
    assert subprocess.run(command, cwd=tmp_path).returncode == 0


def test_neither_import_loads_a_plotting_library():
    code = "import sys, hiwcov.study; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_every_cross_is_marked_and_explained():
    losses = losses_of({"best": [1, 2, 3], "tie": [2, 1, 4], "far": [8, 9, 10.1]})
    crossed = [(5, "A", name) for name in ("best", "tie", "far")]
    table = study.risk_table(losses, "stein", crossed, "not <as> printed")
    html = table._repr_html_()
    assert html.count("✗") == html.count("<mark>✗</mark>") == 4
    assert "<strong><mark>✗</mark> 2.0" in html
    assert "<mark>✗</mark>: not &lt;as&gt; printed." in html
    assert "x: not <as> printed." in repr(table)
    assert r"$\times$: not $<$as$>$ printed." in table.to_latex()
    assert "the caption gives" in repr(study.risk_table(losses, "stein", crossed))
    assert "✗" not in study.risk_table(losses, "stein")._repr_html_()
