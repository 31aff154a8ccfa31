"""What an interactive figure stores. tests/site operates the book's own in a browser."""

import base64

import matplotlib.pyplot as plt
import pandas as pd

from hiwcov import charts


def test_a_chart_is_stored_with_three_digits_and_with_its_picture(monkeypatch):
    bundles = []
    monkeypatch.setattr(charts, "display", lambda bundle, raw: bundles.append(bundle))
    table = pd.DataFrame({"name": ["1", "b"], "value": [1 / 3, 12345.6]})
    figure = plt.figure()
    charts.show(charts.of(table).mark_point().encode(x="value:Q"))

    (bundle,) = bundles
    spec = bundle["application/vnd.vegalite.v5+json"]
    assert list(spec["datasets"].values()) == ["name,value\n1,0.333\nb,1.23e+04\n"]
    assert spec["data"]["format"]["parse"] == {"value": "number"}
    assert base64.b64decode(bundle["image/png"]).startswith(b"\x89PNG")
    assert not plt.fignum_exists(figure.number)  # or the notebook would show it again
