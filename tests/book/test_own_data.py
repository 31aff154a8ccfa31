"""The chapter on one's own data, run on awkward files as a reader would run it."""

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest

from tests.support import ROOT


def table(rows, columns):
    values = np.random.default_rng(0).standard_normal((rows, len(columns)))
    return pd.DataFrame(values, columns=columns)


ODD = table(12, ["$a$", "<b>", "50% _x", "Größe", "first", "1"])
#: The table, the options of fit, and whether it is too short for an estimate.
CASES = {
    "odd labels": (ODD, {}, False),
    "one column": (table(8, ["x"]), {}, False),
    "two rows": (table(2, ["x", "y"]), {}, True),
    "wide": (table(8, range(52)), {}, False),
    "gaps": (ODD.mask(np.eye(12, 6, -6, dtype=bool)), {"missing": "infer"}, False),
    "constant column": (ODD.assign(first=3.0), {"on_singular": "subspace"}, False),
}


def run(**settings):
    cells = nbformat.read(ROOT / "book/own-data.ipynb", 4).cells
    names = {}
    plt.switch_backend("agg")
    with plt.rc_context():
        for cell in (cell for cell in cells if cell.cell_type == "code"):
            if "HierarchicalCovariance" in cell.source:
                break  # the rest is about the wines, whatever the path
            exec(cell.source, names)
            if "parameters" in cell.metadata.get("tags", []):
                names |= settings
    plt.close("all")
    return names


def test_a_file_with_repeated_ids_dates_and_blanks_is_served_as_the_text_says(tmp_path):
    data = table(16, list("abc")).mask(np.eye(16, 3, dtype=bool))
    path = tmp_path / "mine.csv"
    data.assign(id=list("PQRS") * 4, date="2025-01-01").to_csv(path, index=False)
    with pytest.raises(ValueError, match=r"index_col=\['id', 'date'\]"):
        run(path=path)
    read_options = {"index_col": ["id", "date"]}
    with pytest.raises(ValueError, match="missing='infer'"):
        run(path=path, read_options=read_options)
    names = run(path=path, read_options=read_options, fit_options={"missing": "infer"})
    assert names["trained"].n == 13 - 1 and len(names["pairs"]) == 3


@pytest.mark.parametrize("case", CASES)
def test_the_chapter_runs_on_any_table_that_fit_accepts(case, tmp_path, capsys):
    data, fit_options, is_too_short = CASES[case]
    path = tmp_path / "mine.csv"
    data.to_csv(path, index=False)
    names = run(path=path, fit_options=fit_options)
    p = data.shape[1]
    assert names["posterior"].p == p
    assert ("Error: " in capsys.readouterr().out) == is_too_short
    if not is_too_short:
        assert len(names["pairs"]) == p * (p - 1) // 2
        assert np.isfinite(names["scores"]).sum() == 3
    if "on_singular" not in fit_options:
        assert f"phi[{data.columns[0]}]" in names["report"].index
