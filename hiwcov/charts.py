"""Show a chapter's interactive figure, which needs neither a kernel nor a network.

It is a Vega-Lite chart, with a static picture to fall back on. Its controls are the
browser's own, so they work by keyboard, and a text mark spells out what they select.
"""

import base64
from io import BytesIO

import altair as alt
import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import display

# JupyterLab draws Vega-Lite 5 alone, so the charts keep to what 5 and 6 share.
_MIME_TYPE = "application/vnd.vegalite.v5+json"
_SCHEMA = "https://vega.github.io/schema/vega-lite/v5.json"
_STYLE = {
    "axis": {"grid": False, "labelFontSize": 11, "titleFontWeight": "normal"},
    "axisQuantitative": {"format": ",~g", "tickCount": 5},
    "legend": {"orient": "bottom", "title": None, "labelFontSize": 11},
    # A text mark is the readout above its panel, in which | starts the second line.
    "text": {"align": "left", "fontSize": 12, "lineBreak": "|", "lineHeight": 16},
    "view": {"stroke": None},
}


def of(table: pd.DataFrame) -> alt.Chart:
    """Start a chart of ``table``, in a form that is small and that nbval can compare."""
    # Three digits are the same on every processor.
    text = table.to_csv(index=False, float_format="%.3g", lineterminator="\n")
    numbers = dict.fromkeys(table.select_dtypes("number"), "number")
    form = alt.CsvDataFormat(type="csv", parse=alt.Parse(**numbers))
    return alt.Chart(alt.InlineData(values=text, format=form))


def show(chart: alt.TopLevelMixin) -> None:
    """End a figure's cell: display ``chart``, with the current figure as its picture."""
    picture = BytesIO()
    plt.savefig(picture, format="png", bbox_inches="tight")
    plt.close()
    bundle = {
        _MIME_TYPE: chart.to_dict() | {"$schema": _SCHEMA, "config": _STYLE},
        "image/png": base64.b64encode(picture.getvalue()).decode(),
        "text/plain": "<Interactive figure>",
    }
    display(bundle, raw=True)
