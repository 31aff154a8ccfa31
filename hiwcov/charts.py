"""The book's interactive figures, which need neither a kernel nor a network.

Each is a Vega-Lite chart, shown by :func:`show` with a static picture to fall back on.
Its controls are the browser's own, so they work by keyboard, and a line of text spells
out what they select.
"""

import base64
from collections.abc import Mapping
from io import BytesIO
from typing import Any

import altair as alt
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import display
from matplotlib.colors import to_hex

from hiwcov import plots
from hiwcov.study.layout import with_error

# JupyterLab draws Vega-Lite 5 alone, so the charts keep to what 5 and 6 share.
_MIME_TYPE = "application/vnd.vegalite.v5+json"
_SCHEMA = "https://vega.github.io/schema/vega-lite/v5.json"
_PANEL = {"width": 300, "height": 230}
_CROSS = "M-1-.7L-.7-1L0-.3L.7-1L1-.7L.3 0L1 .7L.7 1L0 .3L-.7 1L-1 .7L-.3 0Z"


def show(chart: alt.TopLevelMixin | None) -> None:
    """End a figure's cell: display ``chart``, with the current figure as its picture."""
    if chart is None:
        plt.show()
        return
    picture = BytesIO()
    plt.savefig(picture, format="png", bbox_inches="tight")
    plt.close()
    styled = (
        chart.configure(background="white", padding=8)
        .configure_view(stroke=None)
        .configure_axis(grid=False, labelFontSize=11, titleFontWeight="normal")
        .configure_legend(orient="bottom", title=None, labelFontSize=11)
    )
    bundle = {
        _MIME_TYPE: styled.to_dict() | {"$schema": _SCHEMA},
        "image/png": base64.b64encode(picture.getvalue()).decode(),
        "text/plain": "<Interactive figure>",
    }
    display(bundle, raw=True)


def _chart(table: pd.DataFrame) -> alt.Chart:
    # Three digits are the same on every processor, and CSV keeps the notebook small.
    text = table.to_csv(index=False, float_format="%.3g", lineterminator="\n")
    numbers = dict.fromkeys(table.select_dtypes("number"), "number")
    form = alt.CsvDataFormat(type="csv", parse=alt.Parse(**numbers))
    return alt.Chart(alt.InlineData(values=text, format=form))


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.12g}"


def _readout(selected: alt.Chart) -> alt.Chart:
    """The selected row's ``readout`` above the panel; ``|`` starts its second line."""
    return selected.mark_text(
        align="left", fontSize=12, lineBreak="|", lineHeight=16, color=plots.INK
    ).encode(x=alt.value(-30), y=alt.value(-32), text="readout:N")


def _colors(field: str, palette: Mapping[str, Any]) -> alt.Color:
    colors = [to_hex(color) for color in palette.values()]
    return alt.Color(f"{field}:N").scale(domain=list(palette), range=colors)


def _choice(name: str, label: str, options: list[Any], value: Any) -> alt.Parameter:
    start = value if value in options else options[-1]
    return alt.param(name, start, alt.binding_select(options=options, name=f"{label} "))


def _log_axis(title: str) -> dict[str, Any]:
    return {
        "scale": alt.Scale(type="log", nice=False, padding=8),
        "axis": alt.Axis(title=title, format=",~g", tickCount=5),
    }


def spectrum(
    truths: Mapping[str, np.ndarray],
    samples: Mapping[str, np.ndarray],
    excess: np.ndarray,
    errors: Mapping[str, np.ndarray],
) -> alt.HConcatChart:
    """Shrink toward the identity with a slider for β.

    For each true matrix, ``samples`` holds one data set, and ``errors`` the mean squared
    error at each value of β - p - 1 in the geometric grid ``excess``.
    """
    powers = np.log10(excess)
    step = round(float(powers[1] - powers[0]), 9)
    slider = alt.binding_range(
        min=round(powers[0], 9),
        max=round(powers[-1], 9),
        step=step,
        name="log₁₀(β − p − 1) ",
    )
    spectra = []
    curves = []
    for name, X in samples.items():
        n, p = X.shape
        values = {
            "truth": np.linalg.eigvalsh(truths[name])[::-1],
            # Rounding gives a singular matrix the same zeros on every processor.
            "sample": np.linalg.eigvalsh(X.T @ X / n)[::-1].round(9) + 0.0,
        }
        ranks = range(1, p + 1)
        spectra.append(pd.DataFrame(values).assign(name=name, n=n, rank=ranks))
        readouts = [
            f"β = {e + p + 1:,.1f} gives the target a weight of {e / (e + n):.2f}.|"
            f"The mean squared error is {_two_digits(error)}."
            for e, error in zip(excess, errors[name], strict=True)
        ]
        points = {"excess": excess, "error": errors[name], "readout": readouts}
        curves.append(pd.DataFrame(points).assign(name=name))

    lines = {
        "truth": plots.INK,
        "sample": plots.color("mle"),
        "estimate": plots.color("model1"),
    }
    eigenvalues = (
        _chart(pd.concat(spectra))
        .transform_filter("datum.name == matrix")
        .transform_calculate(w="pow(10, power) / (pow(10, power) + datum.n)")
        .transform_calculate(estimate="datum.w + (1 - datum.w) * datum.sample")
        .transform_fold(list(lines))
        .mark_line(point=True)
        .encode(
            alt.X("rank:Q").scale(zero=False, nice=False).axis(tickMinStep=1),
            alt.Y("value:Q").title("eigenvalue"),
            _colors("key", lines),
        )
    )
    curve = (
        _chart(pd.concat(curves))
        .transform_filter("datum.name == matrix")
        .encode(
            alt.X("excess:Q", **_log_axis("β − p − 1")),
            alt.Y("error:Q").title("mean squared error"),
            color=alt.value(lines["estimate"]),
        )
    )
    here = f"abs(log(datum.excess) / LN10 - power) < {step / 2}"
    selected = _chart(pd.concat(curves))
    selected = selected.transform_filter(f"datum.name == matrix && {here}")
    dot = curve.transform_filter(here).mark_circle(size=140, opacity=1)
    first = list(samples)[-1]
    return alt.hconcat(
        (eigenvalues + _readout(selected)).properties(**_PANEL),
        (curve.mark_line() + dot).properties(**_PANEL),
    ).add_params(
        alt.param("power", round(powers[np.argmin(errors[first])], 9), slider),
        _choice("matrix", "truth", list(samples), first),
    )


def published_cells(cells: pd.DataFrame) -> alt.HConcatChart | None:
    """Each row of ``compare_with_published``, telling its values on hover or by choice.

    There is no chart if the paper has none of the cells.
    """
    if cells.empty or (cells := cells.dropna(subset="published")).empty:
        return None
    names = [
        f"Table {c.table}, {c.matrix}, n = {c.n}, {plots.label(c.estimator)}"
        for c in cells.itertuples()
    ]
    models = cells["estimator"].str.split("_").str[0].map(plots.label)
    palette = {model: plots.COLORS[model] for model in models.unique()}
    just_misses = cells["z"].abs().between(3, 3.01, inclusive="right")
    table = cells[["matrix", "published", "risk"]].assign(
        cell=names,
        model=models,
        # A miss must not be rounded onto the limit of 3.
        z=cells["z"].round(2).mask(just_misses, np.sign(cells["z"]) * 3.01) + 0.0,
        verdict=np.where(cells["agrees"], "agrees", "differs"),
        theirs=[f"{c.published:.2f} ± {c.published_se:g}" for c in cells.itertuples()],
        ours=[
            with_error(c.risk, c.se).replace("(", "± ").rstrip(")")
            for c in cells.itertuples()
        ],
    )
    worst = names[int(cells["z"].abs().fillna(0).argmax())]
    choice = alt.selection_point(
        name="chosen",
        fields=["cell"],
        value=worst,
        bind=alt.binding_select(options=names, name="cell "),
        on="pointerover[event.item && event.item.datum && event.item.datum.cell]",
        clear=False,
        toggle=False,
        empty=False,
    )
    base = _chart(table)
    panels = []
    matrices = cells["matrix"].unique().tolist()
    for position in (
        [
            alt.X("published:Q", **_log_axis("published risk")),
            alt.Y("risk:Q", **_log_axis("our risk")),
        ],
        [
            alt.X("matrix:N", title="true matrix", sort=matrices).axis(labelAngle=0),
            alt.XOffset("model:N", sort=list(palette)),
            alt.Y("z:Q"),
        ],
    ):
        points = base.mark_point(filled=True, opacity=0.85).encode(
            *position,
            _colors("model", palette),
            alt.Shape("verdict:N", legend=None).scale(
                domain=["agrees", "differs"], range=["circle", _CROSS]
            ),
            size=alt.condition(
                "datum.verdict == 'agrees'", alt.value(30), alt.value(70)
            ),
            tooltip=[
                "cell:N",
                alt.Tooltip("theirs:N", title="published"),
                "ours:N",
                "z:Q",
                "verdict:N",
            ],
        )
        ring = base.mark_point(size=220, color=plots.INK).encode(*position)
        panels.append(ring.transform_filter(choice) + points.add_params(choice))
    text = "datum.cell + '|paper ' + datum.theirs + ', ours ' + datum.ours + ', z = '"
    selected = base.transform_filter(choice)
    selected = selected.transform_calculate(readout=f"{text} + datum.z")
    band = _chart(pd.DataFrame({"low": [-3], "high": [3]})).mark_rect(color="#eeeeee")
    return alt.hconcat(
        (panels[0] + _readout(selected)).properties(**_PANEL),
        (band.encode(alt.Y("low:Q", title="z"), y2="high:Q") + panels[1]).properties(
            **_PANEL
        ),
    )


def log_shares(values: Mapping[Any, np.ndarray]) -> pd.DataFrame:
    """A histogram of each entry of ``values`` as a column, in four bins to a decade.

    The bins at the ends take in whatever is below 10⁻⁴ or above 10¹².
    """
    logs = {key: np.log10(np.clip(each, 1e-4, 1e12)) for key, each in values.items()}
    top = max(each.max() for each in logs.values())
    edges = np.arange(-4, top + 0.5, 0.25)
    shares = {
        key: np.histogram(each, edges)[0] / each.size for key, each in logs.items()
    }
    return pd.DataFrame(shares, index=10 ** (edges[:-1] + 0.125))


def beta_posterior(
    values: Mapping[tuple[int, str, str], np.ndarray],
) -> alt.TopLevelMixin:
    """The posterior of β beside its prior, for a choice of matrix, n and prior.

    ``values`` holds equally likely values of β less its lower bound, by ``(n, prior,
    matrix)``. The matrix ``"prior"`` stands for the prior itself.
    """
    shares = log_shares(values).round(3)
    keys = ["n", "model", "matrix"]
    table = shares.rename_axis(index="excess", columns=keys).unstack()
    table = table.reset_index(name="share")
    table["model"] = table["model"].map(plots.label)
    summaries = pd.DataFrame(list(values), columns=keys)
    summaries["model"] = summaries["model"].map(plots.label)
    summaries["readout"] = [
        f"{plots.label(model)} on {matrix}, n = {n}: β less its bound has|"
        "the median {1}, and 80% from {0} to {2}.".format(
            *map(_two_digits, np.quantile(each, [0.1, 0.5, 0.9]))
        )
        for (n, model, matrix), each in values.items()
    ]
    case = "datum.n == size && datum.model == prior"
    chosen = "datum.matrix == truth"
    roles = {"posterior": plots.shades(1)[0], "prior": plots.INK}
    roles["other matrices"] = "#cccccc"
    curves = (
        _chart(table)
        .transform_filter(case)
        .transform_calculate(
            role=f"{chosen} ? 'posterior' : "
            "datum.matrix == 'prior' ? 'prior' : 'other matrices'"
        )
        .encode(
            alt.X("excess:Q", **_log_axis("β − lower bound")),
            alt.Y("share:Q", title="probability in a quarter of a decade"),
            _colors("role", roles),
        )
    )
    options = {key: summaries[key].unique().tolist() for key in keys}
    matrices = [name for name in options["matrix"] if name != "prior"]
    return (
        alt.layer(
            curves.transform_filter("datum.role == 'other matrices'")
            .mark_line(strokeWidth=1)
            .encode(detail="matrix:N"),
            curves.transform_filter(chosen).mark_area(opacity=0.55),
            curves.transform_filter("datum.role == 'prior'").mark_line(
                strokeDash=[5, 3]
            ),
            _readout(_chart(summaries).transform_filter(f"{case} && {chosen}")),
        )
        .properties(width=600, height=_PANEL["height"])
        .add_params(
            _choice("truth", "matrix", matrices, "C2"),
            _choice("size", "n", options["n"], max(options["n"])),
            _choice("prior", "prior", options["model"], "Model 2"),
        )
    )
