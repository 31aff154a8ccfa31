"""Use an installed hiwcov as someone without the book's tools would."""

import re
import sys
from importlib.metadata import metadata
from importlib.util import find_spec

import numpy as np

import hiwcov
from hiwcov import study

if __name__ == "__main__":
    assert "site-packages" in hiwcov.__file__, hiwcov.__file__
    assert not any(map(find_spec, ["matplotlib", "IPython", "jupyter_book", "xarray"]))

    # The wheel carries the README as its description.
    readme = metadata("hiwcov").json["description"]
    example = re.findall("```python\n(.*?)```", str(readme), re.DOTALL)[0]
    assert "hiwcov.fit(table)" in example
    exec(example, {})

    truth = study.paper_matrices()["B"]
    X = np.random.default_rng(0).standard_normal((200, 5)) @ np.sqrt(truth)
    for prior in (
        None,
        hiwcov.EqualVariance(),
        hiwcov.UnequalVariance(),
        hiwcov.DanielsKass(),
        hiwcov.AdaptiveSpectrum(),
    ):
        model = hiwcov.HierarchicalCovariance(prior, random_state=0).fit(X)
        assert study.stein_loss(model.covariance_, truth) < 0.2, prior
        print(model.posterior_)

    estimators = study.paper_estimators(draws=300, chains=1)
    # As many replicates as in the book, so that our own noise counts for little.
    losses = study.simulate(
        {"B": truth}, 5, estimators, replicates=1000, progress=False
    )
    cells = study.compare_with_published(losses)
    assert len(cells) == 22 and cells["agrees"].all(), cells.to_string()
    print(
        f"Python {sys.version.split()[0]}: the 22 published cells for B, n = 5 agree."
    )
