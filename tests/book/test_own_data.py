"""The chapter on one's own data, run on awkward files as a reader would run it."""

import io
import warnings

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest

import hiwcov
from tests.support import ROOT


def table(rows, columns):
    values = np.random.default_rng(0).standard_normal((rows, len(columns)))
    return pd.DataFrame(values, columns=columns)


ODD = table(12, ["$a$", "<b>", "50% _x", "Größe", "first", "1"])
#: The table, the options of read_csv and of fit, and whether it is too short to serve.
CASES = {
    "odd labels": (ODD, {}, {}, False),
    "one column": (table(8, ["x"]), {"sep": ","}, {}, False),
    "four rows": (table(4, ["x", "y"]), {}, {}, True),
    "wide": (table(8, range(12)), {}, {}, False),
    "gaps": (ODD.mask(np.eye(12, 6, -6, dtype=bool)), {}, {"missing": "infer"}, False),
    "constant column": (ODD.assign(first=3.0), {}, {}, False),
}
CLEAN = table(16, ["mass", "height", "pulse"]).round(3)
PLAIN = CLEAN.to_csv(index=False)


def run(text, **settings):
    """The names that the chapter defines for a file with this text."""
    settings["path"] = io.BytesIO(text.encode())
    cells = nbformat.read(ROOT / "book/own-data.ipynb", 4).cells
    names = {}
    plt.switch_backend("agg")
    with plt.rc_context(), warnings.catch_warnings():
        for cell in (cell for cell in cells if cell.cell_type == "code"):
            if "HierarchicalCovariance" in cell.source:
                break  # the rest is about the wines, whatever the path
            exec(cell.source, names)
            if "parameters" in cell.metadata.get("tags", []):
                names |= settings
    plt.close("all")
    return names


#: The text of a file, and the options that the chapter says to give.
FILES = {
    "tabs": (CLEAN.to_csv(index=False, sep="\t"), {}),
    "semicolons from Windows": (
        "\ufeff" + PLAIN.replace(",", ";").replace("\n", "\r\n"),
        {},
    ),
    "blank last column and row": (PLAIN.replace("\n", ",\n") + ",,,\n", {}),
    "a comma after each row": (PLAIN.replace("\n", ",\n").replace(",\n", "\n", 1), {}),
    "decimal commas": (
        CLEAN.to_csv(index=False, sep=";", decimal=","),
        {"decimal": ","},
    ),
    "title": ("Results of the trial\n" + PLAIN, {"skiprows": 1}),
    "repeated IDs and dates": (
        CLEAN.assign(id=list("PQRS") * 4, date="2025-01-01").to_csv(index=False),
        {"index_col": ["id", "date"]},
    ),
}


@pytest.mark.parametrize("kind", FILES)
def test_an_untidy_file_gives_the_clean_result_or_names_the_option_that_does(
    kind, capsys
):
    text, read_options = FILES[kind]
    for option in read_options:
        with pytest.raises(ValueError, match=f"{option}="):
            run(text)
    names = run(text, read_options=read_options)
    assert "fitted: ['mass', 'height', 'pulse']" in capsys.readouterr().out
    assert names["posterior"].covariance().equals(hiwcov.fit(CLEAN).covariance())
    assert names["trained"].n == 13 - 1 and np.isfinite(names["scores"]).sum() == 3


@pytest.mark.parametrize(
    "title", ["Results", "Trial 2, May 2025", "Results{0}{0}{0}", "# Results\n", "2025"]
)
@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ",")])
@pytest.mark.parametrize("has_names", [False, True])
def test_a_title_is_named_as_the_cause(title, sep, decimal, has_names):
    named = CLEAN.rename(index="P{}".format).rename_axis("name")
    text = named.to_csv(sep=sep, decimal=decimal, index=has_names)
    with pytest.raises(ValueError, match="title above its header.*skiprows="):
        run(f"{title.format(sep)}\n{text}")


def test_lines_that_are_longer_than_the_header_are_not_cut():
    with pytest.raises(ValueError, match="do not split as its first"):
        run(CLEAN.to_csv(index=False, decimal=",").replace('"', ""))


@pytest.mark.parametrize("case", CASES)
def test_the_chapter_runs_on_any_table_that_fit_accepts(case, capsys):
    data, read_options, fit_options, is_too_short = CASES[case]
    text = data.to_csv(index=False)
    names = run(text, read_options=read_options, fit_options=fit_options)
    p = data.shape[1]
    assert names["columns"] == list(map(str, data))
    assert ("Error: " in capsys.readouterr().out) == is_too_short
    if not is_too_short:
        assert len(names["pairs"]) == p * (p - 1) // 2
        assert np.isfinite(names["scores"]).sum() == 3
